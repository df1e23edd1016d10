import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography import healthy_life_expectancy, resample, sullivan

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.Notice")
ILL = {0: 0.02, 45: 0.15, 65: 0.4}


@pytest.fixture(scope="module")
def danes():
    return bm.regroup(bm.example("denmark").sel(year=2012), open_age=95)


def test_the_belgian_example_of_ehemu(reference):
    rows = pd.read_csv(reference / "sullivan/belgium_female_2004_abridged_se.csv", index_col="age")
    table = rows[["lx", "Lx"]].to_xarray()
    np.testing.assert_allclose(healthy_life_expectancy(table, rows["prevalence"]), rows["dfle"])
    result = sullivan(table, rows["prevalence"], rows["survey_n"]).sel(age=[0, 65])
    np.testing.assert_allclose(result["healthy_ex"], [66.5423, 12.2695], atol=5e-5)
    np.testing.assert_allclose(result["se"], [0.35517, 0.21914], atol=5e-6)


def test_a_constant_prevalence_takes_its_share_of_life(danes):
    ex = bm.life_table(danes)["ex"]
    np.testing.assert_allclose(healthy_life_expectancy(danes, 0.25), 0.75 * ex)
    np.testing.assert_allclose(sullivan(danes, 0)["se"], bm.chiang(danes)["se"])


def test_draws_have_the_standard_error_of_the_formula(danes):
    exact = sullivan(danes, ILL, 5000).sel(age=[0, 50, 70])
    drawn = healthy_life_expectancy(resample(danes, 2000, seed=1), ILL, sample_size=5000, seed=1)
    np.testing.assert_allclose(drawn.sel(age=[0, 50, 70]).std("draw"), exact["se"], rtol=0.05)


def test_sexes_pair_by_label_and_a_survey_of_adults_starts_there(danes):
    by_sex = xr.DataArray([[0.5], [0.0]], {"sex": ["male", "female"], "age": [16]})
    years, ex = healthy_life_expectancy(danes, by_sex), bm.life_expectancy(danes, 16)
    assert years["age"][0] == 16
    np.testing.assert_allclose(years.sel(age=16), ex * [1, 0.5])
    assert healthy_life_expectancy(danes.sel(sex="male"), by_sex)[0] == pytest.approx(ex[1] / 2)
    with pytest.raises(bm.DataError, match="male"):
        healthy_life_expectancy(danes.sel(sex="male"), by_sex.sel(sex="female"))


@pytest.mark.parametrize(
    ("prevalence", "words"),
    [({0: 12}, "percentages"), ({0: np.nan}, "missing"), ([0.1, 0.2], "by age"), ({0: -1}, "neg")],
)
def test_a_bad_prevalence_is_refused(danes, prevalence, words):
    with pytest.raises(bm.DataError, match=words):
        healthy_life_expectancy(danes, prevalence)


def test_the_command(cli, tmp_path):
    path = tmp_path / "ill.csv"
    path.write_text("age,prevalence,sample_size\n0-44,0.02,500\n45-64,0.15,500\n65+,0.4,500\n")
    done = cli("healthy", "--example", "denmark", "--year", 2012, "--prevalence", path)
    rows = pd.read_csv(io.StringIO(done.out))
    right = sullivan(bm.example("denmark").sel(year=2012), ILL, 500)
    np.testing.assert_allclose(rows["upper"], right["upper"].to_numpy().ravel())

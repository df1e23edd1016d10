import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography import group_causes, resample, standardised_rate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.Notice")
SHARES = {
    "I20-I25": 0.3,
    "I60-I69": 0.1,
    "C00-C97": 0.35,
    "D50-D53": 0.05,
    "*U01-*U02,X85-Y09": 0.2,
}


@pytest.fixture(scope="module")
def data():
    data = bm.example("denmark").sel(year=[1990, 2010], sex="male")[["deaths", "exposure"]]
    data = bm.regroup(data, ages=[0, 1, *range(5, 95, 5)])
    shares = xr.DataArray(list(SHARES.values()), {"cause": list(SHARES)})
    return data.assign(deaths=data["deaths"] * shares)


@pytest.mark.parametrize(
    ("groups", "right"),
    [
        (
            "chapters",
            {
                "Circulatory": 0.4,
                "Neoplasms": 0.35,
                "Blood and immune": 0.05,
                "External causes": 0.2,
            },
        ),
        (2, {"C00-C97": 0.35, "I20-I25": 0.3, "Other causes": 0.35}),
        ({"Heart": ["I20-I25"]}, {"Heart": 0.3, "Other causes": 0.7}),
    ],
)
def test_groups_hold_all_the_deaths(data, groups, right):
    grouped = group_causes(data, groups)
    shares = grouped["deaths"].sum(["year", "age"]) / data["deaths"].sum()
    assert shares.to_series().to_dict() == pytest.approx(right)
    np.testing.assert_allclose(bm.life_expectancy(grouped), bm.life_expectancy(data))


def test_a_cause_cannot_be_in_two_groups(data):
    with pytest.raises(bm.DataError, match="in both"):
        group_causes(data, {"a": ["I20-I25"], "b": ["I20-I25"]})


def test_resampled_counts_give_the_gap_the_error_of_chiang(data):
    drawn = resample(data, 1000, seed=1)
    parts = bm.arriaga(drawn.sel(year=1990), drawn.sel(year=2010))["by_cause"]
    se = (bm.chiang(data)["se"].sel(age=0) ** 2).sum() ** 0.5
    assert parts.sum(["age", "cause"]).std() == pytest.approx(se.item(), rel=0.08)


def test_the_command_gives_intervals_and_a_figure(cli, data, tmp_path):
    rows = data.to_dataframe().drop(columns="age_width")
    rows.to_csv(tmp_path / "causes.csv")
    flags = ["--from", 1990, "--to", 2010, "--causes", "chapters", "--total", "--resample", 100]
    done = cli("decompose", tmp_path / "causes.csv", *flags, "--figure", tmp_path / "gap.png")
    assert done.code == 0, done.err
    rows = pd.read_csv(io.StringIO(done.out))
    assert rows["mean"].sum() == pytest.approx(
        bm.life_expectancy(data).diff("year").item(), abs=0.05
    )
    assert (rows["lower_95"] < rows["upper_95"]).all()
    assert (tmp_path / "gap.png").stat().st_size > 10_000


def test_the_us_standard_has_the_published_weights():
    """Those of the National Center for Health Statistics' eleven age groups."""
    ages = [0, 1, *range(5, 86, 10)]
    weights = [13818, 55317, 145565, 138646, 135573, 162613, 134834, 87247, 66037, 44842, 15508]
    rates = xr.DataArray(np.eye(11), {"group": range(11), "age": ages}, name="mx")
    np.testing.assert_allclose(1e6 * standardised_rate(rates, "us2000"), weights, atol=1.01)

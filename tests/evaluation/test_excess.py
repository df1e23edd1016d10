import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.evaluation import credibility_table, expectancy_deficit

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.Notice")

AGES = np.arange(101)
ABRIDGED = [0, 1, *range(5, 90, 5)]
COORDS = {"age": AGES, "age_width": ("age", [*np.ones(100), np.inf])}
RATES = xr.DataArray(3e-4 + 2e-5 * np.exp(0.1 * AGES), COORDS, "age", name="mx")
SEXES = xr.DataArray([1.0, 1.5], {"sex": ["female", "male"]})
YEARS = xr.DataArray([1.0, 0.98], {"year": [2020, 2021]})
TRUTH = (SEXES * YEARS * RATES).rename("mx")


def population(factor=1.0):
    exposure = 5e4 * bm.life_table(TRUTH)["Lx"]
    return xr.Dataset({"deaths": factor * TRUTH * exposure, "exposure": exposure})


def forecast(mx=TRUTH, draws=400):
    return bm.Forecast.from_rates(mx.expand_dims(draw=np.arange(draws)))


def test_expected_deaths_have_poisson_noise_and_the_cells_of_the_data():
    data = population(1.1)
    result = bm.excess(forecast(), data, seed=1)
    assert result["observed"].equals(data["deaths"])
    assert result["excess"].equals(-(result["expected"] - data["deaths"]))
    mean = data["deaths"] / 1.1
    scores = (result["expected"] - mean) / mean**0.5
    assert abs(scores.mean()) < 0.01
    assert scores.std() == pytest.approx(1, abs=0.01)
    by_year = bm.excess(forecast(), data, by="year", seed=1)
    np.testing.assert_allclose(by_year["excess"], result["excess"].sum(["sex", "age"]))
    np.testing.assert_allclose(by_year["p_score"].mean(["chain", "draw"]), 0.1, atol=0.001)


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        (AGES, ABRIDGED),
        (ABRIDGED, AGES),
        (range(91), range(0, 101, 5)),
        (ABRIDGED, range(0, 99, 7)),
    ],
)
@pytest.mark.parametrize("drawn", [False, True])
def test_other_age_groups_expect_the_same_deaths(own, theirs, drawn):
    grouped, data = (bm.regroup(population(), ages=list(ages)) for ages in (own, theirs))
    rates = (grouped["deaths"] / grouped["exposure"]).rename("mx")
    result = bm.excess(forecast(rates) if drawn else rates, data, seed=1)
    assert result["age_width"].equals(data["age_width"])
    expected = result["expected"].mean(["chain", "draw"]) if drawn else result["expected"]
    # Where no bounds are shared, the total rests on the curve that splits the groups.
    rtol = 0.005 if 5 in data["age"] else 0.01
    np.testing.assert_allclose(expected.sum("age"), data["deaths"].sum("age"), rtol=rtol)
    adults = {"age": slice(30, 80)}
    np.testing.assert_allclose(expected.sel(adults), data["deaths"].sel(adults), rtol=0.06)


def test_a_table_of_counts_is_merged_by_its_own_population():
    data = population().sel(year=2020) * np.exp(-0.04 * RATES["age"])
    result = bm.excess(data, bm.regroup(data, ages=[0, 50, 80]))
    np.testing.assert_allclose(result["excess"], 0, atol=1e-6)


def test_labels_decide_and_a_total_is_not_counted_twice():
    data = population()
    total = data.sum("sex").expand_dims(sex=["total"])
    three = xr.concat([total, data.isel(sex=[1, 0])], "sex")
    with pytest.warns(bm.Notice, match="no sex total"):
        np.testing.assert_allclose(bm.excess(TRUTH, three)["excess"], 0, atol=1e-8)
    assert bm.excess(RATES, three, by=[])["observed"] == pytest.approx(data["deaths"].sum())
    one = bm.excess(TRUTH, data.sel(sex="male", year=2021), by=[])
    assert one["ratio"] == pytest.approx(1)
    with pytest.raises(bm.DataError, match="sex total"):
        bm.excess(TRUTH, data.sum("sex"))
    with pytest.raises(bm.DataError, match="covers 2020 to 2021"):
        bm.excess(forecast(), data.assign_coords(year=[2030, 2031]))


def test_a_missing_count_takes_its_expected_deaths_with_it():
    data = population()
    data["deaths"][0, 0, 85] = np.nan
    with pytest.warns(bm.Notice, match="age 85"):
        assert bm.excess(TRUTH, data, by=[])["ratio"] == pytest.approx(1)


def test_the_ratio_has_garwoods_interval():
    data = population().sel(sex="female", year=2020, age=slice(60, 69))
    data = data * 8 / data["deaths"].sum()
    result = bm.excess(RATES, data.assign(deaths=data["deaths"] * 1.25), by=[])
    assert result["ratio"] == pytest.approx(1.25)
    assert stats.poisson.sf(9, 8 * result["lower"]) == pytest.approx(0.025)
    assert stats.poisson.cdf(10, 8 * result["upper"]) == pytest.approx(0.025)


def test_a_quarter_of_the_full_standard_is_half_credible():
    data = population(0.8).sel(sex="female", year=2020)
    table = credibility_table(TRUTH.sel(year=2020), data * 1082.2 / 4 / data["deaths"].sum())
    assert table["credibility"] == pytest.approx(0.5, abs=1e-3)
    np.testing.assert_allclose(table["mx"], 0.9 * RATES, rtol=1e-3)


def test_the_deficit_is_the_gap_in_life_expectancy_at_the_ages_that_caused_it():
    factor = xr.where(RATES["age"] >= 65, 1.2, 1.0)
    parts = expectancy_deficit(bm.excess(forecast(), population(factor), seed=1))["total"]
    gap = bm.life_expectancy(TRUTH * factor) - bm.life_expectancy(TRUTH)
    mean = parts.mean(["chain", "draw"])
    np.testing.assert_allclose(mean.sum("age"), gap, atol=0.02)
    assert abs(mean.sel(age=slice(64)).sum("age")).max() < 0.02


def test_the_command_fits_a_baseline_and_its_recipe_repeats_it(cli, tmp_path):
    flags = ["--example", "denmark", "--baseline", "1995:2010", "--open-age", 90, "--draws", 50]
    done = cli("excess", *flags, "--ages", "60:", "--jobs", 1, "--out", tmp_path / "a")
    assert done.code == 0, done.err
    rows = pd.read_csv(tmp_path / "a/total.csv").set_index("quantity")
    deaths = bm.example("denmark")["deaths"].sel(year=[2011, 2012], age=slice(60, None)).sum()
    assert rows.loc["observed", "mean"] == pytest.approx(deaths)
    assert abs(rows.loc["p_score", "median"]) < 0.1
    assert {"excess.png", "report.html", "life_expectancy_deficit.csv"} <= {
        path.name for path in (tmp_path / "a").iterdir()
    }
    bm.run(tmp_path / "a", tmp_path / "b", jobs=1, progress=False)
    assert (tmp_path / "a/excess.csv").read_text() == (tmp_path / "b/excess.csv").read_text()


def test_the_command_gives_actual_over_expected(cli, tmp_path):
    population(0.8).to_dataframe().drop(columns="age_width").to_csv(tmp_path / "scheme.csv")
    TRUTH.sel(year=2020, drop=True).to_series().to_csv(tmp_path / "table.csv")
    arguments = ["excess", tmp_path / "scheme.csv", "--against", tmp_path / "table.csv"]
    rows = pd.read_csv(io.StringIO(cli(*arguments, "--by", "year").out))
    np.testing.assert_allclose(rows["ratio"], [0.8, 0.8 * 0.98])
    assert cli(*arguments, "--out", tmp_path / "out").code == 0
    assert pd.read_csv(tmp_path / "out/life_tables.csv")["credibility"].min() == 1
    assert cli(*arguments, "--baseline", "2020").code == 2

"""What was known on reading stays known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from bayesmort.data._meaning import is_cohort, lone_cause, periods
from tests.demography.schedules import ABRIDGED, counts, draws, rates

DATA = counts(ages=ABRIDGED[:19])
FRAME = DATA.to_dataframe().reset_index()
AGES = FRAME[["age", "age_width"]]
E0 = bm.life_expectancy(DATA).item()
QUICK = {"draws": 20, "chains": 2, "seed": 1, "progress": False, "method": "laplace"}


def hmd(write, name, title, factor=1.0):
    rows = [
        f"{y} {a}{'+' if a == 110 else ''} {m * factor:.6f}"
        for y in (1900, 1901)
        for a, m in enumerate(rates().values)
    ]
    return write(
        "\n".join([f"Nowhere, {title}, Last modified: 2024", "", "Year Age Female", *rows]), name
    )


def by_cause():
    shares = {"Assault": 0.01, "Cancer": 0.3, "Heart": 0.4, "Other": 0.29}
    parts = [FRAME.assign(cause=name, deaths=FRAME.deaths * s) for name, s in shares.items()]
    return pd.concat(parts)


@pytest.mark.parametrize("heading", ["mean annual population", "Average population"])
def test_pooled_deaths_over_a_mean_population(heading):
    frame = AGES.assign(period="2017-2019", deaths=3 * FRAME.deaths, **{heading: FRAME.exposure})
    assert bm.life_expectancy(bm.read(frame)).item() == pytest.approx(E0)
    unsaid = frame.rename(columns={heading: "population"})
    assert bm.life_expectancy(bm.read(unsaid, population_date="average")).item() == pytest.approx(
        E0
    )


def test_mean_deaths_over_a_mean_population():
    columns = {"mean annual deaths": FRAME.deaths, "mean annual population": FRAME.exposure}
    data = bm.read(AGES.assign(period="2017-2019", **columns))
    assert_allclose(data["deaths"][0], 3 * FRAME.deaths)
    assert bm.life_expectancy(data).item() == pytest.approx(E0)


def test_a_year_that_straddles_two_is_one_year():
    frame = AGES.assign(year="2018/19", deaths=FRAME.deaths, **{"mean population": FRAME.exposure})
    assert bm.life_expectancy(bm.read(frame)).item() == pytest.approx(E0)


@pytest.mark.parametrize("name", ["exposure", "population"])
def test_pooled_deaths_with_yearly_exposures(name):
    deaths = AGES.assign(period="2017-2019", deaths=3 * FRAME.deaths)
    sizes = {2016: 0.1, 2017: 0.8, 2018: 0.9, 2019: 1.3}
    yearly = pd.concat(AGES.assign(year=y, **{name: FRAME.exposure * f}) for y, f in sizes.items())
    data = bm.read(deaths, yearly)
    assert periods(data) == {2018: (2017, 2019)}
    assert bm.life_expectancy(data).item() == pytest.approx(E0)


def test_a_summed_population_is_projected_as_its_mean():
    frame = AGES.assign(period="2017-2019", deaths=3 * FRAME.deaths, population=3 * FRAME.exposure)
    data = bm.regroup(bm.read(frame.assign(sex="F")), open_age=80)
    start = bm.project(data, data, dg.fertility_schedule(2), 5)["population"].isel(year=0)
    assert start.sum() == pytest.approx(FRAME.exposure.sum())


@pytest.mark.parametrize("heading", ["initial exposure", "Exposed to risk (initial)", "Ex_initial"])
def test_deaths_over_initial_exposure_are_q(heading):
    q = np.linspace(0.1, 0.8, 11)
    data = bm.read(pd.DataFrame({"age": range(95, 106), "deaths": 1e4 * q, heading: 1e4}))
    assert_allclose(data["exposure"], 1e4 * (1 - q / 2))
    assert_allclose(bm.life_table(data)["qx"][:-1], q[:-1])


def test_central_exposure_beside_initial_is_used():
    both = {"initial exposure": FRAME.exposure + FRAME.deaths, "central exposure": FRAME.exposure}
    assert_allclose(bm.read(AGES.assign(deaths=FRAME.deaths, **both))["exposure"], FRAME.exposure)


def test_cohorts_are_not_cut_diagonally_or_projected(write):
    path = hmd(write, "cMx_1x1.txt", "Death rates (cohort 1x1)")
    data = bm.regroup(bm.read(path), open_age=100).sel(sex="female")
    for source in (data, data["mx"] * 2, bm.life_table(data), dg.abridge(data)):
        with pytest.raises(bm.DataError, match="years of birth"):
            dg.cohort_table(source, age=99, year=1900)
    with pytest.raises(bm.DataError, match="years of birth"):
        bm.project(DATA["exposure"], data, dg.fertility_schedule(2), 5)
    with pytest.raises(bm.DataError, match="files of one kind"):
        bm.read(path, hmd(write, "Exposures_1x1.txt", "Exposure to risk (period 1x1)"))


@pytest.mark.parametrize("names", [("2020-2025", "2025-2030"), ("2020-2024", "2025-2029")])
def test_a_period_holds_in_its_own_years(names):
    mx = rates().to_series()
    frame = pd.DataFrame(dict(zip(names, (mx, mx / 2), strict=True))).reset_index()
    data = bm.read(frame, labels={"variable": "mx"})
    yearly = rates() * xr.DataArray(np.repeat([1, 0.5], 5), {"year": range(2020, 2030)})
    for result in (
        lambda one: bm.project(counts()["exposure"], one, dg.fertility_schedule(2), 8, start=2020),
        lambda one: dg.cohort_table(one, age=102, year=2021),
    ):
        xr.testing.assert_allclose(result(data), result(yearly).transpose(..., "age"))
    assert_allclose(dg.improve(data, 0.0, 1, base_year=2025).squeeze(), mx / 2)


def test_meaning_survives_a_fit_and_saving(tmp_path):
    frame = pd.concat(FRAME.assign(period=p, cause="Assault") for p in ("2010-2014", "2015-2019"))
    data = bm.read(frame)
    data["year"].attrs["meaning"] = "year of birth"
    data.to_netcdf(tmp_path / "data.nc")
    again = bm.regroup(bm.read(tmp_path / "data.nc"), open_age=80).sel(year=[2017])
    bm.PSpline().fit(again, **QUICK).save(tmp_path / "fit.nc")
    mx = bm.load(tmp_path / "fit.nc").mx
    assert (periods(mx), is_cohort(mx), lone_cause(mx)) == ({2017: (2015, 2019)}, True, "Assault")


def test_one_cause_has_no_life_table():
    data = bm.read(by_cause())
    alone = bm.read(by_cause().query("cause == 'Assault'"))
    chosen = bm.read(by_cause(), select={"cause": ["Assault", "Cancer"]})
    parts = data.sel(cause="Assault"), data.sel(cause=["Assault"]), alone, chosen
    for part in (*parts, alone["deaths"] / alone["exposure"]):
        for function in (bm.life_expectancy, lambda one: dg.annuity(one, 0.03)):
            with pytest.raises(bm.DataError, match="Assault"):
                function(part)
    assert 0.99 < dg.survival(alone, 0, 70) < 1
    assert dg.standardised_rate(alone) == pytest.approx(0.01 * dg.standardised_rate(DATA).item())
    assert bm.life_expectancy(data["deaths"] / data["exposure"]).item() == pytest.approx(E0)


def test_draws_of_one_cause_have_no_life_expectancy():
    with pytest.warns(bm.Notice, match="one cause"):
        assert bm.life_expectancy(draws(rates()).assign_coords(cause="Assault")).isnull().all()


def test_an_unlabelled_cause_is_doubted():
    with pytest.warns(bm.Notice, match="all causes"):
        bm.life_expectancy(DATA.assign(deaths=DATA["deaths"] / 100))


def test_one_cause_from_the_command(cli, write):
    done = cli("lifetable", write(by_cause().to_csv(index=False)), "--select", "cause=Assault")
    assert (done.code, done.out) == (2, "")


def test_choosing_a_cause_keeps_ages_and_population(reference):
    path = reference / "agencies/cdc_wonder/us_2020_age_by_icd_subchapter.txt"
    one = bm.read(path, select={"cause": ["Ischaemic heart diseases"]})
    xr.testing.assert_equal(one["exposure"], bm.read(path)["exposure"])


@pytest.mark.parametrize("names", [["deaths", "exposure"], ["mx"]])
def test_each_series_has_its_own_open_age(names):
    tables = {
        2000: bm.regroup(counts(ages=ABRIDGED), open_age=85),
        2001: counts(ages=ABRIDGED[:21]),
    }
    tables = {year: one.assign(mx=one["deaths"] / one["exposure"]) for year, one in tables.items()}
    frames = [one.to_dataframe()[names].reset_index().assign(year=y) for y, one in tables.items()]
    data = bm.read(pd.concat(frames))
    right = 1 / tables[2000]["mx"].item(-1)
    for part in (data, data.sel(year=[2000])):
        assert bm.life_expectancy(part, 85).sel(year=2000) == pytest.approx(right)
    assert bm.regroup(data, open_age=80)[names[0]].notnull().all()


def test_age_bounds_with_a_blank_last_end():
    ends = (FRAME.age + FRAME.age_width - 1).replace(np.inf, np.nan)
    frame = FRAME[["deaths", "exposure"]].assign(age_from=FRAME.age, age_to=ends)
    for source in (frame, frame.astype({"age_to": str}).replace("nan", "")):
        assert bm.life_expectancy(bm.read(source)).item() == pytest.approx(E0)


def test_a_partial_year_is_reported():
    frame = pd.concat(FRAME.assign(year=y) for y in ("2024", "2025 (provisional and partial)"))
    with pytest.warns(bm.Notice, match="2025.*partial year"):
        bm.read(frame)


def test_a_wonder_query_names_its_cause(write):
    rows = [
        '"Notes"\t"Age"\tDeaths\tPopulation',
        '\t"0-64"\t20\t9000',
        '\t"65+"\t30\t2000',
        '"---"',
    ]
    query = ['"ICD-10 Codes: X85-Y09 (Assault)"', '"Group By: Age"', '"---"']
    assert lone_cause(bm.read(write("\n".join(rows + query), "wonder.txt"))) == "X85-Y09 (Assault)"


def test_rates_and_exposure_suffice_for_a_fit():
    demogdata = xr.Dataset({"mx": DATA["deaths"] / DATA["exposure"], "exposure": DATA["exposure"]})
    fit = bm.PSpline().fit(demogdata, **QUICK)
    assert_allclose(fit.data["deaths"], DATA["deaths"])
    assert fit.life_expectancy().median() == pytest.approx(E0, abs=0.3)

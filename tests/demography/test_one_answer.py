"""One table gives one answer, whichever of its columns is given, and whoever asks."""

import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from tests.demography.schedules import ABRIDGED, SINGLE, by_age, counts, draws, rates

ROUTES = {
    "counts": ["deaths", "exposure"],
    "mx": ["mx"],
    "qx": ["qx"],
    "px": ["px"],
    "lx": ["lx"],
    "dx": ["dx"],
    "ex": ["ex"],
}


def _table(ages, infant, level, slope):
    """A finished table with counts beside it. So few reach 110 that its closure cannot show."""
    middles = ages + np.append(np.diff(ages), 1) / 2
    odds = level * np.exp(slope * (middles - 80))
    table = bm.life_table(by_age(ages, mx=3e-4 + odds / (1 + odds) + infant * (ages == 0)))
    exposure = xr.full_like(table["mx"], 1e5)
    return table.assign(deaths=table["mx"] * exposure, exposure=exposure)


TABLES = st.builds(
    _table,
    st.sampled_from([SINGLE, ABRIDGED]),
    st.floats(0.002, 0.12),
    st.floats(0.05, 0.15),
    st.floats(0.1, 0.13),
)


def _answers(data, exposure):
    people = exposure.rename("population").assign_coords(sex="female")
    projected = bm.project(people, data, dg.fertility_schedule(2), 10, step=5)
    return [
        bm.life_expectancy(data).item(),
        dg.annuity(data, 0.03, 65).item(),
        bm.chiang(data.assign(exposure=exposure))["ex"].item(0),
        projected["population"].isel(year=-1).sel(age=slice(100)).sum().item() / 1e5,
    ]


def makeham_q(ages):
    return 1 - np.exp(-(2e-4 + 3e-5 * np.exp(0.095 * ages)))


def annuity_due(q, interest):
    return np.cumprod(np.append(1, 1 - q[:-1])) @ (1 + interest) ** -np.arange(len(q), dtype=float)


@settings(max_examples=5)
@given(TABLES)
def test_every_column_gives_the_same_answers(table):
    answers = {name: _answers(table[names], table["exposure"]) for name, names in ROUTES.items()}
    assert answers["counts"][0] == pytest.approx(table["ex"].item(0))
    for name, found in answers.items():
        assert_allclose(found, answers["counts"], atol=1e-4, err_msg=name)


@pytest.mark.parametrize("route", ROUTES)
def test_the_commands_agree_with_python(route, cli, tmp_path):
    table = _table(ABRIDGED, 0.03, 0.08, 0.11)
    frame = table[sorted({*ROUTES[route], "exposure"})].to_dataframe().reset_index()
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    people = frame[["age", "age_width"]].assign(sex="female", population=1e5)
    people.to_csv(base := tmp_path / "people.csv", index=False)

    def printed(*words):
        # Beside an exposure, a column dx is taken for observed deaths unless it is named.
        done = cli(*words, *(["--column", "dx=dx"] if route == "dx" else []))
        assert done.code == 0, done.err
        return pd.read_csv(StringIO(done.out))

    intervals = printed("lifetable", path, "--ci").iloc[0]
    projected = printed("project", path, "--population", base, "--tfr", 2, "--horizon", 10)
    found = [
        intervals["ex"],
        printed("value", path, "--interest", 0.03, "--age", 65)["annuity"].item(),
        (intervals["lower"] + intervals["upper"]) / 2,
        projected.query("year == year.max() and age <= 100")["population"].sum() / 1e5,
    ]
    assert_allclose(found, _answers(table[ROUTES["counts"]], table["exposure"]), atol=1e-4)


def test_chiang_uses_the_given_ax():
    data = counts(ages=ABRIDGED)
    own = data.assign(ax=(data["age_width"] * 0.35).where(data["age"] < 70))
    interval = bm.chiang(own).isel(age=0)
    assert interval["ex"] == pytest.approx(bm.life_expectancy(own).item())
    assert interval["ex"] < bm.life_expectancy(data) - 0.1


@pytest.mark.parametrize("column", ["mx", "qx", "px", "lx", "dx", "Lx", "Tx", "ex"])
@pytest.mark.parametrize("source", [rates(), rates(ABRIDGED), draws(rates())])
def test_an_edited_column_is_reported_and_gives_one_answer(source, column):
    table = bm.life_table(source)
    edited = table.assign({column: table[column] * np.where(table["age"] >= 60, 0.8, 1)})
    with pytest.warns(bm.Notice, match=f"disagree.*{column}"):
        value = dg.annuity(edited, 0.03, 65)
    with pytest.warns(bm.Notice, match="disagree"):
        ex = bm.life_expectancy(edited, 65)
    assert_allclose(value, dg.annuity(edited["mx"], 0.03, 65), rtol=0.01)
    assert_allclose(ex, bm.life_expectancy(edited["mx"], 65), rtol=0.01)


def test_rates_assigned_beside_counts_are_reported():
    data = counts().assign(mx=rates() * 1.1)
    for function in (bm.life_table, bm.chiang, dg.standardised_rate, dg.graduate):
        with pytest.warns(bm.Notice, match="mx and deaths over exposure"):
            function(data)


@given(TABLES, st.integers(4, 6))
def test_rounded_columns_raise_no_alarm(table, places):
    printed = {name: table[name].round(places) for name in ("mx", "qx", "px")}
    printed |= {name: (table[name] * 1e5).round() for name in ("lx", "dx", "Lx", "Tx")}
    published = xr.Dataset(printed).assign(ex=table["ex"].round(1), exposure=table["exposure"])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The columns disagree")
        dg.annuity(published, 0.03)


def test_published_tables_raise_no_alarm(reference):
    names = ["hmd/official/LTU/fltper_5x1.txt", "agencies/wpp/wpp_life_table_abridged_slice.csv"]
    names += ["agencies/statcan/2016-2018_Tbl-eng.xlsx", "hmd/official/LTU/mltper_1x1.txt"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The columns disagree")
        for name in names:
            bm.life_expectancy(bm.read(reference / name))


@pytest.mark.parametrize("column", ["qx", "px", "lx", "dx"])
@pytest.mark.parametrize("through", ["file", "memory"])
def test_a_table_that_reaches_q_of_one_has_ended(column, through):
    ages = np.arange(20, 102)
    q = np.append(makeham_q(ages[:-2]), [1, 1])
    lx = 1e5 * np.cumprod(np.append(1, 1 - q[:-1]))
    frame = pd.DataFrame({"age": ages, "qx": q, "px": 1 - q, "lx": lx, "dx": lx * q})
    frame = frame[["age", column]].iloc[: None if column == "lx" else -1]
    data = bm.read(frame) if through == "file" else frame.set_index("age").to_xarray()
    assert_allclose(dg.annuity(data, 0.03, [90, 100]), [annuity_due(q[70:], 0.03), 1])
    assert bm.life_expectancy(data, 20) == pytest.approx(annuity_due(q, 0) - 0.5)


def test_tables_that_end_at_different_ages():
    ages = np.arange(60, 106)
    q = {end: np.append(makeham_q(ages[ages < end]), 1) for end in (100, 105)}
    rows = [
        (year, *row)
        for year, end in ((1990, 100), (2000, 105))
        for row in zip(ages, q[end], strict=False)
    ]
    data = bm.read(pd.DataFrame(rows, columns=["year", "age", "qx"]))
    assert_allclose(dg.annuity(data, 0.03, 60), [annuity_due(one, 0.03) for one in q.values()])


def test_ax_as_a_fraction_of_the_group():
    data = counts(ages=ABRIDGED[:19])
    fractions = xr.full_like(data["deaths"], 0.5).where(data["age"] > 0, 0.1)
    right = bm.life_expectancy(data, ax="midpoint", a0=0.1)
    with pytest.warns(bm.Notice, match="fraction"):
        assert bm.life_expectancy(data.assign(ax=fractions)) == pytest.approx(right.item())
    with pytest.warns(bm.Notice, match="fraction"):
        assert bm.life_expectancy(data, ax=list(fractions.values)) == pytest.approx(right.item())


@pytest.mark.parametrize("source", [rates(), rates(ABRIDGED[:19]), draws(rates())])
def test_rates_per_thousand_are_refused(source):
    for function in (bm.life_table, dg.graduate, dg.standardised_rate):
        with pytest.raises(bm.DataError, match="per 1,000"):
            function(source * 1000)


def test_a_first_group_of_five_years():
    complete = bm.life_table(rates() + 0.1 * (SINGLE == 0) + 0.01 * np.isin(SINGLE, [1, 2, 3, 4]))
    fives = dg.abridge(complete, range(0, 111, 5))
    with pytest.warns(bm.Notice, match="0-4"):
        table = bm.life_table(fives["mx"])
    assert table["qx"][0] == pytest.approx(fives["qx"].item(0), abs=0.001)


def test_rates_with_exposure_are_counts():
    data = bm.example("denmark").sel(sex="male", year=slice(2008, None))[["deaths", "exposure"]]
    demogdata = xr.Dataset({"mx": data["deaths"] / data["exposure"], "exposure": data["exposure"]})
    for result in (
        lambda one: bm.chiang(one)["se"],
        lambda one: bm.life_expectancy(one, protocol="hmd"),
        lambda one: dg.classical_lee_carter(one).k,
        lambda one: dg.fit_law(one, "gompertz", ages=(60, 90)).statistics["aic"],
    ):
        assert_allclose(result(demogdata), result(data), rtol=1e-6)


def test_both_sexes_from_rates_and_populations():
    data = bm.example("denmark").sel(year=2012)[["deaths", "exposure"]]
    weighted = xr.Dataset({"mx": data["deaths"] / data["exposure"], "population": data["exposure"]})
    right = bm.life_expectancy(data.sum("sex")).item()
    assert bm.life_expectancy(weighted, sex="total").item() == pytest.approx(right)


def test_lee_carter_masks_a_zero_rate():
    falling = rates(ABRIDGED) * xr.DataArray(0.98 ** np.arange(12), {"year": range(2000, 2012)})
    falling.loc[{"year": 2004, "age": 5}] = 0
    with pytest.warns(bm.Notice, match="masked"):
        ahead = dg.classical_lee_carter(falling).central_forecast(1)
    assert_allclose(ahead.squeeze("year") / falling.sel(year=2011), 0.98, atol=1e-4)


@pytest.mark.parametrize("age", [100, 102, 112])
@pytest.mark.parametrize("last", [1, np.inf])
def test_a_life_beyond_the_ages_of_the_data(age, last):
    mx = by_age(SINGLE[55:101], last, mx=rates()[55:101])["mx"].expand_dims(year=[2020, 2021])
    value = dg.annuity(dg.cohort_table(mx, age=age, year=2020), 0.03, age)
    assert 1 <= value < 0.5 + 1 / mx.sel(age=100).item(0)
    if age == 102:
        assert value == pytest.approx(dg.annuity(mx.sel(year=2020), 0.03, age).item(), rel=1e-6)


def test_a_curve_of_interest_is_refused():
    curve = xr.DataArray(np.linspace(0.02, 0.045, 46), {"age": range(65, 111)})
    for interest in (curve, list(curve.values), curve.to_series(), {1: 0.02}):
        with pytest.raises(bm.DataError, match="one rate"):
            dg.annuity(rates(), interest, 65)


@pytest.mark.parametrize("column", ["qx", "px", "lx", "dx"])
def test_a_standard_may_be_any_column(column):
    table = bm.life_table(rates())
    expected = bm.PSpline(standard=table["mx"]).standard.log_ratios[0]
    for standard in (table[[column]], table[column]):
        found = bm.PSpline(standard=standard).standard.log_ratios[0]
        assert_allclose(found[:-1], expected[:-1], atol=1e-6)

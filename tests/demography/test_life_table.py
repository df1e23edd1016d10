import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from tests.demography.schedules import ABRIDGED, SINGLE, by_age, counts, draws, published, rates

RULES = ("auto", "midpoint", "constant", "greville")


@st.composite
def any_rates(draw):
    widths = draw(st.lists(st.sampled_from([1, 4, 5, 10]), min_size=1, max_size=7))
    ages = np.cumsum([draw(st.sampled_from([0, 20])), *widths])
    rate = st.one_of(st.just(0.0), st.floats(1e-6, 2.5))
    return by_age(ages, mx=[*(draw(rate) for _ in widths), draw(st.floats(0.01, 2))])


@given(any_rates(), st.sampled_from(RULES))
def test_columns_keep_their_identities(data, rule):
    table = bm.life_table(data, ax=rule)
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert (table.lx.diff("age") <= 0).all()
    assert_allclose(table.dx.sum(), 1)
    assert_allclose(table.dx, table.mx * table.Lx, atol=1e-14)
    assert_allclose(table.Tx, table.Lx[::-1].cumsum()[::-1])
    closed = (table.age_width * table.lx.shift(age=-1) + table.ax * table.dx)[:-1]
    assert_allclose(table.Lx[:-1], closed, atol=1e-14)
    assert_allclose(bm.life_expectancy(data, list(data.age.values), ax=rule), table.ex)


@given(st.floats(0.005, 1.5))
def test_a_constant_hazard_gives_its_reciprocal(rate):
    data = by_age(ABRIDGED, mx=np.full(len(ABRIDGED), rate))
    assert_allclose(bm.life_table(data).ex, 1 / rate)


def test_a_table_worked_by_hand():
    table = bm.life_table(by_age([60, 61, 62], mx=[0.1, 0.2, 0.5]), radix=1000)
    assert_allclose(table.qx, [0.1 / 1.05, 0.2 / 1.1, 1])
    assert_allclose(table.lx, [1000, 904.761905, 740.259740])
    assert_allclose(table.ex[0], (952.380952 + 822.510823 + 1480.519481) / 1000)
    assert table.attrs["closure"].startswith("Open group 62+")


@pytest.mark.parametrize("rule", RULES)
def test_a_high_rate_in_a_wide_group_keeps_q_below_one(rule):
    data = by_age([80, 85, 90, 95], mx=[0.2, 0.6, 0.7, 0.8])
    assert bm.life_table(data, ax=rule).qx[1] == pytest.approx(0.9502, abs=5e-5)
    table = bm.life_table(draws(data.mx, sd=1, size=(2, 200)), ax=rule)
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert (table.lx.diff("age") <= 0).all()


def test_an_empty_group_loses_nobody():
    data = by_age([0, 1, 5, 10], deaths=[0.6, 0.6, 0, 15], exposure=[350, 1400, 1700, 600])
    table = bm.life_table(data)
    assert table.qx[2] == 0
    assert table.Lx[2] == 5 * table.lx[2]
    assert np.isfinite(table.ex).all()


def test_two_groups_are_enough():
    last = bm.life_table(by_age([0, 1], mx=[0.01, 0.02])).isel(age=-1)
    assert (last.qx, last.ex) == (1, 50)
    assert last.Lx == pytest.approx(last.lx / 0.02)


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED])
@pytest.mark.parametrize("start", [20, 60])
def test_a_table_may_start_at_any_age(ages, start):
    part = rates(ages).sel(age=slice(start, None))
    assert_allclose(bm.life_table(part).ex, bm.life_table(rates(ages)).ex.sel(age=part.age))
    with pytest.raises(bm.DataError, match="No age group starts at 0"):
        bm.life_expectancy(part)


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED])
@pytest.mark.parametrize("columns", [["qx", "ex"], ["qx", "ax"], ["lx", "Lx"], ["mx"]])
def test_a_table_is_rebuilt_from_its_own_columns(ages, columns):
    table = bm.life_table(rates(ages))
    xr.testing.assert_allclose(bm.life_table(table[columns]), table, rtol=1e-9)


def test_q_alone_needs_a_curve_only_for_the_open_group():
    table = bm.life_table(rates())
    rebuilt = bm.life_table(table.qx)
    assert_allclose(rebuilt.lx, table.lx, rtol=1e-12)
    assert_allclose(rebuilt.ex, table.ex, rtol=1e-6)


@pytest.mark.parametrize(
    ("sex", "m0", "rule", "a0", "a1"),
    [
        ("female", 0.01, None, 0.14903 - 0.0205527, 1.522 - 0.01518),
        ("male", 0.05, None, 0.02832 + 0.1630105, 1.651 - 0.1408),
        ("male", 0.12, "coale-demeny", 0.33, 1.352),
        ("total", 0.12, "coale-demeny", 0.34, 1.3565),
        ("total", 0.12, None, (0.31411 + 1.05 * 0.29915) / 2.05, 1.3565),
        ("female", 0.12, 0.1, 0.1, 1.361),
    ],
)
def test_infant_rules_follow_the_sex(sex, m0, rule, a0, a1):
    data = by_age([0, 1, 5], mx=[m0, 0.01, 0.02])
    assert_allclose(bm.life_table(data, sex=sex, a0=rule).ax[:2], [a0, a1])
    assert_allclose(bm.life_table(data.expand_dims(sex=[sex]), a0=rule).ax[0, :2], [a0, a1])


def test_each_draw_is_its_own_table_in_any_layout():
    many = draws(rates().expand_dims(sex=["female", "male"]), size=(2, 300))
    ex = bm.life_expectancy(many.transpose("age", "sex", ...), [0, 65])
    one = {"chain": 1, "draw": 299, "sex": "male"}
    assert_allclose(ex.sel(one), bm.life_table(many.sel(one)).ex.sel(age=[0, 65]))
    assert bm.life_expectancy(many, 65).dims == ("chain", "draw", "sex")
    assert bm.life_expectancy(many, 65).age == 65
    assert "draw" in bm.life_expectancy(counts().assign(mx=many)).dims


def test_abridging_keeps_life_expectancy_and_greville_recovers_it():
    table = bm.life_table(rates())
    short = bm.demography.abridge(table)
    assert list(short.age) == list(ABRIDGED)
    assert_allclose(short.ex, table.ex.sel(age=ABRIDGED))
    assert_allclose(bm.life_table(short).ex, short.ex)
    for rule in ("auto", "greville"):
        assert bm.life_expectancy(short.mx, ax=rule) == pytest.approx(table.ex.item(0), abs=0.01)


def test_a_missing_rate_spoils_only_younger_ages():
    mx = rates().where(lambda mx: mx.age != 40)
    with pytest.warns(bm.Notice, match="unknown at age 40"):
        table = bm.life_table(mx)
    assert table.ex[:41].isnull().all()
    assert_allclose(table.ex[41:], bm.life_table(rates()).ex[41:])


def test_an_open_group_without_deaths_is_an_error_or_a_flagged_nan():
    data = by_age([0, 45, 85], deaths=[5, 50, 0], exposure=[5000, 3000, 15])
    with pytest.raises(bm.DataError, match=r"open age group 85\+.*Lower the open age"):
        bm.life_table(data)
    areas = xr.concat([data, data + 1], pd.Index(["a", "b"], name="area"))
    with pytest.warns(bm.Notice, match="area a"):
        ex = bm.life_expectancy(areas)
    assert list(ex.isnull()) == [True, False]
    assert "85+" in ex.attrs["undefined"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (by_age([0, 1], mx=[-0.1, 0.1]), {}, "-0.1 at age 0"),
        (by_age([0, 1], mx=[np.inf, 0.1]), {}, "inf at age 0"),
        (by_age([0, 1], qx=[1.2, 1]), {}, "between 0 and 1"),
        (by_age([0, 1], lx=[1, 2]), {}, "rise"),
        (by_age([0, 1], population=[1, 2]), {}, "hold: population"),
        (by_age([0, 1], 1, mx=[0.1, 0.1]), {}, "cannot be closed"),
        (rates().drop_sel(age=30), {}, "29 is followed by age 31"),
        (rates(), {"ax": "grevile"}, "greville"),
        (rates(), {"ax": [0.5, 0.5]}, "2 values for 111"),
        (rates(), {"ax": 2.5}, "outside its age group"),
        (rates(), {"protocol": "hmd"}, "needs deaths and exposure"),
        (counts(ages=ABRIDGED), {"protocol": "hmd"}, "single years"),
        ([0.1, 0.2], {}, "got list"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.life_table(data, **options)


def test_austrian_males_1992(reference):
    box, ages = published(reference, "phg_box3_1_austria_males_1992")
    data = by_age(ages, deaths=box.nDx, exposure=box.nNx)
    table = bm.life_table(data, ax=box.nax.to_numpy(), radix=100_000)
    printed = {"mx": ("nmx", 6), "qx": ("nqx", 6), "lx": ("lx", 2), "dx": ("ndx", 0)}
    printed |= {"Lx": ("nLx", 0), "Tx": ("Tx", 0), "ex": ("ex", 3), "ax": ("nax", 3)}
    for name, (column, digits) in printed.items():
        assert_allclose(table[name], box[column], atol=0.5 * 10**-digits, rtol=1e-7, err_msg=name)


@pytest.mark.parametrize("layout", ["abridged", "complete"])
@pytest.mark.parametrize("column", ["mx", "qx", "lx"])
def test_un_tables_are_rebuilt_from_one_column(reference, layout, column):
    data = bm.read(reference / f"agencies/wpp/wpp_life_table_{layout}_slice.csv")
    assert_allclose(bm.life_expectancy(data[[column]]), data.ex.sel(age=0), atol=0.05)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from tests.demography.schedules import rates

SEXES = rates()[40:] * xr.DataArray([1, 0.7], {"sex": ["male", "female"]})
CURVE = dg.YieldCurve({1: 0.02, 30: 0.04})
MEMBERS = pd.DataFrame(
    {
        "age": [65, 70.4, 58.5, 65.9, 110.5],
        "sex": ["M", "F", "F", "M", "F"],
        "amount": [1000, 2500, 800, 400, 100],
        "start_age": [None, 60, 65.5, None, None],
        "partner_age": [62.7, None, 80.1, 62.2, None],
        "partner_sex": ["F", None, "M", "F", None],
        "partner_share": [0.5, None, 0.6, 1, 0],
    }
)


def future(draws):
    pace = np.random.default_rng(1).normal(0.015, 0.01, (2, draws // 2))
    pace = xr.DataArray(pace, {"chain": [0, 1], "draw": range(draws // 2)})
    ahead = xr.DataArray(np.arange(55), {"year": np.arange(2025, 2080)})
    return (SEXES * np.exp(-pace * ahead)).rename("mx")


def annuities(table_of, **terms):
    sexes = {"M": "male", "F": "female"}
    for row in MEMBERS.itertuples():
        own = table_of(row.age).sel(sex=sexes[row.sex], drop=True)
        wait = max(0, np.nan_to_num(row.start_age) - row.age)
        value = dg.annuity(own, CURVE, row.age, deferral=wait, **terms)
        if row.partner_share > 0:
            other = table_of(row.partner_age).sel(sex=sexes[row.partner_sex], drop=True)
            couple = {"partner": other, "partner_age": row.partner_age, "status": "reversionary"}
            value = value + row.partner_share * dg.annuity(own, CURVE, row.age, **couple, **terms)
        yield row.amount * value.to_numpy()


@pytest.mark.parametrize("terms", [{}, {"per_year": 12, "arrears": True, "indexation": 0.02}])
def test_the_simulated_mean_is_the_sum_of_the_annuities(terms):
    result = bm.portfolio(SEXES, MEMBERS, CURVE, simulations=10_000, seed=1, **terms)
    assert_allclose(result.member_value, list(annuities(lambda age: SEXES, **terms)))
    assert_allclose(result.best_estimate, result.member_value.sum())
    assert abs(result.value.mean() - result.best_estimate) < 3.5 * result.sd / 100
    assert result.sd_trend == 0


def test_each_draw_follows_each_cohort():
    mx = future(6)
    with pytest.warns(bm.Notice, match="too few"):
        result = bm.portfolio(mx, MEMBERS, CURVE, year=2025, seed=1)
    by_hand = sum(annuities(lambda age: dg.cohort_table(mx, age=int(age), year=2025)))
    assert_allclose(result.expected, by_hand)
    discounted = result.cash_flow.values @ CURVE.discount(result.year.values - 2025)
    assert_allclose(result.value, discounted)
    assert_allclose(result.cash_flow.sel(year=2025), 4000)


def test_luck_and_the_tail_of_one_life_are_those_of_its_lifetime():
    member = pd.DataFrame({"age": [65], "amount": [1]})
    result = bm.portfolio(rates(), member, 0.05, simulations=40_000, seed=1)
    first, second = (dg.insurance(rates(), i, 65).item() for i in (0.05, 1.05**2 - 1))
    assert_allclose(result.sd_luck, np.sqrt(second - first**2) * 1.05 / 0.05, rtol=0.02)
    lx = bm.life_table(rates()).lx[65:]
    payments = (lx / lx[0] > 0.005).sum().item()
    assert_allclose(result.value_995, (1.05 ** -np.arange(payments)).sum(), rtol=0.01)


def test_size_removes_luck_but_not_trend():
    mx, member = future(400), pd.DataFrame({"age": [70], "amount": 1, "sex": "male"})
    few, many = (
        bm.portfolio(mx, member.assign(count=n), 0.03, year=2025, seed=1) for n in (10, 1000)
    )
    assert_allclose(many.sd_trend / few.sd_trend, 100)
    assert_allclose(many.sd_luck / few.sd_luck, 10, rtol=0.15)
    assert_allclose(many.value.std(), many.sd, rtol=0.05)


def test_a_pension_that_starts_within_a_year_pays_its_share():
    member = pd.DataFrame({"birth": ["1964-07-02"], "amount": 1, "start_age": 65})
    result = bm.portfolio(rates(), member, 0.03, year=2025, simulations=10_000, seed=1)
    assert_allclose(result.best_estimate, dg.annuity(rates(), 0.03, 60.5, deferral=4.5), rtol=1e-3)
    assert abs(result.value.mean() - result.best_estimate) < 3.5 * result.sd / 100
    assert result.cash_flow.sel(year=2029).max() == pytest.approx(0.5)


def test_a_seed_repeats_and_unused_columns_are_told():
    with pytest.warns(bm.Notice, match="no part in the value: increase"):
        one = bm.portfolio(SEXES, MEMBERS.assign(increase=0.03), 0.03)
    xr.testing.assert_identical(one, bm.portfolio(SEXES, MEMBERS, 0.03, seed=one.attrs["seed"]))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (MEMBERS.drop(columns="sex"), "column 'sex'"),
        (MEMBERS.drop(columns="partner_share"), "partner_share"),
        (MEMBERS.assign(amount=[1, None, 1, 1, 1]), "row 2: amount is missing"),
        (MEMBERS.assign(amount=-1), "negative"),
        (MEMBERS.assign(age=30), "younger than"),
        (MEMBERS.assign(age=115), "ends at 110"),
        (MEMBERS.assign(sex="X"), "no sex"),
        (MEMBERS.assign(partner_share=50), "0.5 for half"),
        (MEMBERS.assign(partner_share=0.5), "partner's age is missing"),
        (MEMBERS.assign(start_age=2030), "not a year"),
        (MEMBERS.assign(count=1.5), "whole number"),
    ],
)
def test_bad_members_are_named(members, message):
    with pytest.raises(bm.DataError, match=message):
        bm.portfolio(SEXES, members, 0.03)


def test_women_are_not_valued_on_a_table_of_men():
    with pytest.raises(bm.DataError, match="no sex 'female'"):
        bm.portfolio(SEXES.sel(sex="male"), MEMBERS, 0.03)

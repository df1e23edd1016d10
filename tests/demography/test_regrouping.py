"""Merging ages, or giving other columns of the same table, leaves life expectancy as it was."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from tests.demography.schedules import ABRIDGED, SINGLE, by_age, counts, draws, rates

TENS = [0, 1, *range(5, 90, 10)]


def _by_hand(ages):
    """A table whose deaths fall 45% of the way through each group, unlike any rule's."""
    mx, n = np.minimum(rates(ages).to_numpy(), 0.3), np.diff(ages)
    qx = np.append(n * mx[:-1] / (1 + 0.55 * n * mx[:-1]), 1)
    lx = 1e5 * np.append(1, np.cumprod(1 - qx[:-1]))
    lived = lx * qx / mx
    total = lived[::-1].cumsum()[::-1]
    return by_age(
        ages, mx=mx, qx=qx, px=1 - qx, lx=lx, dx=lx * qx, Lx=lived, Tx=total, ex=total / lx
    )


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED, SINGLE[:101], SINGLE[60:]])
@pytest.mark.parametrize("name", ["mx", "qx", "px", "lx", "dx", "ex"])
def test_merging_keeps_life_expectancy(ages, name):
    data = bm.life_table(rates(ages))[[name]]
    for groups in ({"open_age": 80}, {"ages": [age for age in TENS if age >= ages[0]]}):
        merged = bm.regroup(data, **groups)
        starts = merged["age"].to_numpy()
        assert_allclose(bm.life_expectancy(merged, starts), bm.life_expectancy(data, starts))


def test_an_open_group_of_probabilities_lives_as_long_as_its_members_did():
    table = _by_hand(SINGLE)
    ax = table["ex"].where(table["age"] == 110, 0.45)
    merged = bm.regroup(table[["qx"]].assign(ax=ax), open_age=70)
    assert_allclose(merged["ax"][-1], table["ex"].sel(age=70))


def test_a_table_that_ends_with_q_of_one_is_merged_as_one_that_has_ended():
    qx = _by_hand(SINGLE[:101])[["qx"]].drop_vars("age_width")
    assert_allclose(bm.life_expectancy(bm.regroup(qx, open_age=80)), bm.life_expectancy(qx))


def test_young_ages_alone_and_draws_are_merged():
    young = bm.life_table(rates())[["qx"]].sel(age=slice(29))
    assert_allclose(bm.regroup(young, ages=[0, 15])["qx"][0], 1 - np.prod(1 - young["qx"][:15]))
    mx = draws(rates(ABRIDGED)).to_dataset()
    assert_allclose(bm.life_expectancy(bm.regroup(mx, open_age=80)), bm.life_expectancy(mx))


def test_the_command_keeps_life_expectancy_too(tmp_path, cli):
    table, path = bm.life_table(rates()), tmp_path / "q.csv"
    pd.DataFrame({"age": [*range(110), "110+"], "qx": table["qx"]}).to_csv(path, index=False)
    printed = pd.read_csv(StringIO(cli("lifetable", path, "--open-age", "80").out))
    assert_allclose(printed["ex"][0], table["ex"][0], atol=1e-4)


@pytest.mark.parametrize("names", ["lx Lx", "lx Tx", "lx ex", "qx ex", "mx qx lx dx Lx Tx ex"])
def test_an_abridged_table_keeps_its_own_years_lived(names):
    table = _by_hand(ABRIDGED[:-3])
    data = table[names.split()]
    assert_allclose(bm.life_table(data)["ex"], table["ex"])
    assert_allclose(bm.arriaga(data, bm.life_table(data))["total"], 0, atol=1e-9)


def test_rounded_expectancies_give_no_wild_ax():
    table = _by_hand(ABRIDGED[:-3])
    rebuilt = bm.life_table(table[["qx"]].assign(ex=table["ex"].round(1)))
    assert_allclose(rebuilt["ax"].sel(age=slice(5, 40)), 2.5, atol=0.3)
    assert_allclose(rebuilt["ex"], table["ex"], atol=0.1)


def test_a_series_of_ax_goes_by_its_ages():
    ax = pd.Series(2.2, ABRIDGED).mask(ABRIDGED < 5, 0.3)
    assert_allclose(bm.life_table(rates(ABRIDGED), ax=ax[::-1])["ax"][:4], [0.3, 0.3, 2.2, 2.2])
    some = pd.Series({1: 1.2, 0: 0.2}).rename_axis("age")
    assert_allclose(bm.life_table(rates(ABRIDGED), ax=some)["ax"][:2], [0.2, 1.2])


def test_one_cause_is_still_one_cause_when_closed_out():
    data = rates().to_dataset().assign_attrs(cause="Neoplasms")
    with pytest.raises(bm.DataError, match="Neoplasms alone"):
        bm.life_expectancy(bm.close_out(data))


def test_a_year_of_birth_is_no_age():
    with pytest.raises(bm.DataError, match="not its year of birth"):
        dg.cohort_table(rates().expand_dims(year=[2019]), age=1954, year=2019)


def test_a_population_over_a_period_is_said_to_be_summed():
    year = xr.Variable("year", [2015], {"periods": "2015:2014-2016"})
    data = counts().rename(exposure="population").expand_dims("year").assign_coords(year=year)
    with pytest.warns(bm.Notice, match="sum over its years"):
        bm.chiang(data)

"""Inputs that say less than a calculation needs: skipped years, wide groups, one sample size."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort import demography


@pytest.fixture(scope="module")
def women():
    return bm.regroup(bm.example("denmark").sel(sex="female", year=2012), open_age=95)


def migrants(women, migration, step):
    fertility = demography.fertility_schedule(tfr=1.7)
    result = bm.project(
        women["population"], women, fertility, 10, start=2012, step=step, migration=migration
    )
    growth = result["population"].sum("age").diff("year")
    return (growth - result["births"] + result["deaths"]).sum().item()


@pytest.mark.parametrize("step", [1, 5])
def test_skipped_years_bring_the_same_migrants_at_any_step(women, step):
    with pytest.warns(bm.Notice, match="Between 2012 and 2016, migration is held"):
        total = migrants(women, {2012: 1000, 2016: 5000, 2021: 0}, step)
    assert total == pytest.approx(4 * 1000 + 5 * 5000)


def test_values_a_step_apart_stand_each_for_its_step(women):
    assert migrants(women, {2014: 1000, 2019: 3000}, 5) == pytest.approx(5 * 1000 + 5 * 3000)


def test_a_first_group_of_five_years_is_split_with_its_infants(women):
    grouped = bm.life_table(bm.regroup(women, ages=list(range(0, 100, 5))))
    single, truth = demography.single_ages(grouped), bm.life_table(women)
    assert single["qx"][0].item() == pytest.approx(truth["qx"][0].item(), rel=0.15)
    np.testing.assert_allclose(single["lx"].sel(age=grouped["age"].values), grouped["lx"])


def test_one_sample_size_is_said_to_be_that_of_each_group(women):
    with pytest.warns(bm.Notice, match="Each of the 2 groups is taken to have 900"):
        demography.sullivan(women, {0: 0.1, 65: 0.4}, 900)


def test_a_table_in_other_age_groups_warns_of_the_error(women):
    wide = bm.regroup(women, ages=[0, 1, 15, 65, 85])
    with pytest.warns(bm.Notice, match="a baseline with its exposure"):
        bm.excess(bm.life_table(women), wide)
    with pytest.warns(bm.Notice, match="regroup the data to its ages"):
        bm.excess(bm.regroup(women, open_age=85), women)
    assert bm.excess(women, wide, by=[])["ratio"].item() == pytest.approx(1)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.demography import (
    dependency_ratios,
    fertility_schedule,
    leslie_matrix,
    stable_population,
)
from benchmarks.norway_projection import compare
from tests.demography.schedules import (
    ABRIDGED,
    by_age,
    counts,
    draws,
    published,
    published_value,
    rates,
)

SEXES = xr.DataArray([1.0, 1.5], coords={"sex": ["female", "male"]})
PEOPLE = bm.regroup(counts(), open_age=100).exposure.assign_coords(year=2020)
FERTILITY = fertility_schedule(1.8, 31)


def over(years, values):
    return values.expand_dims(year=list(years))


def test_the_open_group_keeps_its_survivors():
    matrix = leslie_matrix(
        by_age([0, 1, 2], Lx=[0.99, 0.97, 4.0]), by_age([0, 1, 2], asfr=[0, 0.5, 0]), sex_ratio=1
    )
    births = 0.5 * 0.99 / 2 * 0.5
    expected = [[births * 0.97 / 0.99, births, 0], [0.97 / 0.99, 0, 0], [0, 4 / 4.97, 4 / 4.97]]
    assert_allclose(matrix, expected)


def test_infants_are_merged_for_a_five_year_step():
    table = bm.life_table(rates(ABRIDGED))
    matrix = leslie_matrix(table, FERTILITY)
    assert list(matrix.age[:3]) == [0, 5, 10]
    assert_allclose(matrix[1, 0], table.Lx[2] / table.Lx[:2].sum())
    with pytest.raises(bm.DataError, match="1-4 cannot be split"):
        leslie_matrix(table, FERTILITY, step=1)


@pytest.mark.parametrize("step", [1, 5])
def test_a_step_is_the_matrix_with_half_the_migrants_exposed(step):
    table = bm.demography.abridge(rates(), range(101))
    migrants = 0.01 * PEOPLE.drop_vars("year")
    result = bm.project(PEOPLE, table, FERTILITY, step, step=step, migration=migrants)
    start = result.population.values[0]
    half = 0.01 * step * start / 2
    expected = leslie_matrix(table, FERTILITY, step=step).values @ (start + half) + half
    assert_allclose(result.population[1], expected)
    assert_allclose(
        expected.sum() - start.sum(), result.births[1] - result.deaths[1] + 2 * half.sum()
    )


@settings(max_examples=10)
@given(st.floats(0.8, 7), st.floats(22, 40))
def test_the_stable_population_is_the_dominant_eigenvector(tfr, mean_age):
    fertility = fertility_schedule(tfr, mean_age)
    assert_allclose(
        [fertility.sum(), (fertility * (fertility.age + 0.5)).sum() / tfr], [tfr, mean_age]
    )
    stable = stable_population(rates(ABRIDGED), fertility)
    matrix = leslie_matrix(rates(ABRIDGED), fertility).values
    assert_allclose(stable.growth_factor, np.abs(np.linalg.eigvals(matrix)).max())
    assert_allclose(matrix @ stable.structure.values, stable.growth_factor * stable.structure)
    assert_allclose(stable.growth_rate, np.log(stable.growth_factor) / 5, rtol=0.01, atol=1e-5)
    assert_allclose(np.exp(stable.growth_rate * stable.doubling_time), 2)
    assert_allclose(stable.tfr, tfr)


def test_replacement_fertility_keeps_a_stationary_population():
    table = bm.life_table(rates())
    fertility = FERTILITY / stable_population(table, FERTILITY).nrr
    stable = stable_population(table, fertility)
    assert_allclose([stable.birth_rate, stable.generation_time], [1 / table.ex[0], stable.mean_age])
    assert_allclose(bm.project(table.Lx, table, fertility, 20).population[-1], table.Lx)


def test_men_are_born_to_women_and_die_at_their_own_rates():
    result = bm.project(PEOPLE * SEXES, rates() * SEXES, FERTILITY, 3)
    alone = bm.project(PEOPLE.assign_coords(sex="female"), rates() * SEXES, FERTILITY, 3)
    assert_allclose(result.population.sel(sex="female"), alone.population)
    men, lived = result.sel(sex="male"), bm.life_table(rates() * SEXES).Lx.sel(sex="male")
    assert_allclose(men.births[1:], 1.05 * alone.births[1:])
    assert_allclose(men.population[1, 0], men.births[1] * lived[0])
    assert_allclose(men.population[3, 83], men.population[0, 80] * lived[83] / lived[80])


def test_draws_stay_paired_across_sexes_years_and_inputs():
    mortality = draws(over(range(2021, 2024), rates() * SEXES))
    tfr = xr.DataArray(np.linspace(1, 2, 10).reshape(2, 5), dims=("chain", "draw"))
    pieces = [over([2020], rates() * SEXES), mortality]
    result = bm.project(PEOPLE * SEXES, pieces, fertility_schedule(tfr), 4)
    pieces[1] = mortality.sel(chain=1, draw=4, drop=True)
    single = bm.project(PEOPLE * SEXES, pieces, fertility_schedule(2), 4)
    assert result.population.dims == ("chain", "draw", "sex", "year", "age")
    assert_allclose(result.population.sel(chain=1, draw=4), single.population)
    assert "from: mortality, fertility. Taken as known: population." in result.attrs["uncertainty"]


def test_each_step_uses_its_own_years():
    tfr = xr.DataArray([1.0, 2.0, 0.0], coords={"year": [2020, 2021, 2022]})
    with pytest.warns(bm.Notice, match="After 2022, fertility is held"):
        births = bm.project(PEOPLE, rates(), fertility_schedule(tfr), 5).births
    assert_allclose(births[1:] / births[1], [1, 2, 0, 0, 0], atol=0.001)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"migration": -3 * PEOPLE.drop_vars("year")}, "more people emigrate"),
        ({"mortality": draws(over([2020, 2021], rates()))}, "Forecast 3 years further"),
        ({"mortality": over([2021], rates())}, "only in 2021"),
        ({"mortality": rates().sel(age=slice(20, None))}, "start at age 0"),
        ({"fertility": 1000 * FERTILITY}, "between 0 and 1"),
        ({"population": PEOPLE.assign_coords(sex="male")}, "Births come from women"),
        ({"population": PEOPLE * SEXES, "mortality": rates().assign_coords(sex="female")}, "males"),
        ({"step": 2}, "multiple of the step"),
        ({"start": 2019}, "starting year"),
    ],
)
def test_bad_input_is_named(change, message):
    inputs = {"population": PEOPLE, "mortality": rates(), "fertility": FERTILITY, "horizon": 5}
    with pytest.raises(bm.DataError, match=message):
        bm.project(**inputs | change)


def test_dependency_ratios_count_each_person_once():
    women = by_age([0, 15, 65], population=[10, 40, 20])
    men = by_age([0, 15, 65], population=[10, 60, 10])
    people = xr.concat([women, men, women + men], pd.Index(["female", "male", "total"], name="sex"))
    assert_allclose(dependency_ratios(people).to_dataarray(), [0.2, 0.3, 0.5])


def test_swedish_females_1993(reference):
    box, ages = published(reference, "phg_box6_1_sweden_females_1993")
    data = by_age(ages, population=box.pop_1993, Lx=box.nLx, asfr=box.asfr)
    people = bm.project(data, data, data, 10, start=1993).population
    assert_allclose(people[1:].T, box[["expected_1998", "expected_2003"]], atol=0.5)
    for year in (1993, 1998, 2003):
        total = published_value(reference, "box6_1", f"total_{year}")
        assert people.sel(year=year).sum() == pytest.approx(total, abs=0.5)
    factor = stable_population(data, data).growth_factor
    assert factor == pytest.approx(
        published_value(reference, "box6_1", "leslie_lambda_5yr"), abs=5e-9
    )
    assert np.log(factor) / 5 == pytest.approx(published_value(reference, "box6_1", "r"), abs=5e-10)


def test_egypt_1997(reference):
    box, ages = published(reference, "phg_box7_1_egypt")
    # Only the childbearing ages are printed, and only they count.
    table = by_age(range(0, 51, 5), Lx=[4.8, 4.7, 4.7, *box.nLx, 20])
    stable = stable_population(table, by_age(ages, 5, asfr=box.maternity), sex_ratio=0)
    assert stable.nrr == pytest.approx(published_value(reference, "box7_1", "NRR"), abs=5e-7)
    assert stable.growth_rate == pytest.approx(published_value(reference, "box7_1", "r"), abs=5e-9)
    expected = published_value(reference, "box7_1", "stable_mean_age_childbearing")
    assert stable.stable_mean_age == pytest.approx(expected, abs=5e-6)


def test_us_females_1991(reference):
    box, ages = published(reference, "phg_box7_2_us_1991_stable")
    data = by_age(ages, Lx=box.nLx, asfr=box.maternity, ex=np.where(ages == 85, 6.79, np.nan))
    stable = stable_population(data, data, sex_ratio=0)
    for name, quantity in (
        ("nrr", "NRR"),
        ("growth_rate", "r_lotka"),
        ("birth_rate", "birth_rate"),
    ):
        assert stable[name] == pytest.approx(
            published_value(reference, "box7_2", quantity), abs=5e-10
        )
    assert_allclose(stable.structure, box.expected_stable_eigenvector, atol=5e-8)
    middles = ages + np.where(ages == 85, 6.79, 2.5)
    lotka = stable.birth_rate.item() * np.exp(-stable.growth_rate.item() * middles) * box.nLx
    assert_allclose(lotka, box.expected_stable_lotka, atol=5e-8)


def test_migration_explains_norways_gap(reference):
    table = compare(reference)
    assert (table.without_migration / table.real).iloc[-1] < 0.9
    assert_allclose(table.with_migration, table.real, rtol=0.001)

"""A population's record, and what the dynamic model adds to its future."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.models.dynamic._ahead import turns_ahead
from bayesmort.models.dynamic._record import record_of
from bayesmort.models.dynamic._structure import Structure
from tests import simulated
from tests.models.test_dynamic import SAMPLE, course, quick, steady

NUMBERS = Structure.current()
AGES = np.array([0, 1, *range(5, 105, 5)])
MIDDLES = np.array([0.5, 3, *np.arange(7.5, 100, 5), 101])
SWINGS = 0.15 * np.sin(np.arange(40) / 2.5)
RELAPSE = np.repeat([0.1, 0, 0.3], [15, 10, 15])


def at_level(level, change, exposure=1e6, oddity=0, seed=0):
    """Data whose last five years have the usual schedule of this level."""
    logs = NUMBERS.schedule(level, MIDDLES) + (change - change[-5:].mean())[:, None]
    logs += oddity * np.clip((MIDDLES - 80) / 17.5, 0, None)
    years = 1980 + np.arange(len(change))
    return simulated.counts(np.exp(logs), years, AGES, exposure, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def fit():
    return quick(course(steady()), draws=5000)


@pytest.mark.parametrize("ages", [slice(None), slice(55, 85), slice(0, 10), slice(80, 95)])
@pytest.mark.parametrize("level", [0.1, 0.9])
def test_any_range_of_ages_tells_the_level(level, ages):
    record = record_of(at_level(level, steady()).sel(age=ages), NUMBERS, (), False)
    assert record.level == pytest.approx(level, abs=0.03)


def test_swings_are_told_from_poisson_noise():
    assert record_of(at_level(0.3, steady() + SWINGS), NUMBERS, (), False).swing > 1
    small = [
        record_of(at_level(0.3, steady(), 300, seed=seed), NUMBERS, (), False) for seed in range(30)
    ]
    assert max(record.swing for record in small) < 0.4


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(0, 6), st.floats(0, 0.9), st.integers(3, 40))
def test_any_gaps_leave_a_usable_record(seed, digits, missing, years):
    data = at_level(0.5, steady(years), 10**digits, seed=seed)
    lost = np.random.default_rng(seed).random(data["deaths"].shape) < missing
    lost[0, 0] = False
    record = record_of(
        data.assign(deaths=data["deaths"].where(~lost)), NUMBERS, [1980, 2019], False
    )
    assert 0 <= record.level <= 1.1
    assert max(abs(record.swing), abs(record.stray)) <= 1.2


def test_high_mortality_and_an_unsteady_past_each_widen_the_forecast():
    def spread(data):
        return float(np.log(quick(data).forecast(15).mx.sel(age=40)[..., -1]).std())

    calm = spread(at_level(0.1, steady()))
    assert spread(at_level(0.9, steady())) > 1.3 * calm
    assert spread(at_level(0.1, steady() + SWINGS)) > 1.5 * calm


def test_turns_are_rare_and_have_the_stated_variance(fit):
    with_turns, without = (fit.forecast(12, turns=turns).mx for turns in (True, False))
    change = np.log(with_turns / without).sel(age=90).isel(year=-1)
    chance, link = NUMBERS.turn_chance, NUMBERS.persistence["turn"]
    assert (abs(change) < 1e-12).mean() == pytest.approx((1 - chance) ** 12, abs=0.015)
    (population,) = fit.model._populations(fit.data)
    records = [fit.model._record(population).later(year, 0.01) for year in range(12)]
    size = np.exp([each.times(NUMBERS.turn_size) for each in records])
    size *= np.interp(NUMBERS.middles(population)[-1], *NUMBERS.volatility["turn"])
    skew = np.array([each.times(NUMBERS.turn_skew) for each in records])
    effect = size * (NUMBERS.turn_step + np.append(0, np.cumsum(link ** np.arange(11))))[::-1]
    variance = chance * effect**2 @ (1 + (1 - chance) * skew**2)
    assert change.std() == pytest.approx(np.sqrt(variance), rel=0.05)
    assert change.mean() == pytest.approx(chance * effect @ skew, abs=0.03 * np.sqrt(variance))


def test_estimates_begin_with_a_turn_in_every_draw():
    data, numbers = at_level(0.2, steady()), replace(NUMBERS, turn_chance=0.0)
    record, rng = record_of(data, numbers, (), True), np.random.default_rng(0)
    paths, curves = turns_ahead(numbers, data, record, (4000, 3), rng)
    reach = numbers.turn_step + np.array([0, 1, 1 + numbers.persistence["turn"]])
    size = numbers.hidden_turn_size * np.interp(MIDDLES[-1], *numbers.volatility["turn"])
    np.testing.assert_allclose((paths @ curves)[..., -1].std(axis=0), size * reach, rtol=0.05)


def test_a_setback_is_the_rise_above_the_best_five_years_beyond_chance():
    risen = record_of(at_level(0.6, RELAPSE, 1e8), NUMBERS, (), False)
    np.testing.assert_allclose(risen.setbacks, 0.3, atol=0.01)
    flat = [at_level(0.6, np.zeros(40), 300, seed=seed) for seed in range(30)]
    assert np.mean([record_of(each, NUMBERS, (), False).setbacks for each in flat]) < 0.02
    crisis = at_level(0.6, steady() + 0.5 * (np.arange(40) > 37))
    assert not record_of(crisis, NUMBERS, [2018, 2019], False).setbacks.any()


def test_an_uncertain_share_of_a_setback_is_made_good():
    fit = quick(at_level(0.6, RELAPSE, 1e8), draws=1000, shock_years=[2005])
    calm = {"turn_chance": 0.0, "recovery_share": [], "recovery_sd": 0.0}

    def logs(*silenced):
        model = replace(fit.model)
        constants = fit.model._constants | {name: calm[name] for name in silenced}
        object.__setattr__(model, "_saved_constants", constants)
        return np.log(replace(fit, model=model).forecast(10, seed=1).mx.sel(age=40)[..., -1])

    share = (logs(*calm) - logs("turn_chance")) / 0.3 / (1 - 0.9**10)
    assert share.mean() == pytest.approx(np.dot(NUMBERS.recovery_share[:2], [1, 0.6]), abs=0.04)
    assert share.std() == pytest.approx(NUMBERS.recovery_sd, rel=0.05)


@pytest.mark.parametrize("estimates", [False, True])
def test_life_expectancy_is_expected_to_rise_where_mortality_is_highest(estimates):
    fit = quick(at_level(1.0, steady() / 2), estimates=estimates)
    with pytest.warns(bm.Notice, match="beyond 20 years"):
        e0 = fit.forecast(50).life_expectancy().median(SAMPLE)
    assert 5 < e0[-1] - e0[0] < 25


def test_future_crises_raise_rates_and_pass(fit):
    change = np.log(fit.forecast(30).mx / fit.forecast(30, crises=False).mx).sel(age=70)
    assert change.min() > -1e-12
    lasting = NUMBERS.crisis_chance * NUMBERS.crisis_rise / (1 - NUMBERS.persistence["crisis"])
    assert change.isel(year=slice(10, None)).mean() == pytest.approx(lasting, rel=0.08)
    with pytest.raises(bm.DataError, match="crises"):
        fit.forecast(3, crises="no")


def test_a_crisis_under_way_halves_each_year():
    calm, struck = (quick(course(steady() + rise * (np.arange(40) == 39))) for rise in (0, 0.3))
    left = np.log(struck.forecast(3).mx.median(SAMPLE) / calm.forecast(3).mx.median(SAMPLE))
    np.testing.assert_allclose(left.sel(age=65), [0.15, 0.075, 0.0375], atol=0.02)


def test_a_crisis_under_way_may_grow_before_it_passes():
    struck = quick(course(steady() + 0.2 * (np.arange(40) == 39)), draws=1000)
    change = np.log(struck.forecast(15).mx / struck.forecast(15, crises=False).mx).sel(age=65)
    doubled = 0.2 * 0.5 * (np.exp(1.645 * NUMBERS.crisis_doubt) - 1)
    assert change[..., 0].quantile(0.95) == pytest.approx(doubled, rel=0.2)
    assert change[..., -1].quantile(0.9) < 0.02


def test_a_longer_forecast_extends_a_shorter_one():
    fit = quick(at_level(0.3, steady(15)), draws=100)
    xr.testing.assert_allclose(fit.forecast(9).mx, fit.forecast(14).mx.isel(year=slice(9)))


def test_odd_rates_at_the_oldest_ages_fade_unless_they_cannot_be_of_all_causes():
    def change(oddity):
        logs = np.log(quick(at_level(0.2, steady(), oddity=oddity)).forecast(30).mx).median(SAMPLE)
        return (logs.isel(year=-1) - logs.isel(year=0)).sel(age=[70, 95])

    usual, share = change(0), np.interp(97.5, *NUMBERS.oddity_share) * (0.9 - 0.9**30)
    np.testing.assert_allclose(change(-0.3) - usual, [0, 0.3 * share], atol=0.035)
    np.testing.assert_allclose(change(-1.5), usual, atol=0.07)

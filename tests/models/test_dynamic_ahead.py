"""A population's record, and what the dynamic model adds to its future."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.models.dynamic._record import record_of
from bayesmort.models.dynamic._structure import Structure
from tests import simulated
from tests.models.test_dynamic import SAMPLE, course, quick, steady

NUMBERS = Structure.current()
AGES = np.array([0, 1, *range(5, 105, 5)])
MIDDLES = np.array([0.5, 3, *np.arange(7.5, 100, 5), 101])
SWINGS = 0.15 * np.sin(np.arange(40) / 2.5)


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
    record = record_of(at_level(level, steady()).sel(age=ages), NUMBERS, ())
    assert record.level == pytest.approx(level, abs=0.03)


def test_swings_are_told_from_poisson_noise():
    assert record_of(at_level(0.3, steady() + SWINGS), NUMBERS, ()).swing > 1
    small = [record_of(at_level(0.3, steady(), 300, seed=seed), NUMBERS, ()) for seed in range(30)]
    assert max(record.swing for record in small) < 0.4


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(0, 6), st.floats(0, 0.9), st.integers(3, 40))
def test_any_gaps_leave_a_usable_record(seed, digits, missing, years):
    data = at_level(0.5, steady(years), 10**digits, seed=seed)
    lost = np.random.default_rng(seed).random(data["deaths"].shape) < missing
    lost[0, 0] = False
    record = record_of(data.assign(deaths=data["deaths"].where(~lost)), NUMBERS, [1980, 2019])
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
    size = np.exp(fit.model._record(population).times(NUMBERS.turn_size))
    size *= np.interp(NUMBERS.middles(population)[-1], *NUMBERS.volatility["turn"])
    reach = NUMBERS.turn_step + np.append(0, np.cumsum(link ** np.arange(11)))
    assert change.std() == pytest.approx(size * np.sqrt(chance * reach @ reach), rel=0.05)
    assert abs(change.mean()) < 0.03 * change.std()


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

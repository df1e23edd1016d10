import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesmort.evaluation._scores import Predictive, interval_score

EVEN = (np.arange(20_000) + 0.5) / 20_000


@pytest.mark.parametrize("observed", [80.0, 81.3, 70.0])
def test_crps_of_a_normal_matches_its_closed_form(observed):
    z = (observed - 80) / 2
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    draws = Predictive(stats.norm.ppf(EVEN, 80, 2)[None])
    assert draws.crps(np.array([observed]))[0] == pytest.approx(exact, rel=1e-4)
    assert draws.pit(np.array([observed]), 0.5)[0] == pytest.approx(stats.norm.cdf(z), abs=1e-4)


def test_crps_of_counts_is_the_integral_of_the_squared_gap_between_distributions():
    values = np.arange(60)
    exact = np.sum((stats.poisson.cdf(values, 3) - (values >= 5)) ** 2)
    draws = Predictive(stats.poisson.ppf(EVEN, 3)[None])
    assert draws.crps(np.array([5.0]))[0] == pytest.approx(exact, rel=1e-3)


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=20), st.floats(-50, 50), st.integers(0, 3))
def test_crps_is_its_definition_and_ignores_undefined_draws(values, observed, undefined):
    x = np.array(values)
    definition = np.abs(x - observed).mean() - np.abs(x[:, None] - x).mean() / 2
    draws = Predictive(np.append([np.nan] * undefined, x)[None])
    assert draws.crps(np.array([observed]))[0] == pytest.approx(definition, abs=1e-9)
    assert draws.quantile(0.3)[0] == np.quantile(x, 0.3, method="inverted_cdf")


@pytest.mark.parametrize("mean", [0.05, 2, 500])
def test_pit_of_a_right_forecast_is_uniform_however_few_the_deaths_and_draws(mean):
    rng = np.random.default_rng(0)
    draws = Predictive(rng.poisson(mean, (20_000, 9)).astype(float))
    pit = draws.pit(rng.poisson(mean, 20_000), rng.random(20_000))
    assert stats.kstest(pit, "uniform").pvalue > 0.01


def test_interval_score_matches_hand_values_and_its_normal_expectation():
    scores = interval_score(np.array(1.0), np.array(3.0), np.array([0.5, 2, 4]), 0.8)
    np.testing.assert_allclose(scores, [7, 2, 12])
    z = stats.norm.ppf(0.975)
    mean = interval_score(-z, z, stats.norm.ppf(EVEN), 0.95).mean()
    assert mean == pytest.approx(4 * stats.norm.pdf(z) / 0.05, rel=1e-3)

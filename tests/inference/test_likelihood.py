import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesmort.inference._likelihood import cell_fit, log_likelihood
from bayesmort.inference._problem import Counts

COUNTS = Counts(
    deaths=np.array([0.0, 3.0, 4000.0, 0.0, 0.0]),
    exposure=np.array([50.0, 200.0, 4e5, 600.0, 300.0]),
    censored=np.array([3, 4]),
    low=np.array([0.0, 1.0]),
    high=np.array([9.0, 4.0]),
)
dispersions = st.sampled_from([None, 1e-3, 0.05, 0.3, 0.5, 2.0])


@given(st.floats(-5, -4), dispersions)
def test_the_likelihood_equals_scipys(log_rate, dispersion):
    def law(exposure):
        mean = exposure * np.exp(log_rate)
        if dispersion is None:
            return stats.poisson(mean)
        return stats.nbinom(dispersion**-2, 1 / (1 + mean * dispersion**2))

    hidden = law(COUNTS.exposure[3:])
    expected = [
        *law(COUNTS.exposure[:3]).logpmf(COUNTS.deaths[:3]),
        *np.log(hidden.cdf(COUNTS.high) - hidden.cdf(COUNTS.low - 1)),
    ]
    found = log_likelihood(COUNTS, np.full(5, log_rate), dispersion)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(dispersions)
def test_slopes_and_curvature_equal_finite_differences(dispersion):
    log_rate, step = np.full(5, -4.5), 1e-5
    fit, up, down = (cell_fit(COUNTS, log_rate + h, dispersion) for h in (0, step, -step))
    np.testing.assert_allclose(fit.score, (up.value - down.value) / (2 * step), atol=1e-4)
    curvature = (down.score - up.score) / (2 * step)
    np.testing.assert_allclose(fit.information, np.maximum(curvature, 0), atol=1e-4)
    if dispersion:
        up, down = (cell_fit(COUNTS, log_rate, dispersion * np.exp(h)) for h in (step, -step))
        slope = (up.value - down.value) / (2 * step)
        np.testing.assert_allclose(fit.dispersion_score, slope, atol=1e-4)


def test_a_vanishing_dispersion_gives_the_poisson():
    log_rate = np.full(5, -4.5)
    poisson = log_likelihood(COUNTS, log_rate, None)
    assert log_likelihood(COUNTS, log_rate, 1e-8) == pytest.approx(poisson, abs=1e-7)

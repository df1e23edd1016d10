"""The quick extra-Poisson noise of forecasts has the gamma law."""

import numpy as np
import pytest
from scipy import stats

from bayesmort.terms._cells import quick_extra_poisson_noise


@pytest.mark.parametrize("dispersion", [0.002, 0.02, 0.099, 0.5])
def test_each_draw_has_its_own_gamma_law(dispersion):
    by_draw = dispersion * np.array([[1], [0.5], [0.8]])
    noise = quick_extra_poisson_noise(by_draw, (3, 200_001), np.random.default_rng(1))
    shares = stats.gamma.cdf(noise, by_draw**-2, scale=by_draw**2)
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.001
    assert (abs(shares - 0.5) > 0.499).mean() == pytest.approx(0.002, rel=0.12)
    # Box and Muller's pairs lie half the array apart.
    first, second = shares.ravel()[:300_001], shares.ravel()[300_002:]
    assert abs(np.corrcoef(abs(first - 0.5), abs(second - 0.5))[0, 1]) < 0.008

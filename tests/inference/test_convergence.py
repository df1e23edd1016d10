import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesmort.inference.nuts._convergence import convergence


@pytest.mark.parametrize(
    ("correlation", "offset", "decimals"), [(0, 0, 12), (0.8, 0, 12), (-0.3, 0, 12), (0.5, 0.3, 2)]
)
def test_the_numbers_are_arvizs(correlation, offset, decimals):
    values = lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=(4, 1000)))
    values[0] += offset
    posterior = xr.Dataset({"x": (("chain", "draw"), values.round(decimals))})
    found = convergence(posterior)
    assert found["rhat"] == pytest.approx(float(az.rhat(posterior)["x"]), abs=1e-6)
    assert found["ess_bulk"] == pytest.approx(float(az.ess(posterior)["x"]), rel=0.02)
    tail = az.ess(posterior, method="tail", prob=(0.05, 0.95))
    assert found["ess_tail"] == pytest.approx(float(tail["x"]), rel=0.02)


def test_chains_that_never_move_fail():
    stuck = xr.Dataset({"x": (("chain", "draw"), np.repeat(np.arange(4.0)[:, None], 100, axis=1))})
    assert not convergence(stuck)["rhat"] < 1.01

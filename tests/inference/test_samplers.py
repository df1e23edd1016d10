"""Both methods against a hierarchical model whose posterior is known by quadrature."""

import numpy as np
import pytest
from scipy import sparse, stats

import bayesmort as bm
from bayesmort.inference._density import Density
from bayesmort.inference._mode import find_mode
from bayesmort.inference._problem import Counts, Penalty, Predictor, Problem
from bayesmort.inference.laplace._laplace import sample_laplace
from bayesmort.inference.nuts import _row_sets, _whitening
from bayesmort.inference.nuts._nuts import sample_nuts
from bayesmort.inference.nuts._whitened import compile_density
from bayesmort.terms._priors import as_hyper

DEATHS, EXPECTED = np.array([14.0, 31, 22, 17, 26, 19, 12, 24]), 20.0
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def areas(nu=None):
    none, identity = np.empty(0, int), sparse.eye_array(8, format="csr")
    return Problem(
        Counts(DEATHS, np.full(8, EXPECTED), none, none, none),
        Predictor(identity),
        [Penalty(identity, scale="spread", nu=nu)],
        {"spread": as_hyper(bm.Prior("HalfNormal", sigma=0.5))},
        start=np.zeros(8),
        blocks=8,
        block_size=1,
    )


def exact_quantiles(nu):
    """Of the spread, and of the second area's log relative risk."""
    spread, x = np.linspace(0.002, 1.5, 750)[:, None], np.linspace(-2, 2, 2001)
    prior = stats.t.pdf(x, nu, 0, spread) if nu else stats.norm.pdf(x, 0, spread)
    likelihood = stats.poisson.pmf(DEATHS[:, None], EXPECTED * np.exp(x))
    each = prior @ likelihood.T
    of_spread = each.prod(axis=1) * stats.norm.pdf(spread[:, 0], 0, 0.5)
    of_area = (of_spread / each[:, 1]) @ prior * likelihood[1]
    pairs = (of_spread, spread[:, 0]), (of_area, x)
    return [np.interp(LEVELS, np.cumsum(height) / height.sum(), grid) for height, grid in pairs]


@pytest.mark.parametrize(("method", "nu"), [("nuts", None), ("nuts", 4.0), ("laplace", None)])
def test_a_funnel_is_sampled_correctly(method, nu):
    rng = np.random.default_rng(1)
    if method == "nuts":
        draws = sample_nuts(areas(nu), 4, 4000, rng, tune=300, target_accept=0.95, progress=False)
        assert draws.checks["divergences"] == 0
    else:
        draws = sample_laplace(areas(nu), 4, 4000, rng)
    spread, area = exact_quantiles(nu)
    np.testing.assert_allclose(np.quantile(draws.hypers["spread"], LEVELS), spread, atol=0.015)
    np.testing.assert_allclose(np.quantile(draws.latent[..., 1], LEVELS), area, atol=0.02)


@pytest.mark.parametrize("together", [600, 0])
def test_the_whitened_gradient_equals_finite_differences(monkeypatch, together):
    monkeypatch.setattr(_row_sets, "_MOST_TOGETHER", together)
    data = bm.example("denmark").sel(sex="male", age=slice(50, 80), year=slice(2000, 2007))
    model = bm.DynamicLeeCarter()
    density = Density(model._design(data, model._priors_for(data)).problem)
    compiled = compile_density(density, _whitening.whiten(density, find_mode(density)))
    z = np.random.default_rng(0).normal(size=compiled.size)

    steps = 1e-4 * np.eye(len(z))
    up, down = ([compiled.log_density(z + h)[0] for h in s] for s in (steps, -steps))
    gradient = compiled.log_density(z)[1]
    np.testing.assert_allclose(gradient, np.subtract(up, down) / 2e-4, atol=1e-4)
    assert np.corrcoef(gradient, -z)[0, 1] > 0.9

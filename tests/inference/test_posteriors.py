"""Both methods on autoregressions, spatial fields and cohort models, against known posteriors."""

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import logit

from bayesmort.inference._density import Density
from bayesmort.inference._hypers import named_hypers
from bayesmort.inference._mode import find_mode
from bayesmort.inference._sample import sample
from bayesmort.inference._settings import Settings
from bayesmort.inference.factors import _choice
from tests.inference.problems import bym2, cohort_model, lattice, series

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
SIGMA = np.linspace(0.02, 0.5, 60)


def draws_by(method, problem, draws=1500, smooth=True):
    settings = Settings(method=method, draws=draws, chains=2, seed=0, tune=300, target_accept=0.95)
    found = sample(problem, settings, np.random.default_rng(0), progress=False)
    assert not (smooth and found.checks.get("divergences"))
    return found


def assert_quantiles(found, grids, log_height):
    """Within a tenth of the 95% interval's width of those of a density on a grid."""
    height = np.exp(log_height - log_height.max())
    for axis, (name, grid) in enumerate(grids.items()):
        margin = height.sum(axis=1 - axis) / height.sum()
        expected = np.interp(LEVELS, margin.cumsum() - margin / 2, grid)
        quantiles = np.quantile(found.hypers[name], LEVELS)
        np.testing.assert_allclose(quantiles, expected, atol=np.ptp(expected) / 10)


def log_normal(values, covariance):
    return -(np.linalg.slogdet(covariance)[1] + values @ np.linalg.solve(covariance, values)) / 2


SHORT_TAIL = pytest.mark.xfail(reason="Laplace's lower tail of a coefficient near 1 is too short.")


@pytest.mark.parametrize(
    ("method", "rho"),
    [
        ("nuts", -0.6),
        ("nuts", 0.98),
        ("laplace", -0.6),
        pytest.param("laplace", 0.98, marks=SHORT_TAIL),
    ],
)
def test_an_autoregression_under_binomial_counts(method, rho):
    # With hundreds of deaths in a cell its logit is normal, and the path integrates out.
    problem, rhos = series(rho, 5000), np.tanh(np.linspace(-2.5, 5, 100))
    q = problem.counts.deaths / 5000
    other = 1 + np.diag(1 / (5000 * q * (1 - q)))
    paths = [linalg.toeplitz(r ** np.arange(len(q))) / (1 - r**2) for r in rhos]
    height = np.array(
        [[log_normal(logit(q) + 2, s**2 * p + other) for p in paths] for s in SIGMA[:24]]
    )
    height += stats.halfnorm.logpdf(SIGMA[:24], 0, 0.3)[:, None] + np.log(1 - rhos**2)
    assert_quantiles(draws_by(method, problem), {"sigma": SIGMA[:24], "rho": rhos}, height)


@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize("share", [0, 1])
def test_a_bym2_field_with_the_sparse_factor(monkeypatch, method, share):
    monkeypatch.setattr(_choice, "_ALWAYS_DENSE", 0)
    monkeypatch.setattr(_choice, "_DENSE_SPEED", 0)
    pairs, shares = lattice(7, 8), np.linspace(0.01, 0.99, 50)
    problem = bym2(pairs, 30_000.0, share)
    deaths, edges = problem.counts.deaths, np.eye(56)[pairs[:, 0]] - np.eye(56)[pairs[:, 1]]
    fields = [p * np.linalg.pinv(edges.T @ edges, 1e-10) + (1 - p) * np.eye(56) for p in shares]
    logs, other = np.log(deaths / 30_000) + 4, 1 + np.diag(1 / deaths)
    height = np.array([[log_normal(logs, s**2 * field + other) for field in fields] for s in SIGMA])
    height += stats.halfnorm.logpdf(SIGMA, 0, 0.5)[:, None]
    # At the very edges a divergence can occur, as the manual says.
    found = draws_by(method, problem, smooth=False)
    assert_quantiles(found, {"sigma": SIGMA, "share": shares}, height)


def cohort_table(people, seed=0):
    """True log rates with a cohort effect, deaths and exposure, for 20 years by 15 ages."""
    rng, (year, age) = np.random.default_rng(seed), np.indices((20, 15))
    k, g = np.cumsum(rng.normal(-0.02, 0.02, 20)), np.cumsum(rng.normal(0, 0.02, 34))
    truth = -4.5 + 0.1 * age + (1.3 - 0.04 * age) * k[year] + g[year - age + 14]
    return truth, rng.poisson(people * np.exp(truth)).astype(float), np.full(truth.shape, people)


@pytest.mark.parametrize("kind", ["one product", "two products", "m7"])
def test_the_methods_agree_on_cohort_models(kind):
    truth, deaths, exposure = cohort_table(2e5)
    problem = cohort_model(kind, deaths, exposure)
    # With two products and so few cells, NUTS can diverge, as the manual says.
    rates, smooth = Density(problem).rates, kind != "two products"
    exact, quick = (
        rates.evaluate(draws_by(method, problem, 400, smooth).latent.reshape(800, -1))[0]
        for method in ("nuts", "laplace")
    )
    assert np.abs((exact.mean(axis=0) - quick.mean(axis=0)) / exact.std(axis=0)).max() < 0.35
    if kind != "m7":
        errors = (exact.mean(axis=0) - truth.ravel()) / exact.std(axis=0)
        assert 0.7 < np.sqrt(np.mean(errors**2)) < 1.3


@pytest.mark.parametrize("seed", range(3))
def test_the_mode_is_found_near_the_edges(seed):
    persistent = series(0.999, 10**6, length=300, seed=seed)
    mode = find_mode(Density(persistent))
    assert mode.converged
    assert named_hypers(persistent.hypers, mode.centre.theta)["rho"] > 0.95
    problems = [bym2(lattice(20, 20), 1e6, share, seed=seed) for share in (0, 1)]
    for people in (300.0, 1e7):
        table = cohort_table(people, seed)[1:]
        problems += [cohort_model(kind, *table) for kind in ("one product", "two products", "m7")]
    assert all(find_mode(Density(problem)).converged for problem in problems)

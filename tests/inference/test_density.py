"""The density, in NumPy and compiled, against scipy.stats, dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, sparse, stats
from scipy.special import expit

import bayesmort as bm
from bayesmort.inference import _mode
from bayesmort.inference._density import Density
from bayesmort.inference._hypers import named_hypers, theta_of
from bayesmort.inference._problem import Counts, Penalty, Power, Predictor, Problem, Product
from bayesmort.inference.factors import _choice
from bayesmort.inference.factors._sparse import SparseLayout
from bayesmort.inference.nuts import _bend, _patches, _whitening
from bayesmort.inference.nuts._whitened import compile_density
from tests.inference.compiled import compiled_log_density
from tests.inference.problems import ar2, beta, correlated, half_normal, picks

X = picks(g=6, e1=4, e2=4, e3=4, u=4, v=4)
RING = np.eye(4) - np.roll(np.eye(4), 1, axis=1)
CELLS = np.arange(12)
DEATHS = np.array([0.0, 3, 9, 20, 0, 0, 5, 7, 0, 2, 11, 4])
EXPOSURE = np.array([20.0, 30, 40, 20, 6, 50, 25, 30, 0, 9, 60, 20])


def everything(binomial=True):
    """One problem with every capability. Cell 4's range runs past the number alive."""
    penalties, hypers = correlated(X["e1"], X["e2"], X["e3"])
    hypers |= {"sigma": half_normal(1), "share": beta(2, 3, "share")}
    hypers |= {name: beta(3, 2, "correlation") for name in ("p1", "p2")}
    penalties += [
        *ar2(X["g"], "sigma"),
        Penalty(
            sparse.csr_array(RING) @ X["u"], scale="sigma", stretch=[Power("share", 0.5)], rank=3
        ),
        Penalty(
            X["v"],
            mean=0.1,
            sd=2.0,
            nu=5.0,
            together=2,
            stretch=[Power("share", 0.5, rest=True)],
            varying=[([Power("p1", 2)], X["u"])],
        ),
    ]
    products = [
        Product(X["u"], CELLS % 4, X["g"], CELLS // 2),
        Product(X["v"], CELLS // 3, X["e1"], CELLS % 4),
    ]
    linear = X["e2"][CELLS % 4] + X["e3"][CELLS // 3] + X["u"][CELLS // 3]
    counts = Counts(
        DEATHS, EXPOSURE, np.array([4, 5]), np.array([1.0, 0]), np.full(2, 9.0), binomial
    )
    return Problem(counts, Predictor(linear, -1.0, products), penalties, hypers, np.zeros(26))


def by_scipy(problem, x, theta):
    h = named_hypers(problem.hypers, theta)
    g, e1, e2, e3, u, v = (rows @ x for rows in X.values())
    eta = e2[CELLS % 4] + e3[CELLS // 3] + u[CELLS // 3] - 1
    eta += u[CELLS % 4] * g[CELLS // 2] + v[CELLS // 3] * e1[CELLS % 4]
    law = stats.poisson(EXPOSURE * np.exp(eta))
    if problem.counts.binomial:
        law = stats.binom(EXPOSURE, expit(eta))
    total = np.delete(law.logpmf(DEATHS), [4, 5]).sum()
    total += np.log((law.cdf(9) - law.cdf(0))[4] * law.cdf(9)[5])

    step = np.array([[h["p1"] * (1 - h["p2"]), h["p2"]], [1, 0]])
    state = linalg.solve_discrete_lyapunov(step, np.diag([h["sigma"] ** 2, 0]))
    lags = [(np.linalg.matrix_power(step, lag) @ state)[0, 0] for lag in range(6)]
    total += stats.multivariate_normal.logpdf(g, cov=linalg.toeplitz(lags))
    r12, r13, sds = h["r12"], h["r13"], np.array([h["s1"], h["s2"], h["s3"]])
    r23 = r12 * r13 + h["r23"] * np.sqrt((1 - r12**2) * (1 - r13**2))
    covariance = np.outer(sds, sds) * [[1, r12, r13], [r12, 1, r23], [r13, r23, 1]]
    total += stats.multivariate_normal.logpdf(np.column_stack([e1, e2, e3]), cov=covariance).sum()
    covariance = h["sigma"] ** 2 * h["share"] * np.linalg.pinv(RING.T @ RING)
    total += stats.multivariate_normal.logpdf(u - u.mean(), cov=covariance, allow_singular=True)
    heavy = stats.multivariate_t([0.1, 0.1], 4 * (1 - h["share"]), df=5)
    total += heavy.logpdf((v + h["p1"] ** 2 * u).reshape(2, 2)).sum()

    for name, value in h.items():
        if problem.hypers[name].kind == "positive":
            total += stats.halfnorm.logpdf(value, 0, 1 if name == "sigma" else 0.05) + np.log(value)
        else:
            share = value if name == "share" else (1 + value) / 2
            a, b = {"sh": (2, 3), "p1": (3, 2), "p2": (3, 2)}.get(name[:2], (2, 2))
            total += stats.beta.logpdf(share, a, b) + np.log(share * (1 - share))
    return total


def slopes(function, at, step=1e-5):
    return (
        np.array([function(at + h) - function(at - h) for h in step * np.eye(len(at))]) / 2 / step
    )


@pytest.mark.parametrize("binomial", [True, False])
def test_both_densities_equal_scipys(binomial):
    problem, rng, gaps = everything(binomial), np.random.default_rng(0), []
    density = Density(problem)
    for correlations in (0, 1, 1, 1):
        x, theta = rng.normal(0, 0.3, 26), rng.normal(0, 0.7, 10)
        theta[[3, 4, 5, 8, 9]] *= correlations
        log_weights = density.likeliest_log_weights(x, theta)
        point = density.at(x, theta, log_weights)
        value, d_x, d_psi = compiled_log_density(density, x, np.append(theta, log_weights))
        values = [value, point.value, *density.log_joint(x[None], theta)]
        gaps.append(np.array(values) - by_scipy(problem, x, theta))
        expected = slopes(lambda at: by_scipy(problem, at[:26], at[26:]), np.append(x, theta))
        np.testing.assert_allclose([*d_x, *d_psi], [*expected, 0, 0], rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(point.gradient, d_x, atol=1e-8)
        assert density.log_joint(x[None], theta, log_weights)[0] == pytest.approx(point.value)
    assert np.ptp(gaps, axis=0).max() < 1e-8


def test_the_weights_are_integrated_out_exactly():
    density, x, theta = Density(everything()), np.linspace(-0.5, 0.5, 26), np.linspace(-2, 1, 10)
    grid = np.linspace(-9, 4, 60)
    pairs = np.dstack(np.meshgrid(grid, grid, indexing="ij")).reshape(-1, 2)
    given = density.log_joint(np.tile(x, (len(pairs), 1)), theta, pairs).reshape(60, 60)
    of_first = integrate.trapezoid(np.exp(given - density.log_joint(x[None], theta)), grid)
    shape, rate = density.weights_given(x, theta)
    expected = stats.gamma.pdf(np.exp(grid), shape[0], scale=1 / rate[0]) * np.exp(grid)
    np.testing.assert_allclose(of_first, expected, atol=1e-6)


@pytest.fixture(params=["dense", "sparse"])
def density(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(_choice, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(_choice, "_DENSE_SPEED", 0)
    density = Density(everything())
    assert isinstance(density.layout, SparseLayout) == (request.param == "sparse")
    return density


def test_the_curvature_is_gauss_newtons(density):
    x, theta, log_weights = np.linspace(-0.5, 0.5, 26), np.linspace(-2, 1, 10), np.ones(2)
    point = density.at(x, theta, log_weights)
    jacobian = slopes(lambda at: density.rates.evaluate(at)[0], x)
    prior = slopes(lambda at: density.log_prior(at, theta, log_weights)[1], x)
    expected = jacobian * point.cells.information @ jacobian.T - prior
    np.testing.assert_allclose(density.factor(point).solve(expected), np.eye(26), atol=1e-6)


def test_the_evidences_slope_equals_finite_differences(density):
    x, psi = np.linspace(-0.5, 0.5, 26), np.linspace(-2, 1, 12)

    def at(psi):
        point = density.at(x, psi[:10], psi[10:])
        return _mode.Conditional(psi[:10], psi[10:], point, density.factor(point), True)

    expected = slopes(lambda psi: at(psi).evidence, psi)
    np.testing.assert_allclose(_mode.evidence_slope(density, at(psi))[0], expected, atol=1e-5)


@pytest.mark.parametrize(("most_numbers", "most_rows"), [(0, 0), (150, 0), (10**6, 0), (10**6, 99)])
def test_the_whitened_density_has_its_jacobian_and_gradient(
    density, monkeypatch, most_numbers, most_rows
):
    """Along axes, along principal directions, and in patches; always with a bend."""
    monkeypatch.setattr(_patches, "_MOST_ROWS", most_rows)
    monkeypatch.setattr(_bend, "_LEAST_CURVING", 0)
    monkeypatch.setattr(_bend, "_MOST_DIRECTIONS", 2)
    monkeypatch.setattr(_whitening, "_MOST_NUMBERS", most_numbers)
    monkeypatch.setattr(_whitening, "_ROWS_AT_ONCE", 3)
    whitening = _whitening.whiten(density, _mode.find_mode(density))
    assert len(whitening.patches) == (2 if most_rows else 0)
    assert whitening.bend.across.any()
    compiled, gaps = compile_density(density, whitening), []
    for z in np.random.default_rng(0).normal(size=(3, compiled.size)):
        value, gradient = compiled.log_density(z)
        expected = slopes(lambda at: compiled.log_density(at)[0], z)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)
        volume = np.linalg.slogdet(slopes(compiled.expand, z))[1]
        gaps.append(value - volume - density.at(*np.split(compiled.expand(z), [26, 36])).value)
    assert np.ptp(gaps) < 1e-5


def test_hyperparameters_go_to_theta_and_back():
    hypers, theta = everything().hypers, np.linspace(-3, 3, 10)
    np.testing.assert_allclose(theta_of(hypers, named_hypers(hypers, theta)), theta)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"stretch": [Power("p1", 2)]}, "multiplied by a correlation"),
        ({"stretch": [Power("sigma", rest=True)]}, "no rest"),
        ({"varying": [([Power("p1", 0.5)], X["v"])]}, "whole positive"),
        ({"rank": 5}, "rank"),
        ({"rank": 3, "nu": 4.0}, "rank"),
    ],
)
def test_a_penalty_without_a_meaning_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        Density(replace(everything(), penalties=[Penalty(X["u"], **fields)]))


def test_binomial_counts_without_a_meaning_are_refused():
    problem = everything()
    with pytest.raises(ValueError, match="no dispersion"):
        Density(replace(problem, dispersion="sigma"))
    with pytest.raises(bm.DataError, match=r"Cell 3 has 20\.5 deaths among 20 people"):
        Density(replace(problem, counts=replace(problem.counts, deaths=DEATHS * 1.025)))

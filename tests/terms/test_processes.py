"""Each process against its textbook law: in the density, in PyMC, and in the forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import bayesmort as bm
from bayesmort.inference._density import Density
from bayesmort.inference._hypers import theta_of
from bayesmort.terms import (
    AR,
    BYM2,
    ICAR,
    IID,
    Age,
    Cohort,
    Covariate,
    Effect,
    Group,
    Offset,
    Period,
    Polynomial,
    RandomWalk,
    Spline,
)
from tests import simulated
from tests.models.same_density import assert_built_model_agrees

AGES, YEARS = np.arange(60, 66), np.arange(2000, 2008)
# A triangle with a tail, a pair, and an island.
PAIRS = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "d"), ("e", "f")]
A = Effect("a", Age())


def counts(regions="", ages=AGES):
    rng, rates = (
        np.random.default_rng(0),
        np.exp(-9.8 + 0.09 * ages - 0.02 * (YEARS[:, None] - 2000)),
    )
    parts = [simulated.counts(rates, YEARS, ages, 5e4, rng) for _ in regions or "a"]
    data = xr.concat(parts, pd.Index(list(regions), name="region")) if regions else parts[0]
    return data.assign_coords(age_width=("age", np.ones(len(ages))))


def design_of(terms, data, **options):
    model = bm.CustomModel(terms, **options)
    (population,) = model._populations(data)
    return model._design(population, model.priors)


def log_prior(design, hypers, **unknowns):
    """Of the unknowns alone, without that of the hyperparameters."""
    problem, x = design.problem, design.problem.start.copy()
    for name, values in unknowns.items():
        x[design.unknowns[name].places] = np.ravel(values)
    theta = np.array(theta_of(problem.hypers, hypers))
    flat = {name: replace(each, prior=type(each.prior)()) for name, each in problem.hypers.items()}
    return Density(replace(problem, hypers=flat)).log_prior(x, theta, np.empty(0))[0]


def autocovariance(partials, sd, count):
    """Yule and Walker's, from the companion form."""
    first, second = (*partials, 0)[:2]
    companion = np.array([[first * (1 - second), second], [1, 0]])
    state = linalg.solve_discrete_lyapunov(companion, np.diag([sd**2, 0]))
    return linalg.toeplitz(
        [(np.linalg.matrix_power(companion, lag) @ state)[0, 0] for lag in range(count)]
    )


PARTIALS = st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=2)


@given(PARTIALS, st.floats(0.01, 1))
def test_an_autoregression_has_the_stationary_law(partials, sd):
    design, gaps = design_of(A + Effect("g", Cohort(), AR(len(partials))), counts()), []
    g = np.random.default_rng(1).normal(0, 0.1, len(YEARS) + len(AGES) - 1)
    for rs, scale in ((partials, sd), ([0.3] * len(partials), 0.2)):
        hypers = {"g_sd": scale} | {f"g_ar{lag}": r for lag, r in enumerate(rs, 1)}
        law = stats.multivariate_normal(cov=autocovariance(rs, scale, len(g)))
        gaps.append(log_prior(design, hypers, g=g) - law.logpdf(g))
    assert np.ptp(gaps) < 1e-6


def test_the_changes_of_a_differenced_autoregression_are_stationary_about_the_drift():
    design = design_of(A + Effect("g", Cohort(), AR(1, differenced=True, drift=True)), counts())
    rng, gaps = np.random.default_rng(1), []
    for r, sd, drift in ((0.6, 0.1, 0.03), (-0.3, 0.02, -0.01), (0.1, 0.5, 0.2)):
        free = rng.normal(0, 0.05, len(design.unknowns["g"].places))
        changes = np.diff(design.unknowns["g"].matrix @ free)
        law = stats.multivariate_normal(cov=autocovariance([r], sd, len(changes)))
        expected = law.logpdf(changes - drift) + stats.norm(0, 0.05).logpdf(drift)
        gaps.append(log_prior(design, {"g_sd": sd, "g_ar1": r}, g=free, g_drift=drift) - expected)
    assert np.ptp(gaps) < 1e-6


def indices_covariance(sds, first, second, partial):
    third = partial * np.sqrt((1 - first**2) * (1 - second**2)) + first * second
    return np.outer(sds, sds) * [[1, first, second], [first, 1, third], [second, third, 1]]


def indices(sds, *partials):
    names = ("k_corr_0_1", "k_corr_0_2", "k_corr_1_2")
    return {f"k_{j}_sd": sd for j, sd in enumerate(sds)} | dict(zip(names, partials, strict=True))


QUADRATIC = Effect("k", Period(), RandomWalk(drift=True), Age(), Polynomial(2, correlated=True))


def test_correlated_indices_take_multivariate_normal_steps():
    design, gaps = design_of(QUADRATIC, counts()), []
    k = np.random.default_rng(1).normal(0, 0.02, (len(YEARS), 3))
    for values in ([[0.03, 0.01, 0.02], 0.5, -0.3, 0.7], [[0.1, 0.2, 0.05], -0.8, 0.1, 0.2]):
        law = stats.multivariate_normal(cov=indices_covariance(*values))
        gaps.append(log_prior(design, indices(*values), k=k) - law.logpdf(np.diff(k, axis=0)).sum())
    assert np.ptp(gaps) < 1e-6


def field_covariance():
    laplacian = np.zeros((7, 7))
    for pair in PAIRS:
        one, other = ("abcdefg".index(each) for each in pair)
        laplacian[[one, other, one, other], [one, other, other, one]] += [1, 1, -1, -1]
    parts = [np.linalg.pinv(laplacian[at, at]) for at in (slice(4), slice(4, 6))]
    return linalg.block_diag(*(part / stats.gmean(np.diag(part)) for part in parts), 1)


@pytest.mark.parametrize(("process", "share"), [(ICAR, 1), (BYM2, 0.7)])
def test_a_spatial_prior_has_the_scaled_covariance(process, share):
    model = bm.CustomModel(
        A + Effect("u", Group("region"), process(PAIRS)),
        priors={"u_sd": bm.Prior("LogNormal", mu=np.log(0.5), sigma=1e-6)}
        | ({"u_share": bm.Prior("Beta", alpha=7e6, beta=3e6)} if share < 1 else {}),
    )
    prior = model.prior_predictive(counts("abcdefg").sel(year=2000), draws=1500, seed=1)
    expected = 0.25 * (share * field_covariance() + (1 - share) * np.eye(7))
    np.testing.assert_allclose(np.cov(prior["u"][0].T), expected, atol=0.06)


def test_a_field_is_normalised_by_its_rank():
    design = design_of(
        A + Effect("u", Group("region"), ICAR(PAIRS)), counts("abcdefg").sel(year=2000)
    )
    free, gaps = np.random.default_rng(1).normal(size=5), []
    for sd in (0.3, 2):
        law = stats.multivariate_normal(cov=sd**2 * field_covariance(), allow_singular=True)
        gaps.append(
            log_prior(design, {"u_sd": sd}, u=free) - law.logpdf(design.unknowns["u"].matrix @ free)
        )
    assert np.ptp(gaps) < 1e-8


def test_bavarias_scaling_factor(reference):
    pairs = pd.read_csv(reference / "bavaria/adjacency.csv", dtype=str)
    regions = np.unique(pairs.iloc[:, :2]).tolist()
    design = design_of(
        A + Effect("u", Group("region"), ICAR(pairs)), counts(regions).sel(year=2000)
    )
    u = design.unknowns["u"].matrix @ (free := np.random.default_rng(1).normal(size=95))
    first, second = (pd.Series(u, regions)[pairs.iloc[:, at]].to_numpy() for at in (0, 1))
    fall = log_prior(design, {"u_sd": 1}, u=0 * free) - log_prior(design, {"u_sd": 1}, u=free)
    assert 2 * fall / ((first - second) ** 2).sum() == pytest.approx(0.57159, abs=1e-5)


K = Effect("k", Period(), RandomWalk(drift=True))
EVERYTHING = {
    "two products": (
        A + Effect("b", Age()) * K + Effect("c", Age(), IID()) * Effect("g", Cohort(), AR(2)),
        "poisson",
    ),
    "indices": (QUADRATIC + Effect("g", Cohort(), AR(1, differenced=True, drift=True)), "binomial"),
    "areas": (
        Offset("standard")
        + Effect("a", Age(), Spline(2))
        + Effect("u", Group("region"), BYM2(PAIRS), Period(), RandomWalk(2))
        + Effect("beta", Covariate("income")),
        "negative-binomial",
    ),
}


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_pymc_model_has_the_sampled_density(name):
    terms, likelihood = EVERYTHING[name]
    data = counts("abcdefg" if name == "areas" else "")
    if name == "areas":
        data = data.assign(income=("region", np.arange(7.0) ** 2), standard=0.09 * data["age"])
    data["deaths"][..., 0, 0] = np.nan
    data = data.assign(deaths_min=100.0, deaths_max=900.0)
    design = design_of(terms, data, likelihood=likelihood)
    built = bm.CustomModel(terms, likelihood=likelihood).build(data)
    assert_built_model_agrees(built, design, Density(design.problem))


def repeated(terms, data, **values):
    """A fit whose 20,000 draws are all alike, with these values."""
    fit = bm.CustomModel(terms).fit(
        data, method="laplace", draws=2, chains=1, seed=1, progress=False
    )
    one = fit.posterior.isel(draw=[0])
    one = one.assign({name: xr.full_like(one[name], value) for name, value in values.items()})
    many = one.isel(draw=np.zeros(20_000, int)).assign_coords(draw=np.arange(20_000))
    return replace(fit, posterior=many), one.squeeze(("chain", "draw"), drop=True)


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
class TestForecasts:
    def test_known_cohorts_keep_their_effect_and_new_ones_follow_the_autoregression(self):
        fit, one = repeated(
            A + Effect("g", Cohort(), AR(2)), counts(), g_sd=0.1, g_ar1=0.7, g_ar2=-0.4
        )
        g = (np.log(fit.forecast(3).mx) - one["a"]).sel(year=2010)[0].to_numpy()[:, ::-1]
        np.testing.assert_allclose(g[:, :3] - one["g"].to_numpy()[-3:], 0, atol=1e-12)
        joint = autocovariance([0.7, -0.4], 0.1, 5)
        gain = joint[2:, :2] @ np.linalg.inv(joint[:2, :2])
        np.testing.assert_allclose(
            g[:, 3:].mean(axis=0), gain @ one["g"][-2:].to_numpy(), atol=0.004
        )
        np.testing.assert_allclose(
            np.cov(g[:, 3:].T), joint[2:, 2:] - gain @ joint[:2, 2:], rtol=0.08
        )

    def test_a_differenced_autoregression_returns_to_its_drift(self):
        terms = A + Effect("k", Period(), AR(1, differenced=True, drift=True))
        fit, one = repeated(terms, counts(), k_sd=1e-9, k_ar1=0.5, k_drift=0.1)
        k = (np.log(fit.forecast(4).mx) - one["a"])[0, 0, :, 0]
        last = float(one["k"].diff("year")[-1])
        expected = 0.1 + (last - 0.1) * 0.5 ** np.arange(1, 5)
        np.testing.assert_allclose(np.diff(np.append(one["k"][-1], k)), expected, atol=1e-7)

    def test_correlated_indices_go_on_with_their_drift_and_covariance(self):
        values = [0.03, 0.01, 0.002], 0.5, -0.3, 0.7
        fit, one = repeated(QUADRATIC, counts(), **indices(*values))
        u = AGES - AGES.mean()
        basis = np.column_stack([u**0, u, u**2 - (u**2).mean()])
        k = np.log(fit.forecast(4).mx[0, :, -1].to_numpy()) @ np.linalg.pinv(basis).T
        scores = (k - (one["k"][-1] + 4 * one["k_drift"]).to_numpy()) / values[0] / 2
        np.testing.assert_allclose(scores.mean(axis=0), 0, atol=0.03)
        np.testing.assert_allclose(
            np.cov(scores.T), indices_covariance([1] * 3, *values[1:]), atol=0.04
        )

    def test_each_areas_steps_have_the_spatial_covariance(self):
        terms = A + Effect("u", Group("region"), BYM2(PAIRS), Period(), RandomWalk(), centred=False)
        fit, _ = repeated(terms, counts("abcdefg"), u_sd=0.5, u_share=0.7)
        u = np.log(fit.forecast(1).mx[0, :, :, 0, 0])
        np.testing.assert_allclose(
            np.cov(u.T), 0.25 * (0.7 * field_covariance() + 0.3 * np.eye(7)), atol=0.02
        )

    def test_a_linear_trend_goes_straight_on(self):
        fit, one = repeated(A + Effect("trend", Covariate("year"), Age()), counts())
        expected = one["a"] + one["trend"] * (2012 - YEARS.mean())
        np.testing.assert_allclose(np.log(fit.forecast(5).mx[0, 0, -1]), expected)


def test_an_age_group_has_the_mean_of_its_cohorts():
    data = bm.regroup(counts(ages=np.arange(60, 70)), ages=[60, 65])
    fit = bm.CustomModel(A + Effect("g", Cohort(), AR())).fit(
        data, method="laplace", draws=250, seed=1, progress=False
    )
    expected = fit.posterior["a"].sel(age=65) + fit.posterior["g"].sel(
        cohort=slice(1934, 1938)
    ).mean("cohort")
    np.testing.assert_allclose(np.log(fit.mx.sel(year=2003, age=65)), expected)

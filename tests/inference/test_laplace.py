"""The weighted Laplace approximation: its tails, its checks, and what happens when they fail."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.inference._density import Density
from bayesmort.inference._mode import find_mode
from bayesmort.inference.laplace import _laplace
from bayesmort.inference.laplace._skew import Skew, watched_directions
from bayesmort.inference.laplace._weights import effective_size, pareto_k, resample

DENMARK = bm.example("denmark")[["deaths", "exposure"]]
WOMEN = DENMARK.sel(sex="female", year=2012)
SERIES = bm.regroup(DENMARK.sel(sex="male", year=slice(2003, None)), ages=range(0, 95, 10))
ABRIDGED = [0, 1, *range(5, 90, 5)]
TAILS = [0.025, 0.5, 0.975]
QUIET = {"seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")


def town(nation, people):
    small = nation * (people / nation["exposure"].sum("age").mean())
    deaths = np.random.default_rng(1).poisson(small["deaths"]).astype(float)
    return small.assign(deaths=small["deaths"].copy(data=deaths))


def cause(young_deaths=0):
    """A cause that kills nobody under 45."""
    deaths = [young_deaths] * 9 + [30, 70, 120, 140, 220, 280, 370, 440]
    return xr.Dataset(
        {"deaths": ("age", np.array(deaths, float)), "exposure": ("age", np.full(17, 8e4))},
        {"age": range(0, 85, 5), "age_width": ("age", [5] * 16 + [np.inf])},
    )


def assert_same_tails(draws, exact):
    np.testing.assert_allclose(np.quantile(draws, TAILS), exact, atol=0.05 * np.ptp(exact))


@pytest.mark.parametrize(
    ("model", "nation", "people", "age"),
    [
        (bm.PSpline(), bm.regroup(WOMEN, ages=ABRIDGED), 500, 0),
        (bm.PSpline(), WOMEN, 1000, 0),
        (bm.PSpline(), DENMARK.sel(sex="male", year=1980), 5000, 0),
        (bm.PSpline(), WOMEN, 100_000, 0),
        (bm.Kannisto(), WOMEN, 1000, 80),
    ],
)
def test_life_expectancy_has_the_tails_of_nuts(model, nation, people, age):
    data = town(nation, people)
    fit, exact = model.fit(data, **QUIET), model.fit(data, method="nuts", draws=4000, **QUIET)
    assert (fit.method, fit.diagnostics.ok) == ("laplace", True)
    draws = fit.life_expectancy(age)
    assert_same_tails(draws, np.quantile(exact.life_expectancy(age), TAILS))
    assert len(np.unique(draws)) > 0.95 * draws.size


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_makehams_ridge_has_the_tails_of_nuts(likelihood):
    model, data = bm.Makeham(start_age=40, likelihood=likelihood), town(WOMEN, 1000)
    fit = model.fit(data, method="laplace", **QUIET)
    exact = model.fit(data, method="nuts", chains=2, draws=2500, **QUIET)
    assert fit.diagnostics.ok
    assert_same_tails(fit.life_expectancy(40), np.quantile(exact.life_expectancy(40), TAILS))
    for name, values in exact.posterior.items():
        assert_same_tails(np.log(fit.posterior[name]), np.quantile(np.log(values), TAILS))


@pytest.mark.parametrize(
    ("nu", "mu", "sigma", "people"),
    [(3, 0.11, 0.01, 2000), (3, 0.07, 0.005, 40_000), (1, 0.05, 0.001, 10_000)],
    ids=["agreeing", "at odds", "two modes"],
)
def test_a_student_t_prior_gives_the_tails_of_quadrature(nu, mu, sigma, people):
    data = town(WOMEN, people).sel(age=slice(80, 98))
    slope, level = np.linspace(-0.1, 0.3, 2001)[:, None], np.linspace(-5, -1.5, 300)
    log_height = stats.t.logpdf(slope, nu, mu, sigma) + stats.norm.logpdf(level, np.log(0.08), 1.5)
    for age, deaths, lived in zip(
        *(data[n].values for n in ("age", "deaths", "exposure")), strict=True
    ):
        log_rate = level + slope * (age + 0.5 - 80)
        log_height += deaths * log_rate - lived * np.exp(log_rate)
    area = np.exp(log_height - log_height.max()).sum(axis=1).cumsum()
    model = bm.Gompertz(priors={"b": bm.Prior("StudentT", nu=nu, mu=mu, sigma=sigma)})
    fit = model.fit(data, method="laplace", **QUIET)
    assert_same_tails(fit.posterior["b"], np.interp(TAILS, area / area[-1], slope[:, 0]))


def test_shocks_that_the_data_cannot_see_keep_their_student_t_tails():
    """With the weights at their mode they would be normal, with no excess kurtosis."""
    fit = bm.DynamicLeeCarter().fit(town(SERIES, 1000), method="laplace", **QUIET)
    shock = (fit.posterior["shock"] / fit.posterior["volatility"]).transpose("year", ...).values
    steps = (shock[1:] - fit.model._structure.persistence["shock"] * shock[:-1])[..., 0].ravel()
    ratio = np.quantile(abs(steps), 0.99) / np.quantile(abs(steps), 0.5)
    assert ratio == pytest.approx(stats.t.ppf(0.995, 5) / stats.t.ppf(0.75, 5), rel=0.1)


def test_unweighted_draws_serve_where_counts_are_large(monkeypatch):
    """They are taken if trial weights are even, and in a problem too large for weights."""
    model, data = (
        bm.PSpline(surface=True),
        DENMARK.sel(sex="male", age=slice(50, 90), year=slice(2000, None)) * 20,
    )
    nuts = model.fit(data, method="nuts", **QUIET)
    exact = np.quantile(nuts.life_expectancy(50).sel(year=2012), TAILS)
    even = model.fit(data, method="laplace", **QUIET)
    assert even.diagnostics.table["candidates"] < 1100
    monkeypatch.setattr(_laplace, "_MOST_UNKNOWNS_WEIGHTED", 10)
    large = model.fit(data, method="laplace", **QUIET)
    assert np.isnan(large.diagnostics.pareto_k)
    for fit in (even, large):
        assert fit.diagnostics.ok
        assert_same_tails(fit.life_expectancy(50).sel(year=2012), exact)


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_pareto_k_recovers_a_known_shape(shape):
    weights = stats.genpareto.ppf((np.arange(20_000) + 0.5) / 20_000, shape)
    assert pareto_k(weights) == pytest.approx(shape, abs=0.03)


def test_only_the_effective_size_sees_an_approximation_that_is_too_wide():
    x = 10 * np.random.default_rng(0).standard_normal(20_000)
    weights = stats.norm.pdf(x) / stats.norm.pdf(x, 0, 10)
    assert pareto_k(weights) < 0.5
    assert effective_size(weights) / len(x) == pytest.approx(np.sqrt(199) / 100, rel=0.05)


def test_resampling_rounds_each_share_up_or_down():
    weights = np.random.default_rng(0).exponential(size=300) * (np.arange(300) % 7 > 0)
    counts = np.bincount(resample(weights, 200, np.random.default_rng(1)), minlength=300)
    assert (abs(counts - 200 * weights / weights.sum()) < 1).all()


def shuffled(data):
    deaths = np.random.default_rng(0).permutation(data["deaths"].values.ravel())
    return data.assign(deaths=data["deaths"].copy(data=deaths.reshape(data["deaths"].shape)))


VAGUE = {
    name: bm.Prior("LogNormal", mu=-6, sigma=4)
    for name in ("trend_spread", "year_roughness", "surface_roughness", "shock_size")
}


@pytest.mark.parametrize(
    ("model", "data", "fault"),
    [
        (bm.PSpline(surface=True), shuffled(SERIES), "mode did not settle"),
        (bm.PSpline(), cause(), "too skewed"),
        (bm.LeeCarter(), town(DENMARK.sel(sex="male"), 20_000), "weights are too uneven"),
        (bm.PSpline(surface=True, priors=VAGUE), town(SERIES, 1e5), "Pareto k is"),
        (bm.PSpline(surface=True), shuffled(SERIES), "poorly approximated"),
    ],
    ids=["mode", "skew", "ess", "k", "misfit"],
)
def test_a_real_fit_fails_each_check(model, data, fault):
    with pytest.warns(bm.DiagnosticWarning, match=fault):
        fit = model.fit(data, method="laplace", draws=250, **QUIET)
    assert (fit.method, fit.diagnostics.ok) == ("laplace", False)
    assert "method='nuts'" in fit.diagnostics.problems[0]


def test_without_a_named_method_nuts_replaces_a_failed_approximation():
    with pytest.warns(bm.Notice, match="NUTS was run.*too skewed"):
        fit = bm.PSpline().fit(cause(), **QUIET)
    assert fit.method == "nuts"
    assert "NUTS was run" in str(fit)
    assert fit.posterior.identical(bm.PSpline().fit(cause(), method="nuts", **QUIET).posterior)


def test_populations_may_differ_in_method(tmp_path):
    model, options = bm.PSpline(), QUIET | {"draws": 250}
    data = xr.concat([cause(), cause(20)], pd.Index(["cancer", "injury"], name="kind"))
    fit = model.fit(data, **options)
    assert fit.method == "laplace and nuts"
    assert "NUTS was run (cancer)" in str(fit.diagnostics)
    assert fit.diagnostics.rhat < 1.02
    assert fit.diagnostics.pareto_k < 0.7 < 1000 < fit.diagnostics.importance_ess
    assert fit.sample_stats["lp"].isnull().all(["chain", "draw"]).values.tolist() == [False, True]
    for kind, method in (("cancer", "nuts"), ("injury", "laplace")):
        alone = model.fit(data.sel(kind=kind), **options)
        assert alone.method == method
        np.testing.assert_array_equal(alone.mx, fit.mx.sel(kind=kind))

    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert model.fit(data, **loaded.settings, progress=False).posterior.identical(fit.posterior)

    for _ in ("fitted", "resumed"):
        with pytest.warns(bm.Notice, match="NUTS was run for 1 .*cancer"):
            fits = bm.fit_many(model, data, tmp_path / "many", jobs=1, **options)
        assert fits.method == "laplace and nuts"
        assert str(fits.sel()) == str(fit)


def test_a_backtest_without_a_named_method_falls_back_too():
    data, options = town(DENMARK.sel(sex="male"), 20_000), QUIET | {"origins": 2010}
    data = bm.regroup(data, open_age=90)
    assert not bm.backtest(data, "lee-carter", method="laplace", **options).ok
    with pytest.warns(bm.Notice, match="NUTS was run.*lee-carter from 2010"):
        result = bm.backtest(data, "lee-carter", **options)
    assert list(result.fits["method"]) == ["nuts"]
    mixed = replace(result, fits=pd.concat([result.fits.assign(method="laplace"), result.fits]))
    assert set(mixed.table()["method"]) == {"laplace and nuts"}


def test_a_failed_approximation_does_not_repeat_a_few_draws():
    fit = bm.LeeCarter().fit(shuffled(SERIES), method="laplace", **QUIET)
    assert fit.diagnostics.importance_ess < 1000
    assert len(np.unique(fit.posterior["drift"])) > 2000


def test_stratified_candidates_keep_their_law_and_steady_life_expectancy():
    model = bm.DynamicLeeCarter()
    data = bm.regroup(bm.example("denmark"), ages=[0, 1, *range(5, 91, 5)])
    (population,) = model._populations(data.sel(sex="male", year=slice(2003, None)))
    density = Density(model._design(population, model._priors_for(population)).problem)
    at, rng = find_mode(density).centre, np.random.default_rng(1)
    plain = Skew(np.zeros_like(at.point.x), 0.0, np.empty((len(at.point.x), 0)))

    def tails(evenly):
        x = np.array([plain.draw(at, 200, rng, evenly)[0] for _ in range(60)])
        rates = np.exp([density.rates.evaluate(each)[0] for each in x]).reshape(60, 400, 10, -1)
        mx = xr.DataArray(rates, population.coords, ("run", "draw", "year", "age"))
        return bm.life_expectancy(mx).quantile([0.05, 0.95], "draw")

    even, independent = tails(watched_directions(density, at)), tails(None)
    error = np.sqrt((even.var("run") + independent.var("run")) / 60)
    assert (abs(even.mean("run") - independent.mean("run")) < 4 * error).all()
    assert even.var("run").mean() < 0.6 * independent.var("run").mean()

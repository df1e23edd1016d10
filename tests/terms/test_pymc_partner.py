"""Prior predictive checks, and fits from draws that the user sampled."""

import warnings
from types import SimpleNamespace

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayesmort as bm

SAMPLE = ("chain", "draw")
DATA = bm.example("denmark").sel(age=slice(70, 75), year=[2004, 2005, 2007, 2008])
MEN = DATA.sel(sex="male")


@pytest.mark.parametrize(
    "model",
    [
        bm.LeeCarter(),
        bm.DynamicLeeCarter(coherent="sex"),
        bm.PSpline(pool="sex", surface=True),
        bm.Makeham(),
    ],
    ids=repr,
)
def test_prior_draws_are_labelled_and_plausible(model):
    data = bm.regroup(DATA, ages=[70, 72, 74])
    prior = model.prior_predictive(data, draws=40, seed=1)
    xr.testing.assert_identical(prior, model.prior_predictive(data, draws=40, seed=1))
    assert prior["mx"].dims == ("chain", "draw", "sex", "year", "age")
    assert prior["year"].to_numpy().tolist()[-2:] == [2007, 2008]
    replicated = prior["deaths"].sel(year=data["year"])
    assert (replicated.min(SAMPLE).to_numpy() < data["deaths"]).all()
    assert (replicated.max(SAMPLE).to_numpy() > data["deaths"]).all()
    assert abs(np.log(replicated.median() / data["deaths"].median())) < 2


def test_prior_draws_follow_the_stated_walk():
    priors = {
        "drift": bm.Prior("Normal", mu=-1, sigma=0.01),
        "sigma": bm.Prior("Gamma", alpha=400, beta=2000),
    }
    prior = bm.LeeCarter(priors=priors).prior_predictive(MEN, draws=600, seed=1)
    steps = prior["k"].diff("year")
    gaps = xr.DataArray([1, 2, 1], steps.coords["year"].coords)
    scores = (steps - prior["drift"] * gaps) / (prior["sigma"] * np.sqrt(gaps))
    np.testing.assert_allclose(scores.mean(SAMPLE), 0, atol=0.15)
    np.testing.assert_allclose(scores.std(SAMPLE), 1, atol=0.1)


def test_pymc_itself_samples_the_priors_with_their_dimensions():
    with pytensor.config.change_flags(cxx=""), bm.LeeCarter().build(MEN):
        prior = pm.sample_prior_predictive(
            5, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        ).prior
    assert prior["log_mx"].dims == (*SAMPLE, "year", "age")
    np.testing.assert_allclose(
        (prior["a"] + prior["k"] * prior["b"] - prior["log_mx"]), 0, atol=1e-9
    )


def test_an_extended_model_sampled_by_nutpie_becomes_a_fit(tmp_path):
    model, data = bm.Gompertz(), bm.example("denmark").sel(sex="male", year=2012, age=slice(70, 89))
    deaths, exposure = data["deaths"].to_numpy(), data["exposure"].to_numpy()
    with pytensor.config.change_flags(cxx=""):
        with pm.do(model.build(data), {"deaths": deaths}) as extended:
            bump = pm.Normal("bump", 0, 1)
            log_mx = extended["log_mx"] + bump * (data["age"].to_numpy() == 80)
            mx = pm.Deterministic("mx", pm.math.exp(log_mx), dims="age")
            pm.Poisson("counts", exposure * mx, observed=deaths)
        trace = nutpie.sample(
            nutpie.compile_pymc_model(extended), chains=4, seed=1, progress_bar=False
        )
    fit = model.from_pymc(trace, data)
    assert (fit.method, fit.diagnostics.ok) == ("pymc", True)
    assert fit.diagnostics.rhat < 1.01
    assert set(fit.posterior) == {"B", "b", "bump", "mx"}
    # The age with a parameter of its own is fitted exactly.
    assert fit.mx.sel(age=80).mean() == pytest.approx(deaths[10] / exposure[10], rel=0.005)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.life_expectancy(70), fit.life_expectancy(70))
    bm.write_report(loaded, tmp_path / "report.html")
    assert "extended in PyMC" in (tmp_path / "report.html").read_text()


def as_trace(fit):
    """What PyMC would give for these draws: a submodel for each sex that is fitted apart."""
    draws = fit.posterior.assign(log_mx=np.log(fit.mx).rename(year="observed_year"))
    parts = {f"{sex}::": draws.sel(sex=sex, drop=True) for sex in draws["sex"].to_numpy()}
    variables = {
        prefix + name: each for prefix, part in parts.items() for name, each in part.items()
    }
    return SimpleNamespace(posterior=xr.Dataset(variables))


@pytest.fixture(scope="module")
def fit():
    return bm.DynamicLeeCarter().fit(DATA, method="laplace", seed=1, progress=False)


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
class TestDraws:
    def test_of_the_model_itself_give_its_rates_and_forecasts(self, fit):
        again = fit.model.from_pymc(as_trace(fit), DATA)
        np.testing.assert_allclose(again.mx, fit.mx)
        np.testing.assert_allclose(again.forecast(3, seed=1).mx, fit.forecast(3).mx)

    def test_with_new_variables_must_name_their_rates(self, fit):
        trace = as_trace(fit)
        trace.posterior["own"] = 2 * fit.mx.rename(year="observed_year")
        with pytest.raises(bm.DataError, match="rates="):
            fit.model.from_pymc(trace, DATA)
        doubled = fit.model.from_pymc(trace, DATA, rates="own")
        np.testing.assert_allclose(doubled.mx, 2 * fit.mx)
        assert "Overdispersion" in doubled.diagnostics.advice[0]
        with pytest.raises(bm.DataError, match="CustomModel"):
            doubled.forecast(5)
        trace.posterior["own"] = np.log(trace.posterior["own"])
        with pytest.raises(bm.DataError, match="not logarithms"):
            fit.model.from_pymc(trace, DATA, rates="own")

    def test_of_other_data_are_refused(self, fit):
        with pytest.raises(bm.DataError, match="the model was built with"):
            fit.model.from_pymc(as_trace(fit), DATA.sel(age=slice(71, None)))
        with pytest.raises(bm.DataError, match="trace must be"):
            fit.model.from_pymc(fit.mx, DATA)


def test_chains_that_disagree_fail_the_diagnostics(fit):
    trace = as_trace(fit)
    trace.posterior["male::drift"] = trace.posterior["male::drift"] + trace.posterior["chain"]
    with pytest.warns(bm.DiagnosticWarning, match="chains disagree"):
        assert not fit.model.from_pymc(trace, DATA).diagnostics.ok


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
@pytest.mark.parametrize("kind", [bm.APC, bm.CBD])
def test_draws_of_another_link_or_population_do_not_pass_in_silence(kind):
    model = kind(likelihood="binomial")
    with pytensor.config.change_flags(cxx=""), model.build(MEN):
        drawn = pm.sample_prior_predictive(
            8, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    trace = SimpleNamespace(posterior=drawn.prior, observed_data=drawn.observed_data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.Notice)
        np.testing.assert_allclose(np.log(model.from_pymc(trace, MEN).mx), drawn.prior["log_mx"])
    with pytest.raises(bm.DataError, match="do not give their log_mx"):
        kind().from_pymc(trace, MEN)
    with pytest.warns(bm.Notice, match="sampled for other deaths"):
        model.from_pymc(trace, DATA.sel(sex="female"))

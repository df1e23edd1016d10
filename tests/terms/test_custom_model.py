import pickle

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.terms import (
    AR,
    BYM2,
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

SAMPLE = ("chain", "draw")
A, B = Effect("a", Age()), Effect("b", Age())
K, G = Effect("k", Period(), RandomWalk(drift=True)), Effect("g", Cohort(), AR(1))
APC = bm.CustomModel(A + K + G, title="Age-period-cohort")


def quick(model, data, **options):
    return model.fit(data, **{"draws": 250, "seed": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def women():
    return bm.example("denmark").sel(sex="female", age=slice(60, 79), year=slice(1988, None))


@pytest.fixture(scope="module")
def fit(women):
    return quick(APC, women)


def test_both_methods_agree_in_the_tails(women):
    fits = [quick(APC, women, method=method, draws=1000) for method in ("nuts", "laplace")]
    assert all(each.diagnostics.ok for each in fits)
    one, other = (
        each.forecast(15).life_expectancy(60).quantile([0.025, 0.5, 0.975], SAMPLE) for each in fits
    )
    assert (abs(one - other) < (one[-1] - one[0]) / 10).all()


def test_it_saves_loads_backtests_and_reports(fit, women, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == APC == pickle.loads(pickle.dumps(APC))
    xr.testing.assert_identical(loaded.forecast(5).mx, fit.forecast(8).mx.isel(year=slice(5)))
    result = bm.backtest(women, APC, origins=2005, seed=1, progress=False)
    assert result.table().set_index("target").loc["deaths", "coverage_95"] > 0.85
    bm.write_report(loaded.forecast(5), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Age-period-cohort" in page
    assert "equal to a + k + g" in page
    assert "ARIMA(1,0,0) process over cohorts" in page


def test_the_rates_are_the_stated_sum_and_the_constraints_hold(women):
    fit = quick(bm.CustomModel(A + K * B + G), women)
    a, b, k, g = (fit.posterior[name] for name in "abkg")
    born = women["year"] - women["age"]
    np.testing.assert_allclose(
        np.log(fit.mx), (a + b * k + g.sel(cohort=born)).transpose(*fit.mx.dims)
    )
    np.testing.assert_allclose(b.mean("age"), 1)
    np.testing.assert_allclose(k.sum("year"), 0, atol=1e-10)


def test_two_products_are_recovered():
    rng, ages, years = np.random.default_rng(0), np.arange(50, 90, 2), np.arange(1980, 2020)
    first, second = rng.normal([[-0.02], [0]], 0.02, (2, 40)).cumsum(axis=1)
    log_rates = -9.8 + 0.09 * ages + np.outer(first, np.linspace(1.5, 0.5, 20))
    log_rates += np.outer(second, 1 + np.sin(ages / 5))
    data = simulated.counts(np.exp(log_rates), years, ages, 1e6, rng)
    terms = A + B * K + Effect("c", Age()) * Effect("j", Period(), RandomWalk())
    errors = [
        abs(
            np.log(quick(bm.CustomModel(each), data, method="laplace").mx).median(SAMPLE)
            - log_rates
        ).mean()
        for each in (terms, A + B * K)
    ]
    assert errors[0] < 0.004 < errors[1] / 3


def test_a_covariate_and_area_effects_are_recovered():
    rng, ages = np.random.default_rng(0), np.arange(45, 95, 5)
    income, own = rng.normal(30_000, 5000, 40), rng.normal(0, 0.05, 40)
    rates = np.exp(-9.8 + 0.09 * ages + (own - 2e-5 * (income - 30_000))[:, None])
    data = simulated.counts(rates, np.arange(40), ages, 2e4, rng).rename(year="area")
    terms = Effect("a", Age(), RandomWalk(2)) + Effect("beta", Covariate("income"))
    model = bm.CustomModel(terms + Effect("u", Group("area"), IID()))
    posterior = quick(model, data.assign(income=("area", income))).posterior
    for name, truth in (("beta", -2e-5), ("u_sd", 0.05)):
        assert abs(posterior[name].mean() - truth) < 2 * posterior[name].std() < abs(truth) / 2


@pytest.mark.parametrize("process", [RandomWalk(2), Spline(3)])
def test_infants_stay_out_of_a_smooth_curve(process):
    data = bm.example("denmark").sel(sex="male", year=1980)
    mx = quick(bm.CustomModel(Effect("a", Age(), process)), data).mx.median(SAMPLE)
    np.testing.assert_allclose(mx[0], (data["deaths"] / data["exposure"])[0], rtol=0.02)
    assert bm.life_expectancy(mx) == pytest.approx(float(bm.life_expectancy(data)), abs=0.05)


def test_a_binomial_fit_gives_the_probabilities_of_the_initial_exposure():
    ages, alive = np.arange(90, 100), 1e6
    q = 1 / (1 + np.exp(1 - 0.12 * (ages - 94.5)))
    data = xr.Dataset(
        {"deaths": ("age", alive * q), "exposure": ("age", alive * (1 - q / 2))},
        {"age": ages, "age_width": ("age", np.ones(10))},
    )
    fit = quick(bm.CustomModel(Effect("k", Age(), Polynomial(1)), likelihood="binomial"), data)
    np.testing.assert_allclose(fit.posterior["k"].mean(SAMPLE), [-1, 0.12], rtol=2e-3)
    np.testing.assert_allclose(fit.life_table()["qx"].mean(SAMPLE)[:10], q, rtol=1e-3)
    spread = (fit.posterior_predictive() - alive * fit.life_table()["qx"][..., :10]).std(SAMPLE)
    np.testing.assert_allclose(spread, np.sqrt(alive * q * (1 - q)), rtol=0.08)
    np.testing.assert_allclose(bm.evaluation.residuals(fit), 0, atol=0.1)


def test_a_prior_is_replaced_by_name(women):
    model = bm.CustomModel(A + K, priors={"k_drift": bm.Prior("Normal", mu=0.03, sigma=1e-4)})
    assert quick(model, women).posterior["k_drift"].mean() == pytest.approx(0.03, abs=1e-3)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: Effect("k", RandomWalk(), Period()), "each axis followed by its process"),
        (lambda: Effect("k", Period), "each axis followed by its process"),
        (lambda: Effect("k", Period(), Cohort()), "both Period and Cohort"),
        (lambda: A * B * K, "A product has two effects"),
        (lambda: 2 * K, "Only effects"),
        (lambda: bm.CustomModel("a + k"), "sum of effects"),
        (lambda: bm.CustomModel(A + Effect("a", Period())), "Two different effects"),
        (lambda: bm.CustomModel(Effect("age", Age())), "already in use"),
        (lambda: bm.CustomModel(G), "can set the level"),
        (lambda: bm.CustomModel(A + Offset("standard")), "needs 'standard'"),
        (lambda: bm.CustomModel(A + Effect("s", Group("region"))), "Unknown dimension"),
        (lambda: bm.CustomModel(A + Effect("s", Group("sex"), AR())), "no order"),
        (lambda: bm.CustomModel(A + Effect("s", Group("sex"), BYM2([("male", "x")]))), "'x'"),
        (lambda: bm.CustomModel(A + K, priors={"k_sdd": bm.Prior("HalfNormal")}), "mean 'k_sd'"),
        (lambda: bm.CustomModel(A + G, priors={"g_ar1": bm.Prior("Normal")}), "Valid: Beta"),
        (lambda: bm.CustomModel(A + Effect("k", Period())), "nothing of the next"),
        (lambda: bm.CustomModel(A + Effect("k", Period(), Spline())), "beyond the data"),
        (lambda: bm.CustomModel(A), "does not forecast"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
def test_a_statement_that_cannot_work_is_refused(state, message):
    data = bm.example("denmark").sel(age=slice(60, 65), year=slice(2008, None))
    with pytest.raises(bm.DataError, match=message):
        quick(state(), data, method="laplace", draws=5).forecast(1)

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests import simulated
from tests.models.oracles.lee_carter import lee_carter as oracle
from tests.models.same_density import assert_same_density

SAMPLE = ("chain", "draw")


def quick(data, model=None, **options):
    options = {"method": "laplace", "draws": 250, "seed": 1, "progress": False} | options
    return (model or bm.LeeCarter()).fit(data, **options)


@pytest.fixture(scope="module")
def data():
    return simulated.lee_carter(np.random.default_rng(0))[0]


@pytest.fixture(scope="module")
def fit(data):
    return quick(data)


def largest_gap(first, second):
    """Between quantiles of forecast e0, as a share of the 95% interval's width."""
    one, other = (
        fit.forecast(30).life_expectancy().quantile([0.025, 0.1, 0.5, 0.9, 0.975], SAMPLE)
        for fit in (first, second)
    )
    return float((abs(one - other) / (one[-1] - one[0])).max())


@pytest.mark.parametrize(
    "model",
    [
        bm.LeeCarter(),
        bm.LeeCarter(likelihood="negative-binomial", smooth_a=True, smooth_b=True),
        bm.LeeCarter(
            priors={
                "drift": bm.Prior("StudentT", nu=3, mu=-1),
                "sigma": bm.Prior("HalfCauchy", beta=1),
            }
        ),
    ],
    ids=["default", "options", "priors"],
)
def test_the_sampled_density_is_the_pymc_models(model):
    data = bm.example("denmark").sel(sex="male", age=slice(0, 8), year=[1980, 1981, 1985, 1990])
    data["deaths"][0, 1], data["deaths"][1, 2], data["exposure"][2, 3] = 2.5, 0, np.nan
    assert_same_density(model, data, oracle)


def test_england_and_wales_agrees_with_stmomo_by_both_methods(reference):
    folder = reference / "reference"
    data = bm.read(folder / "england_wales_male.csv", last_age_open=False).sel(sex="male")
    by_age, by_year = (pd.read_csv(folder / f"lee_carter_{name}.csv") for name in ("ax_bx", "kt"))
    nuts, laplace = (quick(data, method=method, draws=1000) for method in ("nuts", "laplace"))
    for fit in (nuts, laplace):
        for name, theirs in {"a": by_age["ax"], "b": by_age["bx"], "k": by_year["kt"]}.items():
            draws = fit.posterior[name]
            assert (abs(draws.mean(SAMPLE) - theirs.to_numpy()) < draws.std(SAMPLE)).all()
        assert fit.diagnostics.ok
        assert "Overdispersion" in fit.diagnostics.advice[0]
    assert nuts.diagnostics.rhat < 1.01
    assert nuts.diagnostics.divergences == 0
    assert largest_gap(nuts, laplace) < 0.1


def test_estonia_fits_to_110_and_the_methods_agree(reference):
    data = bm.read(*(reference / "hmd/countries/EST").iterdir()).sel(sex="male")
    nuts, laplace = (quick(data, method=method, draws=1000) for method in ("nuts", "laplace"))
    assert nuts.diagnostics.ok
    assert largest_gap(nuts, laplace) < 0.1
    assert nuts.forecast(30).mx.sel(age=110).quantile(0.01) > 0.1


@pytest.mark.parametrize("exposure", [500, 5e4])
def test_simulated_truth_is_recovered_at_the_nominal_rate(exposure):
    rng, inside = np.random.default_rng(2), []
    for _ in range(20):
        data, truth = simulated.lee_carter(rng, exposure=exposure)
        summary = bm.intervals(quick(data).mx, 0.8).squeeze("level")
        rates = np.exp(truth["a"] + np.outer(truth["k"], truth["b"]))
        inside.append((summary["lower"] < rates) & (rates < summary["upper"]))
    assert 0.75 < np.mean(inside) < 0.87


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_constraints_hold_in_every_draw_and_the_seed_fixes_them(data, method):
    fit, again, other = (quick(data, method=method, draws=1000, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_allclose(fit.posterior["b"].sum("age"), 1, atol=1e-12)
    np.testing.assert_allclose(fit.posterior["k"].sum("year"), 0, atol=1e-10)
    xr.testing.assert_identical(fit.posterior, again.posterior)
    xr.testing.assert_identical(fit.forecast(3).mx, again.forecast(5).mx.isel(year=slice(3)))
    assert not fit.posterior.equals(other.posterior)
    assert fit.diagnostics.ok
    assert not fit.diagnostics.advice


def test_each_draw_continues_from_its_own_k_with_drift_and_innovations(fit):
    a, b, k, drift, sigma = (fit.posterior[name] for name in ("a", "b", "k", "drift", "sigma"))
    future = (np.log(fit.forecast(20).mx) - a).sum("age")
    assert future["year"].to_numpy().tolist() == list(range(2010, 2030))
    for ahead in (1, 20):
        change = future.sel(year=2009 + ahead) - k.sel(year=2009, drop=True)
        standard = (change - ahead * drift) / (sigma * np.sqrt(ahead))
        assert abs(standard.mean()) < 0.1
        assert standard.std() == pytest.approx(1, abs=0.08)
    assert drift.std() == pytest.approx(float(sigma.mean()) / np.sqrt(29), rel=0.2)
    xr.testing.assert_allclose(np.log(fit.mx), (a + b * k).transpose(*fit.mx.dims))


def test_b_may_be_negative_even_when_the_changes_cancel():
    b = np.linspace(0.5, -0.5, 10) + 0.002
    data, truth = simulated.lee_carter(np.random.default_rng(3), b=b, exposure=2e5)
    fit = quick(data, method="nuts", draws=1000)
    assert fit.diagnostics.ok
    rates = np.exp(truth["a"] + np.outer(truth["k"], b))
    np.testing.assert_allclose(fit.mx.median(SAMPLE), rates, rtol=0.05)
    change = (fit.forecast(10).mx.isel(year=-1) / fit.mx.isel(year=-1)).median(SAMPLE)
    assert change[0] < 0.8
    assert change[-1] > 1.2


def test_drift_and_variance_are_per_calendar_year():
    years = [*range(1800, 1900, 5), *range(1920, 2021, 5)]
    steps = np.random.default_rng(4).normal(-0.05, 0.1, 220)
    data, _ = simulated.lee_carter(np.random.default_rng(4), years=years, steps=steps, exposure=1e6)
    posterior = quick(data).posterior.median(SAMPLE)
    assert posterior["drift"] == pytest.approx(steps.mean(), abs=0.005)
    assert posterior["sigma"] == pytest.approx(0.1, rel=0.25)


def test_a_recent_window_gives_the_recent_drift():
    steps = np.repeat([-0.1, -0.2], 20)
    rng = np.random.default_rng(5)
    data, _ = simulated.lee_carter(rng, years=range(1970, 2011), steps=steps, exposure=1e6)
    drift = quick(data.sel(year=slice(1990, None))).posterior["drift"]
    assert drift.median() == pytest.approx(-0.2, abs=0.01)


def test_a_zero_is_data_a_missing_cell_is_not_and_fractions_count(data):
    def first_rate(deaths, exposure=2e4):
        changed = data.copy(deep=True)
        changed["deaths"][0, 0], changed["exposure"][0, 0] = deaths, exposure
        fit = quick(changed)
        xr.testing.assert_identical(fit.data, changed)
        return float(fit.mx[..., 0, 0].mean())

    assert first_rate(0) < 0.95 * first_rate(np.nan)
    assert first_rate(np.nan) == first_rate(0, exposure=0) == first_rate(50, exposure=np.nan)
    assert first_rate(80) < first_rate(80.9)


def test_an_observed_jump_off_carries_no_zero_forward(data):
    data = data.copy(deep=True)
    data["deaths"][-1, 0], data["deaths"][-1, 1] = 0, 2 * data["deaths"][-1, 1]
    fit = quick(data)
    with pytest.warns(bm.Notice, match="no deaths were recorded at ages 45"):
        observed = fit.forecast(1, jump_off="observed").mx
    ratio = (observed / fit.forecast(1).mx).isel(year=0)
    last = (data["deaths"] / data["exposure"] / fit.mx).isel(year=-1).transpose(*ratio.dims)
    np.testing.assert_allclose(ratio[..., 0], 1)
    np.testing.assert_allclose(ratio[..., 1:], last[..., 1:])


def test_the_negative_binomial_finds_the_extra_variation_and_forecasts_it():
    rng = np.random.default_rng(6)
    data, _ = simulated.lee_carter(rng, exposure=1e6)
    data["deaths"] *= rng.gamma(100, 0.01, data["deaths"].shape)
    assert quick(data).diagnostics.advice
    fit = quick(data, bm.LeeCarter(likelihood="negative-binomial"))
    assert fit.posterior["dispersion"].median() == pytest.approx(0.1, rel=0.15)
    assert not fit.diagnostics.advice
    assert (np.log(fit.forecast(1).mx).std(SAMPLE) > 0.09).all()


def test_smoothing_makes_a_and_b_smoother():
    data = bm.example("denmark").sel(sex="female", age=slice(3, 50), year=slice(2000, None))
    plain, smooth = quick(data), quick(data, bm.LeeCarter(smooth_a=True, smooth_b=True))
    for name in "ab":
        bends = [fit.posterior[name].mean(SAMPLE).diff("age", 2).std() for fit in (plain, smooth)]
        assert bends[1] < bends[0] / 2


def test_groups_are_fitted_in_one_call_as_they_would_be_alone():
    data = bm.example("denmark").sel(age=slice(55, 89), year=slice(2000, None))
    both, alone = quick(data), quick(data.sel(sex="male"))
    assert both.mx.dims == ("chain", "draw", "sex", "year", "age")
    xr.testing.assert_identical(both.forecast(2).mx.sel(sex="male"), alone.forecast(2).mx)
    assert "Kannisto" in both.forecast(2).life_expectancy(65).attrs["closure"]
    assert {"female::a", "male::k"} <= set(bm.LeeCarter().build(data).named_vars)


@pytest.mark.parametrize("model", [bm.LeeCarter(), bm.DynamicLeeCarter()], ids=repr)
def test_top_ages_that_never_have_exposure_are_closed_not_invented(model):
    data = bm.example("denmark").sel(sex="male", age=slice(60, None), year=slice(2005, None))
    with pytest.warns(bm.Notice, match="Above age 84"):
        fit = quick(data.assign(exposure=data["exposure"].where(data["age"] < 85)), model)
    fitted = fit.life_expectancy(60).median(SAMPLE)
    np.testing.assert_allclose(fitted, bm.life_expectancy(data, 60), atol=0.3)


def test_an_overridden_prior_is_obeyed(data):
    model = bm.LeeCarter(priors={"drift": bm.Prior("Normal", mu=-0.5, sigma=0.001)})
    assert quick(data, model).posterior["drift"].median() == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.isel(year=0), "by year"),
        (lambda data: data.isel(year=[0, 1]), "3 years"),
        (lambda data: data.assign(deaths=0 * data["deaths"]), "no deaths"),
        (lambda data: data.assign(deaths=-data["deaths"]), "negative at year 1980, age 45"),
        (lambda data: data.drop_vars("exposure"), "lack exposure"),
        (lambda data: data.isel(year=[0, 0, 1, 2]), "distinct labels"),
    ],
)
def test_unsuitable_data_are_refused(data, spoil, message):
    with pytest.raises(bm.DataError, match=message):
        quick(spoil(data))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon"),
        (lambda fit: fit.forecast(10**7), "looks like a year"),
        (lambda fit: fit.forecast(5, jumpoff="observed"), "Did you mean 'jump_off'"),
        (lambda fit: quick(fit.data, method="mcmc"), "nuts, laplace"),
        (lambda fit: quick(fit.data, seed=-1), "seed"),
    ],
)
def test_bad_arguments_are_refused(fit, call, message):
    with pytest.raises(bm.DataError, match=message):
        call(fit)

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit

import bayesmort as bm
from tests.models.oracles.laws import law as oracle
from tests.models.same_density import assert_same_density

SAMPLE = ("chain", "draw")
QUICK = {"seed": 1, "progress": False, "draws": 250}
DENMARK = bm.example("denmark")[["deaths", "exposure"]].sel(year=2012)
WOMEN = DENMARK.sel(sex="female")
ABRIDGED = bm.regroup(DENMARK, ages=[0, 1, *range(5, 90, 5)])


def counts(ages, deaths, exposure, last_width=1.0):
    widths = np.append(np.diff(ages), last_width)
    values = {"deaths": deaths, "exposure": exposure}
    return xr.Dataset(
        {name: ("age", np.zeros(len(ages)) + value) for name, value in values.items()},
        coords={"age": np.array(ages), "age_width": ("age", widths)},
    )


def hazard(age, level=0.05, slope=0.13):
    return expit(np.log(level) + slope * (age - 80))


def stationary(ages, people, level=0.05, slope=0.13):
    """Exact deaths and person-years of a cohort, by numerical integration. The last is open."""
    grid = np.linspace(ages[0], 140, 20 * (140 - ages[0]) + 1)
    mu = hazard(grid, level, slope)
    alive = people * np.exp(-integrate.cumulative_simpson(mu, x=grid, initial=0))
    lived = integrate.cumulative_simpson(alive, x=grid, initial=0)
    edges = [*ages, 140]
    deaths, exposure = (np.abs(np.diff(np.interp(edges, grid, each))) for each in (alive, lived))
    return counts(ages, deaths, exposure, np.inf)


def assert_near_grid(draws, values, log_density, within):
    """Quantiles agree with those of a posterior on a grid, to a share of its 95% interval."""
    order = np.argsort(values, axis=None)
    shares = np.cumsum(np.exp(log_density - log_density.max()).ravel()[order])
    exact = np.interp([0.025, 0.5, 0.975], shares / shares[-1], values.ravel()[order])
    found = np.quantile(draws, [0.025, 0.5, 0.975])
    np.testing.assert_allclose(found, exact, atol=within * (exact[2] - exact[0]), rtol=0)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (bm.Kannisto(), WOMEN),
        (bm.Kannisto(makeham=True, coherent="sex", likelihood="negative-binomial"), ABRIDGED),
        (bm.Gompertz(coherent="sex", priors={"b": bm.Prior("StudentT", nu=4, mu=0.1)}), DENMARK),
        (bm.Makeham(start_age=40), WOMEN.where(WOMEN["age"] != 90)),
    ],
)
def test_inference_samples_the_density_of_the_pymc_model(model, data):
    assert_same_density(model, data, oracle)


@pytest.mark.parametrize("ages", [range(80, 101), [75, 80, 85], [60, 70, 80]])
def test_the_true_law_is_recovered_from_any_age_groups(ages):
    fit = bm.Kannisto().fit(stationary(list(ages), 1e6), **QUICK)
    assert fit.posterior["B"].mean().item() == pytest.approx(0.05, rel=0.003)
    assert fit.posterior["b"].mean().item() == pytest.approx(0.13, rel=0.005)
    assert fit.mx["age"].to_numpy().tolist() == list(range(ages[0], 111))
    np.testing.assert_allclose(fit.mx.mean(SAMPLE), hazard(fit.mx["age"] + 0.5), rtol=0.01)


def test_wide_groups_in_a_small_population_have_the_exact_posterior():
    ages = [75, 80, 85]
    data = stationary(ages, 60)
    log_level, slope = np.meshgrid(np.linspace(-3.9, -2.2, 150), np.linspace(0.03, 0.22, 200))
    log_density = stats.norm.logpdf(log_level, np.log(0.08), 1.5)
    log_density += stats.norm.logpdf(slope, 0.11, 0.025)
    parameters = {"B": np.exp(log_level), "b": slope}
    law = bm.demography.Law(
        "kannisto", {k: xr.DataArray(v) for k, v in parameters.items()}, origin=80
    )
    mx = law.life_table(ages)["mx"]
    log_density += (data["deaths"] * np.log(mx) - data["exposure"] * mx).sum("age").to_numpy()

    fit = bm.Kannisto().fit(data, method="nuts", seed=1, progress=False)
    assert fit.diagnostics.ok
    for name, values in parameters.items():
        assert_near_grid(fit.posterior[name], values, log_density, within=0.05)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_makehams_curved_ridge_is_followed(method):
    data = WOMEN.sel(age=slice(80, 98))
    model = bm.Makeham(priors={"log_A": bm.Prior("Normal", mu=-5.5, sigma=1)})
    # The grid is over the total rate at 85, in which the ridge is nearly straight.
    log_a, total, slope = np.meshgrid(
        np.linspace(-10, -3.3, 120), np.linspace(0.076, 0.084, 40), np.linspace(0.095, 0.145, 70)
    )
    senescent = total - np.exp(log_a)
    log_level = np.log(senescent) - 5 * slope
    log_density = stats.norm.logpdf(log_a, -5.5, 1) + stats.norm.logpdf(slope, 0.11, 0.025)
    log_density += stats.norm.logpdf(log_level, np.log(0.08), 1.5) - np.log(senescent)
    for age, deaths, exposure in zip(data["age"], data["deaths"], data["exposure"], strict=True):
        mu = np.exp(log_a) + np.exp(log_level + slope * (int(age) + 0.5 - 80))
        log_density += float(deaths) * np.log(mu) - float(exposure) * mu

    fit = model.fit(data, method=method, draws=700, chains=2, tune=150, seed=1, progress=False)
    assert fit.diagnostics.ok
    assert_near_grid(np.log(fit.posterior["A"]), log_a, log_density, within=0.08)
    assert_near_grid(fit.posterior["b"], slope, log_density, within=0.08)
    at_80 = np.exp(log_a) + np.exp(log_level + slope / 2)
    assert_near_grid(fit.mx.sel(age=80), at_80, log_density, within=0.08)


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
def test_nuts_and_laplace_agree_on_the_ridge_with_every_option():
    priors = {"b": bm.Prior("StudentT", nu=3, mu=0.11, sigma=0.02)}
    model = bm.Kannisto(makeham=True, coherent="sex", likelihood="negative-binomial", priors=priors)
    exact = model.fit(DENMARK, method="nuts", draws=400, chains=1, tune=100, seed=1, progress=False)
    assert exact.diagnostics.divergences == 0
    for name, draws in model.fit(DENMARK, **QUICK).posterior.items():
        gap = (draws.median(SAMPLE) - exact.posterior[name].median(SAMPLE)) / draws.std(SAMPLE)
        assert abs(gap).max() < 0.35, name


def test_intervals_cover_the_true_rate_of_a_small_population():
    exposure = stationary(list(range(80, 101)), 150)
    rng = np.random.default_rng(0)
    deaths = rng.poisson(exposure["deaths"], (60, 21)).astype(float)
    data = exposure.assign(deaths=(("area", "age"), deaths)).assign_coords(area=range(60))
    data = data.sel(age=slice(80, 99))
    summary = bm.intervals(bm.Kannisto().fit(data, **QUICK).mx.sel(age=[85, 100]), 0.8)
    truth = hazard(summary["age"] + 0.5)
    assert 0.7 < ((summary["lower"] < truth) & (truth < summary["upper"])).mean() < 0.9


def test_the_formula_and_coefficients_reproduce_the_rates_and_qx_is_exact():
    fit = bm.Kannisto(makeham=True).fit(WOMEN.sel(age=slice(80, 95)), **QUICK)
    draw = {name: value.item() for name, value in fit.posterior.isel(chain=0, draw=0).items()}

    def printed(x):
        return eval(fit.posterior.attrs["formula"].split("=")[1], {"exp": np.exp, "x": x, **draw})

    np.testing.assert_allclose(fit.mx[0, 0], printed(np.arange(80, 111) + 0.5))
    qx = fit.model.law(fit).qx(105, width=5)[0, 0]
    assert qx.item() == pytest.approx(1 - np.exp(-integrate.quad(printed, 105, 110)[0]), rel=1e-9)


@pytest.mark.parametrize("makeham", [False, True])
def test_coherent_sexes_do_not_cross_in_any_draw(makeham):
    options = {"makeham": makeham, "top_age": 120}
    ages = list(range(80, 100))
    women, men = stationary(ages, 2e4, 0.045, 0.14), stationary(ages, 1e4, 0.07, 0.11)
    data = xr.concat([women, men, women + men], pd.Index(["female", "male", "total"], name="sex"))
    apart = bm.Kannisto(**options).fit(data, **QUICK).mx
    assert (apart.sel(sex="male") < apart.sel(sex="female")).any()
    with pytest.warns(bm.Notice, match="without their total"):
        fit = bm.Kannisto(coherent="sex", **options).fit(data, **QUICK)
    assert fit.mx.dims == ("chain", "draw", "sex", "age")
    assert (fit.mx.sel(sex="male") > fit.mx.sel(sex="female")).all()


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_loo_prefers_the_law_that_made_the_data():
    data = stationary(list(range(80, 106)), 3e4)
    data["deaths"] = "age", np.random.default_rng(0).poisson(data["deaths"]).astype(float)
    laws = {"kannisto": bm.Kannisto(), "gompertz": bm.Gompertz(), "makeham": bm.Makeham()}
    fits = {name: law.fit(data, **QUICK).to_arviz() for name, law in laws.items()}
    assert az.compare(fits).index[0] == "kannisto"
    loo = az.loo(fits["kannisto"])
    assert 1 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 4


@pytest.mark.parametrize(
    ("data", "first"),
    [
        (WOMEN, 80),
        (ABRIDGED, 75),
        (ABRIDGED.where(ABRIDGED["age"] < 85), 70),
        (bm.regroup(WOMEN, ages=[0, *range(5, 100, 10)]), 75),
        (WOMEN.sel(age=slice(0, 69)), 60),
    ],
)
def test_all_age_data_are_fitted_from_an_old_age_with_a_notice(data, first):
    with pytest.warns(bm.Notice, match=f"ages from {first}"):
        fit = bm.Gompertz().fit(data, **QUICK)
    assert fit.mx["age"][0] == first
    assert fit.to_arviz()["log_likelihood"]["age"].min() == first


@pytest.mark.filterwarnings("error")
def test_a_slice_or_a_start_age_is_used_as_it_is():
    sliced = bm.Kannisto().fit(WOMEN.sel(age=slice(60, None)), **QUICK)
    assert sliced.mx["age"][0] == 60
    xr.testing.assert_equal(sliced.mx, bm.Kannisto(start_age=60).fit(WOMEN, **QUICK).mx)


def test_years_are_fitted_apart_and_a_saved_fit_comes_back(tmp_path):
    data = bm.example("denmark").sel(year=[1990, 2012])
    model = bm.Kannisto(coherent="sex", top_age=120)
    fit = model.fit(data, **QUICK)
    assert fit.mx.dims == ("chain", "draw", "sex", "year", "age")
    xr.testing.assert_equal(fit.mx.sel(year=2012), model.fit(data.sel(year=2012), **QUICK).mx)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == model
    xr.testing.assert_identical(loaded.mx, fit.mx)
    assert "do not cross" in model._methods(data)[0]


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
@pytest.mark.parametrize("exposure", [20, 1e5])
@pytest.mark.parametrize("last_width", [1, np.inf])
def test_falling_rates_give_a_warning_and_no_nan(exposure, last_width):
    data = counts([100, 101, 102], exposure * np.array([1.05, 0.85, 0.7]), exposure, last_width)
    with pytest.warns(bm.Notice, match="do not rise with age"):
        fit = bm.Kannisto().fit(data, **QUICK)
    assert np.isfinite(fit.life_expectancy(100)).all()


def test_suppressed_counts_inform_the_fit():
    data = stationary(list(range(80, 106)), 2000)
    hidden = data["deaths"] < 10
    data = data.assign(
        deaths=data["deaths"].where(~hidden),
        deaths_min=xr.where(hidden, 0, np.nan),
        deaths_max=xr.where(hidden, 9, np.nan),
    )
    assert_same_density(bm.Kannisto(), data, oracle)
    fit = bm.Kannisto().fit(data, **QUICK)
    assert fit.posterior["b"].mean().item() == pytest.approx(0.13, abs=0.003)


def test_a_law_with_a_falling_hazard_is_refused_by_name():
    fit = bm.Gompertz().fit(counts([90, 91, 92], [9000, 8000, 7000], 3e4), **QUICK)
    with pytest.raises(bm.DataError, match="does not rise with age in 1,000 draws"):
        fit.model.law(fit)


@settings(max_examples=8)
@given(
    st.floats(0.02, 0.2), st.floats(0.07, 0.17), st.floats(1, 7), st.sampled_from([1, 5]),
    st.sampled_from([bm.Kannisto(), bm.Kannisto(makeham=True), bm.Makeham(top_age=120)]),
)  # fmt: skip
def test_any_population_gives_rising_rates_and_a_sound_table(level, slope, size, width, model):
    data = stationary(list(range(80, 96, width)), 10**size, level, slope)
    fit = model.fit(data, seed=1, draws=25, progress=False)
    table = fit.life_table()
    assert fit.diagnostics.ok
    assert (fit.mx.diff("age") > 0).all()
    assert ((table["qx"] > 0) & (table["qx"] <= 1) & (table["ex"] > 0)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.Kannisto(top_age=100), "top_age"),
        (lambda: bm.Kannisto(top_age=500), "at most 130"),
        (lambda: bm.Kannisto(start_age=80.5), "whole number"),
        (lambda: bm.Kannisto(coherent="year"), "dimension of groups"),
        (lambda: bm.Gompertz(priors={"log_A": bm.Prior("Normal")}), "Valid: log_B, b"),
        (lambda: bm.Kannisto(coherent="sex").fit(WOMEN), "needs a dimension"),
        (lambda: bm.Kannisto(start_age=82).fit(ABRIDGED), "No age group starts at 82"),
        (lambda: bm.Kannisto(start_age=85).fit(ABRIDGED), "two age groups.*sex female"),
        (lambda: bm.Kannisto().fit(WOMEN.sel(age=slice(0, 20))), "older ages"),
        (lambda: bm.Kannisto().fit(WOMEN, **QUICK).forecast(5), "does not forecast"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(bm.DataError, match=message):
        call()


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_usa_agrees_with_hmds_smoothed_rates(reference, method):
    folder, years = reference / "hmd/official/USA", [1960, 1990, 2015]
    data = bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt")
    fit = bm.Kannisto().fit(data.sel(year=years, sex=["female", "male"]), method=method, seed=1)
    assert fit.diagnostics.ok
    summary = bm.intervals(fit.mx.sel(age=slice(95, 110)), 0.5).squeeze("level")
    for sex in ("female", "male"):
        table = pd.read_csv(folder / f"{sex[0]}ltper_1x1.txt", sep=r"\s+", skiprows=2)
        official = table.set_index("Year").loc[years, "mx"].to_numpy().reshape(3, -1)[:, 95:]
        ours = summary.sel(sex=sex)
        assert ((ours["lower"] < official) & (official < ours["upper"])).all()

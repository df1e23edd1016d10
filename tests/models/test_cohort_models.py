from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.fitting._curves import effect_curves
from bayesmort.inference._density import Density
from tests import simulated
from tests.models.same_density import assert_built_model_agrees

SAMPLE = ("chain", "draw")
MODELS = {
    "APC": bm.APC(),
    "RH": bm.RenshawHaberman(),
    "CBD": bm.CBD(),
    "M7": bm.M7(),
    "PLAT": bm.Plat(),
    "free": bm.RenshawHaberman(cohort_loading="free"),
}
DEGREES = {"APC": 1, "RH": 0, "M7": 2, "PLAT": 2, "free": 0}
MEN = bm.example("denmark").sel(sex="male", age=slice(60, 84), year=slice(1988, None))


def quick(model, data=MEN, **options):
    options = {"method": "laplace", "draws": 100, "seed": 1, "progress": False} | options
    return model.fit(data, **options)


@pytest.fixture(scope="module")
def fits():
    return {name: quick(model) for name, model in MODELS.items()}


def predictor(name, p):
    """The formulas of the manual, from the posterior's own variables."""
    u = MEN["age"] - MEN["age"].mean()
    g = p["g"].sel(cohort=MEN["year"] - MEN["age"]) if "g" in p else 0
    if "index" not in p.dims:
        return p["a"] + p.get("b", 1) * p["k"] + p.get("b0", 1) * g
    shapes = [1, -u] if name == "PLAT" else [1, u, u**2 - (u**2).mean()]
    indices = p["k"].transpose("index", ...)
    return p.get("a", 0) + sum(k * shape for k, shape in zip(indices, shapes, strict=False)) + g


@pytest.mark.parametrize("name", MODELS)
def test_the_formula_and_the_constraints_hold_in_every_draw(fits, name):
    fit, posterior = fits[name], fits[name].posterior
    np.testing.assert_allclose(np.log(fit.mx), predictor(name, posterior).transpose(*fit.mx.dims))
    for power in range(DEGREES.get(name, -1) + 1):
        moment = (posterior["g"] * (posterior["cohort"] - 1930) ** power).sum("cohort")
        np.testing.assert_allclose(moment, 0, atol=1e-8)
    if "a" in posterior:
        np.testing.assert_allclose(posterior["k"].sum("year"), 0, atol=1e-8)
    for loading in {"b", "b0"} & set(posterior):
        np.testing.assert_allclose(posterior[loading].mean("age"), 1)


@pytest.mark.parametrize("name", DEGREES)
def test_no_forecast_depends_on_the_constraints(fits, name, monkeypatch):
    constrained = fits[name].forecast(10).mx
    monkeypatch.setattr(type(MODELS[name]), "_design", bm.CBD._design)
    monkeypatch.setattr(type(MODELS[name]), "_sampled", bm.CBD._sampled)
    bare = quick(MODELS[name])
    assert abs(bare.posterior["g"].sum("cohort")).max() > 0.01
    np.testing.assert_allclose(bare.forecast(10).mx, constrained, rtol=1e-7)


def test_each_agrees_with_stmomo(reference):
    data = bm.read(reference / "reference/england_wales_male.csv", last_age_open=False)
    table = pd.read_csv(reference / "cohort/ew_fitted_rates.csv").set_index(["year", "age"])
    theirs, data = table.to_xarray(), data.sel(sex="male", age=slice(55, 89))
    data = data.assign(deaths=data["deaths"].where(theirs["weight"] == 1))
    for name in set(MODELS) & set(theirs):
        ours = np.log(quick(MODELS[name], data, draws=250).mx)
        within = abs(ours.mean(SAMPLE) - np.log(theirs[name])) < ours.std(SAMPLE)
        assert within.where(theirs["weight"] == 1).mean() >= 0.95, name


def test_simulated_cohort_effects_are_recovered_at_the_nominal_rate():
    rng, ages, years, inside = (
        np.random.default_rng(0),
        np.arange(60, 80),
        np.arange(1990, 2010),
        [],
    )
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    for _ in range(25):
        g = [rng.normal(0, 0.02 / np.sqrt(1 - 0.6**2))]
        for _ in born[1:]:
            g.append(0.6 * g[-1] + rng.normal(0, 0.02))
        k = rng.normal(-0.02, 0.02, len(years)).cumsum()
        rates = np.exp(
            -9.8 + 0.09 * ages + k[:, None] + np.take(g, years[:, None] - ages - born[0])
        )
        data = simulated.counts(rates, years, ages, 3e4, rng)
        fit = quick(bm.APC(), data.assign_coords(age_width=("age", np.ones(len(ages)))))
        ends = bm.intervals(fit.posterior["g"], 0.8).squeeze("level")
        truth = g - np.polynomial.Polynomial.fit(born, g, 1)(born)
        inside.append((ends["lower"] < truth) & (truth < ends["upper"]))
    assert 0.75 < np.mean(inside) < 0.85


def test_a_cohort_seen_in_one_cell_shrinks_and_is_kept():
    data = MEN.copy(deep=True)
    data["deaths"][-1, 0], data["exposure"][-1, 0] = 2, 20
    g = quick(bm.APC(), data).posterior["g"]
    assert g["cohort"][-1] == 2012 - 60
    assert abs(g[..., -1] - g[..., -2]).mean() < 0.1


@pytest.mark.parametrize("model", [bm.M7(likelihood="binomial"), MODELS["free"]], ids=repr)
def test_the_pymc_model_has_the_sampled_density(model):
    data = MEN.isel(age=slice(5), year=slice(4))
    design = model._design(data, model._priors_for(data))
    assert_built_model_agrees(model.build(data), design, Density(design.problem))


@pytest.mark.parametrize("name", ["RH", "M7"])
def test_both_methods_agree(name):
    nuts, laplace = (quick(MODELS[name], method=m, draws=1000) for m in ("nuts", "laplace"))
    assert nuts.diagnostics.ok
    one, other = (
        fit.forecast(20).life_expectancy(60).quantile([0.025, 0.5, 0.975], SAMPLE)
        for fit in (nuts, laplace)
    )
    assert (abs(one - other) < (one[-1] - one[0]) / 10).all()


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "binomial"])
@pytest.mark.parametrize("kind", [bm.APC, bm.RenshawHaberman, bm.CBD, bm.M7, bm.Plat])
def test_grouped_ages_an_open_group_and_missing_cells(kind, likelihood):
    data = bm.example("denmark").sel(sex="female", age=slice(55, None), year=slice(1993, None))
    data = bm.regroup(data, ages=range(55, 95, 5))
    observed = bm.life_expectancy(data.sel(year=2012), 55)
    data["deaths"][3], data["deaths"][8, 2] = np.nan, np.nan
    fit = quick(kind(likelihood=likelihood), data)
    assert abs(fit.life_expectancy(55).sel(year=2012).median() - observed) < 0.25
    assert 0 < fit.forecast(3).life_expectancy(55).sel(year=2015).median() - observed < 1.2


def test_plat_gives_the_young_an_index_of_their_own():
    data = bm.example("denmark").sel(sex="male", age=slice(20, 89), year=slice(1998, None))
    assert quick(bm.Plat(), data).posterior["index"].to_numpy().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (bm.CBD(), bm.example("denmark"), "only ages from 40"),
        (bm.APC(), bm.regroup(MEN, ages=[60, 65, 70, 80]), "from 70 is too wide"),
        (bm.M7(), MEN.isel(age=[0, 1, 2]), "needs 4 age groups"),
        (bm.APC(priors={"drift": bm.Prior("Normal")}), MEN, "mean 'k_drift'"),
        (bm.APC(drift_years=(1970, 2000)), MEN, "the data cover 1988-2012"),
        (bm.CBD(likelihood="binomial"), MEN.assign(exposure=MEN["deaths"] / 3), "more deaths at"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsuitable_data_are_refused(model, data, message):
    with pytest.raises(bm.DataError, match=message):
        quick(model, data)


@pytest.mark.parametrize(
    "kind", [bm.LeeCarter, bm.DynamicLeeCarter, bm.APC, bm.RenshawHaberman, bm.CBD, bm.M7, bm.Plat]
)
def test_the_drift_comes_from_the_chosen_years(kind):
    rng, ages = np.random.default_rng(0), np.arange(60, 80)
    change = np.cumsum(np.repeat([0.0, -0.04], [25, 15]) + rng.normal(0, 0.005, 40))
    data = simulated.counts(
        np.exp(-9.8 + 0.09 * ages + change[:, None]), np.arange(1980, 2020), ages, 1e6, rng
    )
    fit = quick(kind(), data.assign_coords(age_width=("age", np.ones(20))))
    for years, pace in ((15, -0.04), ((1980, 2000), 0)):
        mx = replace(fit, model=kind(drift_years=years)).forecast(60).mx
        late = np.log(mx.sel(year=2079) / mx.sel(year=2059)).mean("age").median() / 20
        assert late == pytest.approx(pace, abs=0.005)


def test_a_drift_from_few_years_has_the_error_of_their_mean():
    fit = quick(bm.APC(drift_years=5), draws=1000)
    fixed = fit.posterior.isel(chain=np.zeros(4, int), draw=np.zeros(1000, int))
    fixed = fixed.assign_coords(fit.posterior.coords).assign(g_sd=0 * fit.posterior["g_sd"])
    spread = np.log(replace(fit, posterior=fixed).forecast(20).mx[:, :, -1, -1]).std()
    assert spread == pytest.approx(fixed["k_sd"].item(0) * np.sqrt(20 + 20**2 / 4), rel=0.05)


def test_the_figure_continues_the_effects_that_made_the_forecast(fits):
    forecast = fits["PLAT"].forecast(8)
    axes = bm.plot.parameters(forecast).axes
    assert [ax.get_title("left")[:2] for ax in axes] == ["a(", "k1", "k2", "g("]
    assert axes[-1].lines[0].get_xdata()[-1] == 2020 - 60

    p = effect_curves(fits["PLAT"], 8, forecast.seed).sel(year=2020)
    u = MEN["age"] - MEN["age"].mean()
    by_hand = (
        p["a"]
        + p["k"].sel(index=1)
        - u * p["k"].sel(index=2)
        + p["g"].sel(cohort=2020 - MEN["age"])
    )
    xr.testing.assert_allclose(by_hand.variable, np.log(forecast.mx.sel(year=2020)).variable)

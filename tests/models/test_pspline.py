import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from tests.models.oracles.pspline import pspline as oracle
from tests.models.same_density import assert_same_density

ABRIDGED = [0, 1, *range(5, 90, 5)]
SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def denmark():
    return bm.example("denmark")[["deaths", "exposure"]]


@pytest.fixture(scope="module")
def men(denmark):
    return denmark.sel(sex="male", year=2012)


def fit(data, **options):
    return bm.PSpline(**options).fit(data, chains=1, seed=1, progress=False)


def siler(age):
    """A truth that is not the model's own typical curve."""
    return 0.015 * np.exp(-1.2 * age) + 0.0006 + 0.00004 * np.exp(0.092 * age)


def simulated(population, factor=1.0, seed=0, **dims):
    """Counts from a stationary population, and the true rates, which `factor` multiplies."""
    age = xr.DataArray(np.arange(101), dims="age")
    age = age.assign_coords(age=age, age_width=("age", [1.0] * 100 + [np.inf]))
    truth = (siler(age) * factor).expand_dims(dims).transpose(..., "age")
    years = bm.life_table(siler(age))["Lx"]
    exposure = (population * years / years.sum()).broadcast_like(truth)
    deaths = truth.copy(data=np.random.default_rng(seed).poisson(exposure * truth).astype(float))
    return xr.Dataset({"deaths": deaths, "exposure": exposure}), truth


def covered(draws, truth):
    band = bm.intervals(draws, 0.95)
    return float(((band["lower"] <= truth) & (truth <= band["upper"])).mean())


def suppressed(data):
    hidden = data["deaths"] < 10
    return data.assign(
        deaths=data["deaths"].where(~hidden),
        deaths_min=xr.where(hidden, 0, np.nan),
        deaths_max=xr.where(hidden, 9, np.nan),
    )


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1, "standard": {0: 0.004, 1: 0.0003, 50: 0.01, 80: 0.12}},
        {"order": 3, "adaptive": True, "likelihood": "negative-binomial"},
        {"pool": "sex", "surface": True, "priors": {"trend": bm.Prior("StudentT", nu=4)}},
    ],
)
def test_the_sampled_density_is_the_pymc_model(denmark, options):
    data = denmark.sel(year=[2008, 2009, 2012])
    if "pool" not in options:
        data = data.sel(sex="male", year=2012)
    if options.get("order") != 3:
        data = suppressed(bm.regroup(data, ages=ABRIDGED))
    assert_same_density(bm.PSpline(knot_spacing=10, **options), data, oracle)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"order": 3}, {"adaptive": True}])
def test_recovers_a_known_curve(options):
    data, truth = simulated(1_000_000)
    result = bm.PSpline(**options).fit(data, draws=4000, seed=1, progress=False)
    assert result.diagnostics.ok
    assert covered(result.mx, truth) > 0.85
    error = np.log(result.mx.median(SAMPLE) / truth).sel(age=slice(40, 90))
    raw = np.log(data["deaths"] / data["exposure"] / truth).sel(age=slice(40, 90))
    assert (error**2).mean() < (raw**2).mean() / 3


def test_abridged_counts_give_single_ages():
    data, truth = simulated(5_000_000)
    groups = bm.regroup(data, ages=ABRIDGED)
    result = fit(groups)
    assert result.mx["age"].to_numpy().tolist() == list(range(86))
    assert result.mx["age_width"].to_numpy().tolist() == [1] * 85 + [np.inf]
    error = np.log(result.mx.median(SAMPLE) / truth).sel(age=slice(45, 84))
    assert abs(error).max() < 0.04
    assert covered(result.life_expectancy(), bm.life_expectancy(truth)) == 1
    replicated = result.posterior_predictive().mean(SAMPLE)
    np.testing.assert_allclose(replicated[10:], groups["deaths"][10:], rtol=0.06)


def test_small_populations_are_covered_without_bias():
    data, truth = simulated(10_000, town=np.arange(40))
    e0, true = fit(data).life_expectancy(), bm.life_expectancy(truth)
    assert covered(e0, true) >= 0.875
    # Subtracting the error of the overall death rate removes much of the sampling noise.
    ratio = data["deaths"].sum() / (data["exposure"] * truth).sum()
    assert abs((e0.median(SAMPLE) - bm.life_expectancy(truth * ratio)).mean()) < 0.35


def test_nuts_and_laplace_agree_on_five_thousand_people():
    data, _ = simulated(5_000)
    exact = bm.PSpline().fit(data, method="nuts", seed=1, progress=False)
    assert exact.diagnostics.ok
    assert exact.diagnostics.divergences == 0
    quick = bm.PSpline().fit(data, seed=1, progress=False)
    first, second = (each.life_expectancy().quantile([0.1, 0.5, 0.9]) for each in (exact, quick))
    np.testing.assert_allclose(first, second, atol=0.25 * float(exact.life_expectancy().std()))


def test_infants_stand_apart(men):
    tenfold = men.assign(deaths=men["deaths"] * xr.where(men["age"] == 0, 10, 1))
    ratio = fit(tenfold).mx.median(SAMPLE) / fit(men).mx.median(SAMPLE)
    assert 8 < ratio[0] < 11
    assert ratio[5] < 1.3


def test_suppressed_counts_are_information_not_gaps():
    data, truth = simulated(60_000)
    data = suppressed(data)
    young = {"age": slice(5, 30)}
    assert data["deaths"].sel(young).isnull().all()
    only_old = data.where(data["age"] > 30)
    higher = only_old.assign(
        exposure=data["exposure"],
        deaths_min=only_old["deaths_min"].where(data["age"] > 30, 10),
        deaths_max=only_old["deaths_max"].where(data["age"] > 30, 19),
    )
    low, high = (fit(each).mx.sel(young) * data["exposure"] for each in (data, higher))
    assert low.quantile(0.975) < 9
    assert 10 < high.median() < 19
    assert covered(fit(data).life_expectancy(), bm.life_expectancy(truth)) == 1


def test_negative_binomial_finds_the_extra_noise():
    noise = xr.DataArray(np.random.default_rng(2).gamma(25, 1 / 25, 101), dims="age")
    data, _ = simulated(3_000_000, factor=noise)
    dispersion = fit(data, likelihood="negative-binomial").posterior["dispersion"]
    assert dispersion.median() == pytest.approx(0.2, abs=0.04)


def test_a_standard_lends_its_shape_and_not_its_level():
    hump = xr.DataArray(1 + 4 * np.exp(-(((np.arange(101) - 35) / 4) ** 2)), dims="age")
    data, truth = simulated(5_000, factor=hump)
    errors = [
        abs(np.log(fit(data, standard=standard).mx.median(SAMPLE) / truth)).mean()
        for standard in (None, truth, truth / 3)
    ]
    assert errors[1] < errors[0] / 1.5
    assert abs(errors[2] - errors[1]) < 0.01


def test_a_standard_comes_in_many_forms(denmark):
    counts = bm.regroup(denmark.sel(year=[2012]), ages=ABRIDGED)
    rates = (counts["deaths"] / counts["exposure"]).sel(sex="male", year=2012)
    models = {
        bm.PSpline(standard=standard)
        for standard in (counts.sel(sex="male"), rates, rates.to_series(), dict(rates.to_series()))
    }
    assert len(models) == 1
    men = counts.sel(sex="male")
    np.testing.assert_allclose(fit(men, standard=counts).mx, fit(men, standard=rates).mx)
    with pytest.raises(bm.DataError, match="standard is by sex"):
        fit(counts.sum("sex"), standard=counts)
    with pytest.raises(bm.DataError, match="varies by year"):
        bm.PSpline(standard=denmark)
    with pytest.warns(bm.Notice, match="zero or missing at ages 5"):
        bm.PSpline(standard=rates.where(rates["age"] != 5, 0))


def test_years_are_fitted_apart_unless_a_surface_is_asked_for():
    years = np.array([2000, 2001, 2002, 2003, 2005, 2006, 2007, 2008])
    trend = xr.DataArray(np.exp(-0.03 * (years - 2000)), {"year": years})
    data, truth = simulated(50_000, factor=trend)
    apart, surface = fit(data), fit(data, surface=True)
    np.testing.assert_allclose(apart.mx.sel(year=2003), fit(data.sel(year=2003)).mx)
    adults = truth.sel(age=slice(40, 90))
    errors = [(np.log(each.mx.median(SAMPLE) / adults) ** 2).mean() for each in (apart, surface)]
    assert errors[1] < errors[0] / 2
    assert covered(surface.posterior["trend"], -0.03) == 1
    assert covered(surface.life_expectancy(), bm.life_expectancy(truth)) >= 0.75


@pytest.mark.parametrize("year", [2012, [2012]])
def test_a_surface_of_one_year_is_the_schedule(denmark, year):
    data = denmark.sel(sex="male", year=year)
    np.testing.assert_allclose(fit(data, surface=True).mx.mean(), fit(data).mx.mean(), rtol=0.01)


def test_pooling_beats_separate_fits_and_finds_the_spread():
    levels = np.exp(np.random.default_rng(1).normal(0, 0.1, 24))
    levels = xr.DataArray(levels, {"region": [f"r{index}" for index in range(24)]})
    data, truth = simulated(10_000, factor=levels)
    data = bm.regroup(data, ages=ABRIDGED)
    pooled, true = fit(data, pool="region"), bm.life_expectancy(truth)
    ours, theirs = (each.life_expectancy() for each in (pooled, fit(data)))
    assert ((ours.mean(SAMPLE) - true) ** 2).mean() < ((theirs.mean(SAMPLE) - true) ** 2).mean()
    assert covered(ours, true) >= 0.85
    assert covered(pooled.posterior["area_level"], float(np.log(levels).std())) == 1


@pytest.mark.parametrize("surface", [False, True])
def test_pooling_keeps_every_label_and_survives_saving(denmark, tmp_path, surface):
    nation = bm.regroup(denmark.sel(year=[2011, 2012]), ages=ABRIDGED)
    factors = xr.DataArray([1, 2, np.nan], {"area": ["a", "b", "c"]})
    data = nation.assign(deaths=nation["deaths"] * factors).transpose("age", "area", "year", "sex")
    data = data.assign_coords(name=("area", ["A", "B", "C"]))
    model = bm.PSpline(pool="area", surface=surface, standard=nation.sel(year=2011))
    result = model.fit(data, draws=200, chains=2, seed=1, progress=False)
    assert result.mx.dims == ("chain", "draw", "area", "sex", "year", "age")
    assert result.mx["name"].to_numpy().tolist() == ["A", "B", "C"]
    at_seventy = result.mx.sel(age=70)
    ratio = (at_seventy.sel(area="b") / at_seventy.sel(area="a")).median(SAMPLE)
    np.testing.assert_allclose(ratio, 2, rtol=0.03)
    spread = np.log(at_seventy).std(SAMPLE)
    assert (spread.sel(area="c") > 5 * spread.sel(area="a")).all()

    result.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == model
    xr.testing.assert_identical(loaded.mx, result.mx)
    assert "log_likelihood" in dir(result.to_arviz())
    assert "Each area departed" in model._methods(data)[0]


@settings(max_examples=12)
@given(
    first=st.sampled_from([0, 1, 30, 60, 94]),
    count=st.integers(1, 5),
    order=st.integers(1, 3),
    adaptive=st.booleans(),
)
def test_the_basis_adapts_to_a_few_ages(men, first, count, order, adaptive):
    data = men.isel(age=slice(first, first + count))
    rates = fit(data, order=order, adaptive=adaptive).mx
    assert rates["age"].to_numpy().tolist() == data["age"].to_numpy().tolist()
    total = float(data["deaths"].sum())
    assert abs((rates.mean(SAMPLE) * data["exposure"]).sum() - total) < 1 + np.sqrt(total) / 2


def test_empty_and_missing_cells_get_rates(men):
    data = men.copy(deep=True)
    data["deaths"][60:63] = np.nan
    data["deaths"][95:] = data["exposure"][95:] = 0
    ratio = fit(data).mx.median(SAMPLE) / fit(men).mx.median(SAMPLE)
    np.testing.assert_allclose(ratio[60:63], 1, atol=0.06)
    np.testing.assert_allclose(ratio[95:], 1, atol=0.25)


def test_a_population_without_deaths_has_low_finite_rates(men):
    data = men.assign(deaths=0 * men["deaths"], exposure=men["exposure"] / 10_000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DiagnosticWarning)
        expected = (fit(data).mx * data["exposure"]).sum("age")
    assert 0 < expected.median() < 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 4}, "order"),
        ({"knot_spacing": 0}, "knot_spacing"),
        ({"pool": "year"}, "surface=True"),
        ({"pool": "region"}, "pool over: 'region'"),
        ({"standard": "denmark"}, "death rates by age"),
        ({"standard": [-5.0, -7.0]}, "not their logarithms"),
        ({"priors": {"area_level": bm.Prior("HalfNormal")}}, "Valid: level"),
    ],
)
def test_bad_options_are_named(men, options, message):
    with pytest.raises(bm.DataError, match=message):
        fit(men, **options)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_mortalitysmooth_lies_in_the_band(reference, method):
    data = bm.read(reference / "reference/england_wales_male.csv", last_age_open=False)
    data = data.sel(year=2011, age=slice(30, 100)).squeeze()
    theirs = pd.read_csv(reference / "reference/pspline_2011.csv", index_col="age")["log_rate"]
    result = bm.PSpline().fit(data, method=method, seed=1, progress=False)
    assert result.diagnostics.ok
    assert covered(result.mx, np.exp(theirs.to_xarray())) >= 0.95


def test_bavarian_districts_pool_without_failing(reference):
    data = bm.read(reference / "agencies/bavaria/bavaria_districts_2013-2017.csv").sel(sex="male")
    pooled = fit(data.sel(year=2016), pool="region")
    assert pooled.diagnostics.ok
    later = bm.life_expectancy(data[["deaths", "exposure"]].sel(year=[2015, 2017]).sum("year"))
    ours = pooled.life_expectancy().mean(SAMPLE)
    raw = bm.life_expectancy(data.sel(year=2016))
    assert ((ours - later) ** 2).mean() < ((raw - later) ** 2).mean()

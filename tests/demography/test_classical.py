import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.demography import classical_lee_carter, improve

A, B = np.log([0.01, 0.001, 0.002, 0.01, 0.1]), np.array([0.3, 0.3, 0.2, 0.1, 0.1])


def surface(k, years=None, b=B):
    years = 1980 + np.arange(len(k)) if years is None else years
    exposure = np.full((len(k), 5), 1e4)
    return xr.Dataset(
        {
            "deaths": (("year", "age"), exposure * np.exp(A + np.outer(k, b))),
            "exposure": (("year", "age"), exposure),
        },
        {"year": years, "age": [0, 1, 5, 40, 70], "age_width": ("age", [1, 4, 35, 30, np.inf])},
    )


@pytest.fixture(scope="module")
def denmark():
    return bm.regroup(bm.example("denmark"), ages=[0, 1, *range(5, 95, 5)])


@given(st.integers(0, 1000), st.sampled_from(["svd", "poisson"]))
def test_an_exact_surface_is_recovered(seed, method):
    k = np.random.default_rng(seed).normal(-0.5, 0.4, 12).cumsum()
    fit = classical_lee_carter(surface(k - k.mean()), method=method)
    for found, truth in (
        (fit.a, A),
        (fit.b, B),
        (fit.k, k - k.mean()),
        (fit.variance_explained, 1),
    ):
        np.testing.assert_allclose(found, truth, atol=1e-6)
    np.testing.assert_allclose([fit.drift, fit.sigma], [np.diff(k).mean(), np.diff(k).std(ddof=1)])


def test_deaths_are_matched_in_every_year(denmark):
    def ratio(fit):
        return (fit.mx * denmark.exposure).sum("age") / denmark.deaths.sum("age")

    fit = classical_lee_carter(denmark)
    np.testing.assert_allclose(ratio(fit), 1, atol=1e-9)
    np.testing.assert_allclose([fit.b.sum("age") - 1, fit.k.sum("year")], 0, atol=1e-9)
    assert abs(ratio(classical_lee_carter(denmark, adjust="none")) - 1).max() > 0.01


def test_lee_miller_matches_life_expectancy_and_starts_from_the_observed(denmark):
    fit = classical_lee_carter(denmark, "lee-miller")
    np.testing.assert_allclose(bm.life_expectancy(fit.mx), bm.life_expectancy(denmark), atol=1e-7)
    last = (denmark.deaths / denmark.exposure).sel(year=2012)
    np.testing.assert_allclose(fit.central_forecast(1)[:, 0], last * np.exp(fit.b * fit.drift))


def test_draws_carry_the_error_of_the_drift(denmark):
    fit = classical_lee_carter(denmark)
    draws = fit.forecast(20, draws=4000, seed=1)
    assert draws.dims == ("chain", "draw", "sex", "year", "age")
    assert draws.equals(fit.forecast(20, draws=4000, seed=1))
    k = ((np.log(draws) - fit.a) / fit.b).sel(age=0, year=2032)
    exact = fit.forecast_k(20).sel(year=2032)
    np.testing.assert_allclose(exact.sd, fit.sigma * np.sqrt(20 + 400 / 38))
    np.testing.assert_allclose(k.std(["chain", "draw"]), exact.sd, rtol=0.04)
    assert (abs(k.mean(["chain", "draw"]) - exact["mean"]) < 0.06 * exact.sd).all()


def test_the_forecast_continues_from_the_last_k():
    fit = classical_lee_carter(surface(np.linspace(14.5, -14.5, 59)))
    assert fit.forecast_k(1)["mean"].item() == pytest.approx(-15)


def test_a_recent_window_gives_the_recent_drift():
    data = surface(np.cumsum([-1] * 20 + [-2] * 20) + 20)
    assert classical_lee_carter(data.isel(year=slice(20, None))).drift == pytest.approx(-2)


def test_drift_and_variance_are_per_calendar_year():
    years = np.array([*range(1900, 1960, 5), *range(1980, 2020, 5)])
    walks = np.random.default_rng(0).normal(-0.05, 0.2, (300, 120)).cumsum(1)[:, years - 1900]
    fit = classical_lee_carter(xr.concat([surface(k, years) for k in walks], "draw"))
    assert fit.drift.mean() == pytest.approx(-0.05, abs=0.003)
    assert (fit.sigma**2).mean() == pytest.approx(0.04, rel=0.06)
    assert dict(fit.forecast(2).sizes) == {"chain": 1, "draw": 300, "year": 2, "age": 5}


def test_one_age_may_worsen_while_others_improve():
    k = np.random.default_rng(0).normal(-0.3, 0.3, 20).cumsum()
    fit = classical_lee_carter(surface(k - k.mean(), b=[0.6, 0.4, -0.3, 0.1, 0.2]))
    assert fit.b.sel(age=5) == pytest.approx(-0.3)
    summary = bm.intervals(fit.forecast(10, seed=1))
    assert (summary.lower < summary.upper).all()


def test_zero_is_data_and_missing_is_masked():
    k = np.linspace(3, -3, 13)
    data = surface(k)
    data["deaths"][2, 1], data["deaths"][7] = np.nan, np.nan
    data["deaths"][4, 3] = data["exposure"][4, 3] = 0
    with pytest.warns(bm.Notice, match="Poisson"):
        masked = classical_lee_carter(data)
    np.testing.assert_allclose([*masked.b, masked.drift], [*B, -0.5], atol=1e-6)
    assert masked.k.isnull().sum() == 1
    rates = classical_lee_carter(data.deaths / data.exposure)
    np.testing.assert_allclose(rates.b, B, atol=1e-6)

    data["deaths"][-1, 1] = 0
    fit = classical_lee_carter(data, "lee-miller")
    assert fit.mx[-1, 1] < 0.95 * masked.mx[-1, 1]
    assert (fit.forecast(5, draws=10) > 0).all()
    with pytest.raises(bm.DataError, match="year 1992, age 1-4"):
        classical_lee_carter(data, method="svd")


def test_graduating_first_allows_the_svd_and_smooths_b():
    data = bm.example("denmark").sel(sex="female", year=slice(1990, None))
    raw, smooth = (
        classical_lee_carter(data),
        classical_lee_carter(data, graduation={"smoothing": 300}),
    )
    assert (raw.settings["method"], smooth.settings["method"]) == ("poisson", "svd")
    assert abs(smooth.b.diff("age")).mean() < 0.5 * abs(raw.b.diff("age")).mean()


def test_improvement_compounds_by_age_and_year(denmark):
    base = (denmark.deaths / denmark.exposure).sel(year=2012)
    mx = improve(denmark, {0: 0.02, 65: 0.01}, 10)
    np.testing.assert_allclose(
        (mx.sel(year=2022) / base).sel(age=[60, 90])[0], [0.98**10, 0.99**10]
    )
    scale = xr.DataArray([0.1, -0.05], {"year": [2013, 2014]}, "year")
    np.testing.assert_allclose(improve(base, scale, 3).sel(year=2015) / base, 0.9 * 1.05**2)
    qx = bm.life_table(improve(base, 0.02, 5, on="qx")).qx.sel(year=2017)
    np.testing.assert_allclose(qx[:, :-1], bm.life_table(base).qx[:, :-1] * 0.98**5, rtol=1e-8)
    for rates in (1.5, {20: 0.01}):
        with pytest.raises(bm.DataError, match="age 0"):
            improve(base, rates, 5)


def test_poisson_fit_is_stmomos(reference):
    data = bm.read(reference / "reference/england_wales_male.csv", last_age_open=False).squeeze()
    fit = classical_lee_carter(data, method="poisson", adjust="none")
    by_age = pd.read_csv(reference / "reference/lee_carter_ax_bx.csv")
    np.testing.assert_allclose([fit.a, fit.b], [by_age.ax, by_age.bx], atol=1e-6)
    kt = pd.read_csv(reference / "reference/lee_carter_kt.csv").kt
    np.testing.assert_allclose(fit.k, kt, atol=1e-4)


def test_lee_and_carters_published_parameters_are_recovered_from_their_surface(reference):
    published = pd.read_csv(reference / "published/lee_carter_1992_us_ax_bx.csv")
    scalars = pd.read_csv(reference / "published/scalars.csv").query("example == 'lee_carter'")
    last, drift, sd = scalars.set_index("quantity").value[["k_1989", "drift", "innovation_sd"]]
    steps = np.random.default_rng(0).normal(size=56)
    k = np.append(0, np.cumsum(drift + sd * (steps - steps.mean()) / steps.std(ddof=1)))
    log_rates = published.ax.to_numpy() + np.outer(k - k[-1] + last, published.bx)
    coords = {"year": np.arange(1933, 1990), "age": published.age.to_numpy()}
    fit = classical_lee_carter(xr.DataArray(np.exp(log_rates), coords, ("year", "age")))
    # The printed b does not sum to 1 over all of its ages, as ours does.
    scale = published.bx.sum()
    np.testing.assert_allclose(fit.b * scale, published.bx)
    np.testing.assert_allclose([fit.drift / scale, fit.sigma / scale], [drift, sd])
    expected = published.ax + published.bx * (last + 76 * drift)
    np.testing.assert_allclose(np.log(fit.central_forecast(76)[-1]), expected)


@pytest.mark.parametrize("variant", ["lee-carter", "lee-miller"])
def test_a_small_country_to_110_forecasts_with_the_defaults(reference, variant):
    files = [reference / f"hmd/countries/EST/{name}_1x1.txt" for name in ("Deaths", "Exposures")]
    data = bm.read(*files)
    with pytest.warns(bm.Notice, match="pooled"):
        fit = classical_lee_carter(data, variant)
    gap = bm.life_expectancy(fit.central_forecast(1))[:, 0] - bm.life_expectancy(data)[:, -1]
    assert abs(gap).max() < 1

"""One seed gives each population, and each kind of model, random numbers of its own."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import demography as dg

DENMARK = bm.example("denmark")[["deaths", "exposure"]]
SERIES = bm.regroup(DENMARK, ages=[0, 1, *range(10, 95, 10)]).sel(year=slice(2001, 2012))
QUICK = {"method": "laplace", "draws": 250, "seed": 1, "progress": False}


def towns(nation, count=2):
    rng, town = np.random.default_rng(0), nation / 5
    counts = town["deaths"]
    return [town.assign(deaths=counts.copy(data=rng.poisson(counts))) for _ in range(count)]


def assert_independent(one, other):
    assert abs(xr.corr(one, other, ["chain", "draw"])).max() < 0.15


def test_two_towns_share_nothing_in_a_fit_its_forecast_or_its_replicates():
    fits = [bm.LeeCarter().fit(town, **QUICK) for town in towns(SERIES.sel(sex="male"))]
    assert_independent(*(fit.life_expectancy() for fit in fits))
    assert_independent(*(fit.forecast(10).life_expectancy() for fit in fits))
    assert_independent(*(fit.posterior_predictive().isel(year=0) for fit in fits))


def test_two_laws_on_the_same_data_share_nothing():
    data = DENMARK.sel(sex="male", year=2012)
    assert_independent(
        *(m.fit(data, **QUICK).posterior["b"] for m in (bm.Kannisto(), bm.Gompertz()))
    )


def test_two_towns_share_nothing_in_a_classical_forecast():
    fits = map(dg.classical_lee_carter, towns(SERIES.sel(sex="male")))
    assert_independent(*(fit.forecast(5, seed=1).isel(age=-2) for fit in fits))


def test_two_towns_share_nothing_in_a_calibration():
    one, other = (
        bm.calibrate_bayesian(town, {2030: 82.0}, sd=1, years=[2012, 2020, 2030], draws=500, seed=1)
        for town in towns(SERIES.sel(sex="male", year=2012))
    )
    assert_independent(one.life_expectancy(), other.life_expectancy())


def test_differences_between_towns_cover_the_truth():
    nation = DENMARK.sel(sex="male", year=2012, age=slice(70, 95))
    slopes = [bm.Gompertz().fit(town, **QUICK).posterior["b"].values for town in towns(nation, 120)]
    # All pairs, which steadies the share.
    below = [(a < b).mean() for at, a in enumerate(slopes) for b in slopes[:at]]
    assert np.mean(np.abs(np.array(below) - 0.5) < 0.475) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize(
    "forecast",
    [
        lambda data, horizon: bm.LeeCarter().fit(data, **QUICK).forecast(horizon).mx,
        lambda data, horizon: dg.classical_lee_carter(data).forecast(horizon, seed=1),
    ],
    ids=["bayesian", "classical"],
)
def test_draws_do_not_depend_on_order_types_or_the_horizon(forecast):
    data = SERIES.round()
    other = data.isel(sex=[1, 0]).astype(int).transpose("age", "year", "sex")
    short = forecast(data, 2).sel(sex="male")
    for changed in (other, data.sel(sex="male")):
        longer = forecast(changed, 4).isel(year=[0, 1])
        longer = longer.sel(sex="male") if "sex" in longer.dims else longer
        np.testing.assert_allclose(longer, short, rtol=1e-6)


def test_a_loaded_fit_forecasts_the_same(tmp_path):
    fit = bm.LeeCarter().fit(SERIES, **QUICK)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bm.load(tmp_path / "fit.nc").forecast(2).mx, fit.forecast(2).mx)

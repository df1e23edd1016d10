from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

RELEASED = Path(__file__).parents[1] / "saved_fits" / "version_1"


@pytest.fixture(scope="module")
def fit():
    return bm.load(RELEASED / "dynamic_lee_carter.nc")


@pytest.fixture(scope="module")
def classical():
    data = bm.example("denmark").sel(year=slice(1990, None))
    data = bm.regroup(data, ages=[0, 1, *range(5, 91, 5)])
    return bm.demography.classical_lee_carter(data).forecast(4, draws=50, seed=1)


def reloaded(forecast, tmp_path):
    forecast.save(tmp_path / "forecast.nc")
    loaded = bm.load(tmp_path / "forecast.nc")
    xr.testing.assert_identical(loaded.mx, forecast.mx)
    xr.testing.assert_identical(loaded.diagnostics.table, forecast.diagnostics.table)
    assert (loaded.seed, loaded.adjusted) == (forecast.seed, forecast.adjusted)
    assert repr(loaded) == repr(forecast)
    return loaded


def test_a_forecast_comes_back_with_its_scenario_and_its_fit(fit, tmp_path):
    shocks = {np.int64(2014): np.linspace(0, 0.3, 20), 2015: 0.1, 2016: [0.2] * 20}
    forecast = fit.forecast(4, seed=2**70, shocks=shocks)
    loaded = reloaded(forecast, tmp_path)
    np.testing.assert_equal(loaded.options, {"shocks": shocks})
    assert [type(rise) for rise in loaded.options["shocks"].values()] == [np.ndarray, float, list]
    assert loaded.fit.model == fit.model
    again = loaded.fit.forecast(4, seed=loaded.seed, **loaded.options)
    xr.testing.assert_identical(again.mx, forecast.mx)


def test_a_fit_keeps_the_arguments_of_its_forecast(fit, tmp_path):
    arguments = {"horizon": 3, "seed": 5, "shocks": {2014: 0.15}}
    assert fit.forecast_arguments == {}
    replace(fit, forecast_arguments=arguments).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").forecast_arguments == arguments


def test_a_forecast_can_end_in_a_named_year(fit):
    xr.testing.assert_identical(fit.forecast(until=2015).mx, fit.forecast(3).mx)
    for arguments in ({}, {"horizon": 3, "until": 2015}, {"until": 2012}, {"horizon": 2050}):
        with pytest.raises(bm.DataError, match="until"):
            fit.forecast(**arguments)
    with pytest.raises(bm.DataError, match="does not forecast"):
        bm.load(RELEASED / "p_spline.nc").forecast(until=2030)


def test_a_classical_forecast_saves(classical, tmp_path):
    loaded = reloaded(bm.Forecast.from_rates(classical), tmp_path)
    assert loaded.fit is None
    xr.testing.assert_equal(loaded.life_expectancy(), bm.life_expectancy(classical))
    assert "No diagnostics" in repr(loaded)


def test_a_closed_out_forecast_keeps_its_failed_diagnostics_and_its_options(tmp_path):
    forecast = bm.load(RELEASED / "lee_carter.nc").forecast(2, jump_off="observed")
    loaded = reloaded(bm.Forecast.from_rates(bm.close_out(forecast), forecast), tmp_path)
    assert loaded.mx["age"][-1] >= 110
    assert not loaded.diagnostics.ok
    assert loaded.options == {"jump_off": "observed"}


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
def test_a_calibration_saves_without_a_fit(fit, tmp_path):
    table = bm.life_table(fit.data.sel(year=2012, sex="female"))
    forecast = bm.calibrate_bayesian(
        table, {2015: 83}, sd=0.5, draws=20, chains=1, tune=50, seed=1, progress=False
    )
    assert reloaded(forecast, tmp_path).fit is None
    bm.write_report(forecast, tmp_path / "report.html")
    assert "calibration" in (tmp_path / "report.html").read_text()


def test_probabilities_are_not_taken_for_rates(classical):
    forecast = bm.Forecast.from_rates(bm.life_table(classical)["qx"])
    np.testing.assert_allclose(forecast.mx[..., :-1], classical[..., :-1], rtol=1e-3)


def test_what_is_not_draws_of_rates_is_refused(classical):
    for wrong, words in (
        (classical.isel(draw=0), "dimensions draw, year and age"),
        ([0.1, 0.2], "dimensions draw, year and age"),
        (np.log(classical), "negative"),
    ):
        with pytest.raises(bm.DataError, match=words):
            bm.Forecast.from_rates(wrong)

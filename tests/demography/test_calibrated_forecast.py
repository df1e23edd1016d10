import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import demography

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.Notice")
SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def danes():
    return bm.regroup(bm.example("denmark").sel(year=2012), ages=list(range(0, 100, 5)))


@pytest.fixture(scope="module")
def forecast(danes):
    steps = np.random.default_rng(1).normal(-0.02, 0.02, (100, 20))
    k = xr.DataArray(steps.cumsum(1), {"draw": range(100), "year": range(2013, 2033)})
    rates = (danes["deaths"] / danes["exposure"]).drop_vars("year")
    return bm.Forecast.from_rates(rates * np.exp(k * (1.2 - rates["age"] / 100)))


@pytest.mark.parametrize("method", ["exact", "least-squares"])
def test_its_own_median_changes_nothing(forecast, method):
    own = forecast.life_expectancy().median(SAMPLE).sel(year=[2020, 2030])
    tables = bm.calibrate(forecast, own, method=method)
    np.testing.assert_allclose(tables["mx"], forecast.mx, rtol=1e-6)


def test_the_median_moves_and_the_spread_stays(forecast):
    targets = pd.DataFrame({"year": 2030, "sex": ["male", "female"], "ex": [82.0, 84.0]})
    tables = bm.calibrate(forecast, targets)
    before, after = forecast.life_expectancy(), tables["ex"].sel(age=0)
    np.testing.assert_allclose(after.sel(year=2030).median(SAMPLE), [84, 82], atol=1e-5)
    np.testing.assert_allclose(after.std(SAMPLE), before.std(SAMPLE), rtol=0.1)
    assert (tables["mx"] / forecast.mx).std([*SAMPLE, "age"]).max() < 1e-12
    shift = tables["shift"].sel(sex="male")
    np.testing.assert_allclose(shift / shift[-1], np.minimum(np.arange(1, 21) / 18, 1))
    assert abs(tables["miss"]).max() < 1e-5
    np.testing.assert_allclose(forecast.calibrate(targets).mx, tables["mx"])


def test_a_later_target_still_starts_from_the_last_year(forecast):
    assert bm.calibrate(forecast, {2035: 86})["year"][0] == 2032
    with pytest.raises(bm.DataError, match="Forecast to 2035"):
        forecast.calibrate({2035: 86})
    with pytest.raises(bm.DataError, match="cannot be reached"):
        bm.calibrate(forecast, {2030: 1.0})


def test_a_projection_says_when_the_future_is_taken_as_known(danes, forecast):
    def told(mortality):
        people, fertility = danes["population"].drop_vars("year"), demography.fertility_schedule(2)
        return bm.project(people, mortality, fertility, 10, start=2015).attrs["uncertainty"]

    from_base = bm.calibrate(forecast, {2030: 84}, base_year=2015)
    for known in (from_base, from_base["mx"], forecast.mx.sel(year=2015)):
        assert "the future course of mortality" in told(known)
    assert told(bm.calibrate(forecast, {2030: 84})) == told(forecast)


def test_the_command_writes_a_forecast_a_figure_and_a_report(cli, forecast, tmp_path):
    forecast.save(tmp_path / "given.nc")
    done = cli("calibrate", tmp_path / "given.nc", "--target", "2030=84", "--out", tmp_path / "out")
    assert done.code == 0, done.err
    median = bm.load(tmp_path / "out/forecast.nc").life_expectancy().median(SAMPLE)
    np.testing.assert_allclose(median.sel(year=2030), 84, atol=1e-5)
    rows = pd.read_csv(tmp_path / "out/life_expectancy.csv").query("year == 2030")
    np.testing.assert_allclose(rows["median"], 84, atol=1e-5)
    assert "to bring the median" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_uncertain_targets_move_the_sexes_together(correlation):
    base = bm.example("denmark").sel(year=2012)
    targets = pd.DataFrame({"year": 2050, "sex": ["female", "male"], "ex": [88, 86], "sd": 1.5})
    result = bm.calibrate_bayesian(
        base, targets, correlation=correlation, years=[2030, 2050], draws=400, seed=1
    )
    women, men = result.life_expectancy().transpose("sex", ...)
    np.testing.assert_allclose(xr.corr(women, men, SAMPLE), correlation, atol=0.08)
    assert women.sel(year=2050).std() == pytest.approx(1.5, rel=0.1)


def test_the_command_forecasts_a_saved_fit_to_its_targets(cli, tmp_path):
    past = bm.example("denmark").sel(sex="male", year=slice(2000, 2012))
    past = bm.regroup(past, ages=list(range(60, 95, 5)))
    fit = bm.DynamicLeeCarter().fit(past, draws=50, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    done = cli("calibrate", tmp_path / "fit.nc", "--forecast", "--age", 60, "--target", "2015=23")
    rows = pd.read_csv(io.StringIO(done.out)).query("year == 2014")
    right = bm.calibrate(fit.forecast(3), {2015: 23}, age=60)["qx"].sel(year=2014)
    np.testing.assert_allclose(rows["mean"], right.mean(SAMPLE))

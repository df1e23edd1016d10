import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.calibration._calibration import Setting
from bayesmort.inference._settings import Settings
from bayesmort.models.calibration._calibration import calibrate_bayesian, calibration_model, pose
from bayesmort.models.calibration._inputs import base_draws, target_errors

TRIPLES = {2025: (81.5, 82, 82.5), 2045: (83, 85, 86)}
SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def counts():
    return bm.example("denmark").sel(year=2005, sex="female")


@pytest.fixture(scope="module")
def forecast(counts):
    years = [2005, 2010, 2025, 2035, 2045, 2065]
    return calibrate_bayesian(counts, TRIPLES, years=years, draws=750, seed=1)


def test_triples_come_back_as_the_interval(forecast):
    assert forecast.diagnostics.ok
    assert forecast.mx.dims == ("chain", "draw", "year", "age")
    for year, triple in TRIPLES.items():
        below = [(forecast.life_expectancy().sel(year=year) < end).mean() for end in triple]
        assert below == pytest.approx([0.1, 0.5, 0.9], abs=0.035)


def test_the_base_year_keeps_its_own_uncertainty(forecast, counts):
    e0, chiang = forecast.life_expectancy().sel(year=2005), bm.chiang(counts).sel(age=0)
    assert e0.mean().item() == pytest.approx(chiang.ex.item(), abs=0.01)
    assert e0.std().item() == pytest.approx(chiang.se.item(), rel=0.06)


def test_uncertainty_grows_and_high_paths_stay_high(forecast):
    e0 = forecast.life_expectancy()
    assert (e0.std(SAMPLE).diff("year") > 0).all()
    correlation = xr.corr(e0.sel(year=2025, drop=True), e0.sel(year=2045, drop=True))
    assert correlation.item() == pytest.approx(np.sqrt(20 / 40), abs=0.06)


def test_draws_as_the_base_are_kept_and_a_seed_repeats(forecast):
    base = forecast.mx.sel(year=[2005]).isel(chain=[0, 1], draw=slice(100))
    options = {"sd": 0.5, "years": [2005, 2030], "draws": 100, "chains": 2, "tune": 100, "seed": 3}
    with pytest.warns(bm.DiagnosticWarning, match="Raise draws"):
        first, again = (calibrate_bayesian(base, {2030: 84}, **options) for _ in range(2))
    assert first.mx.equals(again.mx)
    np.testing.assert_allclose(first.mx.sel(year=[2005]), base, rtol=1e-9)
    assert first.life_expectancy().sel(year=2030).std().item() == pytest.approx(0.5, rel=0.3)


def test_margins_of_error_are_those_of_the_draws(counts):
    table = bm.life_table(counts)[["qx", "ex"]]
    drawn = base_draws(table.assign(qx_margin=table.qx / 5), 1, 2000, np.random.default_rng(0)).qx
    np.testing.assert_allclose(drawn.mean(SAMPLE), table.qx, rtol=0.01)
    np.testing.assert_allclose(1.96 * drawn.std(SAMPLE)[:-1], table.qx[:-1] / 5, rtol=0.06)


def test_the_sampled_density_is_the_pymc_models():
    data = bm.example("denmark").sel(year=2005)
    setting = Setting.of(data, TRIPLES, None, None, 0)
    errors = target_errors(setting.targets, None, None, 0.8)
    posed = pose(setting, errors, Settings(chains=1, seed=0))
    model = calibration_model(data, TRIPLES)
    theirs = model.compile_fn(model.logp(), inputs=model.value_vars, mode="FAST_COMPILE")
    ours, gaps = posed.model, []

    def parameters(point):
        return np.append(point[:2], ours.gain(point, ours.expectancy(point)[0]))

    def derivative(function, point):
        return (
            np.array([function(point + h) - function(point - h) for h in 1e-5 * np.eye(6)]) / 2e-5
        )

    for point in np.random.default_rng(0).normal(size=(4, 6)):
        value, gradient = ours.log_density(point)
        base_error, gain = np.split(parameters(point), [2])
        jacobian = np.linalg.slogdet(derivative(parameters, point))[1]
        gaps.append(value - jacobian - theirs({"base_error": base_error, "gain": gain}))
        numerical = derivative(lambda at: ours.log_density(at)[0], point)
        np.testing.assert_allclose(gradient, numerical, atol=1e-7)
    assert np.ptp(gaps) < 1e-6


def test_crossing_scenarios_are_put_in_order_with_a_notice(counts):
    setting = Setting.of(counts, {2030: (83, 84, 85), 2040: (85.2, 85, 87)}, None, None, 0)
    with pytest.warns(bm.Notice, match="cross at 1 targets, such as year 2040"):
        errors, _ = target_errors(setting.targets, None, None, 0.8)
    assert errors["value"].values.tolist() == [84, 85.2]


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        ({2030: 84}, {}, "need an uncertainty"),
        ({2030: 84}, {"sd": 0}, "must be positive"),
        ({2030: (85, 84, 86)}, {}, "must rise"),
        ({2030: (83, 84, np.nan), 2040: (84, 85, 86)}, {}, "missing for year 2030"),
        (TRIPLES, {"scenarios": ["low", "mid", "high"]}, "Unknown scenario"),
        (TRIPLES, {"level": 80}, "between 0 and 1"),
    ],
)
def test_bad_uncertainty_is_named(counts, targets, options, message):
    with pytest.raises(bm.DataError, match=message):
        calibrate_bayesian(counts, targets, **options)

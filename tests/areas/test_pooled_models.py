import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import xlogy

import bayesmort as bm
from bayesmort.data import _pieces
from bayesmort.models.dynamic import _departures
from bayesmort.terms.processes._spatial import _differences, _typical_variance

SAMPLE = ["chain", "draw"]


def inside(draws, truth, level):
    ends = bm.intervals(draws, level)
    return float(((ends["lower"] <= truth) & (truth <= ends["upper"])).mean())


@pytest.fixture
def in_pieces(monkeypatch):
    """Small rates are treated as large ones are."""
    monkeypatch.setattr(_pieces, "_MOST_HELD", 0)
    monkeypatch.setattr(_pieces, "_AT_ONCE", 20_000)


@pytest.mark.parametrize("name", ["pooled", "smoothed"])
def test_the_field_and_the_effect_are_recovered(board, name, request):
    fit = request.getfixturevalue(name)
    assert fit.diagnostics.ok
    assert inside(fit.posterior["deprivation_effect"], board.effect, 0.99) == 1
    assert fit.posterior["deprivation_effect"].std(SAMPLE).max() < board.effect / 2
    assert fit.posterior["area_share"].median() > 0.5
    found = np.log(fit.mx.sel(age=65).isel(year=-1, missing_dims="ignore"))
    true = np.log(board.rates.sel(age=65, year=2017))
    assert inside(found - found.mean("region"), true - true.mean("region"), 0.95) > 0.85


def test_the_areas_add_up_to_the_forecast_of_their_sum(board, pooled):
    total = board.data[["deaths", "exposure"]].sum("region")
    alone = bm.DynamicLeeCarter(coherent="sex").fit(total, **board.quick)
    xr.testing.assert_allclose(bm.areas.aggregate(pooled), alone.mx, rtol=1e-6)
    summed, own = bm.areas.aggregate(pooled.forecast(10)), alone.forecast(10).mx
    summed, own = (bm.life_expectancy(each.isel(year=-1)) for each in (summed, own))
    assert (abs(summed.mean(SAMPLE) - own.mean(SAMPLE)) < 0.3 * own.std(SAMPLE)).all()
    assert (abs(summed.std(SAMPLE) / own.std(SAMPLE) - 1) < 0.3).all()


def test_a_trend_goes_on_and_levels_off(board, pooled):
    rates = np.log(pooled.forecast(60).mx.sel(age=65)).mean([*SAMPLE, "sex"])
    lead = rates.isel(region=board.y == 0).mean("region") - rates.mean("region")
    assert lead.sel(year=2027) - lead.sel(year=2018) < -0.03
    assert abs(lead.sel(year=2077) - lead.sel(year=2067)) < 0.01


def test_a_longer_forecast_extends_a_shorter_and_takes_a_scenario(pooled):
    short = pooled.forecast(2).mx
    xr.testing.assert_allclose(pooled.forecast(4).mx.isel(year=[0, 1]), short)
    ratio = pooled.forecast(2, shocks={2019: 0.2}).mx / short
    np.testing.assert_allclose(ratio.max(set(ratio.dims) - {"year"}), [1, 1.2])


@pytest.mark.parametrize("name", ["pooled", "smoothed"])
def test_rates_in_pieces_are_the_same(name, request):
    fit = request.getfixturevalue(name)
    whole = [fit.mx, *([fit.forecast(3).mx] if name == "pooled" else [])]
    request.getfixturevalue("in_pieces")
    fit = dataclasses.replace(fit)
    for held in whole:
        lazy = (fit.forecast(3) if held is not whole[0] else fit).mx
        some = {"region": [7, 2], "draw": slice(3, 50, 7), "chain": 1, "sex": 1, "age": [0, 4]}
        some |= {"year": -1} if name == "pooled" else {}
        xr.testing.assert_allclose(lazy.isel(some), held.isel(some))
        xr.testing.assert_allclose(bm.intervals(lazy), bm.intervals(held))
        xr.testing.assert_allclose(bm.life_expectancy(lazy), bm.life_expectancy(held))
        assert not _pieces.is_held(lazy)
        xr.testing.assert_allclose(pickle.loads(pickle.dumps(lazy)), held)


def test_too_many_rates_at_once_are_refused_with_a_way_out(pooled, in_pieces, monkeypatch):
    monkeypatch.setattr(_pieces, "MAX_DRAW_CELLS", 50_000)
    forecast = pooled.forecast(3)
    with pytest.raises(bm.DataError, match=r"\.sel first"):
        forecast.mx.to_numpy()
    assert forecast.life_expectancy().notnull().all()


@pytest.mark.parametrize("name", ["pooled", "smoothed"])
def test_a_saved_fit_holds_neighbours_and_covariates(name, request, tmp_path, monkeypatch):
    fit = request.getfixturevalue(name)
    ahead = fit.forecast(3).mx if name == "pooled" else None
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setitem(_departures.CONSTANTS, "trend_persistence", 0.1)
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model == pickle.loads(pickle.dumps(fit.model))
    xr.testing.assert_equal(loaded.mx, fit.mx)
    if name == "pooled":
        xr.testing.assert_equal(loaded.forecast(3).mx, ahead)


def test_pool_is_an_option_like_any_other():
    model = bm.DynamicLeeCarter(pool="region", priors={"area_level": bm.Prior("HalfNormal")})
    assert isinstance(model, bm.DynamicLeeCarter)
    assert "coherent" in inspect.signature(bm.DynamicLeeCarter).parameters
    assert dataclasses.replace(model, pool=None, priors={}) == bm.DynamicLeeCarter()
    assert dataclasses.replace(bm.DynamicLeeCarter(), pool="region", priors=model.priors) == model
    with pytest.raises(bm.DataError, match="either pool or coherent"):
        bm.DynamicLeeCarter(pool="region", coherent="region")


def test_priors_reach_both_parts(board):
    def near(value):
        return bm.Prior("LogNormal", mu=np.log(value), sigma=0.001)

    wanted = {"dispersion": 0.011, "area_dispersion": 0.022, "area_level": 0.3}
    model = bm.DynamicLeeCarter(pool="region", priors={k: near(v) for k, v in wanted.items()})
    posterior = model.fit(board.data.sel(sex="male"), **board.quick).posterior
    for name, value in wanted.items():
        assert posterior[name].median() == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize("kind", [bm.PSpline, bm.DynamicLeeCarter])
def test_islands_and_separate_parts_are_fitted(board, kind):
    data = board.data.sel(sex="male", year=2017 if kind is bm.PSpline else slice(None))
    pairs = [p for p in board.pairs if "024" not in p and (p[0] > "012") == (p[1] > "012")]
    with pytest.warns(bm.Notice, match="none for region '024'"):
        fit = kind(pool="region", neighbours=pairs).fit(data, **board.quick)
    found = np.log(fit.mx.sel(age=65).isel(year=-1, missing_dims="ignore")).mean(SAMPLE)
    assert xr.corr(found, np.log(board.rates.sel(sex="male", year=2017, age=65))) > 0.9


def test_a_covariate_by_year_keeps_its_last_value(board):
    rng, data = np.random.default_rng(2), board.data.sel(sex="male")
    smog = xr.DataArray(
        rng.normal(size=(24, 8)), {d: data[d].to_numpy() for d in ("region", "year")}
    )
    mean = board.rates.sel(sex="male") * data["exposure"] * np.exp(0.2 * smog)
    data = data.assign({"deaths": mean.copy(data=1.0 * rng.poisson(mean)), "PM 2.5": smog})
    fit = bm.DynamicLeeCarter(pool="region", covariates="PM 2.5").fit(data, **board.quick)
    found = bm.areas.effects(fit, per=1)["rate_ratio"]
    assert found.sel(covariate="PM 2.5 change").mean() == pytest.approx(np.exp(0.2), abs=0.02)
    ahead, last = fit.forecast(1).mx.isel(year=0), fit.mx.isel(year=-1)
    assert np.log(ahead / last).mean([*SAMPLE, "age"]).std() < 0.02


def test_noise_in_a_yearly_index_does_not_hide_its_effect(board):
    data = board.data.sel(sex="male")
    noise = np.random.default_rng(3).normal(0, 0.3, (24, 8))
    data = data.assign(index=data["deprivation"] + xr.DataArray(noise, dims=("region", "year")))
    model = bm.DynamicLeeCarter(pool="region", neighbours=board.pairs, covariates="index")
    posterior = model.fit(data, **board.quick).posterior.mean()
    assert posterior["index_effect"] == pytest.approx(board.effect, abs=0.03)
    assert posterior["index_change_effect"] == pytest.approx(0, abs=0.03)


def test_suppressed_and_missing_counts_leave_the_sum_unbiased(board):
    data = board.data.sel(sex="male")
    deaths = data["deaths"]
    small = (deaths > 0) & (deaths < 10)
    hidden = data.assign(
        deaths=deaths.where(~small),
        deaths_min=xr.where(small, 1.0, np.nan),
        deaths_max=xr.where(small, 9.0, np.nan),
    )
    east_unknown = data.assign(deaths=deaths.where((data["x"] < 3) | (data["year"] < 2015)))
    young, late = {"age": slice(30)}, {"year": slice(2015, None)}
    naive = {"deaths": deaths.where(~small, 5)}, {"exposure": data["exposure"].where(data["x"] < 3)}
    for given, part, rough in zip((hidden, east_unknown), (young, late), naive, strict=True):
        true, found, biased = (
            float(each["deaths"].sel(part).sum() / each["exposure"].sel(part).sum())
            for each in (data, _departures.summed(given, "region"), given.assign(rough))
        )
        assert abs(found / true - 1) < 0.04 < abs(biased / true - 1)
    fit = bm.DynamicLeeCarter(pool="region").fit(hidden, **board.quick)
    assert (
        inside(fit.life_expectancy(), bm.life_expectancy(board.rates.sel(sex="male")), 0.95) > 0.85
    )


def test_checks_and_backtests_take_a_pooled_model(board, pooled):
    residuals = bm.evaluation.residuals(pooled)
    assert 0.8 < residuals.std() < 1.2
    assert pooled.posterior_predictive().sum().item() / 200 == pytest.approx(
        board.data["deaths"].sum().item(), rel=0.01
    )
    model, data = bm.DynamicLeeCarter(pool="region"), board.data.sel(sex="male")
    scored = bm.backtest(data, model, origins=2015, horizon=2, draws=50, seed=1, progress=False)
    assert scored.table()["coverage_95"].min() > 0.85


def test_bavarias_scaling_factor_and_held_out_deviance(reference):
    data = bm.read(reference / "bavaria/deaths_exposures_2001-2017.csv")
    pairs = pd.read_csv(reference / "bavaria/adjacency.csv")
    model = bm.DynamicLeeCarter(pool="region", neighbours=pairs, coherent="sex")
    ends = data.indexes["region"].get_indexer(np.ravel(model.neighbours.among(data, "region")))
    edges = _differences(ends[::2], ends[1::2], 96)
    assert _typical_variance(edges, np.ones(96, bool)) == pytest.approx(0.57159, abs=1e-5)
    fit = model.fit(data.sel(year=slice(2012)), draws=50, seed=1, progress=False)
    held = data.sel(year=slice(2013, None))
    deaths, expected = held["deaths"], fit.forecast(5).mx.mean(SAMPLE) * held["exposure"]
    assert 2 * (xlogy(deaths, deaths / expected) - deaths + expected).sum() < 25_000

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm

SAMPLE = ["chain", "draw"]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(regions=st.lists(st.sampled_from("NSW"), min_size=24, max_size=24))
def test_regions_have_their_areas_deaths(board, pooled, regions):
    to = dict(reversed(list(zip(board.codes, regions, strict=True))))
    label = xr.DataArray(regions, {"region": board.codes}, name="part")
    exposure = board.data["exposure"]
    deaths = (pooled.mx * exposure).groupby(label).sum().rename(part="region")
    found = bm.areas.aggregate(pooled, to) * exposure.groupby(label).sum().rename(part="region")
    xr.testing.assert_allclose(found, deaths.transpose(*found.dims))


def test_the_future_and_single_ages_take_the_nearest_exposure(board, pooled, smoothed):
    last, forecast = board.data["exposure"].isel(year=-1, drop=True), pooled.forecast(2)
    xr.testing.assert_allclose(
        bm.areas.aggregate(forecast), forecast.mx.weighted(last).mean("region")
    )
    at_70 = smoothed.mx.sel(age=70).weighted(last.sel(age=65, drop=True)).mean("region")
    np.testing.assert_allclose(bm.areas.aggregate(smoothed).sel(age=70), at_70)
    first_alone = 1.0 * (board.data["region"] == "001")
    found = bm.areas.aggregate(forecast, weights=first_alone)
    np.testing.assert_allclose(found, forecast.mx.isel(region=0))
    assert bm.areas.aggregate(pooled, "x").sizes["region"] == 6
    with pytest.raises(bm.DataError, match="nothing for region '002'"):
        bm.areas.aggregate(pooled, {"001": "North"})


def test_effects_are_ratios_and_years(board, pooled, smoothed):
    found = bm.areas.effects(pooled, per=2).median(SAMPLE).squeeze("covariate")
    assert found["rate_ratio"] == pytest.approx(np.exp(2 * board.effect), rel=0.05)
    whole = (
        board.rates.sel(year=2017).weighted(board.data["exposure"].sel(year=2017)).mean("region")
    )
    true = bm.life_expectancy(whole * found["rate_ratio"].item()) - bm.life_expectancy(whole)
    np.testing.assert_allclose(found["years"], true, atol=0.05)
    assert bm.areas.effects(smoothed)["per"] == pytest.approx(
        board.data["deprivation"].std().item()
    )
    with pytest.raises(bm.DataError, match="Unknown covariate 'income'"):
        bm.areas.effects(pooled, per={"income": 1})


def test_inequality_matches_a_direct_calculation(board, pooled):
    found = bm.areas.inequality(pooled, "deprivation").isel(chain=0, draw=0).sel(sex="male")
    order = np.argsort(board.data["deprivation"].to_numpy())
    rates = pooled.mx.isel(chain=0, draw=0, region=order).sel(sex="male", year=2017)
    exposure = board.data["exposure"].isel(region=order).sel(sex="male", year=2017)
    share = (exposure.sum("age") / exposure.sum()).to_numpy()
    place = share.cumsum() - share / 2
    slope = np.polyfit(place, bm.life_expectancy(rates), 1, w=np.sqrt(share))[0]
    assert found["slope_index"] == pytest.approx(-slope)
    least, most = (
        bm.life_expectancy(rates[part].weighted(exposure[part]).mean("region"))
        for part in (place < 0.2, place >= 0.8)
    )
    assert found["gap"] == pytest.approx((least - most).item())
    assert found["gap"] > 1
    with pytest.raises(bm.DataError, match="too few for 5 groups"):
        bm.areas.inequality(pooled, 1.0 * (board.data["x"] > 2))


def test_trends_tell_the_quick_areas_from_the_slow(board, pooled, smoothed):
    true = bm.life_expectancy(board.rates).diff("year").mean("year")
    found = bm.intervals(bm.areas.trends(pooled), 0.95).squeeze("level")
    assert ((found["lower"] < true) & (true < found["upper"])).mean() > 0.85
    assert found["median"][board.y == 0].mean() > found["median"][board.y > 0].mean() + 0.1
    ahead = bm.areas.trends(pooled.forecast(5))
    assert (ahead.attrs["first_year"], ahead.attrs["last_year"]) == (2017, 2022)
    with pytest.raises(bm.DataError, match="several years"):
        bm.areas.trends(smoothed)

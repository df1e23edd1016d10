"""Mistyped years and settings."""

import warnings

import pytest

import bayesmort as bm
from bayesmort import demography as dg

DATA = bm.regroup(bm.example("denmark"), ages=range(0, 95, 10)).sel(sex="male")
QUICK = {"method": "laplace", "draws": 100, "seed": 1, "progress": False}


def test_a_horizon_that_looks_like_a_year_is_refused():
    classical = dg.classical_lee_carter(DATA)
    for ahead in (
        bm.LeeCarter().fit(DATA, **QUICK).forecast,
        classical.forecast,
        classical.forecast_k,
        classical.central_forecast,
        lambda horizon: bm.backtest(DATA, horizon=horizon),
    ):
        with pytest.raises(bm.DataError, match="2050 looks like a year"):
            ahead(2050)


def test_until_names_the_last_year():
    fit = dg.classical_lee_carter(DATA)
    assert fit.forecast(until=2020, seed=1).identical(fit.forecast(8, seed=1))
    for wrong in ({"until": 30}, {"until": 2012}, {"until": 2020, "horizon": 8}, {}):
        with pytest.raises(bm.DataError, match="until"):
            fit.forecast(**wrong)


def test_a_long_gap_is_named_but_censuses_are_not():
    data = DATA.sel(year=slice(2003, 2012)).assign_coords(year=[*range(2003, 2012), 2102])
    with pytest.warns(bm.Notice, match="between 2011 and 2102"):
        bm.LeeCarter().fit(data, **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.Notice)
        bm.LeeCarter().fit(DATA.sel(year=[1980, 1990, 2000, 2012]), **QUICK)


@pytest.mark.parametrize(
    "huge", [{"tune": 10**9}, {"draws": 10**12}, {"chains": 10**6}, {"tune": 10**5, "chains": 1000}]
)
def test_huge_settings_are_refused(huge):
    with pytest.raises(bm.DataError, match="the limit is"):
        bm.LeeCarter().fit(DATA, **{"draws": 10} | huge)

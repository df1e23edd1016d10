"""Covariates and offsets in forecasts and backtests, and statements that could mislead."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.terms import (
    AR,
    IID,
    Age,
    Covariate,
    Effect,
    Fixed,
    Group,
    Offset,
    Period,
    RandomWalk,
)

QUICK = {"method": "laplace", "draws": 50, "seed": 1, "progress": False}
A, B = Effect("a", Age()), Effect("b", Age())
K = Effect("k", Period(), RandomWalk(drift=True))
DATA = bm.example("denmark").sel(age=slice(70, 77), year=slice(1998, None))
MEN = DATA.sel(sex="male")

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")


@pytest.mark.parametrize("process", [RandomWalk(drift=True), IID(), Fixed()], ids=repr)
def test_a_value_for_each_year_as_a_covariate_is_not_held_at_the_last(process):
    fit = bm.CustomModel(A + Effect("t", Covariate("year"), process)).fit(MEN, **QUICK)
    with pytest.raises(bm.DataError, match=r"none at 2013.*Period\(\)"):
        fit.forecast(5)


def test_a_variable_by_year_is_named_as_the_reason_for_no_forecast():
    fit = bm.CustomModel(A + K + Offset("flu")).fit(MEN.assign(flu=MEN["year"] % 2 / 50), **QUICK)
    with pytest.raises(bm.DataError, match="'flu' varies by year"):
        fit.forecast(5)


@pytest.mark.parametrize(
    "model",
    [
        bm.CustomModel(Offset("standard") + K),
        bm.CustomModel(A + K + Effect("beta", Covariate("income"))),
        bm.Stack([bm.CustomModel(Offset("standard") + K), "cbd"]),
        bm.DynamicLeeCarter(pool="region", covariates="income"),
    ],
    ids=["offset", "covariate", "stack", "areas"],
)
def test_a_backtest_keeps_the_variables_that_a_model_reads(model):
    data = DATA.rename(sex="region").assign_coords(region=["north", "south"])
    standard = np.log(MEN["deaths"] / MEN["exposure"]).isel(year=0, drop=True).drop_vars("sex")
    data = data.assign(standard=standard, income=xr.DataArray([1.0, 0.0], dims="region"))
    scores = bm.backtest(data, model, origins=2009, at_ages=[], **QUICK).table()
    assert scores["mae"].item() < 0.15


def common_trend(**options):
    departures = Effect("u", Group("sex"), IID(), Period(), AR(1), **options)
    return bm.CustomModel(Effect("a", Age(), Group("sex")) + B * K + departures)


def test_groups_that_can_take_the_common_trend_get_a_notice():
    with pytest.warns(bm.Notice, match="can take the common trend from k"):
        common_trend().fit(DATA, **QUICK)


def test_centred_groups_leave_the_trend_to_the_forecast():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.Notice)
        fit = common_trend(centred=True).fit(DATA, **QUICK)
    past, future = (np.log(each.mx).diff("year").mean() for each in (fit, fit.forecast(10)))
    assert float(future) == pytest.approx(float(past), rel=0.15)


def test_terms_can_be_summed_and_not_subtracted():
    assert sum([A, B * K]) == A + B * K
    for wrong in (lambda: A - K, lambda: -K, lambda: 1 - K):
        with pytest.raises(bm.DataError, match="cannot be subtracted"):
            wrong()


def test_drift_years_may_be_written_as_the_years_of_a_command():
    assert bm.APC(drift_years="1990:2019") == bm.APC(drift_years=(1990, 2019))

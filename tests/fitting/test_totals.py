"""No joint model fits a total beside its parts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.fitting._totals import without_totals

DENMARK = bm.example("denmark")[["deaths", "exposure"]]
SEXES = bm.regroup(DENMARK, ages=[0, 1, *range(10, 95, 10)]).sel(year=slice(2003, 2012))
QUICK = {"method": "laplace", "draws": 100, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")


def with_sum(data, dim, label, members=slice(None)):
    total = data.isel({dim: members}).sum(dim).expand_dims({dim: [label]})
    return xr.concat([data, total], dim)


def regions(count, seed=0, alike=False):
    rng, nation = np.random.default_rng(seed), DENMARK.sel(sex="male", year=2012)
    shares = np.full(count, 0.02) if alike else rng.uniform(0.002, 0.05, count)
    data = nation * xr.DataArray(shares, [pd.Index([f"r{n}" for n in range(count)], name="region")])
    return data.assign(deaths=data["deaths"].copy(data=rng.poisson(data["deaths"])))


@pytest.mark.parametrize(
    "model",
    [bm.DynamicLeeCarter(coherent="sex"), bm.PSpline(pool="sex"), bm.Kannisto(coherent="sex")],
    ids=repr,
)
@pytest.mark.parametrize("label", ["total", "Denmark"])
def test_the_fit_is_that_of_the_parts(model, label):
    parts = SEXES if isinstance(model, bm.DynamicLeeCarter) else DENMARK.sel(year=2012)
    with pytest.warns(bm.Notice, match=f"without their total, '{label}'"):
        fit = model.fit(with_sum(parts, "sex", label), **QUICK)
    np.testing.assert_allclose(fit.mx, model.fit(parts, **QUICK).mx)


def test_a_total_that_is_fitted_apart_stays():
    fit = bm.Kannisto().fit(with_sum(DENMARK.sel(year=2012), "sex", "total"), **QUICK)
    assert list(fit.mx["sex"]) == ["female", "male", "total"]


def test_many_fits_backtests_and_closing_leave_it_out(tmp_path):
    data, law = (
        with_sum(DENMARK.sel(year=[2011, 2012]), "sex", "total"),
        bm.Kannisto(coherent="sex"),
    )
    assert list(bm.fit_many(law, data, tmp_path, jobs=1, **QUICK).sel().mx["sex"]) == [
        "female",
        "male",
    ]
    assert list(bm.close_out(data, law, seed=1)["sex"]) == ["female", "male"]
    models = [bm.DynamicLeeCarter(coherent="sex"), "lee-miller"]
    result = bm.backtest(with_sum(SEXES, "sex", "total"), models, origins=2010, **QUICK)
    assert set(result.scores["sex"]) == {"female", "male"}


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(4, 30), st.integers(0, 1000), st.booleans())
def test_a_nation_and_its_states_are_found_and_nothing_else(count, seed, alike):
    parts = regions(count, seed, alike)
    assert without_totals(parts, "region").sizes["region"] == count
    data = with_sum(parts, "region", "nation")
    data = with_sum(data, "region", "north", slice(count // 2))
    assert list(without_totals(data, "region")["region"]) == list(parts["region"])


def test_a_total_with_deaths_of_unknown_place_is_found():
    data = with_sum(regions(5) * 1000, "region", "nation")
    data["deaths"].loc[{"region": "nation"}] = data["deaths"].sel(region="nation") * 1.01
    assert "nation" not in without_totals(data, "region")["region"]


def test_all_causes_share_their_exposure_with_each_cause():
    deaths = with_sum(regions(3)["deaths"], "region", "A00-Y89").rename(region="cause")
    data = DENMARK.sel(sex="male", year=2012).assign(deaths=deaths)
    assert list(without_totals(data, "cause")["cause"]) == ["r0", "r1", "r2"]


def test_a_named_total_goes_though_some_of_its_parts_are_absent():
    data = with_sum(regions(6), "region", "00").isel(region=[0, 1, 6])
    data = data.assign_coords(region_name=("region", ["B", "T", "All regions"]))
    assert list(without_totals(data, "region")["region"]) == ["r0", "r1"]


def test_regions_simulated_with_one_exposure_are_no_causes():
    nation = DENMARK.sel(sex="male", year=2012)
    risks = xr.DataArray([0.6, 1.0, 1.6], {"region": ["a", "b", "c"]})
    data = nation.assign(deaths=nation["deaths"] * risks)
    assert without_totals(data, "region").sizes["region"] == 3

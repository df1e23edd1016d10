import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesmort as bm
from bayesmort.results._tables import csv_text, interval_table


@given(st.integers(0, 99), st.integers(1, 50), st.floats(0.01, 0.99))
def test_equal_tailed_intervals_are_numpys_quantiles(seed, draws, level):
    values = np.random.default_rng(seed).normal(size=(3, draws, 2))
    given_values = values.copy()
    summary = bm.intervals(xr.DataArray(given_values, dims=("age", "draw", "chain")), level)
    expected = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=(1, 2))
    found = [summary["lower"][0], summary["median"], summary["upper"][0]]
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(summary["mean"], values.mean(axis=(1, 2)), atol=1e-12)
    np.testing.assert_array_equal(given_values, values)


def test_the_hdi_of_an_exponential_starts_at_zero():
    draws = xr.DataArray(stats.expon.ppf((np.arange(10_000) + 0.5) / 10_000), dims="draw")
    summary = bm.intervals(draws, 0.9, kind="hdi")
    assert summary["lower"].item() == pytest.approx(0, abs=1e-3)
    assert summary["upper"].item() == pytest.approx(np.log(10), abs=1e-2)


def test_a_nan_draw_is_not_dropped_silently():
    with pytest.warns(bm.Notice, match="NaN"):
        summary = bm.intervals(xr.DataArray([1.0, np.nan, 2.0], dims="draw"))
    assert summary.to_dataarray().isnull().all()


def test_bad_input_is_refused():
    draws = xr.DataArray([1.0, 2.0], dims="draw")
    with pytest.raises(bm.DataError, match="between 0 and 1"):
        bm.intervals(draws, 95)
    with pytest.raises(bm.DataError, match="'draw' dimension"):
        bm.intervals(draws.rename(draw="age"))


def test_the_table_has_the_agreed_columns_and_labels_stay_text():
    draws = xr.DataArray(
        -np.ones((2, 1, 1)),
        dims=("draw", "year", "region"),
        coords={"year": [2020], "region": ["=1+1"], "age": 0},
    )
    assert csv_text(interval_table(bm.intervals(draws, 0.8))).splitlines() == [
        "region,year,age,mean,median,lower_80,upper_80",
        "'=1+1,2020,0,-1,-1,-1,-1",
    ]

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import bayesmort as bm


def labelled(values):
    values = np.asarray(values, float)
    regions = list("abcdefgh")[: values.shape[1]]
    return xr.DataArray(values, {"region": regions}, ("draw", "region"))


def test_a_case_counted_by_hand():
    result = bm.ranks(labelled([[3, 2, 1], [3, 1, 0], [1, 5, 0], [4, 4, 1]]), level=0.4)
    expected = [[0.75, 0.25, 0], [0.5, 0.5, 0], [0, 0, 1]]
    np.testing.assert_array_equal(result["probability"], expected)
    np.testing.assert_array_equal(result["above_mean"], [0.75, 0.5, 0])
    np.testing.assert_array_equal(result["rank_lower"], [1, 1, 3])
    np.testing.assert_array_equal(result["rank_upper"], [1, 2, 3])


def test_two_normals_in_each_group():
    values = np.random.default_rng(0).normal(size=(4, 5000, 2, 2))
    values[:, :, 0] += [1, -2]
    draws = xr.DataArray(values, {"sex": ["female", "male"]}, ("chain", "draw", "county", "sex"))
    result = bm.ranks(draws, "county")
    assert result["probability"].dims == ("county", "sex", "rank")
    chance = norm.cdf(np.array([1, -2]) / np.sqrt(2))
    np.testing.assert_allclose(result["probability"][0].sel(rank=1), chance, atol=0.01)
    np.testing.assert_allclose(result["above_mean"][0], chance, atol=0.01)


def test_weights_move_the_mean_and_go_by_label():
    draws = labelled([[1, 2, 9]])
    weights = xr.DataArray([1, 1, 50], {"region": ["c", "b", "a"]})
    assert bm.ranks(draws)["above_mean"].to_numpy().tolist() == [0, 0, 1]
    assert bm.ranks(draws, weights=weights)["above_mean"].to_numpy().tolist() == [0, 1, 1]
    with pytest.raises(bm.DataError, match="needs a weight"):
        bm.ranks(draws, weights=weights[:2])


@given(st.integers(1, 8), st.integers(1, 40), st.integers(0, 1000))
def test_each_area_has_one_rank_and_each_rank_one_area(areas, draws, seed):
    values = labelled(np.random.default_rng(seed).normal(size=(draws, areas)))
    result = bm.ranks(values)
    for dim in ("region", "rank"):
        np.testing.assert_allclose(result["probability"].sum(dim), 1)
    np.testing.assert_allclose(bm.ranks(-values)["probability"], result["probability"][:, ::-1])
    inside = (result["rank_lower"] <= result["rank"]) & (result["rank"] <= result["rank_upper"])
    assert (result["probability"].where(inside).sum("rank") >= 0.95 - 1e-9).all()


def test_bad_input_is_named():
    with pytest.raises(bm.DataError, match="Valid: region"):
        bm.ranks(labelled([[1, 2]]), "county")
    with pytest.raises(bm.DataError, match="region b"):
        bm.ranks(labelled([[1, np.nan]]))
    with pytest.raises(bm.DataError, match="DataArray of draws"):
        bm.ranks(labelled([[1, 2]]).mean("draw"))
    with pytest.raises(bm.DataError, match="between 0 and 1"):
        bm.ranks(labelled([[1, 2]]), level=95)

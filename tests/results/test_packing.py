"""Draws on a grid take fewer bytes, and lose nothing that matters."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bayesmort as bm
from bayesmort.results._packing import on_grid, pack


@pytest.fixture(scope="module")
def data():
    recent = bm.example("denmark").sel(year=slice(2003, None))
    return bm.regroup(recent, ages=[0, 1, *range(5, 91, 5)])


@pytest.fixture(scope="module")
def fit(data):
    return bm.DynamicLeeCarter(coherent="sex").fit(data, draws=250, seed=1, progress=False)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(arrays(float, 5, elements=st.floats() | st.integers(-(2**33), 2**33).map(lambda n: n / 8)))
def test_packing_is_exact_or_refused(values):
    found = pack(values)
    assert found is None or found.values().tobytes() == values.tobytes()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-10, 10), st.floats(0, 5), st.floats(1e-4, 3), st.integers(0, 99))
def test_rounding_is_slight_and_packs_even_when_thinned(centre, span, sd, seed):
    rng = np.random.default_rng(seed)
    draws = rng.normal(centre + span * rng.random(20), sd, (2, 100, 20))
    rounded = on_grid(draws)
    assert (abs(rounded - draws) <= np.minimum(2.0**-13, draws.std((0, 1)) / 200)).all()
    assert np.array_equal(on_grid(-draws), -rounded)
    for some in (rounded, rounded[:, ::7]):
        assert pack(some).values().tobytes() == some.tobytes()


def test_a_fit_is_saved_exactly_in_under_half_its_bytes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 0.4 * fit.posterior.nbytes
    loaded = bm.load(tmp_path / "fit.nc").posterior
    assert loaded.identical(fit.posterior)
    for name, draws in fit.posterior.items():
        assert loaded[name].to_numpy().tobytes() == draws.to_numpy().tobytes()


def test_other_readers_see_the_values(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", group="posterior", engine="h5netcdf") as opened:
        np.testing.assert_array_equal(opened["level"], fit.posterior["level"])
    with h5py.File(tmp_path / "fit.nc") as file:
        level = file["posterior/level"]
        assert level.dtype.kind == "i"
        by_convention = level[...] * level.attrs["scale_factor"] + level.attrs["add_offset"]
    np.testing.assert_array_equal(by_convention, fit.posterior["level"])


def test_draws_off_the_grid_are_saved_as_they_are(fit, tmp_path):
    changed = replace(fit, posterior=fit.posterior.assign(level=fit.posterior["level"] / 3))
    changed.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").posterior.identical(changed.posterior)


def test_rounding_moves_no_rate_by_a_thirtieth_of_its_sd(fit, data, monkeypatch):
    monkeypatch.setattr(bm.DynamicLeeCarter, "_ROUNDS_DRAWS", False)
    exact = fit.model.fit(data, draws=250, seed=1, progress=False).mx
    assert 0 < (abs(fit.mx - exact) / exact.std(("chain", "draw"))).max() < 1 / 30


@pytest.mark.parametrize("members", [2, 3])
def test_gaps_still_sum_to_zero(data, members):
    women = data.sel(sex="female", drop=True)[["deaths", "exposure"]]
    groups = xr.concat([women * (1 + at) for at in range(members)], "region")
    groups = groups.assign_coords(region=list("abc")[:members])
    fit = bm.DynamicLeeCarter(coherent="region").fit(groups, draws=20, seed=1, progress=False)
    assert abs(fit.posterior["gap"].sum("region")).max() < 1e-12


def test_checkpoints_are_small_and_exact(tmp_path):
    year = bm.example("denmark").sel(year=2012)
    joined = bm.fit_many(bm.PSpline(), year, tmp_path, seed=1, jobs=1, progress=False).sel()
    assert joined.posterior.identical(bm.PSpline().fit(year, seed=1, progress=False).posterior)
    saved = sum(path.stat().st_size for path in tmp_path.glob("*.npz"))
    assert saved < 0.45 * joined.posterior.nbytes

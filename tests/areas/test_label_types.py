"""xarray holds pandas' strings as objects or as NumPy's variable-width strings, by version."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


@pytest.mark.parametrize("dtype", [object, "T"])
def test_the_type_of_the_labels_changes_nothing(board, smoothed, tmp_path, dtype):
    data = board.data.sel(year=2017)
    texts = {name: data[name] for name in ("region", "region_name", "sex")}
    data = data.assign_coords({k: (c.dims, np.array(c, dtype)) for k, c in texts.items()})
    smoothed.model.fit(data, **board.quick).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fit.mx, smoothed.mx)
    assert fit.data["region_name"].to_numpy().tolist() == texts["region_name"].to_numpy().tolist()
    halves = xr.DataArray(
        np.array(["west", "east"], dtype)[board.x // 3], {"region": data["region"]}
    )
    assert sorted(bm.areas.aggregate(fit, halves).indexes["region"]) == ["east", "west"]

"""The one place that knows how ArviZ 0.x and ArviZ 1 differ."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr


def to_arviz(
    posterior: xr.Dataset, sample_stats: xr.Dataset, log_likelihood: xr.DataArray, data: xr.Dataset
) -> Any:
    """A fit's parts in the container that the installed ArviZ works on."""
    observed = log_likelihood.isel(chain=0, draw=0, drop=True).notnull()
    counts = data[["deaths", "exposure"]].reindex_like(observed).broadcast_like(observed)
    if not observed.all():
        # ArviZ would count a cell of NaN as an observation.
        cells = zip(observed.dims, np.nonzero(observed.to_numpy()), strict=True)
        where = {dim: xr.Variable("cell", index) for dim, index in cells}
        numbers = np.arange(int(observed.sum()))
        log_likelihood = log_likelihood.isel(where).assign_coords(cell=numbers)
        counts = counts.isel(where).assign_coords(cell=numbers)
    groups = {
        "posterior": posterior,
        "sample_stats": sample_stats,
        "log_likelihood": log_likelihood.to_dataset(name="deaths"),
        "observed_data": counts[["deaths"]],
        "constant_data": counts[["exposure"]],
    }
    # ArviZ's tables take every coordinate for a label of the parameter.
    groups = {
        name: group.drop_vars([key for key in group.coords if not group[key].ndim])
        for name, group in groups.items()
        if group.data_vars
    }
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)

"""The one place that knows how ArviZ 0.x and ArviZ 1 differ."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._types import Array


def to_arviz(
    posterior: xr.Dataset,
    sample_stats: xr.Dataset,
    log_likelihood: xr.DataArray,
    replicated: xr.DataArray | None,
    data: xr.Dataset,
) -> Any:
    """A fit's parts in the container that the installed ArviZ works on."""
    observed = log_likelihood.isel(chain=0, draw=0, drop=True).notnull()
    counts = data[["deaths", "exposure"]].reindex_like(observed).broadcast_like(observed)
    by_cell = {
        "log_likelihood": log_likelihood.to_dataset(name="deaths"),
        "observed_data": counts[["deaths"]],
        "constant_data": counts[["exposure"]],
    }
    if replicated is not None:
        by_cell["posterior_predictive"] = replicated.to_dataset(name="deaths")
    groups = {"posterior": posterior, "sample_stats": sample_stats, **by_cell}
    # ArviZ's tables take a single label for a label of the parameter, and ArviZ 1's take any
    # coordinate for one, such as age_width.
    is_early = version("arviz").startswith("0.")
    groups = {
        name: group.reset_coords(
            [key for key in group.coords if not group[key].ndim] if is_early else None, drop=True
        )
        for name, group in groups.items()
        if group.data_vars
    }
    if not observed.all():
        # ArviZ would count a cell of NaN as an observation.
        along = "observed_cell" if "cell" in observed.dims else "cell"
        cells = zip(observed.dims, np.nonzero(observed.to_numpy()), strict=True)
        where = {dim: xr.Variable(along, index) for dim, index in cells}
        numbers = {along: np.arange(int(observed.sum()))}
        groups |= {name: groups[name].isel(where).assign_coords(numbers) for name in by_cell}
    if not is_early:
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def pointwise_loo(log_likelihood: Array) -> tuple[Array, Array]:
    """From (chain, draw, cell), each cell's PSIS-LOO log density and its Pareto k."""
    import arviz

    chains, draws, _ = log_likelihood.shape
    numbers = {"chain": np.arange(chains), "draw": np.arange(draws)}
    group = xr.Dataset({"deaths": (("chain", "draw", "cell"), log_likelihood)}, numbers)
    groups = {"posterior": group.isel(cell=0), "log_likelihood": group}
    is_early = version("arviz").startswith("0.")
    held = arviz.InferenceData(**groups) if is_early else xr.DataTree.from_dict(groups)
    result = arviz.loo(held, pointwise=True, reff=1.0)
    return np.asarray(result.loo_i if is_early else result.elpd_i), np.asarray(result.pareto_k)

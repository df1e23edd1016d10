"""Merging age groups so that the life table stays what it was."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
import xarray as xr

from bayesmort._errors import quietly
from bayesmort.data import _regroup
from bayesmort.data._meaning import lone_cause
from bayesmort.demography.tables._inputs import as_dataset, as_source
from bayesmort.demography.tables._kannisto import ORIGIN
from bayesmort.demography.tables._life_table import as_table, unclosed_table

_NEEDED = ("mx", "ax", "lx", "dx", "Lx")


def regroup(
    data: xr.Dataset, *, open_age: int | None = None, ages: Sequence[int] | None = None
) -> xr.Dataset:
    """Merge age groups into wider ones.

    Counts are summed, and a group with a missing cell is missing. Rates are weighted by
    exposure where the data have it, and otherwise by the person-years ``L`` of their life
    table: ``m = sum(L m) / sum(L)``. Probabilities multiply: ``1 - q = prod(1 - q)``.

    Probabilities, and rates without counts, gain the ``ax`` of the merged groups, so that life
    expectancy stays as it was. In an open group that is its life expectancy.

    Parameters
    ----------
    data
        A Dataset as `read` gives.
    open_age
        Merge this age and all above it into the last group.
    ages
        The start of each new group; each must start a group of `data`. The last runs to the end
        of the data, and is open only if the data end in an open group.

    Returns
    -------
    xarray.Dataset
    """
    if not _rests_on_table(data):
        return _regroup.regroup(data, open_age=open_age, ages=ages)
    source = _regroup.on_shared_ages(as_dataset(data))
    data = data.sortby("age")
    if "age_width" not in data.variables:
        data = data.assign_coords(age_width=source["age_width"].variable)
    result = _regroup.regroup(data, open_age=open_age, ages=ages)
    before = source["age_width"].sel(age=result["age"]).variable
    merged = result["age_width"].variable != before
    if not merged.any():
        return result
    table = _own_table(source)
    with quietly():
        table = _regroup.regroup(table, ages=result["age"].to_numpy().tolist())
    if np.isfinite(result["age_width"][-1]):  # The last to die in a table that ends there.
        table["ax"] = table["ax"].clip(max=result["age_width"].variable)
    # The rule for a wide group looks at its neighbours, so its a(x) is kept even if it is whole.
    taken = {"ax": merged | (before > 1)} | ({"mx": merged} if "mx" in result else {})
    for name, where in taken.items():
        own = table[name].drop_vars("age_width")
        result[name] = own.where(own.notnull() & where, result.get(name, np.nan)).variable
    return result


def _rests_on_table(data: xr.Dataset) -> bool:
    """Whether it is mortality of all causes, with no counts to weight it by."""
    if not isinstance(data, xr.Dataset) or "cause" in data.dims or lone_cause(data):
        return False
    if "mx" in data:
        return not {"deaths", "exposure"} & set(data)
    return bool({"qx", "px", "lx", "dx"} & set(data)) and not {"deaths", "exposure"} <= set(data)


def _own_table(source: xr.Dataset) -> xr.Dataset:
    """The life table at the data's ages, without what a close-out adds after them."""
    closed = np.isfinite(as_source(source)["age_width"][-1])
    with quietly() if closed else nullcontext():
        if closed and source["age"][-1] < ORIGIN:
            table = unclosed_table(as_source(source), _NEEDED)
        else:
            table = as_table(source, *_NEEDED, whole=False)
    return table[list(_NEEDED)].isel(age=slice(source.sizes["age"]))

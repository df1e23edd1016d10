"""The age axis of an array, and pairing arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array
from bayesmort._types import Array
from bayesmort.data._schema import Labelled, age_label, with_age_width


def by_age(data: Labelled, *, ended: bool = False) -> Labelled:
    """The data in order of age and with `age_width`, once its groups are known to adjoin."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise DataError(
            f"Expected an xarray Dataset or DataArray by age, got {type(data).__name__}. "
            "bayesmort.read makes one from files and DataFrames."
        )
    if "age" not in data.dims or "age" not in data.coords or not data.sizes["age"]:
        raise DataError("The data need an 'age' dimension labelled by the start of each group.")
    if data["age"].dtype.kind not in "iuf":
        raise DataError("Ages must be numbers: the start of each group, such as 0, 1, 5.")
    if not data.indexes["age"].is_monotonic_increasing:
        data = data.sortby("age")
    ages = data["age"].to_numpy()
    steps = np.diff(ages).astype(float)
    if (steps == 0).any():
        raise DataError(f"Age {ages[1:][steps == 0][0]} appears twice.")
    data = with_age_width(data, ended=ended)
    widths = data["age_width"].to_numpy()
    gaps = np.flatnonzero(~np.isclose(steps, widths[:-1]))
    if gaps.size:
        raise DataError(
            f"The age group {age_label(ages[gaps[0]], widths[gaps[0]])} is followed by age "
            f"{ages[gaps[0] + 1]}. Give every age in between; bayesmort.regroup merges groups."
        )
    return data


def age_positions(ages: Array, wanted: float | Sequence[float] | Array) -> Array:
    """Where the wanted ages stand among the starts of groups."""
    asked = np.atleast_1d(as_array(wanted))
    if not asked.size or asked.ndim > 1 or asked.dtype.kind not in "iuf":
        raise DataError(f"Ages must be numbers, got {wanted!r}.")
    absent = asked[~np.isin(asked, ages)]
    if absent.size:
        listed = [*ages[:4], "...", ages[-1]] if len(ages) > 6 else ages
        raise DataError(
            f"No age group starts at {absent[0]}. The groups start at "
            f"{', '.join(map(str, listed))}; ask for one of these."
        )
    return np.searchsorted(ages, asked)


def check_same_ages(first: Labelled, second: Labelled) -> None:
    """Refuse to compare two things whose age groups differ."""
    if all(np.array_equal(first[name], second[name]) for name in ("age", "age_width")):
        return
    spans = [
        f"{one.sizes['age']} groups from {one['age'].item(0)} to "
        f"{age_label(one['age'].item(-1), one['age_width'].item(-1))}"
        for one in (first, second)
    ]
    raise DataError(
        f"The age groups differ: {spans[0]}, against {spans[1]}. Give both the same groups with "
        "bayesmort.regroup (counts) or bayesmort.demography.abridge (life tables)."
    )


def matched(*arrays: Any) -> list[Any]:
    """Datasets or DataArrays that broadcast against each other without losing a cell.

    A dimension other than age that has one member, such as a chosen year or sex, pairs with
    anything. Longer ones must have the same members.
    """
    result = list(arrays)
    for dim in {dim for array in arrays for dim in array.dims} - {"age"}:
        holders = [at for at, array in enumerate(arrays) if dim in array.dims]
        members = [frozenset(arrays[at][dim].to_numpy().tolist()) for at in holders]
        if len(set(members)) == 1:
            continue
        several = {labels for labels in members if len(labels) > 1}
        if len(several) > 1:
            sizes = " and ".join(str(len(labels)) for labels in several)
            raise DataError(
                f"The inputs do not have the same members of {dim!r} (they have {sizes}). "
                "Select the same ones in each, or a single one."
            )
        for at, labels in zip(holders, members, strict=True):
            if len(labels) == 1:
                result[at] = result[at].squeeze(dim)
    for name in {name for array in result for name in array.coords} - {"age", "age_width"}:
        coords = [array[name].variable for array in result if name in array.coords]
        if not all(coord.equals(coords[0]) for coord in coords):
            result = [
                array.drop_vars(name) if name in array.coords and name not in array.dims else array
                for array in result
            ]
    return result


def along_age(kernel: Callable[..., Any], *arrays: xr.DataArray, **options: Any) -> xr.DataArray:
    """Apply a NumPy function that takes and returns arrays with age on the last axis."""
    return xr.apply_ufunc(
        kernel,
        *arrays,
        kwargs=options,
        input_core_dims=[["age"]] * len(arrays),
        output_core_dims=[["age"]],
        keep_attrs=False,
    ).assign_coords(age_width=arrays[0]["age_width"].variable)


def sum_upward(values: xr.DataArray) -> xr.DataArray:
    """At each age, the sum from that age to the last."""
    return along_age(lambda cells: cells[..., ::-1].cumsum(axis=-1)[..., ::-1], values)


def survivors(px: xr.DataArray) -> xr.DataArray:
    """The share of those at the first age who reach each age."""
    return along_age(np.cumprod, px.shift(age=1, fill_value=1.0), axis=-1)


def share_out(counts: xr.DataArray, ages: Array) -> xr.DataArray:
    """Counts in groups that start at these ages, the last open.

    A closed group is spread evenly over its years, and an open one stands at its first.
    """
    starts, widths = counts["age"].to_numpy()[:, None], counts["age_width"].to_numpy()[:, None]
    widths = np.where(np.isinf(widths), 1, widths)
    overlap = np.minimum(starts + widths, np.append(ages[1:], np.inf)) - np.maximum(starts, ages)
    shared = xr.apply_ufunc(
        lambda cells: cells @ (overlap.clip(min=0) / widths),
        counts.drop_vars(["age", "age_width"]),
        input_core_dims=[["age"]],
        output_core_dims=[["age"]],
        exclude_dims={"age"},
    )
    return shared.assign_coords(age=ages)

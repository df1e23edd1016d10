"""The age axis of an array, and naming its cells in messages."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def by_age(data: Labelled) -> Labelled:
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
    if "age_width" not in data.coords:
        notice(f"The last age was read as the open group {ages[-1]}+, as there is no age_width.")
        return data.assign_coords(age_width=("age", np.append(steps, np.inf)))
    widths = data["age_width"].to_numpy()
    gaps = np.flatnonzero(~np.isclose(steps, widths[:-1]))
    if gaps.size:
        raise DataError(
            f"The age group {age_label(ages[gaps[0]], widths[gaps[0]])} is followed by age "
            f"{ages[gaps[0] + 1]}. Give every age in between; bayesmort.regroup merges groups."
        )
    return data


def age_label(start: float, width: float) -> str:
    """Such as 0, 1-4 or 85+."""
    if np.isinf(width):
        return f"{start:g}+"
    return f"{start:g}" if width == 1 else f"{start:g}-{start + width - 1:g}"


def age_positions(ages: Array, wanted: float | Sequence[float] | Array) -> Array:
    """Where the wanted ages stand among the starts of groups."""
    asked = np.atleast_1d(np.asarray(wanted))
    if not asked.size or asked.dtype.kind not in "iuf":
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


def cell_name(array: xr.DataArray, position: int) -> str:
    """The labels of the cell at a position in the flattened array, such as 'sex male, age 3'."""
    index = np.unravel_index(position, array.shape) if array.ndim else ()
    return ", ".join(
        f"{dim} {array[dim].item(at)}" for dim, at in zip(array.dims, index, strict=True)
    )


def first_cell(mask: xr.DataArray) -> str:
    """The labels of the first cell in which the mask holds."""
    return cell_name(mask, int(mask.to_numpy().argmax()))

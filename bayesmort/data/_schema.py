"""What every Dataset of the package looks like, and checks of it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

SEXES = ("female", "male", "total")

# Among the last few survivors, a death can fall in a cell whose estimated exposure is zero.
_SPARSE_AGE, _SPARSE_DEATHS = 90, 5


def group_dims(obj: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions other than chain, draw, year and age."""
    return [str(dim) for dim in obj.dims if dim not in ("chain", "draw", "year", "age")]


def as_texts(labels: Array | xr.DataArray) -> Array:
    """Labels as fixed-width strings. NumPy cannot cast its variable-width ones directly."""
    return np.asarray(labels, object).astype(str)


def open_ended_widths(ages: Array) -> Array:
    """Widths of groups that each run to the next one, the last being open."""
    return np.append(np.diff(ages).astype(float), np.inf)


def age_bounds(data: xr.Dataset | xr.DataArray) -> Array:
    """Where each age group starts, and where the last one ends."""
    return np.append(data["age"], data["age"].item(-1) + data["age_width"].item(-1))


def with_last_age_open(data: xr.Dataset) -> xr.Dataset:
    """The same data, with the last group taken to hold all later ages."""
    return data.assign_coords(age_width=("age", np.append(data["age_width"][:-1], np.inf)))


def ends_with_last_age(ages: Array) -> bool:
    """Whether q = 1 at the unmarked last of these ages ends the table.

    In abridged tables, and those from birth that stop well short of 100, it marks an open group.
    """
    single = len(ages) > 1 and ages[-1] - ages[-2] == 1
    return bool(single and not (ages[0] == 0 and 60 <= ages[-1] < 95))


def with_age_width(obj: Labelled, *, ended: bool = False) -> Labelled:
    """Give `age_width` to an object that lacks it, reading its last age as open unless `ended`."""
    if "age" not in obj.coords:
        raise DataError("The data need a coordinate 'age' that holds the start of each age group.")
    if "age_width" in obj.coords:
        return obj
    if isinstance(obj, xr.Dataset) and "age_width" in obj:
        return obj.set_coords("age_width")
    ages = obj["age"].to_numpy()
    if ages.ndim != 1 or not ages.size or ages.dtype.kind not in "iuf":
        raise DataError(
            "'age' must be a dimension of numbers, the start of each age group. "
            "bayesmort.read understands labels such as '1-4' and '90+'."
        )
    if not (np.diff(ages.astype(float)) > 0).all():
        raise DataError("Ages must rise without repeats: use .sortby('age').")
    if ended:
        return obj.assign_coords(age_width=("age", np.append(np.diff(ages), 1.0)))
    notice(
        f"The last age, {ages[-1]:g}, is read as the open group {ages[-1]:g}+. "
        "If it is not, give the data an 'age_width' coordinate."
    )
    return obj.assign_coords(age_width=("age", open_ended_widths(ages)))


def keep_members(data: xr.Dataset, group: str, values: Sequence[str]) -> xr.Dataset:
    """Keep the members of a dimension that have these codes or names."""
    single = {name: str(coord.item()) for name, coord in data.coords.items() if coord.ndim == 0}
    if group in (single := data.attrs | single):
        own = [str(label) for name, label in single.items() if str(name).startswith(group)]
        for value in values:
            check_choice(group, value, own)
        return data
    labels = {
        str(name): coord
        for name, coord in data.coords.items()
        if coord.ndim == 1 and coord.dims != ("age",)
    }
    check_choice("group", group, labels)
    dim = labels[group].dims[0]
    names = [as_texts(c) for c in labels.values() if c.dims == (dim,)]
    keep = np.zeros(data.sizes[dim], dtype=bool)
    for value in values:
        check_choice(group, value, np.concatenate(names).tolist())
        keep |= np.any([name == value for name in names], axis=0)
    return data.isel({dim: keep})


def check_year(year: int | None, years: Sequence[int], what: str = "year") -> None:
    """Refuse a year that is not among these."""
    if year not in years:
        held = f"{len(years)} years, from {min(years)} to {max(years)}" if years else "none"
        held = f"only {years[0]}" if len(years) == 1 else held
        raise DataError(f"Unknown {what} {year}. The data have {held}.")


def age_label(start: float, width: float) -> str:
    """An age group as people write it: 0, 1-4, 90+."""
    if np.isinf(width):
        return f"{start:g}+"
    return f"{start:g}" if width <= 1 else f"{start:g}-{start + width - 1:g}"


def cell_name(where: xr.DataArray | Mapping[str, Any]) -> str:
    """Name a cell for a message, such as 'sex female, year 1990, age 85+'.

    `where` is a mapping of dimension to label, or a boolean array whose first true cell is named.
    """
    if isinstance(where, xr.DataArray):
        first = np.unravel_index(np.argmax(where.to_numpy()), where.shape)
        cell = where[first]
        labels = {str(name): coord.item() for name, coord in cell.coords.items()}
        labels |= {str(d): i for d, i in zip(where.dims, first, strict=True) if d not in labels}
    else:
        labels = dict(where)
    width = labels.pop("age_width", None)
    if width is not None and "age" in labels:
        labels["age"] = age_label(labels["age"], width)
    order = sorted(labels, key=lambda name: {"year": 1, "age": 2}.get(name, 0))
    return ", ".join(f"{name} {labels[name]}" for name in order) or "the only cell"


def has_counts(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the rates are deaths over exposure. Draws of `mx` beside them take precedence."""
    if not isinstance(data, xr.Dataset) or ("mx" in data and "draw" in data["mx"].dims):
        return False
    return "deaths" in data and "exposure" in data


def check_range(values: xr.DataArray, name: str, highest: float = np.inf) -> None:
    """Refuse values that are negative, infinite or above the highest; NaN is missing."""
    if values.dtype.kind not in "iuf":
        raise DataError(f"{name} must be numbers, not {values.dtype}.")
    wrong = (values < 0) | (values > highest) | np.isinf(values)
    if wrong.any():
        bounds = "finite and not negative" if np.isinf(highest) else f"between 0 and {highest:g}"
        raise DataError(
            f"{name} is {values.to_numpy()[wrong.to_numpy()][0]:g} at {cell_name(wrong)}. "
            f"It must be {bounds}; use NaN for a missing value."
        )


def unexposed_deaths(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Cells with deaths and zero exposure: those usual at the oldest ages, and the impossible."""
    odd = (data["deaths"] > 0) & (data["exposure"] == 0)
    oldest = data["age"] >= _SPARSE_AGE if "age" in data.coords else False
    usual = odd & oldest & (data["deaths"] <= _SPARSE_DEATHS)
    return usual, odd & ~usual


def check_counts(data: xr.Dataset) -> None:
    """Refuse deaths and exposures that cannot be right. Missing cells (NaN) are allowed."""
    if not isinstance(data, xr.Dataset):
        raise DataError(
            f"Expected a Dataset of deaths and exposure, not a {type(data).__name__}. "
            "bayesmort.read makes one from files or DataFrames."
        )
    if lacking := [name for name in ("deaths", "exposure") if name not in data]:
        raise DataError(
            f"This needs deaths and exposure, and the data lack {' and '.join(lacking)}: they hold "
            f"{', '.join(map(str, data.data_vars)) or 'nothing'}. Rates will do for one of the "
            "two. Give the file that has the rest too, or name its column with columns= (--column)."
        )
    for name in ("deaths", "exposure"):
        values = data[name]
        if values.dtype.kind not in "iuf":
            raise DataError(f"{name} must be numbers, not {values.dtype}.")
        plain = values.to_numpy()
        for fault, cells in (("negative", plain < 0), ("infinite", np.isinf(plain))):
            if cells.any():
                raise DataError(
                    f"The value of {name} is {fault} at {cell_name(values.copy(data=cells))}. "
                    "Correct it, or leave it empty (NaN) if it is not known."
                )
    if not (data["exposure"].to_numpy() == 0).any():
        return
    impossible = unexposed_deaths(data)[1]
    if impossible.any():
        raise DataError(
            f"There are deaths but zero exposure at {cell_name(impossible)}. Correct the "
            "exposure, or leave it empty (NaN) if it is not known."
        )

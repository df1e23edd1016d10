"""Merging age groups."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, notice, one_number
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._place import with_place_of
from bayesmort.data._schema import age_label, open_ended_widths, with_age_width
from bayesmort.data._words import COUNTS

_COUNTS = (*COUNTS, "deaths_all_causes")
_ADDITIVE = (*_COUNTS, "migration", "dx", "Lx")
_AT_START = ("lx", "Tx", "ex")
_BOUNDS = ("deaths_min", "deaths_max")


def regroup(
    data: xr.Dataset, *, open_age: int | None = None, ages: Sequence[int] | None = None
) -> xr.Dataset:
    """Merge each column over ages by its own rule.

    This knows no life table. `bayesmort.regroup` adds the ``ax`` that keeps one as it was.
    """
    if not isinstance(data, xr.Dataset):
        raise DataError("regroup takes a Dataset, such as bayesmort.read gives.")
    data = on_shared_ages(with_age_width(data))
    old, widths = data["age"].to_numpy(), data["age_width"].to_numpy()
    if (old[:-1] + widths[:-1] != old[1:]).any():
        raise DataError("Only age groups that follow one another without gaps can be merged.")
    starts = np.searchsorted(old, _new_ages(old, widths, open_age, ages))
    if starts[0] > 0:
        notice(f"Ages under {old[starts[0]]} are left out: the first new group starts there.")
    new_widths = np.add.reduceat(widths, starts)
    if open_age is not None and np.isfinite(new_widths[-1]):
        notice(
            f"The data end at a closed age, so the last group is "
            f"{age_label(open_age, new_widths[-1])}, not {open_age}+."
        )
    result = data.isel(age=starts).assign_coords(age_width=("age", new_widths))
    if len(starts) + starts[0] == len(old):
        return result
    merged = _merge(data, starts)
    lost = [str(name) for name in data if "age" in data[name].dims and name not in merged]
    if lost:
        notice(f"{', '.join(lost)} cannot be merged over ages and is left out.")
    for name, values in merged.items():
        values.attrs = data[name].attrs
    return with_place_of(result.drop_vars(lost).assign(merged), data)


def on_shared_ages(data: xr.Dataset) -> xr.Dataset:
    """Rates whose series each have their own `open_age`, with one open group for all.

    A lower open group's rate holds as a constant hazard at every later age, which keeps e = 1 / m.
    """
    if "open_age" not in data or "mx" not in data:
        return data
    top, data = data["open_age"], data.drop_vars("open_age")
    if top.max() < data["age"][-1] and top.max().item() in data["age"]:
        data = data.sel(age=slice(top.max().item()))
        data = data.assign_coords(age_width=("age", open_ended_widths(data["age"].to_numpy())))
    n = data["age_width"]
    level = (data["age"] >= top) & (top < data["age"][-1].item())
    if not level.any():
        return data
    mx = data["mx"].where(~level, data["mx"].where(data["age"] == top).max("age"))
    with np.errstate(invalid="ignore", divide="ignore"):
        ax = (1 / mx - n / np.expm1(n * mx)).where(level, data.get("ax", np.nan))
    return data.assign(mx=mx, ax=ax)


def sum_over(data: xr.Dataset, dim: str) -> xr.Dataset:
    """The counts added up over a dimension. A sum with a missing cell is missing."""
    total = data[[name for name in _COUNTS if name in data]]
    if not total:
        return total
    total = total.sum(dim, skipna=False, keep_attrs=True)
    for name in _BOUNDS:
        if name in data:
            bound = data["deaths"].fillna(data[name]).sum(dim, skipna=False)
            total[name] = bound.where(total["deaths"].isnull())
    return total


def both_sexes(data: xr.Dataset) -> xr.Dataset | None:
    """Females and males together, labelled total. None for other sexes, or without weights."""
    if sorted(np.atleast_1d(data["sex"]).tolist()) != ["female", "male"]:
        return None
    counts = with_counts(data)
    total = sum_over(counts, "sex")
    if not total:
        return None
    notice("The total is the sum of females and males.")
    return total.expand_dims(sex=["total"]).transpose(*data.dims, missing_dims="ignore")


def _new_ages(old: Array, widths: Array, open_age: int | None, ages: Sequence[int] | None) -> Array:
    if open_age is None and ages is None:
        raise DataError("regroup needs open_age=, or ages= with the start of each new group.")
    listed = list(ages) if isinstance(ages, Iterable) and not isinstance(ages, Mapping) else ages
    new = old if ages is None else as_array(listed)
    if new.ndim != 1 or not new.size or new.dtype.kind not in "iuf" or (np.diff(new) <= 0).any():
        raise DataError("ages must be rising numbers, such as [0, 1, 5, 10].")
    if open_age is not None:
        open_age = one_number("open_age", open_age)
        new = np.append(new[new < open_age], open_age)
    for age in new[~np.isin(new, old)]:
        nearest = np.sort(np.argsort(np.abs(old - age))[:2])
        raise DataError(
            f"No age group starts at {age:g}, and groups cannot be split. The nearest are "
            f"{' and '.join(age_label(old[i], widths[i]) for i in nearest)}."
        )
    return new


def _merge(data: xr.Dataset, starts: Array) -> dict[str, xr.Variable]:
    def reduce(values: xr.DataArray, how: np.ufunc = np.add) -> xr.Variable:
        axis = values.get_axis_num("age")
        return xr.Variable(values.dims, how.reduceat(values.to_numpy(), starts, axis=axis))

    have = {str(name): values for name, values in data.items() if "age" in values.dims}
    width = data["age_width"]
    merged = {name: reduce(have[name]) for name in _ADDITIVE if name in have}
    merged |= {name: have[name].variable.isel(age=starts) for name in _AT_START if name in have}
    for name in _BOUNDS:
        if name in have:
            merged[name] = reduce(have["deaths"].fillna(have[name])).where(
                merged["deaths"].isnull()
            )
    if "qx" in have:
        merged["qx"] = 1 - reduce(1 - have["qx"], np.multiply)
    if "px" in have:
        merged["px"] = reduce(have["px"], np.multiply)
    if "asfr" in have:
        span = width.where(np.isfinite(width), 1.0)
        merged["asfr"] = reduce(have["asfr"] * span) / reduce(span)
    untouched = xr.Variable("age", np.diff(starts, append=len(width)) == 1)
    if "mx" in have:
        rate = have["mx"]
        weight = have.get("exposure", have.get("Lx"))
        if weight is None and "deaths" in have and "draw" not in rate.dims and (rate > 0).all():
            weight = have["deaths"] / rate
        if weight is None:
            weight = _person_years(rate, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = reduce((rate * weight).where(weight != 0, 0.0)) / reduce(weight)
        merged["mx"] = rate.variable.isel(age=starts).where(untouched, mean)
    if "ax" in have and {"lx", "dx", "Lx"} <= have.keys():
        lived_by_dying = have["dx"] * (have["ax"] + _years_into_group(data["age"], starts))
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = reduce(lived_by_dying) / merged["dx"]
        merged["ax"] = have["ax"].variable.isel(age=starts).where(untouched, mean)
    elif "ax" in have and untouched.any():
        merged["ax"] = have["ax"].variable.isel(age=starts).where(untouched)
    return merged


def _group_start(size: int, starts: Array) -> Array:
    return starts[np.maximum(np.searchsorted(starts, np.arange(size), side="right") - 1, 0)]


def _years_into_group(age: xr.DataArray, starts: Array) -> xr.DataArray:
    return age - age.to_numpy()[_group_start(age.size, starts)]


def _person_years(rate: xr.DataArray, starts: Array) -> xr.DataArray:
    """Years lived at each age by one who enters its new group, at constant hazards."""
    total = rate.sum("cause", skipna=False) if "cause" in rate.dims else rate
    total = total.transpose(..., "age")
    m, n = total.to_numpy(), rate["age_width"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        lived = np.where(m == 0, n, -np.expm1(-n * m) / m)
        surviving = np.exp(-n * m)
    entering = np.ones_like(lived)
    first = _group_start(len(n), starts)
    for i in range(1, len(n)):
        if first[i] < i:
            entering[..., i] = entering[..., i - 1] * surviving[..., i - 1]
    return total.copy(data=entering * lived)

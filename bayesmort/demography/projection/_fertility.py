"""Fertility rates: a model schedule, and any schedule on the groups of a projection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, as_array, one_number
from bayesmort._types import Array
from bayesmort.data._schema import cell_name, check_range
from bayesmort.demography._ages import by_age, matched, share_out

_FIRST, _END = 15, 50


def fertility_schedule(
    tfr: float | xr.DataArray, mean_age: float | xr.DataArray = 30.0, *, sd: float = 5.5
) -> xr.DataArray:
    """Fertility rates at ages 15 to 49, shaped as a beta density, with a given total and mean age.

    Parameters
    ----------
    tfr
        The total fertility rate, ``sum(f)``. A DataArray may vary by year, group or draw.
    mean_age
        The mean age at childbearing, ``sum((x + 1/2) f) / sum(f)``, from 22 to 40. It may vary too.
    sd
        The standard deviation of that age, from 2 to 7 years.

    Returns
    -------
    xarray.DataArray
        ``asfr``: annual births of both sexes per woman.
    """
    total, mean = matched(by_year("tfr", tfr), by_year("mean_age", mean_age))
    sd = one_number("sd", sd)
    if not ((total >= 0) & (total <= 15)).all():
        raise DataError("tfr is children per woman, from 0 to 15.")
    if not ((mean >= 22) & (mean <= 40)).all() or not 2 <= sd <= 7:
        raise DataError("mean_age must lie from 22 to 40, and sd from 2 to 7.")
    ages = np.arange(_FIRST, _END)
    coords = {"age": ages, "age_width": ("age", np.ones(len(ages)))}
    place = xr.DataArray((ages + 0.5 - _FIRST) / (_END - _FIRST), dims="age", coords=coords)
    centre = (mean - _FIRST) / (_END - _FIRST)
    precision = centre * (1 - centre) * ((_END - _FIRST) / sd) ** 2 - 1
    shape = place ** (centre * precision - 1) * (1 - place) ** ((1 - centre) * precision - 1)
    # Single ages move the mean a little; Newton steps on an exponential tilt put it back.
    for _ in range(4):
        shape = shape / shape.sum("age")
        miss = ((place - centre) * shape).sum("age")
        shape = shape * np.exp(-miss * place / ((place - centre) ** 2 * shape).sum("age"))
    return (total * shape / shape.sum("age")).transpose(..., "age").rename("asfr")


def by_year(name: str, value: Any) -> xr.DataArray:
    """A number or a DataArray; or a mapping or Series from year to number."""
    if isinstance(value, Mapping | pd.Series) and not isinstance(value, xr.Dataset):
        pairs = dict(value.items())
        years, values = as_array(list(pairs)), as_array(list(pairs.values()))
        if years.dtype.kind in "iu" and years.min() > 1000 and values.shape == years.shape:
            value = xr.DataArray(values, {"year": years}, "year")
        elif isinstance(value, pd.Series) and value.index.name:
            value = value.to_xarray()
    if not isinstance(value, xr.DataArray):
        value = as_array(value)
    if value.dtype.kind not in "iuf" or (value.ndim and not isinstance(value, xr.DataArray)):
        raise DataError(f"{name} is a number, a mapping from year to number, or a DataArray.")
    return xr.DataArray(value)


def fertility_in_groups(fertility: xr.Dataset | xr.DataArray, ages: Array) -> xr.DataArray:
    """The mean annual rate in groups that start at these evenly spaced ages, the last open."""
    if isinstance(fertility, xr.Dataset):
        if "asfr" not in fertility:
            raise DataError("Fertility needs the variable 'asfr': annual births per woman by age.")
        fertility = fertility["asfr"]
    if not isinstance(fertility, xr.DataArray) or "age" not in fertility.dims:
        raise DataError("Fertility is a DataArray by age; fertility_schedule(tfr) makes one.")
    if "sex" in fertility.dims and "female" in fertility["sex"]:
        fertility = fertility.sel(sex="female")
    fertility = fertility.drop_vars("sex", errors="ignore").sortby("age")
    starts = fertility["age"].to_numpy()
    spacing = np.diff(starts, append=2 * starts[-1] - starts[-2]) if len(starts) > 1 else [1]
    if "age_width" in fertility.coords:
        spacing = np.where(np.isinf(fertility["age_width"]), spacing, fertility["age_width"])
    fertility = by_age(fertility.assign_coords(age_width=("age", np.asarray(spacing, float))))
    # Read beside other files, the rates are blank at the ages and in the years that they lack.
    held = np.flatnonzero(fertility.notnull().any(set(fertility.dims) - {"age"}))
    if not held.size:
        raise DataError("The fertility rates are all missing.")
    fertility = fertility.isel(age=slice(held[0], held[-1] + 1))
    if "year" in fertility.dims:
        fertility = fertility.dropna("year", how="all")
    check_range(fertility, "The fertility rate, in births per woman and year,", 1)
    if fertility.isnull().any():
        raise DataError(f"The fertility rate is missing at {cell_name(fertility.isnull())}.")

    starts, step = fertility["age"].to_numpy(), ages[1] - ages[0]
    widths = fertility["age_width"].to_numpy()
    if (fertility.isel(age=(starts + widths > ages[-1] + step) | (starts < step)) > 0).any():
        raise DataError(
            f"Fertility must be zero below age {step} and from age {ages[-1] + step}, where the "
            "projection's age groups end."
        )
    return share_out(fertility * fertility["age_width"], ages) / step

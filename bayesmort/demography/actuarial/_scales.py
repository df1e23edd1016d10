"""Improvement scales by age and year: read as published, or made from rates."""

import re
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, one_number, quietly
from bayesmort._types import Array
from bayesmort.data._labels import parse_sex
from bayesmort.data._meaning import by_calendar_year, refuse_cohorts
from bayesmort.data._schema import cell_name, has_counts
from bayesmort.data.individuals._rows import Tabular
from bayesmort.data.reading.sheets._containers import source_name
from bayesmort.demography.actuarial._grids import Grid, read_grids
from bayesmort.demography.tables._inputs import Mortality, as_dataset
from bayesmort.demography.tables._life_table import death_rates, life_table

# Against cells of average weight, these halve waves about 20 years of age and 14 years long.
_ALONG_AGE, _ALONG_YEARS = 1000.0, 100.0
_MOST_STEPS, _SETTLED, _RIDGE = 100, 1e-7, 1e-9
_LARGEST_RATE = 0.5


def read_improvement_scale(source: Tabular) -> xr.DataArray:
    """A published scale, such as MP-2020 or G2, to be applied by ``improve(..., on="qx")``.

    Parameters
    ----------
    source
        An XTbML file, or a spreadsheet or DataFrame with a column of ages and then one for each
        year (or a single one, for all years). Columns before the ages are groups, and so are
        sheets named for the sexes.

    Returns
    -------
    xarray.DataArray
        The share by which ``q`` falls from the year before, by age and perhaps by year.
    """
    name, grids = source_name(source), read_grids(source)
    if re.search(r"; [^;]*Mortality;", grids[0].about):
        raise DataError(f"{name} is a mortality table, not an improvement scale.")
    sexes = [parse_sex(grid.sheet) for grid in grids]
    parts = [_by_year(name, grid) for grid in grids]
    if all(sexes) and len(set(sexes)) == len(grids):
        scale = xr.concat(parts, xr.Variable("sex", sexes), join="outer")
    elif len(grids) == 1:
        scale = parts[0]
    else:
        raise DataError(f"{name} holds {len(grids)} tables. Save the scale by itself.")
    if (wrong := abs(scale) > _LARGEST_RATE).any():
        raise DataError(
            f"{name} has a rate of improvement beyond {_LARGEST_RATE} at {cell_name(wrong)}. Give "
            "shares, such as 0.015 for 1.5% a year."
        )
    return scale.rename("improvement").assign_attrs(on="qx")


def _by_year(name: str, grid: Grid) -> xr.DataArray:
    headings = grid.values["column"].to_numpy().tolist()
    years = [int(found[1]) for one in headings if (found := re.fullmatch(r"(\d{4})\+?", one))]
    if len(set(years)) == len(headings):
        scale = grid.values.rename(column="year").assign_coords(year=years)
        return scale.sortby("year").transpose(..., "year", "age")
    if len(headings) == 1:
        return grid.values.isel(column=0, drop=True)
    sexes = list(map(parse_sex, headings))
    if all(sexes) and len(set(sexes)) == len(sexes):
        return grid.values.rename(column="sex").assign_coords(sex=sexes).transpose(..., "age")
    raise DataError(f"The columns of {name} must be years, such as 2021; they are {headings[:6]}.")


def improvement_scale(
    rates: Mortality, *, smoothing: float = 1.0, on: Literal["qx", "mx"] = "qx"
) -> xr.DataArray:
    """A smooth table of yearly improvement: ``1 - q(x, t) / q(x, t - 1)``.

    Log rates are graduated by Whittaker-Henderson in two dimensions, with penalties on the second
    differences of their yearly change along age and along time. The age pattern of mortality is not
    smoothed, and improvement that is linear in age and in time is kept exactly. Counts enter by
    their Poisson likelihood, and rates with equal weights.

    Parameters
    ----------
    rates
        Counts, rates or draws by age and year, such as a fit or a forecast.
    smoothing
        Multiplies the penalties. With 0, `improve` gives the rates back.
    on
        Improvement in the probabilities of dying, or in the death rates. That of an open group is
        in its rate either way.

    Returns
    -------
    xarray.DataArray
        By age and year, from the second year.
    """
    check_choice("on", on, ("qx", "mx"))
    if not 0 <= one_number("smoothing", smoothing) <= 1e4:
        raise DataError(f"smoothing lies between 0 and 10,000; got {smoothing}.")
    data = as_dataset(rates)
    refuse_cohorts(data, "An improvement scale", "Give period data.")
    if data.sizes.get("year", 0) < 2:
        raise DataError("An improvement scale needs rates for two years or more.")
    data = by_calendar_year(data.sortby("year"))
    years = np.arange(data["year"].item(0), data["year"].item(-1) + 1)
    mx = death_rates(data).reindex(year=years).transpose(..., "age", "year")
    if smoothing:
        exposure = data["exposure"].reindex(year=years) if has_counts(data) else None
        mx = _graduated(mx, exposure, smoothing)
    if on == "qx":
        with quietly():
            qx = life_table(mx.rename("mx"))["qx"].isel(age=slice(mx.sizes["age"]))
        mx = mx.where(np.isinf(mx["age_width"]) | mx.isnull(), qx.variable)
    scale = (1 - mx / mx.where(mx > 0).shift(year=1)).isel(year=slice(1, None))
    return (
        scale.transpose(..., "year", "age")
        .rename("improvement")
        .drop_attrs(deep=False)
        .assign_attrs(on=on)
    )


def _graduated(mx: xr.DataArray, exposure: xr.DataArray | None, smoothing: float) -> xr.DataArray:
    from scipy import sparse
    from scipy.linalg import solveh_banded

    ages, years = mx.shape[-2:]

    def roughness(count: int, order: int) -> Array:
        differences = np.diff(np.eye(count), order, axis=0)
        return differences.T @ differences

    width = np.median(np.diff(mx["age"])) if ages > 1 else 1
    penalty = smoothing * (
        _ALONG_AGE / width**4 * sparse.kron(roughness(ages, 2), roughness(years, 1), "csr")
        + _ALONG_YEARS * sparse.kron(sparse.identity(ages), roughness(years, 3), "csr")
    )
    bands = np.zeros((min(2 * years + 2, ages * years), ages * years))
    for lag, band in enumerate(bands):
        band[: len(band) - lag] = penalty.diagonal(lag)

    def solve(weights: Array, scores: Array) -> Array:
        matrix = np.vstack([bands[0] + weights + _RIDGE * (1 + smoothing), bands[1:]])
        return solveh_banded(matrix, scores, lower=True, overwrite_ab=True)

    values = mx.to_numpy().reshape(-1, ages * years)
    smooth = np.empty(values.shape)
    if exposure is None:
        known = values > 0
        alike: dict[bytes, list[int]] = {}
        for at, pattern in enumerate(known):
            alike.setdefault(pattern.tobytes(), []).append(at)
        for rows in alike.values():
            logs = np.log(np.where(known[rows], values[rows], 1))
            smooth[rows] = solve(known[rows[0]], logs.T).T
    else:
        exposures = exposure.broadcast_like(mx).transpose(*mx.dims).to_numpy().reshape(values.shape)
        for row, rate, lived in zip(smooth, values, exposures, strict=True):
            lived = np.where(np.isnan(rate), 0, lived)
            deaths = np.nan_to_num(rate) * lived
            totals = (np.reshape(one, (ages, years)).sum(1) for one in (deaths + 0.1, lived + 1))
            row[:], typical = np.log(np.divide(*totals)).repeat(years), max(deaths.mean(), 1e-9)
            for _ in range(_MOST_STEPS):
                expected = lived * np.exp(row)
                step = solve(expected / typical, (deaths - expected) / typical - penalty @ row)
                row += step / max(1, np.abs(step).max())
                if np.abs(np.diff(step.reshape(ages, years))).max() < _SETTLED:
                    break
            else:
                raise DataError("There are too few deaths for a scale. Merge ages, or fit a model.")
    return mx.copy(data=np.exp(smooth).reshape(mx.shape)).where((mx > 0).sum("year") > 1)

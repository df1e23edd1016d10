"""How quickly each area's life expectancy changes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.areas._sources import Result, fit_of, parts_of, rates_in
from bayesmort.demography import life_expectancy


def trends(
    result: Result, *, age: int | None = None, years: Sequence[int] | None = None
) -> xr.DataArray:
    """The mean yearly gain in life expectancy, ``(e(last) - e(first)) / (last - first)``.

    Parameters
    ----------
    result
        A fit or a forecast that has several years.
    age
        By default the first.
    years
        The first and the last. By default a fit's own; for a forecast, the last fitted year and
        the last of all.

    Returns
    -------
    xarray.DataArray
        Draws, in years of life a year, for `bayesmort.intervals` or `bayesmort.ranks`. The two
        years are in its attrs.
    """
    fit_of(result)
    if (usual := usual_span(result)) is None:
        raise DataError("A trend needs rates for several years, and these are for one.")
    if years is not None and (np.shape(years) != (2,) or not years[0] < years[1]):
        raise DataError(f"years are the first and the last, such as {usual}; got {years!r}.")
    first, last = usual if years is None else years
    age = result.mx["age"].item(0) if age is None else age
    before, after = (
        life_expectancy(rates_in(result, year), age).drop_vars("year") for year in (first, last)
    )
    gain = ((after - before) / (last - first)).rename("trend")
    return gain.assign_attrs(
        long_name="yearly gain in life expectancy", first_year=int(first), last_year=int(last)
    )


def usual_span(result: Result) -> tuple[int, int] | None:
    """The years between which change is told, if there are two."""
    if "year" not in result.mx.dims:
        return None
    *earlier, years = (part["year"].to_numpy() for part in parts_of(result))
    first, last = earlier[0].max() if earlier else years.min(), years.max()
    return (int(first), int(last)) if first < last else None

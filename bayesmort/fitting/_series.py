"""What the forecasting models share: checks on the years."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, whole_number
from bayesmort._types import Array
from bayesmort.fitting._populations import population_name
from bayesmort.terms._cells import rough_counts

_FEWEST_YEARS = 3


def check_series(population: xr.Dataset) -> None:
    """Refuse a population that cannot show a trend."""
    deaths, exposure = rough_counts(population)
    name = population_name(population) or "the data"
    years = np.count_nonzero(exposure.sum(axis=-1).reshape(-1, deaths.shape[-2]).sum(axis=0))
    if years < _FEWEST_YEARS:
        raise DataError(
            f"A trend needs {_FEWEST_YEARS} years with data, and there are {years} for {name}. "
            "Select more years, or smooth what you have with PSpline."
        )
    if not deaths.any():
        raise DataError(f"There are no deaths in {name}, so there is no trend to fit.")


def require_years(data: xr.Dataset) -> None:
    """Refuse data that are not by calendar year."""
    if "year" not in data["deaths"].dims:
        raise DataError(
            "A trend needs deaths by year, and these are for one period. Give several years, or "
            "smooth the one with PSpline."
        )
    years = data["year"].to_numpy()
    if years.dtype.kind not in "iuf" or (years % 1 != 0).any():
        raise DataError(f"Years must be whole numbers, such as 2019; got {years[0]!r}.")


def future_years(population: xr.Dataset, horizon: int) -> Array:
    """The calendar years that follow the data."""
    return int(population["year"][-1]) + np.arange(1, horizon + 1)


def parse_drift_years(given: Any) -> int | tuple[int, int] | None:
    """A number of recent years, or the first and the last."""
    if given is None:
        return None
    if isinstance(given, str) and (span := re.fullmatch(r"([0-9]{4})[:-]([0-9]{4})", given)):
        given = tuple(map(int, span.groups()))
    values = [whole_number("drift_years", each, 2) for each in np.ravel(np.array(given, object))]
    if len(values) == 1:
        return values[0]
    if len(values) != 2 or values[0] >= values[1]:
        raise DataError(
            "drift_years is a number of recent years, such as 20, or the first and the last, such "
            f"as (1990, 2019); got {given!r}."
        )
    return values[0], values[1]


def drift_span(drift_years: int | Sequence[int], data: xr.Dataset) -> tuple[int, int]:
    """The first and the last year of the data among those chosen."""
    years = np.sort(data["year"].to_numpy().astype(int))
    recent = isinstance(drift_years, int)
    first, last = (
        (years[-1] - drift_years + 1, years[-1]) if isinstance(drift_years, int) else drift_years
    )
    inside = years[(years >= first) & (years <= last)]
    if len(inside) < 2 or first < years[0] or last > years[-1]:
        asked = f"the last {drift_years} years" if recent else f"{first}-{last}"
        raise DataError(
            f"drift_years asks for {asked}, and the data cover {years[0]}-{years[-1]}. Give a "
            "number of recent years, or the first and the last, with two years of data among them."
        )
    return int(inside[0]), int(inside[-1])

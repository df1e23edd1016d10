"""What the forecasting models share: checks on the years."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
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

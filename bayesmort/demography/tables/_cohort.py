"""Life tables of birth cohorts."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.demography._ages import age_positions, check_same_ages, matched
from bayesmort.demography.tables._life_table import as_table, life_table
from bayesmort.demography.tables._schedules import Mortality, as_dataset, has_counts, observed_rates
from bayesmort.demography.tables._single_ages import is_grouped, split_groups


def cohort_table(*rates: Mortality, age: int, year: int, **options: Any) -> xr.Dataset:
    """The life table of those aged `age` in `year`, from ``m(age + k, year + k)`` in each draw.

    Parameters
    ----------
    *rates
        Counts, rates or draws by year and age, such as ``fit.mx, forecast.mx``. Together they
        must reach the year in which the cohort enters the last age group. Where they overlap,
        the first is used.
    age, year
        Where the cohort starts.
    **options
        Of `life_table`.

    Returns
    -------
    xarray.Dataset
        A life table from `age`, with the year of birth as the coordinate ``cohort``.
    """
    sources = [as_dataset(source) for source in rates]
    if not sources or not all("year" in source.dims for source in sources):
        raise DataError("A cohort table needs rates by year and age, such as fit.mx, forecast.mx.")
    for source in sources[1:]:
        check_same_ages(sources[0], source)
    first = sources[0]["age"].item(0)
    ages = np.arange(first, last_age(sources[0]) + 1)
    ages = ages[age_positions(ages, age)[0] :]
    born = year - age
    _check_years(sources, ages + born, age)

    counts = all(has_counts(source) and not is_grouped(source) for source in sources)
    pieces = []
    for source in sources:
        here = np.isin(ages + born, source["year"])
        if here.any():
            pieces.append(_diagonal(source, ages[here], born, counts))
        ages = ages[~here]
    diagonal = xr.concat(
        xr.broadcast(*matched(*pieces), exclude=["age"]), "age", data_vars="all", join="outer"
    )
    return life_table(diagonal.assign_coords(cohort=born), **options)


def last_age(data: Mortality) -> int:
    """The oldest single age for which a cohort needs a rate."""
    start, width = data["age"].item(-1), data["age_width"].item(-1)
    return int(start if np.isinf(width) else start + width - 1)


def _diagonal(source: xr.Dataset, ages: np.ndarray, born: int, counts: bool) -> xr.Dataset:
    if counts:
        source = source[["deaths", "exposure"]]
    elif is_grouped(source):
        source = split_groups(source.sel(year=ages + born)).to_dataset()
    elif has_counts(source):
        source = observed_rates(source).to_dataset(name="mx")
    else:
        source = (source if "mx" in source else as_table(source, "mx"))[["mx"]]
    steps = xr.DataArray(source.indexes["year"].get_indexer(ages + born), dims="age")
    places = xr.DataArray(age_positions(source["age"].to_numpy(), ages), dims="age")
    return source.isel(year=steps, age=places).drop_vars("year")


def _check_years(sources: list[xr.Dataset], needed: np.ndarray, age: int) -> None:
    held = np.unique(np.concatenate([source["year"].to_numpy() for source in sources]))
    absent = np.setdiff1d(needed, held)
    if not absent.size:
        return
    start = f"The cohort aged {age} in {needed[0]} needs rates for every year to {needed[-1]}"
    if absent[0] <= held[-1]:
        raise DataError(
            f"{start}, and there are none for {absent[0]}. Pass the fitted rates before the "
            "forecast, or start in another year."
        )
    ends = [source["year"].max().item() for source in sources]
    advice = f"Forecast {needed[-1] - held[-1]} years beyond that"
    if len(sources) > 1:
        advice += f": a horizon of {needed[-1] - min(ends)} from {min(ends)}"
    elif needed[0] == held[0]:
        advice += f": {len(needed)} years in all"
    raise DataError(f"{start}, and they end in {held[-1]}. {advice}.")

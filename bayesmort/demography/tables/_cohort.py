"""Life tables of birth cohorts."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice, one_number
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._meaning import by_calendar_year, refuse_cohorts, with_meaning
from bayesmort.data._regroup import on_shared_ages
from bayesmort.data._schema import has_counts
from bayesmort.demography._ages import age_positions, check_same_ages, matched
from bayesmort.demography.tables._inputs import Mortality, as_dataset, observed_rates
from bayesmort.demography.tables._life_table import as_table, life_table
from bayesmort.demography.tables._single_ages import is_grouped, split_groups, yearly_survival


def cohort_table(*rates: Mortality, age: int, year: int, **options: Any) -> xr.Dataset:
    """The life table of those aged `age` in `year`, from ``m(age + k, year + k)`` in each draw.

    Parameters
    ----------
    *rates
        Counts, rates or draws by year and age, such as ``fit.mx, forecast.mx``. Together they
        must reach the year in which the cohort enters the last age group. Where they overlap,
        the first is used. A period, such as 2020-2024, holds in each of its years.
    age, year
        Where the cohort starts. A life beyond the data's ages follows the curve that closes the
        table of `year`.
    **options
        Of `life_table`.

    Returns
    -------
    xarray.Dataset
        A life table from `age`, with the year of birth as the coordinate ``cohort``.
    """
    age, year = one_number("age", age), one_number("year", year)
    if age > MAX_AGE:
        raise DataError(f"age is the cohort's age in {year}, not its year of birth; got {age}.")
    pieces = rates[0] if len(rates) == 1 and isinstance(rates[0], list | tuple) else rates
    sources = [as_dataset(source) for source in pieces]
    for source in sources:
        way_out = (
            f"Each year is a cohort already: life_table(data.sel(year={year - age})) gives one."
        )
        refuse_cohorts(source, "A cohort table", way_out)
    sources = [by_calendar_year(on_shared_ages(source)) for source in sources]
    if not sources or not all("year" in source.dims for source in sources):
        raise DataError("A cohort table needs rates by year and age, such as fit.mx, forecast.mx.")
    for source in sources[1:]:
        check_same_ages(sources[0], source)
    first = sources[0]["age"].item(0)
    ages = np.arange(first, last_age(sources[0]) + 1)
    born = year - age
    if age > ages[-1] or (age == ages[-1] and np.isfinite(sources[0]["age_width"][-1])):
        _check_years(sources, np.array([year]), age)
        held = next(source for source in sources if year in source["year"])
        return _beyond_the_data(held.sel(year=year, drop=True), age, options).assign_coords(
            cohort=born
        )
    ages = ages[age_positions(ages, age)[0] :]
    _check_years(sources, ages + born, age)

    counts = all(has_counts(source) and not is_grouped(source) for source in sources)
    parts = []
    for source in sources:
        here = np.isin(ages + born, source["year"])
        if here.any():
            parts.append(_diagonal(source, ages[here], born, counts))
        ages = ages[~here]
    if any("ax" in part for part in parts):
        parts = [p if "ax" in p else p.assign(ax=p["age_width"] * np.nan) for p in parts]
    diagonal = xr.concat(
        xr.broadcast(*matched(*parts), exclude=["age"]), "age", data_vars="all", join="outer"
    )
    return life_table(with_meaning(diagonal, sources[0]).assign_coords(cohort=born), **options)


def _beyond_the_data(period: xr.Dataset, age: int, options: dict[str, Any]) -> xr.Dataset:
    """The table of a life too old for a diagonal, from the curve that closes its first year."""
    notice(
        f"The data have no later ages to follow a life aged {age} through, so its rates are those "
        "of the curve that closes the table of its first year, without later change."
    )
    rules = {name: value for name, value in options.items() if name != "radix"}
    table = life_table(period, **rules)
    if age not in table["age"] or is_grouped(table):
        px = yearly_survival(table)
        last = px.isel(age=-2, drop=True)
        rates = xr.Dataset({"qx": 1 - px, "ex": (1 + last) / (2 * (1 - last))})
        table = life_table(rates, close_out="never").assign_attrs(px.attrs)
    if age > table["age"].item(-1):
        table = table.isel(age=[-1]).assign_coords(age=[age])
    older = table[["mx", "ax"]].isel(age=slice(age_positions(table["age"].values, age)[0], None))
    radix = options.get("radix", 1.0)
    return life_table(older, close_out="never", radix=radix).assign_attrs(table.attrs)


def last_age(data: Mortality) -> int:
    """The oldest single age for which a cohort needs a rate."""
    start, width = data["age"].item(-1), data["age_width"].item(-1)
    return int(start if np.isinf(width) else start + width - 1)


def _diagonal(source: xr.Dataset, ages: np.ndarray, born: int, counts: bool) -> xr.Dataset:
    given = ["ax"] if "ax" in source else []
    if counts:
        source = source[["deaths", "exposure", *given]]
    elif is_grouped(source):
        source = split_groups(source.sel(year=ages + born)).to_dataset()
    elif has_counts(source):
        source = source.assign(mx=observed_rates(source))[["mx", *given]]
    elif "mx" in source and "qx" not in source:
        source = source[["mx", *given]]
    else:
        source = as_table(source.sel(year=ages + born), "mx", "ax")[["mx", "ax"]]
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

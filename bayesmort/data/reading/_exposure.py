"""Central exposure for the same years as the deaths, from populations and yearly exposures."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._meaning import Periods
from bayesmort.data.reading._part import Part
from bayesmort.data.reading._reading import Reading, listed


def match_periods(deaths: Part, exposure: Part, reading: Reading) -> None:
    """Add up yearly exposures over the periods of the deaths, and refuse any other mismatch."""
    if deaths.periods and not exposure.periods and "year" in exposure.data.dims:
        _pool_years(exposure, deaths, reading)
    held = [set(np.atleast_1d(part.data.coords.get("year", []))) for part in (deaths, exposure)]
    shared = held[0] & held[1]
    if (shared or deaths.years_pooled == exposure.years_pooled) and all(
        deaths.periods.get(year) == exposure.periods.get(year) for year in shared
    ):
        return
    raise DataError(
        f"{deaths.file} counts deaths over {deaths.years_pooled} year(s) at a time, and "
        f"{exposure.file} covers {exposure.years_pooled}. Give person-years for the same periods "
        "as the deaths, or for each of their years. If the population is the mean of a period, "
        "say so with population_date='average' (--population-date average)."
    )


def _pool_years(part: Part, deaths: Part, reading: Reading) -> None:
    held = set(part.data["year"].to_numpy().tolist())
    spans = {year: deaths.periods.get(year, (year, year)) for year in deaths.data.indexes["year"]}
    covered = {
        year: range(a, b + 1) for year, (a, b) in spans.items() if held >= {*range(a, b + 1)}
    }
    if not covered:
        return
    yearly = part.data["exposure"]
    pooled = [yearly.sel(year=list(years)).sum("year", skipna=False) for years in covered.values()]
    exposure = xr.concat(pooled, "year").assign_coords(year=list(covered))
    part.data = part.data.sel(year=list(covered)).assign(exposure=exposure.transpose(*yearly.dims))
    part.periods = {year: span for year, span in deaths.periods.items() if year in covered}
    reading.note(f"{part.file}: exposure is summed over the years of each period of the deaths.")


def years_in(part: Part, spans: Periods) -> xr.DataArray:
    """The number of calendar years that each of the part's years stands for."""
    years = part.data.indexes["year"]
    lengths = [spans[year][1] - spans[year][0] + 1 if year in spans else 1 for year in years]
    return xr.DataArray(lengths, {"year": years}, "year")


def derive_exposure(part: Part, deaths: Part, before: Part | None, reading: Reading) -> None:
    """Give the part that holds the population an exposure."""
    date = reading.population_date or part.population_date
    average = date == "average" or (date != "january" and (part.average or deaths.average))
    if average and deaths.periods and not _has_every_year(part, deaths):
        _from_mean(part, deaths, reading)
    elif date == "january":
        _from_january(part, before, reading)
    else:
        part.data["exposure"] = part.data["population"]
        pooled, doubt = "", " If it is of 1 January, use population_date='january'"
        if part.periods:
            part.data["population"] = part.data["population"].assign_attrs(years="summed")
            pooled = ", summed over the years of each period,"
            doubt = " If it is the mean of those years, use population_date='average'"
        doubt = "" if date and not part.periods else f"{doubt} (--population-date)."
        reading.note(
            f"{part.file}: the population is taken as mid-year{pooled} and used as exposure.{doubt}"
        )


def _has_every_year(part: Part, deaths: Part) -> bool:
    held = set(part.data.indexes.get("year", ())) if not part.periods else set()
    return any(held >= {*range(first, last + 1)} for first, last in deaths.periods.values())


def _from_mean(part: Part, deaths: Part, reading: Reading) -> None:
    if "year" not in part.data.dims and deaths.data.sizes["year"] == 1:
        part.data = part.data.expand_dims(year=deaths.data["year"].to_numpy())
    if "year" not in part.data.dims:
        raise DataError(
            f"{deaths.file} has several periods, and {part.file} names none. Say which it is of "
            "with labels={'year': ...} (--label year=...)."
        )
    part.periods = part.periods or deaths.periods
    lengths = years_in(part, part.periods)
    part.data["exposure"] = part.data["population"] * lengths
    reading.note(
        f"{part.file}: the population is the mean of each period, so exposure is that times the "
        f"{listed(np.unique(lengths))} years of the period."
    )


def _from_january(part: Part, before: Part | None, reading: Reading) -> None:
    population = part.data["population"]
    years = population["year"].to_numpy() if "year" in population.dims else np.array([])
    usable = years[np.isin(years + 1, years)]
    if not usable.size:
        raise DataError(
            f"{part.file} counts the population on 1 January, so exposure needs the next year's "
            "count too. Add it, or use the one count as exposure with population_date='mid-year' "
            "(--population-date mid-year)."
        )
    at_end = population
    if before is not None:
        at_end = before.data["population_before"].reindex_like(population).fillna(population)
    following = at_end.reindex(year=years + 1).assign_coords(year=years)
    part.data = part.data.assign(exposure=(population + following) / 2).sel(year=usable)
    reading.note(
        f"{part.file}: exposure is the mean of the populations on 1 January of each year and the "
        f"next, which leaves none for {listed(years[~np.isin(years, usable)])}."
    )

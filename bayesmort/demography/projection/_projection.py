"""Cohort-component projection of a population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, notice, one_number
from bayesmort._types import Array
from bayesmort.data import regroup
from bayesmort.data._meaning import by_calendar_year, periods, refuse_cohorts, year_holding
from bayesmort.data._schema import cell_name, check_range, has_counts
from bayesmort.data._years import checked_horizon
from bayesmort.demography._ages import age_positions, by_age, matched, share_out
from bayesmort.demography.projection._fertility import fertility_in_groups
from bayesmort.demography.projection._leslie import (
    births_per_woman,
    even_groups,
    of_sexes,
    share_of_girls,
    survival_ratios,
    years_lived_table,
)
from bayesmort.demography.tables._ax import BOYS_PER_GIRL
from bayesmort.demography.tables._inputs import Mortality, as_dataset

Counts = xr.Dataset | xr.DataArray


def project(
    population: Counts,
    mortality: Mortality | Sequence[Mortality],
    fertility: Counts,
    horizon: int,
    *,
    start: int | None = None,
    step: int | None = None,
    migration: Counts | None = None,
    sex_ratio: float = BOYS_PER_GIRL,
) -> xr.Dataset:
    """Project women, or women and men, by the cohort-component method.

    Each step is ``N' = A (N + I/2) + I/2``, with ``A`` as in `leslie_matrix` and ``I`` net
    migration. Births come from women alone, and each sex survives by its own table. A step from
    1 January of year ``t`` uses the mean of each input over the years ``t`` to ``t + step - 1``.
    A period, such as 2020-2024, holds in each of its years.
    An input without years is constant; one that ends early is held at its last year, with a
    notice, unless it is draws. Any input may be draws: they pair up by chain and draw.

    Parameters
    ----------
    population
        On 1 January, by age from 0 to an open group, and perhaps by sex and other groups.
    mortality
        A table with ``Lx``, anything that `life_table` takes, or a list of such for successive
        years, as ``[fit.mx, forecast.mx]``.
    fertility
        ``asfr``, the annual births of both sexes per woman: a table, draws or `fertility_schedule`.
    horizon
        Years to project, a multiple of the step.
    start
        The year to start from. By default the population's last.
    step
        Years in a step. Age groups are merged to this width; by default the widest.
    migration
        Net migrants a year, by age and sex. Ages that it leaves out have none.
    sex_ratio
        Boys born per girl.

    Returns
    -------
    xarray.Dataset
        ``population`` by year and age, and the ``births`` and ``deaths`` in the step that ends in
        each year. ``attrs["uncertainty"]`` says which inputs carried uncertainty.
    """
    base, start = _base(population, start)
    sexes = base["sex"].to_numpy().tolist()
    pieces = mortality if isinstance(mortality, Sequence) else [mortality]
    horizon = checked_horizon(horizon)
    if not pieces:
        raise DataError("The list of mortality is empty.")
    sources = [_held_years(of_sexes(as_dataset(one), sexes, "Mortality")) for one in pieces]
    sources = [_over_time(source) for source in sources]
    if start is None:
        start = sources[0]["year"].min().item() if "year" in sources[0].dims else 0
    tables = [years_lived_table(one)[["Lx"]] for one in _in_years(sources, start, start + horizon)]
    ages = even_groups(step, base, *tables)
    step = int(ages[1])
    if horizon % step:
        raise DataError(f"The horizon, {horizon}, must be a multiple of the step, {step}.")
    years = np.arange(start, start + horizon + 1, step)

    base, *tables = (
        one if one.sizes["age"] == len(ages) else regroup(one, ages=ages.tolist())
        for one in (base, *tables)
    )
    inputs = {
        "mortality": [table["Lx"] for table in tables],
        "fertility": [fertility_in_groups(_over_time(fertility), ages)],
    }
    if migration is not None:
        inputs["migration"] = [_migrants(_over_time(migration), sexes, ages) * step]
    paths = {name: _Path(name, parts, years) for name, parts in inputs.items()}
    result = _run(base["population"], paths, years, share_of_girls(sex_ratio))

    uncertain = ["population"] if "draw" in base.dims else []
    uncertain += [name for name, parts in inputs.items() if any("draw" in p.dims for p in parts)]
    fixed = [name for name in ("population", *inputs) if name not in uncertain]
    result.attrs["uncertainty"] = (
        f"Uncertainty comes from: {', '.join(uncertain) or 'nothing'}. "
        f"Taken as known: {', '.join(fixed) or 'nothing'}."
        + (" No migration is assumed." if migration is None else "")
    )
    by_sex = "sex" in population.dims
    return result if by_sex else result.squeeze("sex")


def dependency_ratios(population: Counts, working: tuple[int, int] = (15, 65)) -> xr.Dataset:
    """The young, the old and both, per person of working age, with the sexes together.

    Parameters
    ----------
    population
        By age, such as the result of `project`.
    working
        The first working age and the first age after it.

    Returns
    -------
    xarray.Dataset
        ``young``, ``old`` and ``total``.
    """
    people = by_age(_variable(population, "population"))
    if "sex" in people.dims:
        apart = people.drop_sel(sex="total", errors="ignore")
        people = (apart if apart.sizes["sex"] == 2 else people.isel(sex=[-1])).sum(
            "sex", skipna=False
        )
    if as_array(working).shape != (2,):
        raise DataError(f"working is a pair of ages, such as (15, 65); got {working!r:.80}.")
    first, end = age_positions(people["age"].to_numpy(), working)
    if not first < end:
        raise DataError(f"Working ages run from the lower to the higher, got {working}.")
    young, workers, old = (
        people.isel(age=span).sum("age", skipna=False)
        for span in (slice(first), slice(first, end), slice(end, None))
    )
    return xr.Dataset({"young": young, "old": old, "total": young + old}) / workers


class _Path:
    """An input over time, which gives its mean over each step."""

    def __init__(self, name: str, parts: list[xr.DataArray], years: Array) -> None:
        self.name, self.step = name, years[1] - years[0]
        self.by_year: dict[int, xr.DataArray] = {}
        for part in reversed(parts):
            if "year" in part.dims:
                labels = part["year"].to_numpy().tolist()
                self.by_year |= {year: part.sel(year=year, drop=True) for year in labels}
            elif len(parts) == 1:
                self.by_year[years[0]] = part.drop_vars("year", errors="ignore")
                return
            else:
                raise DataError(f"Each piece of {name} needs a 'year' dimension.")
        first, last = min(self.by_year), max(self.by_year)
        if first >= years[1]:
            raise DataError(
                f"The projection starts in {years[0]}, but {name} only in {first}. Add the years "
                "between, as in [fit.mx, forecast.mx], or start later."
            )
        if last < years[-2]:
            if "draw" in self.by_year[last].dims and len(self.by_year) > 1:
                raise DataError(
                    f"The draws of {name} end in {last}, and the projection needs them to "
                    f"{years[-1] - 1}. Forecast {years[-1] - 1 - last} years further."
                )
            notice(f"After {last}, {name} is held at that year's values.")

    def over_step(self, start: int) -> xr.DataArray:
        years = [year for year in self.by_year if start <= year < start + self.step]
        years = years or [max(year for year in self.by_year if year < start)]
        first, *rest = matched(*(self.by_year[year] for year in years))
        mean = sum(rest, first) / len(years)
        if mean.isnull().any():
            raise DataError(
                f"The {self.name} of {years[0]} is unknown at {cell_name(mean.isnull())}."
            )
        return mean.drop_vars("age_width", errors="ignore")


def _run(base: xr.DataArray, paths: dict[str, _Path], years: Array, girls: float) -> xr.Dataset:
    step, widths = years[1] - years[0], base["age_width"].variable
    base = base.drop_vars("age_width")
    # Draws may set in only with the forecast years, so the last step shows every dimension.
    last = matched(base, *(path.over_step(years[-2]) for path in paths.values()))
    frame = xr.broadcast(*last)[0]
    draws = [dim for dim in ("chain", "draw") if dim in frame.dims]
    frame = frame.transpose(*draws, ..., "sex", "age")

    def cells(array: xr.DataArray) -> Array:
        return matched(frame, array)[1].broadcast_like(frame).transpose(*frame.dims).to_numpy()

    people = np.empty((*frame.shape[:-1], len(years), frame.shape[-1]))
    births, deaths = np.full((2, *people.shape[:-1]), np.nan)
    people[..., 0, :] = cells(base)
    of_sex = np.array([girls, 1 - girls])[: frame.sizes["sex"]]
    for at, year in enumerate(years[:-1]):
        rates = {name: cells(path.over_step(year)) for name, path in paths.items()}
        half = rates.get("migration", 0.0) / 2
        exposed = people[..., at, :] + half
        after, born = _advance(exposed, rates["mortality"], rates["fertility"], of_sex, step)
        births[..., at + 1] = born
        deaths[..., at + 1] = exposed.sum(axis=-1) + born - after.sum(axis=-1)
        people[..., at + 1, :] = after + half
        negative = (exposed < 0) | (people[..., at + 1, :] < 0)
        if negative.any():
            raise DataError(
                f"In the step from {year}, more people emigrate than there are at "
                f"{cell_name(frame.copy(data=negative))}. Reduce it, or lower the open age."
            )
    dims = (*frame.dims[:-1], "year")
    return xr.Dataset(
        {
            "population": ((*dims, "age"), people),
            "births": (dims, births),
            "deaths": (dims, deaths),
        },
        coords={**frame.coords, "year": years, "age_width": widths},
    )


def _advance(
    people: Array, lived: Array, fertility: Array, of_sex: Array, step: int
) -> tuple[Array, Array]:
    """One step without migration. The last two axes are sex, women first, and age."""
    ratios = survival_ratios(lived)
    yearly = people[..., 0, :] * births_per_woman(ratios[..., 0, :], fertility[..., 0, :])
    born = step * yearly.sum(axis=-1, keepdims=True) * of_sex
    surviving = people * ratios
    after = np.roll(surviving, 1, axis=-1)
    after[..., -1] += surviving[..., -1]
    after[..., 0] = born * lived[..., 0] / step
    return after, born


def _variable(data: Counts, name: str) -> xr.DataArray:
    if not isinstance(data, xr.Dataset):
        return data
    if name not in data:
        held = ", ".join(map(str, data.data_vars))
        raise DataError(f"The variable {name!r} is needed, and the data hold: {held}.")
    return data[name]


def _base(population: Counts, start: int | None) -> tuple[xr.Dataset, int | None]:
    """The starting population, with women first along ``sex``, and its year if that is known."""
    people = by_age(_variable(population, "population"))
    start = None if start is None else one_number("start", start)
    if "year" in people.coords:
        refuse_cohorts(people, "A projection", "Give the population of a calendar year.")
        people = people if "year" in people.dims else people.expand_dims("year")
        held = people.dropna("year", how="all")
        start = max(held["year"].to_numpy().tolist(), default=0) if start is None else start
        label = year_holding(held, start, "starting year")
        first, last = periods(held).get(label, (label, label))
        summed = people.attrs.get("years") == "summed"
        people = people.sel(year=label, drop=True)
        if summed and last > first:
            notice(f"The population was summed over {first}-{last}; its yearly mean is projected.")
            people = people / (last - first + 1)
    if "sex" not in people.coords:
        notice("The population has no sex, and is projected as women alone.")
        people = people.assign_coords(sex="female")
    people = people if "sex" in people.dims else people.expand_dims("sex")
    if "female" not in people["sex"]:
        raise DataError("Births come from women: give the population of females, or of each sex.")
    people = people.sel(sex=[sex for sex in ("female", "male") if sex in people["sex"]])
    if people["age"].item(0) != 0 or np.isfinite(people["age_width"].item(-1)):
        raise DataError("The population must run from age 0 to an open age group.")
    check_range(people, "The population")
    if people.isnull().any():
        raise DataError(f"The population is missing at {cell_name(people.isnull())}.")
    return people.to_dataset(name="population"), start


def _over_time(data: Any) -> Any:
    """An input by calendar year. What is no xarray object is left for its own check to refuse."""
    if "year" not in getattr(data, "dims", ()):
        return data
    refuse_cohorts(data, "A projection", "Give period data, or select one cohort to hold for all.")
    return by_calendar_year(data)


def _held_years(data: xr.Dataset) -> xr.Dataset:
    """Counts without the blank last years that a later population, read with them, adds."""
    if "year" not in data.dims or not has_counts(data):
        return data
    held = data["deaths"].dropna("year", how="all")["year"]
    return data.sel(year=slice(held.max().item())) if held.size else data


def _in_years(sources: list[xr.Dataset], start: int, end: int) -> list[xr.Dataset]:
    """Leave out the years that no step uses, so that their tables are never built."""
    dated = [source["year"].to_numpy() for source in sources if "year" in source.dims]
    if len(dated) < len(sources):
        return sources
    years = np.concatenate(dated)
    first = years[years <= start].max() if (years <= start).any() else years.min()
    last = years[years >= end - 1].min() if (years >= end - 1).any() else years.max()
    ordered = [
        one if one.indexes["year"].is_monotonic_increasing else one.sortby("year")
        for one in sources
    ]
    kept = [one.sel(year=slice(first, last)) for one in ordered]
    return [source for source in kept if source.sizes["year"]]


def _migrants(migration: Counts, sexes: list[str], ages: Array) -> xr.DataArray:
    """Net migrants in the projection's groups. Those of a wider group are spread evenly."""
    migrants = _variable(migration, "migration")
    if not isinstance(migrants, xr.DataArray) or "age" not in migrants.dims:
        raise DataError("Migration is a DataArray of net migrants a year by age.")
    held = np.atleast_1d(migrants.coords.get("sex", "total")).tolist()
    if held == ["total"] and (len(sexes) > 1 or "sex" in migrants.coords):
        raise DataError("Migration must be given for each sex that is projected.")
    migrants = of_sexes(migrants.to_dataset(name="migration"), sexes, "Migration")["migration"]
    migrants = by_age(migrants)
    if xr.ufuncs.isinf(migrants).any():
        raise DataError(f"Migration is infinite at {cell_name(xr.ufuncs.isinf(migrants))}.")
    return share_out(migrants, ages)

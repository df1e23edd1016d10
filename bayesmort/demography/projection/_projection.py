"""Cohort-component projection of a population."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, notice, one_number, quietly, yes_or_no
from bayesmort._types import Array
from bayesmort.data import regroup
from bayesmort.data._meaning import (
    by_calendar_year,
    has_fixed_future,
    periods,
    refuse_cohorts,
    year_holding,
)
from bayesmort.data._place import with_place_of
from bayesmort.data._schema import cell_name, check_range, has_counts
from bayesmort.data._years import checked_horizon, years_ahead
from bayesmort.demography._ages import age_positions, by_age, matched
from bayesmort.demography.projection._fertility import by_year, fertility_in_groups
from bayesmort.demography.projection._leslie import (
    births_per_woman,
    even_groups,
    of_sexes,
    share_of_girls,
    survival_ratios,
    years_lived_table,
)
from bayesmort.demography.projection._migration import migrants_in_groups
from bayesmort.demography.tables._ax import BOYS_PER_GIRL
from bayesmort.demography.tables._inputs import Mortality, as_dataset
from bayesmort.demography.tables._life_table import as_table

Counts = xr.Dataset | xr.DataArray


def project(
    population: Counts,
    mortality: Mortality | Sequence[Mortality],
    fertility: Counts,
    horizon: int | None = None,
    *,
    until: int | None = None,
    start: int | None = None,
    step: int | None = None,
    migration: Counts | Mapping[int, float] | float | None = None,
    sex_ratio: float = BOYS_PER_GIRL,
    deaths_by_age: bool = False,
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
    horizon, until
        Years to project, a multiple of the step; or else the year to end in.
    start
        The year to start from. By default the population's last.
    step
        Years in a step. Age groups are merged to this width; by default the widest.
    migration
        Net migrants a year, by age and sex. Ages that it leaves out have none. Totals, as a
        number or by year, sex or group, are spread in proportion to the starting population times
        the standard migration rates of Rogers and Castro (1981).
    sex_ratio
        Boys born per girl.
    deaths_by_age
        Give ``deaths`` by age at death.

    Returns
    -------
    xarray.Dataset
        ``population`` by year and age, and the ``births`` and ``deaths`` in the step that ends in
        each year. ``attrs["uncertainty"]`` says which inputs carried uncertainty.
    """
    base, start = _base(population, start)
    sexes = base["sex"].to_numpy().tolist()
    pieces = mortality if isinstance(mortality, Sequence) else [mortality]
    if until is None and horizon is not None:
        horizon = checked_horizon(horizon)
    elif start is None:
        raise DataError("Give the horizon in years; or until, with the population's year as start.")
    else:
        horizon = years_ahead(start, horizon, until)
    if not pieces:
        raise DataError("The list of mortality is empty.")
    sources = [_held_years(of_sexes(as_dataset(one), sexes, "Mortality")) for one in pieces]
    assumed = any(has_fixed_future(source) for source in sources)
    sources = [_over_time(source) for source in sources]
    if start is None:
        start = sources[0]["year"].min().item() if "year" in sources[0].dims else 0
    used = _in_years(sources, start, start + horizon)
    tables = [years_lived_table(one)[["Lx"]] for one in used]
    if yes_or_no("deaths_by_age", deaths_by_age):
        tables = [table.assign(lx=_survivors(one)) for table, one in zip(tables, used, strict=True)]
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
        migration = _over_time(by_year("migration", _variable(migration, "migration")))
        inputs["migration"] = [migrants_in_groups(migration, base["population"]) * step]
    paths = {name: _Path(name, parts, years) for name, parts in inputs.items()}
    if deaths_by_age:
        with quietly():
            paths["survivors"] = _Path("mortality", [table["lx"] for table in tables], years)
    result = _run(base["population"], paths, years, share_of_girls(sex_ratio))

    uncertain = ["population"] if "draw" in base.dims else []
    uncertain += [name for name, parts in inputs.items() if any("draw" in p.dims for p in parts)]
    fixed = [name for name in ("population", *inputs) if name not in uncertain]
    if "mortality" in uncertain and (assumed or paths["mortality"].is_held(years)):
        uncertain[uncertain.index("mortality")] = "mortality in its base year"
        fixed.append("the future course of mortality")
        notice(
            "The draws of mortality carry no uncertainty about the future, so the intervals are "
            "too narrow. Project with a forecast, which calibrate can move onto targets."
        )
    result.attrs["uncertainty"] = (
        f"Uncertainty comes from: {', '.join(uncertain) or 'nothing'}. "
        f"Taken as known: {', '.join(fixed) or 'nothing'}."
        + (" No migration is assumed." if migration is None else "")
    )
    result = with_place_of(result, population)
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
    ratios = xr.Dataset({"young": young, "old": old, "total": young + old}) / workers
    for name, whose in {"young": "Young-age", "old": "Old-age", "total": "Total"}.items():
        ratios[name].attrs = {"long_name": f"{whose} dependency ratio"}
    return ratios


class _Path:
    """An input over time, which gives its mean over each step."""

    def __init__(self, name: str, parts: list[xr.DataArray], years: Array) -> None:
        self.name, self.step = name, years[1] - years[0]
        self.by_year: dict[int, xr.DataArray] = {}
        self.one_a_step = True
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
        labels = np.array(sorted(self.by_year))
        gaps = np.diff(labels)
        self.one_a_step = bool((gaps == self.step).all())
        skipped = (gaps > 1) & (labels[1:] > years[0] + 1) & (labels[:-1] < years[-1] - 1)
        if skipped.any() and not self.one_a_step:
            before, after = labels[skipped.argmax() :][:2]
            notice(
                f"Between {before} and {after}, {name} is held at the values of {before}. For a "
                "gradual change, give every year."
            )

    def is_held(self, years: Array) -> bool:
        """Whether one year's values serve for later ones."""
        return len(self.by_year) == 1 and max(self.by_year) < years[-2]

    def over_step(self, start: int) -> xr.DataArray:
        labels, end = sorted(self.by_year), start + self.step
        # Values as far apart as the steps stand each for its step, whichever year names it.
        covered = [end - 1] if self.one_a_step else range(max(start, labels[0]), end)
        years = [labels[index - 1] for index in np.searchsorted(labels, covered, side="right")]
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
    aged = np.full_like(people, np.nan) if "survivors" in paths else None
    people[..., 0, :] = cells(base)
    of_sex = np.array([girls, 1 - girls])[: frame.sizes["sex"]]
    for at, year in enumerate(years[:-1]):
        rates = {name: cells(path.over_step(year)) for name, path in paths.items()}
        half = rates.get("migration", 0.0) / 2
        exposed = people[..., at, :] + half
        after, born = _advance(exposed, rates["mortality"], rates["fertility"], of_sex, step)
        births[..., at + 1] = born
        deaths[..., at + 1] = exposed.sum(axis=-1) + born - after.sum(axis=-1)
        if aged is not None:
            lived, alive = rates["mortality"], step * rates["survivors"]
            aged[..., at + 1, :] = _ages_at_death(exposed, born - after[..., 0], lived, alive)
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
            "deaths": (dims, deaths) if aged is None else ((*dims, "age"), aged),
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


def _ages_at_death(people: Array, infants: Array, lived: Array, alive: Array) -> Array:
    """Each cohort's deaths, split at the birthday that takes it into the next group.

    Of ``L(x)`` people, ``n l(x + n)`` reach that birthday: `alive` holds ``n l``.
    """
    dying = people * (1 - survival_ratios(lived))
    reach = np.divide(
        alive[..., 1:],
        lived[..., :-1],
        out=np.zeros_like(dying[..., 1:]),
        where=lived[..., :-1] > 0,
    )
    later = (dying[..., :-1] - people[..., :-1] * (1 - reach)).clip(0, dying[..., :-1])
    dying[..., :-1] -= later
    dying[..., 1:] += later
    dying[..., 0] += infants
    return dying


def _survivors(mortality: xr.Dataset) -> xr.DataArray:
    if "Lx" in mortality and not {"lx", "qx", "mx", "deaths"} & set(mortality):
        raise DataError("Deaths by age need the life table's lx as well as its Lx.")
    with quietly():
        lx = as_table(mortality, "lx")["lx"]
    return lx / lx.isel(age=0, drop=True)


def _variable(data: Any, name: str) -> Any:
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

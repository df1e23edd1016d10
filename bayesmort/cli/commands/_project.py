"""``bayesmort project``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError, notice
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data import read
from bayesmort.data._years import years_ahead
from bayesmort.data.reading._selection import DataOptions, load_data
from bayesmort.workflows._migration import read_migration
from bayesmort.workflows.recipes._options import NO_OPTIONS, USUAL_HORIZON


def project(
    *files: Path,
    horizon: int | None = None,
    until: int | None = None,
    population: Path | None = None,
    fertility: Path | None = None,
    tfr: float | None = None,
    mean_age: float = 30.0,
    migration: Path | None = None,
    start: int | None = None,
    step: int | None = None,
    sex_ratio: float = 1.05,
    totals: bool = False,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """Project a population by age and sex, as CSV on standard output.

    Parameters
    ----------
    files
        Mortality: data files, or a saved fit or forecast, which gives intervals.
    horizon
        Years to project; 30 by default.
    until
        Instead of --horizon, the year to end in.
    population
        The population on 1 January. By default the one in the data.
    fertility
        Fertility rates by age, such as a Human Fertility Database file.
    tfr
        Instead of --fertility, a model schedule with this many children per woman.
    mean_age
        The mean age at childbearing of that schedule.
    migration
        Net migrants a year: a CSV file with the columns age, sex, migration and perhaps year.
    start
        The year to start from. By default the population's last.
    step
        Years in a step, usually 1 or 5. By default the width of the age groups.
    sex_ratio
        Boys born per girl.
    totals
        Give each year's population, births, deaths and dependency ratios instead of every age.
    """
    source = open_source(files, data, draws)
    people = source.data
    if population is not None:
        people = load_data([population], DataOptions(sex=data.sex, select=data.select))
    if "population" not in people:
        raise DataError("There is no population to start from. Give its file with --population.")
    base = people["population"]
    if start is None and "year" in base.dims:
        start = base.dropna("year", how="all")["year"].item(-1)
    elif start is None and source.years:
        start = source.present if source.drawn and not data.years else source.years[-1]
        notice(f"The population has no year, and is taken as that of {start}; see --start.")
    if start is None and until is not None:
        raise DataError("--until needs the year of the population. Give it as --start.")
    horizon = USUAL_HORIZON if horizon is None and until is None else horizon
    horizon = years_ahead(start or 0, horizon, until)

    result = demography.project(
        base,
        source.for_projection(start or 0, (start or 0) + horizon - 1),
        _fertility(fertility, tfr, mean_age, source.data),
        horizon,
        start=start,
        step=step,
        migration=None if migration is None else read_migration(migration),
        sex_ratio=sex_ratio,
    )
    notice(result.attrs["uncertainty"])
    return print_results([_totals(result) if totals else result[["population"]]], source, draws)


def _fertility(
    path: Path | None, tfr: float | None, mean_age: float, data: xr.Dataset
) -> xr.Dataset | xr.DataArray:
    if path is not None and tfr is not None:
        raise DataError("Give either --fertility or --tfr, not both.")
    if tfr is not None:
        return demography.fertility_schedule(tfr, mean_age)
    if path is None and "asfr" not in data:
        raise DataError("Give fertility: a file of rates with --fertility, or --tfr 1.7.")
    return data if path is None else read(path)


def _totals(result: xr.Dataset) -> xr.Dataset:
    ratios = demography.dependency_ratios(result)
    totals = result.sum([dim for dim in ("sex", "age") if dim in result.dims], skipna=False)
    return totals.assign({f"dependency_{name}": ratio for name, ratio in ratios.items()})

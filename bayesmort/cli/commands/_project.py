"""``bayesmort project``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags
from bayesmort.cli._recipes import ALL_CORES, run_and_show
from bayesmort.workflows.recipes._options import NO_OPTIONS
from bayesmort.workflows.recipes._project import ProjectRecipe


def project(
    *files: Path,
    horizon: int | None = None,
    until: int | None = None,
    population: Path | None = None,
    fertility: Path | None = None,
    tfr: float | None = None,
    mean_age: float = ProjectRecipe.mean_age,
    migration: Path | None = None,
    net_migration: float | None = None,
    start: int | None = None,
    step: int | None = None,
    sex_ratio: float = ProjectRecipe.sex_ratio,
    totals: bool = False,
    deaths: bool = False,
    out: Path | None = None,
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
        Without age they are totals, which a model schedule spreads.
    net_migration
        Instead of --migration, one such total for every year.
    start
        The year to start from. By default the population's last.
    step
        Years in a step, usually 1 or 5. By default the width of the age groups.
    sex_ratio
        Boys born per girl.
    totals
        Give each year's population, births, deaths and dependency ratios instead of every age.
    deaths
        Give the deaths by age instead.
    out
        Write all three tables, pyramid.png, report.html and recipe.toml in this folder.
    """
    recipe = ProjectRecipe(
        files=files,
        horizon=horizon,
        until=until,
        population=population,
        fertility=fertility,
        tfr=tfr,
        mean_age=mean_age,
        migration=migration,
        net_migration=net_migration,
        start=start,
        step=step,
        sex_ratio=sex_ratio,
        totals=totals,
        deaths=deaths,
        draws=draws,
        data=data,
    )
    return run_and_show(recipe, out, ALL_CORES)

"""``bayesmort calibrate``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort.cli._flags import DataFlags
from bayesmort.cli._recipes import ALL_CORES, run_and_show
from bayesmort.workflows.recipes._calibrate import NOT_BAYESIAN, Bayesian, CalibrateRecipe, Method
from bayesmort.workflows.recipes._options import NO_OPTIONS, Column


def calibrate(
    *files: Path,
    targets: tuple[Path, ...] = (),
    target: tuple[str, ...] = (),
    method: Method = CalibrateRecipe.method,
    forecast: bool = False,
    age: int = CalibrateRecipe.age,
    base_year: int | None = None,
    year: tuple[int, ...] = (),
    until: int | None = None,
    quantity: Column = CalibrateRecipe.quantity,
    levels: tuple[float, ...] = CalibrateRecipe.levels,
    out: Path | None = None,
    data: DataFlags = NO_OPTIONS,
    bayesian: Annotated[Bayesian, Parameter(name="*", group="Bayesian")] = NOT_BAYESIAN,
) -> int:
    """Life tables for future years that meet life-expectancy targets, as CSV on standard output.

    Parameters
    ----------
    files
        The base: a published life table, deaths and exposures, or a saved fit or forecast. A
        forecast that reaches the targets keeps its spread, and its median is moved onto them.
    targets
        A table of targets by year, and perhaps by sex, region and scenario. May be repeated.
    target
        A target as YEAR=VALUE, such as 2048=87.9, or YEAR=LOW,MEDIUM,HIGH. May be repeated.
    method
        exact meets every target; least-squares fits one slope; bayesian gives intervals.
    forecast
        Forecast a saved fit as far as the targets, and move that forecast onto them.
    age
        The age whose life expectancy the targets give.
    base_year
        The year of the base. By default its last.
    year
        Write only this year. May be repeated.
    until
        Write every year up to this one. By default the last target's.
    quantity
        The life-table column whose intervals are written, when the result is draws.
    levels
        The probability of one of those intervals. May be repeated.
    out
        Write the tables, fan.png, report.html and recipe.toml in this folder instead.
    """
    recipe = CalibrateRecipe(
        files=files,
        targets=targets,
        target=target,
        method=method,
        forecast=forecast,
        age=age,
        base_year=base_year,
        year=year,
        until=until,
        quantity=quantity,
        levels=levels,
        data=data,
        bayesian=bayesian,
    )
    return run_and_show(recipe, out, ALL_CORES)

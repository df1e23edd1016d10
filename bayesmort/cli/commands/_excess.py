"""``bayesmort excess``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort.cli._flags import DataFlags, SamplingFlags
from bayesmort.cli._recipes import ALL_CORES, WorkerFlags, run_and_show
from bayesmort.workflows.recipes._excess import ExcessRecipe
from bayesmort.workflows.recipes._forecast import DEFAULT_MODEL, ForecastModel
from bayesmort.workflows.recipes._options import DEFAULT_SAMPLING, NO_OPTIONS


def excess(
    *files: Path,
    baseline: str | None = None,
    against: Path | None = None,
    by: tuple[str, ...] = (),
    levels: tuple[float, ...] = ExcessRecipe.levels,
    out: Path | None = None,
    data: DataFlags = NO_OPTIONS,
    model: Annotated[ForecastModel, Parameter(name="*", group="Model")] = DEFAULT_MODEL,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Observed against expected deaths, as CSV on standard output.

    Parameters
    ----------
    files
        Deaths and exposures by age.
    baseline
        The years A:B to fit. The forecast from them is compared with every later year.
    against
        Instead of --baseline, a standard table, or a saved fit or forecast.
    by
        A dimension to keep apart, or none. May be repeated. By default all but age.
    levels
        The probability of an interval. May be repeated.
    out
        Write the tables, the deficit in life expectancy, a figure and a report in this folder.
    """
    recipe = ExcessRecipe(
        files=files,
        baseline=baseline,
        against=against,
        by=by,
        levels=levels,
        data=data,
        model=model,
        sampling=sampling,
    )
    return run_and_show(recipe, out, workers)

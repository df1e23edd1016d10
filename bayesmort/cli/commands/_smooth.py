"""``bayesmort smooth``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort.cli._flags import AreaFlags, DataFlags, OutputFlags, SamplingFlags
from bayesmort.cli._recipes import ALL_CORES, WorkerFlags, run_and_show
from bayesmort.workflows.recipes._options import (
    DEFAULT_OUTPUTS,
    DEFAULT_SAMPLING,
    NO_AREAS,
    NO_OPTIONS,
)
from bayesmort.workflows.recipes._smooth import DEFAULT_MODEL, SmoothingModel, SmoothRecipe


def smooth(
    *files: Path,
    out: Path,
    data: DataFlags = NO_OPTIONS,
    model: Annotated[SmoothingModel, Parameter(name="*", group="Model")] = DEFAULT_MODEL,
    areas: AreaFlags = NO_AREAS,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    outputs: OutputFlags = DEFAULT_OUTPUTS,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Smooth rates over age, for one population or many.

    Parameters
    ----------
    files
        Deaths and exposures by age.
    out
        The folder for fit.nc, life_expectancy.csv, rates.csv, rates.png, report.html and
        recipe.toml. An interrupted run of many populations resumes from it.
    """
    recipe = SmoothRecipe(
        files=files, data=data, model=model, areas=areas, sampling=sampling, outputs=outputs
    )
    return run_and_show(recipe, out, workers)

"""``bayesmort forecast``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort.cli._flags import AreaFlags, DataFlags, OutputFlags, SamplingFlags
from bayesmort.cli._recipes import ALL_CORES, WorkerFlags, run_and_show
from bayesmort.workflows.recipes._forecast import (
    DEFAULT_MODEL,
    ForecastModel,
    ForecastRecipe,
    JumpOff,
)
from bayesmort.workflows.recipes._options import (
    DEFAULT_OUTPUTS,
    DEFAULT_SAMPLING,
    NO_AREAS,
    NO_OPTIONS,
)


def forecast(
    *files: Path,
    out: Path,
    horizon: int | None = None,
    until: int | None = None,
    shocks: tuple[str, ...] = (),
    jump_off: JumpOff | None = None,
    backtest: bool = False,
    data: DataFlags = NO_OPTIONS,
    model: Annotated[ForecastModel, Parameter(name="*", group="Model")] = DEFAULT_MODEL,
    areas: AreaFlags = NO_AREAS,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    outputs: OutputFlags = DEFAULT_OUTPUTS,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Fit a model, forecast, and write tables, a fan chart and a report.

    Parameters
    ----------
    files
        Deaths and exposures by age and year.
    out
        The folder for fit.nc, life_expectancy.csv, rates.csv, fan.png, report.html and recipe.toml.
    horizon
        The number of years to forecast; 30 by default.
    until
        Instead of --horizon, the last year to forecast.
    shocks
        A scenario, as YEAR=SHARE: 2035=0.15 raises that year's rates by 15%. May be repeated.
    jump_off
        The rates that the forecast starts from; fitted by default. For lee-carter.
    backtest
        Add to the report a track record: the model is fitted to three earlier spans of these data,
        and scored on the years that followed. Adds backtest.csv.
    """
    recipe = ForecastRecipe(
        files=files,
        horizon=horizon,
        until=until,
        shocks=shocks,
        jump_off=jump_off,
        backtest=backtest,
        data=data,
        model=model,
        areas=areas,
        sampling=sampling,
        outputs=outputs,
    )
    return run_and_show(recipe, out, workers)

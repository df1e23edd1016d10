"""``bayesmort backtest``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

from bayesmort.cli._flags import DataFlags, SamplingFlags
from bayesmort.cli._recipes import ALL_CORES, WorkerFlags, run_and_show
from bayesmort.workflows.recipes._backtest import BacktestRecipe
from bayesmort.workflows.recipes._options import DEFAULT_SAMPLING, NO_OPTIONS


def backtest(
    *files: Path,
    out: Path | None = None,
    models: tuple[str, ...] = (),
    origins: tuple[int, ...] = (),
    horizon: int | None = None,
    until: int | None = None,
    window: int = BacktestRecipe.window,
    coherent: str | None = None,
    cohort: bool | None = None,
    options: tuple[str, ...] = (),
    levels: tuple[float, ...] = BacktestRecipe.levels,
    at_ages: tuple[int, ...] = (),
    data: DataFlags = NO_OPTIONS,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Score forecasts against the years that followed.

    Parameters
    ----------
    files
        Deaths and exposures by age and year.
    out
        The folder for the tables, pit.png, coverage.png, residuals.png and recipe.toml. Without
        it, only the comparison is printed.
    models
        A model that forecasts, lee-miller or classical-lee-carter. May be repeated. By default
        dynamic-lee-carter, lee-carter and lee-miller.
    origins
        The last year of a fit. May be repeated. By default 10, 20 and 30 years before the data end,
        or closer together in a short series.
    horizon
        The most years ahead to score; 20 by default, or as many as --until allows.
    until
        The last year to score. Later years are not used.
    window
        The most years in each fit.
    coherent
        The group that is forecast jointly by the models that can, or none. By default sex, where
        there are females and males, as in the forecast command.
    cohort
        Add an effect that stays with a year of birth, in the models that have that option.
    options
        Any other option, as NAME=VALUE, for the models that have it. May be repeated.
    levels
        The probability of an interval. May be repeated.
    at_ages
        An age at which to score life expectancy. May be repeated. By default the first, and 65.
    """
    recipe = BacktestRecipe(
        files=files,
        models=models,
        origins=origins,
        horizon=horizon,
        until=until,
        window=window,
        coherent=coherent,
        cohort=cohort,
        options=options,
        levels=levels,
        at_ages=at_ages,
        data=data,
        sampling=sampling,
    )
    return run_and_show(recipe, out, workers)

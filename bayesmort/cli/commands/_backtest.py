"""``bayesmort backtest``."""

import warnings
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
import xarray as xr
from cyclopts import Parameter

from bayesmort._errors import DataError, DiagnosticWarning, notice
from bayesmort._parallel import map_tasks
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.cli._inputs import NO_OPTIONS, DataFlags, load_data
from bayesmort.cli._workers import ALL_CORES, WorkerFlags
from bayesmort.data._schema import group_dims, without_unknown_top_ages
from bayesmort.demography.tables._schedules import as_dataset
from bayesmort.results._tables import flat_table
from bayesmort.workflows._outputs import own_folder, results_folder, write_tables, write_verdict
from bayesmort.workflows.recipes._options import (
    DEFAULT_SAMPLING,
    Sampling,
    SamplingFlags,
    joint_group,
    model_name,
)
from bayesmort.workflows.recipes._recipe import Recipe

if TYPE_CHECKING:
    from bayesmort.evaluation import Backtest
    from bayesmort.fitting._model import Model

_MOST_GROUPS_SHOWN = 3


def backtest(
    *files: Path,
    out: Path | None = None,
    models: Annotated[tuple[str, ...], Parameter(name="--model")] = (),
    origins: Annotated[tuple[int, ...], Parameter(name="--origin")] = (),
    horizon: int = 20,
    window: int = 40,
    coherent: str | None = None,
    levels: Annotated[tuple[float, ...], Parameter(name="--level")] = (0.8, 0.95),
    at_ages: Annotated[tuple[int, ...], Parameter(name="--at-age")] = (),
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
        dynamic-lee-carter, lee-carter, lee-miller or classical-lee-carter. May be repeated. By
        default the first three.
    origins
        The last year of a fit. May be repeated. By default 10, 20 and 30 years before the data end,
        or closer together in a short series.
    horizon
        The most years ahead to score.
    window
        The most years in each fit.
    coherent
        The group that dynamic-lee-carter forecasts jointly, or none. By default sex, where there
        are females and males, as in the forecast command.
    levels
        The probability of an interval. May be repeated.
    at_ages
        An age at which to score life expectancy. May be repeated. By default the first, and 65.
    """
    from bayesmort.evaluation import backtest as run_backtest
    from bayesmort.evaluation._forecasters import DEFAULT_MODELS, NAMES

    counts = without_unknown_top_ages(load_data(files, data, drop_total=True))
    models = tuple(dict.fromkeys(model_name(name, NAMES) for name in models or DEFAULT_MODELS))
    chosen = _forecasters(models, coherent, counts)
    # What is left to a default or to chance is spelt out in here once it is known.
    arguments = dict(locals())
    options = {key: value for key, value in asdict(sampling).items() if value is not None}
    threads = options.get("chains", 4) if sampling.method == "nuts" else 1

    with (
        warnings.catch_warnings(),
        nullcontext()
        if out is None
        else results_folder(own_folder(out, "backtest"), Recipe(backtest, arguments)) as folder,
        workers.executor(threads=threads) as executor,
    ):
        warnings.simplefilter("ignore", DiagnosticWarning)  # The verdict says it, at the end.
        result = run_backtest(
            counts,
            chosen,
            origins=origins or None,
            horizon=horizon,
            window=window,
            at_ages=at_ages or None,
            levels=levels,
            executor=executor,
            **options,
        )
        sampling = Sampling(**{key: result.settings[key] for key in asdict(sampling)})
        arguments |= {"origins": result.settings["origins"], "sampling": sampling}
        lines, ok = result._verdict(), result.ok
        if folder is not None:
            _write_scores(result, folder)
            recent = as_dataset(counts).isel(year=counts["year"] > counts["year"].max() - window)
            problems = _write_checks(chosen, recent, sampling, folder, executor)
            lines, ok = (lines if not (ok and problems) else []) + problems, ok and not problems
            write_verdict([result._title(), _fitted(chosen, result), *lines], ok, folder)

    print(result._title(), result._text_table(), sep="\n", flush=True)
    say("\n".join([_fitted(chosen, result), *lines]))
    return 0 if ok else FAILED_DIAGNOSTICS


def _forecasters(
    names: tuple[str, ...], coherent: str | None, counts: xr.Dataset
) -> dict[str, Any]:
    from bayesmort.evaluation._forecasters import named_forecasters

    chosen: dict[str, Any] = named_forecasters(names)
    if "dynamic-lee-carter" not in chosen:
        if coherent is not None:
            raise DataError("--coherent applies only to the model dynamic-lee-carter.")
        return chosen
    if (coherent := joint_group(coherent, counts)) != "none":
        chosen["dynamic-lee-carter"] = replace(chosen["dynamic-lee-carter"], coherent=coherent)
    return chosen


def _fitted(chosen: dict[str, Any], result: "Backtest") -> str:
    settings = result.settings
    fits = [
        f"{name} by its classical method"
        if isinstance(model, str)
        else f"{model!r} by {settings['method']}"
        for name, model in chosen.items()
    ]
    return f"Fitted {', '.join(fits)}; {settings['chains'] * settings['draws']} draws each."


def _write_scores(result: "Backtest", folder: Path) -> None:
    from bayesmort.report import plot
    from bayesmort.report.figures._style import blank_figure

    tables = {
        "comparison.csv": result.table(),
        "by_horizon.csv": result.table("horizon"),
        "by_age.csv": result.table("age"),
        "scores.csv": result.scores,
        "fits.csv": result.fits,
    }
    write_tables(tables, folder)
    tall = 1.2 + 1.25 * result.fits["model"].nunique()
    plot.save(plot.pit(result, figure=blank_figure(6.5, tall)), folder / "pit.png")
    tall = 1.0 + 1.7 * len(result.levels)
    plot.save(plot.coverage(result, figure=blank_figure(6.5, tall)), folder / "coverage.png")


def _write_checks(
    chosen: dict[str, Any], recent: xr.Dataset, sampling: Sampling, folder: Path, executor: Executor
) -> list[str]:
    """Check each Bayesian model's fit to the latest years. Gives the diagnostics that failed."""
    from bayesmort.report import plot
    from bayesmort.report.figures._style import blank_figure, mark_figure_failed

    models = {name: model for name, model in chosen.items() if not isinstance(model, str)}
    if not models:
        return []
    tasks = ((name, model, recent, sampling) for name, model in models.items())
    done = map_tasks(_check, tasks, total=len(models), executor=executor, progress="Checking fits")
    residuals = xr.concat([each[0] for each in done], "model")
    tables = {
        "residuals.csv": flat_table(residuals.to_dataset()),
        "predictive_checks.csv": pd.concat(each[1] for each in done),
    }
    write_tables(tables, folder)
    problems = [line for each in done for line in each[2]]

    shown, groups = residuals, group_dims(residuals)[1:]
    for dim in groups:
        if shown.isel(model=0, year=0, age=0).size > _MOST_GROUPS_SHOWN and dim != "sex":
            shown = shown.isel({dim: 0})
            notice(f"residuals.png shows {dim} {shown[dim].item()}; residuals.csv has them all.")
    panels = shown.isel(year=0, age=0).size
    shown = shown.assign_coords(model=[f"{name} ({sampling.method})" for name in models])
    figure = plot.residuals(shown, figure=blank_figure(6.5, 1 + 2.6 * -(-panels // 2)))
    if problems:
        mark_figure_failed(figure, "DIAGNOSTICS FAILED")
    plot.save(figure, folder / "residuals.png")
    return problems


def _check(
    name: str, model: "Model", recent: xr.Dataset, sampling: Sampling
) -> tuple[xr.DataArray, pd.DataFrame, list[str]]:
    from bayesmort.evaluation import predictive_check, residuals

    fit = model.fit(recent, **asdict(sampling), progress=False)
    checks = predictive_check(fit)
    checks.insert(0, "model", name)
    checks.insert(1, "method", fit.method)
    problems = [
        f"DIAGNOSTICS FAILED in the fit of {name} to the latest years, which gives the residuals: "
        f"{problem}"
        for problem in fit.diagnostics.problems
    ]
    return residuals(fit).expand_dims(model=[name]), checks, problems

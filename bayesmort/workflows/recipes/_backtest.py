"""Scoring forecasts against the years that followed."""

import warnings
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, notice
from bayesmort._parallel import map_tasks
from bayesmort.data._names import check_names_free
from bayesmort.data._schema import group_dims
from bayesmort.data._years import years_ahead
from bayesmort.demography.tables._schedules import as_dataset
from bayesmort.results._tables import flat_table
from bayesmort.workflows._outputs import results_folder
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows.recipes._models import (
    joint_group,
    option_types,
    parse_options,
    with_options,
)
from bayesmort.workflows.recipes._options import DEFAULT_SAMPLING, Sampling
from bayesmort.workflows.recipes._recipe import Recipe
from bayesmort.workflows.recipes._values import typed

if TYPE_CHECKING:
    from bayesmort.evaluation import Backtest
    from bayesmort.fitting._model import Model

_USUAL_HORIZON = 20
_MOST_GROUPS_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class BacktestRecipe(Recipe):
    """The arguments of ``bayesmort backtest``."""

    command: ClassVar[str] = "backtest"

    models: tuple[str, ...] = ()
    origins: tuple[int, ...] = ()
    horizon: int | None = None
    until: int | None = None
    window: int = 40
    coherent: str | None = None
    cohort: bool | None = None
    options: tuple[str, ...] = ()
    levels: tuple[float, ...] = (0.8, 0.95)
    at_ages: tuple[int, ...] = ()
    sampling: Sampling = DEFAULT_SAMPLING

    def run(self, place: Place) -> Results:
        from bayesmort.evaluation import backtest
        from bayesmort.inference._settings import Settings

        counts, horizon = self._scored(self.counts())
        if place.out is not None:
            check_names_free(counts, ["method", "residual"], "the checks of the fits")
        chosen = self._forecasters(counts)
        settings = Settings.for_backtest(**asdict(self.sampling))
        # Each model keeps its own target_accept, unless one was given.
        sampling = replace(Sampling(**asdict(settings)), target_accept=self.sampling.target_accept)
        with (
            warnings.catch_warnings(),
            nullcontext() if place.out is None else results_folder(place.out, self) as folder,
            place.workers(settings.busy_cores) as executor,
        ):
            warnings.simplefilter("ignore", DiagnosticWarning)  # The verdict says it, at the end.
            result = backtest(
                counts,
                chosen,
                origins=self.origins or None,
                horizon=horizon,
                window=self.window,
                at_ages=self.at_ages or None,
                levels=self.levels,
                progress=place.progress,
                executor=executor,
                **asdict(sampling),
            )
            tables, problems = _score_tables(result), list[str]()
            if folder is not None:
                _draw_scores(result, folder.new)
                recent = counts.isel(year=counts["year"] > counts["year"].max() - self.window)
                checks, problems = _checks(chosen, recent, sampling, folder.new, executor, place)
                tables |= checks
            ok = result.ok and not problems
            lines = [] if result.ok and problems else result._verdict()
            verdict = "\n".join([_fitted(chosen, result), *lines, *problems])
            if folder is not None:
                folder.add_tables(tables)
                folder.add_verdict([result._title(), verdict], ok)
                origins = tuple(result.settings["origins"])
                folder.recipe = replace(
                    self, models=tuple(chosen), origins=origins, horizon=horizon, sampling=sampling
                )
        out = None if folder is None else folder.out
        return Results(folder=out, ok=ok, verdict=verdict, tables=tables, backtest=result)

    def _scored(self, counts: xr.Dataset) -> tuple[xr.Dataset, int]:
        """The data up to the last year that is scored, and the most years ahead."""
        from bayesmort.fitting._series import require_years

        require_years(counts)
        horizon = _USUAL_HORIZON
        if self.until is not None:
            horizon = years_ahead(min(self.origins or counts["year"].values), None, self.until)
            counts = counts.isel(year=counts["year"] <= self.until)
        return counts, horizon if self.horizon is None else years_ahead(0, self.horizon)

    def _forecasters(self, counts: xr.Dataset) -> dict[str, Any]:
        from bayesmort.evaluation._forecasters import (
            DEFAULT_MODELS,
            forecaster_name,
            named_forecasters,
        )

        names = dict.fromkeys(map(forecaster_name, self.models or DEFAULT_MODELS))
        chosen: dict[str, Any] = named_forecasters(list(names))
        bayesian = [name for name, model in chosen.items() if not isinstance(model, str)]
        flags: dict[str, Any] = {"coherent": self.coherent, "cohort": self.cohort}
        given = {key: value for key, value in flags.items() if value is not None}
        given = with_options(given, parse_options(self.options))
        for key in given:
            if not any(key in option_types(chosen[name]) for name in bayesian):
                flag = key if key in flags else f"option {key}"
                raise DataError(f"--{flag} does not apply to {' or '.join(chosen)}.")
        group = joint_group(given.pop("coherent", None), counts)
        given |= {} if group == "none" else {"coherent": group}
        for name in bayesian:
            hints = option_types(chosen[name])
            own = {key: typed(key, given[key], hints[key]) for key in given if key in hints}
            chosen[name] = replace(chosen[name], **own)
        return chosen


def _fitted(chosen: dict[str, Any], result: "Backtest") -> str:
    settings = result.settings
    methods = result.fits.groupby("model")["method"].unique()
    fits = [
        f"{name} by its classical method"
        if isinstance(model, str)
        else f"{model!r} by {' and '.join(methods[name])}"
        for name, model in chosen.items()
    ]
    return f"Fitted {', '.join(fits)}; {settings['chains'] * settings['draws']} draws each."


def _score_tables(result: "Backtest") -> dict[str, pd.DataFrame]:
    return {
        "comparison.csv": result.table(),
        "by_horizon.csv": result.table("horizon"),
        "by_age.csv": result.table("age"),
        "scores.csv": result.scores,
        "fits.csv": result.fits,
    }


def _draw_scores(result: "Backtest", folder: Path) -> None:
    from bayesmort.report import plot
    from bayesmort.report.figures.drawing._style import blank_figure

    tall = 1.2 + 1.25 * result.fits["model"].nunique()
    plot.save(plot.pit(result, figure=blank_figure(6.5, tall)), folder / "pit.png")
    tall = 1.0 + 1.7 * len(result.levels)
    plot.save(plot.coverage(result, figure=blank_figure(6.5, tall)), folder / "coverage.png")


def _checks(
    chosen: dict[str, Any],
    recent: xr.Dataset,
    sampling: Sampling,
    folder: Path,
    executor: Executor,
    place: Place,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Draw the residuals of each model's fit to the latest years. Gives tables, and problems."""
    from bayesmort.report import plot
    from bayesmort.report.figures.drawing._style import blank_figure, mark_figure_failed

    models = {name: model for name, model in chosen.items() if not isinstance(model, str)}
    if not models:
        return {}, []
    tasks = ((name, model, as_dataset(recent), sampling) for name, model in models.items())
    label = "Checking fits" if place.progress else None
    done = map_tasks(_check, tasks, total=len(models), executor=executor, progress=label)
    residuals = xr.concat([each[0] for each in done], "model")
    tables = {
        "residuals.csv": flat_table(residuals.to_dataset()),
        "predictive_checks.csv": pd.concat(each[1] for each in done),
    }
    problems = [line for each in done for line in each[2]]

    shown, groups = residuals, group_dims(residuals)[1:]
    for dim in groups:
        if shown.isel(model=0, year=0, age=0).size > _MOST_GROUPS_SHOWN and dim != "sex":
            shown = shown.isel({dim: 0})
            notice(f"residuals.png shows {dim} {shown[dim].item()}; residuals.csv has them all.")
    panels = shown.isel(year=0, age=0).size
    shown = shown.assign_coords(
        model=[
            f"{name} ({each[1]['method'].iloc[0]})" for name, each in zip(models, done, strict=True)
        ]
    )
    figure = plot.residuals(shown, figure=blank_figure(6.5, 1 + 2.6 * -(-panels // 2)))
    if problems:
        mark_figure_failed(figure, "DIAGNOSTICS FAILED")
    plot.save(figure, folder / "residuals.png")
    return tables, problems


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

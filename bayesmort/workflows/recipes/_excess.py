"""Observed deaths against those of a forecast or of a standard table."""

from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, checked_levels, notice, quietly
from bayesmort.data._meaning import by_calendar_year
from bayesmort.data._schema import group_dims
from bayesmort.data.reading._selection import parse_range
from bayesmort.evaluation.excess import _excess
from bayesmort.results._rates import extent
from bayesmort.workflows._outputs import LIFE_TABLES, results_folder
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows._rows import result_rows
from bayesmort.workflows._saved import description, forecast_as_recorded
from bayesmort.workflows._source import Source
from bayesmort.workflows.recipes._forecast import DEFAULT_MODEL, ForecastModel
from bayesmort.workflows.recipes._options import DEFAULT_SAMPLING, NO_OPTIONS, Sampling
from bayesmort.workflows.recipes._recipe import Recipe

EXCESS, TOTAL, DEFICIT = "excess.csv", "total.csv", "life_expectancy_deficit.csv"
DEFICIT_BY_AGE = "deficit_by_age.csv"


@dataclass(frozen=True, kw_only=True)
class ExcessRecipe(Recipe):
    """The arguments of ``bayesmort excess``."""

    command: ClassVar[str] = "excess"

    baseline: str | None = None
    against: Path | None = None
    by: tuple[str, ...] = ()
    levels: tuple[float, ...] = (0.95,)
    model: ForecastModel = DEFAULT_MODEL
    sampling: Sampling = DEFAULT_SAMPLING

    def run(self, place: Place) -> Results:
        if (self.baseline is None) == (self.against is None):
            raise DataError(
                "Give either the years to fit, as --baseline 2000:2019, or a table or a saved "
                "forecast with --against."
            )
        checked_levels(self.levels)
        counts = self.counts()
        by = [name for name in self.by if name != "none"]
        by = by if self.by else [dim for dim in (*group_dims(counts), "year") if dim in counts.dims]
        for name in by:
            if name not in counts.dims:
                raise DataError(f"--by takes none or one of {', '.join(map(str, counts.dims))}.")
        with nullcontext() if place.out is None else results_folder(place.out, self) as folder:
            baseline, counts, recipe = (self._given if self.against else self._fitted)(
                counts, place
            )
            cells = _excess.excess(baseline, counts, seed=recipe.sampling.seed)
            drawn = hasattr(baseline, "diagnostics")
            ok = not drawn or baseline.diagnostics.ok
            about = f"The baseline is {description(baseline) if drawn else 'a fixed table'}."
            verdict = f"{about}\n{baseline.diagnostics}" if drawn else ""
            tables = {EXCESS: self._rows(cells, by, ok), TOTAL: self._rows(cells, [], ok)}
            if folder is not None:
                deficit = _deficit(cells, [dim for dim in by if dim != "age"])
                if deficit is not None:
                    whole = deficit.sum("age", skipna=False).expand_dims(
                        age=deficit["age"].values[:1]
                    )
                    tables[DEFICIT] = result_rows(whole, self.levels, ok=ok)
                    tables[DEFICIT_BY_AGE] = result_rows(deficit, self.levels, ok=ok)
                if not drawn:
                    credible = _excess.credibility_table(baseline, counts)
                    tables[LIFE_TABLES] = result_rows(credible, ())
                folder.recipe = recipe
                folder.add_tables(tables)
                if verdict:
                    folder.add_verdict([verdict], ok)
                _illustrate(folder.new, cells, tables[EXCESS], about, ok, self.levels[0])
        out = None if folder is None else folder.out
        return Results(folder=out, ok=ok, verdict=verdict, tables=tables)

    def _rows(self, cells: xr.Dataset, by: list[str], ok: bool) -> pd.DataFrame:
        if "draw" not in cells.dims and len(set(self.levels)) > 1:
            raise DataError("Against a fixed table, give one --level.")
        totals = _excess.summed(cells, by, self.levels[0]).drop_vars("exposure")
        return result_rows(totals, self.levels, ok=ok)

    def _given(self, counts: xr.Dataset, place: Place) -> tuple[Any, xr.Dataset, "ExcessRecipe"]:
        assert self.against is not None
        if self.model != DEFAULT_MODEL or replace(self.sampling, seed=None) != DEFAULT_SAMPLING:
            raise DataError("The flags for a model and its sampling go with --baseline.")
        source = Source.read([self.against], NO_OPTIONS)
        baseline: Any = source.data if source.drawn is None else source.drawn
        if hasattr(baseline, "posterior") and source.years and "year" in counts.coords:
            from bayesmort.evaluation._forecasters import can_forecast

            if (ahead := _last_year(counts) - source.years[-1]) > 0 and can_forecast(
                baseline.model
            ):
                baseline = forecast_as_recorded(baseline, ahead)
        return baseline, counts, self

    def _fitted(self, counts: xr.Dataset, place: Place) -> tuple[Any, xr.Dataset, "ExcessRecipe"]:
        from bayesmort.fitting._fitting import sample_all
        from bayesmort.fitting._series import require_years
        from bayesmort.inference._settings import Settings

        require_years(counts)
        first, last = parse_range("--baseline", str(self.baseline))
        past = counts.sortby("year").sel(year=slice(first, last))
        later = counts.isel(year=counts["year"] > (last or _last_year(counts)))
        if not past.sizes["year"] or not later.sizes["year"]:
            raise DataError(
                f"--baseline {self.baseline} must hold some of the data's years and leave later "
                f"ones to compare. The data have {extent(counts['year'])}."
            )
        model, options = self.model.for_counts(past)
        settings = Settings.resolve(model, **asdict(self.sampling))
        past = model._prepared(past)
        model._checked_populations(past, settings.total_draws)
        place.announce(f"Fitting {model!r}: {extent(past['deaths'])}.")
        with place.workers(settings.busy_cores) as executor:
            fit = sample_all(model, past, settings, place.progress, executor)
        forecast = fit.forecast(until=_last_year(later), **options.for_forecast(model))
        return forecast, later, replace(self, model=options, sampling=Sampling(**asdict(settings)))


def _last_year(counts: xr.Dataset) -> int:
    return by_calendar_year(counts["year"])["year"].max().item()


def _deficit(cells: xr.Dataset, by: list[str]) -> xr.Dataset | None:
    try:
        return _excess.expectancy_deficit(_excess.totalled(cells, [*by, "age"]))[["total"]].rename(
            total="deficit"
        )
    except DataError as error:
        notice(f"There is no deficit in life expectancy. {error}")
        return None


def _illustrate(
    folder: Path, cells: xr.Dataset, rows: pd.DataFrame, about: str, ok: bool, level: float
) -> None:
    from bayesmort.report.figures._excess import excess
    from bayesmort.report.figures.drawing import _style
    from bayesmort.report.page._brief import write_brief

    first = {
        dim: cells[dim].item(0) for dim in group_dims(cells) if dim not in cells["exposure"].dims
    }
    figure = _style.blank_figure(_style.WIDTH, 3.5)
    with quietly():
        excess(cells, select=first, figure=figure)
    noise = (
        "Intervals hold the baseline's uncertainty and Poisson noise, summed draw by draw."
        if "draw" in cells.dims
        else "The ratio's interval is the exact Poisson one."
    )
    method = (
        "Expected deaths are the baseline's rates times the observed exposure. The ratio is "
        f"observed over expected deaths, and the P-score is the ratio less one. {noise}"
    )
    paragraphs = [f"Deaths compared: {extent(cells['observed'])}. {about}", method]
    write_brief(
        folder, "Excess deaths", paragraphs, {"excess.png": figure}, rows, ok=ok, level=level
    )

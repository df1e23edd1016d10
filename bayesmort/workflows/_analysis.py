"""What ``forecast`` and ``smooth`` share: fitting, and writing the results."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort.areas import attach
from bayesmort.areas._aggregate import regions_of
from bayesmort.data._limits import MAX_DRAW_CELLS
from bayesmort.data._names import NameTaken, check_names_free
from bayesmort.fitting._checkpoints import seed_of
from bayesmort.fitting._fitting import sample_all
from bayesmort.fitting._many import NOT_FITTED, Fits, fit_and_save, split
from bayesmort.fitting._model import Model
from bayesmort.fitting._names import check_group_names
from bayesmort.fitting._populations import Populations, canonical_order
from bayesmort.inference._settings import Settings
from bayesmort.report._summaries import rate_intervals, why_no_expectancy
from bayesmort.results._digits import MOST_CELLS_IN_FULL
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import SUMMARY_NAMES
from bayesmort.results._ranks import RANK_NAMES
from bayesmort.results._rates import extent
from bayesmort.workflows._groups import free_name
from bayesmort.workflows._outputs import BACKTEST, EXPECTANCY, Folder, results_folder
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows._saved import FIT
from bayesmort.workflows._tabulation import (
    AREA_FILES,
    EVERY_AREA,
    RANKS,
    RATES,
    WEIGHTS,
    Tabulation,
)
from bayesmort.workflows.recipes._options import Sampling
from bayesmort.workflows.recipes._recipe import FittingRecipe

_REPORT, _STATUS = "report.html", "populations.csv"
_MAPS = "maps.png"
_CHECKPOINTS = "populations"
_GROUP_OPTIONS = ("coherent", "pool")
# The two sexes are one analysis, which stands or falls whole. More populations are saved singly.
_MOST_WITHOUT_CHECKPOINTS = 2
# Past these, the draws of all populations are not held at once.
_MOST_POPULATIONS_JOINED = 300
_MOST_BYTES_JOINED = 400_000_000
_MOST_RATES_HELD = 100_000_000


@dataclass(frozen=True)
class Analysis:
    """One run of a recipe. `forecast` holds the arguments of `Fit.forecast`, if it has one.

    `backtest` gives the track record of a result, if one is wanted.
    """

    recipe: FittingRecipe
    model: Model
    data: xr.Dataset
    figure: str
    forecast: dict[str, Any] | None = None
    backtest: Callable[[Fit | Forecast], Any] | None = None

    def run(self, place: Place) -> Results:
        """Check everything, then fit and write."""
        data = self.data
        for table in self.recipe.areas.area_tables:
            data = attach(data, table, dim=getattr(self.model, "pool", None))
        analysis = replace(self, data=self.model._as_fitted(data))
        while True:
            try:
                check_names_free(analysis.data, self._columns(), "the tables")
                populations = split(analysis.model, analysis.data)
                check_group_names(analysis.model, populations)
            except NameTaken as clash:
                analysis = analysis._renamed(clash.name)
            else:
                return analysis._fit_and_write(populations, place)

    def _columns(self) -> list[str]:
        """The names that the tables add, so that a clash is found before any sampling."""
        ends = [
            f"{end}_{100 * level:g}"
            for end in ("lower", "upper")
            for level in self.recipe.outputs.levels
        ]
        ranked = RANK_NAMES if getattr(self.model, "pool", None) else ()
        return [*SUMMARY_NAMES, *ends, *ranked]

    def _renamed(self, group: Any) -> "Analysis":
        """With another name for a group, in the data and in the options that name it."""
        name = free_name(group, self.data)
        options = {key: name for key in _GROUP_OPTIONS if getattr(self.model, key, None) == group}
        model = replace(self.model, **options)  # type: ignore[arg-type]
        return replace(self, model=model, data=self.data.rename({group: name}))

    def _fit_and_write(self, populations: Populations, place: Place) -> Results:
        assert place.out is not None
        many = len(populations) > _MOST_WITHOUT_CHECKPOINTS
        settings = Settings.resolve(self.model, **asdict(self.recipe.sampling))
        self._check(populations, settings, many)
        tabulation = self._tabulation(populations)
        with (
            results_folder(place.out, self.recipe) as folder,
            place.workers(settings.busy_cores) as executor,
        ):
            folder.check_room(
                [
                    FIT,
                    _REPORT,
                    _STATUS,
                    RATES,
                    EXPECTANCY,
                    RANKS,
                    *AREA_FILES,
                    _MAPS,
                    WEIGHTS,
                    self.figure,
                ]
            )
            checkpoints = folder.out / _CHECKPOINTS
            if many and self.recipe.sampling.seed is None:
                settings = replace(settings, seed=seed_of(checkpoints))
            folder.recipe = replace(self.recipe, sampling=Sampling(**asdict(settings)))
            place.announce(f"Fitting {self._heading(settings, settings.first_method)}")
            if many:
                fits = fit_and_save(
                    self.model,
                    self.data,
                    populations,
                    settings,
                    checkpoints,
                    executor,
                    place.progress,
                )
                results = self._write_many(fits, tabulation, folder, executor, place.progress)
            else:
                fit = sample_all(self.model, self.data, settings, place.progress, executor)
                results = self._write_whole(fit, tabulation, folder)
            assert results.fit is not None
            heading = self._heading(settings, results.fit.method)
            folder.add_verdict([heading, results.verdict], results.ok)
        if many:
            fits._prune()
        return results

    def _heading(self, settings: Settings, method: str) -> str:
        return (
            f"{self.model!r} by {method}, {settings.chains} x {settings.draws} draws, "
            f"seed {settings.seed}: {extent(self.data['deaths'])}."
        )

    def _check(self, populations: Populations, settings: Settings, many: bool) -> None:
        draws = settings.total_draws
        if not many:
            self.model._checked_populations(self.data, draws)
        if self.forecast is not None:
            options = dict(self.forecast)
            held = next(iter(populations)) if many else self.data
            self.model._check_forecast(held, draws, options.pop("horizon"), options)

    def _tabulation(self, populations: Populations) -> Tabulation:
        outputs = self.recipe.outputs
        held = self._ages(populations)
        for age in outputs.at_ages:
            check_choice("age for life expectancy:", age, held)
        ages = sorted(set(outputs.at_ages)) or [age for age in (0, 65) if age in held] or held[:1]
        schedules = self.data["deaths"].size / self.data.sizes["age"]
        if self.forecast is not None:
            schedules *= self.forecast["horizon"] / self.data.sizes.get("year", 1)
        return Tabulation(
            labels=tuple(canonical_order(self.data["deaths"].dims, self.data)[:-1]),
            ages=tuple(ages),
            levels=tuple(sorted(set(outputs.levels))),
            forecast=self.forecast,
            rank=getattr(self.model, "pool", None),
            add_up_to=self._regions(),
            short=schedules * len(held) > MOST_CELLS_IN_FULL,
        )

    def _regions(self) -> str | None:
        """The value of --add-up-to, checked before any fit."""
        if (to := self.recipe.areas.add_up_to) is None:
            return None
        if (pool := getattr(self.model, "pool", None)) is None:
            raise DataError("--add-up-to needs areas that are fitted together: --pool region.")
        if to != EVERY_AREA:
            regions_of(to, self.data, pool)
        return to

    def _ages(self, populations: Populations) -> list[int]:
        """Those that the results will have: smoothing gives single ages from grouped ones."""
        ages = populations.data["age"].to_numpy().tolist()
        if self.forecast is not None:
            return ages
        return list(range(ages[0], getattr(self.model, "top_age", ages[-1]) + 1))

    def _saved(self, fit: Fit, folder: Folder) -> Fit:
        """Save the fit with the arguments of its forecast, which take no room and repeat it."""
        if self.forecast is not None:
            fit = replace(fit, forecast_arguments=self.forecast | {"seed": fit.seed})
        fit.save(folder.new / FIT)
        return fit

    def _write_whole(self, fit: Fit, tabulation: Tabulation, folder: Folder) -> Results:
        fit = self._saved(fit, folder)
        if self.forecast is not None:
            # The figure and the report need only these, so the forecast can have the memory.
            rate_intervals(fit)
            why_no_expectancy(fit)
            fit._free_rates()
        result = tabulation.result(fit)
        tables = tabulation.tables(result)
        if record := self.backtest and self.backtest(result):
            tables[BACKTEST] = record.scores
        folder.add_tables(tables)
        self._illustrate(fit, result, folder.new)
        if self.forecast is not None:
            del vars(fit)["mx"]
        return Results(
            folder=folder.out,
            ok=fit.diagnostics.ok,
            verdict=str(fit.diagnostics),
            tables=tables,
            fit=fit,
            forecast=result if isinstance(result, Forecast) else None,
        )

    def _write_many(
        self, fits: Fits, tabulation: Tabulation, folder: Folder, executor: Executor, progress: bool
    ) -> Results:
        fit = self._joined(fits)
        # A pooled model's rates are worked out a few areas at a time.
        held = fit is not None and (
            tabulation.rank is not None
            or self._rates_in(fits._populations, fits._settings) <= _MOST_RATES_HELD
        )
        if fit is not None and held and len(fits) == len(fits.status):
            results = self._write_whole(fit, tabulation, folder)
        else:
            fit = None if fit is None else self._saved(fit, folder)
            tables = _stream(fits, tabulation, folder, executor, progress)
            results = Results(folder=folder.out, ok=fits.ok, verdict="", tables=tables, fit=fits)
            if fit is not None and held:
                self._illustrate(fit, tabulation.result(fit), folder.new)
        if not held:
            lacking = [self.figure, _REPORT] if fit is not None else [FIT, self.figure, _REPORT]
            notice(
                f"The populations are not held together, so {', '.join(lacking)} are not written. "
                "For those, run a few populations with --select and the same seed."
            )
        # Whether a population was resumed is no part of the result. A group may have that name.
        status = fits.status
        status = {_STATUS: pd.concat([status.iloc[:, :-2], status.iloc[:, -1]], axis=1)}
        folder.add_tables(status)
        return replace(results, ok=fits.ok, verdict=str(fits), tables={**results.tables, **status})

    def _joined(self, fits: Fits) -> Fit | None:
        """One fit of the largest block of populations that has no failure; None if too large."""
        populations, settings = fits._populations, fits._settings
        values = settings.total_draws * self.data["deaths"].size
        if (
            len(populations) > _MOST_POPULATIONS_JOINED
            or values > MAX_DRAW_CELLS
            or fits._bytes() > _MOST_BYTES_JOINED
        ):
            return None
        fitted = np.reshape([e.status != NOT_FITTED for e in fits._entries], populations.shape)
        whole = {
            dim: np.moveaxis(fitted, axis, 0).reshape(fitted.shape[axis], -1).all(axis=1)
            for axis, dim in enumerate(populations.dims)
        }
        dim = max(whole, key=lambda dim: whole[dim].mean())
        labels = populations.data[dim].to_numpy()
        if not whole[dim].any():
            return None
        if not whole[dim].all():
            left_out = ", ".join(map(str, labels[~whole[dim]]))
            notice(f"{FIT}, {self.figure} and {_REPORT} leave out {dim} {left_out}.")
        return fits.sel(**{dim: labels[whole[dim]]})

    def _rates_in(self, populations: Populations, settings: Settings) -> float:
        years = self.data.sizes.get("year", 1)
        ahead = 0 if self.forecast is None else self.forecast["horizon"]
        schedules = self.data["deaths"].size / self.data.sizes["age"] * (1 + ahead / years)
        return settings.total_draws * schedules * len(self._ages(populations))

    def _illustrate(self, fit: Fit, result: Fit | Forecast, folder: Path) -> None:
        from bayesmort.report.figures._headline import write_headline_figure
        from bayesmort.report.figures._maps import maps_png
        from bayesmort.report.page._page import write_report

        forecast = result if isinstance(result, Forecast) else None
        write_headline_figure(fit, folder / self.figure, forecast=forecast)
        record = self.backtest(result) if self.backtest else False
        write_report(fit, folder / _REPORT, forecast=forecast, backtest=record)
        if picture := maps_png(result):
            (folder / _MAPS).write_bytes(picture)


def _stream(
    fits: Fits, tabulation: Tabulation, folder: Folder, executor: Executor, progress: bool
) -> dict[str, pd.DataFrame]:
    """Write the tables a population at a time. Gives all but the rates, which may be too many."""
    kept: dict[str, list[pd.DataFrame]] = {}
    for tables in fits._map(tabulation, executor, "Summarising" if progress else None):
        folder.add_tables(tables)
        for name in tables.keys() - {RATES}:
            kept.setdefault(name, []).append(tables[name])
    if not len(fits):
        raise DataError(f"No population could be summarised. {fits._entries[0].message}")
    return {name: pd.concat(parts, ignore_index=True) for name, parts in kept.items()}

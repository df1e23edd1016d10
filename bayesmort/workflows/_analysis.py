"""What ``forecast`` and ``smooth`` share: fitting, writing the results, and the exit code."""

from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.cli._workers import Workers
from bayesmort.data._limits import MAX_DRAW_CELLS
from bayesmort.fitting._checkpoints import seed_of
from bayesmort.fitting._fitting import busy_cores, sample_all, settings_for
from bayesmort.fitting._many import NOT_FITTED, Fits, fit_and_save, split
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations, canonical_order
from bayesmort.inference._settings import Settings
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._rates import extent
from bayesmort.workflows._outputs import (
    EXPECTANCY,
    check_room,
    own_folder,
    results_folder,
    write_tables,
    write_verdict,
)
from bayesmort.workflows._tabulation import (
    RANKS,
    RATES,
    Tabulation,
    latest_rows,
    show_expectancy,
)
from bayesmort.workflows.recipes._options import Outputs, Sampling, with_defaults
from bayesmort.workflows.recipes._recipe import Recipe

_FIT, _REPORT, _STATUS = "fit.nc", "report.html", "populations.csv"
_CHECKPOINTS = "populations"
# The two sexes are one analysis, which stands or falls whole. More populations are saved singly.
_MOST_WITHOUT_CHECKPOINTS = 2
# Past these, the draws of all populations are not held at once.
_MOST_POPULATIONS_JOINED = 300
_MOST_BYTES_JOINED = 400_000_000
_MOST_RATES_HELD = 100_000_000


@dataclass(frozen=True)
class Analysis:
    """One run of a fitting command, whose recipe has ``model``, ``sampling`` and ``outputs``."""

    recipe: Recipe
    model: Model
    data: xr.Dataset
    figure: str
    forecast: dict[str, Any] | None = None

    def run(self, out: Path, workers: Workers) -> int:
        """Check everything, then fit and write. Gives the exit code."""
        out = own_folder(out, self.recipe.command.__name__)
        populations = split(self.model, self.data)
        many = len(populations) > _MOST_WITHOUT_CHECKPOINTS
        options = asdict(self.recipe.arguments["sampling"])
        if many and options["seed"] is None:
            options["seed"] = seed_of(out / _CHECKPOINTS)
        settings = settings_for(self.model, **options)
        self._check(populations, settings, many)
        tabulation, recipe = self._tabulation(populations), self._spelt_out(settings)
        check_room(out, [_FIT, _REPORT, _STATUS, RATES, EXPECTANCY, RANKS, self.figure], recipe)

        heading = (
            f"{self.model!r} by {settings.method}, {settings.chains} x {settings.draws} draws, "
            f"seed {settings.seed}: {extent(self.data['deaths'])}."
        )
        fits = None
        with (
            results_folder(out, recipe) as folder,
            workers.executor(threads=busy_cores(settings)) as executor,
        ):
            say(f"Fitting {heading}")
            if many:
                fits = fit_and_save(
                    self.model, self.data, populations, settings, out / _CHECKPOINTS, executor, True
                )
                rows = self._write_many(fits, tabulation, folder, executor)
                ok, verdict = fits.ok, str(fits)
            else:
                fit = sample_all(self.model, self.data, settings, True, executor)
                fit.save(folder / _FIT)
                rows = self._write_whole(fit, tabulation, folder)
                ok, verdict = fit.diagnostics.ok, str(fit.diagnostics)
            write_verdict([heading, verdict], ok, folder)
        if fits is not None:
            fits._prune()

        if rows is not None:
            show_expectancy(rows, settings.method)
        say(verdict)
        return 0 if ok else FAILED_DIAGNOSTICS

    def _check(self, populations: Populations, settings: Settings, many: bool) -> None:
        draws = settings.chains * settings.draws
        if not many:
            self.model._checked_populations(self.data, draws)
        if self.forecast is not None:
            options = dict(self.forecast)
            held = next(iter(populations)) if many else self.data
            self.model._check_forecast(held, draws, options.pop("horizon"), options)

    def _spelt_out(self, settings: Settings) -> Recipe:
        """The recipe with every choice that was left to a default or to chance."""
        chosen = {
            "model": with_defaults(self.recipe.arguments["model"], self.model),
            "sampling": Sampling(**asdict(settings)),
        }
        return replace(self.recipe, arguments={**self.recipe.arguments, **chosen})

    def _tabulation(self, populations: Populations) -> Tabulation:
        outputs: Outputs = self.recipe.arguments["outputs"]
        held = self._ages(populations)
        for age in outputs.at_ages:
            check_choice("age for life expectancy:", age, held)
        ages = sorted(set(outputs.at_ages)) or [age for age in (0, 65) if age in held] or held[:1]
        return Tabulation(
            labels=tuple(canonical_order(self.data["deaths"].dims, self.data)[:-1]),
            ages=tuple(ages),
            levels=tuple(sorted(set(outputs.levels))),
            forecast=self.forecast,
            rank=getattr(self.model, "pool", None),
        )

    def _ages(self, populations: Populations) -> list[int]:
        """Those that the results will have: smoothing gives single ages from grouped ones."""
        ages = populations.data["age"].to_numpy().tolist()
        if self.forecast is not None:
            return ages
        return list(range(ages[0], getattr(self.model, "top_age", ages[-1]) + 1))

    def _write_whole(self, fit: Fit, tabulation: Tabulation, folder: Path) -> pd.DataFrame | None:
        result = tabulation.result(fit)
        tables = tabulation.tables(result)
        write_tables(tables, folder)
        self._illustrate(fit, result, folder)
        return latest_rows(tables[EXPECTANCY]) if EXPECTANCY in tables else None

    def _write_many(
        self, fits: Fits, tabulation: Tabulation, folder: Path, executor: Executor
    ) -> pd.DataFrame | None:
        fit = self._joined(fits)
        held = (
            fit is not None
            and self._rates_in(fits._populations, fits._settings) <= _MOST_RATES_HELD
        )
        if fit is not None:
            fit.save(folder / _FIT)
        if fit is not None and held and len(fits) == len(fits.status):
            rows = self._write_whole(fit, tabulation, folder)
        else:
            rows = _stream(fits, tabulation, folder, executor)
            if fit is not None and held:
                self._illustrate(fit, tabulation.result(fit), folder)
        if not held:
            lacking = [_FIT] * (fit is None) + [self.figure, _REPORT]
            notice(
                f"The populations are not held together, so {', '.join(lacking)} are not written. "
                "For those, run a few populations with --select and the same seed."
            )
        # Whether a population was resumed is no part of the result.
        status = fits.status
        status = status.loc[:, status.columns != "resumed"]
        write_tables({_STATUS: status}, folder)
        return rows

    def _joined(self, fits: Fits) -> Fit | None:
        """One fit of the largest block of populations that has no failure; None if too large."""
        populations, settings = fits._populations, fits._settings
        values = settings.chains * settings.draws * self.data["deaths"].size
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
            notice(f"{_FIT}, {self.figure} and {_REPORT} leave out {dim} {left_out}.")
        return fits.sel(**{dim: labels[whole[dim]]})

    def _rates_in(self, populations: Populations, settings: Settings) -> float:
        years = self.data.sizes.get("year", 1)
        ahead = 0 if self.forecast is None else self.forecast["horizon"]
        schedules = self.data["deaths"].size / self.data.sizes["age"] * (1 + ahead / years)
        return settings.chains * settings.draws * schedules * len(self._ages(populations))

    def _illustrate(self, fit: Fit, result: Fit | Forecast, folder: Path) -> None:
        from bayesmort.report.figures._headline import write_headline_figure
        from bayesmort.report.page._page import write_report

        forecast = result if isinstance(result, Forecast) else None
        write_headline_figure(fit, folder / self.figure, forecast=forecast)
        write_report(fit, folder / _REPORT, forecast=forecast)


def _stream(
    fits: Fits, tabulation: Tabulation, folder: Path, executor: Executor
) -> pd.DataFrame | None:
    """Write the tables a population at a time. Gives the rows to show."""
    rows = None
    for tables in fits._map(tabulation, executor, "Summarising"):
        write_tables(tables, folder)
        if EXPECTANCY in tables:
            rows = latest_rows(pd.concat([rows, tables[EXPECTANCY]]))
    if not len(fits):
        raise DataError(f"No population could be summarised. {fits._entries[0].message}")
    return rows

"""Life tables for future years that meet life-expectancy targets."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, checked_levels, notice, quietly
from bayesmort.data._names import check_names_free
from bayesmort.demography.calibration._calibration import (
    Calibration,
    Setting,
    calibrated,
    calibrated_rates,
    method_in_words,
)
from bayesmort.demography.calibration._targets import target_rows
from bayesmort.demography.tables._life_table import COLUMNS
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._intervals import SUMMARY_NAMES, intervals
from bayesmort.results._tables import flat_table, interval_table
from bayesmort.workflows._flags import flag_name
from bayesmort.workflows._outputs import EXPECTANCY, LIFE_TABLES, results_folder
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows._saved import description
from bayesmort.workflows._source import Source
from bayesmort.workflows.recipes._options import DEFAULT_OUTPUTS, Chains, Column
from bayesmort.workflows.recipes._recipe import Recipe

Method = Literal["exact", "least-squares", "bayesian"]


@dataclass(frozen=True, kw_only=True)
class Bayesian(Chains):
    """How uncertain the targets are, and how NUTS samples them. For --method bayesian.

    Parameters
    ----------
    sd
        The standard deviation of each target, in years.
    scenarios
        Instead of --sd, the scenarios with low, medium and high life expectancy, as HM,MM,LM.
    scenario_level
        The probability between the low and the high scenario; 0.8 by default.
    volatility
        The sd of the yearly step in logit q between targets; 0.015 by default.
    correlation
        Between sexes and regions, of the targets' errors and of those steps; 0.9 by default.
    """

    sd: float | None = None
    scenarios: str | None = None
    scenario_level: float | None = None
    volatility: float | None = None
    correlation: float | None = None


NOT_BAYESIAN = Bayesian()


@dataclass(frozen=True, kw_only=True)
class CalibrateRecipe(Recipe):
    """The arguments of ``bayesmort calibrate``."""

    command: ClassVar[str] = "calibrate"

    targets: tuple[Path, ...] = ()
    target: tuple[str, ...] = ()
    method: Method = "exact"
    forecast: bool = False
    age: int = 0
    base_year: int | None = None
    year: tuple[int, ...] = ()
    until: int | None = None
    quantity: Column = "qx"
    levels: tuple[float, ...] = DEFAULT_OUTPUTS.levels
    bayesian: Bayesian = NOT_BAYESIAN

    def run(self, place: Place) -> Results:
        recipe = self._checked()
        source = Source.read(self.files, self.data)
        setting, checks = self._setting(source), {}
        if source.drawn is not None:
            checks[f"The base is {description(source.drawn)}."] = source.drawn.diagnostics

        with nullcontext() if place.out is None else results_folder(place.out, recipe) as folder:
            if self.method == "bayesian":
                flags = recipe.bayesian
                calibration, diagnostics = _sampled(setting, flags, place.progress)
                draws = f"{flags.chains} x {flags.draws} draws, seed {flags.seed}"
                checks[f"Calibrated by nuts, {draws}."] = diagnostics
            else:
                calibration = calibrated(setting, self.method)
            tables, summary = _tables(calibration, self.quantity, recipe.levels)
            ok = all(check.ok for check in checks.values())
            if not ok:
                tables = {name: rows.assign(diagnostics="failed") for name, rows in tables.items()}
            verdict = "\n".join(f"{heading}\n{check}" for heading, check in checks.items())
            if folder is not None:
                folder.add_tables(tables)
                if verdict:
                    folder.add_verdict([verdict], ok)
                if "year" in setting.base.dims:
                    _save(calibration, source, folder.new)
                notes = [verdict]
                if "draw" in calibration.shift.dims and self.method != "bayesian":
                    notes.append(
                        "The intervals are the base year's, and say nothing of the future."
                    )
                _illustrate(folder.new, calibration, summary, tables[EXPECTANCY], notes, ok)
        out = None if folder is None else folder.out
        return Results(folder=out, ok=ok, verdict=verdict, tables=tables)

    def _checked(self) -> "CalibrateRecipe":
        """With defaults and the seed spelt out."""
        bayesian = self.bayesian
        if self.method == "bayesian":
            bayesian = _spelt_out(bayesian)
        elif given := [key for key, value in asdict(bayesian).items() if value is not None]:
            raise DataError(f"--{flag_name(given[0])} needs --method bayesian.")
        if bool(self.targets) == bool(self.target):
            raise DataError("Give either a file with --targets, or values as --target 2048=87.9.")
        if self.year and self.until is not None:
            raise DataError("Give either --year or --until, not both.")
        levels = tuple(sorted(set(checked_levels(self.levels))))
        return replace(self, bayesian=bayesian, levels=levels)

    def _setting(self, source: Source) -> Setting:
        base, years = source.data, source.years
        wanted = list(self.targets) or _parsed(self.target)
        along = source.drawn is not None and not hasattr(source.drawn, "posterior")
        along = along and self.method != "bayesian" and self.base_year is None
        if self.forecast:
            base, along = self._forecast_to_targets(source, wanted), True
        elif along:
            base = xr.concat(list(source.in_years([])), "year")
        elif source.drawn is not None:
            (base,) = source.in_years([self.base_year or years[-1]] if years else [])
        setting = Setting.of(
            base, wanted, self.year or None, self.base_year, self.age, until=self.until, along=along
        )
        columns = ["target", "miss", "shift", *COLUMNS]
        if source.drawn is not None or self.method == "bayesian":
            columns += ["quantity", "diagnostics", *SUMMARY_NAMES]
        elif (self.quantity, set(self.levels)) != ("qx", set(DEFAULT_OUTPUTS.levels)):
            notice(
                "--quantity and --level are for intervals. These tables have none, and all columns."
            )
        for labelled in (setting.base, setting.targets):
            check_names_free(labelled, columns, "the calibrated tables")
        return setting

    def _forecast_to_targets(self, source: Source, wanted: Any) -> xr.Dataset:
        if source.drawn is None or source.present is None:
            raise DataError("--forecast needs a saved fit or forecast, such as out/fit.nc.")
        if self.method == "bayesian" or self.base_year is not None:
            raise DataError("--forecast goes with neither --base-year nor --method bayesian.")
        first = source.present + 1 if hasattr(source.drawn, "posterior") else source.years[0]
        with quietly():
            years = target_rows(wanted, self.age, map(str, source.data.coords))["year"]
        last = max(first, int(years.max()), self.until or first, *self.year)
        return xr.concat(list(source.in_years(range(first, last + 1))), "year")


def _parsed(items: Sequence[str]) -> dict[str, Any]:
    targets: dict[str, Any] = {}
    for item in items:
        year, _, text = item.partition("=")
        try:
            values = [float(value) for value in text.split(",")]
        except ValueError:
            values = []
        if len(values) not in (1, 3):
            raise DataError(f"--target takes YEAR=VALUE or YEAR=LOW,MEDIUM,HIGH, not {item!r}.")
        if year.strip() in targets:
            raise DataError(f"--target gives {year} twice.")
        targets[year.strip()] = values[0] if len(values) == 1 else values
    return targets


def _spelt_out(flags: Bayesian) -> Bayesian:
    """The flags with the defaults of `calibrate_bayesian`, and a seed, for the recipe."""
    from bayesmort._random import seed_or_random
    from bayesmort.models.calibration._calibration import calibrate_bayesian

    defaults = calibrate_bayesian.__kwdefaults__ or {}
    defaults = defaults | {"scenario_level": defaults["level"], "seed": seed_or_random(None)}
    unset = [key for key, value in asdict(flags).items() if value is None]
    return replace(flags, **{key: defaults[key] for key in unset})


def _sampled(setting: Setting, flags: Bayesian, progress: bool) -> tuple[Calibration, Diagnostics]:
    from bayesmort.inference._settings import Settings
    from bayesmort.models.calibration._calibration import sample_calibration
    from bayesmort.models.calibration._inputs import target_errors

    given = asdict(flags)
    names = [name.strip() for name in text.split(",")] if (text := given.pop("scenarios")) else None
    errors = target_errors(setting.targets, given.pop("sd"), names, given.pop("scenario_level"))
    volatility, correlation = given.pop("volatility"), given.pop("correlation")
    sampler = Settings.resolve(method="nuts", **given)
    return sample_calibration(
        setting, errors, volatility, sampler, progress and sys.stderr.isatty(), correlation
    )


def _tables(
    calibration: Calibration, quantity: str, levels: Sequence[float]
) -> tuple[dict[str, pd.DataFrame], xr.Dataset | xr.DataArray]:
    """The tables, and the life expectancy in them or its intervals."""
    shifter, shift = calibration.shifter, calibration.shift
    target = calibration.target.reindex(year=shift["year"])
    if "draw" not in (*shift.dims, *shifter.table.dims):
        tables = shifter.tables(shift, COLUMNS)
        ex = tables["ex"].sel(age=[shifter.age])
        summary = xr.Dataset({"ex": ex, "target": target, "miss": ex - target, "shift": shift})
        return {
            LIFE_TABLES: flat_table(tables).dropna(subset="qx"),
            EXPECTANCY: flat_table(summary).dropna(subset="ex"),
        }, ex.isel(age=0, drop=True)
    by_age, by_year = [], []
    # A year at a time: all the draws of every year and scenario may not fit in memory.
    for index in range(shift.sizes["year"]):
        one = shift.isel(year=[index])
        by_age.append(intervals(shifter.tables(one, (quantity,))[quantity], levels))
        by_year.append(intervals(shifter.expectancy(one), levels).expand_dims(age=[shifter.age]))
    rows, expectancies = (interval_table(xr.concat(part, "year")) for part in (by_age, by_year))
    rows.insert(0, "quantity", quantity)
    return {
        LIFE_TABLES: rows.dropna(subset="mean"),
        EXPECTANCY: expectancies.dropna(subset="mean"),
    }, xr.concat(by_year, "year").isel(age=0, drop=True)


def _save(calibration: Calibration, source: Source, folder: Path) -> None:
    from bayesmort.results._forecast import Forecast

    Forecast.from_rates(calibrated_rates(calibration), source.future).save(folder / "forecast.nc")


def _illustrate(
    folder: Path, calibration: Calibration, ex: Any, rows: pd.DataFrame, notes: list[str], ok: bool
) -> None:
    from bayesmort.report._summaries import summarised
    from bayesmort.report.figures._targets import targets_figure
    from bayesmort.report.page._brief import write_brief

    figure = targets_figure(summarised(ex), calibration.target, calibration.shifter.age, ok=ok)
    paragraphs = [method_in_words(calibration), *notes]
    years = rows["year"]
    rows = rows[years.isin([years.min(), years.max(), *calibration.target["year"].to_numpy()])]
    write_brief(folder, "Calibrated life tables", paragraphs, {"fan.png": figure}, rows, ok=ok)

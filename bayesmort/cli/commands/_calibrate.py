"""``bayesmort calibrate``."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import xarray as xr
from cyclopts import Parameter

from bayesmort._errors import DataError, notice
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.cli._inputs import NO_OPTIONS, DataFlags
from bayesmort.demography.calibration._calibration import Calibration, Setting, calibrated
from bayesmort.demography.tables._life_table import COLUMNS
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import csv_text, flat_table, interval_table
from bayesmort.workflows._outputs import (
    EXPECTANCY,
    own_folder,
    results_folder,
    write_tables,
    write_verdict,
)
from bayesmort.workflows._saved import description
from bayesmort.workflows._source import Column, Source
from bayesmort.workflows.recipes._options import DEFAULT_OUTPUTS, Outputs
from bayesmort.workflows.recipes._recipe import Recipe

_TABLES = "life_tables.csv"


@dataclass(frozen=True, kw_only=True)
class Bayesian:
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
    draws
        The number of draws in each chain; 1000 by default.
    chains
        The number of chains; 4 by default.
    seed
        The same seed gives the same results. Without one, one is chosen and put in the recipe.
    tune
        NUTS's tuning steps in each chain.
    target_accept
        The acceptance rate that NUTS aims for. Raise it if there are divergences.
    """

    sd: float | None = None
    scenarios: str | None = None
    scenario_level: float | None = None
    volatility: float | None = None
    draws: int | None = None
    chains: int | None = None
    seed: int | None = None
    tune: int | None = None
    target_accept: float | None = None


_NOT_BAYESIAN = Bayesian()


def calibrate(
    *files: Path,
    targets: tuple[Path, ...] = (),
    target: tuple[str, ...] = (),
    method: Literal["exact", "least-squares", "bayesian"] = "exact",
    age: int = 0,
    base_year: int | None = None,
    year: tuple[int, ...] = (),
    until: int | None = None,
    quantity: Column = "qx",
    levels: Annotated[tuple[float, ...], Parameter(name="--level")] = DEFAULT_OUTPUTS.levels,
    out: Path | None = None,
    data: DataFlags = NO_OPTIONS,
    bayesian: Annotated[Bayesian, Parameter(name="*", group="Bayesian")] = _NOT_BAYESIAN,
) -> int:
    """Life tables for future years that meet life-expectancy targets, as CSV on standard output.

    Parameters
    ----------
    files
        The base: a published life table, deaths and exposures, or a saved fit.
    targets
        A table of targets by year, and perhaps by sex, region and scenario. May be repeated.
    target
        A target as YEAR=VALUE, such as 2048=87.9, or YEAR=LOW,MEDIUM,HIGH. May be repeated.
    method
        exact meets every target; least-squares fits one slope; bayesian gives intervals.
    age
        The age whose life expectancy the targets give.
    base_year
        The year of the base. By default its last.
    year
        Write only this year. May be repeated.
    until
        Write every year up to this one. By default the last target's.
    quantity
        The life-table column whose intervals are written, when the result is draws.
    levels
        The probability of one of those intervals. May be repeated.
    out
        Write life_tables.csv, life_expectancy.csv and recipe.toml in this folder instead.
    """
    if method == "bayesian":
        bayesian = _spelt_out(bayesian)
    elif given := [key for key, value in asdict(bayesian).items() if value is not None]:
        raise DataError(f"--{given[0].replace('_', '-')} needs --method bayesian.")
    levels = tuple(sorted(set(Outputs(levels=levels).levels)))
    recipe = Recipe(calibrate, dict(locals()))
    if bool(targets) == bool(target):
        raise DataError("Give either a file with --targets, or values as --target 2048=87.9.")
    if year and until is not None:
        raise DataError("Give either --year or --until, not both.")
    wanted = list(targets) or _parsed(target)

    source = Source(files, data)
    base = source.data
    if source.fit is not None:
        (base,) = source.in_years([base_year or source.years[-1]] if source.years else [])
    setting = Setting.of(base, wanted, year or None, base_year, age, until=until)
    checks = {}
    if source.fit is not None:
        checks[f"The base is {description(source.fit)}."] = source.fit.diagnostics

    chose = (quantity, levels) != ("qx", DEFAULT_OUTPUTS.levels)
    if chose and source.fit is None and method != "bayesian":
        notice("--quantity and --level are for intervals. These tables have none, and all columns.")

    out = out and own_folder(out, "calibrate")
    with nullcontext() if out is None else results_folder(out, recipe) as folder:
        if method == "bayesian":
            calibration, diagnostics = _sampled(setting, bayesian)
            draws = f"{bayesian.chains} x {bayesian.draws} draws, seed {bayesian.seed}"
            checks[f"Calibrated by nuts, {draws}."] = diagnostics
        else:
            calibration = calibrated(setting, method)
        tables = _tables(calibration, quantity, levels)
        ok = all(check.ok for check in checks.values())
        if not ok:
            tables = {name: table.assign(diagnostics="failed") for name, table in tables.items()}
        verdict = [f"{heading}\n{check}" for heading, check in checks.items()]
        if folder is None:
            print(csv_text(tables[_TABLES]), end="", flush=True)
        else:
            write_tables(tables, folder)
            if verdict:
                write_verdict(verdict, ok, folder)
    for line in verdict:
        say(line)
    return 0 if ok else FAILED_DIAGNOSTICS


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
    from bayesmort.inference._settings import seed_or_random
    from bayesmort.models.calibration._calibration import calibrate_bayesian

    defaults = calibrate_bayesian.__kwdefaults__ or {}
    defaults = defaults | {"scenario_level": defaults["level"], "seed": seed_or_random(None)}
    unset = [key for key, value in asdict(flags).items() if value is None]
    return replace(flags, **{key: defaults[key] for key in unset})


def _sampled(setting: Setting, flags: Bayesian) -> tuple[Calibration, Diagnostics]:
    from bayesmort.inference._settings import Settings
    from bayesmort.models.calibration._calibration import sample_calibration
    from bayesmort.models.calibration._inputs import target_errors

    given = asdict(flags)
    names = [name.strip() for name in text.split(",")] if (text := given.pop("scenarios")) else None
    errors = target_errors(setting.targets, given.pop("sd"), names, given.pop("scenario_level"))
    volatility = given.pop("volatility")
    sampler = Settings(method="nuts", **given)
    return sample_calibration(setting, errors, volatility, sampler, sys.stderr.isatty())


def _tables(
    calibration: Calibration, quantity: str, levels: Sequence[float]
) -> dict[str, pd.DataFrame]:
    shifter, shift = calibration.shifter, calibration.shift
    target = calibration.target.reindex(year=shift["year"])
    if "draw" not in shift.dims:
        tables = shifter.tables(shift, COLUMNS)
        ex = tables["ex"].sel(age=[shifter.age])
        summary = xr.Dataset({"ex": ex, "target": target, "miss": ex - target, "shift": shift})
        return {
            _TABLES: flat_table(tables).dropna(subset="qx"),
            EXPECTANCY: flat_table(summary).dropna(subset="ex"),
        }
    by_age, by_year = [], []
    # A year at a time: all the draws of every year and scenario may not fit in memory.
    for index in range(shift.sizes["year"]):
        one = shift.isel(year=[index])
        by_age.append(intervals(shifter.tables(one, (quantity,))[quantity], levels))
        by_year.append(intervals(shifter.expectancy(one), levels).expand_dims(age=[shifter.age]))
    rows, expectancies = (interval_table(xr.concat(part, "year")) for part in (by_age, by_year))
    rows.insert(0, "quantity", quantity)
    return {
        _TABLES: rows.dropna(subset="mean"),
        EXPECTANCY: expectancies.dropna(subset="mean"),
    }

"""``bayesmort calibrate``."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._files import replacing
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.cli._inputs import NO_OPTIONS, DataFlags, DataOptions, load_data
from bayesmort.cli._mortality import Source
from bayesmort.demography._calibration import Calibration, Setting, calibrated
from bayesmort.demography._calibration_shift import quietly
from bayesmort.demography._life_table import COLUMNS
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import csv_text, flat_table, interval_table


def calibrate(
    *files: Path,
    targets: tuple[Path, ...] = (),
    target: tuple[str, ...] = (),
    method: str = "exact",
    age: int = 0,
    base_year: int | None = None,
    year: tuple[int, ...] = (),
    until: int | None = None,
    sd: float | None = None,
    scenarios: str | None = None,
    level: float | None = None,
    volatility: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    quantity: str = "qx",
    out: Path | None = None,
    data: DataFlags = NO_OPTIONS,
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
    sd
        Bayesian: the standard deviation of each target, in years.
    scenarios
        Bayesian: the scenarios with low, medium and high life expectancy, as HM,MM,LM.
    level
        Bayesian: the probability between the low and the high scenario. 0.8 by default.
    volatility
        Bayesian: the sd of the yearly step in logit q between targets. 0.015 by default.
    draws
        Bayesian: draws in each of four chains. 1000 by default.
    seed
        Bayesian: the seed that repeats a run.
    quantity
        The life-table column whose intervals are written, when the result is draws.
    out
        Write life_tables.csv and life_expectancy.csv to this folder instead.
    """
    check_choice("method", method, ("exact", "least-squares", "bayesian"))
    check_choice("quantity", quantity, COLUMNS)
    bayesian = {"sd": sd, "scenarios": scenarios, "level": level, "volatility": volatility}
    bayesian |= {"draws": draws, "seed": seed}
    bayesian = {name: value for name, value in bayesian.items() if value is not None}
    if bayesian and method != "bayesian":
        raise DataError(f"--{next(iter(bayesian))} needs --method bayesian.")
    if bool(targets) == bool(target):
        raise DataError("Give either a file with --targets, or values as --target 2048=87.9.")
    if year and until is not None:
        raise DataError("Give either --year or --until, not both.")
    if out is not None and out.exists() and not out.is_dir():
        raise DataError(f"--out names a folder, and {out} is a file.")
    wanted = list(targets) or _parsed(target)

    source = Source(files, data, None)
    base = source.data
    if source.fit is not None:
        (base,) = source.in_years([base_year or source.years[-1]] if source.years else [])
    elif method == "bayesian" and "qx" in base and "qx_margin" not in base:
        base = _with_margins(base, files, data)
    setting = Setting.of(base, wanted, year or None, base_year, age, until=until)
    checks = [] if source.fit is None else [source.fit.diagnostics]
    if method == "bayesian":
        calibration, diagnostics = _sampled(setting, **bayesian)
        checks.append(diagnostics)
    else:
        calibration = calibrated(setting, method)

    tables = _tables(calibration, quantity)
    failed = not all(check.ok for check in checks)
    if failed:
        tables = {name: table.assign(diagnostics="failed") for name, table in tables.items()}
    _write(tables, out)
    for check in checks:
        say(str(check))
    return FAILED_DIAGNOSTICS if failed else 0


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


def _with_margins(base: xr.Dataset, files: Sequence[Path], options: DataOptions) -> xr.Dataset:
    """Add the margins of error of Statistics Canada's workbooks, which reading leaves out."""
    try:
        with quietly():
            margins = load_data(files, replace(options, column=(*options.column, "qx=m.e.(qx)")))
    except DataError:
        return base
    notice("The base's uncertainty is taken from its margins of error, m.e.(qx).")
    return base.assign(qx_margin=margins["qx"])


def _sampled(
    setting: Setting,
    sd: float | None = None,
    scenarios: str | None = None,
    level: float = 0.8,
    volatility: float | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> tuple[Calibration, Any]:
    from bayesmort.inference._settings import Settings, seed_or_random
    from bayesmort.models._calibration import VOLATILITY, sample_calibration
    from bayesmort.models._calibration_inputs import target_errors

    sampler = Settings("nuts", draws, 4, seed_or_random(seed), 300, 0.8)
    names = None if scenarios is None else [name.strip() for name in scenarios.split(",")]
    errors = target_errors(setting.targets, sd, names, level)
    say(f"Sampling with seed {sampler.seed}.")
    walk = VOLATILITY if volatility is None else volatility
    return sample_calibration(setting, errors, walk, sampler, sys.stderr.isatty())


def _tables(calibration: Calibration, quantity: str) -> dict[str, pd.DataFrame]:
    shifter, shift = calibration.shifter, calibration.shift
    target = calibration.target.reindex(year=shift["year"])
    if "draw" not in shift.dims:
        tables = shifter.tables(shift, COLUMNS)
        ex = tables["ex"].sel(age=[shifter.age])
        summary = xr.Dataset({"ex": ex, "target": target, "miss": ex - target, "shift": shift})
        return {
            "life_tables.csv": flat_table(tables).dropna(subset="qx"),
            "life_expectancy.csv": flat_table(summary).dropna(subset="ex"),
        }
    by_age, by_year = [], []
    # A year at a time: all the draws of every year and scenario may not fit in memory.
    for index in range(shift.sizes["year"]):
        one = shift.isel(year=[index])
        by_age.append(intervals(shifter.tables(one, (quantity,))[quantity]))
        by_year.append(intervals(shifter.expectancy(one)).expand_dims(age=[shifter.age]))
    rows, expectancies = (interval_table(xr.concat(part, "year")) for part in (by_age, by_year))
    rows.insert(rows.columns.get_loc("mean"), "quantity", quantity)
    return {
        "life_tables.csv": rows.dropna(subset="mean"),
        "life_expectancy.csv": expectancies.dropna(subset="mean"),
    }


def _write(tables: dict[str, pd.DataFrame], out: Path | None) -> None:
    if out is None:
        sys.stdout.write(csv_text(tables["life_tables.csv"]))
        sys.stdout.flush()
        return
    with ExitStack() as stack:
        for name, table in tables.items():
            stack.enter_context(replacing(out / name)).write_text(csv_text(table), "utf-8")
    say(f"Wrote {' and '.join(tables)} to {out}.")

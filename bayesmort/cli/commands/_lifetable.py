"""``bayesmort lifetable``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data.reading._selection import DataOptions, select_data
from bayesmort.demography.decomposition._causes import cause_names, deaths_by_cause
from bayesmort.workflows._saved import is_saved
from bayesmort.workflows.recipes._options import NO_OPTIONS, Column


def lifetable(
    *files: Path,
    year: tuple[int, ...] = (),
    protocol: Literal["hmd"] | None = None,
    ci: bool = False,
    abridge: bool = False,
    summary: bool = False,
    cohort: int | None = None,
    without: tuple[str, ...] = (),
    quantity: Column | None = None,
    ax: Literal["auto", "midpoint", "constant", "greville"] = "auto",
    a0: str | None = None,
    close_out: str = "auto",
    radix: float = 1.0,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """Life tables from data files or a saved fit or forecast, as CSV on standard output.

    Parameters
    ----------
    files
        Deaths and exposures, rates or probabilities; or, for intervals, a saved fit or forecast.
    year
        Keep this year. May be repeated. A fit is forecast to a future one.
    protocol
        Follow the Human Mortality Database's rules.
    ci
        Add Chiang's confidence interval of ex: se, lower, upper, unreliable. At 95%, or at one
        --level.
    abridge
        Merge the finished table into the groups 0, 1-4, 5-9 and so on.
    summary
        Give one row a table: ex, the median and modal ages at death, and life disparity.
    cohort
        Follow the cohort that has this age in --year, by default the last observed year.
    without
        Remove this cause of death, by name or code. May be repeated.
    quantity
        Give this column alone. For a fit the default is ex.
    ax
        The rule for the years lived in an age group by those who die in it.
    a0
        The same for infants: andreev-kingkade, coale-demeny, none, or a number.
    close_out
        An age from which rates come from a Kannisto curve; auto; or never.
    radix
        Survivors at the first age, such as 100000.
    """
    level = 0.95
    if ci and draws.levels and not any(map(is_saved, files)):
        if len(draws.levels) > 1:
            raise DataError("--ci takes one --level.")
        level, draws = draws.levels[0], replace(draws, levels=())
    # The HMD protocol looks at both sexes and at every old age before anything is chosen.
    source = open_source(files, replace(data, sex=None, open_age=None) if protocol else data, draws)
    rules = {"ax": ax, "a0": _number(a0, float), "close_out": _number(close_out, int)}
    rules |= {"protocol": protocol}
    if ci and source.drawn is None and (summary or without or cohort is not None):
        raise DataError("--ci is for period tables, without --summary, --without or --cohort.")
    if cohort is not None and (len(year) > 1 or protocol or without):
        raise DataError("--cohort takes one --year, and neither --protocol nor --without.")
    if summary and quantity:
        raise DataError("Choose either --summary or --quantity.")

    def results() -> Iterable[xr.Dataset]:
        if cohort is not None:
            yield finished(source.cohort(cohort, *(year or [None]), radix=radix, **rules))
            return
        for rates in source.in_years(year):
            rates = _with_total(rates, data) if protocol else rates
            table = demography.life_table(rates, radix=radix, **rules)
            if without:
                removed = cause_names(without, rates)
                table = demography.cause_deleted(table, removed, deaths=_by_cause(rates))
            result = finished(table)
            if ci and source.drawn is None:
                errors = demography.chiang(rates, level, **rules).drop_vars(["ex", "age_width"])
                result = result.assign(errors.sel(age=result["age"].to_numpy()))
            yield select_data(result, DataOptions(sex=data.sex)) if protocol else result

    def finished(table: xr.Dataset) -> xr.Dataset:
        if summary:
            first = table["ex"].isel(age=0).drop_vars("age_width")
            return xr.Dataset({"ex": first, **demography.lifespan(table)})
        open_age = data.open_age if protocol else None
        if abridge or open_age is not None:
            ages = None if abridge else table["age"].to_numpy().tolist()
            table = demography.abridge(table, ages, open_age=open_age)
        if quantity or source.drawn is not None:
            return table[[quantity or "ex"]]
        return table.reset_coords("age_width")[["age_width", *table.data_vars]]

    return print_results(results(), source, draws)


def _number(text: str | None, kind: type) -> Any:
    """The number that a flag holds, or else its text, which names a rule."""
    try:
        return None if text is None else kind(text)
    except ValueError:
        return text


def _with_total(counts: xr.Dataset, options: DataOptions) -> xr.Dataset:
    """Counts that hold the sex asked for, beside any others."""
    if options.sex is None:
        return counts
    chosen = select_data(counts, DataOptions(sex=options.sex))
    if "sex" not in counts.dims:
        return chosen
    if chosen["sex"].item() in counts["sex"]:
        return counts
    return xr.concat([counts[list(chosen)], chosen], "sex", data_vars="all")


def _by_cause(data: xr.Dataset) -> xr.DataArray:
    deaths = deaths_by_cause(data)
    if deaths is None:
        raise DataError("--without needs deaths by cause, and these data have no causes.")
    return deaths

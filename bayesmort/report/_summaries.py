"""Intervals of a fit or a forecast, each computed once for all figures, tables and the page."""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, quietly
from bayesmort.data._meaning import lone_cause
from bayesmort.data._names import check_names_free
from bayesmort.data._pieces import in_pieces
from bayesmort.data._schema import with_age_width
from bayesmort.demography import life_expectancy
from bayesmort.report._labels import with_limits
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import intervals

Result = Fit | Forecast

LEVELS = (0.5, 0.8, 0.95)
CONFIDENCE = "confidence"
_USUAL_AGES = (20, 40, 60, 65, 80, 90, 100)
_KEPT: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()


def once(result: Result, key: Any, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, kept for as long as the result lives."""
    kept = _KEPT.setdefault(result, {})
    if key not in kept:
        with quietly():
            kept[key] = compute()
    return kept[key]


def rate_intervals(result: Result) -> xr.Dataset:
    """``intervals(result.mx)``."""
    return once(result, "mx", lambda: intervals(result.mx, LEVELS))


def usual_ages(result: Result) -> list[int]:
    """The first age, and those round ages at which a group starts."""
    ages = result.mx["age"].to_numpy().tolist()
    return [age for age in ages if age == ages[0] or age in _USUAL_AGES]


def check_all_causes(mx: xr.DataArray) -> None:
    """Refuse the life expectancy of a population that would die of one cause alone."""
    if "cause" in mx.dims:
        raise DataError("Rates by cause have no life table of their own. Sum the causes for one.")
    if cause := lone_cause(mx):
        raise DataError(f"Rates of one cause ({cause}) have no life table of their own.")


def expectancy_at(result: Result, ages: int | list[int], levels: Sequence[float]) -> xr.Dataset:
    """Intervals of life expectancy, without holding its draws for many areas at once."""
    check_all_causes(result.mx)
    return in_pieces(result.mx, lambda mx: intervals(life_expectancy(mx, ages), levels))


def expectancy_intervals(
    result: Result, age: int | None = None, *, aloud: bool = False
) -> xr.Dataset:
    """Intervals of life expectancy at one age, or at the `usual_ages`; with notices if `aloud`."""
    if aloud:
        _KEPT.setdefault(result, {})["ex"] = expectancy_at(result, usual_ages(result), LEVELS)
    if age is not None and age not in usual_ages(result):
        return once(result, ("ex", age), lambda: expectancy_at(result, age, LEVELS))
    summary = once(result, "ex", lambda: expectancy_at(result, usual_ages(result), LEVELS))
    return summary if age is None else summary.sel(age=age)


def why_no_expectancy(result: Result) -> str:
    """Empty if the ages reach far enough for a life table; else the reason."""
    try:
        expectancy_intervals(result)
    except DataError as error:
        return str(error)
    return ""


def unusual_closure(result: xr.Dataset | xr.DataArray) -> str:
    """How a life table was closed; empty if by a plain open group."""
    closure = result.attrs.get("closure", "")
    return "" if closure.startswith("Open group") else closure


def observed_rates(fit: Fit) -> xr.Dataset:
    """``rate``, NaN where it is not known, and ``low`` and ``high`` for suppressed counts."""
    return once(fit, "observed", lambda: _observed_rates(fit))


def _observed_rates(fit: Fit) -> xr.Dataset:
    data = with_age_width(fit.data)
    exposure = data["exposure"].where(data["exposure"] > 0)
    unknown = xr.full_like(data["deaths"], np.nan, dtype=float)
    counts = {"rate": "deaths", "low": "deaths_min", "high": "deaths_max"}
    check_names_free(data, counts, "the observed rates in figures")
    rates = xr.Dataset({name: data.get(key, unknown) / exposure for name, key in counts.items()})
    # A model of old age leaves out the younger ages of its data.
    rates = rates.sel(age=slice(fit.mx["age"].item(0), None))
    return rates.sortby("year") if "year" in rates.dims else rates


def observed_expectancy(fit: Fit, ages: list[int]) -> xr.DataArray:
    """From the counts alone; NaN where they give none."""
    every = sorted({*ages, *usual_ages(fit)})
    return once(fit, ("observed", *every), lambda: _observed_ex(fit, every)).sel(age=ages)


def _observed_ex(fit: Fit, ages: list[int]) -> xr.DataArray:
    present = [age for age in ages if age in fit.data["age"]]
    try:
        ex = life_expectancy(fit.data[["deaths", "exposure"]], present)
    except DataError:
        ex = xr.full_like(fit.data["deaths"].drop_vars("age_width", errors="ignore"), np.nan, float)
    return (ex.sortby("year") if "year" in ex.dims else ex).reindex(age=ages)


def parts(source: Result) -> tuple[Fit | None, Forecast | None]:
    """The fitted years and the forecast years to show for a result."""
    if isinstance(source, Forecast):
        return None if source.adjusted else source.fit, source
    if isinstance(source, Fit):
        return source, None
    raise DataError(f"Expected a fit or a forecast, not a {type(source).__name__}.")


def present(fit: Fit | None, forecast: Forecast | None) -> list[Result]:
    """Those of the two that there are, in the order of their years."""
    return [result for result in (fit, forecast) if result is not None]


def fit_behind(result: Result) -> Fit | None:
    """The fit that a result is, or came from."""
    return result.fit if isinstance(result, Forecast) else result


def failed(*sources: Any) -> bool:
    """Whether any of these is a result that failed its diagnostics."""
    return any(isinstance(source, Result) and not source.diagnostics.ok for source in sources)


def summarised(values: Any, levels: tuple[float, ...] = LEVELS) -> xr.Dataset:
    """Intervals from draws, confidence limits or themselves. Plain values get a median alone."""
    if isinstance(values, xr.Dataset) and {"median", "lower", "upper"} <= set(values):
        return values
    if isinstance(values, xr.Dataset) and (name := with_limits(values)):
        ends = values[["lower", "upper"]].expand_dims(level=[values.attrs.get("level", 0.95)])
        summary = ends.assign(mean=values[name], median=values[name])
        return summary.assign_attrs(quantity=name, interval=CONFIDENCE)
    if not isinstance(values, xr.DataArray):
        held = (
            f" It holds: {', '.join(map(str, values))}." if isinstance(values, xr.Dataset) else ""
        )
        raise DataError(
            "Expected a DataArray of draws, or the result of intervals, "
            f"not this {type(values).__name__}.{held}"
        )
    if "draw" in values.dims:
        return intervals(values, levels)
    none = values.expand_dims(level=np.empty(0))
    return xr.Dataset(
        {"mean": values, "median": values, "lower": none, "upper": none},
        attrs={**values.attrs, "quantity": str(values.name or "")},
    )

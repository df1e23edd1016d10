"""Curves over age: death rates and survival."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort._errors import DataError
from bayesmort.demography.tables._inputs import NAMED_COLUMNS
from bayesmort.demography.tables._life_table import as_table, death_rates
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Group, Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures._fans import RATE_LABEL
from bayesmort.report.figures.drawing import _marks, _style

Years = int | Sequence[int] | None


def schedule(
    source: Result | xr.DataArray | xr.Dataset,
    *,
    year: Years = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """Death rates by age on a log scale, with their intervals over the observed points.

    The axis is per 1,000, so a curve that you add is ``1000 * mx``. A log scale has no zero, so
    ages without deaths are ticks on the axis. A suppressed count is an upright line over its range.

    Parameters
    ----------
    source
        A fit, a forecast, draws of rates or their `intervals`, or anything that `life_table` takes.
    year
        One year or several, fitted or forecast. By default the last.
    select
        Groups to show, as ``{"sex": "female"}``. There is room for six curves.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    values = in_years(source, year, select)
    if isinstance(values, xr.Dataset):
        values = values if "median" in values else death_rates(values)
    elif values.name in NAMED_COLUMNS:
        values = death_rates(values)
    summary = _summaries.summarised(values)
    fit = _summaries.parts(source)[0] if isinstance(source, Result) else None
    groups_only = {dim: labels for dim, labels in (select or {}).items() if dim != "year"}
    observed = _labels.selected(_summaries.observed_rates(fit), groups_only) if fit else None
    groups = _curves(summary)
    with _style.on_axes(ax) as ax:
        _marks.key_below(ax, draw_schedule(ax, summary, observed, groups))
        _finish(ax, source, summary)
    return ax


def survival(
    source: Result | xr.DataArray | xr.Dataset,
    *,
    year: Years = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """The share ``l(x) / l(first age)`` that survives to each age, at a period's rates.

    Parameters
    ----------
    source
        A fit, a forecast, a life table, or anything that `life_table` takes.
    year
        One year or several, fitted or forecast. By default the last.
    select
        Groups to show, as ``{"sex": "female"}``. There is room for six curves.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    lx = as_table(in_years(source, year, select), "lx")["lx"]
    summary = _summaries.summarised(100 * lx / lx.isel(age=0, drop=True))
    groups = _curves(summary)
    names = [group.name for group in groups]
    looks, ages = _style.looks(names), summary["age"].to_numpy()
    with _style.on_axes(ax) as ax:
        for group, look in zip(groups, looks, strict=True):
            _marks.draw_band(ax, ages, group.of(summary), look, group.name)
        start = "births" if ages[0] == 0 else f"those aged {ages[0]}"
        ax.set(xlabel="Age", ylabel=f"Survivors (% of {start})", ylim=(0, 102))
        ax.margins(x=0)
        _style.whole_ticks(ax.xaxis)
        _marks.key_below(ax, _key(names, looks, summary, observed=False))
        _finish(ax, source, summary)
    return ax


def in_years(source: Any, year: Years, select: Selection) -> Any:
    """A source's values in some years, which for a forecast may be those of its fit."""
    if not isinstance(source, Result | xr.DataArray | xr.Dataset):
        raise DataError(f"Expected a fit, a forecast or xarray data, not {type(source).__name__}.")
    select = dict(select or {})
    year = select.pop("year", year)
    values: Any = source.mx if isinstance(source, Result) else source
    if year is None and "year" in values.dims:
        year = int(values["year"].max())
    if year is None:
        return _labels.selected(values, select)
    fit, forecast = _summaries.parts(source) if isinstance(source, Result) else (None, None)
    if fit is not None and forecast is not None and not np.isin(year, values["year"]).all():
        pieces = (fit.mx, forecast.mx)
        _labels.selected(xr.concat([mx["year"] for mx in pieces], "year"), {"year": year})
        values = xr.concat([mx.isel(year=np.isin(mx["year"], year)) for mx in pieces], "year")
    return _labels.selected(values, {"year": year} | select)


def _curves(summary: xr.Dataset) -> list[Group]:
    if "age" not in summary.dims:
        raise DataError("This figure needs values by age.")
    return _labels.at_most(_labels.groups_of(summary, also=("year",)), len(_style.LOOKS))


def _finish(ax: Axes, source: Any, summary: xr.Dataset) -> None:
    title = _labels.with_place(_labels.period_title(summary), source)
    ax.set_title(_style.wrapped(title, 60), loc="left")
    if _summaries.failed(source):
        _style.mark_failed(ax)


def _key(names: list[str], looks: list[Any], summary: xr.Dataset, *, observed: bool) -> list[Any]:
    several = len(names) > 1
    colour = _style.MUTED if several else looks[0].colour
    key = _marks.interval_key(summary["level"].to_numpy(), colour, observed=observed)
    if not several:
        return key
    marks = [entry for entry in key if entry.get_label() != "Median"]
    return _marks.series_key(names, looks, markers=observed) + marks


def draw_schedule(
    ax: Axes, summary: xr.Dataset, observed: xr.Dataset | None, groups: list[Group]
) -> list[Any]:
    """Draw these groups in one axes, and return the entries of its legend."""
    names = [group.name for group in groups]
    looks = _style.looks(names)
    ax.set_yscale("log")
    seen: set[str] = set()
    for row, (group, look) in enumerate(zip(groups, looks, strict=True)):
        curve = group.of(summary)
        _marks.draw_band(ax, _labels.age_middles(curve), 1000 * curve, look, group.name)
        if observed is None:
            continue
        if "year" in observed.dims:
            if curve["year"].item() not in observed["year"]:
                continue
            group = Group(group.name, group.labels | {"year": curve["year"].item()})
        rates = 1000 * group.of(observed)
        seen |= _marks.draw_rates(ax, _labels.age_middles(rates), rates, look, row)
    ax.margins(x=0.01)
    ax.set(xlabel="Age", ylabel=RATE_LABEL)
    _style.whole_ticks(ax.xaxis)
    _style.log_ticks(ax)
    key = _key(names, looks, summary, observed="rate" in seen)
    colour = _style.MUTED if len(groups) > 1 else looks[0].colour
    return key + _marks.gap_key(seen, colour)

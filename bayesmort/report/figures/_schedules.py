"""Curves over age: death rates and survival."""

from collections.abc import Sequence
from functools import partial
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
from bayesmort.report.figures.drawing import _marks, _panels, _style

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
        Groups to show, as ``{"sex": "female"}``. An axes has room for six curves. With more, or
        with both sexes, places get a panel each, and the first is returned.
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
    return _by_age(summary, partial(draw_schedule, summary, observed), source, ax)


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
        Groups to show, as ``{"sex": "female"}``. An axes has room for six curves. With more, or
        with both sexes, places get a panel each, and the first is returned.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    lx = as_table(in_years(source, year, select), "lx")["lx"]
    summary = _summaries.summarised(100 * lx / lx.isel(age=0, drop=True))

    def draw(ax: Axes, groups: list[Group], _: bool) -> list[Any]:
        ages = summary["age"].to_numpy()
        for group, look in zip(groups, _style.looks(groups), strict=True):
            _marks.draw_band(ax, ages, group.of(summary), look, group.name)
        start = "births" if ages[0] == 0 else f"those aged {ages[0]}"
        ax.set(xlabel="Age", ylabel=f"Survivors (% of {start})", ylim=(0, 102))
        ax.margins(x=0)
        _style.whole_ticks(ax.xaxis)
        return _marks.curves_key(groups, summary, observed=False)

    return _by_age(summary, draw, source, ax)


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


def _by_age(summary: xr.Dataset, draw: _panels.Draw, source: Any, ax: Axes | None) -> Axes:
    if "age" not in summary.dims:
        raise DataError("This figure needs values by age.")
    return _panels.draw_curves(summary, draw, source, ax, also=("year",), overlay=True)


def draw_schedule(
    summary: xr.Dataset, observed: xr.Dataset | None, ax: Axes, groups: list[Group], _: bool
) -> list[Any]:
    """Draw these groups in one axes, and return the entries of its legend."""
    looks = _style.looks(groups)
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
    key = _marks.curves_key(groups, summary, observed="rate" in seen)
    return key + _marks.gap_key(seen, _marks.key_colour(looks))

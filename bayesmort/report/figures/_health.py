"""Healthy life expectancy by age."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort._errors import DataError
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Group, Selection
from bayesmort.report.figures._schedules import Years, in_years
from bayesmort.report.figures.drawing import _marks, _panels, _style

_ALL_YEARS: dict[str, Any] = {"linewidth": 0.7, "marker": ".", "markersize": 3, "markevery": 0.04}


def healthy(
    source: xr.Dataset | xr.DataArray,
    *,
    year: Years = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """The years left in health at each age, with their intervals, under all the years left.

    Parameters
    ----------
    source
        The result of `demography.sullivan`; or draws of `demography.healthy_life_expectancy`, alone
        or in a Dataset with ``ex``.
    year
        One year or several. By default the last.
    select
        Groups to show, as ``{"sex": "female"}``. Places get panels, as in `schedule`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _draw(in_years(source, year, select), ax, None)


def write_healthy(result: xr.Dataset, path: Path, *, ok: bool) -> None:
    """Save the figure of the last year."""
    figure = _style.blank_figure(_style.WIDTH, _style.HEIGHT)
    _draw(in_years(result, None, None), None, figure)
    if not ok:
        with _style.styled():
            _style.mark_figure_failed(figure)
    _style.save(figure, path)


def _draw(source: Any, ax: Axes | None, blank: Figure | None) -> Axes:
    values = source
    whole = values.get("ex") if isinstance(values, xr.Dataset) else None
    if isinstance(values, xr.Dataset) and "lower" not in values:
        values = values.get("healthy_ex", values)
    summary = _summaries.summarised(values)
    if summary.attrs.get("quantity") != "healthy_ex" or "age" not in summary.dims:
        raise DataError("Expected the result of sullivan or healthy_life_expectancy, by age.")
    if whole is not None:
        whole = _summaries.summarised(whole)["median"].sel(age=summary["age"])

    def draw(ax: Axes, groups: list[Group], _: bool) -> list[Any]:
        looks, ages = _style.looks(groups), summary["age"].to_numpy()
        for group, look in zip(groups, looks, strict=True):
            _marks.draw_band(ax, ages, group.of(summary), look, group.name)
            if whole is not None:
                ax.plot(ages, group.of(whole), color=look.colour, **_ALL_YEARS)
        ax.set(xlabel="Age", ylabel=_labels.quantity_name(summary))
        ax.update_datalim([(ages[0], 0)])
        ax.lines[-1].sticky_edges.y.append(0)
        ax.margins(x=0.01)
        _style.whole_ticks(ax.xaxis)
        key = _marks.curves_key(groups, summary, observed=False)
        if whole is None:
            return key
        ax.set_ylabel("Years left in health, and in all")
        colour = _marks.key_colour(looks)
        return [*key, Line2D([], [], color=colour, label="All years left", **_ALL_YEARS)]

    return _panels.draw_curves(summary, draw, source, ax, also=("year",), overlay=True, blank=blank)

"""Calibrated life expectancy, with its targets."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort.report import _labels
from bayesmort.report._labels import Group
from bayesmort.report.figures.drawing import _marks, _panels, _style

_TARGET: dict[str, Any] = {"linestyle": "", "marker": "D", "mfc": "white", "markersize": 4.5}


def targets_figure(summary: xr.Dataset, target: xr.DataArray, age: int, *, ok: bool) -> Figure:
    """The intervals of life expectancy by year, with a panel for each of the first few places."""
    panels = [
        panel
        for panel in _panels.panels_of(summary)
        if any(group.of(summary)["median"].notnull().any() for group in panel.groups)
    ]
    shown, years = panels[: _panels.MOST_PANELS], summary["year"].to_numpy()
    target = target.sel(year=slice(years[0], years[-1]))

    def draw(ax: Axes, groups: list[Group], _: bool) -> list[Any]:
        for group, look in zip(groups, _style.looks(groups), strict=True):
            _marks.draw_band(ax, years, group.of(summary), look)
            ax.plot(target["year"], group.of(target), color=look.colour, **_TARGET)
        ax.set_ylabel("Years")
        _style.whole_ticks(ax.xaxis)
        mark = Line2D([], [], color=_style.INK, label="Target", **_TARGET)
        return [*_marks.curves_key(groups, summary, observed=False), mark]

    part = f" ({len(shown)} of {len(panels)} groups)" if len(shown) < len(panels) else ""
    title = [_labels.expectancy_name(age), _labels.in_a_sentence(_labels.fixed_labels(summary))]
    figure = _style.blank_figure(_style.WIDTH, _panels.height_of(shown))
    with _style.styled():
        _marks.key_under_panels(figure, _panels.draw_grid(figure, shown, draw)[1])
        words = ", ".join([*filter(None, title), f"calibrated to targets{part}"])
        _style.title_figure(figure, words, failed=not ok)
    return figure

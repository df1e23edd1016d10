"""Calibrated life expectancy, with its targets."""

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort.report import _labels
from bayesmort.report.figures.drawing import _marks, _style

MOST_SHOWN = len(_style.LOOKS)


def targets_figure(summary: xr.Dataset, target: xr.DataArray, age: int, *, ok: bool) -> Figure:
    """The intervals of life expectancy by year, for the first few groups."""
    groups = [g for g in _labels.groups_of(summary) if g.of(summary)["median"].notnull().any()]
    shown, years = groups[:MOST_SHOWN], summary["year"].to_numpy()
    names = [group.name for group in shown]
    looks, figure = _style.looks(names), _style.blank_figure(_style.WIDTH, 3.9)
    target = target.sel(year=slice(years[0], years[-1]))
    with _style.styled():
        ax = figure.add_subplot()
        for group, look in zip(shown, looks, strict=True):
            _marks.draw_band(ax, years, group.of(summary), look)
            ax.plot(target["year"], group.of(target), "D", color=look.colour, mfc="white", ms=4.5)
        part = f" ({len(shown)} of {len(groups)} groups)" if len(shown) < len(groups) else ""
        ax.set_title(f"{_labels.expectancy_name(age)}, calibrated to targets{part}")
        ax.set_ylabel("Years")
        _style.whole_ticks(ax.xaxis)
        key = _marks.series_key(names, looks) if len(shown) > 1 else []
        key += _marks.interval_key(summary["level"].to_numpy(), observed=False)
        key.append(
            Line2D([], [], ls="", marker="D", c=_style.INK, mfc="white", ms=4.5, label="Target")
        )
        _marks.key_under_panels(figure, key)
        if not ok:
            _style.mark_failed(ax)
    return figure

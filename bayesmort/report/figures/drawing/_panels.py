"""Curves of many populations: a panel for each place, in which the sexes stand together."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Group
from bayesmort.report.figures.drawing import _marks, _style

MOST_PANELS = 16

# Draws groups in one axes, which stands alone or is one of several. Gives its legend's entries.
Draw = Callable[[Axes, list[Group], bool], list[Any]]


class Panel(NamedTuple):
    """A place, and its curves."""

    name: str
    groups: list[Group]


def panels_of(summary: xr.Dataset, also: tuple[str, ...] = ()) -> list[Panel]:
    """A panel has a curve for each sex, and for each label of the dimensions `also`."""
    places = _labels.groups_of(summary, but=("sex",))
    if len(places) == 1:
        return [Panel("", _labels.groups_of(summary, also=also))]
    curves = _labels.groups_of(summary, also=also, but=tuple(places[0].labels))
    return [
        Panel(place.name, [curve._replace(labels=place.labels | curve.labels) for curve in curves])
        for place in places
    ]


def grid_of(count: int) -> tuple[int, int]:
    """The rows and the columns for so many panels."""
    columns = 2 if count == 4 else min(count, 3) if count <= 12 else 4
    return -(-count // columns), columns


def height_of(panels: list[Panel]) -> float:
    """Of a figure with a title and a key, in inches."""
    return _style.HEIGHT if len(panels) == 1 else 1.5 + 1.6 * grid_of(len(panels))[0]


def draw_grid(
    figure: Figure | SubFigure, panels: list[Panel], draw: Draw
) -> tuple[list[Axes], list[Any]]:
    """Draw on shared scales, with one title for the vertical one. Gives the axes and the key."""
    columns = grid_of(len(panels))[1]
    axes = _style.panels(figure, len(panels), columns, sharey=True)
    key: dict[str, Any] = {}
    for ax, panel in zip(axes, panels, strict=True):
        key |= {entry.get_label(): entry for entry in draw(ax, panel.groups, len(panels) == 1)}
        ax.set_title(_style.wrapped(panel.name, 72 // columns), fontsize=8.5)
        ax.set_xlabel(ax.get_xlabel() if ax in axes[-columns:] else "")
    if len(panels) > 1:
        figure.supylabel(axes[0].get_ylabel(), fontsize=9)
        _style.whole_ticks(axes[0].xaxis, 4 if axes[0].get_xlim()[1] > 1000 else 5)
        for ax in axes:
            ax.set_ylabel("")
    return axes, list(key.values())


def draw_curves(
    summary: xr.Dataset,
    draw: Draw,
    source: Any,
    ax: Axes | None,
    *,
    also: tuple[str, ...] = (),
    overlay: bool = False,
    blank: Figure | None = None,
) -> Axes:
    """Draw in panels, and give the first; or in one axes, if there is `ax` or one place.

    With `overlay`, a few places of one sex share the axes too. A `blank` figure is used, at the
    height that is needed, in place of a new one.
    """
    panels, groups = panels_of(summary, also), _labels.groups_of(summary, also=also)
    few = len(groups) <= len(_style.LOOKS) and summary.sizes.get("sex", 1) == 1
    title = _labels.shared_title(summary, source)
    if ax is not None or len(panels) == 1 or (overlay and few):
        _labels.at_most(groups, len(_style.LOOKS))
        with _style.on_figure(blank if ax is None else ax.figure, _style.HEIGHT) as figure:
            ax = figure.add_subplot() if ax is None else ax
            key = draw(ax, groups, True)
            _marks.key_below(ax, key, drop=32 if ax.get_xlabel() else 22)
            if title and not ax.get_title("left"):
                ax.set_title(_style.wrapped(title, 60), loc="left")
            if _summaries.failed(source):
                _style.mark_failed(ax)
        return ax
    _labels.at_most(_labels.groups_of(summary, but=("sex",)), MOST_PANELS)
    _labels.at_most(panels[0].groups, len(_style.LOOKS))
    with _style.on_figure(blank, _style.HEIGHT) as figure:
        figure.set_figheight(height_of(panels))
        axes, key = draw_grid(figure, panels, draw)
        _marks.key_under_panels(figure, key)
        _style.title_figure(figure, title, failed=_summaries.failed(source))
    return axes[0]

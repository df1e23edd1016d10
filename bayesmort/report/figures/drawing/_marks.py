"""Bands, points, keys and labels: the marks that the curve figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from bayesmort._types import Array
from bayesmort.report._labels import Group
from bayesmort.report._summaries import CONFIDENCE
from bayesmort.report.figures.drawing import _style
from bayesmort.report.figures.drawing._style import INK, MUTED, Look, literal, wrapped

BAND_OPACITY = 0.17
POINT: dict[str, Any] = {"linestyle": "none", "markersize": 2.8, "markeredgewidth": 0.7}
KEY_LAYOUT: dict[str, Any] = {
    "loc": "upper left",
    "borderaxespad": 0,
    "borderpad": 0,
    "handlelength": 1.8,
    "handletextpad": 0.5,
    "columnspacing": 1.3,
}
_TICK: dict[str, Any] = {"marker": "|", "markersize": 4, "linestyle": "none", "mew": 0.7}
_LONGEST_END_LABEL = 18


def darker(colour: str) -> tuple[float, ...]:
    """A shade that can be read as text, and seen over the colour's own bands."""
    return tuple(0.8 * part for part in to_rgb(colour))


def draw_band(ax: Axes, x: Array, summary: xr.Dataset, look: Look, label: str = "") -> None:
    """Nested intervals, darker inward, and the median."""
    colour = look.colour
    for low, high in zip(summary["lower"].to_numpy(), summary["upper"].to_numpy(), strict=True):
        if len(x) > 1:
            ax.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
        else:
            ax.vlines(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=10)
    ax.plot(
        x,
        summary["median"].to_numpy(),
        color=colour,
        linestyle=look.dash,
        linewidth=1.3,
        marker="_" if len(x) == 1 else "",
        markersize=10,
        label=literal(label),
    )


def draw_points(ax: Axes, x: Array, values: Array, look: Look) -> None:
    """Observed values. Where they crowd, they shrink and go under the curve, which they'd hide."""
    spacing = ax.bbox.width * 72 / ax.figure.dpi / max(len(x), 1)
    crowded = {"markersize": 2.1, "markeredgewidth": 0.5, "zorder": 1.5} if spacing < 6 else {}
    style: dict[str, Any] = POINT | {
        "color": darker(look.colour),
        "markerfacecolor": "white",
        "zorder": 3,
    }
    style.update(crowded)
    ax.plot(x, values, marker=look.marker, **style)


def draw_rates(ax: Axes, x: Array, rates: xr.Dataset, look: Look, row: int) -> set[str]:
    """Observed rates on a log scale. Returns which of rate, zero and range there were."""
    rate, low, high = (rates[name].to_numpy() for name in ("rate", "low", "high"))
    positive, zero, hidden = rate > 0, rate == 0, high > 0
    draw_points(ax, x[positive], rate[positive], look)
    if zero.any():
        heights = np.full(zero.sum(), 0.015 + 0.025 * row)
        ax.plot(x[zero], heights, transform=ax.get_xaxis_transform(), color=look.colour, **_TICK)
    if hidden.any():
        beside = x[hidden] + 0.005 * row * np.ptp(x)
        ax.vlines(beside, low[hidden], high[hidden], color=look.colour, alpha=0.35, linewidth=1.6)
    kinds = {"rate": positive, "zero": zero, "range": hidden}
    return {kind for kind, where in kinds.items() if where.any()}


def gap_key(kinds: set[str], colour: str) -> list[Any]:
    """Legend entries for the rates that `draw_rates` could not show as points."""
    upright: dict[str, Any] = _TICK | {"markersize": 9, "mew": 1.6, "alpha": 0.35}
    entries = {
        "zero": Line2D([], [], color=colour, label="No deaths", **_TICK),
        "range": Line2D([], [], color=colour, label="Suppressed (range)", **upright),
    }
    return [entry for kind, entry in entries.items() if kind in kinds]


def interval_words(summary: xr.Dataset) -> tuple[str, str]:
    """What its centre and its bands are called."""
    if summary.attrs.get("interval") == CONFIDENCE:
        return "Estimate", "confidence interval"
    return "Median", "interval"


def key_colour(looks: Sequence[Look]) -> str:
    """For the entries of a legend that hold for every series."""
    return looks[0].colour if len(looks) == 1 else MUTED


def interval_key(
    summary: xr.Dataset, colour: str = INK, *, observed: bool, looks: Sequence[Look] = ()
) -> list[Any]:
    """Legend entries for the marks of every series. A lone series lends its marker."""
    marker = looks[0].marker if len(looks) == 1 else "o"
    levels, key = summary["level"].to_numpy(), list[Any]()
    centre, kind = interval_words(summary)
    if observed:
        key.append(
            Line2D([], [], marker=marker, color=colour, mfc="white", label="Observed", **POINT)
        )
    if len(levels):
        key.append(Line2D([], [], color=colour, linewidth=1.3, label=centre))
    for inward, level in enumerate(sorted(levels)):
        opacity = 1 - (1 - BAND_OPACITY) ** (len(levels) - inward)
        label = f"{100 * level:g}%" + (f" {kind}" if inward == len(levels) - 1 else "")
        key.append(Patch(facecolor=colour, alpha=opacity, linewidth=0, label=label))
    return key


def series_key(names: Sequence[str], looks: Sequence[Look], *, markers: bool = False) -> list[Any]:
    """Legend entries for the series."""
    return [
        Line2D(
            [],
            [],
            color=look.colour,
            linestyle=look.dash,
            linewidth=1.3,
            marker=look.marker if markers else "",
            markersize=3.5,
            markerfacecolor="white",
            label=wrapped(name, 40, 1),
        )
        for name, look in zip(names, looks, strict=True)
    ]


def curves_key(groups: list[Group], summary: xr.Dataset, *, observed: bool) -> list[Any]:
    """Legend entries for the marks, after those for the series if there are several."""
    looks = _style.looks(groups)
    key = interval_key(summary, key_colour(looks), observed=observed, looks=looks)
    if len(groups) == 1:
        return key
    marks = [entry for entry in key if entry.get_label() != interval_words(summary)[0]]
    return series_key([group.name for group in groups], looks, markers=observed) + marks


def _layout(handles: list[Any]) -> dict[str, Any]:
    """Longer lines where a marker would cover the gap of a dash, and so make it look solid."""
    lines = (handle for handle in handles if isinstance(handle, Line2D))
    is_hidden = any(line.is_dashed() and line.get_marker() not in ("", "None") for line in lines)
    return KEY_LAYOUT | {"handlelength": 3.3} if is_hidden else KEY_LAYOUT


def key_columns(handles: list[Any], inches: float) -> int:
    """The most columns in which a legend fits this width."""
    sample = 0.25 + _layout(handles)["handlelength"] / 9
    lengths = [sample + 0.055 * len(handle.get_label()) for handle in handles]
    for rows in range(1, len(handles)):
        columns = -(-len(handles) // rows)
        if sum(max(column) for column in np.array_split(lengths, columns)) <= inches:
            return columns
    return 1


def key_below(ax: Axes, handles: list[Any], *, drop: float = 32) -> None:
    """A legend under the axes, where it covers no data."""
    if handles:
        ax.legend(
            handles=handles,
            ncols=key_columns(handles, 1.1 * ax.bbox.width / ax.figure.dpi),
            bbox_to_anchor=(0, 0),
            bbox_transform=ax.transAxes
            + ScaledTranslation(0, -drop / 72, ax.figure.dpi_scale_trans),
            **_layout(handles),
        )


def fit_at_ends(names: Sequence[str]) -> bool:
    """Whether these names are short enough to stand beside their curves."""
    return max(map(len, names)) <= _LONGEST_END_LABEL


def label_ends(
    ax: Axes, texts: Sequence[str], ends: Sequence[float], looks: Sequence[Look]
) -> None:
    """Write at the right edge, level with each curve's end, moving texts apart where they meet."""
    ax.get_ylim()  # Settles the limits, on which the transform depends.
    to_axes = ax.transData + ax.transAxes.inverted()
    heights = np.array([to_axes.transform((1, end))[1] for end in ends])
    lines = max(text.count("\n") for text in texts) + 1
    gap = lines * 12 / 72 * ax.figure.dpi / ax.bbox.height
    order = [index for index in np.argsort(heights) if np.isfinite(heights[index])]
    if not order:
        return
    steps = gap * np.arange(len(order))
    spread = np.maximum.accumulate(heights[order] - steps) + steps
    spread -= max((spread - heights[order]).mean(), spread[-1] - 1)
    for index, height in zip(order, spread, strict=True):
        ax.annotate(
            literal(texts[index]),
            (1, height),
            xycoords="axes fraction",
            xytext=(5, 0),
            textcoords="offset points",
            va="center",
            color=darker(looks[index].colour),
            weight="bold",
            fontsize=8.5,
        )


def key_under_panels(figure: Figure | SubFigure, handles: list[Any]) -> None:
    """One legend for a figure of several panels."""
    columns = key_columns(handles, figure.bbox.width / figure.dpi - 0.2)
    layout: dict[str, Any] = _layout(handles) | {"loc": "outside lower center", "borderpad": 0.4}
    figure.legend(handles=handles, ncols=columns, **layout)


def draw_intervals(
    ax: Axes, places: Array, summary: xr.Dataset, colour: Any, *, upright: bool, scale: float = 1
) -> list[Any]:
    """Whiskers that thicken inward. Returns their entries for a legend."""
    summary, key = summary.sortby("level", ascending=False), []
    for inward, level in enumerate(summary["level"].to_numpy()):
        low, high = (summary[end][inward].to_numpy() for end in ("lower", "upper"))
        width = 0.7 + 1.1 * inward
        draw = ax.vlines if upright else ax.hlines
        draw(places, low, high, color=colour, linewidth=scale * width, zorder=3)
        label = f"{100 * level:g}%" + (" interval" if inward == 0 else "")
        key.append(Line2D([], [], color=colour, linewidth=width, label=label))
    return key[::-1]

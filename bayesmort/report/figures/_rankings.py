"""Areas, or any groups, in order, with the intervals that say how far to trust the order."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayesmort._errors import DataError, quietly
from bayesmort._types import Array
from bayesmort.demography import life_expectancy
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures._fans import tell_closure
from bayesmort.report.figures._schedules import in_years
from bayesmort.report.figures.drawing import _marks, _style

_ROW_INCHES = 0.15
_MOST_NAMED = 50


def ranking(
    source: Result | xr.DataArray | xr.Dataset,
    *,
    age: int | None = None,
    year: int | None = None,
    reference: float | None = None,
    label: str | None = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """Groups from highest to lowest median, each with its intervals.

    The sexes share a row, ordered by their mean. Past 50 rows only some are named, evenly spaced.
    A group without a value is listed last.

    Parameters
    ----------
    source
        A fit or a forecast, for its life expectancy; any draws by group, or their `intervals`; or
        the result of `chiang` or `sullivan`.
    age, year
        By default the first age and the last year.
    reference
        A value to mark with a line, such as the national one.
    label
        The title of the horizontal axis.
    select
        Groups to show, as ``{"sex": "female"}``.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    summary = _summary(source, age, year, select)
    label = label or _labels.quantity_name(summary)
    others = [dim for dim in summary["median"].dims if dim != "sex"]
    rows = _labels.groups_of(summary, but=("sex",) if others else ())
    series = _labels.groups_of(summary, but=tuple(map(str, others))) if others else []
    series = series if len(series) > 1 else [_labels.Group("", {}, sex=_labels.one_sex(summary))]
    tables = [_by_row(one.of(summary), len(rows)) for one in series]
    middle = xr.concat([table["median"] for table in tables], "series").mean("series").to_numpy()
    order = np.argsort(-middle, kind="stable")
    places, crowded = np.arange(len(rows)), len(rows) > _MOST_NAMED
    looks = _style.looks(series) if others else [_style.LOOKS[0]._replace(colour=_style.INK)]

    with _style.on_axes(ax, 1.3 + _ROW_INCHES * min(max(len(rows), 6), _MOST_NAMED)) as ax:
        key: list[Any] = []
        for at, (one, table, look) in enumerate(zip(series, tables, looks, strict=True)):
            table, y = table.isel(row=order), places + 0.25 * (at - (len(series) - 1) / 2)
            whiskers, point = _draw_rows(ax, y, table, look)
            point.set_label(_style.literal(one.name) or _marks.interval_words(summary)[0])
            key.append(point)
        for entry in whiskers if len(series) > 1 else []:
            entry.set_color(_style.MUTED)
        if reference is not None:
            ax.axvline(reference, color=_style.INK, linewidth=0.8, linestyle=(0, (2, 2)))
        named = places[np.linspace(0, len(rows) - 1, 35).round().astype(int)] if crowded else places
        names = [
            _style.wrapped(rows[order[place]].name, 34, 1)
            + (" (no value)" if np.isnan(middle[order[place]]) else "")
            + (f" ({place + 1})" if crowded else "")
            for place in named
        ]
        ax.set_yticks(named, names, fontsize=8, color=_style.INK)
        margin = 0.7 + 0.005 * len(rows)
        ax.set(ylim=(len(rows) - 1 + margin, -margin), xlabel=_style.literal(label))
        ax.set_ylabel(f"Name (rank among {len(rows)})" if crowded else "")
        ax.set_title(_style.wrapped(_labels.shared_title(summary, source), 60), loc="left")
        ax.grid(axis="x")
        _style.round_ticks(ax.xaxis)
        _marks.key_below(ax, key + whiskers)
        if _summaries.failed(source):
            _style.mark_failed(ax)
    return ax


def _draw_rows(ax: Axes, y: Array, table: xr.Dataset, look: _style.Look) -> tuple[list[Any], Any]:
    """Crowded intervals are pale, so that the line of the medians stands out from them."""
    edge = _marks.darker(look.colour)
    point: dict[str, Any]
    if len(y) > _MOST_NAMED:
        colour: Any = 0.45 * np.array(to_rgb(look.colour)) + 0.55
        scale, point = min(1, 150 / len(y)), {"markersize": 1.8, "mfc": edge, "mew": 0}
    else:
        colour, scale, point = look.colour, 1, {"markersize": 4, "mfc": "white", "mew": 0.8}
    whiskers = _marks.draw_intervals(ax, y, table, colour, upright=False, scale=0.9 * scale)
    return whiskers, ax.plot(table["median"], y, look.marker, color=edge, zorder=4, **point)[0]


def _summary(source: Any, age: int | None, year: int | None, select: Selection) -> xr.Dataset:
    values = in_years(source, year, select)
    if age is not None and not isinstance(source, Result):
        values = _labels.selected(values, {"age": age})
    if isinstance(source, Result):
        _summaries.check_all_causes(values)
        with quietly():
            values = life_expectancy(values, int(values["age"][0]) if age is None else age)
        tell_closure(values)
    elif "age" in values.dims:
        values = values.isel(age=0)
    summary = _summaries.summarised(values)
    if not summary["median"].ndim:
        raise DataError("A ranking needs several groups, and there is one.")
    return summary


def _by_row(summary: xr.Dataset, rows: int) -> xr.Dataset:
    """With the groups along one dimension."""
    summary = summary.transpose("level", *summary["median"].dims)
    ends = {
        end: (("level", "row"), summary[end].to_numpy().reshape(-1, rows))
        for end in ("lower", "upper")
    }
    median = "row", summary["median"].to_numpy().ravel()
    return xr.Dataset({"median": median, **ends}, coords={"level": summary["level"].to_numpy()})

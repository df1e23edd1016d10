"""Population pyramids."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmort._errors import DataError
from bayesmort.data._schema import with_age_width
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report.figures._schedules import in_years
from bayesmort.report.figures.drawing import _marks, _style

_SIDES = {"male": -1, "female": 1}
_OUTLINE: dict[str, Any] = {"color": _style.INK, "linewidth": 0.8, "linestyle": (0, (2, 1.3))}


def pyramid(
    population: xr.Dataset | xr.DataArray,
    *,
    year: int | None = None,
    compare: int | None = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """A population by age, men to the left and women to the right, with its intervals.

    Unequal age groups are shown per year of age, so that area stands for people. An open group is
    drawn as wide as the one below it.

    Parameters
    ----------
    population
        The result of `project`, data that hold ``population``, or counts or draws by age.
    year
        By default the last.
    compare
        Another year, whose median is drawn as an outline.
    select
        One label of each group other than sex, as ``{"region": "North"}``.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    source = population
    if isinstance(population, xr.Dataset):
        if "population" not in population:
            raise DataError("The data hold no population. Pass one variable, as data['exposure'].")
        population = population["population"]
    shown = with_age_width(in_years(population, year, select))
    _labels.at_most(_labels.groups_of(shown, also=("year",), but=("sex",)), 1)
    widths = _labels.drawn_widths(shown)
    is_even = bool((widths == widths[0]).all())
    edges = np.append(shown["age"], shown["age"][-1] + widths[-1])
    y = np.repeat(edges, 2)[1:-1]

    def steps(people: xr.DataArray, side: int) -> Any:
        return side * np.repeat(people.to_numpy().ravel() / (1 if is_even else widths), 2)

    summary = _summaries.summarised(shown)
    other = None if compare is None else in_years(population, compare, select)
    sexes = np.atleast_1d(shown["sex"]).tolist() if "sex" in shown.coords else [""]
    sexes = [sex for sex in sexes if sex in _SIDES] or sexes[:1]
    with _style.on_axes(ax, 4.8) as ax:
        for sex in sexes:
            side, name = _SIDES.get(sex, 1), _labels.label_name("sex", sex) if sex else ""
            colour = _style.look_of(sex).colour
            group = _labels.Group(name, {"sex": sex})
            own = group.of(summary)
            fill: dict[str, Any] = {"color": colour, "linewidth": 0}
            body = 0.07 if own.sizes["level"] else 0.35
            ax.fill_betweenx(y, 0, steps(own["median"], side), alpha=body, **fill)
            for low, high in zip(own["lower"], own["upper"], strict=True):
                ends = steps(low, side), steps(high, side)
                ax.fill_betweenx(y, *ends, alpha=_marks.BAND_OPACITY, **fill)
            outline = np.pad(steps(own["median"], side), 1), np.repeat(edges, 2)
            ax.plot(*outline, color=colour, linewidth=1, label=_style.literal(name))
            if other is not None:
                median = _summaries.summarised(group.of(other))["median"]
                ax.plot(np.pad(steps(median, side), 1), np.repeat(edges, 2), **_OUTLINE)
            if name:
                place, align = (0.98, "right") if side > 0 else (0.02, "left")
                text: dict[str, Any] = {"color": _marks.darker(colour), "weight": "bold"}
                name = _style.literal(name)
                ax.text(place, 0.96, name, transform=ax.transAxes, ha=align, va="top", **text)
        _scales(ax, shown, edges, two_sided=len(sexes) > 1)
        per = "People per year of age" if not is_even or widths[0] == 1 else "People"
        ax.set(xlabel=per, ylabel="Age")
        ax.set_title(_style.wrapped(_labels.shared_title(summary, source), 60), loc="left")
        key = _marks.interval_key(summary, _style.MUTED, observed=False)
        if compare is not None:
            key.append(Line2D([], [], label=str(compare), **_OUTLINE))
        _marks.key_below(ax, key)
    return ax


def _scales(ax: Axes, shown: xr.DataArray, edges: Any, *, two_sided: bool) -> None:
    low, high = ax.dataLim.intervalx
    reach = 1.04 * max(-low, high) or 1
    ax.set_xlim(-reach if two_sided or low < 0 else 0, reach if two_sided or low >= 0 else 0)
    ax.set_ylim(edges[0], edges[-1] + 0.01 * (edges[-1] - edges[0]))
    ax.axvline(0, color="white", linewidth=1.2, zorder=3)
    _style.round_ticks(ax.xaxis)
    ax.xaxis.set_major_formatter(lambda value, _: _style.plain_number(abs(value)))
    _style.whole_ticks(ax.yaxis)
    if np.isinf(shown["age_width"][-1]):
        start, room = edges[-2], 0.04 * (edges[-1] - edges[0])
        ticks = [tick for tick in ax.get_yticks() if edges[0] <= tick < start - room]
        ax.set_yticks([*ticks, start], [*(f"{tick:g}" for tick in ticks), f"{start:g}+"])

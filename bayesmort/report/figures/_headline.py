"""The one figure that a fitting command writes, complete with its title and sources."""

import os
import textwrap
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort._files import replacing
from bayesmort.data._place import is_altered
from bayesmort.report import _labels, _summaries
from bayesmort.report._summaries import Result
from bayesmort.report.figures._fans import RATE_LABEL, draw_fan, fan_of
from bayesmort.report.figures._schedules import draw_schedule
from bayesmort.report.figures.drawing import _marks, _panels, _style
from bayesmort.report.page._methods import scenario
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

_MOST_PANELS = 12
_NOTE_CHARACTERS = 125
_DPI = 190


def write_headline_figure(
    fit: Fit, path: str | os.PathLike[str], *, forecast: Forecast | None = None
) -> None:
    """Save the fan chart of life expectancy; or, without a forecast, the last year's rates."""
    if Path(path).suffix.lower() != ".png":
        _style.save(headline_figure(forecast or fit), path)
        return
    with replacing(path) as partial:
        partial.write_bytes(headline_png(forecast or fit))


def headline_png(result: Result) -> bytes:
    """Drawn once, for the file and for readers of the report whose viewer runs no scripts."""
    return _summaries.once(result, "headline", lambda: _style.png(headline_figure(result)))


class _Subject(NamedTuple):
    """What the figure is of."""

    title: str
    period: str
    latest: xr.Dataset
    draw: _panels.Draw


def _schedules(fit: Fit) -> _Subject:
    latest = _summaries.rate_intervals(fit).isel({"year": -1} if "year" in fit.mx.dims else {})
    observed = _summaries.observed_rates(fit)
    return _Subject(
        "Death rates by age",
        str(latest["year"].item()) if "year" in latest.coords else "",
        latest,
        partial(draw_schedule, latest, observed),
    )


def _fans(forecast: Forecast) -> _Subject:
    fit = _summaries.parts(forecast)[0]
    ages = forecast.mx["age"]
    if _summaries.why_no_expectancy(forecast):
        content = fan_of(fit, forecast, "mx", ages.item(-1))
        title, unit = f"Death rate at age {_labels.age_labels(ages)[-1]}", RATE_LABEL
    else:
        content = fan_of(fit, forecast, "ex", ages.item(0))
        title, unit = _labels.expectancy_name(ages.item(0)), "Years"
    return _Subject(
        title,
        _labels.span([(fit or forecast).mx["year"].item(0), forecast.mx["year"].item(-1)]),
        content.last.isel(year=-1),
        partial(draw_fan, replace(content, label=unit)),
    )


def headline_figure(result: Result) -> Figure:
    """The figure that `write_headline_figure` saves."""
    fit, forecast = _summaries.fit_behind(result), _summaries.parts(result)[1]
    subject = _fans(result) if isinstance(result, Forecast) else _schedules(result)
    panels, notes = _panels.panels_of(subject.latest), [_labels.provenance(result)]
    if len(panels) > _MOST_PANELS:
        notes.insert(0, f"{_MOST_PANELS} of {len(panels)} groups, spread evenly over their range.")
        panels = _spread(panels, subject.latest)
    notes.append(scenario(forecast))
    if np.isfinite(result.mx["age_width"][-1]):
        notes.append(_summaries.unusual_closure(subject.latest))
    notes.append(result.mx.attrs.get("closure", ""))
    if fit is not None and not is_altered(fit.data) and (source := fit.data.attrs.get("source")):
        notes.append(f"Data: {textwrap.shorten(str(source), 260, placeholder='...')}")
    groups = _labels.groups_of(subject.latest)
    shared = groups[0].name if len(groups) == 1 else _labels.fixed_labels(subject.latest)
    title = ", ".join(filter(None, [subject.title, _labels.in_a_sentence(shared), subject.period]))
    title = _labels.with_place(title, result, "{place}: {title}")

    height = _panels.height_of(panels) + (0.5 if len(panels) == 1 else 0.2)
    with _style.styled():
        figure = _style.blank_figure(_style.WIDTH, height, dpi=_DPI, layout="none")
        key = _panels.draw_grid(figure, panels, subject.draw)[1]
        _frame(figure, title, notes, key, _summaries.failed(result))
    return figure


def _spread(panels: list[_panels.Panel], latest: xr.Dataset) -> list[_panels.Panel]:
    """The lowest, the highest, and evenly between."""
    median = latest["median"]
    levels = [np.log(members[0].of(median).to_numpy()).mean() for _, members in panels]
    ranks = np.linspace(0, len(panels) - 1, _MOST_PANELS).round().astype(int)
    return [panels[index] for index in np.argsort(levels)[ranks]]


def _frame(figure: Figure, title: str, notes: list[str], key: list[Any], failed: bool) -> None:
    """Put the title and the key above the axes and the notes below, all on one left edge."""
    height, left = figure.get_figheight() * 72, 0.015
    title = textwrap.fill(title, 62, max_lines=2, placeholder="...")
    note = textwrap.fill(" ".join(filter(None, notes)), _NOTE_CHARACTERS)
    top = 8.0

    def write(text: str, points: float, colour: str) -> float:
        place = left, 1 - top / height
        figure.text(
            *place, _style.literal(text), va="top", size=points, weight="bold", color=colour
        )
        return 1.25 * points * (text.count("\n") + 1) + 4

    top += write(title, 12, _style.INK)
    if failed:
        top += write(f"{_style.FAILED}.", 10, _style.ALARM)
    columns = _marks.key_columns(key, _style.WIDTH - 0.2)
    figure.legend(
        handles=key, ncols=columns, bbox_to_anchor=(left, 1 - top / height), **_marks.KEY_LAYOUT
    )
    top += 12 * -(-len(key) // columns) + 4
    figure.text(left, 6 / height, _style.literal(note), va="bottom", size=7, color=_style.MUTED)
    bottom = 9 * (note.count("\n") + 1) + 10
    _place_axes(figure, top, bottom)


def _place_axes(figure: Figure, top: float, bottom: float) -> None:
    """Fill what is left between these margins, in points.

    The panels are alike, so the first is measured for all. A layout engine measures each one twice.
    """
    first, (width, height) = figure.axes[0], 72 * figure.get_size_inches()
    rows, columns = _panels.grid_of(len(figure.axes))

    def widest(texts: Any) -> float:
        return max((t.get_window_extent().width for t in texts), default=0) * 72 / figure.dpi

    below = 32 if figure.axes[-1].get_xlabel() else 19
    titles = [ax.get_title("left") for ax in figure.axes]
    above = 8 + 10.5 * max(len(title.splitlines()) for title in titles)
    # Above a short last row, some panels have their own labels.
    between = above + (below if len(figure.axes) % columns else 8)
    tall = (height - top - above - bottom - below - between * (rows - 1)) / rows
    ends = {"bottom": (bottom + below) / height, "top": 1 - (top + above) / height}
    figure.subplots_adjust(**ends, hspace=between / tall, wspace=0.09)
    # Only now are the ticks known, since their number follows the height.
    left = 26 + widest(first.get_yticklabels())
    right = 14 + widest(text for text in first.texts if text.get_in_layout())
    figure.subplots_adjust(left=left / width, right=1 - right / width)

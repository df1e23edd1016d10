"""The one figure that a fitting command writes, complete with its title and sources."""

import io
import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort._files import replacing
from bayesmort.report import _labels, _marks, _style, _summaries
from bayesmort.report._fans import RATE_LABEL, draw_fan, fan_of
from bayesmort.report._labels import Group
from bayesmort.report._schedules import draw_schedule
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

_MOST_OVERLAID, _MOST_PANELS = 2, 12
_NOTE_CHARACTERS = 125
_DPI = 200


def write_headline_figure(
    fit: Fit, path: str | os.PathLike[str], *, forecast: Forecast | None = None
) -> None:
    """Save the fan chart of life expectancy; or, without a forecast, the last year's rates."""
    if Path(path).suffix.lower() != ".png":
        _style.save(headline_figure(fit, forecast), path)
        return
    with replacing(path) as partial:
        partial.write_bytes(headline_png(fit, forecast))


def headline_png(fit: Fit, forecast: Forecast | None) -> bytes:
    """Drawn once, for the file and for readers of the report whose viewer runs no scripts."""

    def render() -> bytes:
        picture = io.BytesIO()
        with _style.styled():
            headline_figure(fit, forecast).savefig(picture, format="png", dpi=_DPI)
        return picture.getvalue()

    return _summaries.once(forecast or fit, "headline", render)


def headline_figure(fit: Fit, forecast: Forecast | None) -> Figure:
    """The figure that `write_headline_figure` saves."""
    notes = [_labels.provenance(fit)]
    if forecast is None:
        last = {"year": -1} if "year" in fit.mx.dims else {}
        summary = _summaries.rate_intervals(fit).isel(last)
        observed = _summaries.observed_rates(fit)
        title, unit = "Death rates by age", RATE_LABEL
        period = [str(summary["year"].item())] if "year" in summary.coords else []

        def draw(ax: Any, groups: list[Group], alone: bool) -> list[Any]:
            return draw_schedule(ax, summary, observed, groups)

    else:
        if _summaries.why_no_expectancy(forecast):
            content = fan_of(fit, forecast, "mx", int(forecast.mx["age"][-1]))
            title, unit = f"Death rate at {content.label.partition('years, ')[2]}", RATE_LABEL
        else:
            content = fan_of(fit, forecast, "ex", None)
            title, unit = content.label.removesuffix(" (years)"), "Years"
            if not content.last.attrs["closure"].startswith("Open group"):
                notes.append(content.last.attrs["closure"])
        summary = content.last.isel(year=-1)
        period = [_labels.span([fit.data["year"].min(), summary["year"]])]

        def draw(ax: Any, groups: list[Group], alone: bool) -> list[Any]:
            return draw_fan(ax, content, groups, named=alone)

    groups = _labels.groups_of(summary)
    if len(groups) > _MOST_PANELS:
        notes.insert(0, f"{_MOST_PANELS} of {len(groups)} groups, spread evenly over their range.")
        groups = _spread(groups, summary)
    if source := fit.data.attrs.get("source"):
        notes.append(f"Data: {textwrap.shorten(str(source), 260, placeholder='...')}")
    shared = groups[0].name if len(groups) == 1 else _labels.fixed_labels(summary)
    title = ", ".join(filter(None, [title, shared, *period]))

    panels = [groups] if len(groups) <= _MOST_OVERLAID else [[group] for group in groups]
    columns = 1 if len(panels) == 1 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    with _style.styled():
        figure = _style.blank_figure(_style.WIDTH, 4.4 if columns == 1 else 1.3 + 1.6 * rows)
        axes = _style.panels(figure, len(panels), columns, sharey=True)
        key = {}
        for ax, panel in zip(axes, panels, strict=True):
            key |= {entry.get_label(): entry for entry in draw(ax, panel, columns == 1)}
            ax.set_ylabel(unit if columns == 1 else "")
            if columns > 1:
                ax.set_title(_style.wrapped(panel[0].name, 24), fontsize=8.5)
                ax.set_xlabel(ax.get_xlabel() if ax in axes[-columns:] else "")
                _style.whole_ticks(ax.xaxis, 4)
        if columns > 1:
            figure.supylabel(unit, fontsize=9)
        _frame(figure, title, notes, list(key.values()), _summaries.failed(fit, forecast))
    return figure


def _spread(groups: list[Group], summary: xr.Dataset) -> list[Group]:
    """The lowest, the highest, and evenly between."""
    medians = np.log(summary["median"].to_numpy()).reshape(len(groups), -1).mean(axis=1)
    ranks = np.linspace(0, len(groups) - 1, _MOST_PANELS).round().astype(int)
    return [groups[index] for index in np.argsort(medians)[ranks]]


def _frame(figure: Figure, title: str, notes: list[str], key: list[Any], failed: bool) -> None:
    """Put the title and the key above the axes and the notes below, all on one left edge."""
    height, left = figure.get_figheight() * 72, 0.015
    title = textwrap.fill(title, 62, max_lines=2, placeholder="...")
    note = textwrap.fill(" ".join(notes), _NOTE_CHARACTERS)
    top = 8.0

    def write(text: str, size: float, colour: str) -> float:
        place = left, 1 - top / height
        figure.text(*place, _style.literal(text), va="top", size=size, weight="bold", color=colour)
        return 1.25 * size * (text.count("\n") + 1) + 4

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
    room = (0.005, bottom / height, 0.985, 1 - (top + bottom) / height)
    figure.set_layout_engine("constrained", rect=room)

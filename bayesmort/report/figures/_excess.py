"""Excess deaths by year and by age."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from bayesmort._errors import DataError
from bayesmort.evaluation.excess._excess import in_age_bands, summed
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report.figures.drawing import _marks, _style

_LEVELS = (0.8, 0.95)
_MOST_YEARS_LABELLED = 8


def excess(
    deaths: xr.Dataset, *, select: Selection = None, figure: Figure | SubFigure | None = None
) -> Figure | SubFigure:
    """Bars of the excess deaths in each year, and of the P-score in each band of ages.

    Groups are summed within each draw. Against a fixed table the intervals are exact Poisson ones.

    Parameters
    ----------
    deaths
        The result of `bayesmort.excess`, in the data's own cells.
    select
        A part of it, as ``{"sex": "female", "year": [2020, 2021]}``.
    figure
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(deaths, xr.Dataset) or "excess" not in deaths or "age" not in deaths.dims:
        raise DataError("Expected the result of bayesmort.excess, with its ages.")
    cells = _labels.selected(deaths, select)
    by_year = _summary(cells, ["year"] if "year" in cells.dims else [], "excess")
    by_age = 100 * _summary(in_age_bands(cells), ["age"], "p_score")
    years = _labels.span(cells["year"]) if "year" in cells.coords else ""
    with _style.on_figure(figure, 3.5) as figure:
        left, right = figure.subplots(1, 2)
        if "year" not in by_year.dims:
            by_year = by_year.expand_dims(year=[years or "All"], axis=-1)
        colour = _style.look_of(_labels.one_sex(cells)).colour
        key = _bars(left, by_year, colour, [str(year) for year in by_year["year"].to_numpy()])
        _bars(right, by_age, colour, _labels.age_labels(by_age))
        left.set(ylabel="Observed less expected deaths")
        right.set(xlabel="Age", ylabel="Share of expected deaths (%)")
        left.set_title(
            ", ".join(filter(None, ["Excess deaths", _style.literal(_labels.fixed_labels(cells))]))
        )
        right.set_title(", ".join(filter(None, ["P-score", years])))
        _marks.key_under_panels(figure, key)
        if deaths.attrs.get("diagnostics") == "failed":
            _style.mark_figure_failed(figure)
    return figure


def _summary(cells: xr.Dataset, by: list[str], name: str) -> xr.Dataset:
    totals = summed(cells, by)
    if others := set(totals.dims) - {"chain", "draw", *by}:
        raise DataError(f"The baseline has several of {others.pop()}. Choose one with select=.")
    if "draw" in totals.dims:
        return _summaries.summarised(totals[name], _LEVELS)
    unit = totals["expected"] if name == "excess" else 1
    ends = {end: ((totals[end] - 1) * unit).expand_dims(level=[0.95]) for end in ("lower", "upper")}
    return xr.Dataset({"median": totals[name], **ends})


def _bars(ax: Axes, summary: xr.Dataset, colour: str, names: list[str]) -> list:
    places, every = np.arange(len(names)), -(-len(names) // _MOST_YEARS_LABELLED)
    ax.bar(places, summary["median"], 0.7, color=colour, alpha=0.6, linewidth=0)
    key = _marks.draw_intervals(ax, places, summary, _style.INK, upright=True)
    ax.axhline(0, color=_style.INK, linewidth=0.6)
    ax.set_xticks(places[::every], names[::every], size=8)
    ax.set_xlim(-0.8, len(names) - 0.2)
    _style.round_ticks(ax.yaxis)
    return key

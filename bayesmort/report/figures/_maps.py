"""Maps of life expectancy and of its change, each beside maps of how sure it is."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.path import Path

from bayesmort._errors import DataError, quietly
from bayesmort.areas import attach, trends
from bayesmort.areas._sources import dim_of, rates_in
from bayesmort.areas._trends import usual_span
from bayesmort.data.areas._boundaries import OUTLINE
from bayesmort.data.areas._ids import area_dim
from bayesmort.demography import life_expectancy
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures.drawing import _style
from bayesmort.report.figures.drawing._shapes import has_shapes, shapes_of
from bayesmort.results._intervals import SAMPLE_DIMS, intervals

_MOST_GROUPS = 3
_CHANCES = [0, 2.5, 10, 25, 75, 90, 97.5, 100]
_CHANCE_COLOURS = ["#a84a00", "#e8913f", "#f8d5ae", "#f1f1ef", "#bdd5e8", "#5e9bc9", "#0f4c81"]
_DPI = 170


class _Row(NamedTuple):
    title: str
    unit: str
    values: xr.DataArray


def maps(
    source: Result | xr.DataArray,
    boundaries: Any = None,
    *,
    age: int | None = None,
    year: int | None = None,
    change: bool = True,
    select: Selection = None,
    figure: Figure | SubFigure | None = None,
) -> Figure | SubFigure:
    """Life expectancy by area: its median, its uncertainty, and its chance of being above the mean.

    A second row shows the same of its change, where there are several years. The mean is the
    plain mean of the areas in each draw, as in `bayesmort.ranks`.

    Parameters
    ----------
    source
        A fit or a forecast by area; or any draws by area, which then need `boundaries`.
    boundaries
        Boundaries, or a table of centroids with columns ``x`` and ``y`` or ``lon`` and ``lat``, as
        `bayesmort.areas.attach` takes them. By default, those that the fit's data hold.
    age, year
        By default the first age and the last year.
    change
        Whether to show the change up to `year`: since the first year, or for a forecast since the
        last fitted one.
    select
        Groups or areas to show, as ``{"sex": "female"}``. There is room for three groups.
    figure
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    select = dict(select or {})
    year = select.pop("year", year)
    if isinstance(source, Result):
        dim, quantities = dim_of(source), _of_result(source, age, year, change)
    elif isinstance(source, xr.DataArray) and "draw" in source.dims:
        dim, quantities = area_dim(source), [_of_draws(source, age, year)]
    else:
        raise DataError("A map needs a fit, a forecast, or a DataArray of draws by area.")
    rows = _rows(quantities, dim, select)
    places = _places(source, rows[0].values, dim, boundaries)
    with _style.on_figure(figure, _height(rows)) as figure:
        _draw(figure, rows, places, dim, _summaries.failed(source))
    return figure


def maps_png(result: Result) -> bytes | None:
    """For the report and the commands. None unless the data say where the areas are."""

    def render() -> bytes | None:
        fit = _summaries.fit_behind(result)
        try:
            dim = dim_of(result)
            if fit is None or result.mx.sizes[dim] < 2 or not has_shapes(fit.data, dim):
                return None
            rows = _rows(_of_result(result, None, None, change=True), dim, None)
        except DataError:  # No areas, no life table, or too many groups.
            return None
        with _style.styled():
            figure = _style.blank_figure(_style.WIDTH, _height(rows), dpi=_DPI)
            places = _places(result, rows[0].values, dim, None)
            _draw(figure, rows, places, dim, _summaries.failed(result))
        return _style.png(figure)

    return _summaries.once(result, "maps", render)


def _of_result(result: Result, age: int | None, year: int | None, change: bool) -> list[_Row]:
    _summaries.check_all_causes(result.mx)
    rates, span = rates_in(result, year), usual_span(result)
    age = rates["age"].item(0) if age is None else age
    name, when = _labels.expectancy_name(age), rates.coords.get("year")
    with quietly():
        rows = [
            _Row(
                name if when is None else f"{name}, {when.item()}",
                " (years)",
                life_expectancy(rates, age),
            )
        ]
        if change and span and (years := (span[0], rates["year"].item()))[0] < years[1]:
            gain = trends(result, age=age, years=years) * (years[1] - years[0])
            rows.append(_Row(f"Gain in {name.lower()}, {_labels.span(years)}", " (years)", gain))
    return rows


def _of_draws(draws: xr.DataArray, age: int | None, year: int | None) -> _Row:
    for dim, label, usual in (("age", age, 0), ("year", year, -1)):
        if label is not None or dim in draws.dims:
            draws = _labels.selected(
                draws, {dim: draws[dim].item(usual) if label is None else label}
            )
    when = [str(draws["year"].item())] if "year" in draws.coords else []
    return _Row(", ".join(filter(None, [_labels.quantity_name(draws), *when])), "", draws)


def _rows(quantities: list[_Row], dim: str, select: Selection) -> list[_Row]:
    """For each group and quantity, the three things that are mapped, in place of the draws."""
    rows = []
    for title, unit, draws in quantities:
        ends = intervals(draws, 0.8).squeeze("level", drop=True)
        above = (draws > draws.mean(dim)).mean([each for each in SAMPLE_DIMS if each in draws.dims])
        shown = [
            ends["median"],
            ends["upper"] - ends["lower"],
            100 * above.where(ends["median"].notnull()),
        ]
        values = _labels.selected(xr.concat(shown, "panel").rename(None), select)
        if values.sizes.get(dim, 1) < 2:
            raise DataError(f"A map needs several areas, and there is one {dim}.")
        for group in _labels.at_most(_labels.groups_of(values, but=("panel", dim)), _MOST_GROUPS):
            named = ": ".join(filter(None, [title, _labels.in_a_sentence(group.name)]))
            rows.append(_Row(named, unit, group.of(values).transpose("panel", dim)))
    return rows


def _places(source: Any, values: xr.DataArray, dim: str, boundaries: Any) -> xr.Dataset:
    """What is known of the areas that are shown."""
    fit = _summaries.fit_behind(source) if isinstance(source, Result) else None
    if boundaries is None and fit is not None:
        return fit.data.sel({dim: values[dim].to_numpy()})
    areas = xr.Dataset(coords={k: c.variable for k, c in values.coords.items() if c.dims == (dim,)})
    with quietly():
        return areas if boundaries is None else attach(areas, boundaries, dim=dim)


def _height(rows: list[_Row]) -> float:
    return 0.4 + 2.65 * len(rows)


def _draw(
    figure: Figure | SubFigure, rows: list[_Row], places: xr.Dataset, dim: str, failed: bool
) -> None:
    shapes = shapes_of(places, dim)
    for part, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        part.suptitle(_style.wrapped(row.title, 80), x=0.01, ha="left", size=10, weight="bold")
        median, width, chance = row.values.to_numpy()
        axes = part.subplots(1, 3)
        _panel(axes[0], shapes, median, *_classes(median, "YlGnBu"), f"Median{row.unit}")
        _panel(
            axes[1], shapes, width, *_classes(width, "Purples"), f"Width of 80% interval{row.unit}"
        )
        _panel(axes[2], shapes, chance, _CHANCES, _CHANCE_COLOURS, "Chance above the mean (%)")
    note = "The mean is that of the areas."
    if OUTLINE not in places:
        note += " Each area is drawn as the land nearest its centroid, not by its boundary."
    figure.supxlabel(note, x=0.01, ha="left", size=7, color=_style.MUTED)
    if failed:
        _style.mark_figure_failed(figure)


def _classes(values: np.ndarray, palette: str) -> tuple[Any, Any]:
    """Round edges, and a colour between each two."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    edges = ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return edges, colormaps[palette](np.linspace(0.12, 0.9, len(edges) - 1))


def _panel(
    ax: Axes, shapes: list[Path], values: np.ndarray, edges: Any, colours: Any, label: str
) -> None:
    areas = PathCollection(
        shapes,
        array=np.ma.masked_invalid(values),
        cmap=ListedColormap(colours).with_extremes(bad="none"),
        norm=BoundaryNorm(edges, len(colours), clip=True),
        edgecolors=_style.MUTED,
        linewidths=min(0.25, 2.5 / np.sqrt(len(shapes))),
        transform=ax.transData,
    )
    ax.add_collection(areas, autolim=False)
    ax.update_datalim(np.concatenate([shape.vertices for shape in shapes]))
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    bar = ax.figure.colorbar(areas, ax=ax, location="bottom", shrink=0.92, aspect=24, pad=0.02)
    bar.set_ticks(edges, labels=list(map(_style.plain_number, edges)), size=7)
    bar.set_label(label, size=8)
    bar.outline.set_visible(False)  # type: ignore[operator]

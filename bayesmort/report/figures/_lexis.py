"""Heat maps over year and age, in which a birth cohort runs along a diagonal."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure, SubFigure

from bayesmort._errors import DataError, whole_number
from bayesmort._types import Array
from bayesmort.data._schema import with_age_width
from bayesmort.demography.tables._life_table import death_rates
from bayesmort.evaluation import _checks
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures.drawing import _panels, _style
from bayesmort.results._fit import Fit

# Warm always means more deaths. Warm cells are also dotted, which tells them from cool in grey.
_WARM = ("#fbd9b5", "#f0a35e", "#c85a0c")
_NEUTRAL = "#f7f7f5"
_COOL = ("#d6e6f2", "#a5c8e4", "#679fcc", "#3272a9", "#0f4c81")
NO_VALUE = "#b9bec5"
RESIDUAL_BOUNDS = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0]
RESIDUAL_COLOURS = [_COOL[4], _COOL[2], _COOL[0], _NEUTRAL, *_WARM]
_MOST_PANELS = 12


def improvement(
    source: Result | xr.DataArray | xr.Dataset,
    *,
    over: int = 5,
    select: Selection = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """The annual fall in death rates, ``1 - (m(x, t) / m(x, t - n)) ** (1 / n)``, as a heat map.

    Parameters
    ----------
    source
        A fit, a forecast (drawn after its fit), rates, or deaths and exposure. Draws are
        summarised by their mean log rate. An improvement scale is shown as it is.
    over
        The years ``n`` over which the fall is averaged; fewer at the start of the series.
    select
        Groups to show, a panel each, as ``{"sex": "female"}``; or slices of ``age`` and ``year``.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    over = whole_number("over", over, 1)
    if isinstance(source, xr.DataArray) and source.name == "improvement":
        scale = source.mean([dim for dim in ("chain", "draw") if dim in source.dims], skipna=False)
        return _fall_maps(
            _labels.selected(100 * scale, select), "Improvement (% a year)", source, figure
        )
    if isinstance(source, Result):
        fit, forecast = _summaries.parts(source)
        pieces = [result.mx for result in _summaries.present(fit, forecast)]
    else:
        fit, forecast, pieces = None, None, [death_rates(source)]
    if "year" not in pieces[0].dims or sum(mx.sizes["year"] for mx in pieces) < 2:
        raise DataError("Improvement needs rates for two years or more.")
    by_year = [_mean_log(mx.sel(year=year)) for mx in pieces for year in mx["year"]]
    log_rate = xr.concat(by_year, "year", coords="different", compat="equals").sortby("year")
    years = log_rate["year"].to_numpy()
    earlier = np.maximum(np.searchsorted(years, years[1:] - over, side="right") - 1, 0)
    later = log_rate.isel(year=slice(1, None))
    change = later - log_rate.isel(year=earlier).assign_coords(year=later["year"])
    fall: Any = -100 * np.expm1(change / later["year"].copy(data=years[1:] - years[earlier]))
    averaged = f", over the last {over} years" if over > 1 else ""
    return _fall_maps(
        _labels.selected(fall, select),
        f"Fall in the death rate (% a year{averaged})",
        source,
        figure,
        last_fitted=int(fit.mx["year"][-1]) if fit and forecast else None,
    )


def _fall_maps(
    percent: xr.DataArray,
    label: str,
    source: Any,
    figure: Figure | SubFigure | None,
    *,
    last_fitted: int | None = None,
) -> Figure:
    return _heat_maps(
        percent,
        bounds=[-3, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 5],
        colours=[*_WARM[::-1], _NEUTRAL, *_COOL],
        label=label,
        figure=figure,
        source=source,
        last_fitted=last_fitted,
    )


def residuals(
    source: Fit | xr.DataArray,
    *,
    select: Selection = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Deviance residuals as a heat map. Diagonal stripes are cohort effects that the model lacks.

    Parameters
    ----------
    source
        A fit, or residuals by year and age.
    select
        Groups to show, a panel each, as ``{"sex": "female"}``; or slices of ``age`` and ``year``.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    values = source if isinstance(source, xr.DataArray) else _checks.residuals(source)
    kind = str(values.attrs.get("kind", "standardised")).capitalize()
    return _heat_maps(
        _labels.selected(values, select),
        bounds=RESIDUAL_BOUNDS,
        colours=RESIDUAL_COLOURS,
        label=f"{kind} residual (above 0: more deaths than fitted)",
        figure=figure,
        source=source,
    )


def _mean_log(mx: xr.DataArray) -> xr.DataArray:
    logs: Any = np.log(mx.where(mx > 0))
    return logs.mean([dim for dim in ("chain", "draw") if dim in mx.dims], skipna=False)


def _heat_maps(
    values: xr.DataArray,
    *,
    bounds: list[float],
    colours: list[str],
    label: str,
    figure: Figure | SubFigure | None,
    source: Any,
    last_fitted: int | None = None,
) -> Figure:
    if not {"year", "age"} <= set(values.dims) or "draw" in values.dims:
        raise DataError("A heat map needs one value for each year and age; schedule shows a year.")
    sexes = values.sizes.get("sex", 1)
    values = values.transpose(..., "sex", missing_dims="ignore")
    groups = _labels.at_most(_labels.groups_of(values), _MOST_PANELS)
    columns = _panels.grid_of(len(groups))[1]
    if columns % sexes and sexes <= 4:  # A place's sexes stand in one row.
        columns = 4 if sexes == 2 and len(groups) > 6 else sexes
    rows = -(-len(groups) // columns)
    title = _labels.shared_title(values, source)
    values = on_grid(values)
    year_edges, age_edges = edges_of(values)
    norm = BoundaryNorm(bounds, len(colours), extend="both")
    shades = ListedColormap(colours).with_extremes(bad=NO_VALUE)
    warm = [index for index, colour in enumerate(colours) if colour in _WARM]
    with _style.on_figure(figure, 4.6 if rows == 1 else 1 + 2.1 * rows) as canvas:
        axes = _style.panels(canvas, len(groups), columns, sharey=True)
        for index, (ax, group) in enumerate(zip(axes, groups, strict=True)):
            cells = group.of(values).transpose("age", "year").to_numpy()
            mesh = ax.pcolormesh(
                year_edges, age_edges, cells, cmap=shades, norm=norm, rasterized=True
            )
            dotted = np.isin(np.digitize(cells, bounds), warm) & ~np.isnan(cells)
            _dot(ax, year_edges, age_edges, dotted)
            if last_fitted is not None and year_edges[0] < last_fitted < year_edges[-1] - 1:
                ax.axvline(
                    last_fitted + 0.5, color=_style.INK, linewidth=0.8, linestyle=(0, (3, 2))
                )
            name = group.name if len(groups) > 1 else title
            ax.set_title(_style.wrapped(name, 70 // columns), fontsize=9)
            ax.set_ylabel("" if index % columns else "Age")
            ax.grid(False)
            ax.tick_params(axis="y", length=3, width=0.6)
            _style.whole_ticks(ax.xaxis, 11 // columns + 1)
            _style.whole_ticks(ax.yaxis)
        label += "; grey: no value" if values.isnull().any() else ""
        _colour_key(canvas, axes, mesh, label, warm)
        shared = title if len(groups) > 1 else ""
        _style.title_figure(canvas, shared, failed=_summaries.failed(source))
    return canvas


def on_grid(values: xr.DataArray) -> xr.DataArray:
    """Leave a gap in the years empty, rather than stretch its neighbours over it."""
    values = with_age_width(values).sortby("year")
    years = values["year"].to_numpy().astype(int)
    step = int(np.gcd.reduce(np.diff(years))) if len(years) > 1 else 1
    return values.reindex(year=np.arange(years[0], years[-1] + 1, step))


def edges_of(values: xr.DataArray) -> tuple[Array, Array]:
    """Of the cells: along the years, and along age."""
    years, ages = values["year"].to_numpy(), values["age"].to_numpy()
    step = years[1] - years[0] if len(years) > 1 else 1
    top = ages[-1] + _labels.drawn_widths(values)[-1]
    return np.append(years, years[-1] + step) - step / 2, np.append(ages, top)


def _dot(ax: Axes, year_edges: Array, age_edges: Array, cells: Array) -> None:
    ages, years = np.nonzero(cells)
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (year_edges, age_edges))
    diameter = 1.1 if cells.size > 1500 else 1.6
    ax.plot(x[years], y[ages], "o", markersize=diameter, mew=0, color=_style.INK, rasterized=True)


def _colour_key(figure: Any, axes: list[Axes], mesh: Any, label: str, warm: list[int]) -> None:
    bar = figure.colorbar(
        mesh, ax=axes, location="bottom", shrink=0.6, aspect=32, pad=0.03, extendfrac="auto"
    )
    bar.set_label(label, fontsize=8.5)
    bar.set_ticks(mesh.norm.boundaries, labels=map(_style.plain_number, mesh.norm.boundaries))
    bar.outline.set_linewidth(0.4)
    classes = len(mesh.norm.boundaries) - 1
    places = np.clip(np.array(warm) - 0.5, -0.3, classes + 0.3) / classes
    dots: dict[str, Any] = {"markersize": 1.8, "mew": 0, "color": _style.INK, "clip_on": False}
    bar.ax.plot(places, np.full(len(warm), 0.5), "o", transform=bar.ax.transAxes, **dots)

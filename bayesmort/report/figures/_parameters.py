"""A panel for each of a fit's effects."""

import xarray as xr
from matplotlib.figure import Figure, SubFigure

from bayesmort._errors import DataError
from bayesmort.fitting._curves import ALONG, effect_curves
from bayesmort.models._lee_carter import LeeCarter
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures.drawing import _marks, _style

_LEE_CARTER = {"a": "mean log rate", "b": "share of change", "k": "index of mortality"}
_AXES = {
    "age": ("x", "Age"),
    "year": ("t", "Year"),
    "cohort": ("t \N{MINUS SIGN} x", "Year of birth"),
}


def parameters(
    source: Result, *, select: Selection = None, figure: Figure | SubFigure | None = None
) -> Figure:
    """A model's effects over age, years and cohorts, with their intervals.

    Parameters
    ----------
    source
        A fit of `LeeCarter`, a cohort model or a `CustomModel`; or its forecast, which continues
        the effects over time.
    select
        Groups to show, six at most, as ``{"sex": "female"}``.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, forecast = _summaries.parts(source)
    ahead = forecast is not None and forecast.seed is not None and not forecast.adjusted
    arguments = (forecast.mx.sizes["year"], forecast.seed) if forecast and ahead else ()
    curves = effect_curves(fit, *arguments) if fit else xr.Dataset()  # type: ignore[arg-type]
    if fit is None or not {"year", "cohort"} & set(curves.dims):
        raise DataError(
            "This model has no single index over years or cohorts to show. improvement shows the "
            "pace of change by age and year."
        )
    curves = _labels.selected(curves, select)
    indices = [
        str(dim) for dim in curves.dims if dim not in (*fit.data.dims, "chain", "draw", *ALONG)
    ]
    groups = _labels.groups_of(curves, but=("cohort", *indices))
    _labels.at_most(groups, len(_style.LOOKS))
    looks, panels = _style.looks(groups), _panels(curves, indices)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with _style.on_figure(figure, 0.7 + 2.1 * rows) as canvas:
        for place, (name, draws) in enumerate(panels.items(), 1):
            ax, summary = canvas.add_subplot(rows, columns, place), _summaries.summarised(draws)
            (dim,) = set(map(str, draws.dims)) & set(ALONG)
            at = _labels.age_middles(summary) if dim == "age" else summary[dim].to_numpy()
            for group, look in zip(groups, looks, strict=True):
                _marks.draw_band(ax, at, group.of(summary), look, group.name)
            if ahead and dim in fit.posterior.dims and dim != "age":
                ax.axvline(fit.posterior[dim].item(-1), color=_style.MUTED, linewidth=0.6)
            meaning = f": {_LEE_CARTER[name]}" if isinstance(fit.model, LeeCarter) else ""
            ax.set_title(f"{name}({_AXES[dim][0]}){meaning}", fontsize=8.5)
            ax.set_xlabel(_AXES[dim][1])
            ax.margins(x=0.01)
            _style.round_ticks(ax.yaxis)
            _style.whole_ticks(ax.xaxis, 6 if dim == "age" or columns < 3 else 3)
        _marks.key_under_panels(canvas, _marks.curves_key(groups, summary, observed=False))
        title = _labels.shared_title(curves, source)
        _style.title_figure(canvas, title, failed=_summaries.failed(source))
    return canvas


def _panels(curves: xr.Dataset, indices: list[str]) -> dict[str, xr.DataArray]:
    """Each curve; those of an effect with several indices are numbered, as k1 and k2."""
    panels: dict[str, xr.DataArray] = {}
    in_order = (
        (name, curves[name]) for dim in ALONG for name in curves if dim in curves[name].dims
    )
    for name, draws in in_order:
        if own := [dim for dim in indices if dim in draws.dims]:
            panels |= {
                f"{name}{each[own[0]].item()}": each for each in draws.transpose(own[0], ...)
            }
        else:
            panels[str(name)] = draws
    return panels

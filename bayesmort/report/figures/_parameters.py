"""The three panels of a Lee-Carter fit."""

from matplotlib.figure import Figure, SubFigure

from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures import _marks, _style
from bayesmort.report.figures._fans import draw_fan, fan_of, lee_carter_posterior

_BY_AGE = {"a": "a(x): mean log rate", "b": "b(x): share of change"}


def parameters(
    source: Result, *, select: Selection = None, figure: Figure | SubFigure | None = None
) -> Figure:
    """Lee-Carter's ``a`` and ``b`` by age and ``k`` by year, with their intervals.

    Parameters
    ----------
    source
        A `LeeCarter` fit, or its forecast, which continues ``k``.
    select
        Groups to show, six at most, as ``{"sex": "female"}``.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, forecast = _summaries.parts(source)
    posterior = _labels.selected(lee_carter_posterior(fit), select)
    index = fan_of(fit, forecast, "k", None).where(select)
    groups = _labels.at_most(_labels.groups_of(index.last), len(_style.LOOKS))
    looks = _style.looks([group.name for group in groups])
    with _style.on_figure(figure, 2.8) as canvas:
        *by_age, by_year = canvas.subplots(1, 3)
        for ax, (name, title) in zip(by_age, _BY_AGE.items(), strict=True):
            summary = _summaries.summarised(posterior[name])
            for group, look in zip(groups, looks, strict=True):
                curve = group.of(summary)
                _marks.draw_band(ax, _labels.age_middles(summary), curve, look, group.name)
            ax.set_title(title, fontsize=8.5)
            ax.set_xlabel("Age")
            ax.margins(x=0.01)
            _style.round_ticks(ax.yaxis)
        key = draw_fan(by_year, index, groups, named=False)
        by_year.set_title("k(t): index of mortality", fontsize=8.5)
        by_year.set(xlabel="Year", ylabel="")
        for ax in canvas.axes:
            _style.whole_ticks(ax.xaxis, 6 if ax in by_age else 3)
        _marks.key_under_panels(canvas, key)
        if _summaries.failed(source):
            _style.mark_figure_failed(canvas)
    return canvas

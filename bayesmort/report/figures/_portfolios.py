"""The value of a pension scheme, and its payments."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from bayesmort._errors import DataError
from bayesmort.report import _summaries
from bayesmort.report.figures.drawing import _marks, _style

_UNITS = ((1e9, " (billions)"), (1e6, " (millions)"), (1e3, " (thousands)"))


def portfolio(result: xr.Dataset, *, figure: Figure | SubFigure | None = None) -> Figure:
    """The distribution of a scheme's value, with and without individual luck, and its cash flows.

    Parameters
    ----------
    result
        What `bayesmort.portfolio` gives.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, xr.Dataset) or not {"value", "cash_flow"} <= set(result):
        raise DataError("This figure takes the result of bayesmort.portfolio.")
    with _style.on_figure(figure, 3.4) as canvas:
        left, right = canvas.subplots(1, 2)
        unit, words = _unit(result["best_estimate"].item())
        value, expected = (result[name].to_numpy().ravel() / unit for name in ("value", "expected"))
        bins = np.histogram_bin_edges(np.append(value, expected), 36).tolist()
        shares = np.full(len(value), 100 / len(value))
        has_trend = result["sd_trend"].item() > 0
        label = "Trend and luck" if has_trend else "Luck alone"
        left.hist(value, bins, weights=shares, color=_style.BLUE, alpha=0.35, label=label)
        if has_trend:
            outline = {"histtype": "step", "color": _style.ORANGE, "label": "Trend alone"}
            left.hist(expected, bins, weights=shares, **outline)
        for name, text, dash in (
            ("best_estimate", "Best estimate", "-"),
            ("value_995", "99.5% point", "--"),
        ):
            place = result[name].item() / unit
            left.axvline(place, color=_style.INK, linewidth=0.9, linestyle=dash, label=text)
        left.set(title="Present value", xlabel=f"Value{words}", ylabel="Share of simulations (%)")
        _style.round_ticks(left.xaxis)
        _marks.key_below(left, left.get_legend_handles_labels()[0])

        flows = _summaries.summarised(result["cash_flow"])
        (along,) = flows["median"].dims
        unit, words = _unit(flows["median"].max().item())
        highest = flows["upper"].max("level").to_numpy()
        flows = flows.isel({along: slice(np.flatnonzero(highest >= highest.max() / 1000)[-1] + 2)})
        _marks.draw_band(right, flows[along].to_numpy(), flows / unit, _style.LOOKS[0])
        xlabel = "Year" if along == "year" else "Years from now"
        right.set(
            title="Cash flows", xlabel=xlabel, ylabel=f"Paid in the year{words}", ylim=(0, None)
        )
        _style.whole_ticks(right.xaxis, 5)
        _marks.key_below(right, _marks.interval_key(flows, _style.BLUE, observed=False))
        if result.attrs.get("diagnostics") == "failed":
            _style.mark_figure_failed(canvas)
    return canvas


def _unit(amount: float) -> tuple[float, str]:
    return next(((unit, words) for unit, words in _UNITS if amount >= 2 * unit), (1, ""))

"""Whether past forecasts' intervals held."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from bayesmort._errors import DataError, check_choice
from bayesmort.evaluation._result import Backtest, level_suffix
from bayesmort.report.figures.drawing import _marks, _style
from bayesmort.results._diagnostics import joined_methods

_EXPECTED: dict[str, Any] = {"color": _style.INK, "linewidth": 0.8, "linestyle": (0, (2, 2))}
_BINS = 10


def coverage(
    backtest: Backtest, *, target: str | None = None, figure: Figure | SubFigure | None = None
) -> Figure:
    """The share of outcomes that fell inside each model's intervals, by years ahead.

    Parameters
    ----------
    backtest
        The result of `backtest`.
    target
        One of its targets, such as ``"e0"`` or ``"deaths"``. By default a column for each.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    scores, targets, models = _scores(backtest, target)
    looks, levels = _style.looks_in_turn(len(models)), backtest.levels
    with _style.on_figure(figure, 1.0 + 1.7 * len(levels)) as canvas:
        grid = canvas.subplots(len(levels), len(targets), sharex=True, sharey=True, squeeze=False)
        for (row, column), ax in np.ndenumerate(grid):
            level, chosen = levels[row], scores[scores["target"] == targets[column]]
            ax.axhline(100 * level, **_EXPECTED)
            for model, look in zip(models, looks, strict=True):
                own = chosen[chosen["model"] == model]
                held = 100 * own.groupby("horizon")[f"covered{level_suffix(level)}"].mean()
                line = {"color": look.colour, "linestyle": look.dash, "linewidth": 1.2}
                ax.plot(held, marker=look.marker, markersize=2.6, mfc="white", mew=0.7, **line)
            ax.set_ylim(-3, 104)
            _style.whole_ticks(ax.xaxis, 5)
        for ax, name in zip(grid[0], targets, strict=True):
            ax.set_title(_target_name(name), fontsize=8.5)
        for ax, level in zip(grid[:, 0], levels, strict=True):
            ax.set_ylabel(f"Inside {100 * level:g}% interval (%)")
        for ax in grid[-1]:
            ax.set_xlabel("Years ahead")
        key = _marks.series_key(_with_methods(backtest, models), looks, markers=True)
        _marks.key_under_panels(canvas, [*key, Line2D([], [], label="Stated level", **_EXPECTED)])
        _mark_failures(canvas, backtest)
    return canvas


def pit(
    backtest: Backtest, *, target: str | None = None, figure: Figure | SubFigure | None = None
) -> Figure:
    """Histograms of where outcomes fell in their forecasts, ``P(forecast < observed)``.

    Flat is right. A U shape means intervals that are too narrow, a hump too wide, and a slope bias.

    Parameters
    ----------
    backtest
        The result of `backtest`. Each model has a row.
    target
        One of its targets, such as ``"e0"`` or ``"deaths"``. By default a column for each.
    figure
        An empty figure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    scores, targets, models = _scores(backtest, target)
    looks, edges = _style.looks_in_turn(len(models)), np.linspace(0, 1, _BINS + 1)
    with _style.on_figure(figure, 1.2 + 1.25 * len(models)) as canvas:
        grid = canvas.subplots(len(models), len(targets), sharex=True, sharey=True, squeeze=False)
        for (row, column), ax in np.ndenumerate(grid):
            own = scores[(scores["model"] == models[row]) & (scores["target"] == targets[column])]
            shares = 100 * np.histogram(own["pit"], edges)[0] / max(len(own), 1)
            ax.bar(
                edges[:-1] + 0.5 / _BINS, shares, 0.9 / _BINS, color=looks[row].colour, alpha=0.8
            )
            ax.axhline(100 / _BINS, **_EXPECTED)
            ax.set_xlim(0, 1)
            ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
            _style.round_ticks(ax.yaxis)
        for ax, name in zip(grid[0], targets, strict=True):
            ax.set_title(_target_name(name), fontsize=8.5)
        for ax, name in zip(grid[:, 0], _with_methods(backtest, models), strict=True):
            ax.set_ylabel(_style.wrapped(name, 18, 3), fontsize=8)
        grid[-1, len(targets) // 2].set_xlabel("Quantile of the forecast at the outcome (PIT)")
        canvas.supylabel("Share of outcomes (%)", fontsize=9)
        flat = Line2D([], [], label="A calibrated forecast", **_EXPECTED)
        _marks.key_under_panels(canvas, [flat])
        _mark_failures(canvas, backtest)
    return canvas


def _scores(backtest: Backtest, target: str | None) -> tuple[pd.DataFrame, list[str], list[str]]:
    if not isinstance(backtest, Backtest):
        raise DataError(f"Expected the result of backtest, not a {type(backtest).__name__}.")
    targets = backtest.scores["target"].unique().tolist()
    if target is not None:
        check_choice("target", target, targets)
    models = backtest.scores["model"].unique().tolist()
    return backtest.scores, [target] if target else targets, models


def _with_methods(backtest: Backtest, models: list[str]) -> list[str]:
    names = []
    for model in models:
        methods = backtest.fits["method"][backtest.fits["model"] == model].astype(str)
        used = joined_methods(methods[methods.str.contains("nuts|laplace")])
        used = used.replace("nuts", "NUTS").replace("laplace", "Laplace")
        names.append(f"{model} ({used})" if used else model)
    return names


def _target_name(target: str) -> str:
    if target == "deaths":
        return "Deaths by age"
    return f"Life expectancy at {'birth' if target == 'e0' else target[1:]}"


def _mark_failures(figure: Figure | SubFigure, backtest: Backtest) -> None:
    if not backtest.ok:
        count = f"{len(backtest.problems)} of {len(backtest.fits)}"
        _style.mark_figure_failed(figure, f"DIAGNOSTICS FAILED in {count} fits")

"""What ages and causes add to a gap in life expectancy."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesmort._errors import DataError, check_choice
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Selection
from bayesmort.report._numbers import Decimals
from bayesmort.report.figures.drawing import _marks, _style

_MOST_BARS = 25
# The text height of a page, in inches.
_PAGE = 9
_LEVELS = (0.8, 0.95)
_INCHES_A_LABEL = 0.43
_UNIT = "Contribution to the gap (years)"
# Neighbours in a stack alternate between dark and light, and every other one is hatched.
_FILLS = (
    ("#0f4c81", ""),
    ("#f0a35e", ""),
    ("#00876c", "//////"),
    ("#a5c8e4", ""),
    ("#b5609a", "\\\\\\\\\\\\"),
    ("#f0e08a", "......"),
    ("#8b929b", "xxxxxx"),
)


def arriaga(
    decomposition: xr.Dataset,
    *,
    by: Literal["age", "cause"] = "age",
    ages: Sequence[int] | None = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """Bars of the years that each age or cause adds to a gap in life expectancy.

    Bars are means, which add up to the gap. Ages and causes are summed within each draw, before
    the intervals are taken.

    Parameters
    ----------
    decomposition
        The result of `bayesmort.arriaga`, with or without draws.
    by
        ``"age"`` stacks any causes in each age's bar, the smallest together if there are more than
        seven. ``"cause"`` gives each cause a bar over all ages, the smallest together if there
        are more than 25.
    ages
        The starts of the age groups. By default, single ages become 0, 1-4, 5-9 and so on.
    select
        Groups to show, as ``{"sex": "female"}``: three at most, or one with causes.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("by", by, ("age", "cause"))
    if not isinstance(decomposition, xr.Dataset) or "total" not in decomposition:
        raise DataError("Expected the result of bayesmort.arriaga, a Dataset that holds 'total'.")
    parts = _labels.selected(decomposition, select)
    has_causes = "by_cause" in parts and "cause" in parts.dims
    if by == "cause" and not has_causes:
        raise DataError("There are no causes here. Give arriaga deaths by cause, with causes=.")
    groups = _labels.groups_of(parts["total"], also=("year",))
    _labels.at_most(groups, 1 if has_causes else 3)
    gap = _summaries.summarised(parts["total"].sum("age", skipna=False), (0.95,))
    if has_causes:
        parts, gap, groups = groups[0].of(parts), groups[0].of(gap), [groups[0]._replace(labels={})]
    with _style.on_axes(ax, _height(parts, by)) as ax:
        if by == "cause":
            _marks.key_below(ax, _cause_bars(ax, parts["by_cause"].sum("age", skipna=False)))
        else:
            key, drop = _age_bars(ax, parts, groups, _starts(parts, ages))
            _marks.key_below(ax, key, drop=drop)
        titles = [_gap_text(group.name, group.of(gap)) for group in groups]
        ax.set_title("\n".join(titles), loc="left", fontsize=9)
    return ax


def write_arriaga(parts: xr.Dataset, path: Path, *, by: Literal["age", "cause"], ok: bool) -> None:
    """Save `arriaga`'s figure: with causes, a panel for each of up to three groups."""
    groups = _labels.at_most(_labels.groups_of(parts["total"], also=("year",)), 3)
    panels = [group.labels for group in groups] if "by_cause" in parts else [{}]
    figure = _style.blank_figure(_style.WIDTH, min(_height(parts, by) * len(panels), _PAGE))
    with _style.styled():
        for ax, labels in zip(
            figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels, strict=True
        ):
            arriaga(parts, by=by, select=labels, ax=ax)
            ax.tick_params(labelbottom=True)
            if not ok:
                _style.mark_failed(ax)
    _style.save(figure, path)


def _height(parts: xr.Dataset, by: str) -> float:
    return 3.9 if by == "age" else 1.5 + 0.24 * np.clip(parts.sizes["cause"], 4, _MOST_BARS)


def _gap_text(name: str, gap: xr.Dataset) -> str:
    shown = Decimals.apart(2, [(gap["lower"], gap["upper"])])
    text = f"{_style.wrapped(name, 30, 1)}: gap" if name else "Gap"
    text += f" of {shown.number(gap['mean'].item())} years"
    if gap.sizes["level"]:
        text += f" (95% interval {shown.interval(gap['lower'].item(), gap['upper'].item())})"
    return text


def _starts(parts: xr.Dataset, ages: Sequence[int] | None) -> list[int]:
    held = parts["age"].to_numpy().tolist()
    if ages is None:
        few = len(held) <= _MOST_BARS
        return [age for age in held if few or age in (held[0], 1) or age % 5 == 0]
    for age in ages:
        check_choice("start of an age group", age, held)
    return sorted({held[0], *ages})


def _in_groups(values: xr.DataArray, starts: list[int]) -> xr.DataArray:
    values = values.transpose(..., "age")
    first = np.searchsorted(values["age"], starts)
    sums = values.isel(age=first).copy(data=np.add.reduceat(values.to_numpy(), first, axis=-1))
    return sums.assign_coords(age_width=("age", np.add.reduceat(values["age_width"].values, first)))


def _age_bars(
    ax: Axes, parts: xr.Dataset, groups: list[_labels.Group], starts: list[int]
) -> tuple[list[Any], float]:
    total = _summaries.summarised(_in_groups(parts["total"], starts), _LEVELS)
    places, width, key = np.arange(len(starts)), 0.8 / len(groups), []
    looks = _style.looks(groups)
    for at, (group, look) in enumerate(zip(groups, looks, strict=True)):
        x, own = places + width * (at - (len(groups) - 1) / 2), group.of(total)
        if "by_cause" in parts and "cause" in parts.dims:
            key = _stack(ax, x, _in_groups(parts["by_cause"], starts))
            net: dict[str, Any] = {"color": _style.INK, "mfc": "white", "ms": 3.2, "mew": 0.7}
            key += ax.plot(x, own["mean"], "o", label="All causes", zorder=4, **net)
        else:
            hatch = "//////" if look.dash != "-" and len(groups) > 1 else ""
            fill: dict[str, Any] = {"facecolor": (look.colour, 0.6), "hatch": hatch, "ec": "white"}
            bars = ax.bar(x, own["mean"], width, lw=0, **fill)
            bars.set_label(_style.wrapped(group.name, 40, 1))
            key += [bars] if len(groups) > 1 else []
        whiskers = _marks.draw_intervals(ax, x, own, _style.INK, upright=True)
    slanted = len(starts) * _INCHES_A_LABEL > ax.bbox.width / ax.figure.dpi
    turn: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "size": 8}
    ax.set_xticks(places, _labels.age_labels(total), **(turn if slanted else {}))
    ax.axhline(0, color=_style.INK, linewidth=0.6)
    ax.set(xlabel="Age", ylabel=_UNIT, xlim=(-0.7, len(starts) - 0.3))
    _style.round_ticks(ax.yaxis)
    return key + whiskers, 46 if slanted else 32


def _stack(ax: Axes, x: Any, by_cause: xr.DataArray) -> list[Any]:
    means = by_cause.mean([dim for dim in ("chain", "draw") if dim in by_cause.dims], skipna=False)
    values = means.transpose("cause", "age").to_numpy()
    order = np.argsort(-np.abs(values).sum(axis=1), kind="stable")
    layers = [(str(means["cause"].item(index)), values[index]) for index in order]
    if len(layers) > len(_FILLS):
        rest = order[len(_FILLS) - 1 :]
        layers[len(_FILLS) - 1 :] = [(f"{len(rest)} other causes", values[rest].sum(axis=0))]
    above, below, key = np.zeros(len(x)), np.zeros(len(x)), []
    for (name, years), (colour, hatch) in zip(layers, _FILLS, strict=False):
        edge = _style.MUTED if hatch.startswith(".") else "white"
        fill: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "ec": edge, "lw": 0}
        ax.bar(x, years, 0.8, bottom=np.where(years >= 0, above, below), **fill)
        above, below = above + np.maximum(years, 0), below + np.minimum(years, 0)
        key.append(Patch(label=_style.wrapped(name, 40, 1), **fill))
    ax.use_sticky_edges = False
    return key


def _cause_bars(ax: Axes, by_cause: xr.DataArray) -> list[Any]:
    colour = _style.look_of(_labels.one_sex(by_cause)).colour
    if by_cause.sizes["cause"] > _MOST_BARS:
        amounts = abs(by_cause.mean(set(by_cause.dims) - {"cause"})).to_numpy()
        kept, rest = np.split(np.argsort(-amounts, kind="stable"), [_MOST_BARS - 1])
        others = by_cause.isel(cause=rest).sum("cause", skipna=False)
        others = others.expand_dims(cause=[f"{len(rest)} other causes"])
        by_cause = xr.concat(
            [by_cause.isel(cause=kept).reset_coords(drop=True), others.reset_coords(drop=True)],
            "cause",
        )
    summary = _summaries.summarised(by_cause, _LEVELS)
    summary = summary.sortby("mean", ascending=False)
    places = np.arange(summary.sizes["cause"])
    ax.barh(places, summary["mean"], 0.7, color=colour, alpha=0.6, linewidth=0)
    names = [_style.wrapped(cause, 38, 1) for cause in summary["cause"].to_numpy()]
    ax.set_yticks(places, names, color=_style.INK)
    ax.axvline(0, color=_style.INK, linewidth=0.6)
    ax.set(xlabel=_UNIT, ylim=(len(places) - 0.4, -0.6))
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x")
    _style.round_ticks(ax.xaxis)
    return _marks.draw_intervals(ax, places, summary, _style.INK, upright=False)

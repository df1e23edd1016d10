"""A flat table as it is printed: rounded, with one column an interval, and a caption."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort._types import Array
from bayesmort.report._labels import label_name, with_limits
from bayesmort.report._numbers import Decimals, significant

_HEADINGS = {
    "median": "Median",
    "rank_median": "Rank",
    "above_mean": "Chance above the mean",
    "se": "Standard error",
}


class Column(NamedTuple):
    """A heading and the cells under it."""

    heading: str
    cells: list[str]
    is_number: bool


class Printed(NamedTuple):
    """The columns, and what all the rows share."""

    columns: list[Column]
    caption: str

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, a row at a time."""
        return list(zip(*(column.cells for column in self.columns), strict=True))


def printed(
    frame: pd.DataFrame,
    *,
    labels: Sequence[Any] | None = None,
    decimals: int | None = None,
    quantity: str | None = None,
    level: float | None = None,
    separator: str = "",
) -> Printed:
    """Round a table, and move to its caption those `labels` that are the same in every row.

    Without `labels`, they are the columns before the mean of a table of intervals. `quantity` heads
    the estimate, and `level` is that of limits whose names do not say.
    """
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    names = list(frame.columns)
    estimate, limits = _intervals(names, level)
    if labels is None:
        labels = names[: names.index("mean")] if limits and "mean" in names else []
    labels = [str(name) for name in labels]
    shared = [name for name in labels if frame[name].nunique(dropna=False) == 1]
    shared = shared if len(shared) < len(names) else []
    beside = _side_by_side(names)
    spans = {estimate: limits} | beside
    hidden = {*shared, *(name for own in spans.values() for pair in own.values() for name in pair)}
    hidden |= {"mean"} if estimate == "median" else set()
    hidden |= {f"{name.removesuffix('median')}mean" for name in beside}
    if estimate is None and len(values := [name for name in names if name not in labels]) == 1:
        estimate = values[0]

    columns: list[Column] = []
    for name, cells in frame.items():
        if name in hidden:
            continue
        heading = _heading(name, is_label=name in labels)
        heading = (quantity or heading) if name == estimate else heading
        heading = name.removesuffix("_median") if name in beside else heading
        own = spans.get(name, {})
        if cells.dtype.kind == "f" or own:
            figures = _figures(frame, cells, list(own.values()), decimals, separator)
            columns += map(Column, [heading, *own], figures.T.tolist(), [True] * figures.shape[1])
        else:
            words = ["" if pd.isna(cell) else str(cell) for cell in cells]
            columns.append(Column(heading, words, cells.dtype.kind in "iu"))
    caption = _caption({name: frame[name].iloc[0] for name in shared})
    return Printed(columns, ": ".join(filter(None, [quantity if beside else "", caption])))


def _levels(names: list[str], start: str = "") -> dict[str, tuple[str, str]]:
    """The columns lower_80, upper_80 and the like that follow `start`, by their heading."""
    lower, upper = f"{start}lower_", f"{start}upper_"
    levels = [name.removeprefix(lower) for name in names if name.startswith(lower)]
    return {f"{at}% interval": (lower + at, upper + at) for at in levels if upper + at in names}


def _side_by_side(names: list[str]) -> dict[str, dict[str, tuple[str, str]]]:
    """The limits of each column that is called NAME_median and has any."""
    medians = [name for name in names if name.endswith("_median")]
    found = {name: _levels(names, name.removesuffix("median")) for name in medians}
    return {name: limits for name, limits in found.items() if limits}


def _intervals(
    names: list[str], level: float | None
) -> tuple[str | None, dict[str, tuple[str, str]]]:
    """The column of the estimate, and those of its limits by their heading."""
    if "median" in names and (limits := _levels(names)):
        return "median", limits
    heading = "Interval" if level is None else f"{100 * level:g}% interval"
    if {"rank_median", "rank_lower", "rank_upper"} <= set(names):
        return "rank_median", {heading: ("rank_lower", "rank_upper")}
    if estimate := with_limits(names):
        return estimate, {heading: ("lower", "upper")}
    return None, {}


def _heading(name: str, *, is_label: bool) -> str:
    if not is_label:
        return _HEADINGS.get(name, name)
    return name[:1].upper() + name[1:].replace("_", " ")


def _figures(
    frame: pd.DataFrame,
    estimates: pd.Series,
    limits: list[tuple[str, str]],
    decimals: int | None,
    separator: str,
) -> Array:
    """(row, the estimate and each interval). Each quantity of several has decimals of its own."""
    text = np.empty((len(frame), 1 + len(limits)), object)
    is_mixed = estimates.name == "median" and "quantity" in frame
    kinds = pd.factorize(frame["quantity"])[0] if is_mixed else np.zeros(len(frame))
    for kind in np.unique(kinds):
        rows = kinds == kind
        values = estimates[rows].to_numpy(float, na_value=np.nan)
        ends = [
            (frame[low][rows].to_numpy(float), frame[high][rows].to_numpy(float))
            for low, high in limits
        ]
        every = np.array([values, *(end for pair in ends for end in pair)])
        if decimals is not None and estimates.dtype.kind == "f":
            shown = Decimals(decimals, separator)
        elif (every[np.isfinite(every)] % 1 == 0).all() and estimates.name != "median":
            shown = Decimals(0, separator)
        else:
            shown = Decimals.apart(_least(estimates.name, every), ends, separator)
        text[rows] = shown.rows(values, ends)
    return text


def _least(name: Any, every: Array) -> int:
    """Three digits of each estimate, which is the first row; the others are its limits."""
    if name == "above_mean":
        return 2
    if name == "px":
        return significant(1 - every[0])
    # One that may as well be zero has no digits of its own to show.
    about_zero = (every.min(axis=0) < 0) & (every.max(axis=0) > 0)
    return significant(np.where(about_zero, np.abs(every).max(axis=0), every[0]))


def _caption(shared: dict[str, Any]) -> str:
    """Such as 'Oslo (0301), female, 2040'."""
    words = []
    for name, label in shared.items():
        if name.endswith("_name") and name.removesuffix("_name") in shared:
            continue
        if f"{name}_name" in shared:
            words.append(f"{shared[f'{name}_name']} ({label})")
        elif name == "year" or (name in ("region", "country") and isinstance(label, str)):
            words.append(str(label))
        elif name == "sex":
            words.append(label_name(name, label).lower())
        else:
            words.append(f"{name.replace('_', ' ')} {label}")
    caption = ", ".join(words)
    return caption[:1].upper() + caption[1:]

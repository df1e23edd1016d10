"""Totals, unknown members and cells without a figure: checked, reported, never counted twice."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import parse_age
from bayesmort.data._words import ICD
from bayesmort.data.reading._reading import Reading, flag, listed
from bayesmort.data.reading.tables._age_groups import Span
from bayesmort.data.reading.tables._cube import ABSENT, BLANK, GIVEN, Cube
from bayesmort.data.reading.tables._keys import SUMMED, TOTAL, UNKNOWN

OTHER_CAUSES = "All other causes"


def add_up(cube: Cube, reading: Reading) -> Cube:
    """Remove the dimensions that are to be summed, by the file's own total where it has one."""
    for dim in [dim for dim in cube.members if dim.startswith(SUMMED)]:
        if TOTAL in cube.members[dim]:
            cube = cube.take(dim, [cube.members[dim].index(TOTAL)]).squeeze(dim)
            continue
        if not cube.additive:
            raise DataError(f"{cube.file}: {cube.variable} cannot be added up over {dim[1:]!r}.")
        axis = cube.axis(dim)
        state = cube.state.max(axis)
        total = np.where(cube.state == GIVEN, cube.bounded, 0.0).sum(axis)
        if (cube.state == BLANK).any():
            reading.note(f"{cube.file}: blank cells add nothing to the sums over {dim[1:]!r}.")
        members = {name: labels for name, labels in cube.members.items() if name != dim}
        bounded = np.where(state == GIVEN, total, np.nan)
        cube = replace(cube, members=members, bounded=bounded, state=state)
    return cube


def finish(cube: Cube, spans: list[Span], reading: Reading) -> xr.Dataset:
    """The variable as a Dataset, without its margins."""
    extra = {}
    if "cause" in cube.members:
        cube = _drop_nested_causes(cube, reading) if cube.variable == "deaths" else _share(cube)
    if cube.additive:
        for dim in reversed(cube.members):
            every_age = spans[0][0] == 0 and np.isinf(spans[-1][1])
            _check_total(cube, dim, reading, binding=dim == "sex" or (dim == "age" and every_age))
    for dim in [dim for dim in cube.members if dim not in ("sex", "cause")]:
        if TOTAL in cube.members[dim] and len(cube.members[dim]) > 1:
            reading.omit(f"{cube.file}: the totals over {dim}, not to count them twice.")
            cube = cube.without(dim, TOTAL)
    for dim in ("year", "sex", "age"):
        if UNKNOWN in cube.members.get(dim, ()):
            cube = _unknown(cube, dim, reading)
    for dim in list(cube.members)[:-1]:
        others = tuple(axis for axis in range(-cube.state.ndim, 0) if axis != cube.axis(dim))
        cube = cube.take(dim, np.flatnonzero((cube.state != ABSENT).any(axis=others)))
    if not cube.state.size or np.isnan(cube.bounded[1]).all():
        return xr.Dataset()
    if cube.members.get("year") == [TOTAL]:
        cube = cube.squeeze("year")
    total = None
    if TOTAL in cube.members.get("cause", ()) and len(cube.members["cause"]) > 1:
        total = cube.take("cause", [cube.members["cause"].index(TOTAL)])
        cube = cube.without("cause", TOTAL)
    _empty_cells(cube, reading)
    if total is not None:
        cube = _balance_causes(cube, total, reading)
        if np.isnan(cube.bounded[0]).any():
            total = total.squeeze("cause")
            extra["deaths_all_causes"] = (list(total.members), total.bounded[0])
    dims, (value, low, high) = list(cube.members), cube.bounded
    ranged = np.isnan(value) & np.isfinite(high)
    if cube.variable == "deaths" and ranged.any():
        extra["deaths_min"] = (dims, np.where(ranged, low, np.nan))
        extra["deaths_max"] = (dims, np.where(ranged, high, np.nan))
    coords: dict[str, object] = {dim: np.array(labels) for dim, labels in cube.members.items()}
    start, end = np.array(spans, dtype=float).T
    coords |= {"age": start.astype(np.int64), "age_width": ("age", end - start)}
    return xr.Dataset({cube.variable: (dims, value.copy()), **extra}, coords=coords)


def _share(cube: Cube) -> Cube:
    """The population is written again beside each cause."""
    if not cube.additive:
        return cube
    axis = cube.axis("cause")
    low, high = np.fmin.reduce(cube.bounded[0], axis), np.fmax.reduce(cube.bounded[0], axis)
    members = {dim: labels for dim, labels in cube.members.items() if dim != "cause"}
    shared = replace(
        cube, members=members, bounded=np.stack([high] * 3), state=cube.state.max(axis)
    )
    if (high > low).any():
        raise DataError(
            f"{cube.file}: {cube.variable} differs between causes at "
            f"{shared.name_cell(high > low)}. "
            "If the column is not causes of death, keep it with columns={'group': NAME} (--column)."
        )
    return shared


def _drop_nested_causes(cube: Cube, reading: Reading) -> Cube:
    """A cause whose ICD codes lie within those of another is already counted there."""
    codes = cube.records[0].names.get("cause_code", ("", {}))[1]
    ranges = {}
    for cause in cube.members["cause"]:
        if len(found := ICD.findall(codes.get(cause, cause))) == 1 and "." not in codes.get(
            cause, cause
        ):
            ranges[cause] = (found[0][0], found[0][1] or found[0][0])
    wide = {span for span in ranges.values() if span[0] != span[1]}
    everything = [c for c, (a, b) in ranges.items() if a == "A00" and b >= "Y"]
    if everything and TOTAL not in cube.members["cause"]:
        cube.members["cause"] = [TOTAL if c == everything[0] else c for c in cube.members["cause"]]
    wide -= {ranges[cause] for cause in everything}
    nested = [
        cause
        for cause, span in ranges.items()
        if any(other != span and other[0] <= span[0] and span[1] <= other[1] for other in wide)
    ]
    if nested:
        reading.omit(
            f"{cube.file}: the causes {listed(nested, 3)} are counted within wider ones and are "
            "left out; select= (--select) chooses others.",
            tell=True,
        )
    return cube.without("cause", *nested)


def _check_total(cube: Cube, dim: str, reading: Reading, *, binding: bool) -> None:
    """Hold the parts against the file's total. Where they reach it, empty cells are zero.

    A total is `binding` if the file has all its parts. A misreading spoils most such totals.
    """
    labels, axis = cube.members[dim], cube.axis(dim)
    if (
        TOTAL not in labels
        or len(labels) == 1
        or (dim == "sex" and not {"female", "male"} <= set(labels))
    ):
        return
    parts = cube.without(dim, TOTAL)
    total = cube.bounded[0].take([labels.index(TOTAL)], axis)
    values = parts.bounded[0]
    gap = total - np.nansum(values, axis, keepdims=True)
    empty = (cube.state != GIVEN) & np.isnan(cube.bounded[1]) & (gap == 0)
    if empty.any():
        cube.bounded[:, empty], cube.state[empty] = 0.0, GIVEN
        reading.note(
            f"{cube.file}: empty cells of {cube.variable} are zero where the file's totals show it."
        )
    whole = bool((np.nan_to_num(values) % 1 == 0).all())
    tolerance = 1e-9 * total if whole else 1e-4 * total + 0.01 * len(labels)
    complete = ~np.isnan(values).any(axis, keepdims=True)
    wrong = (gap < -tolerance) | (complete & (gap > tolerance) & (dim != "cause"))
    if wrong.any():
        # Small counts are often rounded at random, to hide individuals.
        far = wrong & (np.abs(gap) > np.maximum(0.01 * total, 3 * np.sqrt(len(labels))))
        refused = binding and 2 * far.sum() >= (complete & ~np.isnan(gap) | far).sum() and far.any()
        shown = far if refused else wrong
        first = np.unravel_index(np.argmax(shown), shown.shape)
        named = replace(cube, members=cube.members | {dim: [TOTAL]})
        found = (
            f"{cube.file}: {cube.variable} over {dim} adds up to {(total - gap)[first]:,.10g}, but "
            f"the file gives {total[first]:,.10g} for {named.name_cell(shown)} "
            f"({int(wrong.sum()):,} of its totals differ). Look for missing or repeated rows."
        )
        if refused:
            raise DataError(f"{found} {_without_total(cube, dim)}")
        reading.note(found)
    elif agreed := int((np.abs(gap) <= tolerance).sum()):
        reading.checks[f"{cube.file}: {cube.variable} adds up to {agreed:,} totals over {dim}."] = (
            None
        )


def _without_total(cube: Cube, dim: str) -> str:
    option = "select= (--select sex=female --select sex=male)"
    if dim == "age":
        labels = (label for one in cube.records for label in pd.unique(one.keys["age"]))
        total = next(label for label in labels if (age := parse_age(label)) and age.kind == TOTAL)
        option = f"age_labels= ({flag('age-label', f'{total}=ignore')})"
        for one in cube.records if total == TOTAL else ():  # a heading, which has been reworded
            if one.keys["age"][0] == TOTAL and (one.keys["age"] == TOTAL).all():
                option = f"columns= ({flag('column', f'ignore={one.heading}')})"
    return f"If the total is of something else, read without it: {option}."


def _amount(cube: Cube, values: Array) -> float:
    """A sum that takes the total of a dimension in place of its parts."""
    for dim in ("sex", "cause"):
        if TOTAL in cube.members.get(dim, ()):
            axis = cube.axis(dim)
            total = values.take([cube.members[dim].index(TOTAL)], axis)
            parts = np.nansum(values, axis, keepdims=True)
            values = np.where(np.isnan(total), parts, total)
    return float(np.nansum(values))


def _unknown(cube: Cube, dim: str, reading: Reading) -> Cube:
    unknown, rest = cube.take(dim, [cube.members[dim].index(UNKNOWN)]), cube.without(dim, UNKNOWN)
    amount = _amount(unknown, unknown.bounded[0]) if cube.additive else 0
    hidden = cube.additive and (np.isnan(unknown.bounded[0]) & (unknown.bounded[2] > 0)).any()
    if hidden:
        reading.omit(
            f"{cube.file}: suppressed {cube.variable} of unknown {dim} are left out.", tell=True
        )
    if not amount:
        if not cube.additive and np.isfinite(unknown.bounded[0]).any():
            reading.omit(f"{cube.file}: {cube.variable} of unknown {dim}.")
        return rest
    unit = cube.variable if cube.variable in ("deaths", "births") else "people"
    what = f"{cube.file}: {amount:,.10g} {unit} of unknown {dim}"
    if dim != "age":
        kept = " of females and males, and stay in the total" if TOTAL in rest.members[dim] else ""
        reading.omit(f"{what} are left out{kept}.", tell=True)
    elif reading.unknown_age == "omit":
        share = amount / (amount + _amount(rest, rest.bounded[0]))
        reading.omit(
            f"{what} ({share:.2%}) are left out; unknown_age='spread' (--unknown-age spread) "
            "shares them among the ages.",
            tell=True,
        )
    else:
        known, extra = (
            np.nansum(rest.bounded[0], -1, keepdims=True),
            np.nan_to_num(unknown.bounded[0]),
        )
        rest.bounded *= 1 + np.divide(extra, known, out=np.zeros_like(extra), where=known > 0)
        reading.note(f"{what} are spread over the ages, in proportion.")
        if stranded := _amount(unknown, np.where(known > 0, 0.0, extra)):
            reading.omit(
                f"{cube.file}: {stranded:g} of them have no known ages to go to.", tell=True
            )
    return rest


def _empty_cells(cube: Cube, reading: Reading) -> None:
    """Say what is missing or suppressed, and apply what is known of empty cells of deaths."""
    value, low, high = cube.bounded
    hidden = cube.records[0].table.hidden_rows
    deaths = cube.variable == "deaths"

    def count(cells: Array) -> str:
        return f"{int(cells.sum()):,} of {cells.size:,} cells (first: {cube.name_cell(cells)})"

    suppressed = np.isnan(value) & ~np.isnan(low)
    if suppressed.any():
        kept = deaths and np.isfinite(high[suppressed]).any()
        reading.note(
            f"{cube.file}: {cube.variable} is suppressed in {count(suppressed)}. These are "
            f"missing, not zero{'; deaths_min and deaths_max hold their range' if kept else ''}."
        )
    empty = (cube.state != GIVEN) & np.isnan(low)
    if deaths and empty.any() and (reading.empty_deaths == "zero" or hidden == (0, 0)):
        cube.bounded[:, empty] = 0.0
        why = "as asked" if hidden != (0, 0) else "since the export leaves out rows without deaths"
        reading.note(f"{cube.file}: deaths are taken as zero in {count(empty)}, {why}.")
    elif deaths and empty.any() and hidden:
        low[empty], high[empty] = hidden
        reading.note(
            f"{cube.file}: the export hides rows of {hidden[0]} to {hidden[1]} deaths, so "
            f"{count(empty)} are missing, with that range in deaths_min and deaths_max."
        )
    missing = np.isnan(low)
    if not cube.additive:  # series that are not there at all have been reported, or are no loss
        missing &= (cube.state != ABSENT).any(axis=-1, keepdims=True)
    if missing.any():
        hint = " If they mean no deaths, use empty_deaths='zero' (--empty-deaths zero)."
        reading.note(
            f"{cube.file}: {cube.variable} is missing in {count(missing)}."
            + (hint if deaths and (missing & empty).any() else "")
        )


def _balance_causes(cube: Cube, total: Cube, reading: Reading) -> Cube:
    """Make the causes add up to all causes, or bound the hidden ones by what is left."""
    axis = cube.axis("cause")
    value, _, high = cube.bounded
    left = total.bounded[0] - np.nansum(value, axis, keepdims=True)
    if cube.variable != "deaths" or not (left > 1e-6 * total.bounded[0]).any():
        return cube
    if np.isnan(value).any():
        np.copyto(high, left, where=np.isnan(value) & (left < high) & (left >= cube.bounded[1]))
        unlisted = _amount(total.squeeze("cause"), left.squeeze(axis))
        reading.note(
            f"{cube.file}: {unlisted:,.10g} deaths are in "
            "the totals but under no listed cause; deaths_all_causes holds the totals. With "
            f"empty_deaths='zero' (--empty-deaths zero) they become the cause {OTHER_CAUSES!r}."
        )
        return cube
    reading.note(f"{cube.file}: deaths under no listed cause become the cause {OTHER_CAUSES!r}.")
    return replace(
        cube,
        members=cube.members | {"cause": [*cube.members["cause"], OTHER_CAUSES]},
        bounded=np.concatenate([cube.bounded, np.stack([np.maximum(left, 0)] * 3)], axis),
        state=np.concatenate([cube.state, total.state], axis),
    )

"""From the age labels of a file to one run of groups, without overlaps or gaps."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import Age, days_of_age, parse_age
from bayesmort.data._limits import MAX_AGE_LABELS, check_count
from bayesmort.data._schema import age_label
from bayesmort.data.reading._reading import Reading, flag, listed
from bayesmort.data.reading.tables._cube import ABSENT, GIVEN, Cube, dimensions
from bayesmort.data.reading.tables._keys import TOTAL, UNKNOWN, convert
from bayesmort.data.reading.tables._records import Records

Span = tuple[float, float]


def span_label(span: Span) -> str:
    """An age group as people write it."""
    return age_label(span[0], span[1] - span[0])


def _age(label: str) -> Age:
    return parse_age(label) or Age("detail")


def place_open_class(records: list[Records], reading: Reading) -> list[Records]:
    """An open class with no age of its own starts after the last age that its series has."""
    ages = np.concatenate([one.keys["age"] for one in records])
    if not any(_age(label).kind == "open" for label in pd.unique(ages)):
        return records
    is_open = convert(ages, lambda label: _age(label).kind == "open").astype(bool)
    ends = convert(ages, lambda label: _age(label).end).astype(float)
    ends[np.isinf(ends)] = np.nan
    known = ~np.isnan(np.concatenate([one.bounded[1] for one in records]))
    series = [
        pd.factorize(np.concatenate([one.keys[dim] for one in records]))[0]
        for dim in dimensions(records)[:-1]
    ] or [np.zeros(len(ages))]
    start = pd.Series(np.where(known, ends, np.nan)).groupby(series).transform("max").to_numpy()
    opened = pd.Series(is_open & known).groupby(series).transform("any").to_numpy()
    placed = is_open & known & ~np.isnan(start)
    if stranded := int((is_open & known & ~placed).sum()):
        reading.omit(
            f"{records[0].table.sheet.file}: {stranded:,} figures of the open age class are left "
            "out, since no ages below them show where it starts.",
            tell=True,
        )
    ages[placed] = [f"{age:g}+" for age in start[placed]]
    keep = placed | ~(is_open | (opened & (ends > start)))
    cuts = np.cumsum([len(one.positions) for one in records])[:-1]
    return [
        replace(one, keys=one.keys | {"age": own}).take(kept)
        for one, own, kept in zip(records, np.split(ages, cuts), np.split(keep, cuts), strict=True)
        if kept.any()
    ]


def _with_infants_added(cube: Cube, reading: Reading) -> Cube:
    """Ages in days or months make up age 0, where no group holds it already."""
    labels = cube.members["age"]
    days = {i: span for i, label in enumerate(labels) if (span := days_of_age(label))}
    days = {i: span for i, span in days.items() if _age(labels[i]).kind == "detail"}
    if not days or any(_age(label).start == 0 for label in labels):
        return cube
    widest: list[int] = []  # without those, such as "under 7 days", that lie within others
    for i in sorted(days, key=lambda i: (days[i][0], -days[i][1])):
        if not widest or days[i][1] > days[widest[-1]][1]:
            widest.append(i)
    ends = [0.0, *(day for i in widest for day in days[i]), 365.25]
    # A month is 28 to 31 days.
    gaps = [
        abs(b - a) > (3 if a > 27 else 0.01) for a, b in zip(ends[::2], ends[1::2], strict=True)
    ]
    if any(gaps) or not cube.additive:
        first = labels[widest[0]]
        why = "do not make up the first year" if cube.additive else "cannot be added up"
        raise DataError(
            f"{cube.place_of_age(first)}: {first!r} is part of a year of age, and such rows "
            f"({listed(labels[i] for i in widest)}) {why}. Say what each is with age_labels= "
            f"({flag('age-label', f'{first}=ignore')})."
        )
    reading.note(f"{cube.file}: {listed(labels[i] for i in widest)} are added up to age 0.")
    cube.bounded[..., widest[0]] = cube.bounded[..., widest].sum(axis=-1)
    cube.state[..., widest[0]] = cube.state[..., widest].max(axis=-1)
    cube.members["age"] = ["0-0" if i == widest[0] else label for i, label in enumerate(labels)]
    return cube.without("age", *(labels[i] for i in widest[1:]))


def resolve_ages(cube: Cube, reading: Reading, *, closed_by_table: str) -> tuple[Cube, list[Span]]:
    """The cube on its final age groups, followed by any total and unknown members."""
    cube = _with_infants_added(cube, reading)
    labels = cube.members["age"]
    check_count(cube.file, len(labels), "age groups", MAX_AGE_LABELS)
    details = [label for label in labels if _age(label).kind == "detail"]
    real = [label for label in labels if _age(label).start >= 0]
    spans = _spans(cube, real, reading, closed_by_table)
    if details:
        if min(spans)[0] > 0 and any(char.isdigit() for char in "".join(details)):
            raise DataError(
                f"{cube.place_of_age(details[0])}: {details[0]!r} is part of a year of age. "
                f"Say what it is with age_labels= ({flag('age-label', f'{details[0]}=ignore')})."
            )
        reading.omit(f"{cube.file}: the rows {listed(details)}, which are not age groups.")
    order = sorted(range(len(real)), key=spans.__getitem__)
    real, spans = [real[i] for i in order], [spans[i] for i in order]
    margins = cube.take("age", [labels.index(m) for m in (TOTAL, UNKNOWN) if m in labels])
    cube = cube.take("age", [labels.index(label) for label in real])
    if any(a[1] > b[0] for a, b in pairwise(spans)):
        cube, spans = _untangle(cube, spans, reading)
    cube, spans = _fill_gaps(cube, spans, reading)
    names = [*map(span_label, spans), *margins.members["age"]]
    return replace(
        cube,
        members=cube.members | {"age": names},
        bounded=np.concatenate([cube.bounded, margins.bounded], axis=-1),
        state=np.concatenate([cube.state, margins.state], axis=-1),
    ), spans


def _spans(cube: Cube, labels: list[str], reading: Reading, closed_by_table: str) -> list[Span]:
    ages = [_age(label) for label in labels]
    ranges = [a for a in ages if a.kind in ("range", "date") and 1 < a.end - a.start < math.inf]
    if dates := [label for label in labels if _age(label).kind == "date"]:
        meant = listed(f"{label!r} as {span_label(_age(label)[1:])}" for label in dates)
        reading.note(f"{cube.file}: a spreadsheet turned age groups into dates; read {meant}.")
    starts = {age.start for age in ages}
    exclusive = _ends_are_exclusive(ages, ranges)
    spans: list[Span] = [(a.start, a.end - (exclusive and a in ranges)) for a in ages]
    ends = {
        end for age, (_, end) in zip(ages, spans, strict=True) if age.kind not in ("above", "dash")
    }
    for i, age in enumerate(ages):
        if age.kind == "above":
            spans[i] = (age.start + (age.start + 1 in ends), math.inf)
        elif age.kind == "dash":
            spans[i] = (age.start, age.start + 1 if age.start == min(starts) else math.inf)
    if not ranges and not any(label.startswith("[") for label in labels):
        spans = _widen_bare(cube, ages, spans, reading)
    last = max(range(len(spans)), key=spans.__getitem__)
    start, end = spans[last]
    if cube.variable == "asfr":  # 55+ holds the few births after 54, as a rate for one year
        before = max((b - a for a, b in spans if b == start), default=1)
        spans[last] = (
            start,
            start + before if math.isinf(end) or ages[last].kind == "bare" else end,
        )
    elif ages[last].kind == "bare" and not any(math.isinf(end) for _, end in spans):
        is_open = reading.last_age_open
        if is_open is None and closed_by_table:
            reading.note(
                f"{cube.file}: the last age, {start}, is not open, since {closed_by_table}."
            )
        elif is_open is None:
            is_open = True
            reading.note(
                f"{cube.file}: the last age, {start}, is read as the open group {start}+. If it "
                "is not, use last_age_open=False (--no-last-age-open)."
            )
        before = max((b - a for a, b in spans if b == start), default=1) if not ranges else 1
        spans[last] = (start, math.inf if is_open else start + before)
    return spans


def _ends_are_exclusive(ages: list[Age], ranges: list[Age]) -> bool:
    """In 0-1, 1-5, 5-10, the second number is where the next group starts."""
    if len(ranges) < 2 or any(age.kind == "bare" and age.start > 0 for age in ages):
        return False
    starts = {age.start for age in ages}
    return all(age.end - 1 in starts for age in ranges if age.start < max(starts))


def _widen_bare(cube: Cube, ages: list[Age], spans: list[Span], reading: Reading) -> list[Span]:
    """Lone numbers such as 0, 1, 5, 10 each run to the next, unless that would hide a gap."""
    starts = sorted({start for start, _ in spans})
    steps = [b - a for a, b in pairwise(starts)]
    single = steps.count(1) > 5 or (steps.count(1) > 1 and len(steps) - steps.count(1) == 1)
    widths = {}
    for i, (start, step) in enumerate(zip(starts, steps, strict=False)):
        after = min(steps[i + 1 :], default=step)
        if single and (after == 1 or step % 5 or start % 5):
            step = 1
        elif step > after and step % after == 0:
            step = after
        widths[start] = step
    if len({step for start, step in widths.items() if start >= 5}) > 1:
        groups = listed((age_label(start, step) for start, step in list(widths.items())[::-1]), 4)
        reading.note(f"{cube.file}: ages start groups of uneven width, from the top: {groups}.")
    if single:
        _refuse_mixed_starts(cube)
    return [
        (start, start + widths.get(start, 1)) if age.kind == "bare" else (start, end)
        for age, (start, end) in zip(ages, spans, strict=True)
    ]


def _refuse_mixed_starts(cube: Cube) -> None:
    starts = np.array([_age(label).start for label in cube.members["age"]])
    given = cube.state != ABSENT
    between = (starts > 1) & (starts % 5 > 0)
    abridged = ~given[..., between].any(-1) & (given[..., starts % 5 == 0].sum(-1) >= 8)
    if abridged.any():
        raise DataError(
            f"{cube.file} has single ages, but only every fifth for {cube.name_cell(abridged)}. "
            "If those are groups, write them as ranges, such as 5-9."
        )


def _untangle(cube: Cube, spans: list[Span], reading: Reading) -> tuple[Cube, list[Span]]:
    """Drop subtotals, and bring series that are grouped differently to common groups."""
    labels = cube.members["age"]
    start, end = np.array(spans).T
    edges = np.unique(spans)
    covers = ((start[:, None] <= edges[:-1]) & (end[:, None] >= edges[1:])).astype(np.float32)
    holds = (start[:, None] <= start) & (end[:, None] >= end) & ~np.eye(len(spans), dtype=bool)
    known = ~np.isnan(cube.bounded[1])
    finest = known & ~(known @ holds.T.astype(np.float32) > 0)
    for i in np.flatnonzero(holds.any(axis=1)):
        inside = covers[holds[i]].any(axis=0)
        twin = any(spans[j] == spans[i] for j in np.flatnonzero(holds[i]))
        if (known & ~finest)[..., i].any() and (twin or (inside != covers[i]).any()):
            raise _overlap(cube, labels[i], labels[int(np.argmax(holds[i]))])
    # Subtotals may cut across one another, as 15-49 and 18+ do, but the finest groups may not.
    doubled = finest @ covers > 1
    if doubled.any():
        *series, piece = np.unravel_index(np.argmax(doubled), doubled.shape)
        first, second = np.flatnonzero(finest[tuple(series)] & (covers[:, piece] > 0))[:2]
        raise _overlap(cube, labels[second], labels[first])
    needed = finest.reshape(-1, len(spans)).any(axis=0)
    if subtotals := [labels[i] for i in np.flatnonzero(holds.any(axis=1) & ~needed)]:
        reading.omit(f"{cube.file}: the subtotals {listed(subtotals)}, not to count them twice.")
        if cube.additive:
            _check_subtotals(cube, holds, finest, known, reading)
            finest = finest | (~known & ~np.isnan(cube.bounded[1]))
    coarse = needed & (holds & needed).any(axis=1)
    if not cube.additive and coarse.any():
        dropped = finest[..., coarse].any(axis=-1)
        reading.omit(
            f"{cube.file}: tables in wider age groups than the rest are left out "
            f"({int(dropped.sum())}, the first being {cube.name_cell(dropped)}). Read them apart "
            "with select= or sheet= (--select, --sheet).",
            tell=True,
        )
        finest = finest & ~dropped[..., None]
        cube.state[dropped] = ABSENT
        needed = finest.reshape(-1, len(spans)).any(axis=0)
    cuts = edges[~((start[needed, None] < edges) & (edges < end[needed, None])).any(axis=0)]
    groups = [(a, b) for a, b in pairwise(cuts) if ((start >= a) & (end <= b)).any()]
    merged = [(a, b) for a, b in groups if (needed & (start >= a) & (end <= b)).sum() > 1]
    if merged and not cube.additive:
        raise DataError(
            f"{cube.file}: its tables have different age groups within {span_label(merged[0])}. "
            "Read them apart with select= or sheet= (--select, --sheet)."
        )
    if merged:
        reading.note(
            f"{cube.file}: age groups differ between series, so {listed(map(span_label, merged))} "
            "are merged for all. Choosing series first (select=, --select, --years) keeps more."
        )
    return _sum_into(cube, spans, finest, groups), groups


def _overlap(cube: Cube, label: str, other: str) -> DataError:
    return DataError(
        f"{cube.place_of_age(label)}: the age group {label!r} overlaps {other!r}. Each age must "
        f"be in one group: correct or leave out a label with age_labels= "
        f"({flag('age-label', f'{label}=ignore')})."
    )


def _check_subtotals(
    cube: Cube, holds: Array, finest: Array, known: Array, reading: Reading
) -> None:
    value = cube.bounded[0]
    leaves = ~holds.any(axis=1)
    for i in np.flatnonzero(~leaves):
        parts = np.where(finest, value, 0.0)[..., holds[i]].sum(axis=-1)
        gap = np.where(finest[..., i], np.nan, value[..., i] - parts)
        wrong = np.abs(gap) > 1e-4 * parts + 0.005 * holds[i].sum()
        empty = holds[i] & leaves & ~known & (cube.state != GIVEN)
        zero = (
            empty
            & (gap == 0)[..., None]
            & ~(finest & ~leaves)[..., holds[i]].any(-1, keepdims=True)
        )
        cube.bounded[:, zero], cube.state[zero] = 0.0, GIVEN
        name = f"{cube.file}: the subtotal {cube.members['age'][i]!r} of {cube.variable}"
        if wrong.any():
            reading.note(
                f"{name} is not the sum of its ages ({cube.name_cell(wrong)}); they are used."
            )
        else:
            reading.checks[f"{cube.file}: {cube.variable} adds up to the subtotals of age."] = None


def _sum_into(cube: Cube, spans: list[Span], finest: Array, groups: list[Span]) -> Cube:
    start, end = np.array(spans).T
    length = np.minimum(end, 1000) - start
    bounded = np.empty((*cube.bounded.shape[:-1], len(groups)))
    state = np.empty(bounded.shape[1:], dtype=np.int8)
    for g, (a, b) in enumerate(groups):
        inside = (start >= a) & (end <= b)
        used = finest[..., inside]
        whole = used @ length[inside] == min(b, 1000) - a
        total = np.where(used, cube.bounded[..., inside], 0.0).sum(axis=-1)
        bounded[..., g] = np.where(whole, total, np.nan)
        state[..., g] = cube.state[..., inside].max(axis=-1)
    names = {"age": list(map(span_label, groups))}
    return replace(cube, members=cube.members | names, bounded=bounded, state=state)


def _fill_gaps(cube: Cube, spans: list[Span], reading: Reading) -> tuple[Cube, list[Span]]:
    """Ages without any row are refused, unless rows of deaths are known to be left out."""
    hidden = cube.records[0].table.hidden_rows is not None
    allowed = hidden or (cube.variable == "deaths" and reading.empty_deaths == "zero")
    filled: list[Span] = spans[:1]
    for i, (before, after) in enumerate(pairwise(spans), 1):
        if before[1] < after[0] and not allowed:
            label = cube.members["age"][i]
            raise DataError(
                f"{cube.place_of_age(label)}: there is a gap before {label!r}, with no row for "
                f"age {span_label((before[1], after[0]))}. Add the row, blank if it is not known, "
                "or give groups as ranges with age_labels= (--age-label 5=5-9). If rows without "
                "deaths were left out, use empty_deaths='zero' (--empty-deaths zero)."
            )
        step = min(before[1] - before[0], after[1] - after[0])
        if (after[0] - before[1]) % step or before[1] < 5 < step + 1:
            step = max(after[0] - before[1], 1)
        filled += [(a, a + step) for a in np.arange(before[1], after[0], step).tolist()] + [after]
    if len(filled) == len(spans):
        return cube, spans
    index = [filled.index(span) for span in spans]
    bounded = np.full((*cube.bounded.shape[:-1], len(filled)), np.nan)
    state = np.full(bounded.shape[1:], ABSENT, dtype=np.int8)
    bounded[..., index], state[..., index] = cube.bounded, cube.state
    return replace(cube, bounded=bounded, state=state), filled

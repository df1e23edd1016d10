"""Undoing what is done to a table to print it: flags, folds, broken and numbered headings."""

import re

import numpy as np
import pandas as pd

from bayesmort.data._labels import parse_age, parse_sex, text
from bayesmort.data._words import role_named
from bayesmort.data.reading._reading import Reading, tell_flags
from bayesmort.data.reading.sheets._layout import Table, ages_across
from bayesmort.data.reading.sheets._numbers import is_figure, is_number

_SIGN = re.compile(r"[(\[]?[bcdefinprsuvz]{1,3}[)\]]?|[ERP]|[.*/]+|\(\)|x")
_SAMPLE = 300


def straighten(table: Table, reading: Reading) -> None:
    """Leave one plain table, with whole headings."""
    _drop_numbering(table)
    _raise_units(table)
    _drop_flag_columns(table, reading)
    _unfold(table)
    _join_age_headings(table)


def _drop_numbering(table: Table) -> None:
    """A row of 1, 2, 3 under the headings numbers the columns, unless the ages run on from it."""
    if table.body.shape[1] < 4 or len(table.body) < 2:
        return
    first, *rest = (text(cell).strip("()") for cell in table.body[0])
    if not any(rest == [str(n + i) for i in range(len(rest))] for n in (1, 2)):
        return
    age, following = parse_age(first), parse_age(text(table.body[1, 0]))
    if (not age and len(first) < 2) or (age and following and not following.start > age.start):
        _make_heading(table)


def _raise_units(table: Table) -> None:
    """A row without a label that says '1 000' above every column is their unit."""
    first = [text(cell) for cell in table.body[0]]
    if len(table.body) > 1 and not first[0] and set(first[1:]) in ({"1 000"}, {"1000"}):
        table.scale = 1000.0
        _make_heading(table)


def _make_heading(table: Table) -> None:
    """Take the first row out of the figures."""
    first = table.rows[:1]
    table.keep_rows(np.arange(len(table.body)) > 0)
    table.grid.mark(first, "heading")


def _drop_flag_columns(table: Table, reading: Reading) -> None:
    """Signs beside a column of figures, with no heading of their own."""
    keep = [0]
    for i in range(1, table.body.shape[1]):
        unnamed = all(row[i] in ("", row[i - 1]) for row in table.header)
        unnamed |= len(table.header) > 1 and table.header[-1][i].lower() in ("flag", "flags")
        signs = set(map(text, pd.unique(table.body[:, i]))) - {""} if unnamed else set()
        if (
            unnamed
            and (signs or table.heading(i))
            and all(map(_SIGN.fullmatch, signs))
            and not any(parse_sex(sign) == "female" and len(signs) == 1 for sign in signs)
            and (signs - {".", "..", "...", "x"} or not signs or not table.heading(i))
            and any(map(is_figure, table.body[:_SAMPLE, i - 1]))
        ):
            table.mark(i, "flags")
            tell_flags(table.sheet.file, signs, reading)
        else:
            keep.append(i)
    if len(keep) < table.body.shape[1]:
        table.keep_columns(keep)


def _unfold(table: Table) -> None:
    """Stack blocks that stand side by side under the same headings and hold different ages."""
    width, lowest = table.body.shape[1], table.header[-1]
    starts = [i for i in range(width) if table.heading(i) == table.heading(0)]
    step = width // len(starts)
    if len(starts) < 2 or step < 2 or starts != list(range(0, width, step)) or width % step:
        return
    if role_named(table.heading(0)) != "age" or lowest != lowest[:step] * len(starts):
        return
    if any(row[i] not in ("", row[i % step]) for row in table.header for i in range(width)):
        return
    ages = [
        {c for c in table.body[:, i] if (age := parse_age(text(c))) and age.start >= 0}
        for i in starts
    ]
    if sum(map(len, ages)) > len(set().union(*ages)):
        return
    # Row by row, so that the lines that open blocks of rows keep their places.
    table.body = table.body.reshape(-1, step)
    table.rows = np.repeat(table.rows, len(starts))
    table.sections = [(position * len(starts), line) for position, line in table.sections]
    table.header = [row[:step] for row in table.header]
    table.sources = [sum(table.sources[i::step], ()) for i in range(step)]
    table.keep_rows((table.body != "").any(axis=1))
    table.grid.mark(table.rows, "figures")


def _join_age_headings(table: Table) -> None:
    """'Under' above '1 year' is one heading."""
    for level, row in enumerate(table.header):
        if len(table.header) < 2 or not ages_across(row):
            continue
        for other in {level - 1, level + 1} & set(range(len(table.header))):
            for i, pieces in enumerate(zip(row, table.header[other], strict=True)):
                joined = " ".join(pieces[:: other - level])
                if not all(pieces) or all(map(is_number, pieces)) or is_number(pieces[1]):
                    continue
                if (age := parse_age(joined)) and age.start >= 0 and age != parse_age(pieces[0]):
                    row[i], table.header[other][i] = joined, ""

"""Accounting for every number: each is read, or named as left out, and none among the ages."""

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import parse_age, text
from bayesmort.data.reading._grid import LEFT_OUT, letter, runs
from bayesmort.data.reading._reading import Reading, flag, listed
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import is_number
from bayesmort.data.reading.tables._columns import Columns, is_real_age
from bayesmort.data.reading.tables._headings import parse_heading


def ages_to_keep(table: Table, column: int, labels: Array, reading: Reading) -> Array:
    """Which rows to read. A label that is no age may stand before birth or after an open group."""
    codes, distinct = pd.factorize(labels)
    ages = [parse_age(label) for label in distinct]
    keep = (distinct != "ignore")[codes]
    worded = [sum(map(str.isalpha, label)) > 3 for label in distinct]
    odd = np.array([word and not age for word, age in zip(worded, ages, strict=True)])[codes] & keep
    if odd.any():
        start, end = np.array([age[1:] if age else (np.nan,) * 2 for age in ages], float)[codes].T
        before, after = pd.Series(end).ffill(), pd.Series(start).bfill()
        odd &= ((before.isna() | np.isinf(before)) & (after.isna() | (after == 0))).to_numpy()
        odd &= bool((start >= 0).any())
    if odd.any():
        names = pd.unique(labels[odd])
        reading.omit(
            f"{table.sheet.file}: the rows {listed(map(repr, names))} are not age groups, and are "
            "left out; age_labels= (--age-label) can say what they are.",
            tell=True,
        )
    if not (keep := keep & ~odd).any():
        raise DataError(f"{table.place(0, column)}: every age is ignored. Keep some of them.")
    return keep


def close_ledger(table: Table, columns: Columns, keys: dict[str, Array], reading: Reading) -> None:
    """Name the rows and columns with numbers that were not read, and record how to repeat it."""
    grid = table.grid
    unread = [
        i for i, sources in enumerate(table.sources) if sources and sources[0] not in grid.columns
    ]
    beside = [
        i
        for i in columns.having("other")
        if table.sources[i] and grid.columns.get(table.sources[i][0]) not in keys
    ]
    _refuse_among_ages(table, columns, sorted({*unread, *beside}))
    for i in unread:
        table.mark(i, LEFT_OUT)
    _name_columns(table, reading)
    _name_rows(table, columns, reading)
    grid.is_read = True
    if (ages := keys.get("age")) is not None and all(table.sources):
        codes, distinct = pd.factorize(ages)
        for code, label in enumerate(distinct):
            kind = age.kind if (age := parse_age(label)) else ""
            if role := {"total": "total", "unknown": "unknown age", "detail": "detail"}.get(kind):
                grid.mark(table.rows[codes == code], role)
    roles = {i: role for i, role in columns.labels.items() if role in ("age", "year", "sex")}
    roles = {i: role for i, role in roles.items() if i not in unread}
    if not any(facets.rest for facets in columns.figures.values()):
        roles |= {
            i: f.variable for i, f in columns.figures.items() if f.variable and i not in unread
        }
    # Named in place of its symbol, a rate beside counts would only be checked.
    roles = {i: role for i, role in roles.items() if role != "mx" or not columns.figures[i].symbol}
    roles |= {i: columns.labels.get(i, roles.get(i, "")) for i in columns.chosen}
    for role in dict.fromkeys(filter(None, roles.values())):
        sources = [s for i in roles if roles[i] == role for s in table.sources[i][:1]]
        grid.options += [("column", f"{role}=@{_span(a, b)}") for a, b in runs(sources)]


def _span(first: int, last: int) -> str:
    return letter(first) if first == last else f"{letter(first)}:{letter(last)}"


def _refuse_among_ages(table: Table, columns: Columns, unread: list[int]) -> None:
    """Between two ages, or next to the first or last where those leave ages uncovered."""
    ages = {
        i: age
        for i, facets in columns.figures.items()
        if facets.age and (age := parse_age(facets.age)) and age.kind not in ("total", "unknown")
    }
    for i in unread if ages else ():
        asked = i in columns.chosen or i in table.roles or columns.labels.get(i) == "ignore"
        if (
            asked
            or parse_heading(table.heading(i)).derived
            or parse_heading(table.heading(i), ages=True).age
        ):
            continue
        left, right = ages.get(i - 1), ages.get(i + 1)
        open_left = left and (np.isinf(left.end) or left.kind in ("open", "above", "dash"))
        lacking = (left and not open_left) or (right and right.start > 0)
        if lacking and any(map(is_number, pd.unique(table.body[:, i]))):
            heading = next((row[i] for row in table.header[::-1] if row[i]), "")
            option = flag("age-label", f"{heading}=AGE")
            say = f"Say which it is with age_labels= ({option}), or leave"
            raise DataError(
                f"{table.sheet.where}: column {heading or table.address(i)!r} lies among the ages, "
                f"but is not understood as one. {say if heading else 'Leave'} it out with "
                f"columns= ({flag('column', f'ignore={table.address(i)}')})."
            )


def _name_columns(table: Table, reading: Reading) -> None:
    grid = table.grid
    rows = np.unique(table.rows) - grid.first_row
    unread = [
        number
        for number, role in grid.columns.items()
        if role == "outside"
        or (
            role == LEFT_OUT
            and any(map(is_number, pd.unique(grid.cells[rows, number - grid.first_column])))
        )
    ]
    if unread:
        named = listed((_span(*run) for run in runs(unread)), 40)
        reading.omit(f"{table.sheet.file}: the numbers in column {named}.")


def _name_rows(table: Table, columns: Columns, reading: Reading) -> None:
    grid = table.grid

    def places(chosen: list[int]) -> list[int]:
        return [source - grid.first_column for i in chosen for source in table.sources[i]]

    figures, labels = places(list(columns.figures)), places(columns.having("age"))
    unread = np.flatnonzero((grid.rows == "outside") | (grid.rows == LEFT_OUT)).tolist()
    headings = {tuple(row) for row in grid.cells[grid.rows == "heading"]}
    told = False
    for i in np.flatnonzero((grid.rows == "title") | (grid.rows == "note")).tolist():
        row = grid.cells[i]
        if tuple(row) in headings or not any(map(is_number, row)):
            continue
        unread.append(i)
        count = sum(map(is_number, row[figures]))
        told |= count > len(figures) / 2 and count > (grid.rows[i] == "title")
        if count and any(is_real_age(text(cell)) for cell in row[labels]):
            first, last = table.rows[0], table.rows[-1]
            raise DataError(
                f"{table.sheet.where}, row {i + grid.first_row} has an age and figures, but lies "
                f"outside the table that was found in rows {first} to {last}. Say which rows to "
                f"read with cells= and header_row= ({' '.join(flag(*o) for o in grid.options)})."
            )
    if unread:
        spans = runs(i + grid.first_row for i in unread)
        named = listed((f"{a}-{b}" if b > a else a for a, b in spans), 40)
        reading.omit(f"{table.sheet.where}: the numbers in row {named} are left out.", tell=told)

"""A plain table with named columns, whose faults are reported by row."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._labels import parse_sex, text
from bayesmort.data._words import fold
from bayesmort.data.reading._reading import Reading, listed
from bayesmort.data.reading.sheets._containers import Sheet, open_source, source_name
from bayesmort.data.reading.sheets._numbers import decimal_marks, parse_figures

Tabular: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# Every year has room for 29 February, so that a birthday falls at a whole age exactly.
_DAYS = 366
_EARLIEST, _LATEST = 1500, 2300


def open_sheets(source: Tabular) -> list[Sheet]:
    """The sheets of a file or DataFrame that hold more than a heading."""
    name = source_name(source)
    opened = open_source(source, name, Reading())
    if sheets := [one for one in opened if isinstance(one, Sheet) and len(one.cells) > 1]:
        return sheets
    raise DataError(f"{name} holds no table with headings and rows.")


def signed_numbers(sheet: Sheet, rows: Array, columns: list[int]) -> Array:
    """These cells as (row, column) numbers, NaN where there is none. They may be negative."""
    cells = sheet.cells[np.ix_(rows, np.array(columns))]
    codes, distinct = pd.factorize(cells.ravel())
    negative = np.array([bool(re.match(r"[-\u2212][\d.,]", str(cell))) for cell in distinct])
    distinct[negative] = [-c if isinstance(c, float) else c[1:] for c in distinct[negative]]
    (mark,) = decimal_marks([distinct], sheet.delimiter)

    def place(at: int) -> str:
        row, column = divmod(at, len(columns))
        return f"{sheet.where}, row {rows[row] + sheet.first_row}, column {columns[column] + 1}"

    if mark is None and sheet.delimiter != ",":
        raise DataError(
            f"{sheet.where}, column {columns[0] + 1}: figures such as 1.234 or 1,234 may be "
            "thousands or decimals. Write them without marks between thousands, or save the file "
            "with commas between columns."
        )
    values = parse_figures(distinct[codes], mark or ".", place).bounded[0]
    return np.where(negative[codes], -values, values).reshape(cells.shape)


def as_year(cell: Any, date_format: str | None = None, *, day_ends: bool = False) -> float:
    """A date as a year with decimals, at the start or the end of its day. ValueError if none."""
    if not isinstance(cell, datetime.date):
        cell = text(cell)
        if date_format is None and re.fullmatch(r"\d{4}(\.\d+)?", cell):
            if not _EARLIEST < float(cell) < _LATEST:
                raise ValueError(cell)
            return float(cell)
        parse = datetime.datetime
        cell = parse.strptime(cell, date_format) if date_format else parse.fromisoformat(cell)
    days = (datetime.date(2000, cell.month, cell.day) - datetime.date(2000, 1, 1)).days
    return float(cell.year + (days + day_ends) / _DAYS)


class Rows:
    """A table under one row of headings. A column goes by its heading, or by a role given to it."""

    def __init__(
        self,
        source: Tabular,
        roles: Iterable[str],
        columns: Mapping[str, str] | None = None,
        date_format: str | None = None,
    ) -> None:
        if not isinstance(date_format, str | None):
            raise DataError(f"date_format is text, such as '%d/%m/%Y'; got {date_format!r:.60}.")
        if date_format and "%y" in date_format:
            raise DataError(
                "A year of two digits (%y) does not give its century: 50 would be read as 2050. "
                "Save the dates with four digits, and use %Y."
            )
        self._date_format = date_format
        self.sheet, *others = open_sheets(source)
        self.name = self.sheet.where
        if others:
            raise DataError(f"{self.sheet.file} has several sheets. Save the one to use by itself.")
        if not isinstance(columns, Mapping | None):
            raise DataError(f"columns must be a dictionary of role to heading, not {columns!r:.60}")
        filled = np.flatnonzero((self.sheet.cells != "").any(axis=1))
        if len(filled) < 2:
            raise DataError(f"{self.name} has no rows under its headings.")
        self._headings, self._rows = list(map(text, self.sheet.cells[filled[0]])), filled[1:]
        self._keys = list(map(_key, self._headings))
        self._used: set[int] = set()
        own = list(self._keys)
        for role, heading in (columns or {}).items():
            check_choice("role of a column", role, roles)
            if _key(heading) not in own:
                check_choice(f"column of {self.name}", heading, self._headings)
            self._keys = ["" if key == _key(role) else key for key in self._keys]
            self._keys[own.index(_key(heading))] = _key(role)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, role: str) -> bool:
        return _key(role) in self._keys

    @property
    def unused(self) -> list[str]:
        """The headings of the columns that nothing has asked for."""
        return [name for at, name in enumerate(self._headings) if name and at not in self._used]

    def lacking(self, what: str) -> DataError:
        return DataError(
            f"{self.name} needs {what}; it has {listed(self._headings, 12)}. Rename a column, or "
            "say what it holds with columns= (ROLE=HEADING)."
        )

    def _column(self, role: str) -> int:
        if role not in self:
            raise self.lacking(f"the column {role!r}")
        if self._keys.count(_key(role)) > 1:
            raise DataError(f"{self.name} has two columns called {role!r}. Rename one.")
        self._used.add(at := self._keys.index(_key(role)))
        return at

    def cells(self, role: str) -> Array:
        return self.sheet.cells[self._rows, self._column(role)]

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raise if any row is `wrong`, naming the first."""
        if count := int(wrong.sum()):
            row = self._rows[wrong.argmax()] + self.sheet.first_row
            more = f" (and {count - 1:,} more)" if count > 1 else ""
            raise DataError(f"{self.name}, row {row}{more}: {problem}")

    def numbers(self, role: str, blank: float | None = None, *, signed: bool = False) -> Array:
        """A column of numbers. Without a value for `blank` cells, it and they must be there."""
        if blank is not None and role not in self:
            return np.full(len(self), blank)
        values = signed_numbers(self.sheet, self._rows, [self._column(role)])[:, 0]
        if not signed:
            self.refuse(values < 0, f"{role} is negative. Correct it.")
        if blank is None:
            self.refuse(np.isnan(values), f"{role} is missing. Fill it in, or remove the row.")
            return values
        return np.where(np.isnan(values), blank, values)

    def years(self, role: str, *, day_ends: bool = False) -> Array:
        """A column of dates as years with decimals, and NaN where it is blank."""
        codes, cells = pd.factorize(self.cells(role))
        years = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            try:
                if cell not in ("", "NA"):
                    years[at] = as_year(cell, self._date_format, day_ends=day_ends)
            except ValueError:
                form = self._date_format or (
                    "2020-12-31. Correct it, or give date_format (--date-format), such as %d/%m/%Y"
                )
                self.refuse(codes == at, f"{role} {text(cell)!r:.40} is no date written as {form}.")
        if count := int(self.bare_years(role).sum()):
            ends = ", so it falls in the year before" if day_ends else ""
            notice(
                f"In {count:,} of the rows of {self.name}, {role} is a year alone. It is read as "
                f"the start of 1 January{ends}. For the middle of the year, add 0.5."
            )
        return years[codes]

    def bare_years(self, role: str) -> Array:
        """Which dates are only a year. Among years with decimals, a whole one is exact."""
        codes, cells = pd.factorize(self.cells(role))
        written = list(map(text, cells))
        exact = any(re.fullmatch(r"\d{4}\.\d+", cell) for cell in written)
        return np.array([not exact and len(cell) == 4 for cell in written])[codes]

    def labels(self, role: str, *, sexes: bool = False) -> Array:
        """A column as text, with the package's own names for any `sexes`."""
        codes, cells = pd.factorize(self.cells(role))
        names = list(map(text, cells))
        if sexes:
            spanish = "h" in map(fold, names) and "f" not in map(fold, names)
            for at, name in enumerate(names):
                if name and not (sex := parse_sex(name, m_is_female=spanish)):
                    self.refuse(codes == at, f"{name!r:.40} is no sex. Write female or male.")
                names[at] = name and str(sex)
        return np.array(names, dtype=object)[codes]


def _key(heading: Any) -> str:
    return re.sub(r"[\W_]+", "", str(heading).casefold())

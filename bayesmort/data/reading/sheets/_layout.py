"""Finding the table in a sheet: its title, headings, body and footnotes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._types import Array
from bayesmort.data._labels import parse_age, parse_year, text
from bayesmort.data._words import ICD, SEX_WORDS, fold, multiple_in, role_named
from bayesmort.data.reading._grid import LEFT_OUT, Grid, letter
from bayesmort.data.reading._reading import NoTableError, Reading, listed
from bayesmort.data.reading.sheets._containers import Sheet
from bayesmort.data.reading.sheets._numbers import is_figure, is_number
from bayesmort.data.reading.sheets._ranges import END, Area, area_of, heading_rows

_SEARCHED_ROWS = 200
_NOTE = re.compile(
    r"#\s|©|\*+ ?[^\W\d]|(?:sources?|notes?|fuentes?|fontes?|notas?|quelle|stand|champ|lecture"
    r"|generated|exported|created|downloaded)\b[^:]{0,12}(?::| on\b| at\b| by\b)",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-_=\u2014\u2500]{3,}")
WHERE = "header_row= (--header-row) and cells= (--cells) say where the table is"


@dataclass
class Table:
    """A table as found, with what its publisher's conventions add."""

    sheet: Sheet
    title: list[str]
    header: list[list[str]]
    body: Array
    rows: Array
    footer: list[str]
    # Lines of one cell inside the body, such as "Males", by the position of the row they precede.
    sections: list[tuple[int, str]]
    # The sheet's columns that each column came from: several if folded, and none if worked out.
    sources: list[tuple[int, ...]]
    grid: Grid

    roles: dict[int, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    variable: str | None = None
    decimal: str | None = None
    scale: Any = None
    rates_per: float | None = None
    population_date: str | None = None
    partial_years: set[int] = field(default_factory=set)
    dash_is_zero: bool = False
    hidden_rows: tuple[int, int] | None = None

    def heading(self, column: int) -> str:
        """All that stands above a column."""
        return " ".join(row[column] for row in self.header if row[column])

    def find(self, *names: str) -> int | None:
        """The first column with one of these headings, whatever their case and spacing."""
        headings = [fold(self.heading(i)).replace(" ", "") for i in range(self.body.shape[1])]
        return next((headings.index(name) for name in names if name in headings), None)

    def keep_rows(self, keep: Array) -> None:
        """Remove the other rows."""
        if not keep.all():
            self.grid.mark(self.rows[~keep], LEFT_OUT)
            before = np.append(0, np.cumsum(keep))
            self.sections = [(int(before[position]), line) for position, line in self.sections]
            self.body, self.rows = self.body[keep], self.rows[keep]
            self.scale = self.scale[keep] if np.ndim(self.scale) else self.scale

    def keep_columns(self, keep: list[int]) -> None:
        """Remove the other columns, before any has been given a role."""
        self.header = [[row[i] for i in keep] for row in self.header]
        self.body, self.sources = self.body[:, keep], [self.sources[i] for i in keep]

    def mark(self, column: int, role: str) -> None:
        """Record what a column was read as."""
        self.grid.columns |= dict.fromkeys(self.sources[column], role)

    def rebuild(self, columns: Mapping[str, Any], rows: Array) -> None:
        """Put columns that were worked out in place of the sheet's own."""
        self.header, self.rows, self.sections = [list(columns)], rows, []
        self.body = np.column_stack([np.asarray(cells, dtype=object) for cells in columns.values()])
        self.sources, self.roles = [()] * len(columns), {}

    def address(self, column: int) -> str:
        """What `columns=` calls this column and no other."""
        return (
            f"@{letter(self.sources[column][0])}" if self.sources[column] else self.heading(column)
        )

    def place(self, position: int, column: int | None = None) -> str:
        """A row or cell, for a message."""
        heading = "" if column is None else self.heading(column)
        column_name = f", column {heading[:60]!r}" if heading else ""
        return f"{self.sheet.where}, row {self.rows[position]}{column_name}"


def find_table(sheet: Sheet, reading: Reading) -> Table:
    """Split a sheet into the parts of a table."""
    roles = np.full(len(sheet.cells), "", dtype=object)
    grid = Grid(
        sheet.cells, sheet.first_row, sheet.first_column, roles, file=sheet.file, sheet=sheet.member
    )
    reading.grids[sheet.where] = grid
    area = area_of(sheet.file, sheet.name, reading)
    headings = heading_rows(sheet.file, sheet.name, reading)
    cells, numbers, sources = _within(grid, area, headings or range(0))
    first, last, start = _find_headings(sheet, cells, numbers, headings, reading)
    sample = [list(row) for row in cells[start : start + _SEARCHED_ROWS]]
    end = len(cells) if area.bottom < END else _end_of_body(cells, start, sample)
    above, body, rows = cells[first : last + 1], cells[last + 1 : end], numbers[last + 1 : end]
    is_data, lines = _sort_rows(body, above)
    if not is_data.any():
        raise NoTableError(f"{sheet.where} holds headings but no rows of figures.")
    grid.mark(numbers, "note")
    grid.mark(numbers[:first], "title")
    grid.mark(numbers[first : last + 1], "heading")
    grid.mark(rows[list(lines)], "block")
    grid.mark(rows[is_data], "figures")
    if first:
        reading.omit(f"{sheet.file}: the title above the headings.")
    if end < len(cells):
        reading.omit(f"{sheet.file}: the notes below the table.")
    used = np.flatnonzero((body[is_data] != "").any(axis=0) | (above != "").any(axis=0))
    sources = sources[used].tolist()
    header = [[text(cell) for cell in row[used]] for row in above]
    before, after = _around(grid, area)
    position = np.cumsum(is_data)
    layout = [
        ("header-row", f"{numbers[first]}:{numbers[last]}" if len(above) else "none"),
        ("cells", f"{letter(sources[0])}{rows[0]}:{letter(sources[-1])}{rows[-1]}"),
    ]
    grid.options = layout if sheet.first_row > 0 else []  # A frame's layout is not in doubt.
    return Table(
        sheet,
        title=[*sheet.title, *before, *map(_line, cells[:first])],
        header=header or [[f"column {letter(source)}" for source in sources]],
        body=body[np.ix_(is_data, used)],
        rows=rows[is_data],
        footer=[*map(_line, cells[end : end + _SEARCHED_ROWS]), *after],
        sections=[(int(position[i]), line) for i, line in lines.items()],
        sources=[(source,) for source in sources],
        grid=grid,
        labels=dict(sheet.labels),
        variable=sheet.variable,
    )


def _within(grid: Grid, area: Area, headings: range) -> tuple[Array, Array, Array]:
    """The filled rows and columns of an area and of its headings, with their numbers."""
    rows = np.arange(len(grid.cells)) + grid.first_row
    columns = np.arange(grid.cells.shape[1]) + grid.first_column
    down = (rows >= area.top) & (rows <= area.bottom)
    down |= (rows >= headings.start) & (rows < headings.stop)
    across = (columns >= area.left) & (columns <= area.right)
    filled = grid.cells != ""
    grid.rows[filled.any(axis=1)] = "outside" if area != Area() else ""
    grid.columns = dict.fromkeys(columns[~across & filled.any(axis=0)].tolist(), "outside")
    filled &= down[:, None] & across
    down, across = filled.any(axis=1), filled.any(axis=0)
    return grid.cells[np.ix_(down, across)], rows[down], columns[across]


def _around(grid: Grid, area: Area) -> tuple[list[str], list[str]]:
    """The text outside a range that still speaks of it: not another table's, but for its unit."""
    outside = np.flatnonzero(grid.rows == "outside")
    above = outside[outside + grid.first_row < area.top]
    inside = slice(
        max(area.left - grid.first_column, 0), max(area.right + 1 - grid.first_column, 0)
    )

    def is_table(i: int) -> bool:
        return sum(map(is_number, grid.cells[i])) > (not any(map(_is_age, grid.cells[i])))

    def line(i: int) -> str:
        return _line(grid.cells[i, inside]) or _line(grid.cells[i])

    near = list(takewhile(lambda i: not is_table(i), above[::-1][:_SEARCHED_ROWS]))[::-1]
    units = [i for i in above[:_SEARCHED_ROWS] if i not in near and _is_lone(grid.cells[i])]
    below = outside[outside + grid.first_row > area.bottom][-_SEARCHED_ROWS:]
    return (
        [*filter(multiple_in, map(line, units)), *map(line, near)],
        [line(i) for i in below if not is_table(i)],
    )


def _find_headings(
    sheet: Sheet, cells: Array, numbers: Array, given: range | None, reading: Reading
) -> tuple[int, int, int]:
    """The positions of the first and last rows of headings, and of the first row of figures."""
    if given is not None:
        first, start = np.searchsorted(numbers, [given.start, given.stop]) if given else (0, 0)
        if start >= len(cells) or (given and first == start):
            raise NoTableError(
                f"{sheet.where} has no headings with rows below them where header_row "
                "(--header-row) says. Rows are numbered as `inspect` shows them; none is for none."
            )
        return int(first), int(start) - 1, int(start)
    ages = {old: new for old, new in reading.age_labels.items() if not is_number(old)}
    top = [[ages.get(cell, cell) for cell in row] for row in cells[:_SEARCHED_ROWS]]
    start = _first_data_row(top, reading)
    if start is None:
        begins = listed(repr(text(cell)) for cell in (top[0] if top else []) if cell != "")
        raise NoTableError(
            f"{sheet.where} holds no table of figures by age under a row of headings"
            + (f": it begins {begins}. If it does, {WHERE}." if begins else ".")
        )
    last = start - 1
    while last > 0 and _is_lone(top[last]) and not _has_age_heading(top[last], reading):
        if not _is_section(top[last]):
            break
        last -= 1
    return _first_heading_row(top, numbers, last, reading), last, start


def _filled(row: Any) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _line(row: Any) -> str:
    return ", ".join(map(text, _filled(row)))


def _is_lone(row: Any) -> bool:
    return len(_filled(row)) == 1


def _is_note(row: Any) -> bool:
    first, *rest = _filled(row)
    is_full = len(rest) + 1 == len(row) > 2 and sum(map(is_figure, rest)) > 1
    return bool(_NOTE.match(text(first))) and not is_full


def _is_section(row: list[Any]) -> bool:
    """A lone cell just above the figures opens the first block of rows, unless it is a heading."""
    return row[0] != "" or not parse_year(_line(row)) or len(row) > 2


def _is_age(cell: Any) -> bool:
    return cell != "" and parse_age(text(cell)) is not None


def _names_a_sex(cell: Any) -> bool:
    return any(pattern.match(fold(text(cell))) for pattern in SEX_WORDS.values())


def _has_age_heading(row: list[Any], reading: Reading) -> bool:
    return any(
        reading.columns.get(cell) == "age" or (len(cell) < 45 and role_named(cell) == "age")
        for cell in row
        if isinstance(cell, str) and cell
    )


def ages_across(row: list[Any]) -> bool:
    """Whether a row is headings that are ages, each one starting where the last ended or later."""
    if any(is_number(cell) and not _is_age(cell) for cell in row):
        return False
    ages = [age for cell in row if (age := parse_age(text(cell))) and age.start >= 0]
    steps = [b.start - a.start for a, b in pairwise(ages)]
    worded = len({age.start for age in ages if age.kind != "bare"}) > 1
    rising = sum(step > 0 if worded else step in (1, 4, 5, 10) for step in steps)
    return rising >= max(2 if worded else 4, 0.7 * len(steps))


def _is_data(row: list[Any], *, under_age_heading: bool) -> bool:
    cells = _filled(row)
    if not cells or _is_note(row):
        return False
    if len(cells) == 1:
        age = parse_age(text(cells[0]))
        return under_age_heading and age is not None and age.start >= 0
    if not under_age_heading and ages_across(row):
        return False
    if any(is_figure(cell) and not parse_year(text(cell)) for cell in cells):
        return True
    ages = [parse_age(text(cell)) for cell in cells]
    if any(ICD.fullmatch(text(cell)) for cell in cells) and "age" in [
        role_named(text(cell)) for cell, age in zip(cells, ages, strict=True) if not age
    ]:
        return False  # Beside the heading of ages, D50-D89 is a cause.
    return any(age and age.kind == "range" for age in ages) and not ages_across(row)


def _first_data_row(top: list[list[Any]], reading: Reading) -> int | None:
    data: list[int] = []
    across = False
    for i, row in enumerate(top):
        if _is_data(row, under_age_heading=across and not _is_lone(row)):
            data.append(i)
        elif not across:
            across = ages_across(row)
        if len(data) == 40:
            break
    if not data:
        return None
    usual = median(len(_filled(top[i])) for i in data)

    def is_full(i: int) -> bool:  # unlike "Rows: 24" in a title
        cells = _filled(top[i])
        named = str(cells[0]).endswith(":")
        return not named and (len(cells) > 0.5 * usual or _is_age(cells[0]))

    settled = next((a for a, b in zip(data, data[3:], strict=False) if b == a + 3), data[-1])
    for i in range(settled):
        if i not in data and not _is_lone(top[i]) and _has_age_heading(top[i], reading):
            named = not ages_across(top[i])
            below = (j for j in range(i + 1, len(top)) if _is_data(top[j], under_age_heading=named))
            start = next(below, None)
            if start and is_full(start):
                return start
    return next(filter(is_full, data), None) or None


def _first_heading_row(top: list[list[Any]], numbers: Array, last: int, reading: Reading) -> int:
    first = last
    while first > 0:
        above, block = top[first - 1], top[first : last + 1]
        headed = all(any(row[i] != "" for row in block) for i in range(1, len(above)))
        headings = [cells for cells in zip(*block, strict=True) if any(c != "" for c in cells)]
        distinct = len(set(headings)) == len(headings)
        if numbers[first] - numbers[first - 1] > 1 and distinct and len(_filled(block[0])) > 1:
            break
        if above[0] != "" and sum(map(_names_a_sex, above[1:])) < 2:
            corner = text(above[0])
            names_labels = (
                len(fold(corner).split()) <= 4 and role_named(corner) and ":" not in corner
            )
            has_age = any(_has_age_heading(row, reading) for row in block)
            if _is_lone(above):
                if has_age or not names_labels or any(row[0] != "" for row in block):
                    break
            elif headed and distinct and (has_age or not names_labels):
                break
        first -= 1
    return first


def _end_of_body(cells: Array, start: int, sample: list[list[Any]]) -> int:
    sample = [row for row in sample[:40] if not _is_lone(row)] or sample
    numeric = [
        i
        for i in range(cells.shape[1])
        if sum(is_figure(row[i]) for row in sample) > len(sample) / 4
    ]
    numeric = [i for i in numeric if i] or list(range(1, cells.shape[1]))

    def has_figures(row: Array) -> bool:
        if _is_note(row):
            return False
        figures = [row[i] for i in numeric if is_number(row[i])]
        # "Annual report, 2020" has a figure only by its comma.
        dated = all(parse_year(text(cell)) for cell in figures) and not any(map(_is_age, row))
        return bool(figures) and not dated

    end = len(cells)
    while end > start + 1 and not has_figures(cells[end - 1]):
        end -= 1
    # Last rows whose figures are blank or mistyped are still rows.
    while end < len(cells) and any(map(_is_age, cells[end])):
        row = _filled(cells[end])
        prose = any(len(text(cell).split()) > 3 and not _is_age(cell) for cell in row)
        if prose and len(row) <= 2:
            break
        end += 1
    return end


def _sort_rows(body: Array, header: Array) -> tuple[Array, dict[int, str]]:
    """Tell rows of data from repeated headings, comments and the lines that open a section."""
    is_data = np.ones(len(body), dtype=bool)
    for heading in header:
        column = int(np.argmax(heading != ""))
        alike = np.flatnonzero(body[:, column] == heading[column])
        is_data[alike[(body[alike] == heading).all(axis=1)]] = False
    notes = [cell for cell in pd.unique(body[:, 0]) if isinstance(cell, str) and _NOTE.match(cell)]
    for i in np.flatnonzero(pd.Series(body[:, 0]).isin(notes)):
        is_data[i] = not _is_note(body[i])
    lines = {}
    for i in np.flatnonzero(is_data & ((body != "").sum(axis=1) == 1)):
        line = _line(body[i])
        age = parse_age(line)
        if age is None or age.kind == "total":
            is_data[i] = False
            if not _RULE.fullmatch(line):
                lines[int(i)] = line
    return is_data, lines

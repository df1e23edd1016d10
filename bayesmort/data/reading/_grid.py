"""The cells of a sheet by letter and number, and the part that each row and column plays."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from bayesmort._types import Array
from bayesmort.data._labels import text

LEFT_OUT = "left out"
_SHOWN_RUNS, _SHOWN_COLUMNS, _CELL_WIDTH = 12, 8, 12


def letter(column: int) -> str:
    """A, B, ..., AA for the columns 0, 1, ..., 26."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def column_number(name: str) -> int:
    """The column, from 0, of a letter or of a position from 1."""
    if re.fullmatch("[0-9]+", name):
        return int(name) - 1
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(name.upper()[::-1])) - 1


def runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    groups = groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0])
    return [(run[0][1], run[-1][1]) for run in (list(group) for _, group in groups)]


@dataclass(repr=False)
class Grid:
    """A sheet, with a role for each row ('' if it has none) and for columns by number from 0."""

    cells: Array
    first_row: int
    first_column: int
    rows: Array
    columns: dict[int, str] = field(default_factory=dict)
    file: str = ""
    is_read: bool = False
    sheet: str = ""  # what `sheet=` calls it
    options: list[tuple[str, str]] = field(default_factory=list)  # those that repeat its reading

    def mark(self, rows: Array, role: str) -> None:
        """Give a role to rows, by their numbers."""
        self.rows[rows - self.first_row] = role

    def __repr__(self) -> str:
        filled = self.cells != ""
        columns = np.flatnonzero(filled.any(axis=0)).tolist()
        if len(columns) > _SHOWN_COLUMNS:
            columns = [*columns[: _SHOWN_COLUMNS - 3], -1, *columns[-2:]]
        numbers = [column + self.first_column if column >= 0 else -1 for column in columns]
        lines = [["", "", *(letter(n) if n >= 0 else "..." for n in numbers)]]
        if self.columns:
            lines.append(["", "", *(self.columns.get(n, "") for n in numbers)])
        for row in self._shown(np.flatnonzero(filled.any(axis=1))):
            cells = [text(self.cells[row, c]) if c >= 0 else "" for c in columns]
            lines.append(
                [str(row + self.first_row), self.rows[row], *cells] if row >= 0 else ["..."]
            )
        lines = [[_short(cell) for cell in line] for line in lines]
        widths = [
            max(len(line[i]) for line in lines if i < len(line)) for i in range(len(lines[0]))
        ]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _shown(self, rows: Array) -> Iterator[int]:
        """The ends of each run of rows with one role, and -1 for what is skipped."""
        roles = self.rows[rows]
        pieces = np.split(rows, np.flatnonzero(roles[1:] != roles[:-1]) + 1) if len(rows) else []
        for i, piece in enumerate(pieces):
            head = 3 if self.rows[piece[0]] else 15
            if i < _SHOWN_RUNS - 2 or i >= len(pieces) - 2:
                yield from piece if len(piece) <= head + 3 else [*piece[:head], -1, *piece[-2:]]
            elif i == _SHOWN_RUNS - 2:
                yield -1


def _short(cell: str) -> str:
    cell = "".join(c if c.isprintable() else "?" for c in cell)
    return cell if len(cell) <= _CELL_WIDTH else cell[: _CELL_WIDTH - 1] + "~"

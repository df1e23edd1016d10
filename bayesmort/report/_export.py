"""Tables for spreadsheets and papers, in which every label stays text."""

import io
import os
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort._files import replacing
from bayesmort.report import _labels
from bayesmort.report._printed import Printed, printed
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import append_csv, flat_table, interval_columns

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, the line break before would take these for its own options.
    "[": "{[}",
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
}
_MARKDOWN = {
    **{character: f"\\{character}" for character in "\\`*_[]|$~"},
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    "\N{MINUS SIGN}": "-",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_SHEET_ROWS = 1_048_576
# In points: the line of a 10 pt article, less a paragraph's indent.
_LINE = 330
# For each size of type, its command, its scale and the space on either side of a column.
_SIZES = (("", 1.0, 6), (r"\small", 0.925, 4), (r"\footnotesize", 0.85, 3))
_HEADING_LETTERS, _CAPTION_LETTERS = 10, 65


def write_table(
    table: xr.Dataset | xr.DataArray | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    decimals: int | None = None,
    label: str | None = None,
) -> None:
    """Write a result as CSV, an Excel workbook, LaTeX or Markdown.

    CSV and Excel get every digit, with a column for each end of an interval. LaTeX (a ``tabular``
    for booktabs) and Markdown are for reading: rounded, with the median under the name of its
    quantity, and one column an interval. A label that every row shares becomes a caption.

    Parameters
    ----------
    table
        The result of `intervals`; draws, which are summarised by it; any other Dataset, such as a
        life table or the result of `ranks`; or a DataFrame. Several variables of draws stand side
        by side. The labels come in the order of the dimensions.
    path
        Its ending chooses the format: ``.csv``, ``.xlsx``, ``.tex`` or ``.md``.
    decimals
        For LaTeX and Markdown. By default, enough to show the smallest value of a column to three
        significant digits, and to tell the limits of each interval apart.
    label
        For LaTeX and Markdown, the heading of the values. By default it comes from their name,
        which arithmetic keeps: give one for a difference or a ratio.
    """
    suffix = Path(path).suffix.lower()
    check_choice("table format", suffix, (".csv", ".xlsx", ".tex", ".md"))
    if decimals is not None and not (isinstance(decimals, int) and decimals >= 0):
        raise DataError(f"decimals must be a whole number, 0 or more; got {decimals!r}.")
    source = _summary(table, narrow=suffix == ".tex")
    frame = _frame(source, whole=suffix in (".csv", ".xlsx"))
    with replacing(path) as partial:
        if suffix == ".xlsx":
            partial.write_bytes(_workbook(frame))
        elif suffix == ".csv":
            append_csv(frame, partial)
        else:
            layout = _latex if suffix == ".tex" else _markdown
            partial.write_text(layout(_for_reading(source, frame, decimals, label)), "utf-8")


def _summary(table: Any, *, narrow: bool) -> xr.Dataset | pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        unlabelled = table.index.names == [None] and table.index.dtype.kind in "iu"
        return table if unlabelled else table.reset_index()
    if not isinstance(table, xr.Dataset | xr.DataArray):
        raise DataError(
            f"Cannot make a table of a {type(table).__name__}. Pass a quantity, such as "
            "forecast.life_expectancy(), or a DataFrame."
        )
    if isinstance(table, xr.Dataset):
        return _side_by_side(table, narrow) if "draw" in table.dims else table
    if "draw" in table.dims:
        return intervals(table)
    name = table.name or "value"
    column = f"{name}_value" if name in table.coords else name
    return table.to_dataset(name=column).assign_attrs(table.attrs, quantity=name)


def _side_by_side(table: xr.Dataset, narrow: bool) -> xr.Dataset:
    """Each variable of draws as NAME_mean, NAME_median, NAME_lower_50 and so on.

    A `narrow` table, for a page, has only the 95% intervals.
    """
    columns: dict[Any, xr.DataArray] = {}
    for name, values in table.items():
        parts = {name: values}
        if "draw" in values.dims:
            ends = interval_columns(intervals(values, 0.95) if narrow else intervals(values))
            parts = {f"{name}_{end}": ends[end] for end in ends}
        for taken in parts.keys() & {*columns, *table.coords}:
            raise DataError(f"Two columns would be called {taken!r}. Rename one of the variables.")
        columns |= parts
    return xr.Dataset(columns)


def _frame(table: xr.Dataset | pd.DataFrame, *, whole: bool) -> pd.DataFrame:
    """One row an estimate. Only a `whole` table has a column for the chance of each rank."""
    if isinstance(table, pd.DataFrame):
        return table
    if {"mean", "median", "lower", "upper"} <= set(table) and "level" in table.coords:
        table = interval_columns(table if "level" in table.dims else table.expand_dims("level"))
    if {"rank_median", "probability"} <= set(table) and "rank" in table.dims:
        chances = table["probability"].to_dataset("rank") if whole else {}
        table = table.drop_dims("rank").assign({f"probability_{n}": chances[n] for n in chances})
        if whole and "level" in table.attrs and "level" not in table.variables:
            table = table.assign(level=table.attrs["level"])
    return flat_table(table, max((values.dims for values in table.values()), key=len, default=()))


def _for_reading(
    source: xr.Dataset | pd.DataFrame, frame: pd.DataFrame, decimals: int | None, label: str | None
) -> Printed:
    if isinstance(source, pd.DataFrame):
        return printed(frame, decimals=decimals, quantity=label)
    named = _labels.quantity_name(source)
    if label is None and named and "age" in source.coords and source["age"].size == 1:
        frame = frame.drop(columns="age")
    return printed(
        frame,
        labels=[name for name in frame if name in source.coords or name in source.dims],
        decimals=decimals,
        quantity=label or named,
        level=source.attrs.get("level"),
    )


def _workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    if len(frame) >= _SHEET_ROWS:
        raise DataError(f"{len(frame):,} rows do not fit on an Excel sheet. Write a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Table")
    sheet.freeze_panes = "A2"

    def cell(value: Any, font: Any = None) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, int | float | np.number) and np.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        # openpyxl takes '=...' for a formula, and Excel would again once the cell is edited.
        text.data_type, text.quotePrefix = "s", True
        if font is not None:
            text.font = font
        return text

    try:
        sheet.append([cell(str(name), Font(bold=True)) for name in frame.columns])
        for row in frame.itertuples(index=False):
            sheet.append([cell(value) for value in row])
        sheet.close()
    except OSError:
        # openpyxl spools the rows to a temporary file. Left open, it fails again, aloud, later.
        with suppress(Exception):
            sheet.close()
        raise
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _escaped(text: str, escapes: dict[str, str]) -> str:
    return "".join(escapes.get(character, character) for character in _CONTROL.sub(" ", text))


def _rows(table: Printed, escapes: dict[str, str]) -> list[tuple[str, ...]]:
    """Padded, so that the source can be read as it stands."""
    padded = []
    for column in table.columns:
        cells = [_escaped(cell, escapes) for cell in (column.heading, *column.cells)]
        width = max(3, *map(len, cells))
        padded.append([c.rjust(width) if column.is_number else c.ljust(width) for c in cells])
    return list(zip(*padded, strict=True))


def _latex(table: Printed) -> str:
    """If it is too wide for a page, its headings take several lines, and then its type shrinks."""
    headings = [[column.heading] for column in table.columns]
    if _width(table, headings, *_SIZES[0][1:]) > _LINE:
        headings = [
            _lines(column.heading, max([_HEADING_LETTERS, *map(len, column.cells)]))
            for column in table.columns
        ]
    fitting = (size for size in _SIZES if _width(table, headings, *size[1:]) <= _LINE)
    font, _, gap = next(fitting, _SIZES[-1])
    sides = "".join("r" if column.is_number else "l" for column in table.columns)
    top, *body = _rows(table, _LATEX)
    stacked = [
        plain if len(lines) < 2 else _stacked(lines, side)
        for plain, lines, side in zip(top, headings, sides, strict=True)
    ]
    heading, *rows = (" & ".join(row) + r" \\" for row in (stacked, *body))
    text = [rf"\begin{{tabular}}{{{sides}}}"]
    # Not \caption, which would fail outside a float and clash with the author's inside one.
    for line in _lines(table.caption, _CAPTION_LETTERS):
        text.append(rf"\multicolumn{{{len(sides)}}}{{l}}{{{_escaped(line, _LATEX)}}} \\")
    text += [r"\toprule", heading, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
    if font:
        text = [rf"\begingroup{font}\setlength{{\tabcolsep}}{{{gap}pt}}%", *text, r"\endgroup"]
    return "\n".join([*text, ""])


def _lines(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_long_words=False, break_on_hyphens=False)


def _stacked(lines: list[str], side: str) -> str:
    text = r"\\".join(_escaped(line, _LATEX) for line in lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _width(table: Printed, headings: list[list[str]], scale: float, gap: int) -> float:
    """In points, from the rough widths of Computer Modern's letters."""

    def length(text: str) -> float:
        return sum(3.3 if c in " .,il" else 8 if c.isupper() or c in "mw%" else 5 for c in text)

    return sum(
        scale * max(map(length, [*lines, *column.cells]), default=0) + 2 * gap
        for column, lines in zip(table.columns, headings, strict=True)
    )


def _markdown(table: Printed) -> str:
    heading, *body = _rows(table, _MARKDOWN)
    rule = [
        "-" * (len(name) - 1) + (":" if column.is_number else "-")
        for name, column in zip(heading, table.columns, strict=True)
    ]
    caption = f"\nTable: {_escaped(table.caption, _MARKDOWN)}\n" if table.caption else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *body)) + caption

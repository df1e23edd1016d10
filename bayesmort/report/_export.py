"""Tables for spreadsheets and papers, in which every label stays text."""

import io
import os
import re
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
from bayesmort.results._tables import append_csv, flat_table, interval_table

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
        life table or the result of `ranks`; or a DataFrame.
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
    source = _summary(table)
    frame = _frame(source, whole=suffix in (".csv", ".xlsx"))
    with replacing(path) as partial:
        if suffix == ".xlsx":
            partial.write_bytes(_workbook(frame))
        elif suffix == ".csv":
            append_csv(frame, partial)
        else:
            layout = _latex if suffix == ".tex" else _markdown
            partial.write_text(layout(_for_reading(source, frame, decimals, label)), "utf-8")


def _summary(table: Any) -> xr.Dataset | pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        unlabelled = table.index.names == [None] and table.index.dtype.kind in "iu"
        return table if unlabelled else table.reset_index()
    if not isinstance(table, xr.Dataset | xr.DataArray):
        raise DataError(
            f"Cannot make a table of a {type(table).__name__}. Pass a quantity, such as "
            "forecast.life_expectancy(), or a DataFrame."
        )
    if "draw" in table.dims:
        return intervals(table)  # type: ignore[arg-type]
    if isinstance(table, xr.Dataset):
        return table
    name = table.name or "value"
    column = f"{name}_value" if name in table.coords else name
    return table.to_dataset(name=column).assign_attrs(table.attrs, quantity=name)


def _frame(table: xr.Dataset | pd.DataFrame, *, whole: bool) -> pd.DataFrame:
    """One row an estimate. Only a `whole` table has a column for the chance of each rank."""
    if isinstance(table, pd.DataFrame):
        return table
    if {"mean", "median", "lower", "upper"} <= set(table) and "level" in table.coords:
        return interval_table(table if "level" in table.dims else table.expand_dims("level"))
    if {"rank_median", "probability"} <= set(table) and "rank" in table.dims:
        chances = table["probability"].to_dataset("rank") if whole else {}
        table = table.drop_dims("rank").assign({f"probability_{n}": chances[n] for n in chances})
    return flat_table(table)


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
    heading, *body = (" & ".join(row) + r" \\" for row in _rows(table, _LATEX))
    sides = "".join("r" if column.is_number else "l" for column in table.columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}"]
    if table.caption:
        # Not \caption, which would fail outside a float and clash with the author's inside one.
        lines.append(rf"\multicolumn{{{len(sides)}}}{{l}}{{{_escaped(table.caption, _LATEX)}}} \\")
    lines += [r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines)


def _markdown(table: Printed) -> str:
    heading, *body = _rows(table, _MARKDOWN)
    rule = [
        "-" * (len(name) - 1) + (":" if column.is_number else "-")
        for name, column in zip(heading, table.columns, strict=True)
    ]
    caption = f"\nTable: {_escaped(table.caption, _MARKDOWN)}\n" if table.caption else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *body)) + caption

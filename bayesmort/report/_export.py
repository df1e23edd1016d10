"""Tables for spreadsheets and papers, in which every label stays text."""

import io
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort._files import replacing
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import csv_text, flat_table, interval_table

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
}
_MARKDOWN = {
    **{character: f"\\{character}" for character in "\\`*_[]|$~"},
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_SHEET_ROWS = 1_048_576


def write_table(
    table: xr.Dataset | xr.DataArray | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    decimals: int | None = None,
) -> None:
    """Write a result as CSV, an Excel workbook, LaTeX or Markdown.

    CSV and Excel get every digit, with a column for each end of an interval. LaTeX (a ``tabular``
    for booktabs) and Markdown are for reading: rounded, with the median and one column an interval.

    Parameters
    ----------
    table
        The result of `intervals`; draws, which are summarised by it; any other Dataset, such as a
        life table; or a DataFrame.
    path
        Its ending chooses the format: ``.csv``, ``.xlsx``, ``.tex`` or ``.md``.
    decimals
        For LaTeX and Markdown. By default, enough to show the smallest value of a column to three
        significant digits.
    """
    suffix = Path(path).suffix.lower()
    check_choice("table format", suffix, (".csv", ".xlsx", ".tex", ".md"))
    if decimals is not None and not (isinstance(decimals, int) and decimals >= 0):
        raise DataError(f"decimals must be a whole number, 0 or more; got {decimals!r}.")
    frame = _frame(table)
    with replacing(path) as partial:
        if suffix == ".xlsx":
            partial.write_bytes(_workbook(frame))
        elif suffix == ".csv":
            partial.write_text(csv_text(frame), encoding="utf-8", newline="")
        else:
            text = (_latex if suffix == ".tex" else _markdown)(frame, decimals)
            partial.write_text(text, encoding="utf-8")


def _frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        unlabelled = table.index.names == [None] and table.index.dtype.kind in "iu"
        return table if unlabelled else table.reset_index()
    if not isinstance(table, xr.Dataset | xr.DataArray):
        raise DataError(
            f"Cannot make a table of a {type(table).__name__}. Pass a quantity, such as "
            "forecast.life_expectancy(), or a DataFrame."
        )
    if "draw" in table.dims:
        table = intervals(table)  # type: ignore[arg-type]
    if isinstance(table, xr.DataArray):
        name = table.name or "value"
        table = table.to_dataset(name=f"{name}_value" if name in table.coords else name)
    if {"mean", "median", "lower", "upper"} <= set(table) and "level" in table.coords:
        return interval_table(table if "level" in table.dims else table.expand_dims("level"))
    return flat_table(table)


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


def _decimals(values: pd.Series, *, whole_if_whole: bool) -> int:
    sizes = values[np.isfinite(values) & (values != 0)].abs()
    if sizes.empty or (whole_if_whole and (sizes % 1 == 0).all()):
        return 0
    return int(np.clip(2 - np.floor(np.log10(sizes.min())), 0, 7))


def _columns(
    frame: pd.DataFrame, decimals: int | None, escapes: dict[str, str], minus: str
) -> list[tuple[list[str], bool]]:
    """Each column's heading and cells as text, and whether it holds numbers."""

    def text(value: Any) -> str:
        plain = "" if pd.isna(value) else _CONTROL.sub(" ", str(value))
        return "".join(escapes.get(character, character) for character in plain)

    def number_format(like: pd.Series) -> Callable[[float], str]:
        # A median sets the decimals of its intervals too, whose ends need not be whole.
        places = _decimals(like, whole_if_whole=not levels) if decimals is None else decimals
        return lambda value: "" if pd.isna(value) else f"{value:z.{places}f}".replace("-", minus)

    names = [str(name) for name in frame.columns]
    frame = frame.set_axis(names, axis="columns")
    levels = [name[6:] for name in names if name[:6] == "lower_" and f"upper_{name[6:]}" in names]
    levels = levels if "median" in names else []
    merged = {f"{end}_{level}" for level in levels for end in ("lower", "upper")}
    columns = []
    for name, values in frame.items():
        if levels and (name in merged or name == "mean"):
            continue
        cells = map(number_format(values) if values.dtype.kind == "f" else text, values)
        columns.append(([text(name), *cells], values.dtype.kind in "iuf"))
    for level in levels:
        show = number_format(frame["median"])
        ends = zip(frame[f"lower_{level}"], frame[f"upper_{level}"], strict=True)
        spans = ["" if pd.isna(low) else f"{show(low)} to {show(high)}" for low, high in ends]
        columns.append(([text(f"{level}% interval"), *spans], True))
    return columns


def _rows(columns: list[tuple[list[str], bool]]) -> list[tuple[str, ...]]:
    """Padded, so that the source can be read as it stands."""
    padded = []
    for cells, is_number in columns:
        width = max(3, *map(len, cells))
        padded.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    return list(zip(*padded, strict=True))


def _latex(frame: pd.DataFrame, decimals: int | None) -> str:
    columns = _columns(frame, decimals, _LATEX, "$-$")
    heading, *body = (" & ".join(row) + r" \\" for row in _rows(columns))
    sides = "".join("r" if is_number else "l" for _, is_number in columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _markdown(frame: pd.DataFrame, decimals: int | None) -> str:
    columns = _columns(frame, decimals, _MARKDOWN, "-")
    heading, *body = _rows(columns)
    rule = [
        "-" * (len(name) - 1) + (":" if is_number else "-")
        for name, (_, is_number) in zip(heading, columns, strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *body))

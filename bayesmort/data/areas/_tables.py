"""A plain table with one row of headings, from any file that the reader opens."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data.reading._reading import Reading
from bayesmort.data.reading.sheets._containers import Sheet, open_source, source_name
from bayesmort.data.reading.sheets._numbers import decimal_marks, is_number, parse_figures

_SIGN = re.compile(r"^[-\N{MINUS SIGN}](?=[\d.,])")
_CODE = re.compile(r"0\d+")


def read_table(source: Any) -> pd.DataFrame:
    """The cells as they were written, with blanks as None. Its attrs hold the delimiter."""
    if isinstance(source, pd.Series):
        source = source.rename_axis(source.index.names if any(source.index.names) else "area")
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame):
        labelled = any(source.index.names) or source.index.dtype.kind not in "iu"
        return source.reset_index(allow_duplicates=True) if labelled else source
    name = source_name(source)
    sheets = open_source(source, name, Reading())
    if len(sheets) != 1 or not isinstance(sheet := sheets[0], Sheet):
        raise DataError(f"{name} must hold one table. Save the sheet that you need on its own.")
    cells = sheet.cells[(sheet.cells != "").any(axis=1)]
    cells = cells[:, (cells != "").any(axis=0)]
    if len(cells) < 2:
        raise DataError(f"{name} needs a row of headings, and rows below it.")
    rows = np.where(cells[1:] == "", None, cells[1:])  # type: ignore[call-overload]
    table = pd.DataFrame(rows, columns=list(map(text, cells[0])), dtype=object)
    table.attrs["delimiter"] = sheet.delimiter
    return table


def values_of(column: pd.Series, delimiter: str | None, source: str) -> Array:
    """Numbers if the column is mostly numbers, and otherwise text. '09' is a code, so text."""
    if column.dtype.kind in "iufb":
        return column.to_numpy(float, na_value=np.nan)
    given = ["" if pd.isna(cell) else text(cell) for cell in column]
    unsigned = np.array([_SIGN.sub("", cell) for cell in given], object)
    filled = [cell for cell in unsigned if cell]
    if 2 * sum(map(is_number, filled)) <= len(filled) or any(map(_CODE.fullmatch, filled)):
        return np.array(given, object)
    for row, cell in enumerate(column):
        if isinstance(cell, float) and not np.isnan(cell):
            unsigned[row] = abs(float(cell))
    mark = "." if delimiter == "," else decimal_marks([unsigned], delimiter)[0]
    figures = parse_figures(
        unsigned, mark, lambda row: f"{source}, column {column.name!r}, row {row + 2}"
    )
    return figures.bounded[0] * np.where([bool(_SIGN.match(cell)) for cell in given], -1, 1)

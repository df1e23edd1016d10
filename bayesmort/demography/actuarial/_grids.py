"""Figures by age and by one more axis, as select tables and improvement scales are published."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import parse_sex, text
from bayesmort.data._limits import check_file_size, check_grid
from bayesmort.data._schema import as_texts
from bayesmort.data.individuals._rows import Tabular, open_sheets, signed_numbers
from bayesmort.data.reading.formats._xtbml import parse_xtbml
from bayesmort.data.reading.sheets._containers import Sheet

_AGE_HEADING = re.compile(r"(\w+[ _])?age\b.{0,12}|\[?x\]?", re.I)
# The first and last rows of a scale may stand for all younger or older ages.
_AGE = re.compile(r"(?:≤|<=)? ?(\d{1,3})\+?")


class Grid(NamedTuple):
    """`values` by any groups, ``age`` and ``column``, whose labels are the headings as text."""

    values: xr.DataArray
    about: str = ""
    sheet: str = ""


def read_grids(source: Tabular) -> list[Grid]:
    """Each table of an XTbML file, or each block of a spreadsheet with ages down its rows."""
    path = Path(source).expanduser() if isinstance(source, str | Path) else Path()
    if not (path.suffix.lower() in (".xml", ".xtbml") and path.is_file()):
        sheets = open_sheets(source)
        if grids := [grid for sheet in sheets for grid in _blocks(sheet)]:
            return grids
        raise DataError(f"{sheets[0].file} holds no table with a column of single ages.")
    check_file_size(path.name, path.stat().st_size)
    grids = []
    for table in parse_xtbml(path.name, path.read_bytes()):
        values, across = table.values, [dim for dim in table.values.dims if dim != "age"]
        if "age" not in values.dims or len(across) > 1:
            raise DataError(f"{path.name} is by {', '.join(map(str, values.dims))}, not by age.")
        values = values.rename({across[0]: "column"}) if across else values.expand_dims(column=[""])
        values = values.assign_coords(column=as_texts(values["column"]))
        about = f"{table.name}; {table.content}; {table.description}"
        grids.append(Grid(values.transpose("age", "column"), about))
    return grids


def _blocks(sheet: Sheet) -> Iterator[Grid]:
    cells, row, about = sheet.cells, 0, ""
    while row < len(cells) - 1:
        headings = list(map(text, cells[row]))
        at = next((at for at, name in enumerate(headings) if _AGE_HEADING.fullmatch(name)), 0)
        ages = []
        for cell in cells[row + 1 :, at]:
            if not (found := _AGE.fullmatch(text(cell))):
                break
            ages.append(int(found[1]))
        if ages and any(headings[at + 1 :]):
            rows = np.arange(row + 1, row + 1 + len(ages))
            after = [text(cell) for cell in cells[rows[-1] + 1 : rows[-1] + 3, at]]
            if (
                len(after) == 2
                and _AGE.fullmatch(after[1])
                and int(after[1].strip("≤<= +")) > ages[-1]
            ):
                where = f"{sheet.where}, row {rows[-1] + 1 + sheet.first_row}"
                raise DataError(f"{where}: {after[0]!r:.40} is no single age. Correct it.")
            yield Grid(_block(sheet, headings, at, rows, ages), about, sheet.name)
            row += len(ages)
        else:
            about += " ".join(headings)
        row += 1


def _block(
    sheet: Sheet, headings: list[str], at: int, rows: Array, ages: list[int]
) -> xr.DataArray:
    """Columns before the ages are groups. One called year or duration is the second axis."""
    keys: dict[str, list[int] | list[str]] = {"age": ages}
    figures = []
    for column, name in enumerate(headings):
        labels = list(map(text, sheet.cells[rows, column]))
        if name.lower() in ("year", "duration"):
            keys["column"] = labels
        elif name.lower() == "sex":
            keys["sex"] = [parse_sex(label) or label for label in labels]
        elif name and column < at:
            keys[name] = labels
        elif name and column > at:
            figures.append(column)
    names = [headings[column] for column in figures]
    table = pd.DataFrame(keys)
    if table.duplicated().any() or len(set(names)) < len(names) or not names:
        raise DataError(f"{sheet.where} must give each age, and each heading of figures, once.")
    if "column" in keys and len(names) > 1:
        raise DataError(f"{sheet.where} has several columns of figures: {', '.join(names)}.")
    if "column" not in keys:
        table = table.merge(pd.DataFrame({"column": names}), how="cross")
    check_grid(sheet.where, dict(table.nunique()))
    values = pd.Series(
        signed_numbers(sheet, rows, figures).ravel(), pd.MultiIndex.from_frame(table)
    )
    grid = xr.DataArray.from_series(values).sel(column=table["column"].unique().tolist())
    return grid.transpose(..., "age", "column")

"""Opening a source, whatever holds it, as sheets of cells."""

import bz2
import datetime
import gzip
import io
import lzma
import numbers
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data import _limits as limits
from bayesmort.data._words import VARIABLES, role_named
from bayesmort.data.reading._grid import column_number
from bayesmort.data.reading._reading import NoTableError, Reading, listed
from bayesmort.data.reading.formats import _cubes, _packages, _r, _soa
from bayesmort.data.reading.formats._frame import Frame
from bayesmort.data.reading.sheets._ranges import END, area_of
from bayesmort.data.reading.sheets._text import decode, split

_NOT_DATA = re.compile(r"(?:^|/)(?:\.|__MACOSX)|meta_?data|readme|\.(?:pdf|html?|docx?)$", re.I)
_MAX_NESTING = 3
_PACKED: dict[str, tuple[re.Pattern[bytes], Callable[..., Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b"), gzip.open),
    "bzip2": (re.compile(rb"BZh[1-9]1AY&SY"), bz2.open),
    "xz": (re.compile(rb"\xfd7zXZ\0"), lzma.open),
}
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x200B: None}
_TITLE_ROWS = 20
_TIDY = re.compile(r"[0-9A-Za-z.,+_-]*")


@dataclass
class Sheet:
    """Cells, each a trimmed text ('' when empty), a float or a date."""

    file: str
    cells: Array
    name: str = ""
    delimiter: str | None = None
    first_row: int = 1
    first_column: int = 0
    # What a format that describes itself says of the table.
    title: list[str] = field(default_factory=list)
    variable: str | None = None
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def member(self) -> str:
        """What `sheet=` calls it."""
        return self.name or Path(self.file).name

    @property
    def where(self) -> str:
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file


def source_name(source: Any) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return Path(source).name or str(source)
    return type(source).__name__


def open_source(source: Any, name: str, reading: Reading) -> list[Sheet | xr.Dataset]:
    """The sheets of a file or DataFrame. A Dataset in the package's own form stays one."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame(name, source)]
    if isinstance(source, xr.Dataset):
        return [_from_dataset(name, source)]
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read a {name}: give paths or DataFrames, one to an argument.")
    path = Path(source).expanduser()
    if not path.exists():
        hint = "Download it first." if "://" in str(source) else "Check the name and the folder."
        raise DataError(f"There is no file {source}. {hint}")
    if path.is_dir():
        inside = listed(sorted(entry.name for entry in path.iterdir()))
        raise DataError(f"{source} is a folder. Name the files in it to read: {inside or 'none'}.")
    size = path.stat().st_size
    limits.check_file_size(name, size)
    with path.open("rb") as file:
        content = file.read(size if path.is_file() else limits.MAX_FILE_BYTES + 1)  # or a pipe
    limits.check_file_size(name, len(content))
    return _open(name, content, reading, 0)


@contextmanager
def _damage(name: str, kind: str, *errors: type[BaseException]) -> Iterator[None]:
    errors += (OSError, EOFError, ValueError, RuntimeError, KeyError, zlib.error, lzma.LZMAError)
    try:
        yield
    except DataError:
        raise
    except errors as error:
        raise DataError(
            f"{name} cannot be opened as {kind} ({error}). It may be damaged, cut short or locked "
            "by a password: download or save it again."
        ) from None


def _open(name: str, content: bytes, reading: Reading, depth: int) -> list[Sheet | xr.Dataset]:
    if depth > _MAX_NESTING:
        raise DataError(f"{name} is packed more than {_MAX_NESTING} times over. Unpack it first.")
    for kind, (mark, _) in _PACKED.items():
        if mark.match(content):
            return _open(name, _unpack(name, kind, content), reading, depth + 1)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_zip(name, content, reading, depth)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _open_workbook(name, content, reading)
    if content.startswith(b"PAR1"):
        return [_open_parquet(name, content)]
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
        with _damage(name, "netCDF"), xr.open_dataset(io.BytesIO(content), engine=engine) as data:
            return [_from_dataset(name, data)]
    if frames := _open_format(name, content, reading):
        return _from_frames(name, frames, reading)
    text = decode(name, content, reading)
    if not text or text.isspace():
        raise NoTableError(f"{name} is empty.")
    cells, delimiter = split(name, text)
    return _exported(Sheet(name, _tidy(name, cells), delimiter=delimiter), reading)


def _open_format(name: str, content: bytes, reading: Reading) -> list[Frame]:
    """The tables of a format that names its own variables. Other content has none."""
    head = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    readers: dict[str, tuple[object, Callable[[], Frame | list[Frame]]]] = {
        "R data": (_r.R_DATA.match(content), lambda: _r.r_objects(name, content, reading)),
        "Stata": (_packages.STATA.match(content), lambda: _packages.stata(name, content, reading)),
        "SPSS": (_packages.SPSS.match(content), lambda: _packages.spss(name, content, reading)),
        "SAS": (_packages.SAS.match(content), lambda: _packages.sas(name, content, reading)),
        "XTbML": (
            head[:1] == b"<" and b"<XTbML" in head,
            lambda: _soa.xtbml(name, content, reading),
        ),
        "PC-Axis": (
            _cubes.PC_AXIS.match(head),
            lambda: _cubes.pc_axis(
                name, decode(name, content, reading, _cubes.pc_axis_encoding(content))
            ),
        ),
        "JSON-stat": (
            head[:1] == b"{" and b'"dimension"' in content,
            lambda: _cubes.json_stat(name, decode(name, content, reading), reading),
        ),
    }
    for kind, (recognised, read) in readers.items():
        if recognised:
            with _damage(name, kind, Exception):  # each library has errors of its own
                found = read()
            return found if isinstance(found, list) else [found]
    return []


def _from_frames(name: str, frames: list[Frame], reading: Reading) -> list[Sheet | xr.Dataset]:
    names = [frame.name for frame in frames]
    chosen = _choose(name, names, reading) if any(names) else names
    return [
        replace(
            _from_frame(name, f.data),
            name=f.name,
            title=f.title,
            variable=f.variable,
            labels=f.labels,
        )
        for f in frames
        if f.name in chosen
    ]


def _exported(sheet: Sheet, reading: Reading) -> list[Sheet | xr.Dataset]:
    if reading.cells or reading.header_row or not _soa.is_export(sheet.cells):
        return [sheet]
    return _from_frames(sheet.file, _soa.export(sheet.file, sheet.cells, reading), reading)


def _unpack(name: str, kind: str, content: bytes) -> bytes:
    with _damage(name, kind), _PACKED[kind][1](io.BytesIO(content)) as file:
        # The size that a file declares can be wrong, so it is counted before any is kept.
        limits.check_unpacked_size(name, file.seek(limits.MAX_UNPACKED_BYTES + 1))
        file.seek(0)
        return file.read()


def _choose(name: str, available: list[str], reading: Reading) -> list[str]:
    """The sheets or members asked for, by name or else by position from 0. None asked is all."""
    chosen = []
    for wanted in reading.sheet:
        key = str(wanted).strip().casefold()
        found = [s for s in available if key in (s.strip().casefold(), Path(s).name.casefold())]
        if not found and key.isdecimal() and int(key) < len(available):
            found = [available[int(key)]]
        if found:
            reading.used.add(("sheet", str(wanted)))
        chosen += found
    reading.sheets_seen.extend(available)
    return list(dict.fromkeys(chosen)) or available


def _open_zip(name: str, content: bytes, reading: Reading, depth: int) -> list[Sheet | xr.Dataset]:
    with _damage(name, "zip", zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        reading.unpacked += sum(entry.file_size for entry in archive.infolist())
        limits.check_unpacked_size(name, reading.unpacked)
        if "content.xml" in members or any(m.startswith("xl/workbook.") for m in members):
            for member in members:
                if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                    try:
                        _check_extent(name, archive.read(member))
                    except DataError:
                        if not reading.cells:
                            raise
                        return _open_ranges(name, content, reading)
            if "content.xml" in members:
                _check_repeats(name, archive.read("content.xml"))
            return _open_workbook(name, content, reading)
        sheets: list[Sheet | xr.Dataset] = []
        data = [m for m in members if not _NOT_DATA.search(m)]
        tables = [m for m in data if not m.lower().endswith((".xml", ".json"))]
        for member in _choose(name, data if reading.sheet else tables or data, reading):
            try:
                sheets += _open(f"{name}/{member}", archive.read(member), reading, depth + 1)
            except NoTableError:
                reading.omit(f"{name}/{member} holds no table and is left out.")
    if not sheets:
        raise NoTableError(f"{name} holds no data file: it has {listed(members) or 'nothing'}.")
    return sheets


def _check_extent(name: str, xml: bytes) -> None:
    """One stray cell in a far corner makes a sheet as large as the rectangle up to it."""
    cell = rb'<(?:\w+:)?c\s(?:[^>]*?\s)?r=["\']%s["\'][^>/]*>'
    columns = set(re.findall(cell % rb"([A-Z]{1,3})\d+", xml))
    rows = max(map(int, re.findall(cell % rb"[A-Z]{1,3}(\d{4,})", xml)), default=999)
    width = max((column_number(letters.decode()) + 1 for letters in columns), default=0)
    try:
        limits.check_table(name, rows, width)
        limits.check_count(name, width, "columns", limits.MAX_COLUMNS)
    except DataError as error:
        raise DataError(
            f"{error} If a stray cell lies far from the table, give the table's range with cells= "
            "(--cells A1:Z2000)."
        ) from None


def _check_repeats(name: str, xml: bytes) -> None:
    """An ods file writes a run of like rows or cells once, with its length."""
    tags = rb"<table:(table|table-row|(?:covered-)?table-cell)[ >/]([^>]*)"
    row = column = rows = width = 0
    for found in re.finditer(tags, xml):
        repeated = re.search(rb'(?:rows|columns)-repeated="(\d+)"', found[2])
        times = int(repeated[1]) if repeated else 1
        if found[1] == b"table":
            row = 0
        elif found[1] == b"table-row":
            row, column = row + times, 0
        else:
            column += times
            if b"value-type" in found[2]:
                rows, width = max(rows, row), max(width, column)
    limits.check_table(name, rows, width)


def _open_ranges(name: str, content: bytes, reading: Reading) -> list[Sheet | xr.Dataset]:
    """Read no further than `cells`, row by row. This is slower, and needs no room for the rest."""
    import openpyxl

    sheets: list[Sheet | xr.Dataset] = []
    with _damage(name, "a workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for title in _choose(name, book.sheetnames, reading):
            area, sheet = area_of(name, title, reading), book[title]
            height = min(area.bottom, sheet.max_row or END)
            width = min(area.right + 1, sheet.max_column or END)
            limits.check_table(name, height, width)
            rows = sheet.iter_rows(max_row=height, max_col=width, values_only=True)
            sheets.append(
                Sheet(name, _tidy(name, np.array(list(rows) or [[""]], dtype=object)), title)
            )
    reading.omit(f"{name}: the cells below and to the right of the range.")
    return sheets


def _open_workbook(name: str, content: bytes, reading: Reading) -> list[Sheet | xr.Dataset]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets: list[Sheet | xr.Dataset] = []
    with _damage(name, "a workbook", CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in _choose(name, book.sheet_names, reading):
            sheet = book.get_sheet_by_name(title)
            limits.check_table(name, sheet.height, sheet.width)
            cells = np.array(sheet.to_python() or [[""]], dtype=object)
            top, left = sheet.start or (0, 0)
            sheets += _exported(
                Sheet(name, _tidy(name, cells), title, None, top + 1, left), reading
            )
    return sheets


def _open_parquet(name: str, content: bytes) -> Sheet:
    import pyarrow
    from pyarrow import parquet

    with _damage(name, "Parquet", pyarrow.ArrowException):
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_table(name, about.num_rows, about.num_columns)
        sizes = (about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_unpacked_size(name, sum(sizes))
        return _from_frame(name, file.read().to_pandas())


def _from_dataset(name: str, data: xr.Dataset) -> Sheet | xr.Dataset:
    if "format_version" in data.attrs:
        raise DataError(
            f"{name} is a saved fit, not data. Give the files that it was fitted to. A fit goes to "
            "bayesmort.load, and to lifetable, decompose, project, value, calibrate and report."
        )
    if not data.data_vars or not data.dims:
        raise NoTableError(f"{name} holds no variables by age.")
    limits.check_grid(name, {str(dim): size for dim, size in data.sizes.items()})
    numbered = all(data[d].dtype.kind in "iu" for d in ("age", "year") if d in data.dims)
    named = "sex" not in data.dims or set(data["sex"].to_numpy()) <= {"female", "male", "total"}
    if numbered and named and "age" in data.indexes and set(VARIABLES) & set(data.data_vars):
        return data.load().drop_encoding()
    return _from_frame(name, data.to_dataframe())


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    limits.check_table(name, *frame.shape)
    headings = [heading if isinstance(heading, tuple) else (heading,) for heading in frame.columns]
    levels = max(map(len, headings), default=1)
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    has_age = any(role_named(str(part)) == "age" for heading in headings for part in heading)
    counted = frame.index.equals(pd.RangeIndex(len(frame)))
    for level, label in reversed(list(enumerate(frame.index.names))):
        repeated = (label,) in headings
        if not repeated and (label is not None or not (has_age or counted)):
            headings.insert(0, ("",) * (levels - 1) + (label or "",))
            columns.insert(0, frame.index.get_level_values(level))
    cells = np.full((levels + len(frame), len(columns)), "", dtype=object)
    for i, (heading, column) in enumerate(zip(headings, columns, strict=True)):
        for level, part in enumerate(heading):
            cells[level, i] = "" if str(part).startswith("Unnamed: ") else part
        cells[levels:, i] = column.to_numpy(dtype=object)
    try:
        return Sheet(name, _tidy(name, cells), first_row=1 - levels)
    except TypeError:
        raise DataError(f"{name} has lists in its cells. Give one figure to a cell.") from None


def _tidy(name: str, cells: Array) -> Array:
    """Bring cells to the three kinds, working once on each distinct one."""
    limits.check_count(name, cells.shape[1], "columns", limits.MAX_COLUMNS)
    for i in range(cells.shape[1]):
        end = len(cells)
        with suppress(TypeError):  # most columns of a text file are tidy as they are
            if _TIDY.fullmatch("".join(cells[_TITLE_ROWS:, i])):
                end = _TITLE_ROWS
        codes, distinct = pd.factorize(cells[:end, i])
        cells[:end, i] = np.array([*map(_tidy_cell, distinct), ""], dtype=object)[codes]
    return cells


def _tidy_cell(cell: Any) -> Any:
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_NARROW)
        cell = " ".join(cell.split())
        # Spreadsheets are made to keep leading zeros by ="01" or '01.
        return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    if isinstance(cell, numbers.Real):
        return float(cell)
    if isinstance(cell, pd.Interval) and cell.closed == "left":
        return f"[{cell.left:g},{cell.right:g})"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return cell if isinstance(cell, datetime.date) else str(cell)

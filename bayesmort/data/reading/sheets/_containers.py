"""Opening a source, whatever holds it, as sheets of cells."""

import datetime
import gzip
import io
import numbers
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data import _limits as limits
from bayesmort.data._words import VARIABLES, role_named
from bayesmort.data.reading._reading import NoTableError, Reading, listed
from bayesmort.data.reading.sheets._text import decode, split

_NOT_DATA = re.compile(
    r"(?:^|/)(?:\.|__MACOSX)|meta_?data|readme|\.(?:pdf|html?|xml|json|docx?)$", re.I
)
_MAX_NESTING = 3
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
    errors += (OSError, EOFError, ValueError, RuntimeError, KeyError, zlib.error)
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
    if content.startswith(b"\x1f\x8b"):
        return _open(name, _gunzip(name, content), reading, depth + 1)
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
    text = decode(name, content, reading)
    if not text or text.isspace():
        raise NoTableError(f"{name} is empty.")
    cells, delimiter = split(name, text)
    return [Sheet(name, _tidy(name, cells), delimiter=delimiter)]


def _gunzip(name: str, content: bytes) -> bytes:
    with _damage(name, "gzip"), gzip.open(io.BytesIO(content)) as file:
        # The size that gzip declares can be wrong, so it is counted before any is kept.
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
                    _check_extent(name, archive.read(member))
            return _open_workbook(name, content, reading)
        sheets: list[Sheet | xr.Dataset] = []
        for member in _choose(name, [m for m in members if not _NOT_DATA.search(m)], reading):
            try:
                sheets += _open(f"{name}/{member}", archive.read(member), reading, depth + 1)
            except NoTableError:
                reading.omit(f"{name}/{member} holds no table and is left out.")
    if not sheets:
        raise NoTableError(f"{name} holds no data file: it has {listed(members) or 'nothing'}.")
    return sheets


def _check_extent(name: str, xml: bytes) -> None:
    """One stray cell in a far corner makes a sheet as large as the rectangle up to it."""
    columns = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})\d+"[^>/]*>', xml))
    rows = re.findall(rb'<(?:\w+:)?c r="[A-Z]{1,3}(\d{5,})"[^>/]*>', xml)
    width = max(
        (sum((c - 64) * 26**i for i, c in enumerate(col[::-1])) for col in columns), default=0
    )
    limits.check_table(name, max(map(int, rows), default=0), width)


def _open_workbook(name: str, content: bytes, reading: Reading) -> list[Sheet | xr.Dataset]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets: list[Sheet | xr.Dataset] = []
    with _damage(name, "a workbook", CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in _choose(name, book.sheet_names, reading):
            sheet = book.get_sheet_by_name(title)
            limits.check_table(name, sheet.height, sheet.width)
            cells = np.array(sheet.to_python() or [[""]], dtype=object)
            first_row = sheet.start[0] + 1 if sheet.start else 1
            sheets.append(Sheet(name, _tidy(name, cells), title, first_row=first_row))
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

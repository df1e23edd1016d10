"""The data files of Stata, SPSS and SAS. Value labels stand in for their codes."""

import io
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from bayesmort.data._labels import parse_sex
from bayesmort.data._limits import check_table
from bayesmort.data._words import (
    COUNTS,
    DERIVED,
    ROLE_WORDS,
    fold,
    multiple_in,
    role_named,
    variables_named,
)
from bayesmort.data.reading._reading import Reading
from bayesmort.data.reading.formats._frame import Frame, library

STATA = re.compile(rb"<stata_dta>|[\x69\x6c\x6e-\x73][\x01\x02]\x01[\x00\x01]")
SPSS = re.compile(rb"\$FL[23]@")
SAS = re.compile(rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB")
_ROWS_AT_A_TIME = 100_000
_PLAIN_MEANING = re.compile(
    r"(?:total |number of |mid year )?(?:deaths|population|exposure|person years)"
    r"|(?:total )?(?:mortality|death)(?: rate)?(?: deaths)? per [\d ]+"
)


def stata(name: str, content: bytes, reading: Reading) -> Frame:
    """A .dta file."""
    with pd.read_stata(
        io.BytesIO(content), chunksize=_ROWS_AT_A_TIME, convert_categoricals=False
    ) as file:
        table = _gathered(name, file)
        sets, described = file.value_labels(), file.variable_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        used = dict(zip(table, getattr(file, "_lbllist", table), strict=True))
    codes = {column: sets[key] for column, key in used.items() if key in sets}
    return _labelled(table, codes, described, reading)


def spss(name: str, content: bytes, reading: Reading) -> Frame:
    """A .sav or .zsav file."""
    readstat = library("pyreadstat", name, "an SPSS file")
    _, about = readstat.read_sav(io.BytesIO(content), metadataonly=True)
    check_table(name, about.number_rows or 0, about.number_columns)
    table, about = readstat.read_sav(io.BytesIO(content))
    return _labelled(table, about.variable_value_labels, about.column_names_to_labels, reading)


def sas(name: str, content: bytes, reading: Reading) -> Frame:
    """A .sas7bdat or transport file."""
    readstat = library("pyreadstat", name, "a SAS file")
    read = readstat.read_xport if content.startswith(b"HEADER") else readstat.read_sas7bdat
    _, about = read(io.BytesIO(content), metadataonly=True)
    check_table(name, about.number_rows or 0, about.number_columns)
    table, about = read(io.BytesIO(content))
    return _labelled(table, {}, about.column_names_to_labels, reading)


def _gathered(name: str, pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    kept, rows = [], 0
    for piece in pieces:
        rows += len(piece)
        check_table(name, rows, piece.shape[1])
        kept.append(piece)
    return pd.concat(kept, ignore_index=True)


def _labelled(
    table: pd.DataFrame,
    codes: Mapping[str, Mapping[float, str]],
    described: Mapping[str, str | None],
    reading: Reading,
) -> Frame:
    """A description speaks for a name that says nothing, if it is plain and the user has not."""
    headings, units = {}, []
    for column in table:
        about, values = described.get(column) or "", table[column]
        labels = {
            float(c) if not isinstance(c, str) else c: label
            for c, label in codes.get(column, {}).items()
        }
        if not labels and ROLE_WORDS["sex"].fullmatch(fold(column)) and not reading.sex_codes:
            pairs = re.findall(r"(\d) ?[=:] ?([^\W\d]+)", about)  # "1 = male, 2 = female"
            labels = {float(code): sex for code, sex in pairs if parse_sex(sex)}
        if values.dtype == "float32":  # 0.1 in single precision is not 0.10000000149
            values = values.astype(str).astype(float)
        if labels and not (reading.sex_codes and role_named(column) == "sex"):
            values = values.astype(object).map(lambda code, known=labels: known.get(code, code))
        table[column] = values
        silent = not (role_named(column) or variables_named(column) or DERIVED.search(fold(column)))
        if silent and column not in reading.columns and _PLAIN_MEANING.fullmatch(fold(about)):
            headings[column] = about
        held = [reading.columns[column]] if column in reading.columns else variables_named(column)
        if multiple_in(about) and held and held[0] in COUNTS:
            units.append(f"{held[0]}: {about}")
    return Frame(table.rename(columns=headings), title=units)

"""From the bytes of a text file to its cells."""

import codecs
import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._limits import MAX_COLUMNS, check_count, check_table
from bayesmort.data.reading._reading import NoTableError, Reading
from bayesmort.data.reading.sheets._code_pages import code_page
from bayesmort.data.reading.sheets._numbers import is_figure

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 300


def decode(name: str, content: bytes, reading: Reading, declared: str | None = None) -> str:
    """The text, with plain line ends."""
    encoding = reading.encoding or declared or _unicode_form(content)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError):
        if reading.encoding or encoding != "utf-8":
            raise DataError(
                f"{name} is not valid {encoding} text. Name its encoding with encoding= "
                "(--encoding), or save it again as UTF-8."
            ) from None
        text = _decode_code_page(name, content, reading)
    text = text.rstrip("\x1a")
    if "\x00" in text and re.search("[\x01-\x08]", text[:10_000]):
        raise NoTableError(
            f"{name} is not a kind of file that can be read. Give CSV or other text, a workbook, "
            "Parquet, netCDF, or data of R, Stata, SPSS or SAS, as they are or in zip or gzip."
        )
    text = text.replace("\ufeff", "").replace("\x00", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 3 and not head[letters::2].count(0):
            return encoding
    return "utf-8"


def _decode_code_page(name: str, content: bytes, reading: Reading) -> str:
    if b"\x00" in content[:4096]:
        return content.decode("latin-1")
    text = content.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\x80-\ud7ff]", text)) > len(stray.findall(text)):
        others = re.sub("[\x80-\ud7ff\ue000-\U0010ffff]", "", text)
        page, sample = code_page(name, others.encode(errors="surrogateescape"))
        reading.note(f"{name} is UTF-8 but for a few letters, read as {page}: {sample}.")
        return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode(page, "replace"), text)
    page, sample = code_page(name, content)
    reading.note(
        f"{name} is not UTF-8 and is read as {page}, which gives {sample}; encoding= (--encoding) "
        "overrides."
    )
    return content.decode(page, errors="replace")


def split(name: str, text: str) -> tuple[Array, str]:
    """The cells, a row for each line, and the delimiter."""
    if re.match(r"\s*(?:<[!?a-zA-Z]+[ >]|\{\s*\"|\[\s*\{|%PDF)", text[:200]):
        raise NoTableError(
            f"{name} holds HTML, XML, JSON or PDF, not a table. Download the data as CSV, "
            "JSON-stat or a workbook; a login page is often saved in place of the file."
        )
    if declared := re.match(r'"?sep=(.)"?.*', text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter([line for line in text[:500_000].split("\n") if line.strip()])
    if not delimiter.isascii() or delimiter == " ":
        return _split_on_spaces(name, text), " "
    check_table(name, text.count("\n"), 1)
    content = text.encode(errors="replace")
    width = 1 + max(line.count(delimiter.encode()) for line in io.BytesIO(content))
    # A quoted heading may run over several lines.
    width = max(width, *map(len, _sample_rows(text[:50_000].split("\n"), delimiter)))
    if width > MAX_COLUMNS:  # a spreadsheet may pad every line out to its last column
        content = b"\n".join(line.rstrip(delimiter.encode()) for line in content.split(b"\n"))
        width = 1 + max(line.count(delimiter.encode()) for line in io.BytesIO(content))
    check_count(name, width, "columns", MAX_COLUMNS)
    check_table(name, text.count("\n") + 1, width)
    try:
        table = pd.read_csv(
            io.BytesIO(delimiter.encode() * (width - 1) + b"\n" + content),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except pd.errors.ParserError as error:
        raise DataError(
            f"{name} cannot be split into cells ({str(error).split('error: ')[-1].strip()}). "
            "Look there for a quotation mark that is not closed."
        ) from None
    return table.to_numpy()[1:], delimiter


def _sample_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines[:_SAMPLE_LINES], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [[]]


def _delimiter(lines: list[str]) -> str:
    """The sign that splits most lines into cells with a figure. Commas may be decimal marks."""
    scores = {
        sign: sum(
            len(row) > 1 and any(is_figure(cell.strip()) for cell in row)
            for row in _sample_rows(lines, sign)
        )
        for sign in "\t;|,"
    }
    spaced = sum(
        len(cells := line.split()) > 2 and all(map(is_figure, cells[-2:])) and ", " not in line
        for line in lines[:_SAMPLE_LINES]
    )
    best = max(spaced, *scores.values())
    for sign, score in scores.items():
        if score and score >= best / 2 and (sign != "," or score > spaced):
            return sign
    if best or not lines or any(is_figure(line.split()[-1]) for line in lines[:_SAMPLE_LINES]):
        return " "
    return next((sign for sign in scores if sign in lines[0]), " ")


def _split_on_spaces(name: str, text: str) -> Array:
    check_table(name, text.count("\n"), 3)
    lines = text.split("\n")
    rows = [line.split() for line in lines]
    sample = [
        i for i, row in enumerate(rows[:_SAMPLE_LINES]) if len(row) > 1 and is_figure(row[-1])
    ]
    if not sample:
        return np.array([[line] for line in lines], dtype=object)
    if '"' in lines[sample[-1]]:
        rows = [[a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] for line in lines]
    elif len({len(rows[i]) for i in sample}) > 1:  # aligned columns, with spaces inside labels
        wide = [re.split(r"\s{2,}", line.strip()) for line in lines[:_SAMPLE_LINES]]
        if len({len(wide[i]) for i in sample}) == 1 and len(wide[sample[0]]) > 1:
            rows = [re.split(r"\s{2,}", line.strip()) if line.strip() else [] for line in lines]
    width = Counter(len(rows[i]) for i in sample).most_common(1)[0][0]
    check_table(name, len(rows), width)
    first = next(i for i in sample if len(rows[i]) == width)
    heading = next((i for i in range(first - 1, -1, -1) if rows[i]), first)
    if len(rows[heading]) == width - 1 and '"' in lines[heading]:  # R's row names
        rows[heading].insert(0, "")
    for i, row in enumerate(rows):
        fits = len(row) == width and i >= heading
        if fits and (i == heading or row[-1][-1:].isdigit() or any(map(is_figure, row))):
            continue
        if i > first and row and row[0][:1].isdigit() and is_figure(row[-1]):
            raise DataError(
                f"{name}, row {i + 1} has {len(row)} cells where the others have {width}. "
                "Write . for a missing figure; if the file is cut short, download it again."
            )
        rows[i] = [lines[i]] + [""] * (width - 1)
    return np.array(rows, dtype=object)

"""Reading figures: decimal marks, thousands separators, flags and the signs for no figure."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data.reading._reading import flag

_DASHES = {"-", "\u2013", "\u2014", "--"}
_MISSING = {
    *(".", "..", "...", "…", ":", "/", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "none"),
    *("#n/a", "nd", "n.d.", "n/d", "missing", "not applicable", "not available", "unreliable"),
    *("f", "[x]", "[z]", "[u]", "[w]", "z", "u", "#div/0!"),
}
_WITHHELD = {"x", "*", "**", "c", "[c]", "[low]", "<lod", "np", "n.p.", "s", "confidential"}
_RANGE = re.compile(r"(<=?|≤) ?(\d{1,2})|(\d) ?(?:-|to) ?(\d{1,2})")
# Eurostat writes a run of status letters and, since 2025, a reason for secrecy after an @. Its m,
# for a value that cannot exist, must not be taken from a figure in millions.
_STATUS = r"[bcdefinprsuz]{1,5}|(?<=: )[bcdefimnprsuz]{1,5}|(?:bd?|d)m|(?<![.,]\d )(?<![.,]\d\d )m"
_FLAG = re.compile(
    rf"(?<=[\d:])(?:(?: +(?:{_STATUS}))? *@[cnp]| +(?:{_STATUS})|[pret]|(?<=\b0)s"
    r"| ?[*†]+| ?[(\[](?:[a-z]+(?:, ?[a-z]+)*|note \d+)[)\]])$"
)
_QUALITY = re.compile(r"(?<=\d) ?[A-D]$")  # Statistics Canada's grades
_SECRET = re.compile(r": *(?:[a-z]*c[a-z]*|[a-z]* *@[cnp])")
_IN_MILLIONS = re.compile(r".*[1-9]\d* m", re.IGNORECASE)
_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_LOOKS_NUMERIC = re.compile(r"[+\-\u2212]?(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_VALID = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_WHOLE = re.compile(r"\d+")
_PLAIN = re.compile(r"\d+(?:\.\d+)?")


def _bare(cell: str) -> str:
    if _PLAIN.fullmatch(cell):
        return cell
    cell = _QUALITY.sub("", cell)
    return _SPACES.sub("", _FLAG.sub("", cell.lower().lstrip("'"))).replace("\u2212", "-")


def is_number(cell: Any) -> bool:
    """Whether a cell holds a number, however it is written."""
    return (
        bool(_LOOKS_NUMERIC.fullmatch(_bare(cell)))
        if isinstance(cell, str)
        else isinstance(cell, float)
    )


def is_figure(cell: Any) -> bool:
    """Whether a cell holds a number or a sign that stands in for one."""
    if is_number(cell):
        return True
    sign = _bare(cell) if isinstance(cell, str) else ""
    return (
        sign in _DASHES
        or sign == "suppressed"
        or (sign in _MISSING and sign not in ("f", "u", "z"))
    )


@dataclass
class Figures:
    """A column of figures. `low` and `high` equal the value, or bound one that is suppressed."""

    bounded: Array  # value, low, high along the first axis
    blank: Array
    flags: set[str]


def decimal_marks(columns: Sequence[Array], delimiter: str | None) -> list[str | None]:
    """The decimal mark of each column, or None where a figure such as 1,234 leaves it open."""
    evidence = [_evidence(column) for column in columns]
    shown = {mark for mark, _ in evidence if mark}
    marks: list[str | None] = []
    for mark, cells in evidence:
        doubtful = [cell for cell in cells if _AMBIGUOUS.fullmatch(cell)] if not mark else []
        if doubtful and len(shown) == 1:
            mark = next(iter(shown))
        elif doubtful and delimiter in (",", " ", None) and all("." in cell for cell in doubtful):
            mark = None if any(cell.isdecimal() and cell != "0" for cell in cells) else "."
        marks.append(mark if doubtful else mark or ".")
    return marks


def _evidence(column: Array) -> tuple[str | None, list[str]]:
    cells = []
    for cell in pd.unique(column):
        if not isinstance(cell, str) or not _LOOKS_NUMERIC.fullmatch(cell := _bare(cell)):
            continue
        cells.append(cell)
        fits = [] if cell.isdecimal() else [m for m in _VALID if _VALID[m].fullmatch(cell)]
        if len(fits) == 1:
            return fits[0], []
    doubtful = [cell for cell in cells if _AMBIGUOUS.fullmatch(cell)]
    whole = [len(cell) for cell in cells if cell.isdecimal() and cell != "0"]
    # No format writes both 987 and 1.230 as decimals: it pads both with zeros, or neither.
    padded = len(doubtful) >= 5 and any(cell.endswith("0") for cell in doubtful)
    if padded and whole and max(whole) <= 3 and len({cell[-4] for cell in doubtful}) == 1:
        return ("," if doubtful[0][-4] == "." else "."), []
    return None, cells


def parse_figures(
    column: Array,
    decimal: str | None,
    place: Callable[[int], str],
    *,
    dash_is_zero: bool = False,
    missing: Collection[str] = (),
) -> Figures:
    """Read a column. `place` names the cell at a position, for messages."""
    codes, cells = pd.factorize(column)
    if missing:
        cells = np.array(["na" if text(cell) in missing else cell for cell in cells], dtype=object)
    values = np.full(len(cells), np.nan)
    ranges, blank = {}, np.zeros(len(cells), dtype=bool)
    flags: set[str] = set()
    valid, thousands = _VALID[decimal or "."], "." if decimal == "," else ","

    def refuse(index: int, problem: str) -> DataError:
        shown = repr(str(cells[index])[:40])
        return DataError(f"{place(int(np.argmax(codes == index)))}: {shown} {problem}")

    def way_out(index: int) -> str:
        option = flag("missing", text(cells[index])[:80])
        return f"Correct it or, if it means that there is no figure, use missing= ({option})."

    is_plain = (_PLAIN if decimal == "." else _WHOLE).fullmatch
    plain = np.array(
        [is_plain(c) if type(c) is str else type(c) is float for c in cells], dtype=bool
    )
    values[plain] = cells[plain].astype(float)
    in_millions = [i for i in np.flatnonzero(~plain) if _IN_MILLIONS.fullmatch(str(cells[i]))]
    if len(in_millions) > plain.sum():
        raise refuse(int(in_millions[0]), "may be in millions. Write the figures out in full.")
    for i in np.flatnonzero(~plain).tolist():
        cell = str(cells[i]).lower()
        bare = _bare(str(cells[i]))
        if decimal is None and _AMBIGUOUS.fullmatch(bare):
            raise refuse(
                i,
                f"may be {bare[:-4]}{bare[-3:]} or about {bare[:-4]}. Say which sign marks "
                "decimals, with decimal='.' or decimal=',' (--decimal).",
            )
        if valid.fullmatch(bare):
            values[i] = float(bare.replace(thousands, "").replace(",", "."))
            flags.update(sign.strip(" ()[]") for sign in _FLAG.findall(cell))
        elif bare in _DASHES and dash_is_zero:
            values[i] = 0.0
        elif not bare or bare in _DASHES:
            blank[i] = True
        elif bounds := _suppressed(cell):
            ranges[i] = bounds
        elif bare not in _MISSING:
            how = (
                f" with the decimal mark {decimal or '.'!r} (--decimal)" if is_number(cell) else ""
            )
            raise refuse(i, f"is not a number{how}. {way_out(i)}")
    for i in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        fault = "negative" if values[i] < 0 else "infinite"
        raise refuse(i, f"is {fault}. {way_out(i)}")
    bounded = np.tile(values, (3, 1))
    for i, bounds in ranges.items():
        bounded[1:, i] = bounds
    return Figures(bounded[:, codes], blank[codes], flags)


def _suppressed(cell: str) -> tuple[float, float] | None:
    if cell == "suppressed":  # CDC WONDER's word for one to nine
        return 1, 9
    if cell in _WITHHELD or _SECRET.fullmatch(cell):
        return 0, np.inf
    if not (found := _RANGE.fullmatch(cell)):
        return None
    low, high = (0, int(found[2]) - (found[1] == "<")) if found[1] else map(int, found.group(3, 4))
    return (low, high) if low <= high else None

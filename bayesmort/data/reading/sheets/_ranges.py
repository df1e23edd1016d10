"""The options that point into a sheet: a range of cells, the rows of headings, a column.

Each may start with the name of a sheet or file and '!', and then holds only for that one.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bayesmort._errors import DataError
from bayesmort.data.reading._grid import column_number
from bayesmort.data.reading._reading import Reading

END = 10**9
_CORNER = r"\$?([A-Za-z]{1,3})?\$?([0-9]{1,9})?"
_COLUMN = r"[A-Z]{1,3}|[1-9][0-9]{0,3}"
PLACE = re.compile(rf"(?:(.+)!)?(@?)({_COLUMN})(?::({_COLUMN}))?")


class Area(NamedTuple):
    """Rows by number and columns from 0, with both ends included."""

    top: int = -END
    bottom: int = END
    left: int = 0
    right: int = END


def is_meant(scope: str | None, file: str, sheet: str) -> bool:
    """Whether the name before a '!' is this sheet's or its file's. No name means all."""
    names = (sheet.strip(), file, Path(file).name, f"{file}!{sheet.strip()}")
    return not scope or scope.strip("' ").casefold() in map(str.casefold, names)


def _given(option: str, file: str, sheet: str, reading: Reading) -> str | None:
    values: Sequence[str] = getattr(reading, option)
    mine = [value for value in values if is_meant(value.rpartition("!")[0], file, sheet)]
    named = [value for value in mine if "!" in value]
    if len(named or mine) > 1:
        raise DataError(f"{option} is given twice for {sheet or file}: {', '.join(named or mine)}.")
    reading.used.update((option, value) for value in mine)
    return (named or mine)[0].rpartition("!")[2].strip() if mine else None


def area_of(file: str, sheet: str, reading: Reading) -> Area:
    """The cells that are to be read."""
    if (given := _given("cells", file, sheet, reading)) is None:
        return Area()
    if found := re.fullmatch(f"{_CORNER}:{_CORNER}", given):
        left, top, right, bottom = found.groups()
        area = Area(
            int(top or -END),
            int(bottom or END),
            column_number(left or "A"),
            column_number(right) if right else END,
        )
        if area.top <= area.bottom and area.left <= area.right:
            return area
    raise DataError(f"cells (--cells) is a range such as A5:F106, A:F or 5:106, not {given!r}.")


def heading_rows(file: str, sheet: str, reading: Reading) -> range | None:
    """The numbers of the rows of headings, if they are given. There may be none."""
    if (given := _given("header_row", file, sheet, reading)) is None:
        return None
    if given.lower() == "none":
        return range(0)
    found = re.fullmatch("([0-9]{1,9})(?:[-:]([0-9]{1,9}))?", given)
    if not found or int(found[2] or END) < int(found[1]):
        raise DataError(f"header_row (--header-row) is such as 4, 4:6 or none, not {given!r}.")
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def columns_at(name: str, file: str, sheet: str) -> range | None:
    """The columns of '@C', '@3' or '@C:F', or None if the name is not of that form."""
    found = PLACE.fullmatch(name)
    if not found or not found[2]:
        return None
    if not is_meant(found[1], file, sheet):
        return range(0)
    return range(column_number(found[3]), column_number(found[4] or found[3]) + 1)

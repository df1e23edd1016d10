"""One odd sheet does not stop a file."""

from collections.abc import Callable
from copy import deepcopy

import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data.reading._reading import NoTableError, Reading, flag, listed
from bayesmort.data.reading.sheets._containers import Sheet

Opened = list[list[Sheet | xr.Dataset]]


def without_odd_sheets(
    opened: Opened,
    reading: Reading,
    read_all: Callable[[Opened, Reading], xr.Dataset],
    read_one: Callable[[int, Sheet, Reading], xr.Dataset],
) -> xr.Dataset:
    """Read everything; failing that, all but the sheets that cannot be read even alone.

    A sheet of the same size as a good one is of a series, such as one for each sex, and is not odd.
    """
    several = {
        i: sheets
        for i, found in enumerate(opened)
        if len(sheets := [s for s in found if isinstance(s, Sheet)]) > 1
    }
    if not several or reading.sheet:
        return read_all(opened, reading)
    start = deepcopy(reading)
    try:
        return read_all(opened, reading)
    except DataError as error:
        refusal = error
    good: list[tuple[Sheet, str]] = []
    odd: list[tuple[Sheet, DataError]] = []
    for i, sheets in several.items():
        for sheet in sheets:
            trial = deepcopy(start)
            trial.select = {}
            try:
                good.append((sheet, _contents(read_one(i, sheet, trial))))
            except NoTableError:
                pass
            except DataError as error:
                odd.append((sheet, error))
    shapes = {sheet.cells.shape for sheet, _ in good}
    if good and odd and not any(sheet.cells.shape in shapes for sheet, _ in odd):
        again = deepcopy(start)
        for sheet, why in odd:
            again.omit(f"{sheet.where} is left out, as it cannot be read. {why}", tell=True)
        rest = [[s for s in found if not any(s is bad for bad, _ in odd)] for found in opened]
        try:
            data = read_all(rest, again)
        except DataError as error:
            refusal = refusal if not all(rest) else error
        else:
            if all(rest):
                vars(reading).update(vars(again))
                return data
    if not good or "Valid:" in str(refusal):
        raise refusal
    choices = listed((f"{sheet.member!r} ({contents})" for sheet, contents in good), 12)
    raise DataError(
        f"{refusal}\nThese can each be read, with sheet= ({flag('sheet', good[0][0].member)}): "
        f"{choices}."
    ) from None


def _contents(data: xr.Dataset) -> str:
    sexes = list(data.indexes.get("sex", ()))
    return ", ".join([*map(str, list(data)[:2]), *(sexes if len(sexes) == 1 else [])])

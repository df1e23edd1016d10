"""Deaths and central exposure from one record for each life."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data._limits import MAX_AGE, check_grid
from bayesmort.data._names import NameTaken
from bayesmort.data.individuals._rows import Rows, Tabular, as_year
from bayesmort.data.reading._reading import as_list, listed

_ROLES: tuple[str, ...] = (
    "birth",
    "entry",
    "exit",
    "death",
    "entry_age",
    "exit_age",
    "duration",
    "death_time",
)
_ROLES += ("died", "sex")
_DIED = dict.fromkeys(("1", "true", "yes", "y", "dead", "died", "death", "deceased"), True)
_DIED |= dict.fromkeys(("0", "false", "no", "n", "alive", "censored"), False)
_DIGITS = 9  # of a year: rounding in a subtraction must not move a death across a birthday


def read_records(
    source: Tabular,
    *,
    columns: Mapping[str, str] | None = None,
    by: str | Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    date_format: str | None = None,
) -> xr.Dataset:
    """Deaths and person-years by single age, from a table with a row for each life or spell.

    A life is exposed from its entry, not from birth, to its exit or death. That time is split
    exactly at birthdays and, with dates, at each new year.

    Parameters
    ----------
    source
        A file or DataFrame, with either dates or exact ages. **Dates**: ``birth``, ``entry``,
        ``exit`` (blank while still observed), and ``death`` (blank for none) or ``died`` (1 or 0,
        at exit). The days of entry and exit both count. **Ages**: ``entry_age``; ``exit_age`` or
        the ``duration`` in years; and ``died``, or ``death_time`` in years from entry (blank or 0
        for none).
    columns
        The headings of columns that go by other names, such as ``{"birth": "DOB"}``.
    by
        Columns of groups. One called ``sex`` always is.
    start, end
        The first and last days of the study, or its first and last whole years. What happens
        outside them is left out. Without a column ``entry``, everybody enters at `start`.
    date_format
        Such as ``"%d/%m/%Y"``, for dates that are not written as 2020-12-31 or 2020.997.

    Returns
    -------
    xarray.Dataset
        ``deaths`` and ``exposure`` by group, year (with dates) and age, as `read` gives them.
    """
    groups = list(map(str, as_list(by)))
    rows = Rows(source, (*_ROLES, *groups), columns, date_format)
    birth = None
    if "birth" in rows and "entry_age" not in rows:
        birth, entry, leaving, died = _from_dates(rows, start, end)
    elif "entry_age" not in rows:
        raise rows.lacking("dates of birth, entry and exit, or entry_age and exit_age")
    elif start is not None or end is not None:
        raise DataError("start and end need dates of birth, entry and exit, and no entry_age.")
    else:
        entry, leaving, died = _from_ages(rows)
    oldest = leaving if birth is None else np.where(leaving > entry, leaving - birth, 0)
    rows.refuse(oldest > MAX_AGE, f"the life would be older than {MAX_AGE}. Is its exit missing?")

    groups = ["sex" if name.lower() == "sex" else name for name in groups]
    groups = list(dict.fromkeys([*groups, "sex"] if "sex" in rows else groups))
    coords: dict[str, Any] = {}
    cell = np.zeros(len(rows), dtype=int)
    for name in groups:
        if name in ("age", "year", "age_width", "deaths", "exposure"):
            raise NameTaken(name, "the table of deaths and exposure")
        labels = rows.labels(name, sexes=name == "sex")
        rows.refuse(labels == "", f"{name} is missing. Fill it in, or remove the row.")
        coords[name], codes = np.unique(labels.astype(str), return_inverse=True)
        cell = cell * len(coords[name]) + codes
    if rows.unused:
        notice(f"These columns of {rows.name} were not used: {listed(rows.unused, 12)}.")
    seen = (leaving > entry) | died
    if not seen.any():
        raise DataError(f"Nobody in {rows.name} is observed for any time. Check start and end.")
    if birth is not None:
        coords["year"] = np.arange(int(entry[seen].min()), int(np.ceil(leaving[seen].max())))
    sizes = {name: len(labels) for name, labels in coords.items()}
    check_grid(rows.name, sizes | {"age": MAX_AGE + 1})

    cells = int(np.prod([sizes[name] for name in groups]))
    if birth is None:
        counts = _by_age(cell, cells, entry, leaving, died)
    else:
        yearly = []
        for year in coords["year"]:
            here = seen & (entry < year + 1) & (leaving > year)
            first, last = (t[here].clip(year, year + 1) - birth[here] for t in (entry, leaving))
            dying = (died & (leaving <= year + 1))[here]
            yearly.append(_by_age(cell[here], cells, first, last, dying))
        counts = np.stack(yearly, axis=2)
    held = np.flatnonzero(counts.reshape(-1, MAX_AGE + 1).any(axis=0))
    ages = np.arange(held[0], held[-1] + 1)
    deaths, exposure = counts[..., ages].reshape(2, *sizes.values(), len(ages))
    dims = (*coords, "age")
    return xr.Dataset(
        {"deaths": (dims, deaths), "exposure": (dims, exposure)},
        coords | {"age": ages, "age_width": ("age", np.ones(len(ages)))},
    )


def _by_age(cell: Array, cells: int, entry: Array, leaving: Array, died: Array) -> Array:
    """Deaths and exposure by (cell, age). A death at an exact age ends the year before it."""
    entry, leaving = entry.round(_DIGITS), leaving.round(_DIGITS)

    def total(ages: Array, weights: Array | None = None) -> Array:
        places = cell * (MAX_AGE + 1) + ages.astype(int)
        return np.bincount(places, weights, cells * (MAX_AGE + 1)).reshape(cells, -1)

    whole_years = (total(entry) - total(leaving)).cumsum(axis=1)
    exposure = whole_years + total(leaving, leaving % 1) - total(entry, entry % 1)
    deaths = total(np.maximum(np.ceil(leaving) - 1, entry), died)
    return np.stack([deaths, exposure.round(_DIGITS).clip(min=0)])


def _from_ages(rows: Rows) -> tuple[Array, Array, Array]:
    entry = rows.numbers("entry_age")
    if "exit_age" not in rows and "duration" not in rows:
        raise rows.lacking("exit_age or duration")
    leaving = rows.numbers("exit_age") if "exit_age" in rows else entry + rows.numbers("duration")
    rows.refuse(leaving < entry, "exit_age is below entry_age. Correct one of them.")
    if "death_time" in rows:
        after = rows.numbers("death_time", 0.0)
        died = _checked_deaths(rows, after > 0)
        late = (entry + after - leaving).round(_DIGITS) > 0
        died, leaving = _observed(rows, died, late), np.where(died & ~late, entry + after, leaving)
    elif "died" in rows:
        died = _flags(rows)
    else:
        raise rows.lacking("died (1 or 0) or death_time")
    if not (entry % 1).any() and not (leaving % 1).any():
        notice(
            "Every age is whole, and is taken as exact: a death at 70 ends the year of age 69. If "
            "they are ages last birthday, add 0.5 to each."
        )
    return entry, leaving, died


def _from_dates(rows: Rows, start: Any, end: Any) -> tuple[Array, Array, Array, Array]:
    """Birth, entry and exit as years with decimals, within the study; and who died at exit."""
    first, last = _limit("start", start, -np.inf), _limit("end", end, np.inf)
    birth = rows.years("birth")
    rows.refuse(np.isnan(birth), "birth is missing. Fill it in, or remove the row.")
    if "entry" not in rows and start is None:
        raise rows.lacking("entry, or else the start of the study (--start)")
    entry = rows.years("entry") if "entry" in rows else birth
    rows.refuse(np.isnan(entry), "entry is missing. Fill it in, or remove the row.")
    rows.refuse(entry < birth, "entry is before birth. Correct one of them.")
    if "entry" not in rows:
        notice(
            f"{rows.name} has no column entry, so everybody is exposed from the start of the "
            "study, or from birth. If some joined later, the death rates are too low."
        )
    if not (birth % 1).any() and not rows.bare_years("birth").any():
        notice("Every birth is read as 1 January. For years of birth, add 0.5 to each.")

    blank = np.full(len(rows), np.nan)
    leaving = rows.years("exit", day_ends=True) if "exit" in rows else blank
    if "death" in rows:
        death = rows.years("death", day_ends=True)
        died = _observed(rows, _checked_deaths(rows, ~np.isnan(death)), death > leaving)
        leaving = np.fmin(leaving, death)
    elif "died" in rows:
        died = _flags(rows)
        rows.refuse(died & np.isnan(leaving), "a death needs its date, as exit.")
    else:
        raise rows.lacking("death (a date) or died (1 or 0)")
    if end is None:
        rows.refuse(np.isnan(leaving), "there is no exit. Give the end of the study (--end).")
    early = (leaving < entry) | (died & (leaving == entry))
    rows.refuse(early, "exit or death is before entry. Correct one of them.")
    died = died & (leaving > first) & (leaving <= last)
    entry, leaving = np.maximum(entry, first), np.fmin(leaving, last)
    if outside := int((leaving < entry).sum()):
        notice(f"{outside:,} of the {len(rows):,} records lie wholly outside the study.")
    return birth, entry, leaving, died


def _limit(name: str, given: Any, default: float) -> float:
    if given is None:
        return default
    whole_year = len(text(given)) == 4
    try:
        return as_year(given, day_ends=name == "end") + float(whole_year and name == "end")
    except ValueError:
        raise DataError(f"{name} is a year, or a date as 2020-12-31; got {given!r:.60}.") from None


def _flags(rows: Rows) -> Array:
    words, codes = np.unique(rows.labels("died").astype(str), return_inverse=True)
    for at, word in enumerate(words.tolist()):
        if word.lower() not in _DIED:
            rows.refuse(codes == at, f"died is {word!r:.40}. Write 1 for a death, and 0 otherwise.")
    return np.array([_DIED[word.lower()] for word in words])[codes]


def _checked_deaths(rows: Rows, timed: Array) -> Array:
    if "died" in rows:
        rows.refuse(_flags(rows) != timed, "died disagrees with the time of death. Correct one.")
    return timed


def _observed(rows: Rows, died: Array, late: Array) -> Array:
    if late.any():
        notice(f"Deaths that came after exit are not counted: {rows.name} has {late.sum():,}.")
    return died & ~late

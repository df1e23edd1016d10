"""Finding the years of which a table counts the events of only a part."""

import re
from collections import defaultdict

import pandas as pd

from bayesmort.data._labels import YEAR, part_of_year, text
from bayesmort.data._words import fold
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.tables._columns import Columns
from bayesmort.data.reading.tables._headings import year_in
from bayesmort.data.reading.tables._keys import SUMMED, TOTAL, Keys, convert

_PARTS_IN_A_YEAR = {
    r"weeks?|woche|semaine|semana": 52,
    r"months?|monat|mois|mes": 12,
    r"quarters?|quartal|trimestre": 4,
}
_FEWEST_DAYS = 52 * 7 - 1


def short_years(table: Table, columns: Columns, keys: Keys) -> set[int]:
    """By their labels, by the weeks or months that are added up, or by their dates."""
    found = _by_label(table, columns)
    if "year" in keys.of:
        years = pd.Series(convert(keys.of["year"], lambda period: getattr(period, "last", 0)))
        found |= _by_parts(keys, years) | _by_dates(table, years)
    return found - {0}


def _by_label(table: Table, columns: Columns) -> set[int]:
    """A year that has several parts, or its whole beside a part, is not short."""
    labels = [text(cell) for i in columns.having("year") for cell in pd.unique(table.body[:, i])]
    labels += [table.heading(i) for i in columns.figures]
    dated = [label for label in labels if re.search(YEAR, label)]
    parts = defaultdict(set)
    for label in dated or [line for line in table.title if year_in([line])]:
        if len(years := re.findall(YEAR, label)) == 1:
            parts[int(years[0])].add(part_of_year(label))
    return {year for year, said in parts.items() if len(said) == 1 and None not in said}


def _by_parts(keys: Keys, years: pd.Series) -> set[int]:
    found: set[int] = set()
    for dim, members in keys.of.items():
        for names, whole in _PARTS_IN_A_YEAR.items():
            if dim.startswith(SUMMED) and re.search(rf"\b(?:{names})\b", fold(dim)):
                counts = pd.Series(members).where(members != TOTAL).groupby(years).nunique()
                found |= set(counts.index[counts.between(1, whole - 1)])
    return found


def _by_dates(table: Table, years: pd.Series) -> set[int]:
    places = table.find("startdate"), table.find("enddate")
    if None in places:
        return set()
    start, end = (
        pd.Series(
            pd.to_datetime(
                convert(table.body[:, i], text), format="mixed", errors="coerce", utc=True
            )
        ).groupby(years)
        for i in places
    )
    days = (end.max() - start.min()).dt.days
    return set(days.index[days < _FEWEST_DAYS])

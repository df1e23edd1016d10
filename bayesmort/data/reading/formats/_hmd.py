"""What comes of the Human Mortality Database in other shapes: weeks, and R's HMDHFDplus."""

import re
from functools import partial

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort.data._labels import text
from bayesmort.data._words import fold
from bayesmort.data.reading._grid import LEFT_OUT
from bayesmort.data.reading._reading import Reading, listed, tell_partial
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import decimal_marks, parse_figures
from bayesmort.data.reading.tables._keys import convert

_AGES = ("0-14", "15-64", "65-74", "75-84", "85+")
_STMF = re.compile(
    r"week sex(?: [dr]? ?0 14 [dr]? ?15 64 [dr]? ?65 74 [dr]? ?75 84 [dr]? ?85p? [dr]?total){2}"
)
_WEEKS = 52


def _figures(table: Table, column: int, reading: Reading) -> np.ndarray:
    cells = table.body[:, column]
    mark = reading.decimal or decimal_marks([cells], table.sheet.delimiter)[0]
    place = partial(table.place, column=column)
    return parse_figures(cells, mark, place, missing=reading.missing).bounded[0]


def _whole_numbers(table: Table, column: int, reading: Reading) -> np.ndarray:
    values = _figures(table, column, reading)
    for position in np.flatnonzero(values % 1 != 0)[:1]:
        raise DataError(
            f"{table.place(position, column)} is not a whole number. Leave the row out with "
            "cells= (--cells)."
        )
    return values.astype(int)


def stmf(table: Table, reading: Reading) -> None:
    """Add up weeks to years. A week's rate is its deaths over a 52nd of the year's exposure."""
    lowest = [fold(cell) for cell in table.header[-1]]
    if lowest[1:3] != ["year", "week"] or not _STMF.match(" ".join(lowest[2:])):
        return
    rows = pd.DataFrame(
        {
            "region": convert(table.body[:, 0], lambda cell: text(cell)),
            "year": _whole_numbers(table, 1, reading).astype(str),
            "week": _whole_numbers(table, 2, reading),
            "sex": convert(table.body[:, 3], lambda cell: text(cell).lower()),
        }
    )
    for position in np.flatnonzero(rows.duplicated())[:1]:
        raise DataError(f"{table.place(position)} repeats a week. Remove it.")
    series = [rows[name] for name in ("region", "year", "sex")]
    weeks = rows.groupby(series)["week"].transform("size")
    long = pd.concat(
        rows.assign(
            age=age, deaths=_figures(table, 4 + i, reading), rate=_figures(table, 10 + i, reading)
        )
        for i, age in enumerate(_AGES)
    )
    long["lived"] = long["deaths"] / long["rate"].where(long["rate"] > 0)
    years = long.rename_axis("row").reset_index().groupby(["region", "year", "sex", "age"])
    count = years["week"].size()
    sums = pd.DataFrame(
        {
            "deaths": years["deaths"].sum().where(years["deaths"].count() == count),
            "exposure": years["lived"].mean() * count,
            "row": years["row"].first(),
        }
    ).reset_index()
    totals = (
        pd.Series(_figures(table, 9, reading)).groupby(series).sum().rename("deaths").reset_index()
    )
    sums = pd.concat([sums, totals.assign(age="Total", row=0)], ignore_index=True)
    short = rows[weeks < _WEEKS].drop_duplicates(["region", "year"])
    if len(short):
        unasked = short[[not reading.wants_year(int(year)) for year in short["year"]]]
        drop = pd.MultiIndex.from_frame(sums[["region", "year"]]).isin(
            list(zip(unasked["region"], unasked["year"], strict=True))
        )
        leave = bool(drop.any() and not drop.all())
        named = [
            f"{year} ({region})"
            for region, year in zip(short["region"], short["year"], strict=True)
        ]
        tell_partial(table.sheet.file, named, reading, left_out=leave)
        if leave:
            sums = sums[~drop]
            table.grid.mark(
                table.rows[(weeks < _WEEKS) & rows["year"].isin(unasked["year"])], LEFT_OUT
            )
    if long_years := sorted(set(rows["year"][weeks > _WEEKS])):
        reading.note(
            f"{table.sheet.file}: {listed(long_years)} has 53 weeks of deaths and exposure."
        )
    reading.note(
        f"{table.sheet.file}: weeks are added up to years; exposure follows from the rates."
    )
    roles = ["region", "year", "added up", "sex", *["deaths"] * 6, *["exposure"] * 5]
    for i in range(table.body.shape[1]):
        table.mark(i, roles[i] if i < len(roles) else LEFT_OUT)
    table.rebuild(
        dict(sums.drop(columns="row").astype(object).where(sums.notna(), "..").items()),
        table.rows[sums["row"]],
    )


def hmdhfdplus(table: Table, reading: Reading) -> None:
    """A column marks the open age. Populations are those of the start (1) and end (2) of a year."""
    marks, age, year = table.find("openinterval"), table.find("age"), table.find("year")
    if marks is None or age is None:
        return
    ages = convert(table.body[:, age], text)
    marked = convert(
        table.body[:, marks], lambda cell: text(cell).lower() in ("true", "t", "1")
    ).astype(bool)
    # Fertility marks its first age too.
    oldest = marked & convert(ages, lambda label: label.isdecimal() and int(label) > 20).astype(
        bool
    )
    if table.find("asfr") is None:
        table.body[oldest, age] = ages[oldest] + "+"
    pairs = {
        sex: (table.find(f"{sex}1"), table.find(f"{sex}2")) for sex in ("female", "male", "total")
    }
    pairs = {sex: pair for sex, pair in pairs.items() if None not in pair}
    if not pairs or year is None:
        return
    years = _whole_numbers(table, year, reading)
    # The end of a year is the start of the next, unless the territory changed.
    ends = [f"{y + 1}-" if y + 1 in held else str(y + 1) for held in [set(years)] for y in years]
    both = pd.DataFrame(
        {"year": [*map(str, years), *ends], "age": np.tile(table.body[:, age], 2)}
        | {sex: np.concatenate([table.body[:, i] for i in pair]) for sex, pair in pairs.items()}
    )
    again = both.assign(year=both["year"].str.rstrip("-")).duplicated()
    both = both[~again.groupby(both["year"]).transform("all")]
    roles = {i: "population" for pair in pairs.values() for i in pair} | {
        year: "year",
        age: "age",
        marks: "age",
    }
    for i in range(table.body.shape[1]):
        table.mark(i, roles.get(i, LEFT_OUT))
    table.rebuild(dict(both.items()), np.tile(table.rows, 2)[both.index])
    table.variable, table.population_date = "population", "january"

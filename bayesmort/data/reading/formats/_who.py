"""The WHO Mortality Database, whose numbered columns hold the ages that each row's Frmat says."""

import re

import numpy as np
import pandas as pd

from bayesmort._errors import DataError, check_choice
from bayesmort.data._labels import text
from bayesmort.data._limits import check_table
from bayesmort.data.reading._grid import LEFT_OUT
from bayesmort.data.reading._reading import Reading, listed
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.tables._keys import convert

# Columns 2 to 25 start at these ages. Column 1 is the total, and 26 is of unknown age.
_STARTS = [*range(5), *range(5, 100, 5)]
_FORMATS = {
    0: _STARTS,
    1: [*range(5), *range(5, 90, 5)],
    2: [0, 1, *range(5, 90, 5)],
    3: [*range(5), *range(5, 80, 5)],
    4: [0, 1, *range(5, 80, 5)],
    5: [0, 1, *range(5, 75, 5)],
    6: [0, 1, *range(5, 70, 5)],
    7: [0, 1, *range(5, 80, 10)],
    8: [0, 1, *range(5, 70, 10)],
    9: [],
}
_ALL_CAUSES = ("AAA", "1000", "A000", "B000", "B00", "C001")
_DETAILED_LISTS = ("103", "104", "10M")  # the others hold causes within causes
_SEXES = {"1": "male", "2": "female", "9": "unknown"}


def who(table: Table, reading: Reading) -> None:
    """Make a row for each age group."""
    stem = "pop" if table.find("pop26") is not None else "deaths"
    places = {name: table.find(name) for name in ("country", "year", "sex", "frmat")}
    numbered = [table.find(f"{stem}{n}") for n in range(1, 27)]
    if None in places.values() or None in numbered:
        return
    places |= {name: table.find(name) for name in ("admin1", "subdiv", "list", "cause")}
    rows = pd.DataFrame(
        {k: convert(table.body[:, i], _code) for k, i in places.items() if i is not None}
    )
    rows["region"] = rows["country"]
    for part in [name for name in ("admin1", "subdiv") if name in rows]:
        rows["region"] += ("-" + rows[part]).where(rows[part] != "", "")
    rows["sex"] = rows["sex"].replace(_SEXES)
    if wanted := reading.select.get("region"):
        for region in wanted:
            check_choice("region", region, pd.unique(rows["region"]))
        rows = rows[rows["region"].isin(wanted)]
    rows = _causes(table, rows, reading) if "cause" in rows else rows
    check_table(table.sheet.where, 26 * len(rows), 6)
    pieces = []
    for code, some in rows.groupby("frmat"):
        index = some.index.to_numpy()
        starts = _FORMATS.get(int(code)) if code.isdecimal() else None
        if starts is None:
            raise DataError(f"{table.place(index[0])}: Frmat is {code!r}, and WHO's are 00 to 09.")
        widths = np.diff([*starts, np.inf])
        ages = {
            _STARTS.index(a) + 1: f"[{a},{a + n:g})" for a, n in zip(starts, widths, strict=True)
        }
        ages |= {0: "Total", 25: "Unknown"} if starts else {0: "Unknown"}
        for n, column in enumerate(numbered):
            figures = table.body[index, column]
            if n in ages:
                pieces.append(some.assign(age=ages[n], value=figures))
            elif starts and (stray := [c for c in pd.unique(figures) if _code(c) not in ("", "0")]):
                raise DataError(
                    f"{table.place(index[np.argmax(figures == stray[0])], column)} holds a figure, "
                    f"but Frmat {code} has no ages there. Download the file again."
                )
    variable = "population" if stem == "pop" else "deaths"
    roles = {places["country"]: "region", places["frmat"]: "age format"} | dict.fromkeys(
        numbered, variable
    )
    roles |= {places[name]: name for name in ("year", "sex", "cause")}
    roles |= {places[name]: "region" for name in ("admin1", "subdiv")}
    for i in range(table.body.shape[1]):
        table.mark(i, roles.get(i, LEFT_OUT))
    table.grid.mark(np.delete(table.rows, rows.index), LEFT_OUT)
    long = pd.concat(pieces)
    kept = [name for name in ("region", "cause", "year", "sex", "age") if name in long]
    table.rebuild(
        {name: long[name] for name in kept} | {variable: long["value"]}, table.rows[long.index]
    )
    table.population_date, table.decimal = "mid-year", "."


def _code(cell: object) -> str:
    """A code as the WHO writes it, after R or pandas has saved the file again."""
    return re.sub(r"^(?:NA|NaN|nan)$|(?<=\d)\.0$", "", text(cell))


def _causes(table: Table, rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """All causes together, unless some are chosen or the column is asked for."""
    together = rows["cause"].isin(_ALL_CAUSES)
    if wanted := reading.select.get("cause"):
        reading.causes = rows["cause"][~together].nunique()
        for cause in wanted:
            check_choice("cause", cause, pd.unique(rows["cause"]))
        return rows[rows["cause"].isin(wanted)]
    if "cause" not in reading.columns.values() and together.any():
        if not together.all():
            reading.omit(
                f"{table.sheet.file}: all causes are read together. select= (--select cause=CODE) "
                "reads some, and columns= (--column cause=Cause) each.",
                tell=True,
            )
        return rows[together].drop(columns="cause")
    if "list" in rows and (nested := set(rows["list"]) - set(_DETAILED_LISTS)):
        raise DataError(
            f"{table.sheet.where}: WHO's list {listed(sorted(nested))} has causes within causes. "
            "Choose among them with select= (--select cause=CODE)."
        )
    table.hidden_rows = (0, 0)  # a cause without deaths has no row
    return rows.assign(cause=rows["cause"].mask(together, "Total"))

"""A table as records: for each variable, figures with their labels and where they stood."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data import _words as words
from bayesmort.data._labels import Period, parse_age, parse_sex, text
from bayesmort.data.reading._reading import NoTableError, Reading, listed
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import decimal_marks, is_number, parse_figures
from bayesmort.data.reading.tables._columns import Columns
from bayesmort.data.reading.tables._headings import (
    Facets,
    parse_heading,
    population_date_in,
    resolve_symbols,
    sex_in,
    year_in,
)
from bayesmort.data.reading.tables._keys import TOTAL, convert, member, row_keys, year_label


@dataclass
class Records:
    """Figures of one variable from one column."""

    variable: str
    table: Table
    keys: dict[str, Array]
    names: dict[str, tuple[str, dict[str, str]]]
    positions: Array
    bounded: Array  # value, low, high along the first axis
    blank: Array
    population_date: str | None = None
    average: bool = False

    def take(self, keep: Array) -> "Records":
        return replace(
            self,
            keys={dim: labels[keep] for dim, labels in self.keys.items()},
            positions=self.positions[keep],
            bounded=self.bounded[:, keep],
            blank=self.blank[keep],
        )

    def label(self, dim: str, value: Any) -> None:
        """Give every record the same label."""
        self.keys[dim] = np.empty(len(self.positions), dtype=object)
        self.keys[dim].fill(value)


def table_records(table: Table, columns: Columns, reading: Reading) -> list[Records]:
    """Read the figures of a table."""
    _drop_spacers(table, columns)
    keys = row_keys(table, columns, reading)
    ages = pd.unique(keys.of.get("age", np.array([])))
    if len(ages) and not any((age := parse_age(label)) and age.start >= 0 for label in ages):
        what = listed({f.variable or "figures": None for f in columns.figures.values()})
        raise NoTableError(
            f"{table.sheet.where} lacks ages: it holds {what} only for {listed(ages)}. "
            "Download the table again with every age or age group selected."
        )
    cells = [table.body[:, i] for i in columns.figures]
    if fixed := reading.decimal or table.decimal:
        marks: list[str | None] = [fixed] * len(cells)
    else:
        marks = decimal_marks(cells, table.sheet.delimiter)
    elements = keys.of.pop("variable", None)
    parts = list(_elements(table, elements, reading)) if elements is not None else []
    variables = {f.variable for f in columns.figures.values()} | {f.variable for _, f, _ in parts}
    records = []
    for (i, facets), mark in zip(columns.figures.items(), marks, strict=True):
        whole = [(np.arange(len(table.body)), Facets(), "")]
        for positions, element, wording in parts or whole:
            variable = str(element.variable or facets.variable)
            heading = f"{_spanning(table, i)} {wording}"
            if variable == "exposure" and _is_initial(table, heading):
                variable = "initial_exposure"
            if (
                variable == "mx"
                and not (facets.symbol or element.symbol)
                and _has_counts(variables)
            ):
                reading.omit(f"{table.sheet.file}: {heading.strip()!r}, since there are counts.")
                continue
            figures = parse_figures(
                table.body[positions, i],
                mark,
                partial(_place, table, positions, i),
                dash_is_zero=table.dash_is_zero and variable in words.COUNTS,
            )
            if figures.flagged:
                reading.omit(f"{table.sheet.file}: the flags beside figures, such as provisional.")
            one = Records(
                variable,
                table,
                {dim: labels[positions] for dim, labels in keys.of.items()},
                keys.names,
                positions,
                figures.bounded,
                figures.blank,
            )
            _label_from_heading(one, replace(facets, sex=facets.sex or element.sex), columns)
            _label_from_context(one, reading)
            _rescale(one, heading, variables, reading)
            one.average = _is_average(one, heading, variables)
            if variable == "population":
                one = _date_population(one, heading, "deaths" in variables, reading)
            records.append(one)
            reading.mapping[table.sheet.file][heading.strip()] = _describe(variable, facets)
    return records


def _drop_spacers(table: Table, columns: Columns) -> None:
    """A row without an age or a year, and without a figure, is a spacer or a row of units."""
    keep = np.ones(len(table.body), dtype=bool)
    for i in columns.having("age")[:1] + columns.having("year")[:1]:
        blank = np.flatnonzero(table.body[:, i] == "")
        for position in blank if len(blank) < 0.4 * len(keep) else ():
            keep[position] &= any(map(is_number, table.body[position, list(columns.figures)]))
    if keep.any():
        table.keep_rows(keep)


def _has_counts(variables: set[str | None]) -> bool:
    return "deaths" in variables and bool(
        variables & {"exposure", "initial_exposure", "population"}
    )


def _is_initial(table: Table, heading: str) -> bool:
    """Whether the heading, or failing that the title or file name, calls the exposure initial."""
    own, around = words.fold(heading), words.fold(" ".join([*table.title, table.sheet.file]))
    if words.CENTRAL.search(own) or words.INITIAL.search(own):
        return not words.CENTRAL.search(own)
    return bool(re.search(r"\biniti\w+ expos|\bexpos\w+ (?:to risk )?initial", around))


def _is_average(records: Records, heading: str, variables: set[str | None]) -> bool:
    """Whether a count is a yearly mean. That matters only where it is given for a period."""
    alone = len(variables) == 1
    said = words.fold(" ".join([heading, *records.table.title]) if alone else heading)
    if records.variable not in words.COUNTS or words.SUMMED.search(words.fold(heading)):
        return False
    return bool(words.AVERAGE.search(said) or words.PER_YEAR.search(words.fold(heading)))


def _place(table: Table, positions: Array, column: int, position: int) -> str:
    return table.place(positions[position], column)


def _spanning(table: Table, column: int) -> str:
    """A column's heading, with those that span it from the left."""
    above = [next((c for c in row[column:0:-1] if c), "") for row in table.header[:-1]]
    return " ".join(cell for cell in (*above, table.header[-1][column]) if cell)


def _describe(variable: str, facets: Facets) -> str:
    parts = (variable, facets.sex, facets.year, facets.age and f"age {facets.age}", facets.rest)
    return ", ".join(part for part in parts if part)


def _elements(table: Table, labels: Array, reading: Reading) -> Iterator[tuple[Array, Facets, str]]:
    """The rows of each variable, where a column names the variable."""
    codes, distinct = pd.factorize(labels)
    named = resolve_symbols([parse_heading(label) for label in distinct])
    for i, label in enumerate(distinct):
        if role := reading.columns.get(label):
            reading.used.add(("column", label))
            named[i] = Facets(variable=role if role in words.VARIABLES else None)
    plain = {f.variable for f in named if not f.rest and not f.derived}
    usable = [
        f.variable is not None and not f.derived and not (f.rest and f.variable in plain)
        for f in named
    ]
    if not any(usable):
        raise DataError(
            f"{table.sheet.where} lacks deaths, population or rates: it has {listed(distinct)}. "
            "If one of these is, say so with columns={'deaths': NAME} (--column deaths=NAME)."
        )
    for i, label in enumerate(distinct):
        if usable[i]:
            yield np.flatnonzero(codes == i), named[i], label
        else:
            reading.omit(f"{table.sheet.file}: the rows of {label!r}.", tell=not named[i].derived)


def _label_from_heading(records: Records, facets: Facets, columns: Columns) -> None:
    said = {
        "sex": facets.sex,
        "year": facets.year and year_label(facets.year),
        "age": facets.age,
        columns.spread: facets.rest and member(facets.rest),
    }
    for dim, label in said.items():
        if label and dim not in records.keys:
            records.label(dim, label)
        elif label and dim == columns.spread:
            records.label(f"{dim}_2", label)


def parse_label(dim: str, value: Any) -> Any:
    """A label that is given for a whole table."""
    if dim == "sex":
        sex = parse_sex(text(value))
        check_choice("sex", sex or value, ("female", "male", "total"))
        return sex
    if dim == "year" and not year_label(text(value)):
        raise DataError(f"{value!r} is not a year or a period, such as 2020 or 2016-2018.")
    return year_label(text(value)) if dim == "year" else text(value)


def _label_from_context(records: Records, reading: Reading) -> None:
    """What no column says may be said by the user, the publisher, the sheet's name or the title."""
    table = records.table
    around = {
        "sex": sex_in([table.sheet.name]) or sex_in(table.title),
        "year": year_in([table.sheet.name]) or year_in(table.title),
    }
    given = {dim: label for dim, label in reading.labels.items() if dim != "variable"}
    for dim, label in (around | table.labels | given).items():
        if label is None or (records.variable == "asfr" and dim == "sex"):
            continue
        single = dim == "region" and dim in given and len(set(records.keys.get(dim, ()))) == 1
        if dim not in records.keys or single:
            records.label(dim, parse_label(dim, label))
            if dim in given:
                reading.used.add(("label", dim))
            elif dim not in table.labels:
                reading.note(
                    f"{table.sheet.file}: the {dim} is taken from the title or sheet name."
                )
    if "age" not in records.keys:
        records.label("age", TOTAL)


def _rescale(records: Records, heading: str, variables: set[str | None], reading: Reading) -> None:
    table, variable = records.table, records.variable
    title = " ".join(table.title)
    if variable in (*words.RATES, "qx_margin"):
        only = len(variables & set(words.RATES)) == 1 and not variables & {"lx", "dx"}
        per = words.per_how_many(heading) or table.rates_per
        per = reading.rates_per or per or (words.per_how_many(title) if only else None)
        if per and per != 1:
            records.bounded /= per
            reading.note(
                f"{table.sheet.file}: {variable} is given per {per:,.0f} and is divided by that."
            )
    elif variable in words.COUNTS:
        titled = words.THOUSANDS.search(title) and (len(variables) == 1 or variable != "deaths")
        scale = 1000.0 if words.THOUSANDS.search(heading.strip()) or titled else table.scale
        if scale is not None and np.any(scale != 1):
            records.bounded *= np.broadcast_to(scale, len(table.body))[records.positions]
            reading.note(f"{table.sheet.file}: {variable} is in thousands and is multiplied out.")


def _date_population(
    records: Records, heading: str, beside_deaths: bool, reading: Reading
) -> Records:
    table = records.table
    years = pd.unique(records.keys.get("year", np.array([])))
    periods = [period for period in years if isinstance(period, Period)]
    marks = (
        set() if beside_deaths else {period.mark for period in periods} - {"", "before", "split"}
    )
    if marks == {"january", "mid-year"}:
        mark = reading.population_date or "mid-year"
        reading.omit(f"{table.sheet.file}: only the {mark} counts are used.", tell=True)
        wanted = convert(records.keys["year"], lambda period: getattr(period, "mark", "") == mark)
        records, marks = records.take(wanted.astype(bool)), {mark}
    date = population_date_in(heading) or table.population_date
    date = next(iter(marks)) if len(marks) == 1 else date
    date = date or population_date_in(" ".join([*table.title, table.sheet.file]))
    if date == "december" and periods and reading.population_date != "mid-year":
        reading.note(
            f"{table.sheet.file}: the population on 31 December is that of 1 January of the "
            "next year."
        )
        records.keys["year"] = convert(
            records.keys["year"],
            lambda p: Period(p.first + 1, p.last + 1) if isinstance(p, Period) else p,
        )
    records.population_date = "january" if date == "december" else date
    return records


def tell_apart(records: list[Records], reading: Reading) -> None:
    """Label tables of the same variable by their names, where nothing else distinguishes them."""
    for variable in dict.fromkeys(one.variable for one in records):
        tables: dict[int, list[Records]] = {}
        for one in records:
            if one.variable == variable:
                tables.setdefault(id(one.table), []).append(one)
        sheets = [ones[0].table.sheet for ones in tables.values()]
        if len(sheets) < 2:
            continue
        by_sheet = len({sheet.file for sheet in sheets}) == 1
        names = [
            s.name if by_sheet else re.sub(r"(\.\w+)+$", "", Path(s.file).name) for s in sheets
        ]
        found: dict[str, list[Any]] = {
            "sex": [sex_in([name]) for name in names],
            "year": [year_in([name]) for name in names],
        }
        if by_sheet:
            found["group"] = [parse_heading(name).rest for name in names]
        for dim, labels in found.items():
            lacking = not any(dim in ones[0].keys for ones in tables.values())
            if dim == "group":
                lacking &= _overlap(list(tables.values()))
            if lacking and all(labels) and len(set(labels)) > 1:
                reading.note(f"The {dim} is taken from the names {listed(names)}.")
                for label, ones in zip(labels, tables.values(), strict=True):
                    for one in ones:
                        one.label(dim, parse_label(dim, label))


def _overlap(tables: list[list[Records]]) -> bool:
    firsts = [tuple(labels[0] for labels in ones[0].keys.values()) for ones in tables]
    return len(set(firsts)) < len(firsts)


def choose(records: list[Records], reading: Reading) -> list[Records]:
    """Keep the groups and years that were asked for, before their age groups are reconciled."""
    for group, wanted in reading.select.items():
        valid: dict[str, None] = {}
        kept = []
        for one in records:
            dim = one.names[group][0] if group in one.names else group
            if dim not in one.keys:
                kept.append(one)
                continue
            aliases = _aliases(one, dim)
            valid |= dict.fromkeys(name for names in aliases.values() for name in names)
            members = {label for label, names in aliases.items() if set(names) & set(wanted)}
            keep = convert(one.keys[dim], members.__contains__).astype(bool)
            if dim == "cause" and one.variable in ("exposure", "population"):
                kept.append(one)  # It is the same beside every cause, and some lack rows.
                continue
            kept.append(one.take(keep))
            if dim == "cause" and one.table.hidden_rows and keep.any():
                kept.append(_rows_hidden(one, keep))
        if valid and any(one.variable == "deaths" and "cause" in one.keys for one in records):
            reading.causes = reading.causes or _count_causes(records)
        if valid:
            reading.used.add(("select", group))
            for value in wanted:
                check_choice(group, value, valid)
        records = [one for one in kept if len(one.positions)]
    first, last = reading.years
    if first is None and last is None:
        return records

    def within(period: Any, after: int) -> bool:
        if not isinstance(period, Period):
            return False
        return (first or 0) <= period.year <= (period.year if last is None else last + after)

    kept = [
        one.take(
            convert(one.keys["year"], partial(within, after=one.variable == "population")).astype(
                bool
            )
        )
        if "year" in one.keys
        else one
        for one in records
    ]
    kept = [one for one in kept if len(one.positions)]
    # Years that keep nothing are refused later, with the years that there are.
    return kept if {one.variable for one in kept} == {one.variable for one in records} else records


def _count_causes(records: list[Records]) -> int:
    causes = {cause for one in records for cause in pd.unique(one.keys.get("cause", one.blank[:0]))}
    return len(causes - {TOTAL})


def _rows_hidden(records: Records, keep: Array) -> Records:
    """Blank records for the ages that only other causes have rows for, which keeps their groups."""
    cells = pd.DataFrame({dim: labels for dim, labels in records.keys.items() if dim != "cause"})
    cell = cells.groupby(list(cells), sort=False).ngroup()
    blanks = records.take((~cell.isin(cell[keep]) & ~cell.duplicated()).to_numpy())
    blanks.label("cause", records.keys["cause"][keep][0])
    blanks.bounded[:], blanks.blank[:] = np.nan, True
    return blanks


def _aliases(records: Records, dim: str) -> dict[Any, list[str]]:
    names = [labels for of, labels in records.names.values() if of == dim]
    return {
        label: [str(label.year)]
        if isinstance(label, Period)
        else [label, *(n[label] for n in names if label in n)]
        for label in pd.unique(records.keys[dim])
    }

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
from bayesmort.data._agreement import rounding
from bayesmort.data._labels import Period, parse_sex, parse_year, text
from bayesmort.data.reading._reading import (
    NoTableError,
    Reading,
    flag,
    listed,
    tell_flags,
    tell_partial,
)
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import decimal_marks, is_number, parse_figures
from bayesmort.data.reading.tables._columns import Columns, is_real_age
from bayesmort.data.reading.tables._headings import (
    Facets,
    names_all_persons,
    parse_heading,
    population_date_in,
    resolve_symbols,
    sex_in,
    year_in,
)
from bayesmort.data.reading.tables._keys import TOTAL, convert, member, row_keys, year_label
from bayesmort.data.reading.tables._ledger import close_ledger
from bayesmort.data.reading.tables._short_years import short_years

_NUMBERED = re.compile(r"\b(?:tab\w*?|sheet|cuadro|hoja|feuil\w*?)[ _.]*\d[\d._]*[a-z]?\b:?", re.I)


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
    heading: str = ""  # what `columns=` calls the column, or its rows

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
    if len(ages) and not any(map(is_real_age, ages)):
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
    if variables & {"deaths", "births"}:
        table.partial_years |= short_years(table, columns, keys)
    records, printed = [], []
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
                if not parts and not parse_heading(heading).rest:
                    printed.append((i, mark))
                continue
            figures = parse_figures(
                table.body[positions, i],
                mark,
                partial(_place, table, positions, i),
                dash_is_zero=table.dash_is_zero and variable in words.COUNTS,
                missing=reading.missing,
            )
            tell_flags(table.sheet.file, figures.flags, reading)
            one = Records(
                variable,
                table,
                {dim: labels[positions] for dim, labels in keys.of.items()},
                keys.names,
                positions,
                figures.bounded,
                figures.blank,
                heading=wording or table.address(i),
            )
            _label_from_heading(one, replace(facets, sex=facets.sex or element.sex), columns)
            _label_from_context(one, reading)
            _rescale(one, heading, variables, reading)
            one.average = _is_average(one, heading, variables)
            if variable == "population":
                one = _date_population(one, heading, "deaths" in variables, reading)
            records.append(one)
            reading.mapping[table.sheet.file][heading.strip()] = _describe(variable, facets)
            table.mark(i, "figures" if parts else variable)
    if variables.isdisjoint({"dx", "exposure", "initial_exposure", "population"}):
        _rename_life_table_deaths(records, reading)
    for i, mark in printed:
        _check_printed_rate(table, columns, i, mark, records, reading)
    close_ledger(table, columns, keys.of, reading)
    return records


def _rename_life_table_deaths(records: list[Records], reading: Reading) -> None:
    """Deaths that are the falls in the survivors beside them were not observed."""
    falls = [-np.diff(one.bounded[0]) for one in records if one.variable == "lx"]
    for one in records:
        deaths = one.bounded[0, :-1]
        if one.variable == "deaths" and any(
            len(fall) == len(deaths) > 3 and np.mean(np.abs(fall - deaths) <= 1) > 0.8
            for fall in falls
        ):
            one.variable = "dx"
            reading.note(
                f"{one.table.sheet.file}: the deaths are the differences of the survivors, so "
                "they are read as the life table's dx, and not as observed deaths."
            )


def _check_printed_rate(
    table: Table,
    columns: Columns,
    column: int,
    decimal: str | None,
    records: list[Records],
    reading: Reading,
) -> None:
    """A rate beside the counts must be their ratio, in its stated unit or some power of ten."""
    own = columns.figures[column]
    beside = {
        table.address(i)
        for i, f in columns.figures.items()
        if (f.sex, f.year, f.age) == (own.sex, own.year, own.age)
    }
    counts = [one for one in records if one.heading in beside and one.variable in words.COUNTS]
    deaths = [one for one in counts if one.variable == "deaths"]
    people = [one for one in counts if one.variable not in ("deaths", "births")]
    years = pd.unique(deaths[0].keys.get("year", table.rows[:0])) if deaths else []
    if (
        len(deaths) != 1
        or len(people) != 1
        or any(isinstance(p, Period) and p.last > p.first for p in years)
    ):
        return
    try:
        rates = parse_figures(table.body[:, column], decimal, table.place).bounded[0]
    except DataError:  # such as "12.3 (Unreliable)", in a column that is not read
        return
    with np.errstate(all="ignore"):
        own_rates = deaths[0].bounded[0] / people[0].bounded[0]
        usable = np.flatnonzero((rates > 0) & (own_rates > 0) & np.isfinite(own_rates))
    if not usable.size:
        return
    row = usable[
        np.argsort((rates / np.where(own_rates > 0, own_rates, 1))[usable])[len(usable) // 2]
    ]
    ratio = rates[row] / own_rates[row]
    per = reading.rates_per or words.per_how_many(_spanning(table, column)) or table.rates_per
    per = per or 10.0 ** max(round(np.log10(ratio)), 0)
    if abs(ratio / per - 1) > 0.2 + rounding(rates) / rates[row]:
        raise DataError(
            f"{table.place(row, column)}: the file gives the rate {rates[row]:g}, but its deaths "
            f"and {people[0].variable} give {own_rates[row] * per:g} per {per:,.0f}. If a count is "
            f"in thousands, say so with multiplier= (--multiplier {people[0].variable}=1000). If "
            "the rate is of something else, leave it out with columns= "
            f"({flag('column', f'ignore={table.address(column)}')})."
        )
    reading.checks[f"{table.sheet.file}: the counts give its column {table.heading(column)!r}."] = (
        None
    )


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
    sexes = {f.sex for f in named if not f.variable and not f.rest}
    said = [i for i, f in enumerate(named) if f.variable and not f.sex]
    if {"female", "male"} <= sexes and len(said) == 1:  # "Population", "Male" and "Female"
        variable = named[said[0]].variable
        named = [
            replace(f, variable=variable, sex=f.sex or TOTAL) if f.sex or f.variable else f
            for f in named
        ]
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
        scale = reading.multiplier.get(variable) or reading.multiplier.get("")
        reading.used |= {("multiplier", variable), ("multiplier", "")}
        scale = scale or _stated_multiple(table, variable, heading, variables) or table.scale
        if scale is not None and np.any(scale != 1):
            records.bounded *= np.broadcast_to(scale, len(table.body))[records.positions]
            unit = "thousands" if np.max(scale) == 1000 else f"units of {np.max(scale):,.10g}"
            reading.note(f"{table.sheet.file}: {variable} is in {unit} and is multiplied out.")


def _stated_multiple(
    table: Table, variable: str, heading: str, variables: set[str | None]
) -> float | None:
    """The unit in a heading, or else in the text around the table."""
    if own := words.multiple_in(heading.strip()):
        return own
    opening = [line for position, line in table.sections if position == 0]
    corner = [row[0] for row in table.header if len(variables) == 1]
    notes = [
        line
        for line in table.footer[:10]
        if len(line) < 60 and set(words.variables_named(line)) <= {variable}
    ]
    lines = [*table.title, *opening, *corner, table.sheet.name, *notes]
    for line in filter(words.multiple_in, lines):
        # Among several counts, it is of those that the line names. Deaths must be named alone.
        named = set(words.variables_named(line)) & variables
        meant = named == {variable} if variable == "deaths" else named != {"deaths"}
        if meant or len(variables) == 1:
            return words.multiple_in(line)
    return None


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
        _label_totals(list(tables.values()), names)
        if by_sheet:
            found["group"] = [
                facets.rest or ("" if facets.says_something else name)
                for name in names
                for facets in [parse_heading(name)]
            ]
            if all(_NUMBERED.fullmatch(name) for name in names):
                titles = _own_titles([ones[0].table.title for ones in tables.values()])
                found["group"] = titles or found["group"]
        for dim, labels in found.items():
            lacking = not any(dim in ones[0].keys for ones in tables.values())
            if dim == "group":
                lacking &= _overlap(list(tables.values()))
            if lacking and all(labels) and len(set(labels)) > 1:
                reading.note(f"The {dim} is taken from the names or titles of {listed(names)}.")
                for label, ones in zip(labels, tables.values(), strict=True):
                    for one in ones:
                        one.label(dim, parse_label(dim, label))
                        if (
                            dim == "group"
                            and _NUMBERED.fullmatch(name := one.table.sheet.name)
                            and name != label
                        ):
                            one.names["sheet"] = (dim, {label: name})


def _label_totals(tables: list[list[Records]], names: list[str]) -> None:
    """Beside tables of each sex, one of 'Persons' or 'Total' is of both."""
    if not any("sex" in ones[0].keys for ones in tables):
        return
    for ones, name in zip(tables, names, strict=True):
        if "sex" not in ones[0].keys and any(map(names_all_persons, [name, *ones[0].table.title])):
            for one in ones:
                one.label("sex", TOTAL)


def _own_titles(titles: list[list[str]]) -> list[str] | None:
    """The words that set each title apart from the others, if every title has such words."""
    pieces = [
        [piece.strip() for line in title for piece in _NUMBERED.sub(",", line).split(",")]
        for title in titles
    ]
    shared = set(pieces[0]).intersection(*pieces)
    own = [
        ", ".join(p for p in title if p not in shared and not parse_sex(p) and not parse_year(p))
        for title in pieces
    ]
    return own if all(own) and max(map(len, own)) < 80 else None


def without_partial_years(records: list[Records], reading: Reading) -> list[Records]:
    """A year that is not over has too few deaths for its population."""

    def is_whole(period: Any, partial: set[int]) -> bool:
        last = getattr(period, "last", 0)
        return last not in partial or reading.wants_year(last)

    kept = list(records)
    for table in {id(one.table): one.table for one in records if one.table.partial_years}.values():
        mine = {
            i: one for i, one in enumerate(records) if one.table is table and "year" in one.keys
        }
        whole = {
            i: convert(one.keys["year"], partial(is_whole, partial=table.partial_years)).astype(
                bool
            )
            for i, one in mine.items()
        }
        leave = any(w.any() for w in whole.values()) and not all(w.all() for w in whole.values())
        tell_partial(table.sheet.file, table.partial_years, reading, left_out=leave)
        for i in whole if leave else ():
            kept[i] = records[i].take(whole[i])
    return [one for one in kept if len(one.positions)]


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

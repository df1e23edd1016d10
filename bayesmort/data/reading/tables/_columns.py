"""Naming the columns: which label the rows, which hold figures, and of what."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data import _words as words
from bayesmort.data._labels import parse_age, parse_sex, parse_year, text
from bayesmort.data.reading._reading import NoTableError, Reading, flag, listed
from bayesmort.data.reading.sheets._layout import WHERE, Table, ages_across
from bayesmort.data.reading.sheets._numbers import is_figure, is_number
from bayesmort.data.reading.sheets._ranges import columns_at
from bayesmort.data.reading.tables._headings import (
    Facets,
    lone_symbol,
    merge_facets,
    parse_heading,
    resolve_symbols,
)

_SAMPLE = 300
_MEASURED = re.compile(r"\d+[.,]\d{5,}")  # no code has so many decimals


@dataclass
class Columns:
    """Label columns by role ("other" where unknown), and columns of figures with their facets."""

    labels: dict[int, str] = field(default_factory=dict)
    figures: dict[int, Facets] = field(default_factory=dict)
    spread: str = "group"  # the dimension that the rest of the headings run along
    chosen: set[int] = field(default_factory=set)

    def having(self, role: str) -> list[int]:
        return [column for column, held in self.labels.items() if held == role]


def share(column: Array, test: Callable[[str], Any]) -> float:
    """The share of a column's distinct, filled cells that pass a test."""
    cells = [text(cell) for cell in pd.unique(column)[:_SAMPLE] if cell != ""]
    return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


def is_real_age(label: str) -> bool:
    """Whether a label stands for ages, and not for a total or the like."""
    return (age := parse_age(label)) is not None and age.start >= 0


def name_columns(table: Table, reading: Reading, variable: str | None) -> Columns:
    """Give every column its part. `variable` is what the user says that the figures are."""
    columns = Columns()
    mapped = _mapped(table, reading)
    mapped |= _relabel_ages(table, mapped, reading)
    columns.chosen = set(mapped)
    roles = _label_roles(table, mapped)
    across = "age" not in roles.values() and any(map(ages_across, table.header))
    across |= "age" not in roles.values() and ("age heading", table.sheet.where) in reading.used
    facets = _facets(table, roles, across)
    for i in range(table.body.shape[1]):
        role, cells = roles.get(i), table.body[:, i]
        if role in words.VARIABLES:
            columns.figures[i] = replace(facets[i], variable=role, symbol=None, derived=False)
        elif role == "value":
            columns.figures[i] = replace(facets[i], rest="")
        elif role:
            columns.labels[i] = role
        elif not facets[i].says_something and _is_unneeded(cells, facets[i]):
            columns.labels[i] = "ignore"
        elif facets[i].says_something and not _holds_labels(cells, facets[i], i):
            columns.figures[i] = facets[i]
        else:
            columns.labels[i] = "other"
    _recognise_contents(table, columns, across)
    # Beside a lone "Total", columns such as North and South are its parts.
    only_totals = all(f.margin and f == Facets(margin=f.margin) for f in columns.figures.values())
    if only_totals and not (columns.figures and _is_long(table, columns)):
        for i in columns.having("other"):
            if table.heading(i) and share(table.body[:, i], is_figure) > 0.8:
                columns.figures[i] = facets[i]
                del columns.labels[i]
    _require_ages(table, columns, across)
    _refuse_stray_cells(table, columns)
    _name_variables(table, columns, reading, variable)
    _drop_percentages(table, columns, reading)
    _settle_margins(table, columns, reading)
    _settle_rests(table, columns, reading)
    return columns


def _is_unneeded(cells: Array, facets: Facets) -> bool:
    return not (cells != "").any() or (facets.derived and share(cells, is_number) > 0.5)


def _is_long(table: Table, columns: Columns) -> bool:
    """Whether ages recur, so that an unknown column of numbers may be a group."""
    ages = table.body[:, columns.having("age")[:1]].ravel()
    return len(pd.unique(ages)) < len(ages)


def headed(table: Table, name: str) -> list[int]:
    """The columns under a heading, by its exact spelling if any has that."""
    above = [{table.heading(i), *(r[i] for r in table.header)} for i in range(table.body.shape[1])]
    return [i for i, cells in enumerate(above) if name in cells] or [
        i for i, cells in enumerate(above) if words.fold(name) in set(map(words.fold, cells)) - {""}
    ]


def _relabel_ages(table: Table, mapped: dict[int, str], reading: Reading) -> dict[int, str]:
    """Apply `age_labels` to the headings, if no other column holds the ages."""
    ignored: dict[int, str] = {}
    named = {i for row in table.header for i, cell in enumerate(row) if cell in reading.age_labels}
    if not named or "age" in [r for i, r in _label_roles(table, mapped).items() if i not in named]:
        return ignored
    for row in table.header:
        for i in [i for i in named if row[i] in reading.age_labels]:
            reading.used |= {("age_labels", row[i]), ("age heading", table.sheet.where)}
            if reading.age_labels[row[i]] == "ignore":
                ignored[i] = "ignore"
            else:
                row[i] = reading.age_labels[row[i]]
    return ignored


def _symbol_row(table: Table) -> int | None:
    """The row of headings that holds symbols such as qx and lx, beside others that hold prose."""
    counts = [len(set(map(lone_symbol, row)) - {None}) for row in table.header]
    return counts.index(max(counts)) if len(counts) > 1 and max(counts) > 1 else None


def _mapped(table: Table, reading: Reading) -> dict[int, str]:
    mapped: dict[int, str] = {}
    for name, role in reading.columns.items():
        places = columns_at(name, table.sheet.file, table.sheet.name)
        found = headed(table, name)
        if places is not None:
            found = [i for i, own in enumerate(table.sources) if any(s in places for s in own)]
        if found:
            reading.used.add(("column", name))
        mapped |= dict.fromkeys(found, role)
    return mapped


def _label_roles(table: Table, mapped: dict[int, str]) -> dict[int, str]:
    roles, symbols = {}, _symbol_row(table)
    for i in range(table.body.shape[1]):
        cells = [row[i] for row in table.header if row[i]]
        if symbols is not None and lone_symbol(table.header[symbols][i]):
            continue
        if symbols is not None and table.header[symbols][i] == "x":
            cells = ["x"]
        # "Age 5", "All ages" and "Year 2020" stand over figures.
        numbered = any(parse_year(cell) or parse_age(cell) for cell in cells[-1:])
        prose = [cell for cell in cells if not parse_heading(cell).symbol]  # not "Years [L(x)]"
        role = next(filter(None, map(words.role_named, reversed(prose))), None)
        if (
            role in ("cause", "region", "sex")
            and share(table.body[:, i], _MEASURED.fullmatch) > 0.5
        ):
            continue
        if role and not numbered and not (len(cells) > 1 and i and _is_under_figures(cells)):
            roles[i] = role
        if cells == ["n"]:
            others = any(parse_heading(cell).says_something for cell in table.header[-1])
            roles[i] = "age_width" if others and table.find("nmx", "nqx", "mx", "qx") else "value"
            if others and roles[i] == "value":
                del roles[i]
    for i, role in roles.items():
        if role in ("age", "year", "sex") and role in mapped.values() and i not in mapped:
            roles[i] = "other"
    return roles | table.roles | mapped


def _is_under_figures(cells: list[str]) -> bool:
    """Whether a word such as 'years' is only the unit, above or below a heading of figures."""
    others = [cell for cell in cells if not words.role_named(cell) or parse_heading(cell).symbol]
    return words.role_named(cells[-1]) != "age" and any(
        parse_heading(c).says_something for c in others
    )


def _facets(table: Table, roles: dict[int, str], across: bool) -> list[Facets]:
    """Parse the headings, carrying one that spans several columns across them."""
    header = [list(row) for row in table.header]
    width = len(header[0])
    for level, row in enumerate(header[:-1]):
        for i in range(1, width):
            below = any(lower[i] for lower in table.header[level + 1 :])
            new_span = any(upper[i] != upper[i - 1] for upper in header[:level])
            spans = roles.get(i - 1, "value") in ("value", *words.VARIABLES)
            # "Males" may stand over the age column that starts its block.
            spans |= bool(table.header[-1][i - 1] and parse_sex(row[i - 1]))
            if not row[i] and not new_span and spans:
                row[i] = row[i - 1] if below or not table.heading(i) else ""
    letters = {token for row in header for cell in row for token in words.fold(cell).split()}
    m_is_female = "h" in letters and "f" not in letters
    aged = [across and (len(header) == 1 or ages_across(row)) for row in table.header]
    facets, symbols = [], _symbol_row(table)
    for i in range(width):
        cells = [row[i] if table.heading(i) else "" for row in header]
        levels = [
            parse_heading(cell, ages=ages, m_is_female=m_is_female)
            for cell, ages in zip(cells, aged, strict=True)
        ]
        if symbols is not None and lone_symbol(table.header[symbols][i]):
            levels = [
                level
                if n >= symbols or _spans_block(header[n], header[symbols], i)
                else Facets(
                    sex=level.sex,
                    year=level.year,
                    margin=level.margin,
                    derived=level.derived and "%" not in cells[n],
                )
                for n, level in enumerate(levels)
            ]
        # Below the name of a variable, other words are its unit.
        named = next((n for n, level in enumerate(levels) if level.symbol), len(levels))
        levels = [
            replace(level, rest="", variable=None) if n > named else level
            for n, level in enumerate(levels)
        ]
        facets.append(merge_facets(levels))
    return facets


def _spans_block(row: list[str], symbols: list[str], column: int) -> bool:
    """Whether a heading stands over a whole set of symbols. Over fewer, it only explains them."""
    under = {lone_symbol(s) for cell, s in zip(row, symbols, strict=True) if cell == row[column]}
    return len(under - {None}) > len(set(map(lone_symbol, symbols)) - {None}) / 2


def _holds_labels(cells: Array, facets: Facets, position: int) -> bool:
    """Whether a column is labels although its heading sounds like figures."""
    if not (cells != "").any() or share(cells, is_figure) >= 0.5:
        return False
    if position == 0 and share(cells, parse_age) > 0.8:
        return True
    return bool(facets.rest) and not share(cells, is_number)


def _recognise_contents(table: Table, columns: Columns, across: bool) -> None:
    """Find ages, sexes, years and variables in columns whose headings did not name them."""
    for i in columns.having("variable"):
        named = share(table.body[:, i], lambda cell: parse_heading(cell).says_something)
        if not named and i not in columns.chosen:
            columns.labels[i] = "other"
    split_by = {
        name for f in columns.figures.values() for name in ("sex", "year") if getattr(f, name)
    }
    unnamed = not any(f.variable or f.symbol for f in columns.figures.values())

    def is_sex(cell: str) -> bool:
        return parse_sex(cell) in ("female", "male")

    def is_variable(cell: str) -> bool:
        facets = parse_heading(cell)
        return bool(facets.variable or facets.symbol) and not (
            facets.rest and facets.variable == "deaths"
        )

    def is_worded_age(cell: str) -> bool:
        return not is_number(cell) and is_real_age(cell)

    def is_sex_or_variable(cell: str) -> bool:  # "Population", "Male" and "Female"
        facets = parse_heading(cell)
        return bool(facets.sex or facets.variable) and not facets.rest

    for i in columns.having("other"):
        cells = table.body[:, i]
        free = {"age", "sex", "year", "variable"} - set(columns.labels.values()) - split_by
        if words.COHORT.search(words.fold(table.heading(i))):
            continue
        if "sex" in free and share(cells, parse_sex) == 1 and share(cells, is_sex):
            columns.labels[i] = "sex"
        elif "year" in free and share(cells, parse_year) >= 0.75:
            columns.labels[i] = "year"
        elif (
            "age" in free
            and not across
            and share(cells, parse_age) > 0.8
            and share(cells, is_worded_age)
        ):
            columns.labels[i] = "age"
        elif (
            "variable" in free
            and unnamed
            and (
                share(cells, is_variable) >= 0.5
                or (share(cells, is_variable) and share(cells, is_sex_or_variable) == 1)
            )
        ):
            columns.labels[i] = "variable"
    if not across and not columns.having("age"):
        for i in columns.having("other"):
            if not table.heading(i) and share(table.body[:, i], parse_age) > 0.5:
                columns.labels[i] = "age"
                break


def _headings(table: Table) -> str:
    return listed((repr(table.heading(i)) for i in range(table.body.shape[1])), 12)


def _require_ages(table: Table, columns: Columns, across: bool) -> None:
    if not across and not columns.having("age") and table.variable != "births":
        raise NoTableError(
            f"{table.sheet.where} lacks ages: none of its columns ({_headings(table)}) was "
            "recognised as age. If one is, name it with columns={'age': NAME} (--column age=NAME), "
            f"by its heading or letter. If these are not the headings, {WHERE}."
        )
    if not columns.figures:
        raise NoTableError(
            f"{table.sheet.where} lacks deaths, population or rates: its columns are "
            f"{_headings(table)}. Name one with columns={{'deaths': NAME}} (--column deaths=NAME)."
        )


def _refuse_stray_cells(table: Table, columns: Columns) -> None:
    """Figures to the right of the last heading mean that the row's cells have shifted."""
    last = max(i for i in range(table.body.shape[1]) if table.heading(i))
    for i in columns.having("other"):
        if i > last and i not in columns.chosen and share(table.body[:, i], is_number):
            position = next(n for n, cell in enumerate(table.body[:, i]) if is_number(cell))
            raise DataError(
                f"{table.place(position)} has more cells than there are headings. Put quotation "
                "marks around any figure or name that holds a comma, or leave the column out with "
                f"columns= ({flag('column', f'ignore={table.address(i)}')})."
            )


def _name_variables(table: Table, columns: Columns, reading: Reading, given: str | None) -> None:
    figures = dict(zip(columns.figures, resolve_symbols([*columns.figures.values()]), strict=True))
    asked = {f.variable for i, f in figures.items() if i in columns.chosen}
    # A choice of one column for a variable displaces the guesses, but not the other sex.
    taken = {(f.variable, f.sex, f.year, f.age) for i, f in figures.items() if i in columns.chosen}
    for i, facets in list(figures.items()):
        slot = (facets.variable, facets.sex, facets.year, facets.age)
        displaced = i not in columns.chosen and slot in taken
        if facets.derived or displaced:
            why = "another column was named for it" if displaced else "it is a derived figure"
            reading.omit(f"{table.sheet.file}: column {table.heading(i)!r}, because {why}.")
            del figures[i]
    columns.figures = figures
    _require_ages(table, columns, across=True)
    unnamed = [i for i, facets in figures.items() if not facets.variable]
    if not unnamed or columns.having("variable"):
        return
    named = {facets.variable for facets in figures.values()} - {None}
    variable = given or table.variable
    if not variable and len(asked - {None}) == 1 and named == asked - {None}:
        variable = next(iter(named))
    variable = variable or _variable_from_title(table, reading, named)
    if variable:
        check_choice("variable", variable, words.VARIABLES)
    elif not named:
        raise DataError(
            f"{table.sheet.where} does not say what its figures "
            f"({listed(repr(table.heading(i)) for i in unnamed)}) are. Say so with "
            "labels={'variable': 'deaths'} (--label variable=deaths), or population, exposure, "
            "mx or qx; for several files give one each, in order: variable=deaths,population."
        )
    for i in unnamed:
        if variable:
            figures[i] = replace(figures[i], variable=variable)
        else:
            _leave_out(table, columns, reading, i)


def _variable_from_title(table: Table, reading: Reading, taken: set[Any]) -> str | None:
    corner = [table.heading(0)] if len(table.heading(0).split()) > 2 else []
    stem = Path(table.sheet.file).stem
    opening = [line for position, line in table.sections if position == 0]
    for line in (*opening, table.sheet.name, *table.title, *corner, stem):
        names = words.variables_named(line)
        if not names and (facets := parse_heading(line)).symbol and len(line) < 30:
            names = [str(resolve_symbols([facets])[0].variable)]
        if len(names) == 1 and names[0] not in taken:
            if line is stem:
                reading.note(f"{table.sheet.file} is taken to hold {names[0]}, from its name.")
            return names[0]
    return None


def _leave_out(table: Table, columns: Columns, reading: Reading, column: int) -> None:
    del columns.figures[column]
    reading.omit(
        f"{table.sheet.file}: column {table.heading(column)!r} is not used; columns= (--column) "
        "can say what it holds.",
        tell=True,
    )


def _drop_percentages(table: Table, columns: Columns, reading: Reading) -> None:
    """A count under a per cent sign is a share of something."""
    shares = [
        i
        for i, facets in columns.figures.items()
        if facets.variable in words.COUNTS
        and i not in columns.chosen
        and words.PERCENT.search(table.header[-1][i])
    ]
    if len(shares) == len(columns.figures) and not reading.multiplier:
        raise DataError(
            f"{table.sheet.where} holds percentages ({_headings(table)}), not counts. Download the "
            "counts, or give the number that 1 stands for with multiplier= (--multiplier 1000)."
        )
    for i in shares if len(shares) < len(columns.figures) else ():
        del columns.figures[i]
        reading.omit(f"{table.sheet.file}: column {table.heading(i)!r}, which holds percentages.")


def _settle_margins(table: Table, columns: Columns, reading: Reading) -> None:
    """'Total' and 'Not stated' belong to whatever the neighbouring headings split by."""
    figures = columns.figures
    splits = {
        (facets.variable, name)
        for facets in figures.values()
        for name in ("sex", "age", "year", "rest")
        if getattr(facets, name)
    }
    sexed = {(f.variable, f.margin) for f in figures.values() if f.sex == "total"}
    for i, facets in list(figures.items()):
        lacking = [
            name
            for name in ("sex", "age", "year")
            if (facets.variable, name) in splits and not getattr(facets, name)
        ]
        if facets.margin and lacking:
            figures[i] = replace(facets, **dict.fromkeys(lacking, facets.margin))  # type: ignore[arg-type]
        elif facets.margin and (facets.variable, "rest") in splits and not facets.rest:
            figures[i] = replace(facets, rest=facets.margin.capitalize())
        elif lacking == ["sex"] and len(table.header) == 1 and not (sexed or facets.rest):
            figures[i] = replace(facets, sex="total")
        elif lacking and len(table.header) == 1:
            _leave_out(table, columns, reading, i)
        elif lacking:
            raise DataError(
                f"{table.sheet.where}: column {table.heading(i)!r} has no {lacking[0]} above it, "
                "and others have. A spanning heading must stand over the first of its columns. "
                "Read one block at a time, with cells= (--cells), the lowest headings as "
                f"header_row= (--header-row), and labels= (--label {lacking[0]}=...)."
            )


def _settle_rests(table: Table, columns: Columns, reading: Reading) -> None:
    """Words that tell apart the columns of one variable are the members of a group."""
    figures = columns.figures
    for variable in dict.fromkeys(facets.variable for facets in figures.values()):
        mine = {i: facets for i, facets in figures.items() if facets.variable == variable}
        slots = Counter((f.sex, f.year, f.age) for f in mine.values())
        if max(slots.values()) == 1:
            for i, facets in mine.items():
                if facets.rest and len(table.header) == 1 and i not in columns.chosen and variable:
                    reading.note(f"{table.sheet.file}: {table.heading(i)!r} is read as {variable}.")
                figures[i] = replace(facets, rest="")
            continue
        clean = [i for i, facets in mine.items() if not facets.rest]
        if len({(mine[i].sex, mine[i].year, mine[i].age) for i in clean}) < len(clean) or (
            len({(f.sex, f.year, f.age, f.rest) for f in mine.values()}) < len(mine)
        ):
            role = variable or "value"
            raise DataError(
                f"{table.sheet.where} has more than one column of {variable or 'figures'}: "
                f"{listed(f'{table.address(i)} {table.heading(i)!r}' for i in mine)}. Choose with "
                f"columns= ({flag('column', f'{role}={table.address(min(mine))}')}), or "
                "read one block with cells= (--cells)."
            )
        for i in mine:
            if clean and i not in clean:
                _leave_out(table, columns, reading, i)
    split = {facets.variable for facets in figures.values() if facets.rest}
    shared = any(
        f.variable in ("exposure", "initial_exposure", "population") and not f.rest
        for f in figures.values()
    )
    totalled = any(facets.rest == "Total" for facets in figures.values())
    asked = all(i in columns.chosen for i, facets in figures.items() if facets.rest)
    about = words.fold(" ".join([*table.title, *(row[0] for row in table.header[:-1])]))
    by_cause = words.ROLE_WORDS["cause"].search(about) or (totalled and not table.title)
    if split == {"deaths"} and (shared or asked or by_cause):
        columns.spread = "cause"
    elif split and not columns.having("region") and words.ROLE_WORDS["region"].search(about):
        columns.spread = "region"

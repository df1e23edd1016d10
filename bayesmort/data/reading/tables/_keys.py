"""The labels of each row: its age, year, sex and groups."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data import _words as words
from bayesmort.data._labels import Period, parse_age, parse_sex, parse_year, text
from bayesmort.data.reading._reading import ROLES, Reading, flag, listed
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import is_number
from bayesmort.data.reading.tables._columns import Columns, share
from bayesmort.data.reading.tables._headings import names_all_persons, parse_heading
from bayesmort.data.reading.tables._ledger import ages_to_keep

TOTAL, UNKNOWN = "total", "unknown"
SUMMED = "+"  # starts the name of a dimension that is added up
_CODE = re.compile(r"\S*\d\S*|[A-Z]{2,3}")
_RESERVED = {*ROLES, "chain", "draw", "level", "source", "format_version"} - {"group"}


@dataclass
class Keys:
    """A label for each row by dimension, and other names for the members of a dimension."""

    of: dict[str, Array] = field(default_factory=dict)
    names: dict[str, tuple[str, dict[str, str]]] = field(default_factory=dict)


def convert(cells: Array, function: Callable[[Any], Any]) -> Array:
    """Apply a function once to each distinct cell."""
    codes, distinct = pd.factorize(cells)
    results = np.empty(len(distinct), dtype=object)
    for i, cell in enumerate(distinct):
        results[i] = function(cell)
    return results[codes]


def year_label(label: str) -> Period | str | None:
    """A period, or the total or unknown member."""
    if period := parse_year(re.sub(r"^([12])[., ](?=\d{3}$)", r"\1", label)):
        return period
    if re.fullmatch(r"\d{1,4}", label):
        return Period(int(label), int(label))
    age = parse_age(label)
    return age.kind if age and age.kind in (TOTAL, UNKNOWN) else None


def row_keys(table: Table, columns: Columns, reading: Reading) -> Keys:
    """Parse the label columns, and find out which of them tell rows apart."""
    cells = {
        i: convert(table.body[:, i], text) for i, role in columns.labels.items() if role != "ignore"
    }
    _fill_blanks(table, columns, cells, reading)
    cells = _with_age_labels(table, columns, cells, reading)
    keys, used = Keys(), {}
    for role in ("age", "year", "sex", "variable"):
        if candidates := columns.having(role):
            best = max(candidates, key=lambda i: _fitness(role, cells[i], reading))
            keys.of[role], used[best] = _parse(table, best, role, cells[best], reading), role
    if (width := columns.having("age_width")) and "age" in keys.of:
        keys.of["age"], used[width[0]] = _with_widths(keys.of["age"], cells[width[0]]), "age_width"
    if (end := columns.having("age_end")) and "age" in keys.of:
        keys.of["age"], used[end[0]] = _with_ends(keys.of["age"], cells[end[0]]), "last age"
    _check_age_columns(table, columns, cells, reading)
    _report_unfinished_years(table, [cells[i] for i in columns.having("year")], reading)
    for role in ("region", "cause"):
        if candidates := columns.having(role):
            used |= _named_group(table, role, {i: cells[i] for i in candidates}, keys)
    for i in columns.having("group") + columns.having("sum"):
        name = (SUMMED if columns.labels[i] == "sum" else "") + _dimension_name(table, i, keys)
        keys.of[name], used[i] = _members(table, i, cells[i]), name
    _sections(table, columns, keys)
    others = sorted(set(cells) - set(used), key=lambda i: share(cells[i], is_number) > 0.5)
    for i in others:
        if part := _other_column(table, i, cells[i], keys, reading):
            used[i] = part
    mapping = reading.mapping.setdefault(table.sheet.file, {})
    for i in sorted(columns.labels):
        heading = table.heading(i) or f"column {i + 1}"
        if i in used:
            mapping[heading] = "added up" if used[i].startswith(SUMMED) else used[i]
            table.mark(i, mapping[heading])
        elif columns.labels[i] == "ignore" and table.heading(i):
            reading.omit(f"{table.sheet.file}: column {heading!r}, which is not needed.")
    return keys


def _with_age_labels(
    table: Table, columns: Columns, cells: dict[int, Array], reading: Reading
) -> dict[int, Array]:
    """Apply `age_labels`, and remove the rows that are no ages."""
    if not (candidates := columns.having("age")):
        return cells
    for i in candidates if reading.age_labels else ():
        reading.used |= {
            ("age_labels", label) for label in reading.age_labels.keys() & set(cells[i])
        }
        cells[i] = convert(cells[i], lambda label: reading.age_labels.get(label, label))
    best = max(candidates, key=lambda i: _fitness("age", cells[i], reading))
    keep = ages_to_keep(table, best, cells[best], reading)
    for i in candidates:
        keep &= cells[i] != "ignore"
    table.keep_rows(keep)
    return cells if keep.all() else {i: labels[keep] for i, labels in cells.items()}


def _fill_blanks(table: Table, columns: Columns, cells: dict[int, Array], reading: Reading) -> None:
    """Merged cells and pivot tables write a label once for a run of rows, and not on totals."""
    totals = np.zeros(len(table.body), dtype=bool)
    has_blanks = any((labels == "").any() for labels in cells.values())
    for labels in cells.values():
        if has_blanks and not (labels == "").all():
            totals |= convert(labels, lambda c: bool(words.TOTAL.fullmatch(words.fold(c)))).astype(
                bool
            )
    for i, labels in cells.items():
        blank = labels == ""
        if not blank.any() or blank.all():
            continue
        if not blank[0] and blank.mean() >= 0.4 and i < max(columns.figures):
            cells[i] = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
            if columns.labels[i] != "other":
                name = table.heading(i) or columns.labels[i]
                reading.note(f"{table.sheet.file}: blank cells of {name!r} repeat the one above.")
        else:
            labels[blank & totals] = "Total"


def _sex_reader(cells: Array, reading: Reading) -> Callable[[str], str | None]:
    letters = {cell.lower() for cell in pd.unique(cells)}
    m_is_female = "h" in letters and "f" not in letters
    return lambda cell: (
        reading.sex_codes.get(cell.lower()) or parse_sex(cell, m_is_female=m_is_female)
    )


def _fitness(role: str, cells: Array, reading: Reading) -> tuple[float, ...]:
    """Of two columns for one role, the better is the one understood, then finer, then in words."""
    tests: dict[str, Callable[[str], Any]] = {"age": parse_age, "year": year_label}
    test = _sex_reader(cells, reading) if role == "sex" else tests.get(role, bool)
    finer = len(pd.unique(cells)) if role == "age" else 0
    return round(share(cells, test), 1), finer, -share(cells, is_number) if role != "year" else 0


def _parse(table: Table, column: int, role: str, cells: Array, reading: Reading) -> Array:
    readers: dict[str, Callable[[str], Any]] = {
        "age": lambda cell: cell if parse_age(cell) else None,
        "year": year_label,
        "sex": _sex_reader(cells, reading),
        "variable": lambda cell: cell or None,
    }
    parsed = convert(cells, readers[role])
    for position in np.flatnonzero(pd.isna(parsed))[:1]:
        place, cell = table.place(position, column), cells[position][:60]
        if not cell:
            way_out = (
                f"age_labels= ({flag('age-label', '=ignore')})"
                if role == "age"
                else "cells= (--cells)"
            )
            raise DataError(
                f"{place}: the {role} is blank. Fill it in, or leave the row out with {way_out}."
            )
        if role == "sex":
            raise DataError(
                f"{place}: cannot tell which sex {cell!r} is, among {listed(pd.unique(cells))}. "
                "Say so with sex_codes={1: 'male', 2: 'female'} (--sex-codes 1=male,2=female)."
            )
        how = "Write it as 2020, 2016-2018 or a date, or leave the row out with cells= (--cells)"
        if role == "age":
            option = flag("age-label", f"{cells[position][:200]}=AGE")
            how = (
                f"Say what it means with age_labels= ({option}), where AGE is in whole years, as "
                "0, 1-4 or 90+, or is total, unknown or ignore"
            )
            if re.fullmatch(r"[34]\d{4}|.*\d[-/. ]+[^\W\d]{3,4}\.?|\d+[-/.]\d+[-/.]\d+", cell):
                how += "; it may be that a spreadsheet made it a date"
        raise DataError(
            f"{place}: {cell!r} is not understood as {'an' if role == 'age' else 'a'} {role}. "
            f"{how}. If this is the wrong column, name the right one with "
            f"columns={{'{role}': NAME}} (--column {role}=NAME)."
        )
    return parsed


def _with_widths(ages: Array, widths: Array) -> Array:
    def label(pair: str) -> str:
        start, width = pair.split("\n")
        age = parse_age(start)
        if not age or age.kind != "bare":
            return start
        if width.lower() in ("inf", "-1", "+", "open"):
            return f"{age.start}+"
        whole = re.fullmatch(r"([1-9]\d{0,2})(?:[.,]0+)?", width)
        return f"[{age.start},{age.start + int(whole[1])})" if whole else start

    return convert(ages + "\n" + widths, label)


def _with_ends(ages: Array, ends: Array) -> Array:
    def label(pair: str) -> str:
        start, end = (re.sub(r"[.,]0+$", "", bound) for bound in pair.split("\n"))
        if not start.isdecimal():
            return start
        joined = f"{start}-{end}" if end.isdecimal() else f"{start}+"
        return joined if parse_age(joined) else start

    return convert(ages + "\n" + ends, label)


def _check_age_columns(
    table: Table, columns: Columns, cells: dict[int, Array], reading: Reading
) -> None:
    """Tables side by side may each have an age column, and are read by the first."""
    first: dict[str, int] = {}
    for i in columns.having("age"):
        heading = table.header[-1][i]
        for position in np.flatnonzero(cells[i] != cells[first.setdefault(heading, i)])[:1]:
            raise DataError(
                f"{table.place(position)}: its two columns of {heading!r} differ. Read one "
                "table at a time, with cells= (--cells)."
            )
        if re.search("atteint|reached|erreicht", heading):
            reading.note(f"{table.sheet.file} is by age reached in the year, not age at death.")


def _report_unfinished_years(table: Table, years: list[Array], reading: Reading) -> None:
    """Find the years that are not over, and tell of those that are provisional."""
    labels = [label for cells in years for label in pd.unique(cells)]
    labels += [cell for row in table.header for cell in row if parse_year(cell)]
    for line in table.footer:
        labels += line.split(": ")[-1].split("; ") if line.startswith("Year") else []
    periods = {label: parse_year(label) or parse_year(label[:4]) for label in labels}
    table.partial_years |= {
        p.last for label, p in periods.items() if p and "partial" in label.lower()
    }
    if marked := [label for label in periods if words.PROVISIONAL.search(words.fold(label))]:
        reading.note(f"{table.sheet.file}: {listed(marked)} may still be revised.")


def _members(table: Table, column: int, cells: Array) -> Array:
    """The members of a group. Spellings that differ only in case are one member."""
    for position in np.flatnonzero(cells == "")[:1]:
        raise DataError(
            f"{table.place(position, column)}: the label is blank. Fill it in, or leave the "
            f"column out with columns= ({flag('column', f'ignore={table.address(column)}')})."
        )
    spellings: dict[str, str] = {}
    return convert(cells, lambda cell: spellings.setdefault(cell.casefold(), member(cell)))


def member(label: str) -> str:
    """A label, with every way of writing a total made one."""
    return TOTAL if words.TOTAL.fullmatch(words.fold(label)) or label == "A-R_V-Y" else label


def _count(*columns: Array) -> int:
    """How many distinct combinations the columns have."""
    combined = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        combined = pd.factorize(combined * len(distinct) + codes)[0]
    return int(combined.max()) + 1


def _named_group(table: Table, role: str, cells: dict[int, Array], keys: Keys) -> dict[int, str]:
    """One dimension from all the columns on places, or on causes: a code, a name, a parent."""
    cells = {i: labels for i, labels in cells.items() if (labels != "").any()}
    complete = [i for i, labels in cells.items() if (labels != "").all()]
    if not cells:
        return {}
    coded = {i: share(labels, _CODE.fullmatch) for i, labels in cells.items()}
    # Places go by their codes, which stay the same between files; causes by their names.
    order = sorted(
        cells,
        key=lambda i: (
            i not in complete,
            (coded[i] > 0.5) != (role == "region"),
            -_count(cells[i]),
        ),
    )
    members, used = _members(table, order[0], cells[order[0]]), {order[0]: role}
    for i in order[1:]:
        if _count(members, cells[i], *keys.of.values()) == _count(members, *keys.of.values()):
            continue
        if _count(members, cells[i]) == _count(cells[i]):
            members, used = _members(table, i, cells[i]), {i: role}
        else:  # a name that recurs in two states
            members, used[i] = members + ", " + cells[i], role
    keys.of[role] = members
    for i, labels in cells.items():
        if i not in used:
            name = f"{role}_{'code' if coded[i] > 0.5 else 'name'}"
            if name in keys.names or _count(labels) < _count(members):
                name = _dimension_name(table, i, keys)
            keys.names[name], used[i] = (role, dict(zip(members, labels, strict=True))), name
    return used


def _dimension_name(table: Table, column: int, keys: Keys) -> str:
    name = words.fold(table.heading(column)).replace(" ", "_").replace("%", "percent") or "group"
    while name in _RESERVED or name in keys.of or name in keys.names:
        name += "_2"
    return name


def _section_labels(line: str, columns: Columns) -> dict[str, Any]:
    facets = parse_heading(line)
    said: dict[str, Any] = {
        "sex": parse_sex(line) or facets.sex,
        "year": facets.year and year_label(facets.year),
    }
    if facets.variable and not any(f.variable for f in columns.figures.values() if f.symbol):
        said["variable"] = facets.variable
    said["total"] = not said["sex"] and bool(facets.margin == TOTAL or names_all_persons(line))
    if facets.rest and not facets.variable:
        said["group"] = member(facets.rest if any(said.values()) else line)
    return {name: label for name, label in said.items() if label}


def _sections(table: Table, columns: Columns, keys: Keys) -> None:
    """Lines such as 'Males' or '2020' label the rows that follow them."""
    found: dict[str, dict[int, Any]] = {}
    for position, line in table.sections:
        for name, label in _section_labels(line, columns).items():
            found.setdefault(name, {})[position] = label
    for line in reversed(table.title):  # the first block may be named above the headings
        for name, label in _section_labels(line, columns).items():
            if name in found and (name not in ("group", "total") or line is table.title[-1]):
                found[name] = dict(sorted(({0: label} | found[name]).items()))
    totals = found.pop("total", {})
    if {"female", "male"} & set(found.get("sex", {}).values()):
        found["sex"] = dict(sorted((dict.fromkeys(totals, TOTAL) | found["sex"]).items()))
    for name, starts in found.items():
        across = any(getattr(facets, name, None) for facets in columns.figures.values())
        if name in keys.of or (across and name != "variable"):
            continue
        if name == "variable" and len({f.variable for f in columns.figures.values()}) > 1:
            continue
        if name in ("group", "variable") and len(set(starts.values())) < 2:
            continue
        if name == "group" and keys.of and _count(*keys.of.values()) == len(table.body):
            continue
        labels = np.empty(len(table.body), dtype=object)
        labels.fill(UNKNOWN if name == "year" else TOTAL)
        for position, label in starts.items():
            labels[position:].fill(label)
        keys.of[name] = labels


def _other_column(
    table: Table, column: int, cells: Array, keys: Keys, reading: Reading
) -> str | None:
    """A column of unknown meaning is a label, a group, or left out."""
    file, heading = table.sheet.file, table.heading(column) or f"column {column + 1}"
    name, distinct = _dimension_name(table, column, keys), _count(cells)
    numeric = share(cells, is_number) > 0.5
    if distinct == 1:
        if not cells[0] or not table.heading(column):
            return None
        keys.names[name] = ("", {"": cells[0]})
        return "a label"
    have = _count(*keys.of.values()) if keys.of else 1
    if have < len(cells) and _count(cells, *keys.of.values()) > have:
        if share(cells, parse_year) > 0.6 and distinct > 2 and "year" in keys.of:
            reading.note(
                f"{file}: {heading!r} is a second column of years, and the figures are the totals "
                f"over it. To go by it instead: columns={{'year': {heading!r}}} (--column)."
            )
            keys.of[SUMMED + name] = _members(table, column, cells)
            return SUMMED
        # A row number tells rows apart too, but each member of a real group has most ages.
        ages = _count(keys.of["age"]) if "age" in keys.of else 1
        fractional = share(cells, lambda cell: re.fullmatch(r"\d*[.,]\d+", cell)) > 0.2
        if (
            len(cells) / distinct >= (0.6 * ages if numeric else 1.5 if ages > 1 else 1)
            and not fractional
        ):
            keys.of[name] = _members(table, column, cells)
            return name
    for dim, members in keys.of.items():
        follows = _count(members, cells) == _count(members) < len(cells)
        if follows or (dim == "age" and words.role_named(heading) == "age"):
            if dim in ("age", "year", "sex", "variable"):
                reading.omit(f"{file}: column {heading!r}, which follows from the {dim}.")
                return None
            keys.names[name] = (dim, dict(zip(members, cells, strict=True)))
            return name
    reading.omit(
        f"{file}: column {heading!r} is not used; columns= (--column) can say what it holds.",
        tell=numeric and bool(table.heading(column)),
    )
    return None

"""The pipeline: decode, find the table, name the columns, parse the labels, validate."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._agreement import TABLE_COLUMNS
from bayesmort.data._labels import Period, parse_age
from bayesmort.data._meaning import BIRTH, Periods, periods, tell, with_meaning
from bayesmort.data._place import FINGERPRINT, with_fingerprint
from bayesmort.data._schema import as_texts, ends_with_last_age, keep_members, with_age_width
from bayesmort.data._words import NOTES_SHEET, VARIABLES, fold, role_named
from bayesmort.data.reading._agencies import adapt
from bayesmort.data.reading._combine import combine
from bayesmort.data.reading._cross_checks import cross_check
from bayesmort.data.reading._odd_sheets import Opened, without_odd_sheets
from bayesmort.data.reading._open_ages import with_own_open_ages
from bayesmort.data.reading._part import Part
from bayesmort.data.reading._reading import NoTableError, Reading, as_list, listed
from bayesmort.data.reading._validate import correct_completeness, validate, with_implied_ax
from bayesmort.data.reading.sheets._containers import Sheet, open_source, source_name
from bayesmort.data.reading.sheets._layout import find_table
from bayesmort.data.reading.sheets._printed import straighten
from bayesmort.data.reading.sheets._ranges import PLACE
from bayesmort.data.reading.tables._age_groups import place_open_class, resolve_ages
from bayesmort.data.reading.tables._columns import headed, name_columns
from bayesmort.data.reading.tables._cube import Cube, make_cube
from bayesmort.data.reading.tables._keys import TOTAL, convert
from bayesmort.data.reading.tables._records import (
    Records,
    choose,
    table_records,
    tell_apart,
    without_partial_years,
)
from bayesmort.data.reading.tables._totals import add_up, finish

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset


def read(
    *sources: Source,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    labels: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    last_age_open: bool | None = None,
    population_date: str | None = None,
    rates_per: float | None = None,
    unknown_age: str = "omit",
    empty_deaths: str = "missing",
    completeness: float | Mapping[str, float] | xr.DataArray | None = None,
    header_row: int | str | Sequence[str] | None = None,
    cells: str | Sequence[str] | None = None,
    age_labels: Mapping[Any, Any] | None = None,
    multiplier: float | Mapping[str, float] | None = None,
    missing: str | Sequence[Any] | None = None,
) -> xr.Dataset:
    """Read deaths, exposures, populations or rates as they were downloaded.

    Whatever is assumed or left out is told as a `Notice`; `inspect` shows the whole reading.

    Parameters
    ----------
    *sources
        Paths or DataFrames. Files may be delimited text, workbooks, Parquet, netCDF, PC-Axis,
        JSON-stat, XTbML, or data of R, Stata, SPSS or SAS, also compressed.
        Several are joined on their common ages, years and groups.
    columns
        Role to column name, such as ``{"deaths": "Dx"}``, overriding any guess. The roles are
        the variables, age, age_width, year, sex, region, cause, group, variable, value, sum
        (add up over this column) and ignore. A role may take a list of names. A column is also
        found by its letter or its position from 1: ``"@C"``, ``"@3"`` or ``"@C:F"``, where the @
        is needed only if a heading has that name.
    labels
        What the files do not say, such as ``{"sex": "female", "year": 2020}``. The key
        ``"variable"`` says what unnamed figures are: one name, or a list with one for each source.
    select
        The members of groups to keep, by code or name, such as ``{"region": ["AT", "DE"]}``.
    sheet
        The sheets of a workbook, or members of a zip file, by name or position from 0.
        By default, all that hold a table by age.
    decimal
        ``"."`` or ``","``, where figures such as ``1,234`` leave it open.
    encoding
        The text encoding, where the guess is wrong.
    sex_codes
        What coded sexes mean, such as ``{1: "male", 2: "female"}``.
    last_age_open
        Whether an unmarked last age is an open group. By default it is, unless its qx is under 1,
        or q = 1 ends a table of probabilities by single age.
    population_date
        ``"mid-year"``: exposure is the population. ``"january"``: exposure in year t is
        ``(P(t) + P(t + 1)) / 2``. ``"average"``: it is the mean of a period of years, and
        exposure is that times their number. By default as the file says, and otherwise mid-year.
    rates_per
        The number of people that rates are given per, such as 1000.
    unknown_age
        ``"omit"`` counts of unknown age, or ``"spread"`` them over the ages in proportion.
    empty_deaths
        Whether blank cells and absent rows of deaths are ``"missing"`` or ``"zero"``.
    completeness
        The share of deaths that are registered, by which deaths are divided: a number, a
        dictionary by sex, or a DataArray.
    header_row
        The row of the headings as a spreadsheet numbers it, several as ``"4:6"``, or ``"none"``.
    cells
        The range to read, such as ``"A5:F106"``. This, `header_row` and a column's letter hold for
        one sheet or file if they follow its name and ``!``, as in ``"Table 4!A9:C115"``.
    age_labels
        What age labels mean, such as ``{"Babies": "0", "Working age": "ignore"}``.
    multiplier
        What counts are multiplied by, in place of any unit that the file states: one number, or
        such as ``{"population": 1000}``.
    missing
        Further signs that stand for no figure, such as ``"n.v."`` or ``-99``.

    Returns
    -------
    xarray.Dataset
        Dimensions ([groups], [sex], [year], age), with `age_width` infinite for an open group.
        Missing figures are NaN. A suppressed count is NaN, between `deaths_min` and `deaths_max`.

    Raises
    ------
    DataError
        Naming the file, the row and the way out.
    """
    reading = Reading(
        columns=columns,
        labels=labels,
        select=select,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        sex_codes=sex_codes,
        last_age_open=last_age_open,
        population_date=population_date,
        rates_per=rates_per,
        unknown_age=unknown_age,
        empty_deaths=empty_deaths,
        completeness=completeness,
        header_row=header_row,
        cells=cells,
        age_labels=age_labels,
        multiplier=multiplier,
        missing=missing,
    )
    data = read_sources(sources, reading)
    for message in reading.notes:
        notice(message)
    return data


def read_sources(sources: Sequence[Source], reading: Reading) -> xr.Dataset:
    """Run the pipeline, leaving its findings in `reading`."""
    if not sources:
        raise DataError("Give at least one file or DataFrame to read.")
    names = _names(sources)
    opened = [
        open_source(source, name, reading) for source, name in zip(sources, names, strict=True)
    ]
    for wanted in map(str, reading.sheet):
        if ("sheet", wanted) not in reading.used:
            check_choice("sheet", wanted, reading.sheets_seen)
    variables = _variables(reading, len(names))
    _settle_letters(opened, reading)

    def read_one(source: int, sheet: Sheet, trial: Reading) -> xr.Dataset:
        return _assemble(
            [names[source]], _read_sheets([sheet], variables[source], trial), [], trial
        )

    return without_odd_sheets(opened, reading, partial(_read_all, names, variables), read_one)


def _settle_letters(opened: Opened, reading: Reading) -> None:
    """A name such as C or 3 is a column's place, unless some table has it as a heading or row."""
    places = [name for name in reading.columns if (found := PLACE.fullmatch(name)) and not found[2]]
    for sheet in (s for found in opened for s in found if places and isinstance(s, Sheet)):
        with suppress(DataError):
            table = find_table(sheet, Reading(header_row=reading.header_row, cells=reading.cells))
            named = [
                i for i in range(table.body.shape[1]) if role_named(table.heading(i)) == "variable"
            ]
            places = [
                n for n in places if not headed(table, n) and not (table.body[:, named] == n).any()
            ]
    for name in places:
        scope, mark, place = name.rpartition("!")
        reading.columns[f"{scope}{mark}@{place}"] = reading.columns.pop(name)
        reading.note(f"No heading is {place!r}, so it is taken as the place of a column.")


def _read_all(
    names: list[str], variables: list[str | None], opened: Opened, reading: Reading
) -> xr.Dataset:
    records: list[Records] = []
    parts: list[Part] = []
    for name, found, variable in zip(names, opened, variables, strict=True):
        parts += [
            Part(name, _own_dataset(d, reading), periods=periods(d))
            for d in found
            if isinstance(d, xr.Dataset)
        ]
        records += _read_sheets([s for s in found if isinstance(s, Sheet)], variable, reading)
    _refuse_unused_options(records, reading)
    return _assemble(names, records, parts, reading)


def _refuse_unused_options(records: list[Records], reading: Reading) -> None:
    for name in reading.columns:
        if ("column", name) not in reading.used:
            tables = [one.table for one in records]
            headings = dict.fromkeys(c for t in tables for r in t.header for c in r if c)
            check_choice("column", name.removeprefix("@"), headings)
    for name in reading.labels:
        if name != "variable" and ("label", name) not in reading.used:
            raise DataError(
                f"The data have their own {name}. select= (--select) chooses part of them."
            )
    for option in ("header_row", "cells", "age_labels", "multiplier"):
        for value in getattr(reading, option):
            if (option, value) not in reading.used:
                raise DataError(
                    f"{option} names {value or 'counts'!r}, which no table that was read has. "
                    "`inspect` shows what there is."
                )


def _assemble(
    names: list[str], records: list[Records], parts: list[Part], reading: Reading
) -> xr.Dataset:
    tell_apart(records, reading)
    shared_ends = _share_their_ends(records)
    records = choose(without_partial_years(records, reading), reading)
    parts += _parts(records, shared_ends, reading)
    if not parts:
        raise DataError(f"{listed(names)}: every figure is missing.")
    data = _tidy(combine(parts, reading), records, reading)
    data = _with_findings(with_own_open_ages(data, records, reading), records, reading)
    for group, wanted in reading.select.items():
        if ("select", group) not in reading.used:
            data = keep_members(data, group, wanted)
    if reading.sex_codes and "sex" not in data.coords:
        reading.note(
            "sex_codes is not used, as no column was taken for the sexes. Name it with "
            "columns={'sex': NAME} (--column sex=NAME)."
        )
    data.attrs.setdefault("source", ", ".join(names))
    validate(data, records, reading)
    cross_check(data, records, reading)
    data = correct_completeness(with_implied_ax(data, reading) if records else data, reading)
    return data if FINGERPRINT in data.attrs or not records else with_fingerprint(data)


def _names(sources: Sequence[Source]) -> list[str]:
    names = [source_name(source) for source in sources]
    counts = Counter(names)
    for i, source in enumerate(sources):
        if counts[names[i]] > 1:
            is_path = isinstance(source, str | os.PathLike)
            names[i] = "/".join(Path(str(source)).parts[-2:]) if is_path else f"{names[i]} {i + 1}"
    return names


def _variables(reading: Reading, count: int) -> list[str | None]:
    """What the user says that each source holds."""
    given = [
        name.strip() for item in as_list(reading.labels.get("variable")) for name in item.split(",")
    ]
    for name in given:
        check_choice("variable", name, VARIABLES)
    if len(given) not in (0, 1, count):
        raise DataError(f"Name one variable, or one for each of the {count} sources.")
    return [*given] if len(given) == count else [given[0] if given else None] * count


def _own_dataset(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    data = data.sortby([dim for dim in ("year", "age") if dim in data.indexes])
    for dim, index in data.indexes.items():
        if index.has_duplicates:
            raise DataError(f"The {dim} {index[index.duplicated()][0]} is there twice. Remove one.")
    marked = "age_width" in data.variables
    if not marked and reading.last_age_open is not None:
        steps = np.diff(data["age"].to_numpy()).astype(float)
        last = np.inf if reading.last_age_open else steps[-1] if steps.size else 1.0
        data = data.assign_coords(age_width=("age", np.append(steps, last)))
    data = with_age_width(data)
    return data.assign({name: data[name].astype(float) for name in VARIABLES if name in data})


def _read_sheets(sheets: list[Sheet], variable: str | None, reading: Reading) -> list[Records]:
    records, skipped = [], []
    for sheet in sheets:
        try:
            with reading.undone_on_error():
                table = find_table(sheet, reading)
                straighten(table, reading)
                adapt(table, reading)
                records += table_records(table, name_columns(table, reading, variable), reading)
        except DataError as error:
            if not isinstance(error, NoTableError) and not NOTES_SHEET.search(fold(sheet.name)):
                raise
            skipped.append((sheet, error))
    if skipped and not records:
        raise max(skipped, key=lambda pair: pair[0].cells.size)[1]
    if skipped:
        names = listed(repr(sheet.name or sheet.file) for sheet, _ in skipped)
        reading.omit(f"{sheets[0].file}: no table by age was found in {names}.", tell=True)
    return records


def _parts(records: list[Records], shared_ends: bool, reading: Reading) -> list[Part]:
    by_variable: dict[str, list[Records]] = {}
    for one in records:
        for piece in _split_dates(one, reading):
            by_variable.setdefault(piece.variable, []).append(piece)
    placed = {name: place_open_class(ones, reading) for name, ones in by_variable.items()}
    cubes = {name: add_up(make_cube(name, ones), reading) for name, ones in placed.items() if ones}
    closed = _why_closed(cubes)
    parts = []
    for name, cube in cubes.items():
        if name == "births" and cube.members["age"] == [TOTAL]:
            data = finish(cube, [(0, np.inf)], reading).squeeze("age", drop=True)
        elif not any((age := parse_age(label)) and age.start >= 0 for label in cube.members["age"]):
            data = xr.Dataset()
        else:
            data = finish(*resolve_ages(cube, reading, closed_by_table=closed), reading)
        if not data:
            reading.omit(f"{cube.file}: {name} is left out, having no figures by age.", tell=True)
            continue
        for label, (dim, names) in _member_names(cube.records).items():
            if dim in data.dims:
                members = data[dim].to_numpy()
                data.coords[label] = (dim, [names.get(member, "") for member in members])
        first, spans = cube.records[0], _periods(cube, shared_ends, reading)
        parts.append(Part(cube.file, data, first.population_date, spans, first.average))
    return parts


def _split_dates(records: Records, reading: Reading) -> list[Records]:
    """Set apart the second of two counts of the population in one year."""
    if records.variable != "population" or "year" not in records.keys:
        return [records]
    marks = convert(records.keys["year"], lambda period: getattr(period, "mark", ""))
    if not (before := marks == "before").any():
        return [records]
    reading.note(
        f"{records.table.sheet.file}: where the territory changed, the population is that after "
        "the change; the one before it serves only for the previous year's exposure."
    )
    earlier = records.take(before)
    earlier.variable = "population_before"
    return [records.take(~before), earlier]


def _why_closed(cubes: dict[str, Cube]) -> str:
    """What shows that the unmarked last age of a life table is no open group, if anything does."""

    def starts(name: str) -> Array:
        ages = map(parse_age, cubes[name].members["age"])
        return np.array([age.start if age else np.nan for age in ages])

    last = {
        name: cube.bounded[0][..., np.nanargmax(starts(name))]
        for name, cube in cubes.items()
        if name in (*TABLE_COLUMNS, "ax", "deaths") and not np.isnan(starts(name)).all()
    }
    name = next((name for name in ("qx", "px", "lx", "dx") if name in last), None)
    if name is None:
        return ""
    if name in ("qx", "px") and (last[name] < 1 if name == "qx" else last[name] > 0).any():
        return "its qx is under 1" if name == "qx" else "its px is above 0"
    lives_on = any(
        np.isfinite(last[other]).any() for other in last.keys() - {"qx", "px", "lx", "dx"}
    )
    ages = np.sort(starts(name)[~np.isnan(starts(name))])
    if name == "lx" and not (last["lx"] == 0).all() and "dx" not in last:
        return ""
    if name == "lx" and "dx" in last and (last["dx"] < last["lx"]).any():
        return "its dx is under its lx"
    if lives_on or np.isnan(last[name]).all() or not ends_with_last_age(ages):
        return ""
    return "the table ends there with q = 1; last_age_open=True (--last-age-open) opens it"


def _member_names(records: list[Records]) -> dict[str, tuple[str, dict[str, str]]]:
    merged: dict[str, tuple[str, dict[str, str]]] = {}
    for names in {id(one.names): one.names for one in records}.values():
        for label, (dim, members) in names.items():
            merged.setdefault(label, (dim, {}))[1].update(members)
    return merged


def _spanning(records: list[Records]) -> list[Period]:
    years = [pd.unique(one.keys["year"]) for one in records if "year" in one.keys]
    return sorted(
        {p for labels in years for p in labels if isinstance(p, Period) and p.last > p.first}
    )


def _share_their_ends(records: list[Records]) -> bool:
    """In the UN's 2015-2020, 2020-2025, the second year is where the next period starts."""
    spans = _spanning(records)
    if len(spans) > 1:
        return (
            all(a.last == b.first for a, b in pairwise(spans))
            and spans[0].last > spans[0].first + 1
        )
    titles = " ".join(line for one in records for line in one.table.title)
    return "World Population Prospects" in titles


def _periods(cube: Cube, shared_ends: bool, reading: Reading) -> Periods:
    if not (spans := _spanning(cube.records)):
        return {}
    latest = spans[-1]
    ends = f", and ends as {latest.last} starts" if shared_ends else ""
    reading.note(
        f"{cube.file}: a period goes by its middle year, so "
        f"{latest.first}-{latest.last} is {latest.year}{ends}."
    )
    return {p.year: (p.first, p.last - (shared_ends or p.mark == "split")) for p in spans}


def _with_findings(data: xr.Dataset, records: list[Records], reading: Reading) -> xr.Dataset:
    """Record whether the years are cohorts, and whether the deaths are of all causes."""
    dated = {one.table.sheet.file for one in records if "year" in one.keys}
    if (cohorts := dated & reading.cohorts) and dated - cohorts:
        raise DataError(
            f"{listed(sorted(cohorts))} is by year of birth, and {listed(sorted(dated - cohorts))} "
            "by calendar year. Give files of one kind."
        )
    data = tell(data, "year", meaning=BIRTH if cohorts else None)
    if "cause" in data.dims and records:
        data = tell(data, "cause", count=reading.causes or data.sizes["cause"])
    return with_meaning(data, data)


def _tidy(data: xr.Dataset, records: list[Records], reading: Reading) -> xr.Dataset:
    """Order the dimensions, and make a group of one member a label in the attributes."""
    labels = {
        name: ", ".join(names.values())
        for name, (dim, names) in _member_names(records).items()
        if not dim
    }
    for dim in dict.fromkeys(dim for one in records for dim in one.keys):
        if data.sizes.get(dim) == 1 and dim not in ("sex", "year", "age"):
            names = [str(name) for name, coord in data.coords.items() if coord.dims == (dim,)]
            if set(names) & set(reading.select):
                continue
            labels |= {name: str(data[name].item()) for name in names}
            data = data.squeeze(dim).drop_vars(names)
    last = [dim for dim in ("cause", "sex", "year", "age") if dim in data.dims]
    order = {name: i for i, name in enumerate(VARIABLES)}
    data = data[sorted(data, key=lambda name: order.get(str(name), len(order)))]
    if records:
        data = data.transpose(..., *last)
    texts = {name: (c.dims, as_texts(c)) for name, c in data.coords.items() if c.dtype.kind in "OT"}
    return data.assign_coords(texts).assign_attrs(labels)

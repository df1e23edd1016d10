"""The options with which commands and recipes read data and choose part of it."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort.data._example import example
from bayesmort.data._labels import parse_sex
from bayesmort.data._meaning import periods, year_holding
from bayesmort.data._regroup import both_sexes, regroup
from bayesmort.data._schema import age_label, keep_members
from bayesmort.data.reading._inspect import read_and_show
from bayesmort.data.reading._read import read_sources
from bayesmort.data.reading._reading import Reading, as_list
from bayesmort.data.reading._validate import correct_completeness


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Which data to read, and how.

    Parameters
    ----------
    example
        Use bundled data instead of files: denmark, or districts, which are simulated.
    sex
        Keep one sex: female, male or total.
    years
        Keep the years A:B, both included. Either end may be left out.
    ages
        Keep the ages A:B, both included. Either end may be left out.
    open_age
        Merge this age and all above it into one open group.
    select
        Keep part of a group, as GROUP=VALUE. May be repeated.
    column
        Say what a column holds, as ROLE=NAME, such as deaths=Dx or ignore=Notes. A column's letter
        serves as its name, as deaths=@C. May be repeated.
    label
        Supply what a file does not say, as NAME=VALUE, such as sex=female or year=2020.
    sheet
        The sheet of a workbook, or the member of a zip file, to read. May be repeated.
    decimal
        The decimal mark, '.' or ',', where the numbers do not show it.
    encoding
        The text encoding, such as cp1252, where the guess is wrong.
    sex_codes
        What coded sexes mean, such as 1=male,2=female.
    last_age_open
        Whether an unmarked last age is an open group. By default it is, with a note.
    population_date
        When the population was counted: mid-year, january, or average (of a period of years).
    rates_per
        The number of people that rates are given per, such as 1000.
    unknown_age
        What to do with counts of unknown age: omit (with a note) or spread.
    empty_deaths
        What blank cells and absent rows of deaths mean: missing or zero.
    completeness
        The share of deaths that are registered, such as 0.9. Deaths are divided by it.
    header_row
        The row of the headings, such as 4; several, as 4:6; or none. SHEET!4 is for one sheet.
    cells
        The range of cells to read, such as A5:F106. SHEET!A5:F106 is for one sheet or file.
    age_label
        What an age label means, as LABEL=AGE, such as Babies=0 or Adults=ignore. May be repeated.
    multiplier
        What counts are multiplied by, such as 1000 or population=1000. May be repeated.
    missing
        A further sign that stands for no figure, such as n.v. May be repeated.
    """

    example: str | None = None
    sex: str | None = None
    years: str | None = None
    ages: str | None = None
    open_age: int | None = None
    select: tuple[str, ...] = ()
    column: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    sheet: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    sex_codes: str | None = None
    last_age_open: bool | None = None
    population_date: str | None = None
    rates_per: float | None = None
    unknown_age: str = "omit"
    empty_deaths: str = "missing"
    completeness: float | None = None
    header_row: tuple[str, ...] = ()
    cells: tuple[str, ...] = ()
    age_label: tuple[str, ...] = ()
    multiplier: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # TOML gives lists, or a lone text or number, for what is held as a tuple.
        for name in (option.name for option in fields(self) if option.default == ()):
            object.__setattr__(self, name, tuple(map(str, as_list(getattr(self, name)))))

    def reading(self) -> dict[str, Any]:
        """The keywords of `read` that these options stand for."""
        codes = _pairs("--sex-codes", self.sex_codes.split(",") if self.sex_codes else ())
        return {
            "columns": _pairs("--column", self.column),
            "labels": {name: values[-1] for name, values in _pairs("--label", self.label).items()},
            "sheet": list(self.sheet) or None,
            "decimal": self.decimal,
            "encoding": self.encoding,
            "sex_codes": {code: sexes[-1] for code, sexes in codes.items()},
            "last_age_open": self.last_age_open,
            "population_date": self.population_date,
            "rates_per": self.rates_per,
            "unknown_age": self.unknown_age,
            "empty_deaths": self.empty_deaths,
            "completeness": self.completeness,
            "header_row": self.header_row,
            "cells": self.cells,
            "age_labels": dict(map(_age_label, self.age_label)),
            "multiplier": dict(map(_multiplier, self.multiplier)),
            "missing": self.missing,
        }


def load_data(
    files: Sequence[str | os.PathLike[str]] | None,
    options: DataOptions | None = None,
    *,
    drop_total: bool = False,
    merge: Callable[..., xr.Dataset] = regroup,
) -> xr.Dataset:
    """Read the files or the example, and keep the part that the options ask for.

    A chosen sex or group stays a dimension of length one, so that tables keep its column.
    With `drop_total`, the total of the sexes is left out when both are there and none was chosen.
    """
    options = options or DataOptions()
    data, reading = read_data(files, options)
    for message in reading.notes:
        notice(message)
    return select_data(data, options, drop_total=drop_total, merge=merge)


def read_data(
    files: Sequence[str | os.PathLike[str]] | None, options: DataOptions, *, show: bool = False
) -> tuple[xr.Dataset, Reading]:
    """The files or the example, with what was found in reading them.

    With `show`, a refusal also shows the sheet.
    """
    reading = Reading(**options.reading(), select=_pairs("--select", options.select))
    if options.example is None:
        if not files:
            raise DataError("Give one or more data files, or --example denmark.")
        if options.years is not None:
            reading.years = parse_range("--years", options.years)
        return (read_and_show if show else read_sources)(files, reading), reading
    if files:
        raise DataError("Give either data files or --example, not both.")
    if replace(options, completeness=None).reading() != DataOptions().reading():
        raise DataError("Options that say how to read files do not apply to --example.")
    return correct_completeness(example(options.example), reading), reading


def select_data(
    data: xr.Dataset,
    options: DataOptions,
    *,
    drop_total: bool = False,
    merge: Callable[..., xr.Dataset] = regroup,
) -> xr.Dataset:
    """Apply `sex`, `select`, `years`, `open_age` and `ages` to data that are already read.

    `merge` lowers the open age. Data for life tables need `bayesmort.regroup`, which keeps theirs.
    """
    for group, values in _pairs("--select", options.select).items():
        data = keep_members(data, group, values)
    if options.sex is not None:
        sex = parse_sex(options.sex.strip()) or options.sex
        check_choice("sex", sex, ("female", "male", "total"))
        data = _keep_sex(data, sex)
    elif drop_total and "sex" in data.dims and data.sizes["sex"] == 3:
        notice("Females and males are used, without their total; --sex total chooses that.")
        data = data.sel(sex=["female", "male"])
    if options.years is not None:
        data = _keep_range(data, "year", options.years)
    if options.open_age is not None:
        data = merge(data, open_age=options.open_age)
    if options.ages is not None:
        data = _keep_range(data, "age", options.ages)
    return data


def parse_range(flag: str, text: str) -> tuple[int | None, int | None]:
    """The ends of 'A:B', 'A:', ':B' or 'A'."""
    found = re.fullmatch(r"\s*(\d{1,9})?\s*(?:([:-])\s*(\d{1,9})?)?\s*", str(text))
    if not found or not (found[1] or found[3]):
        raise DataError(f"{flag} takes a range of whole numbers as A:B, not {text!r}.")
    first, last = (int(end) if end else None for end in (found[1], found[3 if found[2] else 1]))
    if first is not None and last is not None and first > last:
        raise DataError(f"{flag} {text} runs backwards: write {last}:{first}.")
    return first, last


def _pairs(flag: str, items: Sequence[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise DataError(f"{flag} takes NAME=VALUE, not {item!r}.")
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


def _age_label(item: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?)=((?:[<>]=)?[^=]+)", item)  # either side may be such as >=90
    if not found:
        raise DataError(f"--age-label takes LABEL=AGE, not {item!r}.")
    return found[1], found[2].strip()


def _multiplier(item: str) -> tuple[str, float]:
    name, _, factor = item.rpartition("=")
    try:
        return name.strip(), float(factor)
    except ValueError:
        raise DataError(
            f"--multiplier takes such as 1000 or population=1000, not {item!r}."
        ) from None


def _keep_sex(data: xr.Dataset, sex: str) -> xr.Dataset:
    if "sex" not in data.coords:
        notice(f"The data do not say which sex they are of, and are taken as {sex}.")
        return data.expand_dims(sex=[sex])
    if sex == "total" and (total := both_sexes(data)):
        return total
    return keep_members(data, "sex", [sex])


def _keep_range(data: xr.Dataset, dim: str, text: str) -> xr.Dataset:
    flag = f"--{dim}s"
    first, last = parse_range(flag, text)
    if dim not in data.dims:
        raise DataError(f"{flag} does not apply: the data have no {dim}s.")
    labels = data[dim].to_numpy()
    part = data.sel({dim: slice(first, last)})
    span = f"{labels[0]} to {labels[-1]}"
    if not part.sizes[dim] and dim == "year" and first is not None and periods(data):
        return data.sel(year=[year_holding(data, first)])
    if not part.sizes[dim]:
        raise DataError(f"{flag} {text} keeps nothing: the data have {dim}s {span}.")
    kept = part[dim].to_numpy()
    low, high = kept[0], kept[-1]
    end = high + part["age_width"].to_numpy()[-1] - 1 if dim == "age" else high
    if first not in (None, low) or last not in (None, high, end):
        top = age_label(high, end - high + 1)
        notice(f"{flag} {text} keeps {dim}s {low} to {top}, which is what the data have.")
    return part

"""PC-Axis and JSON-stat: dimensions, and one run of figures in which the last varies fastest."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import parse_age, parse_sex, parse_year
from bayesmort.data._limits import check_table
from bayesmort.data._words import multiple_in, per_how_many, role_named
from bayesmort.data.reading._reading import Reading, tell_flags
from bayesmort.data.reading.formats._frame import Frame
from bayesmort.data.reading.tables._headings import population_date_in

PC_AXIS = re.compile(rb"[A-Z][A-Z-]{3,}(?:\[[\w-]+\])? ?= ?[\"\d]")
_ENTRY = re.compile(r'\s*([A-Z0-9_-]+)(?:\[([\w-]+)\])?(?:\(((?:"[^"]*"|[^")])*)\))?\s*=')
_MOST_FILLED_IN = 200_000  # In a larger cube, cells without a figure get no row.
_PARSERS: dict[str, Callable[[str], Any]] = {"age": parse_age, "sex": parse_sex, "year": parse_year}
_POWERS = {0: "", 1: "tens", 2: "hundreds", 3: "thousands", 6: "millions"}
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*+;')


@dataclass
class _Axis:
    heading: str
    labels: list[str]
    codes: list[str]
    role: str | None = None  # as the file declares it
    units: list[str] | None = None


def _long(
    name: str, axes: list[_Axis], at: Array, values: Any, title: list[str], key: str = ""
) -> Frame:
    """A row for each figure. `at` is the position of each in the run."""
    check_table(name, len(at), len(axes) + 1)
    columns: dict[str, Any] = {}
    for axis, index in zip(axes, np.unravel_index(at, [len(a.labels) for a in axes]), strict=True):
        labels, codes = axis.labels, axis.codes or axis.labels
        role = role_named(axis.heading)
        heading = axis.heading if role or not axis.role else axis.role
        if axis.role == "variable":
            units = [u if multiple_in(u) or per_how_many(u) else "" for u in axis.units or []]
            labels = [
                f"{label} ({unit})" if unit else label
                for label, unit in zip(labels, units or [""] * len(labels), strict=True)
            ]
            if len(labels) == 1:
                title = [labels[0], *title, *(f"Unit: {unit}" for unit in axis.units or [] if unit)]
                continue
            heading = "variable"
        if parse := _PARSERS.get(role or heading):
            labels = [
                a if parse(a) or not parse(b) else b for a, b in zip(labels, codes, strict=True)
            ]
        elif len(set(labels)) < len(labels):
            labels = [f"{label} ({code})" for label, code in zip(labels, codes, strict=True)]
        elif "region" in (role, heading) and codes != labels:
            totals = [
                a if parse_age(a) == parse_age("total") else b
                for a, b in zip(labels, codes, strict=True)
            ]
            columns[f"{heading} code"] = np.array(totals, dtype=object)[index]
        columns[heading] = np.array(labels, dtype=object)[index]
    return Frame(pd.DataFrame(columns | {"value": np.array(values, dtype=object)}), key, title)


def pc_axis_encoding(content: bytes) -> str | None:
    """The encoding that a file declares, unless it is plainly UTF-8."""
    try:
        content.decode()
    except UnicodeError:
        declared = re.search(rb'CODEPAGE\s*=\s*"((?:iso|windows|cp)[\w-]+)"', content, re.I)
        # Windows tools write their own Western page under the name of Latin-1.
        return re.sub(r"(?i)^iso-?8859-1$", "cp1252", declared[1].decode()) if declared else None
    return "utf-8"


def pc_axis(name: str, content: str) -> Frame:
    """The table of a .px file, in English if it has that."""
    entries: dict[tuple[str, str, str], list[str]] = {}
    position = 0
    while (found := _ENTRY.match(content, position)) and found[1] != "DATA":
        if not (value := _VALUE.match(content, found.end())):
            break
        # Quoted pieces without a comma between them are one text, broken over lines.
        texts = re.findall(r'((?:"[^"]*"\s*)+)', value[0])
        entries[found[1], found[2] or "", (found[3] or "").strip('" ')] = [
            "".join(re.findall(r'"([^"]*)"', pieces)) for pieces in texts
        ]
        position = value.end()
    if not found or found[1] != "DATA":
        raise ValueError("it has no DATA")
    if any(keyword == "KEYS" for keyword, _, _ in entries):
        raise DataError(f"{name} is a PC-Axis file with KEYS, which is not read. Save it as CSV.")
    english = any((keyword, "en", "") in entries for keyword in ("STUB", "HEADING"))

    def entry(keyword: str, of: str = "") -> list[str]:
        return entries.get((keyword, "en" if english else "", of.strip()), [])

    axes = []
    for heading in entry("STUB") + entry("HEADING"):
        labels = entry("VALUES", heading) or entry("TIMEVAL", heading)
        axis = _Axis(heading, [label.strip() for label in labels], entry("CODES", heading))
        if [heading] == entry("CONTVARIABLE"):
            axis.role = "variable"
            axis.units = ["".join(entry("UNITS", label)) for label in labels]
        elif any(key[0] == "TIMEVAL" and key[2] == heading for key in entries):
            axis.role = "year"
        axes.append(axis)
    tokens = re.findall(r'[^\s,;"]+', content[found.end() :])
    if len(tokens) != (size := math.prod(len(axis.labels) for axis in axes)):
        raise ValueError(f"it has {len(tokens):,} figures for {size:,} cells")
    # A dash is nil, and one to six dots are reasons for no figure.
    values = [0.0 if t == "-" else ".." if not t.strip(".") else _number(t) for t in tokens]
    units = [f"Unit: {unit}" for unit in entry("UNITS") if not entry("CONTVARIABLE")]
    title = [*entry("CONTENTS"), *entry("TITLE"), *units]
    contents = [label for axis in axes if axis.role == "variable" for label in axis.labels]
    dates = [date for of in ("", *contents) for date in entry("REFPERIOD", of)]
    if len(set(map(population_date_in, dates)) - {None}) == 1:
        title += [*filter(population_date_in, dates)][:1]
    return _long(name, axes, np.arange(size), values, title)


def _number(token: str) -> float | str:
    try:
        return float(token)
    except ValueError:
        return token


def json_stat(name: str, content: str, reading: Reading) -> list[Frame]:
    """The datasets of a JSON-stat response of version 1 or 2. Other JSON has none."""
    whole = json.loads(content)
    found = {"": whole} if "dimension" in whole else whole
    return [
        _dataset(name, key if len(found) > 1 else "", dataset, reading)
        for key, dataset in found.items()
        if isinstance(dataset, dict) and {"dimension", "value"} <= dataset.keys()
    ]


def _dataset(name: str, key: str, dataset: dict[str, Any], reading: Reading) -> Frame:
    about = dataset if "id" in dataset else dataset["dimension"]
    declared = {"time": "year", "geo": "region", "metric": "variable"}
    roles = {
        dim: declared.get(role)
        for role, dims in (about.get("role") or {}).items()
        for dim in dims or ()
    }
    axes = []
    for dim in about["id"]:
        dimension = dataset["dimension"][dim]
        category = dimension["category"]
        index = category.get("index") or list(category["label"])
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        labels = [str(category.get("label", {}).get(code, code)) for code in codes]
        units = [category.get("unit", {}).get(code, {}) for code in codes]
        heading = dim if role_named(dim) or dim == "unit" else dimension.get("label") or dim
        axes.append(_Axis(heading, labels, codes, roles.get(dim)))
        axes[-1].units = [str(unit.get("label") or unit.get("base") or "") for unit in units]
        if any(unit.get("multiplier") for unit in units):
            axes[-1].units = [_POWERS[unit.get("multiplier", 0)] for unit in units]
    values, sizes = dataset["value"], [len(axis.labels) for axis in axes]
    if sizes != about["size"] or (isinstance(values, list) and len(values) != math.prod(sizes)):
        raise ValueError("its figures do not match its dimensions")
    if isinstance(values, dict) and math.prod(sizes) <= _MOST_FILLED_IN:
        if any(not 0 <= int(i) < math.prod(sizes) for i in values):
            raise ValueError("its figures do not match its dimensions")
        values = [values.get(str(i)) for i in range(math.prod(sizes))]
    if isinstance(values, list):
        at, figures = np.arange(len(values)), values
    else:
        at, figures = np.array(list(values), dtype=np.int64), list(values.values())
    status = dataset.get("status") or []
    signs = (
        status.values()
        if isinstance(status, dict)
        else [status]
        if isinstance(status, str)
        else status
    )
    tell_flags(name, set(map(str, signs)), reading)
    title = [str(dataset.get("label") or ""), str(dataset.get("extension", {}).get("id", ""))]
    figures = [".." if figure is None else figure for figure in figures]
    return _long(name, axes, at, figures, list(filter(None, title)), key)

"""What was understood from the files, and how good the data look."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._place import FINGERPRINT
from bayesmort.data._schema import age_label, cell_name, group_dims
from bayesmort.data._words import COUNTS
from bayesmort.data.reading._grid import Grid
from bayesmort.data.reading._read import Source, read_sources
from bayesmort.data.reading._reading import Reading, as_list, flag, listed

_SHOWN_COLUMNS, _SHOWN_GRIDS = 24, 3
_ROUGH_WHIPPLE = 110  # where the UN's "fairly accurate" ends


@dataclass(frozen=True, repr=False)
class Inspection:
    """The account of one reading. Print it for a summary.

    Attributes
    ----------
    data
        The Dataset that `read` gives.
    mapping
        For each file, what each column was read as.
    totals
        The sum of each count, with both sexes counted once.
    checks
        The files' own totals that the figures add up to.
    left_out
        What was not used, and why.
    notes
        What was assumed or changed.
    quality
        What looks doubtful, and what the data lack.
    grids
        For each table, its sheet with the role of each row and column.
    options
        The flags that repeat the reading, with nothing about the layout left to be guessed.
    """

    data: xr.Dataset
    mapping: Mapping[str, Mapping[str, str]]
    totals: Mapping[str, float]
    checks: tuple[str, ...]
    left_out: tuple[str, ...]
    notes: tuple[str, ...]
    quality: tuple[str, ...]
    grids: Mapping[str, Grid] = field(default_factory=dict)
    options: str = ""

    def __repr__(self) -> str:
        sections = {
            f"Grid of {where}": repr(grid).split("\n")
            for where, grid in list(self.grids.items())[:_SHOWN_GRIDS]
        }
        sections |= {f"Columns of {file}": _columns(roles) for file, roles in self.mapping.items()}
        sections |= {
            "Data": list(_ranges(self.data)),
            "Totals": [
                f"{name}: {total:,.2f}".removesuffix(".00") for name, total in self.totals.items()
            ],
            "Checked": list(self.checks),
            "Left out": list(self.left_out),
            "Notes": list(self.notes),
            "Quality": list(self.quality) or ["Nothing doubtful was found."],
            "Options that repeat this reading": [self.options] if self.options else [],
        }
        blocks = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
        # A file's text must not be able to send commands to the terminal.
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in "\n\n".join(blocks))


def inspect(*sources: Source, **options: Any) -> Inspection:
    """Read files as `read` does, and give an account of it.

    Age heaping is measured by Whipple's index, ``500 * sum(ages 25, 30, ..., 60) / sum(ages 23
    to 62)``, which is 100 without heaping and 500 if every age ends in 0 or 5.

    Parameters
    ----------
    *sources, **options
        As for `read`.

    Returns
    -------
    Inspection
        With `data`, `mapping`, `totals`, `checks`, `left_out`, `notes`, `quality`, `grids` and
        `options`.
    """
    reading = Reading(**options)
    return account(read_and_show(sources, reading), reading)


def read_and_show(sources: Sequence[Source], reading: Reading) -> xr.Dataset:
    """Read; a refusal shows the sheet, from which the options that get past it can be written."""
    try:
        return read_sources(sources, reading)
    except DataError as error:
        named = [where for where in reading.grids if where in str(error)] or list(reading.grids)
        if not named or not (reading.grids[named[0]].cells != "").any():
            raise
        raise DataError(f"{error}\n\n{named[0]}\n{reading.grids[named[0]]!r}") from None


def account(data: xr.Dataset, reading: Reading) -> Inspection:
    """The account of data that have been read."""
    once = _each_once(data)
    grids = {where: grid for where, grid in reading.grids.items() if grid.is_read}
    return Inspection(
        data=data,
        mapping=reading.mapping,
        totals={name: float(once[name].sum()) for name in COUNTS if name in data},
        checks=tuple(reading.checks),
        left_out=tuple(reading.left_out),
        notes=tuple(note for note in reading.notes if note not in reading.left_out),
        quality=tuple(_quality(once)),
        grids=grids,
        options=" ".join(
            dict.fromkeys([*_layout(list(grids.values()), reading), *_given(reading)])
        ),
    )


def _layout(grids: list[Grid], reading: Reading) -> Iterator[str]:
    """What was found. An option that is not the same for every table names its own."""
    if len(grids) < len(reading.sheets_seen) or reading.sheet:
        yield from (
            flag("sheet", grid.sheet) for grid in grids if grid.sheet in reading.sheets_seen
        )
    names = [grid.sheet for grid in grids]
    for grid in grids:
        for name, value in grid.options:
            if not all((name, value) in other.options for other in grids):
                role, mark, place = value.rpartition("=")
                scope = grid.sheet if names.count(grid.sheet) == 1 else f"{grid.file}!{grid.sheet}"
                value = f"{role}{mark}{scope}!{place}"
            yield flag(name, value)


def _given(reading: Reading) -> Iterator[str]:
    pairs = {
        "column": [(role, name) for name, role in reading.columns.items() if "@" not in name],
        "label": [
            (name, ",".join(map(str, as_list(value)))) for name, value in reading.labels.items()
        ],
        "select": [(name, value) for name, values in reading.select.items() for value in values],
        "age-label": reading.age_labels.items(),
        "multiplier": reading.multiplier.items(),
    }
    for option, items in pairs.items():
        yield from (flag(option, f"{a}={b}" if a or option == "age-label" else b) for a, b in items)
    yield from (flag("missing", sign) for sign in reading.missing)
    if reading.sex_codes:
        yield flag(
            "sex-codes", ",".join(f"{code}={sex}" for code, sex in reading.sex_codes.items())
        )
    if reading.last_age_open is not None:
        yield "--last-age-open" if reading.last_age_open else "--no-last-age-open"
    if reading.years != (None, None):
        yield flag("years", ":".join(str(year or "") for year in reading.years))
    usual = Reading()
    for name in (
        "decimal",
        "encoding",
        "population_date",
        "rates_per",
        "unknown_age",
        "empty_deaths",
        "completeness",
    ):
        if isinstance(value := getattr(reading, name), str | int | float) and value != getattr(
            usual, name
        ):
            yield flag(name.replace("_", "-"), value)


def _each_once(data: xr.Dataset) -> xr.Dataset:
    return data.sel(sex=["total"]) if "total" in data.indexes.get("sex", ()) else data


def _columns(roles: Mapping[str, str]) -> list[str]:
    lines = [f"{heading} -> {role}" for heading, role in roles.items()]
    if len(lines) <= _SHOWN_COLUMNS:
        return lines
    return [
        *lines[: _SHOWN_COLUMNS - 2],
        f"... {len(lines) - _SHOWN_COLUMNS + 1} more ...",
        lines[-1],
    ]


def _ranges(data: xr.Dataset) -> Iterator[str]:
    yield f"variables: {', '.join(map(str, data))}"
    for dim in group_dims(data):
        yield f"{dim}: {listed(data[dim].to_numpy(), 5)}"
    if "year" in data.dims:
        years = data["year"].to_numpy()
        yield f"year: {years[0]}" + (
            f" to {years[-1]} ({len(years)} years)" if len(years) > 1 else ""
        )
    if "age" in data.dims:
        ages = list(map(age_label, data["age"].to_numpy(), data["age_width"].to_numpy()))
        shown = ages if len(ages) < 7 else [*ages[:3], "...", *ages[-2:]]
        yield f"age: {', '.join(shown)} ({len(ages)} groups)"
    yield from (f"{name}: {value}" for name, value in data.attrs.items() if name != FINGERPRINT)


def _quality(data: xr.Dataset) -> Iterator[str]:
    lacking = [name for name in ("deaths", "exposure") if name not in data]
    if lacking:
        rates = "mx" in data or "qx" in data
        use = (
            "a life table, but not to fit a model" if rates else "neither a life table nor a model"
        )
        needs = " and ".join(lacking).replace("exposure", "exposure or population")
        needs = "deaths" if "population" in data else needs
        yield f"The data lack {needs}: they are enough for {use}."
    if "age" not in data.dims:
        return
    for name in ("deaths", "population" if "population" in data else "exposure"):
        if name in data:
            yield from _heaping(data[name])
            yield from _aggregates(data[name])
    if "year" in data.dims and len(set(np.diff(data["year"].to_numpy()))) > 1:
        yield "The years are unevenly spaced."
    if lacking:
        return
    deaths = data["deaths"].sum("cause", min_count=1) if "cause" in data.dims else data["deaths"]
    if (empty := float((deaths == 0).mean())) > 0.1:
        yield f"{empty:.0%} of the cells have no deaths; smoothing will steady their rates."
    high = (deaths > data["exposure"]) & (data["age"] < 90)
    if high.any():
        yield f"Deaths exceed exposure in {int(high.sum())} cells, first: {cell_name(high)}."
    both = deaths.notnull() & data["exposure"].notnull()
    others = [dim for dim in deaths.dims if dim != "age"]
    counted, lived = deaths.where(both).sum(others), data["exposure"].where(both).sum(others)
    old = (
        (counted / lived.where(lived > 0))
        .where(counted >= 100)
        .sel(age=slice(70, 100))
        .dropna("age")
    )
    if old.size > 1 and old[-1] < 0.8 * old.max():
        yield (
            f"Death rates fall after age {int(old.idxmax())}, which often means overstated ages. "
            "A lower open age avoids it."
        )


def _heaping(counts: xr.DataArray) -> Iterator[str]:
    adults = counts.sel(age=slice(23, 62))
    by_age = adults.sum([dim for dim in adults.dims if dim != "age"]).to_numpy()
    if len(by_age) != 40 or by_age.sum() < 500:
        return
    index = 500 * by_age[2::5].sum() / by_age.sum()
    # The index has a standard error of 200 / sqrt(n) by chance alone.
    if index > max(_ROUGH_WHIPPLE, 100 + 600 / np.sqrt(by_age.sum())):
        yield (
            f"Age heaping in {counts.name}: Whipple's index is {index:.0f}, where 100 is none. "
            "Five-year groups or smoothing lessen it."
        )


def _aggregates(counts: xr.DataArray) -> Iterator[str]:
    for dim in group_dims(counts):
        sums = counts.sum([other for other in counts.dims if other != dim])
        if dim != "sex" and sums.size > 2 and abs(2 * sums.max() - sums.sum()) < 1e-3 * sums.max():
            whole = f"{dim} {sums.idxmax().item()}"
            yield f"In {counts.name}, {whole} is the sum of the others: do not add them."

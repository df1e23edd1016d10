"""Results as flat tables, and CSV in which labels stay text."""

import codecs
import os
import re
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from bayesmort.data._names import check_names_free

# The attribute of a table whose small numbers are written as 254e-5 where that is shorter.
SHORT = "short"
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def flat_table(dataset: xr.Dataset, dims: Sequence[Any] = ()) -> pd.DataFrame:
    """One row a cell: the group columns, then year and age, then the variables.

    Any `dims` change places among themselves, so as to come in that order.
    """
    labels = [name for name, coord in dataset.coords.items() if coord.ndim == 0]
    dataset = dataset.expand_dims([name for name in labels if name != "age_width"])
    last = [dim for dim in ("year", "age") if dim in dataset.dims]
    order = [dim for dim in dataset.dims if dim not in last] + last
    in_turn = (dim for dim in dims if dim in dataset.dims)
    order = [next(in_turn) if dim in dims else dim for dim in order]
    if not order:
        return pd.DataFrame({name: [value.item()] for name, value in dataset.items()})
    table = dataset.to_dataframe(dim_order=order).reset_index()
    return table[[*with_names(order, dataset), *dataset.data_vars]]


def with_names(dims: Iterable[Any], labelled: xr.Dataset) -> list[Any]:
    """The columns for these dimensions: each, and then its members' names if they have any."""
    named = ([dim, f"{dim}_name"] if f"{dim}_name" in labelled.coords else [dim] for dim in dims)
    return list(dict.fromkeys(column for columns in named for column in columns))


def named_rows(table: pd.DataFrame, labelled: xr.Dataset) -> pd.DataFrame:
    """A copy in which a column of codes is followed by their names, where those are known."""
    table = table.copy(deep=False)
    for dim in [dim for dim in table if f"{dim}_name" in labelled.coords and dim in labelled.dims]:
        if (names := labelled[f"{dim}_name"]).dims == (dim,):
            table.insert(
                table.columns.get_loc(dim) + 1, names.name, table[dim].map(names.to_series())
            )
    return table


def interval_table(summary: xr.Dataset) -> pd.DataFrame:
    """The output of `intervals` with columns mean, median, lower_50, upper_50 and so on."""
    return flat_table(interval_columns(summary))


def interval_columns(summary: xr.Dataset) -> xr.Dataset:
    """The output of `intervals` with a variable for each end of each interval."""
    columns = {name: summary[name] for name in ("mean", "median")}
    for level in summary["level"].to_numpy():
        for end in ("lower", "upper"):
            columns[f"{end}_{100 * level:g}"] = summary[end].sel(level=level, drop=True)
    check_names_free(summary, columns, "a table of intervals")
    return xr.Dataset(columns)


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_START) else value


def csv_text(table: pd.DataFrame, *, header: bool = True) -> str:
    """Every digit of the numbers, nothing for NaN, and labels and headings that stay text."""
    # Arrow prints numbers in full, and several times as quickly as pandas.
    cells = [_cells(column, table.attrs.get(SHORT, False)) for _, column in table.items()]
    rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace").to_pylist()
    headings = [",".join(map(_label, table.columns))] if header else []
    return "\n".join([*headings, *rows, ""])


def append_csv(table: pd.DataFrame, path: Path) -> None:
    """Add rows to a file, which gets its headings if it is new.

    Excel misreads accents without a byte-order mark, and some programs take one for part of the
    first heading. So a file has the mark just when it holds more than ASCII.
    """
    with path.open("a+b") as file:
        rows = csv_text(table, header=not file.tell()).encode()
        file.seek(0)
        if not rows.isascii() and file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
            rows = codecs.BOM_UTF8 + file.read() + rows
            file.truncate(0)
        file.write(rows)


def print_csv(table: pd.DataFrame, *, header: bool = True) -> None:
    """Write on standard output. A new file is marked as by `append_csv`; a pipe never is."""
    text = csv_text(table, header=header)
    if header and not text.isascii():
        with suppress(OSError):  # A stream in memory has no descriptor.
            target = os.fstat(sys.stdout.fileno())
            if stat.S_ISREG(target.st_mode) and not target.st_size:
                text = "\N{ZERO WIDTH NO-BREAK SPACE}" + text
    sys.stdout.write(text)


def _cells(column: pd.Series, short: bool) -> pa.Array:
    if column.dtype.kind in "fiu":
        text = pc.cast(pa.array(column.to_numpy(), from_pandas=True), pa.string())
        return _shortened(text) if short and column.dtype.kind == "f" else text
    codes, labels = pd.factorize(column)
    return pa.array([*map(_label, labels), ""], pa.string()).take(codes % (len(labels) + 1))


def _shortened(numbers: pa.Array) -> pa.Array:
    decimals = pc.cast(pc.subtract(pc.binary_length(numbers), len("0.")), pa.string())
    by_exponent = pc.binary_join_element_wise(pc.ascii_ltrim(numbers, "0."), decimals, "e-")
    return pc.if_else(pc.starts_with(numbers, "0.00"), by_exponent, numbers)


def _label(value: Any) -> str:
    text = str(as_text(value))
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text

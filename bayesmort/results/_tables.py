"""Results as flat tables, and CSV in which labels stay text."""

import re
from typing import Any

import pandas as pd
import xarray as xr

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def flat_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row a cell: the group columns, then year and age, then the variables."""
    labels = [name for name, coord in dataset.coords.items() if coord.ndim == 0]
    dataset = dataset.expand_dims([name for name in labels if name != "age_width"])
    last = [dim for dim in ("year", "age") if dim in dataset.dims]
    order = [dim for dim in dataset.dims if dim not in last] + last
    if not order:
        return pd.DataFrame({name: [value.item()] for name, value in dataset.items()})
    return dataset.to_dataframe(dim_order=order)[list(dataset.data_vars)].reset_index()


def interval_table(summary: xr.Dataset) -> pd.DataFrame:
    """The output of `intervals` with columns mean, median, lower_50, upper_50 and so on."""
    columns = {name: summary[name] for name in ("mean", "median")}
    for level in summary["level"].to_numpy():
        for end in ("lower", "upper"):
            columns[f"{end}_{100 * level:g}"] = summary[end].sel(level=level, drop=True)
    return flat_table(xr.Dataset(columns))


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_START) else value


def csv_text(table: pd.DataFrame, *, header: bool = True) -> str:
    """CSV with every digit of the numbers, and with labels and headings guarded by `as_text`."""
    labels = table.select_dtypes(exclude=["number", "bool"])
    guarded = table.copy(deep=False)
    for name in labels:
        guarded[name] = labels[name].map(as_text)
    return guarded.rename(columns=as_text).to_csv(index=False, header=header, lineterminator="\n")

"""Plain CSV files of what `read` does not take: net migrants, and the prevalence of ill health."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._labels import Age, parse_age, parse_sex
from bayesmort.data._schema import SEXES, with_last_age_open


def read_migration(path: str | os.PathLike[str]) -> xr.DataArray:
    """Read net migrants a year, as `project` takes them.

    Parameters
    ----------
    path
        A UTF-8 CSV file with the column ``migration``, and ``age``, ``sex``, ``year`` or other
        groups. An age is a number, or a range such as ``20-24``. Without ages, they are totals.

    Returns
    -------
    xarray.DataArray
        By each of the other columns.
    """
    table = _table(path := Path(path))
    if "migration" not in table or (len(table.columns) == 1 and len(table) > 1):
        raise DataError(
            f"{path.name} needs rows under the columns age, migration and perhaps sex and year; "
            f"it has {', '.join(table)}."
        )
    if "age" not in table and (odd := [name for name in table if name.startswith("age")]):
        raise DataError(f"{path.name}: name the column {odd[0]!r} age.")
    return _labelled(path, table, ["migration"])["migration"]


def read_prevalence(path: Path, groups: Collection[str]) -> xr.Dataset:
    """``prevalence`` and any ``sample_size``, by age and by those of `groups` that are columns."""
    table = _table(path)
    if "sample_size" not in table:
        table = table.rename(columns={"survey_n" if "survey_n" in table else "n": "sample_size"})
    if not {"age", "prevalence"} <= set(table):
        raise DataError(
            f"{path.name} needs the columns age, prevalence and perhaps sample_size, sex and year; "
            f"it has {', '.join(table)}."
        )
    values = [name for name in ("prevalence", "sample_size") if name in table]
    table = table[[name for name in table if name in (*values, "age", *groups)]]
    # The last group holds for all later ages, however it is written.
    table = table.assign(age=table["age"].str.replace(r"\s*\+$", "", regex=True))
    return with_last_age_open(_labelled(path, table, values))


def _table(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, skipinitialspace=True)
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}.") from error
    except ValueError as error:
        raise DataError(f"{path.name} cannot be read as UTF-8 CSV: {error}") from error
    table.columns = table.columns.str.strip().str.lower()
    if table.empty or table.columns.has_duplicates:
        raise DataError(f"{path.name} needs rows under the columns, and each column once.")
    return table


def _labelled(path: Path, table: pd.DataFrame, values: list[str]) -> xr.Dataset:
    parsers: dict[str, Callable[[str], Any]] = {
        "age": _age,
        "sex": lambda label: SEXES[SEXES.index(parse_sex(label))],
        "year": int,
        **dict.fromkeys(values, float),
    }
    columns: dict[str, list[Any]] = {name: [] for name in table}
    for name, cells in table.items():
        for row, cell in enumerate(cells, start=2):
            try:
                columns[name].append(parsers.get(name, str)(cell))
            except (TypeError, ValueError):
                raise DataError(f"{path.name}, row {row}: {cell!r} is no valid {name}.") from None

    keys = [name for name in table if name not in ("age", *values)]
    if "age" not in table:
        table = pd.DataFrame(columns)
        if keys and table.duplicated(keys).any():
            raise DataError(f"{path.name} has no column age, and so must give each total once.")
        return table.set_index(keys).to_xarray() if keys else xr.Dataset(table.iloc[0].to_dict())
    groups = sorted(set(columns["age"]), key=lambda age: age.start)
    table = pd.DataFrame(columns | {"age": [int(age.start) for age in columns["age"]]})
    if table.duplicated([*keys, "age"]).any() or len(groups) > table["age"].nunique():
        raise DataError(
            f"{path.name} must give each age group once, in the same groups throughout."
        )
    # A lone number runs to the next age; the last is as wide as the one before.
    steps = np.diff([age.start for age in groups]).tolist() or [1]
    widths = [
        step if age.kind == "bare" else age.end - age.start
        for age, step in zip(groups, [*steps, steps[-1]], strict=False)
    ]
    by_age = table.set_index([*keys, "age"]).to_xarray().sortby("age")
    return by_age.assign_coords(age_width=("age", np.array(widths, dtype=float)))


def _age(label: str) -> Age:
    age = parse_age(label)
    if age is None or age.kind not in ("bare", "range"):
        raise ValueError(label)
    return age

"""A file of net migrants. Unlike the counts that `read` takes, these may be negative."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._labels import Age, parse_age, parse_sex
from bayesmort.data._schema import SEXES


def read_migration(path: str | os.PathLike[str]) -> xr.DataArray:
    """Read net migrants a year, as `project` takes them.

    Parameters
    ----------
    path
        A UTF-8 CSV file with the columns ``age`` and ``migration``, and perhaps ``sex``, ``year``
        and other groups. An age is a number, or a range such as ``20-24``.

    Returns
    -------
    xarray.DataArray
        By age, and by each of the other columns.
    """
    path = Path(path)
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, skipinitialspace=True)
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}.") from error
    except ValueError as error:
        raise DataError(f"{path.name} cannot be read as UTF-8 CSV: {error}") from error
    table.columns = table.columns.str.strip().str.lower()
    if not {"age", "migration"} <= set(table) or table.empty or table.columns.has_duplicates:
        raise DataError(
            f"{path.name} needs rows under the columns age, migration and perhaps sex and year; "
            f"it has {', '.join(table)}."
        )
    parsers: dict[str, Callable[[str], Any]] = {
        "age": _age,
        "migration": float,
        "sex": lambda label: SEXES[SEXES.index(parse_sex(label))],
        "year": int,
    }
    columns: dict[str, list[Any]] = {name: [] for name in table}
    for name, cells in table.items():
        for row, cell in enumerate(cells, start=2):
            try:
                columns[name].append(parsers.get(name, str)(cell))
            except (TypeError, ValueError):
                raise DataError(f"{path.name}, row {row}: {cell!r} is no valid {name}.") from None

    groups = sorted(set(columns["age"]), key=lambda age: age.start)
    table = pd.DataFrame(columns | {"age": [int(age.start) for age in columns["age"]]})
    keys = [name for name in table if name not in ("age", "migration")] + ["age"]
    if table.duplicated(keys).any() or len(groups) > table["age"].nunique():
        raise DataError(
            f"{path.name} must give each age group once, in the same groups throughout."
        )
    # A lone number runs to the next age; the last is as wide as the one before.
    steps = np.diff([age.start for age in groups]).tolist() or [1]
    widths = [
        step if age.kind == "bare" else age.end - age.start
        for age, step in zip(groups, [*steps, steps[-1]], strict=False)
    ]
    migrants = table.set_index(keys)["migration"].to_xarray().sortby("age")
    return migrants.assign_coords(age_width=("age", np.array(widths, dtype=float)))


def _age(label: str) -> Age:
    age = parse_age(label)
    if age is None or age.kind not in ("bare", "range"):
        raise ValueError(label)
    return age

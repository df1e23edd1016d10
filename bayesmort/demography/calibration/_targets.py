"""Life-expectancy targets, from the shapes they are published in to one row a target."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._labels import parse_sex, parse_year, text
from bayesmort.data.reading._reading import Reading
from bayesmort.data.reading.sheets._containers import Sheet, open_source, source_name
from bayesmort.demography.calibration._labels import plain

OneSource: TypeAlias = (
    Mapping[Any, Any] | pd.DataFrame | pd.Series | xr.DataArray | str | os.PathLike[str]
)
Targets: TypeAlias = OneSource | Sequence[OneSource]

_BLANKS = {"", "na", "n/a", "nan", "none", "<na>", ".", "..", "...", "\u2026", ":", "-"}
_HEADINGS = {
    "year": ("year", "period", "time", "timeperiod", "refdate", "annee"),
    "ex": ("ex", "target", "lifeexpectancy", "le", "value", "obsvalue"),
    "sd": ("sd", "se", "sigma", "std"),
    "sex": ("sex", "gender", "sexe"),
    "age": ("age",),
}
_ENDS = {"low": "low", "lower": "low", "high": "high", "upper": "high"}


def target_rows(targets: Targets, age: int, groups: Iterable[str]) -> pd.DataFrame:
    """Columns of labels, ``year``, ``ex`` and perhaps ``sd``. `groups` are the base's names."""
    sources = list(targets) if isinstance(targets, list | tuple) else [targets]
    tables = [(_name(source), _table(source)) for source in sources]
    keys = [table for _, table in tables if not _has_years(table)]
    parts = [
        _scenarios_joined(_rows(name, table, age, {*map(plain, groups)}), keys)
        for name, table in tables
        if _has_years(table)
    ]
    if not parts:
        raise DataError(
            f"{tables[0][0] if tables else 'The list of targets'} has no years. Targets need a "
            "column 'year' beside one of life expectancies, or years as column headings."
        )
    for key in keys:
        if not any("scenario" in plain(column) for column in key):
            raise DataError(f"A table of targets has no years: its columns are {list(key)}.")
    return pd.concat(parts, ignore_index=True)


def _name(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The table of targets"


def _table(source: Any) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike):
        return _read(source)
    if isinstance(source, xr.DataArray):
        source = source.drop_vars("age_width", errors="ignore")
        source = source.expand_dims([key for key, label in source.coords.items() if not label.ndim])
        return source.to_series().rename("ex").reset_index() if source.ndim else pd.DataFrame()
    if isinstance(source, pd.Series):
        if source.index.nlevels == 1:
            source = source.rename_axis("year")
        return source.rename("ex").reset_index()
    if isinstance(source, pd.DataFrame):
        named = [name for name in source.index.names if name is not None]
        return source.reset_index(named) if named else source
    if isinstance(source, Mapping):
        shapes = {np.shape(value) for value in source.values()}
        if shapes - {()} and shapes != {(3,)}:
            raise DataError(
                "Give every year one number, or every year a (low, medium, high) triple."
            )
        if shapes == {(3,)}:
            triples = pd.DataFrame(list(source.values()), columns=["low", "medium", "high"])
            return triples.assign(year=list(source))
        return pd.DataFrame({"year": list(source), "ex": list(source.values())})
    raise DataError(
        "Targets are a mapping such as {2048: 87.9}, a DataFrame, a DataArray or a file, not a "
        f"{type(source).__name__}."
    )


def _read(path: str | os.PathLike[str]) -> pd.DataFrame:
    sheets = open_source(path, source_name(path), Reading())
    if len(sheets) != 1 or not isinstance(sheet := sheets[0], Sheet):
        raise DataError(f"{path} must hold one table of targets. Save that table as a CSV file.")
    cells = pd.DataFrame(sheet.cells).map(text)
    # Titles and footnotes fill one cell of their row.
    cells = cells[(cells != "").sum(axis=1) > 1]
    if cells.empty:
        raise DataError(f"{path} holds no table of targets, with columns such as year and ex.")
    table = cells[1:].set_axis(list(cells.iloc[0]), axis=1)
    return table.replace(r"^(\d+),(\d+)$", r"\1.\2", regex=True)


def _has_years(table: pd.DataFrame) -> bool:
    return any(plain(name) in _HEADINGS["year"] or parse_year(text(name)) for name in table)


def _rows(name: str, table: pd.DataFrame, age: int, groups: set[str]) -> pd.DataFrame:
    roles = {alias: role for role, aliases in _HEADINGS.items() for alias in aliases}
    roles[f"e{age}"] = "ex"
    table = table.rename(columns=lambda column: roles.get(plain(column), str(column).strip()))
    if not table.columns.is_unique:
        raise DataError(
            f"{name} has two columns for {table.columns[table.columns.duplicated()][0]}."
        )
    table = table.map(lambda cell: str(cell).strip()).astype(object).reset_index(drop=True)
    table = table.loc[(table != "").any(axis=1), [c for c in table if c or any(table[c])]]
    if "ex" not in table and (other := [c for c in table if re.fullmatch(r"e\d+", plain(c))]):
        raise DataError(f"{name} has {other[0]}, and no e{age}. Set age (--age) to match.")
    table = _long(name, table.rename_axis("row"), groups)
    for column in {"ex", "sd", "age"} & set(table):
        table[column] = _numbers(name, table[column])
    if "age" in table:
        table = table[table["age"] == age].drop(columns="age")
    table = table.dropna(subset="ex")
    if table.empty:
        raise DataError(f"{name} holds no life expectancy at age {age}.")
    return table.assign(year=_years(name, table["year"]))


def _long(name: str, table: pd.DataFrame, groups: set[str]) -> pd.DataFrame:
    """Bring years, sexes or scenarios that run across the columns down into rows."""
    if "year" not in table:
        across, dim = [column for column in table if parse_year(column)], "year"
    elif "ex" in table:
        ends = {column: _ENDS[plain(column)] for column in table if plain(column) in _ENDS}
        if sorted(ends.values()) != ["high", "low"]:
            return table
        table = table.rename(columns={**ends, "ex": "medium"})
        across, dim = ["low", "medium", "high"], "scenario"
    else:
        labels = {*_HEADINGS, *groups, "region", "scenario"}
        across = [c for c in table if plain(c) not in labels and _mostly_numbers(table[c])]
        if not across:
            raise DataError(f"{name} has no column of life expectancies. Name it ex or e0.")
        dim = "sex" if all(map(parse_sex, across)) else "scenario"
        if len(across) == 1 and dim == "scenario":
            return table.rename(columns={across[0]: "ex"})
    if dim in table or "ex" in table:
        raise DataError(f"{name} has {dim}s both across its columns and down its rows.")
    kept = [column for column in table if column not in across]
    return table.melt(kept, across, var_name=dim, value_name="ex", ignore_index=False)


def _mostly_numbers(column: pd.Series) -> bool:
    filled = column[~column.str.lower().isin(_BLANKS)]
    return bool(filled.empty or pd.to_numeric(filled, errors="coerce").notna().mean() >= 0.5)


def _numbers(name: str, column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    wrong = (~np.isfinite(numbers) & ~column.str.lower().isin(_BLANKS)).to_numpy()
    if wrong.any():
        row, cell = column.index[wrong][0] + 1, column[wrong].iloc[0]
        raise DataError(
            f"{name}, row {row} below the headings: {cell!r} is not a number. "
            "Correct it, or leave it empty."
        )
    return numbers


def _years(name: str, column: pd.Series) -> pd.Series:
    """A year that straddles two, such as 2028/2029, is the first; a longer period, its middle."""
    years, periods = {}, []
    for label in column.unique():
        if (period := parse_year(label)) is None:
            raise DataError(f"{name}: {label!r} is not a year, such as 2048 or 2048/2049.")
        years[label] = (period[0] + period[1]) // 2
        if period[0] != period[1]:
            periods.append(label)
    if periods:
        notice(f"The targets' period {periods[0]} is read as {years[periods[0]]}, and so on.")
    return column.map(years)


def _scenarios_joined(rows: pd.DataFrame, keys: list[pd.DataFrame]) -> pd.DataFrame:
    """Name one column 'scenario'. A key table turns mortality assumptions into its scenarios."""
    named = [column for column in rows if "scenario" in plain(column) or plain(column) == "variant"]
    for key in keys:
        if named and named[0] in key.columns[1:]:
            if unknown := set(rows[named[0]]) - set(key[named[0]]):
                raise DataError(f"The table of scenarios lacks {named[0]} {sorted(unknown)[0]}.")
            pairs = key[[key.columns[0], named[0]]].drop_duplicates()
            rows = pairs.merge(rows, on=named[0]).drop(columns=named[0])
            named[0] = key.columns[0]
    return rows if not named or "scenario" in rows else rows.rename(columns={named[0]: "scenario"})

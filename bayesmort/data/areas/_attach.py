"""Joining a table about areas to their deaths."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._labels import parse_sex, text
from bayesmort.data._words import VARIABLES, fold, role_named
from bayesmort.data.areas import _boundaries
from bayesmort.data.areas._ids import area_dim, best_match, check_all_found, some, tell_unused
from bayesmort.data.areas._tables import read_table, values_of
from bayesmort.data.reading.sheets._containers import source_name

_NAME = re.compile(r"name|^(?:gen|nom|nombre|nome|naam|navn|namn|label)$")


def attach(
    data: xr.Dataset,
    table: Any,
    columns: str | Sequence[str] | None = None,
    *,
    dim: str | None = None,
) -> xr.Dataset:
    """Add what a table says of each area: covariates, names, larger regions, centroids, outlines.

    Parameters
    ----------
    data
        Deaths and exposure by area, as `bayesmort.read` gives them.
    table
        A DataFrame or a file with a row for each area, or for each area and year or sex. One
        column has the areas' codes or names. Or boundaries: a GeoDataFrame, GeoJSON or a shapefile.
    columns
        Those to add. By default all of a table's, and only the names of boundaries.
    dim
        The dimension of areas, if it is not clear.

    Returns
    -------
    xarray.Dataset
        With a variable for each column, and ``outline`` from boundaries. A column such as ``name``
        becomes the areas' names, unless they have some. Years that the table lacks are NaN.
    """
    if not isinstance(data, xr.Dataset):
        raise DataError("attach takes a Dataset, such as bayesmort.read gives, and then a table.")
    dim, source = area_dim(data, dim), source_name(table)
    shapes = _boundaries.read_boundaries(table) if _boundaries.is_boundaries(table) else None
    rows = read_table(table) if shapes is None else _boundaries.attributes(shapes)
    delimiter, rows = rows.attrs.get("delimiter"), rows.rename(columns=str)
    if rows.columns.has_duplicates or not rows.size:
        raise DataError(f"{source} needs rows, and a different heading over each column.")
    at, places = best_match(data, dim, [cells for _, cells in rows.items()], list(rows), source)
    check_all_found(data, dim, places, source)
    tell_unused(dim, rows.iloc[:, at].tolist(), places, source)
    rows = rows.drop(columns=rows.columns[at])
    keys, used = {dim: places}, places >= 0
    if shapes is None:
        for other, heading in _other_keys(rows).items():
            keys[other] = _positions(data, other, rows.pop(heading), source)
            used &= keys[other] >= 0
        _refuse_repeats(data, {key: each[used] for key, each in keys.items()}, source)
    else:
        joined = _boundaries.joined_outlines(_boundaries.outlines(shapes), places, data.sizes[dim])
        data = data.assign({_boundaries.OUTLINE: (dim, joined)})

    def spread(heading: str) -> xr.Variable:
        check_choice(f"column of {source}:", heading, rows.columns)
        return _spread(data, values_of(rows[heading], delimiter, source), keys, used)

    names = _names_column(rows)
    if columns is None:
        columns = [each for each in rows if each != names] if shapes is None else []
    wanted = [columns] if isinstance(columns, str) else columns
    data = data.assign({_free(data, heading): spread(heading) for heading in wanted})
    if names is not None and f"{dim}_name" not in data.variables:
        labels = spread(names)
        labels = labels.isel(dict.fromkeys(labels.dims[1:], -1)).astype(str)
        data = data.assign_coords({f"{dim}_name": labels})
    return data


def _other_keys(rows: pd.DataFrame) -> dict[str, str]:
    roles = {role_named(heading): heading for heading in reversed(rows.columns)}
    keys = {role: roles[role] for role in ("sex", "year") if role in roles}
    # A heading such as 'years of school' has the word, and is no key.
    return {
        key: heading for key, heading in keys.items() if None not in _labels(key, rows[heading])
    }


def _labels(dim: str, column: pd.Series) -> list[Any]:
    cells = list(map(text, column))
    if dim == "sex":
        return [parse_sex(cell) for cell in cells]
    return [int(cell) if re.fullmatch(r"[12]\d{3}", cell) else None for cell in cells]


def _positions(data: xr.Dataset, dim: str, column: pd.Series, source: str) -> Array:
    labels = _labels(dim, column)
    if dim not in data.coords:
        return np.zeros(len(labels), int)
    found = pd.Index(np.atleast_1d(data[dim])).get_indexer(labels)
    if (found < 0).all():
        raise DataError(
            f"{source} is for {dim} {some(labels)}, and the data are for "
            f"{some(np.atleast_1d(data[dim]))}. To use it for those, drop its column of {dim}s."
        )
    return found


def _refuse_repeats(data: xr.Dataset, keys: dict[str, Array], source: str) -> None:
    if (again := pd.DataFrame(keys).duplicated().to_numpy()).any():
        cell = ", ".join(
            f"{dim} {np.atleast_1d(data[dim])[places[again.argmax()]]}"
            for dim, places in keys.items()
            if dim in data.coords
        )
        raise DataError(f"{source} has several rows for {cell}. Keep one of them.")


def _spread(data: xr.Dataset, values: Array, keys: dict[str, Array], used: Array) -> xr.Variable:
    """By the keys that are dimensions of the data."""
    dims = [dim for dim in keys if dim in data.dims]
    whole = np.full([data.sizes[dim] for dim in dims], "" if values.dtype == object else np.nan)
    whole = whole.astype(values.dtype)
    whole[tuple(keys[dim][used] for dim in dims)] = values[used]
    return xr.Variable(dims, whole.astype(str) if values.dtype == object else whole)


def _names_column(rows: pd.DataFrame) -> str | None:
    """Of the columns of text that are headed as names, the one that tells most areas apart."""
    headed = [each for each in rows if _NAME.search(fold(each)) and rows[each].dtype.kind == "O"]
    best = max(headed, key=lambda each: rows[each].nunique(), default=None)
    return best if best is not None and rows[best].nunique() > 1 else None


def _free(data: xr.Dataset, heading: str) -> str:
    """A name that no function takes for counts or rates, and that a netCDF file can hold."""
    name = heading.replace("/", " per ").strip() or "unnamed"
    if name in (*VARIABLES, *data.coords, "chain", "draw"):
        name = f"area_{name}"
    if name != heading:
        notice(f"The column {heading!r} is added as {name!r}.")
    return name

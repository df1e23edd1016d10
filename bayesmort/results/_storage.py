"""Saved fits: one netCDF file of Datasets and JSON, and no pickle."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._files import replacing

FORMAT_VERSION = 1
_RECORDS = ("model", "settings", "versions")
_GROUPS = ("data", "posterior", "sample_stats", "diagnostics")
# netCDF has no attribute that is a boolean, None or nested, so attributes travel as JSON.
_ATTRIBUTES = "attributes_json"


def write_fit(
    path: str | os.PathLike[str], records: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Write to a temporary name, then rename."""
    root = {name: _json(record) for name, record in records.items()}
    nodes = {name: _recoded(group, _encode) for name, group in groups.items()}
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"format_version": FORMAT_VERSION, **root}), **nodes}
    )
    with replacing(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The records and the groups of a saved fit, in memory, with the file closed."""
    if not Path(path).is_file():
        raise DataError(f"{path}: no such file. Give the path of a saved fit, such as out/fit.nc.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", decode_timedelta=False) as tree:
            found = int(tree.attrs["format_version"])
            if found <= FORMAT_VERSION:
                records = {name: json.loads(tree.attrs[name]) for name in _RECORDS}
                groups = {name: tree[name].to_dataset().load() for name in _GROUPS}
                return records, {name: _recoded(group, _decode) for name, group in groups.items()}
    except (OSError, KeyError, ValueError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is damaged ({error}). Give a file written by fit.save "
            "or by a fitting command; deaths and exposures are opened with read."
        ) from error
    raise DataError(
        f"{path} has format version {found}, and this bayesmort reads up to {FORMAT_VERSION}. "
        "Upgrade bayesmort."
    )


def _recoded(dataset: xr.Dataset, recode: Callable[[Mapping], dict]) -> xr.Dataset:
    dataset = dataset.drop_encoding()
    dataset.attrs = recode(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = recode(variable.attrs)
    return dataset


def _encode(attrs: Mapping[str, Any]) -> dict[str, str]:
    return {_ATTRIBUTES: _json(attrs)} if attrs else {}


def _decode(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(attrs.get(_ATTRIBUTES, "{}"))


def _json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise DataError(f"Cannot save {item!r}. Keep only text, numbers and lists in attrs.")

    return json.dumps(value, default=plain)

"""Saved fits and forecasts: one netCDF file of Datasets and JSON, and no pickle."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._threads import in_threads
from bayesmort.results._migrations import FORMAT_VERSION, Contents, migrated
from bayesmort.results._netcdf import has_checksum, write_groups
from bayesmort.results._packing import pack

# netCDF has no attribute that is a boolean, None or nested, so attributes travel as JSON.
_ATTRIBUTES = "attributes_json"
# What a file holds of a fit, and of a forecast: its records, then its groups.
_FIT = {"model", "settings", "versions"}, {"data", "posterior", "sample_stats", "diagnostics"}
_FORECAST = {"forecast"}, {"forecast", "forecast_diagnostics"}


def write_contents(path: str | os.PathLike[str], contents: Contents) -> None:
    """Write to a temporary name, then rename."""
    root = {name: _json(record) for name, record in contents.records.items()}
    nodes = {name: _recoded(group, _encode) for name, group in contents.groups.items()}
    if "posterior" in nodes:
        nodes["posterior"] = _in_fewer_bytes(nodes["posterior"])
    top = xr.Dataset(attrs={"format_version": FORMAT_VERSION, **root})
    write_groups({"/": top, **nodes}, path)


def _in_fewer_bytes(draws: xr.Dataset) -> xr.Dataset:
    """Packed by netCDF's own convention, which its readers undo, wherever that loses nothing."""
    short, arrays = {}, [variable.to_numpy() for variable in draws.values()]
    packs = in_threads(pack, arrays, sum(each.size for each in arrays))
    for (name, variable), found in zip(draws.items(), packs, strict=True):
        if found:
            attrs = {**variable.attrs, "scale_factor": found.step, "add_offset": found.offset}
            short[name] = xr.Variable(variable.dims, found.codes, attrs)
    return draws.assign(short)


def read_contents(path: str | os.PathLike[str]) -> Contents:
    """What a file holds, checked, in memory and in the current format, with the file closed."""
    if not Path(path).is_file():
        raise DataError(f"{path}: no such file. Give the path of a saved fit, such as out/fit.nc.")
    try:
        checked = has_checksum(Path(path))
        with xr.open_datatree(Path(path), engine="h5netcdf", decode_timedelta=False) as tree:
            found = int(tree.attrs["format_version"])
            if found <= FORMAT_VERSION:
                if found != 1 and not checked:
                    raise ValueError("its checksum is gone, as when another program changes it")
                return migrated(_contents(tree), found)
    except PermissionError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is not a saved fit or forecast, or is damaged ({error}). Give a file written "
            "by save or by a fitting command; deaths and exposures are opened with read."
        ) from error
    raise DataError(
        f"{path} has format version {found}, and this bayesmort reads up to {FORMAT_VERSION}. "
        "Upgrade bayesmort."
    )


def _contents(tree: xr.DataTree) -> Contents:
    parts = [_FORECAST] if "forecast" in tree.attrs else []
    if "model" in tree.attrs or not parts:
        parts.append(_FIT)
    names = {name for records, _ in parts for name in records}
    names |= {"forecast_arguments"} & set(tree.attrs)
    return Contents(
        {name: json.loads(tree.attrs[name]) for name in names},
        {
            name: _recoded(tree[name].to_dataset().load(), _decode)
            for _, groups in parts
            for name in groups
        },
    )


def packed(value: Any) -> Any:
    """A forecast's options in a form that JSON keeps, with their whole-number keys and arrays."""
    if isinstance(value, Mapping):
        return {"mapping": [[packed(key), packed(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple | range):
        return {"list" if isinstance(value, list) else "tuple": [packed(item) for item in value]}
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return {"array": [np.asarray(value).tolist(), np.asarray(value).dtype.str]}
    return value


def unpacked(value: Any) -> Any:
    """The inverse of `packed`."""
    if not isinstance(value, dict):
        return value
    ((kind, items),) = value.items()
    if kind == "mapping":
        return {unpacked(key): unpacked(item) for key, item in items}
    if kind == "array":
        return np.array(*items)
    return {"list": list, "tuple": tuple}[kind](map(unpacked, items))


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

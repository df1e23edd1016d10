"""The name of the one place that data are of, and whether it still belongs to them.

The name is an attribute, and xarray hands the first dataset's attributes to whatever is joined or
computed from several. So ``attrs["fingerprint"]`` holds a few checksums of each schedule that the
name was given to, and of the name itself.
"""

import base64
import zlib
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.data._schema import Labelled

FINGERPRINT = "fingerprint"
_NAMES = ("region", "region_name")
# Exposures come first, as deaths are more often masked or corrected.
_TELLING = ("exposure", "population", "deaths", "mx", "qx", "ex")
# A selection of ages is recognised if it keeps one of these spans whole.
_SPANS = ((0, np.inf), (30, 40), (70, 80))


def place_of(data: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The attributes that name the place: those the figures bear out, and the user's own."""
    names = {key: data.attrs[key] for key in _NAMES if key in data.attrs}
    if not is_altered(data):
        return names
    known = _recorded(data)[1]
    return {key: name for key, name in names.items() if _checksum(name) not in known}


def is_altered(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the figures may be others than those that the attributes were written for."""
    if FINGERPRINT not in data.attrs:
        return False
    variable, known = _recorded(data)
    values = data if isinstance(data, xr.DataArray) else data.get(variable)
    if values is None or "age" not in values.dims:
        return True
    return not any(sums.size and np.isin(sums, known).all() for sums in _checksums(values))


def with_fingerprint(data: Labelled) -> Labelled:
    """Tie the name of the place, if there is one, to these figures."""
    names = [_checksum(data.attrs[key]) for key in _NAMES if key in data.attrs]
    held: Any = {"values": data} if isinstance(data, xr.DataArray) else data
    variable = next((v for v in (*_TELLING, *held) if v in held and "age" in held[v].dims), None)
    if not names or variable is None or held[variable].dtype.kind not in "fiu":
        return data
    values = held[variable]
    sums: list[Array] = _checksums(values)
    if values.sizes.get("sex") == 2:
        sums += _checksums(values.sum("sex", skipna=False))
    known = np.unique(np.concatenate([names, *sums])).astype("<u4")
    return data.assign_attrs({FINGERPRINT: f"{variable} {base64.b64encode(known.data).decode()}"})


def with_place_of(result: Labelled, data: xr.Dataset | xr.DataArray) -> Labelled:
    """Give something that was computed from the data the name of their place."""
    result = result.assign_attrs(place_of(data))
    is_tied = FINGERPRINT in data.attrs and not is_altered(data)
    return with_fingerprint(result) if is_tied else result


def _recorded(data: xr.Dataset | xr.DataArray) -> tuple[str, Array]:
    variable, _, text = str(data.attrs[FINGERPRINT]).rpartition(" ")
    try:
        return variable, np.frombuffer(base64.b64decode(text), "<u4")
    except ValueError:  # The user's own attribute of that name.
        return variable, np.empty(0, "<u4")


def _checksum(name: Any) -> int:
    return zlib.crc32(str(name).encode(errors="replace"))


def _checksums(values: xr.DataArray) -> list[Array]:
    """For each span of ages, a number for each schedule that has figures there."""
    first = values.variable.isel(chain=0, draw=0, missing_dims="ignore").transpose(..., "age")
    # Roots keep rounded figures from adding up alike, and single precision hides rounding error.
    roots, ages = np.sqrt(np.abs(first.to_numpy().astype(float))), values["age"].to_numpy()
    if ages.dtype.kind not in "fiu":
        return []
    sums = (np.nansum(roots[..., (ages >= a) & (ages < b)], axis=-1).ravel() for a, b in _SPANS)
    return [each[each > 0].astype(np.float32).view(np.uint32) for each in sums]

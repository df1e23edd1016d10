"""Every random stream of the package starts here."""

import hashlib
import secrets
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import whole_number


def seed_or_random(seed: int | None) -> int:
    """A run without a seed gets one, which is recorded so that the run can be repeated."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0)


def generator(seed: int, purpose: str, *data: xr.DataArray) -> np.random.Generator:
    """Random numbers of their own for each seed, purpose and `data`.

    Keyed on the seed alone, two populations would get the same numbers, and their errors would
    cancel in any difference between them. The key holds the values and the labels of `data`, but
    not their types, nor the order of dimensions or of labels.
    """
    digest = hashlib.sha256(purpose.encode())
    for array in data:
        dims = sorted(array.dims, key=str)
        values = array.variable.transpose(*dims).to_numpy().astype(np.float32)
        for axis, dim in enumerate(dims):
            labels = np.array([_as_text(label) for label in array[dim].to_numpy().tolist()])
            values = values.take(labels.argsort(kind="stable"), axis)
            digest.update(repr((dim, sorted(labels.tolist()))).encode())
        own = [(str(name), _as_text(c.item())) for name, c in array.coords.items() if not c.ndim]
        digest.update(repr(sorted(own)).encode())
        # Adding zero makes -0 into 0; a NaN has many patterns of bits.
        digest.update((np.nan_to_num(values, nan=-1) + 0).astype("<f4").tobytes())
    return np.random.default_rng([whole_number("seed", seed, 0), int.from_bytes(digest.digest())])


def _as_text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)

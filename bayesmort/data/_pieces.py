"""Draws that are too many to hold, and so are worked out a part at a time, when asked for."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._limits import MAX_DRAW_CELLS, check_draws

# From the positions that are wanted along each axis to the values at all their combinations.
Compute = Callable[[Sequence[Array]], Array]

_MOST_HELD = 25_000_000
_AT_ONCE = 8_000_000
_NEVER_SPLIT = ("chain", "draw", "year", "age", "cause")


class _OnDemand(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Compute, split: int) -> None:
        self.shape, self.dtype, self._compute, self._split = shape, np.dtype(float), compute, split

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values)

    def __deepcopy__(self, memo: dict) -> "_OnDemand":
        return self

    def __reduce__(self) -> tuple:
        """What computes the values need not pickle, so they go in its place."""
        return indexing.as_indexable, (self._values((slice(None),) * len(self.shape)),)

    def _values(self, key: tuple) -> Array:
        wanted = [np.arange(length)[each] for length, each in zip(self.shape, key, strict=True)]
        picks = [np.atleast_1d(each) for each in wanted]
        if (size := math.prod(map(len, picks))) > MAX_DRAW_CELLS:
            raise DataError(
                f"All these rates together are {size:,} numbers ({8 * size / 1e9:,.1f} GB); the "
                f"limit is {MAX_DRAW_CELLS:,}. Select areas, years or draws with .sel first. "
                "life_expectancy, intervals and areas.aggregate work through them in pieces, and a "
                "saved fit repeats its forecast."
            )
        values = np.empty(list(map(len, picks)))
        for part in _parts(len(picks[self._split]), size):
            some = [each[part] if at == self._split else each for at, each in enumerate(picks)]
            values[(*[slice(None)] * self._split, part)] = self._compute(some)
        return values.reshape([len(each) for each in wanted if each.ndim])


def _parts(count: int, size: int) -> list[slice]:
    step = max(1, _AT_ONCE * count // max(size, 1))
    return [slice(start, start + step) for start in range(0, count if size else 0, step)]


def on_demand(sizes: dict[str, int], compute: Compute, split: str) -> xr.Variable:
    """A variable that is computed when its values are asked for, in parts along `split`."""
    source = _OnDemand(tuple(sizes.values()), compute, list(sizes).index(split))
    lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(source))  # type: ignore[arg-type]
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(lazy))


def held_if_small(array: xr.DataArray) -> xr.DataArray:
    return array if array.size > _MOST_HELD else array.load()


def is_held(array: xr.DataArray) -> bool:
    """Whether its values are in memory."""
    return array.variable._in_memory


def piecewise_dim(array: object) -> str | None:
    """The group along which to work through an array, if it is large and not in memory."""
    if not isinstance(array, xr.DataArray) or is_held(array) or array.size <= _AT_ONCE:
        return None
    dim = longest_group(array)
    return dim if dim is not None and array.sizes[dim] > 1 else None


def longest_group(array: xr.DataArray) -> str | None:
    groups = [dim for dim in map(str, array.dims) if dim not in _NEVER_SPLIT]
    return max(groups, key=array.sizes.__getitem__, default=None)


def pieces(array: xr.DataArray, dim: str) -> list[slice]:
    """Stretches of `dim` that are small enough to hold."""
    return _parts(array.sizes[dim], array.size)


def in_pieces(array: xr.DataArray, summarise: Callable[[xr.DataArray], Any]) -> Any:
    """``summarise(array)``, for a function that keeps each group apart from the others."""
    if (dim := piecewise_dim(array)) is None:
        return summarise(array)
    stretches = pieces(array, dim)
    parts: Iterator[Any] = (summarise(array.isel({dim: each}).load()) for each in stretches)
    first = next(parts)
    if isinstance(first, xr.Dataset):
        whole = [first, *parts]
        return xr.concat(whole, dim, data_vars="minimal", coords="minimal", compat="override")
    # Draws are filled in place, as joining them would hold them twice.
    sizes = {**first.sizes, dim: array.sizes[dim]}
    draws = sizes.get("chain", 1) * sizes.get("draw", 1)
    check_draws(draws, math.prod(sizes.values()) // draws)
    values = xr.Variable(first.dims, np.empty(list(sizes.values())), first.attrs)
    for at, stretch in enumerate(stretches):
        values[{dim: stretch}] = (next(parts) if at else first).variable
    coords = {
        name: (array if dim in c.dims else first)[name].variable for name, c in first.coords.items()
    }
    return xr.DataArray(values, coords, name=first.name)

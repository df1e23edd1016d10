"""Splitting data into the populations that are fitted apart, and joining their results."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from bayesmort._random import generator
from bayesmort._types import Array
from bayesmort.data._names import check_names_free
from bayesmort.data._pieces import is_held, longest_group, on_demand
from bayesmort.terms._cells import rough_counts


class Populations:
    """Each combination of the labels of `dims` in `data`."""

    def __init__(self, data: xr.Dataset, dims: Sequence[str]) -> None:
        self.data, self.dims = data, list(dims)
        self.shape = tuple(data.sizes[dim] for dim in dims)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def __iter__(self) -> Iterator[xr.Dataset]:
        return self.split(self.data)

    def split(self, dataset: xr.Dataset) -> Iterator[xr.Dataset]:
        """The part of `dataset` that belongs to each population, in order."""
        for index in np.ndindex(self.shape):
            yield dataset.isel(dict(zip(self.dims, index, strict=True)))

    def join(self, parts: Iterable[xr.Dataset]) -> xr.Dataset:
        """Stack results in the order of `split`, holding one at a time beside the whole."""
        whole: dict[str, xr.Variable] = {}
        for index, part in zip(np.ndindex(self.shape), parts, strict=True):
            check_names_free(self.data, part.data_vars, "the fit's results")
            for name, variable in part.data_vars.variables.items():
                if not self.dims:
                    whole[str(name)] = variable
                    continue
                if name not in whole:
                    sizes = dict(zip(self.dims, self.shape, strict=True)) | dict(variable.sizes)
                    dims = canonical_order(sizes, self.data)
                    # Populations that differ in method lack some of each other's statistics.
                    blank = np.nan if variable.dtype.kind == "f" else 0
                    empty = np.full([sizes[dim] for dim in dims], blank, variable.dtype)
                    whole[str(name)] = xr.Variable(dims, empty, variable.attrs)
                whole[str(name)][dict(zip(self.dims, index, strict=True))] = variable
        return xr.Dataset(whole, coords=self._coords(part) if whole else None, attrs=part.attrs)

    def _coords(self, part: xr.Dataset | xr.DataArray) -> dict:
        labels = {
            name: coord.variable
            for name, coord in self.data.coords.items()
            if set(coord.dims) <= set(self.dims) and (coord.ndim or name not in part.dims)
        }
        return {name: coord.variable for name, coord in part.coords.items()} | labels

    def join_arrays(self, parts: Iterable[xr.DataArray]) -> xr.DataArray:
        """As `join`, for one variable. Parts that are computed on demand stay so."""
        rest = iter(parts)
        first = next(rest)
        parts = itertools.chain([first], rest)
        if self.dims and not is_held(first) and (split := longest_group(first)):
            return self._join_on_demand(list(parts), split)
        del first
        (joined,) = self.join(part.to_dataset(name=part.name or "") for part in parts).values()
        return joined

    def _join_on_demand(self, parts: list[xr.DataArray], split: str) -> xr.DataArray:
        own = dict(zip(self.dims, self.shape, strict=True))
        sizes = own | {str(dim): size for dim, size in parts[0].sizes.items()}
        sizes = {dim: sizes[dim] for dim in canonical_order(sizes, self.data)}
        compute = partial(_stacked, [part.variable for part in parts], own, list(sizes))
        joined = xr.DataArray(on_demand(sizes, compute, split), self._coords(parts[0]))
        return joined.rename(parts[0].name).assign_attrs(parts[0].attrs)


def _stacked(
    parts: list[xr.Variable], sizes: dict[str, int], dims: list[str], picks: Sequence[Array]
) -> Array:
    """Some cells of `parts`, which lie in order along the dimensions of `sizes`."""
    wanted = dict(zip(dims, picks, strict=True))
    chosen = [wanted.pop(dim) for dim in sizes]
    flat = np.ravel_multi_index(np.ix_(*chosen), tuple(sizes.values()))
    values = np.stack([parts[at].isel(wanted).to_numpy() for at in flat.ravel()])
    values = values.reshape(*flat.shape, *values.shape[1:])
    return xr.Variable([*sizes, *parts[0].dims], values).transpose(*dims).to_numpy()


def canonical_order(dims: Iterable, data: xr.Dataset) -> list[str]:
    """Chain and draw, the groups as the data have them, year, age, then anything else."""
    groups = [dim for dim in data["deaths"].dims if dim not in ("year", "age")]
    order = ["chain", "draw", *groups, "year", "age"]
    return sorted(dims, key=lambda dim: order.index(dim) if dim in order else len(order))


def population_name(population: xr.Dataset) -> str:
    """Its labels, such as 'region 09161, sex female'; empty if it has none."""
    labels = {str(name): c.item() for name, c in population.coords.items() if not c.ndim}
    return ", ".join(f"{name} {labels[name]}" for name in sorted(labels))


def stream(seed: int, purpose: str, population: xr.Dataset) -> np.random.Generator:
    """Random numbers that depend on a population's labels and counts, and on no other's."""
    counts = [population["deaths"].copy(data=each) for each in rough_counts(population)]
    return generator(seed, purpose, *counts)

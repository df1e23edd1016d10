"""Laying a model's unknowns out in the one vector that inference works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._problem import Draws, Problem


@dataclass(frozen=True)
class Design:
    """A model and one population's data, in the form that inference takes.

    `variables` maps ``x`` to each free variable of the PyMC model, flattened; the scales have the
    same names in both. That is all a test needs to hold the two densities equal. `posterior` turns
    draws of the variables, (chain, draw, flat), and of the scales, (chain, draw), into a Dataset.
    With `kept`, it is given those maps of ``x`` in place of the variables.
    """

    problem: Problem
    variables: Mapping[str, sparse.csr_array]
    posterior: Callable[[Mapping[str, Array]], xr.Dataset]
    kept: Mapping[str, sparse.csr_array] | None = None

    def label(self, draws: Draws) -> xr.Dataset:
        chains, count, _ = draws.latent.shape
        by_unknown = np.ascontiguousarray(draws.latent.reshape(chains * count, -1).T)
        values = {
            name: (rows @ by_unknown).T.reshape(chains, count, -1)
            for name, rows in (self.kept or self.variables).items()
        }
        posterior = self.posterior(values | draws.hypers)
        return posterior.assign_coords(chain=np.arange(chains), draw=np.arange(count))


class Unknowns:
    """Named stretches of ``x``: those repeated in each of `blocks` blocks, then the shared ones."""

    def __init__(
        self, shared: Mapping[str, int], blocks: int = 0, each: Mapping[str, int] | None = None
    ) -> None:
        self.blocks, self.block_size = blocks, sum((each or {}).values())
        self._index: dict[str, Array] = {}
        block_starts, start = self.block_size * np.arange(blocks)[:, None], 0
        for name, size in (each or {}).items():
            self._index[name] = (block_starts + start + np.arange(size)).ravel()
            start += size
        self.size = blocks * self.block_size
        for name, size in shared.items():
            self._index[name] = self.size + np.arange(size)
            self.size += size

    def __getitem__(self, name: str) -> sparse.csr_array:
        """The matrix that picks `name` out of ``x``, block by block."""
        return sparse.eye_array(self.size, format="csr")[self._index[name]]

    def vector(self, **values: Array | float) -> Array:
        """An ``x`` with these values, and zero elsewhere."""
        x = np.zeros(self.size)
        for name, value in values.items():
            x[self._index[name]] = np.ravel(value)
        return x


def zero_sum(size: int) -> sparse.csr_array:
    """A sparse basis, `size` by ``size - 1``, of the vectors that sum to zero."""
    return sparse.csr_array(
        sparse.eye_array(size, size - 1) - sparse.eye_array(size, size - 1, k=-1)
    )


def differences(size: int, order: int = 1) -> sparse.csr_array:
    """The matrix of differences of that order."""
    return sparse.csr_array(np.diff(np.eye(size), order, axis=0))


def curvature(population: xr.Dataset) -> Array:
    """Rows giving changes of slope over age, scaled as a second-order random walk's would be."""
    ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
    if len(ages) < 3:
        return np.zeros((0, len(ages)))
    middle = ages + np.where(np.isinf(widths), widths[-2], widths) / 2
    slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(middle)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((middle[2:] - middle[:-2]) / 2)[:, None]
    return bends[1:] if ages[0] == 0 else bends

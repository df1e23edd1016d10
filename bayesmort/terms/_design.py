"""A model and one population's data, in the form that inference takes, with names for its parts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._threads import in_threads
from bayesmort._types import Array
from bayesmort.inference._problem import Draws, Power, Problem
from bayesmort.results._packing import on_grid
from bayesmort.terms._axes import Grid
from bayesmort.terms._priors import Prior

Report = Callable[[Mapping[str, Any]], Mapping[str, Any]]

_FEWEST_ROUNDED = 16


class Variable(NamedTuple):
    """``constant + matrix @ x[places]``, with these sizes. No matrix stands for the identity."""

    places: Array
    sizes: Mapping[str, int]
    matrix: sparse.csr_array | None = None
    constant: float = 0.0

    @property
    def worth_rounding(self) -> bool:
        """Whether it is long, and rounding keeps any constraint, as it does for two that cancel."""
        if math.prod(self.sizes.values()) < _FEWEST_ROUNDED:
            return False
        if self.matrix is None:
            return True
        return not self.constant and bool(np.diff(self.matrix.indptr).max() <= 1)

    def of(self, x: Array) -> Array:
        """Its values, for an ``x`` on the last axis."""
        values = x.take(self.places, -1)
        if self.matrix is not None:
            values = (self.matrix @ values.reshape(-1, len(self.places)).T).T + self.constant
        return values.reshape((*x.shape[:-1], *self.sizes.values()))


@dataclass(frozen=True)
class Design:
    """The `unknowns` divide ``x`` between them, each after those that its prior depends on.

    `derived` are further linear functions of ``x``. `priors` are those of the hyperparameters.
    `report` takes the values of all of these, as NumPy or PyTensor arrays, and gives those that a
    fit keeps in their place or beside them, with None for any that it does not keep. A new one has
    the dimensions in `new_dims`, if any. The predictor's rates lie on `grid`; the PyMC
    model has their logarithms and, if it `names_rates`, also ``mx``.
    """

    problem: Problem
    unknowns: Mapping[str, Variable]
    priors: Mapping[str, Prior]
    coords: Mapping[str, xr.Variable]
    grid: Grid
    derived: Mapping[str, Variable] = field(default_factory=dict)
    report: Report = lambda values: {}
    new_dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    names_rates: bool = False
    rounds: bool = False

    def dims(self, name: str) -> tuple[str, ...]:
        variable = {**self.unknowns, **self.derived}.get(name)
        return tuple(variable.sizes) if variable else self.new_dims.get(name, ())

    def _values(
        self, x: Array, hypers: Mapping[str, Array], *, rounded: bool = False
    ) -> dict[str, Array]:
        def of(each: Variable) -> Array:
            return on_grid(each.of(x)) if rounded and each.worth_rounding else each.of(x)

        linear = {**self.unknowns, **self.derived}
        values = in_threads(of, list(linear.values()), x.size)
        return {**dict(zip(linear, values, strict=True)), **hypers}

    def kept(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """What a fit keeps of these values."""
        reported = {**values, **self.report(values)}
        return {name: each for name, each in reported.items() if each is not None}

    def at_start(self) -> dict[str, Array]:
        """The value of each unknown and hyperparameter where the search for the mode begins."""
        hypers = {name: np.array(each.start) for name, each in self.problem.hypers.items()}
        return self._values(self.problem.start, hypers)

    def label(self, draws: Draws, *, approximate: bool = False) -> xr.Dataset:
        """Long effects of a design that `rounds` go on a grid, if the draws are `approximate`."""
        values = self._values(draws.latent, draws.hypers, rounded=approximate and self.rounds)
        return self.labelled(self.kept(values))

    def labelled(self, values: Mapping[str, Array]) -> xr.Dataset:
        chains, count = next(iter(values.values())).shape[:2]
        variables = {name: (("chain", "draw", *self.dims(name)), v) for name, v in values.items()}
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {name: c for name, c in self.coords.items() if set(c.dims) <= used}
        sample = {"chain": np.arange(chains), "draw": np.arange(count)}
        return xr.Dataset(variables, coords | sample, dict(self.attrs))


def placed(rows: sparse.csr_array, index: Array, size: int) -> sparse.csr_array:
    """Rows that act on ``x[index]``, as rows that act on all `size` elements of ``x``."""
    return sparse.csr_array((rows.data, index[rows.indices], rows.indptr), (rows.shape[0], size))


def product_of(powers: Sequence[Power], values: Mapping[str, Any], kinds: Mapping[str, str]) -> Any:
    """From hyperparameters on their natural scales, in NumPy or PyTensor."""
    result = 1.0
    for name, exponent, rest in powers:
        base = values[name]
        if rest:
            base = 1 - (base**2 if kinds[name] == "correlation" else base)
        result = result * (base if exponent == 1 else base**exponent)
    return result

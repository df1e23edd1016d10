"""From a statement to the density that inference samples."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.inference._problem import Counts, Penalty, Predictor, Problem, Product
from bayesmort.terms._along import Piece, Powers
from bayesmort.terms._axes import Grid
from bayesmort.terms._design import Design, Variable, placed
from bayesmort.terms._laid import Laid
from bayesmort.terms._priors import DISPERSION_PRIOR, Prior, as_hyper, as_penalty, check_suits
from bayesmort.terms._statement import Statement

# Gently against the ends, where the density in the sampled coordinate would have a long tail.
_BOUNDED_PRIOR = Prior("Beta", alpha=2, beta=2)


class Compiler:
    """Lays the unknowns out in ``x``, and collects the penalties and the hyperparameters.

    `priors` take the place of the defaults. `start` has coefficients at which the search for the
    mode begins; without any, the effect that carries the level starts at, and has its default
    prior about, the `rough` predictor.
    """

    def __init__(
        self,
        statement: Statement,
        priors: Mapping[str, Prior],
        start: Mapping[str, Array],
        rough: Array | None,
    ) -> None:
        self.statement, self.given, self.grid = statement, priors, statement.grid
        self.index, self.blocks, self.block_size = _layout(statement.effects)
        self.size = sum(map(len, self.index.values()))
        self.start = self._start(start, rough)
        self._carrier = None if rough is None else statement.carrier
        self.penalties: list[Penalty] = []
        self.priors: dict[str, Prior] = {}
        self.kinds: dict[str, str] = {}
        self.derived: dict[str, Variable] = {}
        for laid in statement.effects.values():
            for block, name, together in laid.blocks():
                self.penalties.append(self._penalty(laid, block, name, together))

    def design(
        self, counts: Counts, *, overdispersed: bool, mixture: sparse.csr_array | None = None
    ) -> Design:
        if overdispersed:
            self._prior("dispersion", "positive", DISPERSION_PRIOR)
        hypers = {name: p for name, p in self.priors.items() if self.kinds[name] != "signed"}
        problem = Problem(
            counts,
            replace(self._predictor(), mixture=mixture),
            self.penalties,
            {name: as_hyper(prior, self.kinds[name]) for name, prior in hypers.items()},
            start=self.start,
            dispersion="dispersion" if overdispersed else None,
            blocks=self.blocks,
            block_size=self.block_size,
        )
        unknowns = {}
        coords: dict[str, xr.Variable] = {}
        for name, laid in self.statement.effects.items():
            sizes = {dim: np.size(c) if np.ndim(c) else int(c) for dim, c in laid.coords.items()}
            free = laid.free()
            if free is None and laid.constant:
                free = sparse.eye_array(len(self.index[name]), format="csr")
            unknowns[name] = Variable(self.index[name], sizes, free, laid.constant)
            coords |= _coords(laid, self.grid)
        if twice := set(unknowns) & {*hypers, *coords, "dispersion", "deaths", "mx", "log_mx"}:
            raise DataError(f"The name {twice.pop()!r} is already in use. Call the effect another.")
        return Design(problem, unknowns, hypers, coords, self.grid, self.derived)

    def check_names(self, names: Mapping[str, Prior]) -> None:
        """Refuse a prior that nothing uses."""
        for name in names:
            check_choice("prior", name, self.priors)

    def _prior(self, name: str, kind: str, default: Prior) -> Prior:
        prior = self.given.get(name, default)
        check_suits(name, prior, kind)
        if self.kinds.setdefault(name, kind) != kind:
            raise DataError(f"Two different kinds of parameter are called {name!r}. Rename one.")
        # Effects that share a hyperparameter take the default of the first.
        first = self.priors.setdefault(name, prior)
        return prior if kind == "signed" else first

    def _penalty(self, laid: Laid, block: Piece, name: str, together: int) -> Penalty:
        by_powers: dict[Powers, sparse.csr_array] = {(): self._placed(block.rows, laid.name)}
        for rows, powers, of in block.others:
            rows = self._placed(rows, of.name if of else laid.name)
            by_powers[powers] = by_powers[powers] + rows if powers in by_powers else rows
        rows, usual = by_powers.pop(()), block.typical * block.unit
        if block.kept:
            self.derived[name] = Variable(self.index[laid.name], {}, block.rows)
        if block.kind == "named":
            mean = rows @ self.start if laid is self._carrier else 0
            prior = self._prior(name, "signed", Prior("Normal", mu=mean, sigma=usual))
            penalty = as_penalty(prior, rows)
            return replace(penalty, sd=penalty.sd * block.sd)
        penalty = Penalty(rows, block.mean, block.sd, nu=block.nu, together=together)
        if block.kind == "known":
            return penalty
        self._prior(name, "positive", Prior("LogNormal", mu=np.log(usual), sigma=1))
        for power in (*block.stretch, *(each for powers in by_powers for each in powers)):
            if kind := laid.hyper_kinds.get(power.name):
                self._prior(power.name, kind, _BOUNDED_PRIOR)
        varying = list(by_powers.items())
        return replace(penalty, scale=name, stretch=block.stretch, varying=varying, rank=block.rank)

    def _placed(self, rows: sparse.csr_array, name: str) -> sparse.csr_array:
        return placed(rows, self.index[name], self.size)

    def _values(self, laid: Laid) -> tuple[sparse.csr_array, Array, Array]:
        """From ``x`` to its distinct cells, what its constant adds there, and each cell's place."""
        matrix, cells = laid.design(self.grid)
        known, free = laid.constant * matrix.sum(axis=1), laid.free()
        matrix = self._placed(matrix if free is None else matrix @ free, laid.name)
        return matrix, known, np.broadcast_to(cells, tuple(self.grid.sizes.values())).ravel()

    def _predictor(self) -> Predictor:
        shape = tuple(self.grid.sizes.values())
        offset = np.broadcast_to(self.statement.offset(self.grid), shape).ravel()
        linear, products = [], []
        for matrix, known, cells in map(self._values, self.statement.added):
            linear.append(matrix[cells])
            offset = offset + known[cells]
        for pair in self.statement.products:
            (left, known, at_left), (right, other, at_right) = map(self._values, pair)
            products.append(Product(left, at_left, right, at_right))
            offset = offset + known[at_left] * other[at_right]
            for factor, matrix in (
                (known[at_left], right[at_right]),
                (other[at_right], left[at_left]),
            ):
                if factor.any():
                    linear.append(sparse.diags_array(factor) @ matrix)
        total = sum(linear[1:], linear[0]) if linear else (len(offset), self.size)
        return Predictor(sparse.csr_array(total), offset, products=products)

    def _start(self, given: Mapping[str, Array], rough: Array | None) -> Array:
        x, statement = np.zeros(self.size), self.statement
        given = dict(given)
        # Two loadings that began alike would stay alike.
        for order, (loading, _) in enumerate(statement.products):
            if loading.constant and loading.effect.axes:
                alike = [pair[1].effect.axes for pair in statement.products[: order + 1]]
                wave = alike.count(alike[-1]) - 1
                tilt = np.cos(wave * np.linspace(0, np.pi, loading.shape[0])) / 2
                tilt = np.repeat(tilt - tilt.mean(), math.prod(loading.shape[1:]))
                given.setdefault(loading.name, tilt)
        for name, values in given.items():
            free = statement.effects[name].free()
            x[self.index[name]] = np.ravel(values) if free is None else least_squares(free, values)
        if rough is not None and (carrier := statement.carrier):
            matrix, _, cells = self._values(carrier)
            wanted = np.broadcast_to(
                rough - statement.offset(self.grid), (*self.grid.sizes.values(),)
            )
            means = np.bincount(cells, wanted.ravel()) / np.bincount(cells)
            # The prior's rows carry the fit to coefficients that no cell determines.
            smooth = [block.rows for block, _, _ in carrier.blocks() if block.kind == "estimated"]
            rows = sparse.vstack([matrix[:, self.index[carrier.name]], *smooth])
            x[self.index[carrier.name]] = least_squares(
                rows, np.pad(means, (0, rows.shape[0] - len(means)))
            )
        return x


def least_squares(matrix: sparse.csr_array, values: Array) -> Array:
    """Least squares, with a trace of a ridge."""
    ridge = 1e-10 * sparse.eye_array(matrix.shape[1])
    return spsolve(sparse.csc_array(matrix.T @ matrix + ridge), matrix.T @ np.ravel(values))


def _layout(effects: Mapping[str, Laid]) -> tuple[dict[str, Array], int, int]:
    """Each effect's places in ``x``, and the number and size of the blocks that it begins with.

    The blocks are the years, or the members of a group, if most unknowns belong to one of those.
    """
    by_dim: dict[str, dict[str, int]] = {}
    for name, laid in effects.items():
        for place, (axis, along) in enumerate(zip(laid.effect.axes, laid.alongs, strict=True)):
            if along.basis is None and along.free is None and axis.dim != "age":
                by_dim.setdefault(axis.dim, {})[name] = place
    counts = {name: math.prod(laid.unknowns) for name, laid in effects.items()}
    inside = max(by_dim.values(), key=lambda names: sum(counts[n] for n in names), default={})
    if 2 * sum(counts[name] for name in inside) < sum(counts.values()):
        inside = {}
    blocks = next((effects[name].unknowns[place] for name, place in inside.items()), 0)
    block_size = sum(counts[name] for name in inside) // max(blocks, 1)
    index, start = {}, 0
    for name, place in inside.items():
        shape, own = effects[name].unknowns, counts[name] // blocks
        places = block_size * np.arange(blocks)[:, None] + start + np.arange(own)
        by_block = places.reshape(blocks, *shape[:place], *shape[place + 1 :])
        index[name], start = np.moveaxis(by_block, 0, place).ravel(), start + own
    start = blocks * block_size
    for name in [name for name in effects if name not in inside]:
        index[name], start = start + np.arange(counts[name]), start + counts[name]
    return index, blocks, block_size


def _coords(laid: Laid, grid: Grid) -> dict[str, xr.Variable]:
    """Its labels and, where those are the data's own, whatever goes with them."""
    coords: dict[str, xr.Variable] = {}
    for dim, labels in laid.coords.items():
        if dim in grid.dims and np.array_equal(labels, grid[dim]):
            coords |= {name: each for name, each in grid.coords.items() if each.dims == (dim,)}
        elif np.ndim(labels):
            coords[dim] = xr.Variable(dim, labels)
    return coords

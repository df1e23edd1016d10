"""One effect laid on a grid: its coefficients, their way to the cells, and its prior rows."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.inference._problem import Power
from bayesmort.terms._along import Along, Matrix, Part, Piece, Site, identity
from bayesmort.terms._axes import Axis, Grid
from bayesmort.terms._effects import Drift, Effect

_ONE_NUMBER = Piece(np.eye(1), kind="named")


class Laid:
    """Coefficients are an array with one axis for each of the effect's, even of length one."""

    def __init__(self, effect: Effect, grid: Grid) -> None:
        self.effect, self.name = effect, effect.name
        self.positions = [axis.positions(grid) for axis in effect.axes]
        # A drift lies along the same dimensions as the effect that it drives.
        owner = effect.name.removesuffix("_drift") if isinstance(effect, Drift) else effect.name
        self.alongs = [
            process.along(Site(owner, axis, positions, self._without(axis)))
            for axis, process, positions in zip(
                effect.axes, effect.processes, self.positions, strict=True
            )
        ]
        self.constant = 0.0
        self.centred: set[Axis] = set()

    def _without(self, axis: Axis) -> Callable[[str], Effect]:
        pairs = zip(self.effect.axes, self.effect.processes, strict=True)
        over = [item for pair in pairs if pair[0] != axis for item in pair]
        return lambda role: Drift(self.effect.name_of(role), *over)

    def centre(self, axes: Collection[Axis]) -> None:
        """Make the coefficients sum to zero along those of these axes that the effect has."""
        for place, axis in enumerate(self.effect.axes):
            if axis in axes:
                self.alongs[place] = self.alongs[place].centred()
                self.centred.add(axis)

    @property
    def parents(self) -> list[Effect]:
        """The effects that its prior depends on."""
        found = [
            list(dict.fromkeys(part.of for p in along.pieces for part in p.others if part.of))
            for along in self.alongs
        ]
        if sum(map(bool, found)) > 1:
            raise DataError(f"{self.name} has a drift along two axes. Keep one of them.")
        return [effect for each in found for effect in each]

    @property
    def time(self) -> int | None:
        """Which of its axes is period or cohort."""
        return next((at for at, axis in enumerate(self.effect.axes) if axis.is_time), None)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(along.coefficients for along in self.alongs)

    @property
    def unknowns(self) -> tuple[int, ...]:
        return tuple(along.unknowns for along in self.alongs)

    @property
    def coords(self) -> dict[str, Array | int]:
        """The labels along each dimension that a fit keeps or, where there are none, its length."""
        coords: dict[str, Array | int] = {}
        for axis, positions, along in zip(
            self.effect.axes, self.positions, self.alongs, strict=True
        ):
            if along.basis is None:
                coords[axis.dim] = positions.labels
            elif along.dim is not None:
                coords[along.dim] = along.coefficients if along.labels is None else along.labels
        return coords

    def free(self, skip: int | None = None) -> sparse.csr_array | None:
        """From the flat unknowns to the flat coefficients, unless they are the same."""
        alongs = [along for at, along in enumerate(self.alongs) if at != skip]
        if all(along.free is None for along in alongs):
            return None
        return kron(identity(a.unknowns) if a.free is None else a.free for a in alongs)

    def _maps(self, grid: Grid, times: Array | None) -> Iterator[tuple[tuple[str, ...], Matrix]]:
        """For each axis, the grid's dimensions and the matrix from coefficients to their cells."""
        for axis, own, along in zip(self.effect.axes, self.positions, self.alongs, strict=True):
            if along.basis is None:
                yield axis.weights(
                    grid, times if axis.is_time and times is not None else own.labels
                )
            else:
                positions = axis.positions(grid)
                dims, weights = axis.weights(grid, positions.labels)
                yield dims, weights @ along.basis(positions)

    def design(self, grid: Grid, times: Array | None = None) -> tuple[sparse.csr_array, Array]:
        """From the flat coefficients to the effect's distinct cells, and their place in the grid.

        The places broadcast against the grid. `times` replaces the labels along time.
        """
        maps = list(self._maps(grid, times))
        used = {dim for dims, _ in maps for dim in dims}
        cells = _numbered(grid, used)
        rows = [
            sparse.csr_array(matrix)[np.broadcast_to(_numbered(grid, dims), cells.shape).ravel()]
            for dims, matrix in maps
        ]
        return reduce(_row_products, rows) if rows else identity(1), cells

    def evaluator(self, grid: Grid, times: Array | None = None) -> Callable[[Array], Array]:
        """From draws of coefficients to draws that broadcast against the grid."""
        maps = list(self._maps(grid, times))
        dims = [own[0] for own, _ in maps if len(own) == 1]
        if len(set(dims)) < len(maps):
            matrix, cells = self.design(grid, times)
            return lambda draws: (matrix @ draws.reshape(len(draws), -1).T).T.reshape(
                -1, *cells.shape
            )
        order = [0, *(1 + dims.index(dim) for dim in grid.dims if dim in dims)]
        shape = _numbered(grid, dims).shape
        # While they are few, the coefficients are put in the grid's order, and picked from.
        ordered = list(enumerate((maps[place - 1][1] for place in order[1:]), 1))
        picks = [(place, each.indices) for place, each in ordered if sparse.issparse(each)]
        bases = [(place, each) for place, each in ordered if not sparse.issparse(each)]

        def evaluate(draws: Array) -> Array:
            draws = draws.transpose(order)
            for place, indices in picks:
                draws = draws.take(indices, place)
            for place, matrix in bases:
                draws = np.moveaxis(np.tensordot(draws, matrix, (place, 1)), -1, place)
            return draws.reshape(len(draws), *shape)

        return evaluate

    def sensitivity(self, grid: Grid, by_age: Array) -> Array:
        """How a year's flat coefficients move a sum over age of the first member's cells."""
        rows = [
            (by_age if dims == ("age",) else np.eye(1, matrix.shape[0])[0]) @ matrix
            for place, (dims, matrix) in enumerate(self._maps(grid, None))
            if place != self.time
        ]
        return reduce(np.kron, rows, np.ones(1))

    def blocks(self, step: Piece | None = None) -> Iterator[tuple[Piece, str, int]]:
        """Each block of prior rows, the name of its scale or prior, and the rows that share a tail.

        With `step`, that piece stands in for all of those along time.
        """
        choices = [
            [step] if step and at == self.time else along.pieces
            for at, along in enumerate(self.alongs)
        ]
        for pieces in itertools.product(*choices or [[_ONE_NUMBER]]):
            if all(piece.rows.shape[0] for piece in pieces):
                yield self._block(pieces)

    def _block(self, pieces: Sequence[Piece]) -> tuple[Piece, str, int]:
        kinds = {piece.kind for piece in pieces}
        kind = next(each for each in ("estimated", "named", "known") if each in kinds)
        roles = [piece.role for piece in pieces]

        def called(roles: list[str]) -> str:
            suffix = ["sd"] if kind == "estimated" else []
            return self.effect.name_of("_".join(filter(None, [*roles, *suffix])))

        def resolved(powers: Sequence[Power], place: int) -> tuple[Power, ...]:
            def name(given: str) -> str:
                if not given.startswith("sd:"):
                    return self.effect.name_of(given)
                return called([*roles[:place], given[3:], *roles[place + 1 :]])

            return tuple(power._replace(name=name(power.name)) for power in powers)

        # Correlations are between innovations, and have no part in the prior of a level.
        options = [
            [Part(piece.rows)]
            + [
                part._replace(powers=resolved(part.powers, place))
                for part in piece.others
                if kind == "estimated" or not part.powers
            ]
            for place, piece in enumerate(pieces)
        ]
        counts = [piece.rows.shape[0] for piece in pieces]
        heavy = next((at for at, piece in enumerate(pieces) if piece.nu), 0)
        order = np.moveaxis(np.arange(math.prod(counts)).reshape(counts), heavy, 0).ravel()

        def combined(parts: Sequence[Part]) -> Part:
            rows = kron(part.rows for part in parts)
            powers = tuple(power for part in parts for power in part.powers)
            of = next((part.of for part in parts if part.of), None)
            return Part(rows[order] if heavy else rows, powers, of)

        first, *others = map(combined, itertools.product(*options))
        sds = [
            np.broadcast_to(piece.sd, count) for piece, count in zip(pieces, counts, strict=True)
        ]
        stretch = [resolved(piece.stretch, place) for place, piece in enumerate(pieces)]
        rank = math.prod(piece.rank or count for piece, count in zip(pieces, counts, strict=True))
        block = replace(
            pieces[heavy],
            rows=first.rows,
            kind=kind,
            sd=reduce(np.multiply.outer, sds).ravel()[order],
            others=others,
            stretch=sum(stretch, ()) if kind == "estimated" else (),
            rank=rank if rank < len(order) else None,
            typical=min(self.effect.typical, *(piece.typical for piece in pieces)),
            kept=kind == "named" and any(piece.kept for piece in pieces),
            unit=math.prod(piece.unit for piece in pieces),
        )
        return block, called(roles), len(order) // counts[heavy]

    @property
    def hyper_kinds(self) -> dict[str, str]:
        """Of the hyperparameters that are not scales."""
        return {self.effect.name_of(k): v for along in self.alongs for k, v in along.hypers.items()}

    def sets_level_over(self, axes: Collection[Axis]) -> bool:
        """Whether it can take up any function of these axes that another effect leaves."""
        pairs = list(zip(self.effect.axes, self.alongs, strict=True))
        return set(axes) <= set(self.effect.axes) and all(
            _is_free(along) and (along.basis is None or (along.dim and axis not in axes))
            for axis, along in pairs
        )


def _is_free(along: Along) -> bool:
    return any(piece.kind == "named" and piece.role != "infant" for piece in along.pieces)


def kron(factors: Iterable[Matrix]) -> sparse.csr_array:
    """The Kronecker product. Written out, because SciPy's takes longer than a small fit."""
    row, column, value, shape = np.zeros(1, int), np.zeros(1, int), np.ones(1), (1, 1)
    for factor in factors:
        if sparse.issparse(factor):
            entries = factor.tocoo()
            rows, columns, values = entries.row, entries.col, entries.data
        else:
            rows, columns = np.nonzero(factor)
            values = factor[rows, columns]
        row = np.add.outer(row * factor.shape[0], rows).ravel()
        column = np.add.outer(column * factor.shape[1], columns).ravel()
        value = np.multiply.outer(value, values).ravel()
        shape = (shape[0] * factor.shape[0], shape[1] * factor.shape[1])
    return sparse.csr_array((value, (row, column)), shape)


def _numbered(grid: Grid, dims: Collection[str]) -> Array:
    """The flat place of each cell of these dimensions, with length one along the others."""
    shape = [size if dim in dims else 1 for dim, size in grid.sizes.items()]
    return np.arange(math.prod(shape)).reshape(shape)


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each row of one with the same row of the other."""
    left = first.tocoo()
    right = second[left.row].tocoo()
    columns = left.col[right.row].astype(np.int64) * second.shape[1] + right.col
    shape = first.shape[0], first.shape[1] * second.shape[1]
    return sparse.csr_array(
        (left.data[right.row] * right.data, (left.row[right.row], columns)), shape
    )

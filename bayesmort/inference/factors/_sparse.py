"""Cholesky factors of a matrix of any sparse pattern.

QDLDL orders and factorises it, and solves for one vector. For many vectors and for the selected
inverse, which QDLDL lacks, the columns of L are gathered into dense panels that BLAS can work on.
"""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
import qdldl
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array

from bayesmort._types import Array
from bayesmort.inference.factors._factor import NotPositiveDefinite
from bayesmort.inference.factors._patterns import places

# Columns with unlike patterns share a panel up to this many: zeros cost less than Python's loops.
_LOOSE_COLUMNS = 32


class _Panel(NamedTuple):
    """Consecutive `columns` of L, at their own rows and those `below`, which `parent` also has."""

    columns: slice
    below: Array
    values: slice
    parent: int
    in_parent: Array


class SparseLayout:
    """The entries of `pattern`, a lower triangle with its whole diagonal."""

    def __init__(self, pattern: csr_array) -> None:
        pattern.sum_duplicates()
        self._pattern, self._places = pattern, places(pattern)
        self.size, self.stored = pattern.shape[0], pattern.nnz
        rows, columns = np.divmod(self._places, self.size)
        self.on_diagonal = rows == columns
        # QDLDL's order and fill depend on the pattern alone, so the identity shows them.
        lower, _, order = self.solver(self.on_diagonal.astype(float)).factors()
        heights = np.diff(lower.indptr)
        self.work = float(np.square(heights, dtype=float).sum()) / 2

        last = _last_of_panel(lower)
        regrouped = np.argsort(last, stable=True)
        self.order, moved = order[regrouped], np.argsort(regrouped)
        self._lay_out(lower, last[regrouped], moved)
        self.pivot_slots = self._slots(moved, moved)
        self.lower_slots = self._slots(moved[lower.indices], np.repeat(moved, heights))
        ends = np.argsort(self.order)[[rows, columns]]
        self.entry_slots = self._slots(ends.max(axis=0), ends.min(axis=0))

    def position(self, row: Array, column: Array) -> Array:
        return np.searchsorted(self._places, row * self.size + column)

    def factor(self, flat: Array) -> "SparseFactor":
        return SparseFactor(self, flat)

    def solver(self, flat: Array) -> qdldl.Solver:
        pattern = self._pattern
        upper = csc_array((flat, pattern.indices, pattern.indptr), shape=pattern.shape)
        try:
            return qdldl.Solver(upper, upper=True)
        except RuntimeError as error:
            raise NotPositiveDefinite from error

    def _lay_out(self, lower: csc_array, last: Array, moved: Array) -> None:
        tops, self._starts, self._owner, self._breadths = np.unique(
            last, return_index=True, return_inverse=True, return_counts=True
        )
        fronts = [
            np.append(
                np.arange(start, start + breadth),
                np.sort(moved[lower.indices[lower.indptr[top] : lower.indptr[top + 1]]]),
            )
            for top, start, breadth in zip(tops, self._starts, self._breadths, strict=True)
        ]
        heights = np.array([len(front) for front in fronts])
        self._fronts = np.concatenate([at * self.size + rows for at, rows in enumerate(fronts)])
        self._front_starts = np.cumsum(heights) - heights
        self._offsets = np.concatenate([[0], np.cumsum(heights * self._breadths)])
        self.panels = []
        for at, (front, breadth) in enumerate(zip(fronts, self._breadths, strict=True)):
            below = front[breadth:]
            parent = self._owner[below[0]] if below.size else -1
            columns, values = (
                slice(front[0], front[0] + breadth),
                slice(*self._offsets[at : at + 2]),
            )
            in_parent = np.searchsorted(fronts[parent], below)
            self.panels.append(_Panel(columns, below, values, parent, in_parent))

    def _slots(self, row: Array, column: Array) -> Array:
        """Where entries of L lie in the panels' values."""
        at = self._owner[column]
        down = np.searchsorted(self._fronts, at * self.size + row) - self._front_starts[at]
        return self._offsets[at] + down * self._breadths[at] + column - self._starts[at]


def _last_of_panel(lower: csc_array) -> Array:
    """For each column, the last in its panel. It may join its parent in the elimination tree."""
    heights = np.diff(lower.indptr).tolist()
    last, members = list(range(len(heights))), [1] * len(heights)
    for column in np.flatnonzero(heights).tolist():
        parent = int(lower.indices[lower.indptr[column]])
        alike = heights[column] == heights[parent] + 1 and members[parent] == 1
        if alike or members[column] + members[parent] <= _LOOSE_COLUMNS:
            last[column] = parent
            members[parent] += members[column]
    for column in reversed(range(len(last))):
        last[column] = last[last[column]]
    return np.array(last)


class SparseFactor:
    """A `Factor` in a `SparseLayout`."""

    def __init__(self, layout: SparseLayout, flat: Array) -> None:
        self._layout, self._solver = layout, layout.solver(flat)
        pivots = self._solver.factors()[1]
        if not (np.isfinite(pivots) & (pivots > 0)).all():
            raise NotPositiveDefinite
        self.log_determinant = float(np.log(pivots).sum())

    def solve(self, vectors: Array) -> Array:
        if vectors.ndim == 1:
            return self._solver.solve(np.ascontiguousarray(vectors, float))
        return self.colour(self.whiten(vectors))

    def whiten(self, vectors: Array) -> Array:
        result = np.ascontiguousarray(vectors[self._layout.order], float)
        for panel, inverse, under in self._blocks:
            result[panel.columns] = inverse @ result[panel.columns]
            result[panel.below] -= under @ result[panel.columns]
        return result

    def colour(self, vectors: Array) -> Array:
        result = np.array(vectors, float, order="C")
        for panel, inverse, under in reversed(self._blocks):
            known = under.T @ result[panel.below]
            result[panel.columns] = inverse.T @ (result[panel.columns] - known)
        return result[np.argsort(self._layout.order)]

    def folded_covariance(self) -> Array:
        layout = self._layout
        values = np.empty(layout.panels[-1].values.stop)
        waiting = Counter(panel.parent for panel in layout.panels)
        # The covariance of all of a panel's rows is kept until its last child has used it.
        squares = {-1: np.empty((0, 0))}
        for at, (panel, inverse, under) in reversed(list(enumerate(self._blocks))):
            later = squares[panel.parent][panel.in_parent][:, panel.in_parent]
            gain = under @ inverse
            across = -later @ gain
            own = np.vstack([inverse.T @ inverse - gain.T @ across, across])
            values[panel.values] = own.ravel()
            if waiting[at]:
                squares[at] = np.hstack([own, np.vstack([across.T, later])])
            waiting[panel.parent] -= 1
            if not waiting[panel.parent]:
                del squares[panel.parent]
        return values[layout.entry_slots] * np.where(layout.on_diagonal, 1, 2)

    def upper(self) -> csr_array:
        layout, (lower, pivots, order) = self._layout, self._solver.factors()
        moved, roots, entries = np.argsort(layout.order)[order], np.sqrt(pivots), lower.tocoo()
        values = np.append(entries.data * roots[entries.col], roots)
        where = np.append(moved[entries.col], moved), np.append(moved[entries.row], moved)
        return csr_array((values, where), shape=lower.shape)

    @cached_property
    def _blocks(self) -> list[tuple[_Panel, Array, Array]]:
        """Each panel, the inverse of its square on the diagonal, and the rest of it."""
        layout, (lower, pivots, _) = self._layout, self._solver.factors()
        values, roots = np.zeros(layout.panels[-1].values.stop), np.sqrt(pivots)
        values[layout.lower_slots] = lower.data * np.repeat(roots, np.diff(lower.indptr))
        values[layout.pivot_slots] = roots
        blocks = []
        for panel in layout.panels:
            breadth = panel.columns.stop - panel.columns.start
            block = values[panel.values].reshape(-1, breadth)
            block[:breadth] = lapack.dtrtri(block[:breadth], lower=1)[0]
            blocks.append((panel, block[:breadth], block[breadth:]))
        return blocks

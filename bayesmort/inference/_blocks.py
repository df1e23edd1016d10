"""Cholesky factors of a matrix that is block tridiagonal with a dense border.

Its lower triangle is kept in one flat array: a panel for each block, holding that block's columns
at its own rows, the next block's rows and the border's rows; then the border's own square.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array

from bayesmort._types import Array


@dataclass(frozen=True)
class Layout:
    """`count` blocks of `width` unknowns, then `border` more."""

    count: int
    width: int
    border: int

    @property
    def panel_rows(self) -> int:
        return 2 * self.width + self.border

    @property
    def inner(self) -> int:
        return self.count * self.width

    @property
    def stored(self) -> int:
        return self.inner * self.panel_rows + self.border**2

    def split(self, flat: Array) -> tuple[Array, Array]:
        """Views of the panels and of the border's square."""
        cut = self.inner * self.panel_rows
        panels = flat[:cut].reshape(self.count, self.panel_rows, self.width)
        return panels, flat[cut:].reshape(self.border, self.border)

    def position(self, row: Array, column: Array) -> Array:
        """Where entries with ``row >= column`` are kept."""
        inner, width = self.inner, max(self.width, 1)
        block, within = np.divmod(column, width)
        near = row - block * width
        if ((row < inner) & (near >= 2 * width)).any():
            raise ValueError("A cell or a prior term joins two blocks that are not neighbours.")
        panel_row = np.where(row < inner, near, row - inner + 2 * width)
        in_panel = (block * self.panel_rows + panel_row) * width + within
        in_corner = inner * self.panel_rows + (row - inner) * self.border + column - inner
        return np.where(column < inner, in_panel, in_corner)


class Outer:
    """The outer product of each row of a sparse matrix A with itself, placed in a `Layout`."""

    def __init__(self, layout: Layout, matrix: csr_array) -> None:
        matrix.sum_duplicates()
        self._indptr, self._indices = matrix.indptr.copy(), matrix.indices.copy()
        row_start = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
        partners = np.arange(matrix.nnz) - row_start + 1
        pair_start = np.concatenate([[0], np.cumsum(partners)])
        self._first = np.repeat(np.arange(matrix.nnz), partners)
        self._second = np.arange(pair_start[-1]) + (row_start - pair_start[:-1])[self._first]
        columns = matrix.indices.astype(np.int64)
        where = layout.position(columns[self._first], columns[self._second])
        self._pairs = csc_array(
            (self._products(matrix), where, pair_start[matrix.indptr]),
            shape=(layout.stored, matrix.shape[0]),
        )
        self._rows = self._pairs.T

    def _products(self, matrix: csr_array) -> Array:
        return matrix.data[self._first] * matrix.data[self._second]

    def refill(self, matrix: csr_array) -> bool:
        """Take new values of A, if it has the same pattern as before."""
        matrix.sum_duplicates()
        same = np.array_equal(matrix.indptr, self._indptr)
        same = same and np.array_equal(matrix.indices, self._indices)
        if same:
            self._pairs.data = self._rows.data = self._products(matrix)
        return same

    def weighted_sum(self, weights: Array) -> Array:
        """``A' diag(weights) A``, flat."""
        return self._pairs @ weights

    def variances(self, covariance: Array) -> Array:
        """The diagonal of ``A S A'``, given `Factor.folded_covariance`."""
        return self._rows @ covariance


class Factor:
    """``H = L L'`` for a flat matrix H, which is overwritten."""

    def __init__(self, layout: Layout, flat: Array) -> None:
        self.layout = layout
        width = layout.width
        panels, corner = layout.split(flat)
        # Diagonal blocks of L are kept inverted, so that solving is matrix multiplication.
        self._inverse, self._below = panels[:, :width], panels[:, width : 2 * width]
        for index, panel in enumerate(panels):
            if index:
                update = panels[index - 1, width:] @ self._below[index - 1].T
                panel[:width] -= update[:width]
                panel[2 * width :] -= update[width:]
            panel[:width] = _inverse_cholesky(panel[:width])
            panel[width:] = panel[width:] @ panel[:width].T
        self._panels = panels
        self._edge = panels[:, 2 * width :].transpose(1, 0, 2).reshape(layout.border, layout.inner)
        self._corner = _inverse_cholesky(corner - self._edge @ self._edge.T)
        diagonals = np.einsum("tii->ti", self._inverse), np.diag(self._corner)
        self.log_determinant = -2 * sum(float(np.log(part).sum()) for part in diagonals)

    def solve(self, vectors: Array) -> Array:
        """``H^-1 vectors``."""
        return self.colour(self.whiten(vectors))

    def whiten(self, vectors: Array) -> Array:
        """``L^-1 vectors``."""
        result, blocks, tail = self._copy(vectors)
        for index, block in enumerate(blocks):
            if index:
                block -= self._below[index - 1] @ blocks[index - 1]
            block[...] = self._inverse[index] @ block
        tail[...] = self._corner @ (tail - self._edge @ result[: self.layout.inner])
        return result

    def colour(self, vectors: Array) -> Array:
        """``L'^-1 vectors``: standard normal columns get the covariance ``H^-1``."""
        result, blocks, tail = self._copy(vectors)
        tail[...] = self._corner.T @ tail
        result[: self.layout.inner] -= self._edge.T @ tail
        for index in reversed(range(len(blocks))):
            if index + 1 < len(blocks):
                blocks[index] -= self._below[index].T @ blocks[index + 1]
            blocks[index] = self._inverse[index].T @ blocks[index]
        return result

    def folded_covariance(self) -> Array:
        """The stored entries of ``H^-1`` by Takahashi's recursion, doubled off the diagonal."""
        width = self.layout.width
        flat = np.empty(self.layout.stored)
        panels, corner = self.layout.split(flat)
        corner[...] = self._corner.T @ self._corner
        later = np.zeros((width + self.layout.border,) * 2)
        later[width:, width:] = corner
        for index in reversed(range(len(panels))):
            inverse, panel = self._inverse[index], panels[index]
            gain = self._panels[index, width:] @ inverse
            panel[width:] = -later @ gain
            panel[:width] = inverse.T @ inverse - gain.T @ panel[width:]
            later[:width, :width] = panel[:width]
            later[width:, :width] = panel[2 * width :]
            later[:width, width:] = panel[2 * width :].T
        flat *= 2
        np.einsum("tii->ti", panels[:, :width])[...] /= 2
        np.einsum("ii->i", corner)[...] /= 2
        return flat

    def upper_rows(self) -> Iterator[tuple[Array, Array]]:
        """Each row of L' from its diagonal to the end of the next block, and in the border."""
        width = self.layout.width
        for index, panel in enumerate(self._panels):
            reach = width if index + 1 == len(self._panels) else 2 * width
            near = np.vstack([np.linalg.inv(panel[:width]), panel[width:reach]])
            for column in range(width):
                yield near[column:, column], panel[2 * width :, column]
        for column, values in enumerate(np.linalg.inv(self._corner).T):
            yield values[column:], values[:0]

    def _copy(self, vectors: Array) -> tuple[Array, Array, Array]:
        layout, result = self.layout, np.array(vectors, dtype=float, order="C")
        blocks = result[: layout.inner].reshape(layout.count, layout.width, *result.shape[1:])
        return result, blocks, result[layout.inner :]


def _inverse_cholesky(lower: Array) -> Array:
    if not lower.size:
        return lower
    factor, failed = lapack.dpotrf(lower, lower=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("The posterior's curvature is not positive definite.")
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]

"""Cholesky factors of a matrix that is block tridiagonal with a dense border.

Its lower triangle is kept in one flat array: a panel for each block, holding that block's columns
at its own rows, the next block's rows and the border's rows; then the border's own square.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, hstack, vstack

from bayesmort._types import Array
from bayesmort.inference.factors._factor import NotPositiveDefinite


@dataclass(frozen=True)
class BlockLayout:
    """`count` blocks of `width` unknowns, then `border` more. With no blocks, H is dense."""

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

    @property
    def order(self) -> Array:
        return np.arange(self.inner + self.border)

    @property
    def work(self) -> float:
        return self.inner * (self.width + self.border) ** 2 + self.border**3 / 3

    def holds(self, rows: csr_array) -> bool:
        """Whether no row joins two blocks that are not neighbours."""
        if not self.inner or self.border < 0:
            return False
        inner = rows[:, : self.inner]
        block, starts = inner.indices // self.width, inner.indptr[:-1][np.diff(inner.indptr) > 0]
        return bool(
            np.all(np.maximum.reduceat(block, starts) <= np.minimum.reduceat(block, starts) + 1)
        )

    def factor(self, flat: Array) -> "BlockFactor":
        return BlockFactor(self, flat)

    def split(self, flat: Array) -> tuple[Array, Array]:
        """Views of the panels and of the border's square."""
        cut = self.inner * self.panel_rows
        panels = flat[:cut].reshape(self.count, self.panel_rows, self.width)
        return panels, flat[cut:].reshape(self.border, self.border)

    def position(self, row: Array, column: Array) -> Array:
        inner, width = self.inner, max(self.width, 1)
        block, within = np.divmod(column, width)
        near = row - block * width
        panel_row = np.where(row < inner, near, row - inner + 2 * width)
        in_panel = (block * self.panel_rows + panel_row) * width + within
        in_corner = inner * self.panel_rows + (row - inner) * self.border + column - inner
        return np.where(column < inner, in_panel, in_corner)


class BlockFactor:
    """A `Factor` in a `BlockLayout`."""

    def __init__(self, layout: BlockLayout, flat: Array) -> None:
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
        return self.colour(self.whiten(vectors))

    def whiten(self, vectors: Array) -> Array:
        result, blocks, tail = self._copy(vectors)
        for index, block in enumerate(blocks):
            if index:
                block -= self._below[index - 1] @ blocks[index - 1]
            block[...] = self._inverse[index] @ block
        tail[...] = self._corner @ (tail - self._edge @ result[: self.layout.inner])
        return result

    def colour(self, vectors: Array) -> Array:
        result, blocks, tail = self._copy(vectors)
        tail[...] = self._corner.T @ tail
        result[: self.layout.inner] -= self._edge.T @ tail
        for index in reversed(range(len(blocks))):
            if index + 1 < len(blocks):
                blocks[index] -= self._below[index].T @ blocks[index + 1]
            blocks[index] = self._inverse[index].T @ blocks[index]
        return result

    def folded_covariance(self) -> Array:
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

    def upper(self) -> csr_array:
        layout, width, strips = self.layout, self.layout.width, []
        for index, panel in enumerate(self._panels):
            near = np.vstack([_inverse_triangle(panel[:width]), panel[width : 2 * width]])
            start = index * width
            strip = csr_array(near[: layout.inner - start].T)
            strips.append(
                csr_array((strip.data, strip.indices + start, strip.indptr), (width, layout.inner))
            )
        near = vstack([*strips, csr_array((layout.border, layout.inner))])
        far = np.vstack([self._edge.T, _inverse_triangle(self._corner).T])
        return hstack([near, csr_array(far)], format="csr")

    def _copy(self, vectors: Array) -> tuple[Array, Array, Array]:
        layout, result = self.layout, np.array(vectors, dtype=float, order="C")
        blocks = result[: layout.inner].reshape(layout.count, layout.width, *result.shape[1:])
        return result, blocks, result[layout.inner :]


def _inverse_cholesky(lower: Array) -> Array:
    if not lower.size:
        return lower
    factor, failed = lapack.dpotrf(lower, lower=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise NotPositiveDefinite
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def _inverse_triangle(lower: Array) -> Array:
    return lapack.dtrtri(lower, lower=1)[0] if lower.size else lower

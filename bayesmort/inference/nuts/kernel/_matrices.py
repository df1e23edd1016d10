"""Sparse matrices in the two forms that steps read."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference.nuts.kernel._machine import LINE_BYTES, TILE_HEIGHT, TILE_WIDTH

# A whole tile takes about as long as this many lone entries.
_FEWEST_IN_A_TILE = 6


class Entries(NamedTuple):
    """A matrix entry by entry."""

    entries: int
    rows: Array
    columns: Array
    values: Array

    @property
    def transposed(self) -> "Entries":
        return self._replace(rows=self.columns, columns=self.rows)


class Tiles(NamedTuple):
    """A matrix as bands of rows. Band b has the dense tiles from ``first[b]`` to ``first[b + 1]``.

    A tile's row of `places` has its first column, and the first of its rows in `values`. Tiles
    that are alike, as a basis is from year to year, share their values.
    """

    bands: int
    first: Array
    places: Array
    values: Array


def tiles(matrix: Any, dtype: type) -> Tiles:
    """Any matrix as `Tiles`."""
    blocks = _blocks(matrix)
    values = blocks.data.astype(dtype).reshape(-1, TILE_HEIGHT * TILE_WIDTH)
    if dtype is np.float32:
        # Some processors are very slow with subnormal numbers.
        values[np.abs(values) < np.finfo(np.float32).tiny] = 0
    seen: dict[bytes, int] = {}
    numbers = np.array([seen.setdefault(tile.tobytes(), len(seen)) for tile in values], int)
    places = np.column_stack([TILE_WIDTH * blocks.indices, TILE_HEIGHT * numbers])
    distinct = aligned(np.frombuffer(b"".join(seen), dtype))
    return Tiles(len(blocks.indptr) - 1, blocks.indptr, places, distinct)


def tiles_and_entries(matrix: Any) -> tuple[Tiles, Entries]:
    """A matrix as a sum: the tiles that are full enough to pay, and the other entries."""
    whole = sparse.csr_array(matrix).tocoo()
    rows, columns, values = whole.row.astype(np.int32), whole.col.astype(np.int32), whole.data
    place = (rows // TILE_HEIGHT).astype(np.int64) * whole.shape[1] + columns // TILE_WIDTH
    _, tile, counts = np.unique(place, return_inverse=True, return_counts=True)
    full = counts[tile] >= _FEWEST_IN_A_TILE
    tiled = sparse.coo_array((values[full], (rows[full], columns[full])), whole.shape)
    lone = np.flatnonzero(~full)
    # Taking the first entry of every row, then the second, no sum has to wait on the one before.
    lone = lone[np.argsort(np.arange(len(lone)) - rows[lone].searchsorted(rows[lone]), stable=True)]
    rest = Entries(len(lone), rows[lone], columns[lone], values[lone].astype(float))
    return tiles(tiled, np.float64), rest


def whole_tiles(count: int, side: int) -> int:
    """`count`, rounded up to a multiple of a tile's side."""
    return count + -count % side


def aligned(array: Array) -> Array:
    """A flat copy, which starts a line of the processor's cache."""
    room = np.empty(array.nbytes + LINE_BYTES, np.uint8)
    result = room[-room.ctypes.data % LINE_BYTES :][: array.nbytes].view(array.dtype)
    result[:] = array.ravel()
    return result


def _blocks(matrix: Any) -> sparse.bsr_array:
    padded = sparse.csr_array(matrix, copy=True)
    padded.eliminate_zeros()
    height, width = padded.shape
    padded.resize(whole_tiles(height, TILE_HEIGHT), whole_tiles(width, TILE_WIDTH))
    blocks = padded.tobsr((TILE_HEIGHT, TILE_WIDTH))
    blocks.sort_indices()
    return blocks

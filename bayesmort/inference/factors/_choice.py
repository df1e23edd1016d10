"""Choosing how to store and factorise the curvature."""

import numpy as np
from scipy import sparse

from bayesmort.inference.factors._blocks import BlockLayout
from bayesmort.inference.factors._factor import Layout
from bayesmort.inference.factors._patterns import ones_at

# Dense algebra this wide takes a few milliseconds, and needs no analysis.
_ALWAYS_DENSE = 400
# LAPACK does about this many multiplications in the time that the sparse factor does one.
_DENSE_SPEED = 15


def choose_layout(rows: sparse.csr_array, blocks: int, block_size: int) -> Layout:
    """The quickest layout for a sum of outer products of `rows`. The blocks are only a hint."""
    size = rows.shape[1]
    layout = BlockLayout(blocks, block_size, size - blocks * block_size)
    if not layout.holds(rows):
        layout = BlockLayout(0, 0, size)
    if layout.width + layout.border <= _ALWAYS_DENSE:
        return layout
    ones = ones_at(rows)
    pattern = sparse.tril(ones.T @ ones + sparse.eye_array(size), format="csr")
    # Even with no fill, the sparse factor would take this long.
    if _DENSE_SPEED * np.square(pattern.nnz, dtype=float) / size / 2 > layout.work:
        return layout

    from bayesmort.inference.factors._sparse import SparseLayout

    scattered = SparseLayout(pattern)
    return scattered if _DENSE_SPEED * scattered.work < layout.work else layout

"""The change of variables under which a problem's posterior is close to standard normal.

The log scales and log Student-t weights, together the widths, are ``widths + axes @ z``. At their
centre, ``x = mode + L'^-1 w`` has the posterior's curvature.

Away from the centre the posterior of ``x`` widens and moves, which makes the funnel of a
hierarchical model; so w is first stretched along the directions that each scale governs. Were the
likelihood Gaussian, this would be right to first order, and in a small problem exact for a change
in any one scale. The Jacobian is included, so NUTS stays exact however good the approximation is.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional, Mode

# Directions in which the prior gives less than this share of the precision are left alone.
_LEAST_PRIOR_SHARE = 0.02
# Past this many unknowns, directions are found block by block, which keeps each of them short.
_MOST_TOGETHER = 600
# The share of a direction's squared length that may be cut from each end.
_NEGLIGIBLE = 0.001


class Windows(NamedTuple):
    """Vectors that are zero but for one stretch and a tail.

    A row of `spans` is (offset in `values`, start, stop, start of the tail). Single precision
    halves the memory traffic; it makes a slightly different change of variables, no less valid.
    """

    values: Array
    spans: Array


class Whitening(NamedTuple):
    """`upper` has the rows of L' right of its `diagonal`.

    Each unit vector in `directions` has its `owners` (scale and weight), prior `share` and `pull`.
    """

    upper: Windows
    directions: Windows
    widths: Array
    axes: Array
    mode: Array
    diagonal: Array
    owners: Array
    share: Array
    pull: Array


def whiten(density: Density, mode: Mode) -> Whitening:
    """Build the change of variables from the mode and curvature."""
    centre, size = mode.centre, len(mode.centre.point.x)
    upper = list(centre.factor.upper_rows())
    directions, facts = [], []
    for owners, rows in _row_sets(density):
        for direction, share, pull in _directions(density, centre, rows):
            directions.append(_trimmed(direction, density.layout.inner))
            facts.append((*owners, share, pull))
    table = np.array(facts).reshape(-1, 4)
    return Whitening(
        upper=windows(((i + 1, near[1:], tail) for i, (near, tail) in enumerate(upper)), size),
        directions=windows(directions, size),
        widths=np.concatenate([centre.theta, centre.log_weights]),
        axes=np.ascontiguousarray(np.linalg.cholesky(mode.covariance)),
        mode=centre.point.x,
        diagonal=np.array([near[0] for near, _ in upper]),
        owners=table[:, :2].astype(np.int64),
        share=table[:, 2].copy(),
        pull=table[:, 3].copy(),
    )


def windows(vectors: Iterable[tuple[int, Array, Array]], size: int) -> Windows:
    """Pack vectors of length `size`, each given as (start of the stretch, stretch, tail)."""
    values, spans, offset = [np.empty(0)], [], 0
    for start, stretch, tail in vectors:
        values += [stretch, tail]
        spans.append((offset, start, start + len(stretch), size - len(tail)))
        offset += len(stretch) + len(tail)
    flat = np.concatenate(values, dtype=np.float32)
    # Some processors are very slow with subnormal numbers.
    flat[np.abs(flat) < np.finfo(np.float32).tiny] = 0
    return Windows(flat, np.array(spans, np.uint64).reshape(-1, 4))


def _row_sets(density: Density) -> Iterator[tuple[Array, Array]]:
    """The prior rows of each scale and weight, together or by the first block that they touch."""
    prior, layout = density.prior, density.layout
    owners = prior.by_row(np.column_stack([prior.scale, prior.weight]))
    block = np.zeros(len(owners), int)
    if layout.count and prior.matrix.shape[1] > _MOST_TOGETHER:
        first_column = abs(prior.matrix).sign().argmax(axis=1)
        block = np.minimum(first_column // layout.width, layout.count)
    keys = np.column_stack([owners, block])
    for key in np.unique(keys[owners.max(axis=1) >= 0], axis=0):
        yield key[:2], np.flatnonzero((keys == key).all(axis=1))


def _directions(
    density: Density, centre: Conditional, rows: Array
) -> Iterator[tuple[Array, float, float]]:
    """The principal directions of some prior rows in whitened space."""
    root = np.sqrt(centre.point.precision[rows])
    whitened = centre.factor.whiten(density.prior.matrix[rows].toarray().T * root)
    shares, vectors = np.linalg.eigh(whitened.T @ whitened)
    pulls = (root * centre.point.residual[rows]) @ vectors
    for direction, share, pull in zip((whitened @ vectors).T, shares, pulls, strict=True):
        if share > _LEAST_PRIOR_SHARE:
            yield direction / np.sqrt(share), min(share, 1), pull * np.sqrt(share)


def _trimmed(direction: Array, inner: int) -> tuple[int, Array, Array]:
    """Cut the negligible ends of the part in the blocks, and restore unit length."""
    cumulative = np.cumsum(direction[:inner] ** 2)
    start = stop = 0
    if inner and cumulative[-1] > 2 * _NEGLIGIBLE:
        start, stop = np.searchsorted(cumulative, [_NEGLIGIBLE, cumulative[-1] - _NEGLIGIBLE])
        stop += 1
    stretch, tail = direction[start:stop], direction[inner:]
    if tail @ tail < _NEGLIGIBLE:
        tail = tail[:0]
    length = np.sqrt(stretch @ stretch + tail @ tail)
    return int(start), stretch / length, tail / length

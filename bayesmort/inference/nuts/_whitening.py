"""The change of variables under which a problem's posterior is close to standard normal.

``psi`` is ``centre + axes @ z``. At its centre, ``x = mode + L'^-1 w`` has the posterior's
curvature. Away from it the posterior of ``x`` widens and moves, which makes the funnel of a
hierarchical model; so w is first stretched and shifted along the directions that each penalty
governs. The Jacobian is included, so NUTS stays exact however good the approximation is.
docs/algorithms.md derives it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional, Mode
from bayesmort.inference.factors._blocks import BlockLayout
from bayesmort.inference.nuts._bend import Bend, find_bend
from bayesmort.inference.nuts._patches import Patch, find_patches
from bayesmort.inference.nuts._row_sets import RowSet, row_sets
from bayesmort.inference.nuts.kernel._machine import TILE_HEIGHT, TILE_WIDTH

# Directions in which the prior gives less than this share of the precision are left alone.
_LEAST_PRIOR_SHARE = 0.02
# Without blocks, rows whose principal directions would hold more numbers get the axes of w instead.
_MOST_NUMBERS = 720_000
_ROWS_AT_ONCE = 128
# The most of a direction's squared length that may be dropped, and the most harm that it may do.
_MOST_DROPPED, _MOST_HARM = 0.01, 0.03
_LEAST_CORRELATION = 0.1
# Keeps a direction's precision above the rounding in the prior's part of it.
_LEAST_PRECISION = 1e-9


class Whitening(NamedTuple):
    """L' is ``(I + edge @ border) @ upper``, with the unknowns in `order`.

    `powers` has the exponents of the prior's monomials, then of more. Along each of `directions`,
    the precision is ``other_precision + share @ monomials``; likewise the pull. The directions come
    in bands of `TILE_HEIGHT`, which are orthonormal but for rows of zeros that fill them.
    """

    psi: Array
    axes: Array
    powers: sparse.csr_array
    directions: sparse.csr_array
    share: sparse.csr_array
    other_precision: Array
    pull: sparse.csr_array
    other_pull: Array
    patches: list[Patch]
    bend: Bend
    edge: Array
    border: Array
    upper: sparse.csr_array
    order: Array
    mode: Array


class _Stretch(NamedTuple):
    """Unit vectors as rows; the prior's precision and pull along each, by monomial."""

    directions: sparse.csr_array
    share: Array
    pull: Array
    powers: sparse.csr_array
    values: Array


def whiten(density: Density, mode: Mode) -> Whitening:
    """Build the change of variables from the mode and curvature."""
    centre, prior = mode.centre, density.prior
    size, (edge, border, upper) = (
        len(centre.point.x),
        _split(centre.factor.upper(), _inner(density)),
    )
    none = np.zeros((0, prior.powers.shape[0]))
    stretches = [
        _Stretch(sparse.csr_array((0, size)), none, none, prior.powers, centre.point.rows.monomials)
    ]
    large, droppable = [], _droppable(density, mode)
    patches, others = find_patches(density, mode, list(row_sets(density, centre)))
    for rows in others:
        if _inner(density) or size * rows.parts[0].shape[0] <= _MOST_NUMBERS:
            stretches.append(_principal(density, centre, rows, droppable))
        else:
            large.append(rows)
    if large:
        stretches.append(_along_axes(centre, large))
    directions, shares, pulls, powers, values = zip(*stretches, strict=True)
    share, pull = (
        sparse.block_diag([sparse.csr_array(block) for block in blocks], "csr")
        for blocks in (shares, pulls)
    )
    at_centre = np.concatenate(values)
    return Whitening(
        psi=centre.point.rows.psi,
        axes=np.linalg.cholesky(mode.covariance),
        powers=sparse.vstack(powers, "csr"),
        directions=sparse.vstack(directions, "csr"),
        share=share,
        other_precision=np.maximum(1 - share @ at_centre, _LEAST_PRECISION),
        pull=pull,
        other_pull=-(pull @ at_centre),
        patches=patches,
        bend=find_bend(density, centre),
        edge=edge,
        border=border,
        upper=upper,
        order=density.layout.order,
        mode=centre.point.x,
    )


def _inner(density: Density) -> int:
    """How many unknowns lie in blocks."""
    return density.layout.inner if isinstance(density.layout, BlockLayout) else 0


def _split(upper: sparse.csr_array, inner: int) -> tuple[Array, Array, sparse.csr_array]:
    """Take out the entries that join blocks to their border, if a low rank can stand for them.

    Smooth curves in the blocks meet few combinations of the border's unknowns. What is left out is
    a correlation between whitened coordinates, as large as its singular value.
    """
    size = upper.shape[0]
    if 0 < inner < size:
        corner, joins = upper[inner:, inner:].toarray(), upper[:inner, inner:].toarray()
        whitened = linalg.solve_triangular(corner, joins.T, trans="T").T
        edge, amounts, border = np.linalg.svd(whitened, full_matrices=False)
        if (kept := amounts > _LEAST_CORRELATION).mean() < 0.5:
            return (
                np.pad(edge[:, kept] * amounts[kept], [(0, size - inner), (0, 0)]),
                np.pad(border[kept], [(0, 0), (inner, 0)]),
                sparse.block_diag([upper[:inner, :inner], upper[inner:, inner:]], "csr"),
            )
    return np.empty((size, 0)), np.empty((0, size)), upper


def _droppable(density: Density, mode: Mode) -> Array:
    """By base, the share of its directions' squared length that may be dropped, to save time.

    What is dropped adds variance to the gradient in that element of z, in proportion to the rows
    that the element scales and to its own variance. So weak data keep their directions longer.
    """
    prior = density.prior
    scaled = abs(prior.powers[: len(prior.size)]).sign().T @ prior.size
    harm = scaled * np.repeat(np.diag(mode.covariance), 2)
    return _MOST_HARM / np.maximum(harm, _MOST_HARM / _MOST_DROPPED)


def _principal(density: Density, centre: Conditional, rows: RowSet, droppable: Array) -> _Stretch:
    """Along the principal directions of some prior rows in whitened space."""
    parts = np.array([centre.factor.whiten(part.toarray().T) for part in rows.parts])
    whitened = np.sqrt(rows.values[0]) * np.tensordot(rows.factors, parts, 1)
    shares, vectors = np.linalg.eigh(whitened.T @ whitened)
    kept = shares > _LEAST_PRIOR_SHARE
    directions = (whitened @ (vectors[:, kept] / np.sqrt(shares[kept]))).T
    directions = np.pad(directions, [(0, -len(directions) % TILE_HEIGHT), (0, 0)])
    share, pull = _by_pair(directions @ parts, rows.residuals)
    if _inner(density):
        dropped = droppable[rows.powers.indices].min()
        for start in range(0, kept.sum(), TILE_HEIGHT):
            _trim(directions[: kept.sum()][start : start + TILE_HEIGHT], dropped)
    return _Stretch(sparse.csr_array(directions), share, pull, rows.powers, rows.values)


def _along_axes(centre: Conditional, sets: list[RowSet]) -> _Stretch:
    """Along the axes of w, for all these sets at once, in memory linear in the unknowns."""
    size, totals = len(centre.point.x), []
    for rows in sets:
        total = np.zeros((2, size, len(rows.values)))
        for start in range(0, rows.parts[0].shape[0], _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            parts = [centre.factor.whiten(part[some].toarray().T) for part in rows.parts]
            total += _by_pair(np.array(parts), rows.residuals[:, some])
        totals.append(total)
    share, pull = np.pad(
        np.concatenate(totals, axis=-1), [(0, 0), (0, -size % TILE_HEIGHT), (0, 0)]
    )
    powers = sparse.vstack([rows.powers for rows in sets])
    values = np.concatenate([rows.values for rows in sets])
    return _Stretch(sparse.eye_array(len(share), size, format="csr"), share, pull, powers, values)


def _by_pair(parts: Array, residuals: Array) -> tuple[Array, Array]:
    """Precision and pull by direction and pair of parts, from parts as (part, direction, row)."""
    shape, by_direction = (parts.shape[1], len(parts) ** 2), parts.transpose(1, 0, 2)
    share, pull = by_direction @ by_direction.transpose(0, 2, 1), by_direction @ residuals.T
    return share.reshape(shape), pull.reshape(shape)


def _trim(band: Array, dropped: float) -> None:
    """Drop the tiles that hold least of some directions, and make these orthonormal again."""
    size = band.shape[1]
    held = np.add.reduceat((band**2).sum(axis=0), np.arange(0, size, TILE_WIDTH))
    order, kept = np.argsort(held), np.empty(len(held), bool)
    kept[order] = held[order].cumsum() > dropped * len(band)
    band *= np.repeat(kept, TILE_WIDTH)[:size]
    amounts, vectors = np.linalg.eigh(band @ band.T)
    band[:] = vectors / np.sqrt(amounts) @ vectors.T @ band

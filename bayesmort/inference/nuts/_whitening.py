"""The change of variables under which a problem's posterior is close to standard normal.

``psi`` is ``centre + axes @ z``. At its centre, ``x = mode + L'^-1 w`` has the posterior's
curvature. Away from it the posterior of ``x`` widens and moves, which makes the funnel of a
hierarchical model; so w is first stretched and shifted along the directions that each penalty
governs. The Jacobian is included, so NUTS stays exact however good the approximation is.
docs/algorithms.md derives it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional, Mode
from bayesmort.inference.factors._blocks import BlockLayout
from bayesmort.inference.nuts._arrays import Whitening, runs, triplets
from bayesmort.inference.nuts._bend import find_bend
from bayesmort.inference.nuts._patches import find_patches, pack_patches
from bayesmort.inference.nuts._row_sets import RowSet, row_sets

# Directions in which the prior gives less than this share of the precision are left alone.
_LEAST_PRIOR_SHARE = 0.02
# Without blocks, rows whose principal directions would hold more numbers get the axes of w instead.
_MOST_NUMBERS = 720_000
_ROWS_AT_ONCE = 128
# The share of a direction's squared length that may be cut from each end.
_NEGLIGIBLE = 0.001
# Keeps a direction's precision above the rounding in the prior's part of it.
_LEAST_PRECISION = 1e-9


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
    size, upper = len(centre.point.x), centre.factor.upper()
    none = np.zeros((0, prior.powers.shape[0]))
    stretches = [
        _Stretch(sparse.csr_array((0, size)), none, none, prior.powers, centre.point.rows.monomials)
    ]
    large = []
    patches, others = find_patches(density, mode, list(row_sets(density, centre)))
    for rows in others:
        if _inner(density) or size * rows.parts[0].shape[0] <= _MOST_NUMBERS:
            stretches.append(_principal(density, centre, rows))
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
        powers=triplets(sparse.vstack([*powers, *(patch.powers for patch in patches)])),
        directions=runs(sparse.vstack(directions)),
        share=triplets(share),
        other_precision=np.maximum(1 - share @ at_centre, _LEAST_PRECISION),
        pull=triplets(pull),
        other_pull=-(pull @ at_centre),
        patches=pack_patches(patches, size, len(at_centre)),
        bend=find_bend(density, centre),
        upper=runs(sparse.triu(upper, 1)),
        diagonal=upper.diagonal(),
        order=density.layout.order,
        mode=centre.point.x,
    )


def _inner(density: Density) -> int:
    """How many unknowns lie in blocks."""
    return density.layout.inner if isinstance(density.layout, BlockLayout) else 0


def _principal(density: Density, centre: Conditional, rows: RowSet) -> _Stretch:
    """Along the principal directions of some prior rows in whitened space."""
    parts = np.array([centre.factor.whiten(part.toarray().T) for part in rows.parts])
    whitened = np.sqrt(rows.values[0]) * np.tensordot(rows.factors, parts, 1)
    shares, vectors = np.linalg.eigh(whitened.T @ whitened)
    kept = shares > _LEAST_PRIOR_SHARE
    directions = (whitened @ (vectors[:, kept] / np.sqrt(shares[kept]))).T
    share, pull = _by_pair(directions @ parts, rows.residuals)
    if inner := _inner(density):
        directions = _trimmed(directions, inner)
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
    share, pull = np.concatenate(totals, axis=-1)
    powers = sparse.vstack([rows.powers for rows in sets])
    values = np.concatenate([rows.values for rows in sets])
    return _Stretch(sparse.eye_array(size, format="csr"), share, pull, powers, values)


def _by_pair(parts: Array, residuals: Array) -> tuple[Array, Array]:
    """Precision and pull by direction and pair of parts, from parts as (part, direction, row)."""
    shape, by_direction = (parts.shape[1], len(parts) ** 2), parts.transpose(1, 0, 2)
    share, pull = by_direction @ by_direction.transpose(0, 2, 1), by_direction @ residuals.T
    return share.reshape(shape), pull.reshape(shape)


def _trimmed(directions: Array, inner: int) -> Array:
    """Cut the negligible ends of the part in the blocks, and restore unit length."""
    squares = directions[:, :inner] ** 2
    before, after = squares.cumsum(axis=1), squares[:, ::-1].cumsum(axis=1)[:, ::-1]
    directions[:, :inner] *= np.minimum(before, after) >= _NEGLIGIBLE
    directions[:, inner:] *= (directions[:, inner:] ** 2).sum(axis=1, keepdims=True) >= _NEGLIGIBLE
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)

"""The change of variables under which a problem's posterior is close to standard normal.

Log scales are ``centre + axes @ z``. At their centre, ``x = mode + colour @ w`` has the posterior's
curvature. Away from it the posterior of ``x`` widens and moves, which makes the funnel of a
hierarchical model; so w is first stretched along the directions that each scale governs. Were the
likelihood Gaussian, this would be exact for a change in any one scale. The Jacobian is included,
so NUTS stays exact however good the approximation is.
"""

from typing import NamedTuple

import numpy as np

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Mode

# Directions in which the prior gives less than this share of the precision are left alone.
_LEAST_PRIOR_SHARE = 0.02


class Whitening(NamedTuple):
    """Each unit row of `directions` has its scale (`owner`), prior `share` and prior `pull`.

    The two large matrices are in single precision, which halves the memory traffic. That makes
    them a slightly different change of variables, and no less valid a one.
    """

    log_scales: Array
    axes: Array
    mode: Array
    colour: Array
    directions: Array
    owner: Array
    share: Array
    pull: Array


def whiten(density: Density, mode: Mode) -> Whitening:
    """Build the change of variables from the mode and curvature."""
    centre, prior = mode.centre, density.prior
    size = len(centre.point.x)
    colour = centre.factor.colour(np.eye(size))
    row_scale, root = prior.by_row(prior.scale), np.sqrt(centre.point.precision)
    parts = [(np.empty((0, size)), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    for scale in np.unique(row_scale[row_scale >= 0]):
        rows = np.flatnonzero(row_scale == scale)
        whitened = root[rows, None] * (prior.matrix[rows] @ colour)
        share, vectors = np.linalg.eigh(whitened @ whitened.T)
        kept = share > _LEAST_PRIOR_SHARE
        share, vectors = np.minimum(share[kept], 1), vectors[:, kept].T
        directions = vectors @ whitened / np.sqrt(share)[:, None]
        pull = np.sqrt(share) * (vectors @ (root * centre.point.residual)[rows])
        parts.append((directions, np.full(len(share), scale), share, pull))
    directions, owner, share, pull = (np.concatenate(field) for field in zip(*parts, strict=True))
    return Whitening(
        log_scales=centre.log_scales,
        axes=np.ascontiguousarray(mode.axes),
        mode=centre.point.x,
        colour=colour.astype(np.float32),
        directions=directions.astype(np.float32),
        owner=owner,
        share=share,
        pull=pull,
    )

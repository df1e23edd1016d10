"""Whitening for penalties whose rows vary, as an autoregression's do.

A correlation turns the posterior's principal directions, so stretching fixed ones is not enough.
In the subspace that such penalties change, the whole precision matrix is factorised at every step.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._formulas import POSITIVE
from bayesmort.inference._mode import Mode
from bayesmort.inference.nuts._row_sets import RowSet

# A step costs the cube of the directions. Larger patches are left to the stretches.
_MOST_DIRECTIONS, _MOST_ROWS, _MOST_MONOMIALS = 160, 600, 100
_PROBE_SDS = 3.0
# The squared change in precision and pull, for one sd of a hyperparameter, that may be left out.
_NEGLIGIBLE = 0.3
_MOST_OF_THEM = 0.75
# Keeps the matrix positive definite, whatever the rounding in the prior's part of it.
_LEAST_PRECISION = 1e-7


class Patch(NamedTuple):
    """A subspace, with orthonormal `directions`, in which the precision is a whole matrix.

    ``constant + monomials @ values`` has the rows of its lower triangle, and then the pull.
    """

    directions: Array
    constant: Array
    values: Array
    powers: sparse.csr_array


def find_patches(
    density: Density, mode: Mode, sets: list[RowSet]
) -> tuple[list[Patch], list[RowSet]]:
    """A patch for each cluster of sets that share hyperparameters and vary; and the other sets."""
    if not density.prior.varying:
        return [], sets
    uses = np.array([abs(rows.powers).sum(axis=0).reshape(-1, 2).sum(axis=1) for rows in sets])
    count, cluster = connected_components(uses @ uses.T)
    patches, others = [], []
    moved_by = np.array([uses[cluster == index].any(axis=0) for index in range(count)])
    # Each patch disturbs those before it, so that whose scale may get the smallest goes last.
    doubt = np.diag(mode.covariance) * (density.prior.kinds == POSITIVE)
    for index in np.argsort((moved_by * doubt).max(axis=1), stable=True):
        members = [sets[at] for at in np.flatnonzero(cluster == index)]
        if patch := _patch(density, mode, members, np.flatnonzero(moved_by[index])):
            patches.append(patch)
        else:
            others += members
    return patches, others


def _patch(density: Density, mode: Mode, sets: list[RowSet], moved_by: Array) -> Patch | None:
    paired = sparse.vstack([rows.powers for rows in sets]).toarray()
    powers, monomial = np.unique(paired, axis=0, return_inverse=True)
    small = sum(rows.parts[0].shape[0] for rows in sets) <= _MOST_ROWS
    if not small or len(powers) > _MOST_MONOMIALS or all(len(rows.parts) == 1 for rows in sets):
        return None

    # The prior's precision and pull for each monomial, in a basis of all that its rows touch.
    factor, psi = mode.centre.factor, mode.centre.point.rows.psi
    touched = np.unique(np.concatenate([part.indices for rows in sets for part in rows.parts]))
    picks = sparse.eye_array(len(mode.centre.point.x), format="csr")[touched]
    basis, root = np.linalg.qr(factor.whiten(picks.toarray().T))
    shares, pulls = np.zeros((len(powers), *root.shape)), np.zeros((len(powers), len(root)))
    numbers = iter(monomial.ravel())
    for rows in sets:
        parts = [part[:, touched] @ root.T for part in rows.parts]
        for first, second in np.ndindex(len(parts), len(parts)):
            number = next(numbers)
            shares[number] += parts[first].T @ parts[second]
            pulls[number] += parts[first].T @ rows.residuals[second]

    centre, changed = density.prior.monomials(powers, psi), np.zeros(root.shape)
    for at in moved_by:
        step = _PROBE_SDS * mode.covariance[at] / np.sqrt(mode.covariance[at, at])
        for probe in (psi + step, psi - step):
            change = (density.prior.monomials(powers, probe) - centre) / _PROBE_SDS
            moved = np.vstack([np.tensordot(change, shares, 1), change @ pulls])
            changed += moved.T @ moved / 2
    amounts, vectors = np.linalg.eigh(changed)
    # Where most directions matter the data are weak, and a far smaller scale makes all matter.
    if (kept := np.cumsum(amounts) > _NEGLIGIBLE).mean() < _MOST_OF_THEM:
        vectors = vectors[:, kept]
    if not 0 < (count := vectors.shape[1]) <= _MOST_DIRECTIONS:
        return None
    lower = np.tril_indices(count)
    values = np.hstack([(vectors.T @ shares @ vectors)[:, *lower], pulls @ vectors])
    constant = np.append((1 + _LEAST_PRECISION) * np.eye(count)[lower], np.zeros(count))
    return Patch((basis @ vectors).T, constant - centre @ values, values, sparse.csr_array(powers))

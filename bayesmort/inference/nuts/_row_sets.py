"""The prior's rows, in sets that the hyperparameters and weights change alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional
from bayesmort.inference.factors._blocks import BlockLayout

# Past this many unknowns, sets are cut block by block, which keeps their directions short.
_MOST_TOGETHER = 600


class RowSet(NamedTuple):
    """Rows of the prior with one precision, as a sum of `parts` that have monomials as factors.

    The rows' own precision matrix is then a sum over pairs of parts, each with a monomial. These
    have the exponents `powers`, and `values` at the centre. `residuals` are the parts' at the mode.
    """

    parts: list[sparse.csr_array]
    residuals: Array
    factors: Array
    powers: sparse.csr_array
    values: Array


def row_sets(density: Density, centre: Conditional) -> Iterator[RowSet]:
    """The rows that ``psi`` changes alike: together, or by the first block that they touch."""
    prior, layout, groups = density.prior, density.layout, len(density.prior.size)
    powers = prior.powers.toarray()
    varies = np.zeros((groups, len(prior.varying)))
    for index, matrix in enumerate(prior.varying):
        varies[:, index] = prior.by_group(np.diff(matrix.indptr)) > 0
    marks = np.hstack([powers[:groups], varies])
    _, example, kind = np.unique(marks, return_index=True, return_inverse=True, axis=0)
    block = np.zeros(len(prior.mean), int)
    if isinstance(layout, BlockLayout) and layout.count and len(centre.point.x) > _MOST_TOGETHER:
        first_column = abs(centre.point.rows.matrix).sign().argmax(axis=1)
        block = np.minimum(first_column // layout.width, layout.count)
    keys = np.column_stack([prior.by_row(kind.ravel()), block])
    monomials = centre.point.rows.monomials
    for key in np.unique(keys[prior.by_row(np.abs(marks).sum(axis=1)) > 0], axis=0):
        rows, group = np.flatnonzero((keys == key).all(axis=1)), example[key[0]]
        used = np.flatnonzero(varies[group])
        parts = [prior.fixed[rows], *(prior.varying[index][rows] for index in used)]
        residuals = np.array([part @ centre.point.x for part in parts])
        residuals[0] -= prior.mean[rows]
        factors = np.append(1.0, monomials[groups + used])
        own = np.vstack([np.zeros(powers.shape[1]), powers[groups + used]])
        paired = sparse.csr_array((powers[group] + own[:, None] + own).reshape(len(own) ** 2, -1))
        values = monomials[group] * np.outer(factors, factors).ravel()
        yield RowSet(parts, residuals, factors, paired, values)

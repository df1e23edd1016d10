"""A density and its whitening as the plain arrays that the compiled kernel reads.

The annotations are the layout: the bridge finds each field's type and place from them.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._likelihood import possible_counts
from bayesmort.inference._problem import HyperPrior
from bayesmort.inference.factors._patterns import places

Reals = Annotated[Array, "float64", 1]
RealTable = Annotated[Array, "float64", 2]
Integers = Annotated[Array, "int64", 1]
IntegerTable = Annotated[Array, "int64", 2]
# Unsigned indices spare Numba its test for negative ones.
Indices = Annotated[Array, "uint32", 1]
IndexTable = Annotated[Array, "uint32", 2]

# Multiplying this many zeros costs less than starting a new run.
_LONGEST_GAP = 24


class Sparse(NamedTuple):
    """A sparse matrix as triplets."""

    row: Indices
    column: Indices
    value: Reals
    height: int


class Runs(NamedTuple):
    """Vectors that are zero but for some runs, each a row (offset in `values`, start, length).

    Vector k has the runs from ``first[k]`` to ``first[k + 1]``. Single precision halves the memory
    traffic; it makes a slightly different change of variables, no less valid.
    """

    values: Annotated[Array, "float32", 1]
    spans: Annotated[Array, "uint64", 2]
    first: Annotated[Array, "uint64", 1]


class Packed(NamedTuple):
    """A `Density`. Parts that the problem lacks are empty."""

    linear: Sparse
    offset: Reals
    sides: Sparse  # the left and right matrices of every product
    left: IndexTable  # by product and cell, a row of `sides`
    right: IndexTable
    logistic: Reals
    mixture: Sparse
    deaths: Reals
    exposure: Reals
    binomial: int
    dispersion: int
    censored: IntegerTable  # a row (cell, lowest count, number of counts) for each
    censored_exposure: Reals
    censored_constants: RealTable
    rows: Sparse  # the fixed rows of the prior, then the varying ones
    varying: IndexTable  # a row (fixed row to add to, monomial to multiply by) for each
    mean: Reals
    first: Indices
    kinds: Integers
    normaliser: Reals
    psi_priors: RealTable


class Patches(NamedTuple):
    """Subspaces in which the precision is a whole matrix, each with orthonormal `directions`.

    One flat array has, for each patch, the rows of that matrix's lower triangle and then the pull.
    It is `constant` plus stretches of `values` times monomials.
    """

    directions: Runs
    spans: IntegerTable  # a row (first direction, directions, offset in the flat array) for each
    constant: Reals
    values: Reals
    terms: IntegerTable  # a row (monomial, offset in `values`, in the flat array, length) for each


class Bend(NamedTuple):
    """A shift across some orthonormal directions, polynomial in the distances along them.

    A row of `terms` numbers the distances whose product multiplies that row of `across`. The number
    after the last stands for 1.
    """

    along: RealTable
    terms: IntegerTable
    across: RealTable


class Whitening(NamedTuple):
    """`upper` has the rows of L' right of its `diagonal`.

    `powers` has the exponents of the prior's monomials, then of more. Along each unit vector in
    `directions`, the precision is ``other_precision + share @ monomials``; likewise the pull.
    """

    psi: Reals
    axes: RealTable
    powers: Sparse
    directions: Runs
    share: Sparse
    other_precision: Reals
    pull: Sparse
    other_pull: Reals
    patches: Patches
    bend: Bend
    upper: Runs
    diagonal: Reals
    order: Indices
    mode: Reals


def pack(density: Density) -> Packed:
    """Lay a density out for the compiled functions."""
    predictor, counts, prior = density.problem.predictor, density.problem.counts, density.prior
    height, size = predictor.linear.shape
    logistic, mixture = predictor.logistic, predictor.mixture
    if mixture is None:
        mixture = sparse.csr_array((0, 0)) if logistic is None else sparse.eye_array(height)

    sides, indices = [sparse.csr_array((0, size))], []
    for product in predictor.products:
        for side, index in (product.left, product.left_index), (product.right, product.right_index):
            indices.append(sum(each.shape[0] for each in sides) + np.arange(side.shape[0])[index])
            sides.append(side)
    left, right = np.reshape(indices, (-1, 2, height)).transpose(1, 0, 2)

    rows, varying = [prior.fixed], []
    for monomial, matrix in enumerate(prior.varying, len(prior.size)):
        used = np.flatnonzero(np.diff(matrix.indptr))
        rows.append(matrix[used])
        varying += [(row, monomial) for row in used.tolist()]

    constants, exposure = possible_counts(counts)[1].T, np.array(counts.exposure, float)
    exposure[counts.censored] = 0
    weight_priors = [HyperPrior(power=nu / 2, linear=nu / 2) for nu in prior.nu[prior.heavy]]
    return Packed(
        linear=triplets(predictor.linear),
        offset=np.zeros(height) + predictor.offset,
        sides=triplets(sparse.vstack(sides)),
        left=left,
        right=right,
        logistic=np.zeros(height) if logistic is None else np.zeros(height) + logistic,
        mixture=triplets(mixture),
        deaths=counts.deaths,
        exposure=exposure,
        binomial=counts.binomial,
        dispersion=density.dispersion,
        censored=np.column_stack([counts.censored, counts.low, np.isfinite(constants).sum(axis=1)]),
        censored_exposure=counts.exposure[counts.censored],
        censored_constants=constants,
        rows=triplets(sparse.vstack(rows)),
        varying=np.reshape(varying, (-1, 2)),
        mean=prior.mean,
        first=prior.first,
        kinds=prior.kinds,
        normaliser=prior.normaliser,
        psi_priors=np.vstack([density.hyper_priors, *weight_priors]),
    )


def triplets(matrix: Any) -> Sparse:
    """Any matrix as `Sparse`."""
    entries = sparse.csr_array(matrix).tocoo()
    # Taking the first entry of every row, then the second, no sum has to wait on the one before.
    order = np.argsort(
        np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row), stable=True
    )
    return Sparse(entries.row[order], entries.col[order], entries.data[order], entries.shape[0])


def runs(vectors: Any) -> Runs:
    """The rows of any matrix as `Runs`."""
    matrix = sparse.csr_array(vectors, dtype=np.float32, copy=True)
    # Some processors are very slow with subnormal numbers.
    matrix.data[np.abs(matrix.data) < np.finfo(np.float32).tiny] = 0
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    row, column = np.divmod(places(matrix), matrix.shape[1])
    gaps = np.diff(column, prepend=0)
    opens = (np.diff(row, prepend=-1) > 0) | (gaps > _LONGEST_GAP)
    slots = np.cumsum(np.where(opens, 1, gaps)) - 1
    values = np.zeros(slots.max(initial=-1) + 1, np.float32)
    values[slots] = matrix.data
    lengths = np.diff(slots[opens], append=len(values))
    first = np.searchsorted(row[opens], np.arange(matrix.shape[0] + 1))
    return Runs(values, np.column_stack([slots[opens], column[opens], lengths]), first)

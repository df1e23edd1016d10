"""Sparse matrices whose values change while their pattern stays, zeros included."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array, csr_array

from bayesmort._types import Array
from bayesmort.inference.factors._factor import Layout


def ones_at(matrix: csr_array) -> csr_array:
    """Ones at the stored entries. Sums and products of these lose no entry by cancelling."""
    return csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)


def places(matrix: csr_array) -> Array:
    """Where each stored entry would lie in the flattened dense matrix."""
    starts = np.arange(matrix.shape[0], dtype=np.int64) * matrix.shape[1]
    return np.repeat(starts, np.diff(matrix.indptr)) + matrix.indices


class RowScaledSum:
    """The first of some matrices of one shape, plus the others with their rows scaled."""

    def __init__(self, first: csr_array, others: Sequence[csr_array]) -> None:
        self._first, self._others = first, others
        if others:
            found = np.concatenate([places(matrix) for matrix in (first, *others)])
            distinct, self._slots = np.unique(found, return_inverse=True)
            entries = np.divmod(distinct, first.shape[1])
            self._pattern = csr_array((np.ones(len(distinct)), entries), shape=first.shape)

    def __call__(self, factors: Sequence[Array | float] | Array) -> csr_array:
        """`factors` has a number, or one for each row, for each of the other matrices."""
        if not self._others:
            return self._first
        values, pattern = [self._first.data], self._pattern
        for matrix, factor in zip(self._others, factors, strict=True):
            by_entry = np.repeat(factor, np.diff(matrix.indptr)) if np.ndim(factor) else factor
            values.append(matrix.data * by_entry)
        summed = np.bincount(self._slots, np.concatenate(values), pattern.nnz)
        return csr_array((summed, pattern.indices, pattern.indptr), shape=pattern.shape)


class Outer:
    """The outer product of each row of a sparse matrix A with itself, placed in a `Layout`."""

    def __init__(self, layout: Layout, matrix: csr_array) -> None:
        matrix.sum_duplicates()
        self._pattern = self._matrix = matrix
        row_start = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
        partners = np.arange(matrix.nnz) - row_start + 1
        pair_start = np.concatenate([[0], np.cumsum(partners)])
        self._first = np.repeat(np.arange(matrix.nnz), partners)
        self._second = np.arange(pair_start[-1]) + (row_start - pair_start[:-1])[self._first]
        columns = matrix.indices.astype(np.int64)
        where = layout.position(columns[self._first], columns[self._second])
        self._pairs = csc_array(
            (
                matrix.data[self._first] * matrix.data[self._second],
                where,
                pair_start[matrix.indptr],
            ),
            shape=(layout.stored, matrix.shape[0]),
        )
        self._rows = self._pairs.T

    def weighted_sum(self, matrix: csr_array, weights: Array) -> Array:
        """``A' diag(weights) A``, flat. A may have any values within the first pattern."""
        self._refill(matrix)
        return self._pairs @ weights

    def variances(self, matrix: csr_array, covariance: Array) -> Array:
        """The diagonal of ``A S A'``, given `Factor.folded_covariance`."""
        self._refill(matrix)
        return self._rows @ covariance

    def _refill(self, matrix: csr_array) -> None:
        if matrix is self._matrix:
            return
        matrix.sum_duplicates()
        values = matrix.data
        if matrix.nnz < self._pattern.nnz:
            values = np.zeros(self._pattern.nnz)
            values[np.searchsorted(places(self._pattern), places(matrix))] = matrix.data
        self._pairs.data = self._rows.data = values[self._first] * values[self._second]
        self._matrix = matrix

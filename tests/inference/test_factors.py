"""Each Cholesky factor against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bayesmort.inference.factors._blocks import BlockLayout
from bayesmort.inference.factors._choice import choose_layout
from bayesmort.inference.factors._patterns import Outer
from bayesmort.inference.factors._sparse import SparseLayout


def rows_for(layout, rng):
    size = layout.inner + layout.border
    rows = [np.eye(size)]
    for block in range(layout.count):
        row = np.zeros((3, size))
        near = slice(block * layout.width, min((block + 2) * layout.width, layout.inner))
        row[:, near] = rng.normal(size=row[:, near].shape)
        row[:, layout.inner :] = rng.normal(size=(3, layout.border))
        rows.append(row)
    return np.vstack(rows)


def sparse_layout(rows):
    return SparseLayout(sparse.csr_array(np.tril(np.abs(rows.T) @ np.abs(rows))))


def assert_agrees_with_dense_algebra(layout, rows, rng):
    outer = Outer(layout, sparse.csr_array(rows))
    # Later values differ from the first, and some of them vanish.
    rows = rows * rng.uniform(0.5, 2, rows.shape)
    rows[rows.shape[1] :] *= rng.random(rows[rows.shape[1] :].shape) < 0.8
    matrix, weights = sparse.csr_array(rows), rng.uniform(0.5, 2, len(rows))
    dense, factor = rows.T * weights @ rows, layout.factor(outer.weighted_sum(matrix, weights))
    covariance, identity = np.linalg.inv(dense), np.eye(len(dense))

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(factor.solve(identity), covariance, atol=1e-10)
    np.testing.assert_allclose(factor.solve(identity[0]), covariance[0], atol=1e-10)
    np.testing.assert_allclose(factor.whiten(identity).T, factor.colour(identity), atol=1e-10)
    variances = outer.variances(matrix, factor.folded_covariance())
    np.testing.assert_allclose(variances, np.diag(rows @ covariance @ rows.T), atol=1e-10)
    lower = np.linalg.cholesky(dense[np.ix_(layout.order, layout.order)])
    np.testing.assert_allclose(factor.upper().toarray(), lower.T, atol=1e-10)
    np.testing.assert_allclose(factor.colour(lower.T)[layout.order], identity, atol=1e-10)


@given(st.integers(0, 5), st.integers(1, 4), st.integers(0, 4), st.integers(0, 99))
def test_the_block_factor_agrees_with_dense_algebra(count, width, border, seed):
    layout = BlockLayout(count, width, border if count else border + 1)
    rng = np.random.default_rng(seed)
    assert_agrees_with_dense_algebra(layout, rows_for(layout, rng), rng)


@given(st.sampled_from([1, 2, 30, 150]), st.floats(0, 3), st.integers(0, 4), st.integers(0, 99))
def test_the_sparse_factor_agrees_with_dense_algebra(size, per_row, shared, seed):
    rng = np.random.default_rng(seed)
    chance = np.where(np.arange(size) < shared, 0.7, per_row / size)
    rows = np.vstack(
        [np.eye(size), rng.normal(size=(size, size)) * (rng.random((size, size)) < chance)]
    )
    assert_agrees_with_dense_algebra(sparse_layout(rows), rows, rng)


@pytest.mark.parametrize("weight", [0.0, -1.0, np.nan])
@pytest.mark.parametrize("layout", [BlockLayout(0, 0, 2), sparse_layout(np.eye(2))])
def test_a_curvature_that_is_not_positive_is_refused(layout, weight):
    rows = sparse.eye_array(2, format="csr")
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        layout.factor(Outer(layout, rows).weighted_sum(rows, np.array([weight, 1.0])))


def test_blocks_are_only_a_hint():
    def chosen(size, lag, blocks):
        rows = sparse.csr_array(sparse.eye_array(size) - sparse.eye_array(size, k=lag))
        return choose_layout(rows, blocks, 2)

    assert chosen(1000, 2, 500) == BlockLayout(500, 2, 0)
    assert chosen(100, 4, 50) == BlockLayout(0, 0, 100)
    assert isinstance(chosen(1000, 4, 500), SparseLayout)
    assert isinstance(chosen(1000, 2, 50), SparseLayout)

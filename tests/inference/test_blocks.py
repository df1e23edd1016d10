import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bayesmort.inference._blocks import Factor, Layout, Outer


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


@given(st.integers(0, 5), st.integers(1, 4), st.integers(0, 4), st.integers(0, 99))
def test_the_block_factor_agrees_with_dense_algebra(count, width, border, seed):
    layout, rng = Layout(count, width, border if count else border + 1), np.random.default_rng(seed)
    rows = rows_for(layout, rng)
    weights = rng.uniform(0.5, 2, len(rows))
    dense = rows.T * weights @ rows
    outer = Outer(layout, sparse.csr_array(rows))
    factor = Factor(layout, outer.weighted_sum(weights))
    covariance, identity = np.linalg.inv(dense), np.eye(len(dense))

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(factor.solve(identity), covariance, atol=1e-10)
    np.testing.assert_allclose(factor.whiten(np.linalg.cholesky(dense)), identity, atol=1e-10)
    variances = outer.variances(factor.folded_covariance())
    np.testing.assert_allclose(variances, np.diag(rows @ covariance @ rows.T), atol=1e-10)
    upper = np.zeros_like(dense)
    for index, (near, tail) in enumerate(factor.upper_rows()):
        upper[index, index : index + len(near)] = near
        upper[index, len(dense) - len(tail) :] = tail
    np.testing.assert_allclose(upper.T @ upper, dense, atol=1e-10)


def test_a_row_that_joins_distant_blocks_is_refused():
    with pytest.raises(ValueError, match="not neighbours"):
        Outer(Layout(3, 1, 0), sparse.csr_array([[1.0, 0.0, 1.0]]))

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from bayesmort.evaluation._scores import Predictive
from bayesmort.models.stack._weights import allotted, origins_among, score_matrix, stacking_weights


def errors(seed, biases, cells=30, draws=40):
    rng = np.random.default_rng(seed)
    return [rng.normal(bias, 1, (cells, draws)) for bias in biases]


@given(st.integers(0, 1000), st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_the_matrix_gives_the_crps_of_pooled_draws(seed, copies):
    members = errors(seed, (-1, 0.5, 2))
    pooled = np.hstack([each for each, n in zip(members, copies, strict=True) for _ in range(n)])
    weights = np.divide(copies, sum(copies))
    expected = Predictive(pooled).crps(np.zeros(len(pooled))).sum()
    assert weights @ score_matrix(members) @ weights == pytest.approx(expected)


def test_weights_minimise_the_documented_loss():
    matrix = score_matrix(errors(1, (0.5, -2)))

    def loss(first):
        w = np.array([first, 1 - first])
        return 12 / 5 * (w @ matrix @ w) / matrix[0, 0] + w @ np.log(w / [0.3, 0.7])

    best = minimize_scalar(loss, bounds=(0.001, 0.999), options={"xatol": 1e-9}).x
    assert stacking_weights(matrix, 12, np.array([0.3, 0.7])) == pytest.approx(
        [best, 1 - best], abs=1e-5
    )


def test_few_years_keep_the_weights_nearer_to_the_prior():
    matrix = score_matrix(errors(1, (0, 1.5)))
    few, many = (stacking_weights(matrix, years, np.full(2, 0.5))[0] for years in (1, 30))
    assert 0.5 < few < 0.7 < 0.85 < many < 1


@given(st.floats(3, 1000))
def test_a_clear_lead_overturns_the_prior(bias):
    assert stacking_weights(score_matrix(errors(1, (bias, 0))), 15, np.array([16, 1]) / 17)[1] > 0.7


def test_opposite_biases_are_combined_and_a_larger_one_is_not():
    weights = stacking_weights(score_matrix(errors(1, (-2, 2, 6))), 30, np.full(3, 1 / 3))
    assert weights[:2].min() > 0.4


@given(st.lists(st.floats(0.001, 1), min_size=2, max_size=7), st.integers(1, 500))
def test_each_member_gets_its_share_of_the_draws(sizes, draws):
    weights = np.divide(sizes, sum(sizes))
    counts = np.bincount(allotted(weights, draws, np.random.default_rng(1)), minlength=len(sizes))
    assert np.abs(counts - draws * weights).max() < 1 + 1e-9


@pytest.mark.parametrize(
    ("years", "origins"),
    [
        (range(1970, 2000), [1984, 1989, 1994]),
        (range(1900, 2020), [1989, 1999, 2009]),
        (range(1970, 2020, 5), [1990, 2000, 2005]),
        (range(2000, 2004), [2002]),
        (range(2000, 2003), []),
    ],
)
def test_origins(years, origins):
    assert origins_among(np.array(years)) == origins

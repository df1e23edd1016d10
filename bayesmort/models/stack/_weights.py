"""From the members' forecasts of years that are known, to their weights."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from bayesmort._types import Array

FEWEST_YEARS = 3
ORIGINS = 3
_LONGEST_STEP = 10
# Equal weights count for as much as this many scored years.
PRIOR_YEARS = 3.0


def origins_among(years: Array) -> list[int]:
    """The last years of the inner fits: a sixth, a third and a half of the way back."""
    step = np.clip((years[-1] - years[0] + 1) // (2 * ORIGINS), 1, _LONGEST_STEP)
    wanted = years[-1] - step * np.arange(1, ORIGINS + 1)
    positions = np.maximum(np.searchsorted(years, wanted, side="right") - 1, FEWEST_YEARS - 1)
    return years[np.unique(positions[positions < len(years) - 1])].astype(int).tolist()


def score_matrix(errors: Sequence[Array]) -> Array:
    """``G`` such that the mixture with weights ``w`` has a total CRPS of ``w' G w``.

    Each member's errors are (cell, draw): predictive draws less the observed value. With ``X`` and
    ``Z`` independent errors of members j and k, ``G[j, k]`` sums ``(E|X| + E|Z| - E|X - Z|) / 2``.
    """
    draws = errors[0].shape[-1]
    sizes, within = [np.abs(e).sum() / draws for e in errors], [_distances(e) for e in errors]
    matrix = np.empty((len(errors), len(errors)))
    for j, k in combinations_with_replacement(range(len(errors)), 2):
        between = _distances(np.hstack([errors[j], errors[k]])) - within[j] - within[k]
        matrix[j, k] = matrix[k, j] = (sizes[j] + sizes[k] - between / draws**2) / 2
    return matrix


def _distances(draws: Array) -> float:
    """The sum of ``|x - z|`` over the pairs in each row."""
    count = draws.shape[-1]
    return float(np.sort(draws, axis=-1).sum(axis=0) @ (2 * np.arange(count) - count + 1))


def stacking_weights(matrix: Array, years: float) -> Array:
    """Minimise ``years log(w' G w) - PRIOR_YEARS mean(log w)`` over weights that sum to 1."""
    count = len(matrix)
    if not matrix.any():
        return np.full(count, 1 / count)

    def loss(logits: Array) -> tuple[float, Array]:
        weights = softmax(logits)
        shares = weights * (matrix @ weights)
        value = years * np.log(shares.sum()) - PRIOR_YEARS * np.log(weights).mean()
        slope = 2 * years * (shares / shares.sum() - weights) + PRIOR_YEARS * (weights - 1 / count)
        return value, slope

    return softmax(minimize(loss, np.zeros(count), jac=True, options={"gtol": 1e-8}).x)


def allotted(weights: Array, draws: int, rng: np.random.Generator) -> Array:
    """The member of each draw, in random order. Each has its share to within one draw."""
    places = (np.arange(draws) + rng.random()) / draws
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], places, side="right"))

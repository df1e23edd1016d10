"""From the members' forecasts of years that are known, to their weights."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from bayesmort._types import Array

FEWEST_YEARS = 3
ORIGINS = 3
_LONGEST_STEP = 10
# The errors of nearby years are much alike, so this many count as one piece of evidence.
YEARS_TO_A_TRIAL = 5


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


def stacking_weights(matrix: Array, years: float, prior: Array) -> Array:
    """Minimise ``years / 5 * CRPS(w) / (the best member's CRPS) + sum w log(w / prior)``."""
    scaled = years / YEARS_TO_A_TRIAL * matrix / max(np.diag(matrix).min(), 1e-12)

    def loss(logits: Array) -> tuple[float, Array]:
        weights, moved = softmax(logits), log_softmax(logits) - np.log(prior)
        slopes = 2 * scaled @ weights + moved
        return weights @ (scaled @ weights + moved), weights * (slopes - weights @ slopes)

    # Equal weights are a safe start: at a weight near zero, the slope by its logit vanishes.
    start = np.zeros(len(prior))
    return softmax(minimize(loss, start, jac=True, options={"gtol": 1e-9}).x)


def allotted(weights: Array, draws: int, rng: np.random.Generator) -> Array:
    """The member of each draw, in random order. Each has its share to within one draw."""
    places = (np.arange(draws) + rng.random()) / draws
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], places, side="right"))

"""Scores of predictive draws against observed values."""

import numpy as np

from bayesmort._types import Array


class Predictive:
    """The empirical distribution of each row of a (value, draw) array. NaN draws are left out."""

    def __init__(self, draws: Array) -> None:
        self.ordered = np.sort(draws, axis=-1)
        self.count = np.count_nonzero(~np.isnan(self.ordered), axis=-1)

    def quantile(self, probability: float) -> Array:
        """The least draw with that share at or below it, so a count's quantile is a count."""
        # The small amount keeps 1000 * (1 - 0.95) / 2 from rounding up to 26.
        position = np.ceil(probability * self.count - 1e-9).astype(int) - 1
        return self.ordered[np.arange(len(position)), np.maximum(position, 0)]

    def crps(self, observed: Array) -> Array:
        """``E|X - y| - E|X - X'| / 2``, where X and X' are independent draws."""
        gaps = np.nan_to_num(self.ordered - observed[:, None])
        ranks = np.arange(gaps.shape[-1])
        spread = 2 * (gaps @ ranks) - (self.count - 1) * gaps.sum(axis=-1)
        return (np.abs(gaps).sum(axis=-1) - spread / self.count) / self.count

    def pit(self, observed: Array, uniform: Array) -> Array:
        """The observed value's rank among the draws, with ties broken by `uniform` numbers.

        If it comes from the same distribution as they do, this is exactly uniform on (0, 1).
        """
        below = np.count_nonzero(self.ordered < observed[:, None], axis=-1)
        ties = np.count_nonzero(self.ordered == observed[:, None], axis=-1)
        return (below + uniform * (ties + 1)) / (self.count + 1)


def interval_score(lower: Array, upper: Array, observed: Array, level: float) -> Array:
    """The width, plus ``2 / (1 - level)`` times the distance by which the interval misses."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - level) * miss

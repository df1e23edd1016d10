"""Random numbers whose sample moments are exact, which steadies the quantiles of a forecast."""

import numpy as np

from bayesmort._types import Array

# With fewer draws, balanced numbers would be noticeably short in the tails.
FEWEST_BALANCED = 500
_MOST_REMEMBERED, _DRAWS_FOR_EACH = 256, 8


class Balance:
    """Balances one series after another, each with a number for every draw.

    Over the draws, each has mean 0 and variance 1, and no correlation with those before it. So any
    weighted sum of them has its exact mean and variance, while a single draw keeps its law.
    """

    def __init__(self, draws: int) -> None:
        self._rows = np.empty((min(_MOST_REMEMBERED, draws // _DRAWS_FOR_EACH), draws))
        self._rows[0], self._count = draws**-0.5, 1

    def remember(self, series: Array) -> None:
        """Keep later series uncorrelated with this one too."""
        rest = self._rest(series)
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(series):
            self._keep(rest / length)

    def apply(self, normal: Array, direction: Array) -> None:
        """Change standard normal rows in place, so that ``normal @ direction`` is balanced."""
        if not (length := np.linalg.norm(direction)) > 0:
            return
        along = normal @ (direction / length)
        rest = self._rest(along)
        rest /= np.linalg.norm(rest)
        self._keep(rest)
        normal += np.outer(rest * len(rest) ** 0.5 - along, direction / length)

    def _rest(self, series: Array) -> Array:
        known = self._rows[: self._count]
        return series - known @ series @ known

    def _keep(self, row: Array) -> None:
        if self._count < len(self._rows):
            self._rows[self._count] = row
            self._count += 1

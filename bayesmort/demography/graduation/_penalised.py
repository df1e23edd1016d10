"""Whittaker-Henderson and penalised Poisson smoothing of many schedules, as (schedule, age) arrays.

The schedules are laid end to end as one banded system, so the work is linear in their number.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.special import xlogy

from bayesmort._errors import DataError
from bayesmort._types import Array

_MOST_STEPS, _MOST_HALVINGS, _SETTLED = 200, 40, 1e-11
# Past this ratio of penalty to weight, double precision loses the data in the sum of the two.
_STIFFEST = 1e11
_GRID_STEP, _FAR_WORSE = 1.5, 40


def difference_matrix(position: Array, order: int) -> Array:
    """Divided differences, scaled to be the ordinary ones where the spacing is even."""
    matrix = np.eye(len(position))
    for reach in range(1, order + 1):
        matrix = np.diff(matrix, axis=0) / (position[reach:] - position[:-reach])[:, None]
    return matrix * factorial(order) * np.median(np.diff(position)) ** order


@dataclass(frozen=True)
class Smoother:
    """Minimises ``deviance(theta) + sum(lambda * (K theta)**2)`` over log rates ``theta``.

    Cells without information have zero deaths and exposure. The deviance is Poisson's, or else
    ``sum(D * (ln(D / E) - theta)**2)``. Unless `counted`, the weights D are only relative.
    """

    deaths: Array
    exposure: Array
    differences: Array
    poisson: bool
    counted: bool

    @property
    def order(self) -> int:
        return int(self.differences.shape[1] - self.differences.shape[0])

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        """The deviance of each schedule, and the score and weight of each cell."""
        deaths = self.deaths
        if self.poisson:
            mean = self.exposure * np.exp(np.clip(theta, -300, 300))
            ratio = deaths / np.where(mean > 0, mean, 1)
            return 2 * (xlogy(deaths, ratio) - deaths + mean).sum(-1), deaths - mean, mean
        residual = self._log_rate(0) - theta
        return (deaths * residual**2).sum(-1), deaths * residual, deaths

    def _log_rate(self, default: Array | float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.deaths > 0, np.log(self.deaths / self.exposure), default)

    def _objective(self, theta: Array, smoothing: Array) -> Array:
        return self._terms(theta)[0] + (smoothing * (theta @ self.differences.T) ** 2).sum(-1)

    def _factor(self, weight: Array, smoothing: Array) -> Array:
        """The banded Cholesky factor of ``W + K' lambda K``, as (band, schedule, age)."""
        matrix, ages = self.differences, weight.shape[1]
        bands = np.zeros((self.order + 1, *weight.shape))
        for lag in range(self.order + 1):
            bands[lag, :, : ages - lag] = smoothing @ (matrix[:, lag:] * matrix[:, : ages - lag])
        bands[0] += weight
        try:
            return cholesky_banded(bands.reshape(len(bands), -1), lower=True).reshape(bands.shape)
        except LinAlgError:
            raise DataError(
                "The penalty swamps the data beyond what can be computed. "
                "Lower `smoothing` or `order`, or leave out ages without deaths."
            ) from None

    def solve(self, smoothing: Array, theta: Array | None = None) -> tuple[Array, Array]:
        """Log rates by Newton's method, and minus twice their log marginal likelihood."""
        if theta is None:
            crude = np.log(self.deaths.sum(-1) / self.exposure.sum(-1))
            theta = np.broadcast_to(crude[:, None], self.deaths.shape)
        value = self._objective(theta, smoothing)
        for _ in range(_MOST_STEPS):
            _, score, weight = self._terms(theta)
            gradient = score - (smoothing * (theta @ self.differences.T)) @ self.differences
            factor = self._factor(weight, smoothing)
            step = cho_solve_banded((factor.reshape(len(factor), -1), True), gradient.ravel())
            step = step.reshape(theta.shape)
            # The slack lets the last steps through, which gain less than rounding can show.
            slack = _SETTLED * (1 + value + 1e-3 * self.deaths.sum(-1))
            for _ in range(_MOST_HALVINGS):
                trial = self._objective(theta + step, smoothing)
                worse = ~(trial <= value + slack)
                if not worse.any():
                    break
                step[worse] /= 2
            theta, gain, value = theta + step, value - trial, trial
            if (gain <= slack).all():
                break
        else:
            raise DataError("The smoother did not settle. Lower `order`, or pool sparse ages.")
        if not self.counted:
            # The variance of the log rates is unknown, and is profiled out.
            value = ((self.deaths > 0).sum(-1) - self.order) * np.log(np.maximum(value, 1e-18))
        return theta, value + 2 * np.log(factor[0]).sum(-1) - np.log(smoothing).sum(-1)

    def choose(self, shapes: list[Array]) -> Array:
        """The multiple of one of the shapes that has the highest marginal likelihood."""
        unit = self.deaths.mean(-1, keepdims=True)
        grid = np.arange(np.log(_STIFFEST / 4**self.order), -11, -_GRID_STEP)
        rows = np.arange(len(unit))
        candidates, values = [], []
        for shape in shapes:
            theta, costs = None, np.full((len(grid), len(unit)), 1e300)
            for index, power in enumerate(grid):
                theta, costs[index] = self.solve(unit * shape * np.exp(power), theta)
                if index > 1 and (costs[index] > costs.min(0) + _FAR_WORSE).all():
                    break
            # The vertex of the parabola through the best point of the grid and its neighbours.
            best = np.clip(costs.argmin(0), 1, len(grid) - 2)
            before, at, after = (costs[best + side, rows] for side in (-1, 0, 1))
            offset = (before - after) / (2 * np.maximum(before - 2 * at + after, 1e-12))
            offset = np.where(costs.min(0) < at, costs.argmin(0) - best, np.clip(offset, -1, 1))
            candidates.append(unit * shape * np.exp(grid[best] - _GRID_STEP * offset)[:, None])
            values.append(costs.min(0))
        return np.array(candidates)[np.argmin(values, axis=0), rows]

    def spread(self, theta: Array, smoothing: Array) -> tuple[Array, Array]:
        """The variance of each log rate, and each schedule's effective degrees of freedom."""
        weight = self._terms(theta)[2]
        factor = self._factor(weight, smoothing)
        # Takahashi's recursion needs only the corner of the inverse that lies within the band.
        corner = np.zeros((len(theta), self.order + 1, self.order + 1))
        variance = np.empty_like(theta)
        for age in reversed(range(theta.shape[1])):
            below = (factor[1:, :, age] / factor[0, :, age]).T
            corner[:, 1:, 1:] = corner[:, :-1, :-1].copy()
            row = -np.einsum("sij,sj->si", corner[:, 1:, 1:], below)
            corner[:, 0, 1:] = corner[:, 1:, 0] = row
            corner[:, 0, 0] = variance[:, age] = factor[0, :, age] ** -2 - (below * row).sum(-1)
        return variance, (variance * weight).sum(-1)

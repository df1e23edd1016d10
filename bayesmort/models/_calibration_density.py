"""The Bayesian calibration model, as a PyMC model and as the same density in NumPy.

Arrays have one entry a target, ordered by table and then by year.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import block_diag

from bayesmort._types import Array

# A yearly change in logit q of 0.1 is about a year of life expectancy: several times any on record.
PACE_SD = 0.1
_SQUEEZE, _DEGREE = 4.0, 16
_NODES = np.cos(np.pi * (np.arange(2 * _DEGREE) + 0.5) / (2 * _DEGREE))
# The shifts at which life expectancy is computed, to be interpolated by a polynomial.
CURVE_SHIFTS = _SQUEEZE * _NODES / np.sqrt(1 - _NODES**2)


def fit_curves(expectancies: Array) -> Array:
    """Coefficients (power, table) from life expectancies (table, shift) at `CURVE_SHIFTS`."""
    # Shifts far beyond any target need only be roughly right.
    weights = np.where(abs(CURVE_SHIFTS) < 6, 1.0, 0.01)
    return np.polynomial.polynomial.polyfit(_NODES, expectancies.T, _DEGREE, w=weights)


@dataclass(frozen=True)
class TargetModel:
    """Targets as noisy observations of the life expectancy that a path of shifts gives.

    Attributes
    ----------
    table, ahead
        Each target's table, and its years since the base.
    value, below, above
        The target, and the distances down and up that stand for `reach` standard deviations.
    curve
        Life expectancy as a polynomial in the squeezed shift, (power, target).
    base_sd
        By table, the shift that changes life expectancy by the base's standard deviation.
    """

    table: Array
    ahead: Array
    value: Array
    below: Array
    above: Array
    reach: float
    curve: Array
    base_sd: Array

    def __post_init__(self) -> None:
        index = np.arange(len(self.table))
        first = np.searchsorted(self.table, self.table)
        before = np.where(index == first, 0, np.roll(self.ahead, 1))
        # A hyperbola through the three given points turns a skewed error into a normal score.
        bend = np.minimum(self.below, self.above)
        down, up = (np.hypot(side, bend) - bend for side in (self.below, self.above))
        skew = self.reach * (self.below - self.above) / (up * self.below + down * self.above)
        vars(self).update(
            _first=first,
            _last=np.searchsorted(self.table, self.table, "right") - 1,
            _gap=self.ahead - before,
            # That of the errors of forecasting a random walk, so a high path stays high.
            _correlation=np.sqrt(before / self.ahead),
            _spread=np.sqrt(1 - before / self.ahead),
            _previous=np.maximum(index - 1, 0),
            _hyperbola=((self.reach - skew * up) / self.above, skew, bend),
            _slopes=np.polynomial.polynomial.polyder(self.curve),
        )

    def shift(self, pace: Any) -> Any:
        """The running sum of pace times years within each table."""
        steps = pace * self._gap
        total = steps.cumsum(-1)
        return total - (total - steps)[..., self._first]

    def expectancy(self, base_error: Any, pace: Any) -> Any:
        """Life expectancy in the year of each target."""
        total = (base_error * self.base_sd)[..., self.table] + self.shift(pace)
        squeezed, result = total / (_SQUEEZE**2 + total**2) ** 0.5, self.curve[-1]
        for coefficient in self.curve[-2::-1]:
            result = result * squeezed + coefficient
        return result

    def _scores(self, error: Any) -> tuple[Any, Any, Any]:
        """Independent normal scores of the errors, their stretch, and the hyperbola's radius."""
        linear, skew, bend = self._hyperbola
        radius = (error**2 + bend**2) ** 0.5
        score = linear * error + skew * (radius - bend)
        fresh = (score - self._correlation * score[self._previous]) / self._spread
        return fresh, linear + skew * error / radius, radius

    def build(self, tables: list[str], targets: list[str]) -> Any:
        import pymc as pm

        def log_likelihood(value: Any, ex: Any) -> Any:
            fresh, stretch, _ = self._scores(ex - value)
            return pm.logp(pm.Normal.dist(), fresh) + pm.math.log(stretch / self._spread)

        with pm.Model(coords={"table": tables, "target": targets}) as model:
            base_error = pm.Normal("base_error", dims="table")
            pace = pm.Normal("pace", sigma=PACE_SD, dims="target")
            pm.Deterministic("shift", self.shift(pace), dims="target")
            ex = pm.Deterministic("ex", self.expectancy(base_error, pace), dims="target")
            pm.CustomDist("published", ex, logp=log_likelihood, observed=self.value, dims="target")
        return model

    def _on_curve(self, total: Array) -> tuple[Array, Array]:
        """Life expectancy at these shifts, and its derivative."""
        radius = np.sqrt(_SQUEEZE**2 + total**2)
        powers = np.vander(total / radius, len(self.curve), increasing=True).T
        slope = (self._slopes * powers[:-1]).sum(0) * _SQUEEZE**2 / radius**3
        return (self.curve * powers).sum(0), slope

    def log_density(self, point: Array) -> tuple[float, Array]:
        """The log posterior of (base_error, pace) up to a constant, and its gradient."""
        base_error, pace = point[: len(self.base_sd)], point[len(self.base_sd) :]
        ex, slope = self._on_curve((base_error * self.base_sd)[self.table] + self.shift(pace))
        fresh, stretch, radius = self._scores(ex - self.value)
        value = np.log(stretch).sum() - 0.5 * (
            fresh @ fresh + base_error @ base_error + pace @ pace / PACE_SD**2
        )
        by_score = -fresh / self._spread
        by_score[:-1] -= (by_score * self._correlation)[1:]
        _, skew, bend = self._hyperbola
        by_shift = slope * (by_score * stretch + skew * bend**2 / (radius**3 * stretch))
        running = by_shift.cumsum()
        onward = running[self._last] - running + by_shift
        by_error = np.bincount(self.table, by_shift) * self.base_sd - base_error
        return value, np.concatenate([by_error, onward * self._gap - pace / PACE_SD**2])

    def whitening(self, shifts: Array) -> tuple[Array, Any]:
        """A centre and a sparse matrix that make the posterior nearly standard normal.

        `shifts` meet the targets exactly; the model is linearised there.
        """
        steepness = self._on_curve(shifts)[1] * 2 * self.reach / (self.below + self.above)
        factors, centres, order = [], [], []
        for table, base_sd in enumerate(self.base_sd):
            own = np.flatnonzero(self.table == table)
            total = np.column_stack([np.full(len(own), base_sd), np.tril(self._gap[own])])
            fresh = np.eye(len(own)) - np.diag(self._correlation[own][1:], -1)
            fresh = fresh / self._spread[own, None] * steepness[own]
            design = fresh @ total
            precision = design.T @ design + np.diag([1, *[PACE_SD**-2] * len(own)])
            factor = solve_triangular(cholesky(precision), np.eye(len(precision)))
            factors.append(factor)
            centres.append(factor @ factor.T @ design.T @ fresh @ shifts[own])
            order += [table, *(len(self.base_sd) + own)]
        back = np.argsort(order)
        return np.concatenate(centres)[back], block_diag(factors, format="csr")[back]

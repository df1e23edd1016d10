"""The Bayesian calibration model, in PyMC and in the coordinates that NUTS samples.

Life expectancy falls strictly as the logit shift rises, so either can be the parameter. Taking life
expectancy keeps the life table out of the sampler. Arrays have one entry a target, ordered by table
and then by year.
"""

from typing import Any

import numpy as np

from bayesmort._types import Array

# In years of life expectancy a year: several times any lasting gain on record.
GAIN_SD = 1.0


def equicorrelation_root(correlation: float, count: Any) -> tuple[Any, Any]:
    """Scales for the departures of independent normals from their mean, and for that mean.

    They give every pair of the `count` this correlation, and leave the variances at one.
    """
    return np.sqrt(1 - correlation), np.sqrt(1 + (count - 1) * correlation)


class TargetModel:
    """Targets as noisy observations of a path of life expectancy that starts from the base's.

    Parameters
    ----------
    table, ahead
        Each target's table, and its years since the base.
    value, below, above
        The target, and the distances down and up that stand for `reach` standard deviations.
    base_mean, base_sd
        Of each table's life expectancy in the base year.
    correlation
        Between the tables' steps towards targets of the same year.
    """

    def __init__(
        self,
        *,
        table: Array,
        ahead: Array,
        value: Array,
        below: Array,
        above: Array,
        reach: float,
        base_mean: Array,
        base_sd: Array,
        correlation: float = 0.0,
    ) -> None:
        self.table, self.value, self.base_mean, self.base_sd = table, value, base_mean, base_sd
        self.size = len(base_mean) + len(table)
        index = np.arange(len(table))
        self._first = np.searchsorted(table, table)
        self._last = np.searchsorted(table, table, "right") - 1
        self._starts = np.unique(self._first)
        self._previous, self._follows = np.maximum(index - 1, 0), index != self._first
        self._gap = ahead - self._follows * ahead[self._previous]
        self._root_gap, self._root_ahead = np.sqrt(self._gap), np.sqrt(ahead)
        self._year, tables = np.unique(ahead, return_inverse=True, return_counts=True)[1:]
        self._averaging = (self._year[:, None] == np.arange(len(tables))) / tables
        self._own, self._common = equicorrelation_root(correlation, tables[self._year])
        own_share = 1 - 1 / tables[self._year]
        self._log_root = own_share * np.log(self._own) + (1 - own_share) * np.log(self._common)
        # An error d has the normal score  linear d + skew (sqrt(d^2 + bend^2) - bend),
        # a hyperbola through the low, the medium and the high value.
        self._bend = np.minimum(below, above)
        down, up = (np.hypot(side, self._bend) - self._bend for side in (below, above))
        self._skew = reach * (below - above) / (up * below + down * above)
        self._linear = (reach - self._skew * up) / above
        self._determinant = self._linear**2 - self._skew**2

    def _running_sum(self, steps: Any) -> Any:
        total = steps.cumsum(-1)
        return total - (total - steps)[..., self._first]

    def _mixed(self, steps: Any, power: int = 1) -> Any:
        """Correlate independent steps, or with the power -1 undo that. It is its own transpose."""
        mean = (steps @ self._averaging)[..., self._year]
        return self._own**power * (steps - mean) + self._common**power * mean

    def build(self, tables: list[str], targets: list[str]) -> Any:
        import pymc as pm

        def log_likelihood(value: Any, ex: Any) -> Any:
            error = ex - value
            radius = pm.math.sqrt(error**2 + self._bend**2)
            score = self._linear * error + self._skew * (radius - self._bend)
            # Scores are a random walk over its standard deviation, so a high path stays high.
            walk = score * self._root_ahead
            steps = (walk - self._follows * walk[self._previous]) / self._root_gap
            stretch = (self._linear + self._skew * error / radius) * self._root_ahead
            independent = pm.logp(pm.Normal.dist(), self._mixed(steps, -1))
            return independent + pm.math.log(stretch / self._root_gap) - self._log_root

        with pm.Model(coords={"table": tables, "target": targets}) as model:
            base_error = pm.Normal("base_error", dims="table")
            base = pm.Deterministic(
                "base_ex", self.base_mean + self.base_sd * base_error, dims="table"
            )
            gain = pm.Normal("gain", sigma=GAIN_SD, dims="target")
            path = base[self.table] + self._running_sum(gain * self._gap)
            ex = pm.Deterministic("ex", path, dims="target")
            pm.CustomDist("published", ex, logp=log_likelihood, observed=self.value, dims="target")
        return model

    def expectancy(self, point: Array) -> tuple[Array, Array]:
        """Life expectancy in each target year, and its derivative by the score.

        A point is the base errors, then the standardised steps of the targets' scores.
        """
        steps = self._mixed(point[..., len(self.base_sd) :])
        raised = self._running_sum(steps * self._root_gap) / self._root_ahead
        raised += self._skew * self._bend
        root = np.sqrt(raised**2 + self._determinant * self._bend**2)
        error = (self._linear * raised - self._skew * root) / self._determinant
        return self.value + error, (self._linear - self._skew * raised / root) / self._determinant

    def gain(self, point: Array, ex: Array) -> Array:
        before = ex[self._previous]
        before[self._starts] = self.base_mean + self.base_sd * point[: len(self.base_sd)]
        return (ex - before) / self._gap

    def log_density(self, point: Array) -> tuple[float, Array]:
        """The log posterior up to a constant, and its gradient.

        The Jacobian of the change of variables cancels the stretch in the likelihood.
        """
        ex, slope = self.expectancy(point)
        gain = self.gain(point, ex) / GAIN_SD
        pull = gain / (GAIN_SD * self._gap)
        by_ex = -pull
        by_ex[:-1] += (pull * self._follows)[1:]
        by_walk = by_ex * slope / self._root_ahead
        running = by_walk.cumsum()
        by_step = self._mixed((running[self._last] - running + by_walk) * self._root_gap)
        gradient = np.concatenate([pull[self._starts] * self.base_sd, by_step]) - point
        return -0.5 * (point @ point + gain @ gain), gradient

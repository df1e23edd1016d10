"""The Kannisto curve, logit mu(x) = level + slope (x - 80), fitted to many tables at once.

Arrays have age on the first axis and one life table a column.
"""

from typing import NamedTuple

import numpy as np

from bayesmort._types import Array

ORIGIN = 80
TOP_AGE = 110
_STEEPEST = 0.5
_HIGHEST_LOGIT = 12.0


class Curve(NamedTuple):
    level: Array
    slope: Array

    def hazard(self, ages: Array) -> Array:
        return _logistic(self.level + self.slope * (ages[:, None] - ORIGIN))

    def rates(self, ages: Array, widths: Array) -> Array:
        """The hazard in the middle of each closed group, and 1 / e(x) in an open one."""
        mx = self.hazard(middle_ages(ages, widths))
        if np.isinf(widths[-1]) and ages[-1] < TOP_AGE:
            single = self.hazard(np.arange(ages[-1], TOP_AGE + 1) + 0.5)
            remaining = 1 / single[-1]
            for rate in single[-2::-1]:
                remaining = (1 + (1 - rate / 2) * remaining) / (1 + rate / 2)
            mx[-1] = 1 / remaining
        return mx


def middle_ages(ages: Array, widths: Array) -> Array:
    return ages + np.where(np.isinf(widths), 0.5, widths / 2)


def fit_curve(deaths: Array, exposure: Array, middles: Array) -> Curve:
    """Maximise ``sum(D log mu - E mu)`` with a slope of at least 0.

    Cells to be left out have zero deaths and exposure. The curve is NaN for a table without
    deaths, or with fewer than two ages.
    """
    usable = ((exposure > 0).sum(axis=0) >= 2) & (deaths.sum(axis=0) > 0)
    curve = Curve(np.full(usable.shape, np.nan), np.full(usable.shape, np.nan))
    if not usable.any():
        return curve
    deaths, exposure = deaths[:, usable], exposure[:, usable]
    # About the mean age at death, the level and the slope are nearly uncorrelated.
    centre = middles @ deaths / deaths.sum(axis=0)
    x = middles[:, None] - centre
    slope = np.full(centre.shape, 0.11)
    level = np.log(deaths.sum(axis=0) / (exposure * np.exp(slope * x)).sum(axis=0))
    moving = np.arange(len(level))
    cells = (deaths, exposure, x)
    for _ in range(200):
        new_level, new_slope = _newton_step(*cells, level[moving], slope[moving])
        change = np.abs(new_level - level[moving]) + 10 * np.abs(new_slope - slope[moving])
        level[moving], slope[moving] = new_level, new_slope
        unsettled = change > 1e-10
        if not unsettled.any():
            break
        if not unsettled.all():
            moving = moving[unsettled]
            cells = (deaths[:, moving], exposure[:, moving], x[:, moving])
    curve.level[usable] = level + slope * (ORIGIN - centre)
    curve.slope[usable] = slope
    return curve


def _newton_step(
    deaths: Array, exposure: Array, x: Array, level: Array, slope: Array
) -> tuple[Array, Array]:
    mu = _logistic(level + slope * x)
    excess = deaths - exposure * mu
    score = excess * (1 - mu)
    # The larger of the observed and the expected curvature, so that steps do not overshoot.
    weight = mu * (1 - mu) * (exposure * (1 - mu) + np.maximum(excess, 0))
    total = weight.sum(axis=0)
    mean_x = (weight * x).sum(axis=0) / total
    spread = x - mean_x
    slope_step = (score * spread).sum(axis=0) / ((weight * spread**2).sum(axis=0) + 1e-300)
    new_slope = np.clip(slope + np.clip(slope_step, -0.05, 0.05), 0, _STEEPEST)
    level_step = score.sum(axis=0) / total - mean_x * (new_slope - slope)
    return np.minimum(level + np.clip(level_step, -1, 1), _HIGHEST_LOGIT), new_slope


def _logistic(logit: Array) -> Array:
    return 1 / (1 + np.exp(-logit))

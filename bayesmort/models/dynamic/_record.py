"""What a population's own record says of how its mortality will behave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.data._meaning import lone_cause
from bayesmort.models.dynamic._structure import Structure, at_ages
from bayesmort.terms._axes import Grid, SpannedYears
from bayesmort.terms._cells import rough_counts

_BANDS, _BAND_MIDDLES = (15, 45, 75), (5, 30, 60, 85)
# A band with next to no weight counts only where the data have no other.
_LEVEL_WEIGHTS = np.array([1, 1, 1, 0.01])
_SWING_WEIGHTS = np.array([0.01, 1, 1, 0.01])
_BLOCK, _MOST_BLOCKS = 5, 8
_USUAL_PACE, _USUAL_SWING = -0.017, 0.013
_DEATHS_FOR_HALF_WEIGHT = 20
# The priors are not carried beyond the populations that they were learned from.
_LEVELS, _SWINGS, _SETBACKS = (0, 1.1), (-1.0, 1.2), (0, 1.0)
_MARKED_SETBACK = 0.1
# Only estimates tell of levels this high, so what they taught takes over from one to the other.
_BEYOND_REGISTRATION = (0.65, 0.9)
_LEVEL_OF_A_CAUSE = 0.3


class Record(NamedTuple):
    """`level` is 0 where mortality is among the lowest, and 1 where life expectancy is about 50.

    `swing` and `stray` are logs, and 0 for an ordinary population: the size of the changes in
    adults' pace from one five years to the next, and that of its distance from the usual.
    `setbacks` says how far each band's log rates now stand above their best five years.
    `like_estimates` is the weight of what was learned from smoothed estimates.
    """

    level: float
    swing: float
    stray: float
    setbacks: Array
    estimated: bool
    like_estimates: float

    @property
    def regressors(self) -> tuple[float, ...]:
        """The second half holds what differs for smoothed estimates."""
        setback = np.log1p(np.average(self.setbacks, weights=_SWING_WEIGHTS) / _MARKED_SETBACK)
        own = (1, self.level, self.swing, self.stray, self.level**2, setback)
        return (*own, *(self.like_estimates * each for each in own))

    def times(self, coefficients: Sequence[float]) -> float:
        """Coefficients that are left off the end are zero."""
        return float(np.dot(coefficients, self.regressors[: len(coefficients)]))

    def later(self, years: int, fall: float) -> "Record":
        """As it is expected to be, if its level falls by so much a year."""
        return self._replace(level=max(self.level - fall * years, 0))

    def setback_at(self, ages: Array) -> Array:
        return at_ages([_BAND_MIDDLES, self.setbacks.tolist()], ages)


def record_of(
    population: xr.Dataset, structure: Structure, exceptional: Sequence[int], estimated: bool
) -> Record:
    """From the last forty years, without the exceptional ones. Coherent members are added up."""
    years, ages = population["year"].to_numpy(), structure.middles(population)
    deaths, exposure = (
        counts.reshape(-1, len(years), len(ages)).sum(axis=0) for counts in rough_counts(population)
    )
    seen = exposure.any(axis=1)
    first, last = SpannedYears.ends(Grid.of(population)).T[..., None]
    ordinary = seen & ~((first <= exceptional) & (last >= exceptional)).any(axis=1)
    used = ordinary if ordinary.any() else seen
    block = (years[used][-1] - years) // _BLOCK
    blocks = (block == np.unique(block[used])[:_MOST_BLOCKS][::-1, None]) & used
    deaths, exposure = blocks @ deaths, blocks @ exposure
    bands = np.digitize(ages, _BANDS)[:, None] == np.arange(len(_BANDS) + 1)

    level = _LEVEL_OF_A_CAUSE
    if not lone_cause(population):
        low, high = (exposure[-1] * np.exp(structure.schedule(end, ages)) @ bands for end in (0, 1))
        level = _level(deaths[-1] @ bands, low, high)
    usual = deaths.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-12)
    times = blocks @ years / blocks.sum(axis=1)
    deaths, expected = deaths @ bands, exposure * usual @ bands
    # A cause's rise need be no setback: it may come from the fall of others, or from coding.
    setbacks = np.zeros(bands.shape[1]) if lone_cause(population) else _setbacks(deaths, expected)
    like = max(float(estimated), np.interp(level, _BEYOND_REGISTRATION, (0, 1)))
    return Record(level, *_unsteadiness(deaths, expected, times), setbacks, estimated, like)


def _level(deaths: Array, low: Array, high: Array) -> float:
    """Where each band's deaths lie between those that the two schedules would give."""
    has = low > 0
    deaths, low, high = deaths[has] + 0.5, low[has], high[has]
    weights = _LEVEL_WEIGHTS[has] * deaths / (deaths + _DEATHS_FOR_HALF_WEIGHT)
    level = np.average(np.log(deaths / low) / np.log(high / low), weights=weights)
    return float(np.clip(level, *_LEVELS))


def _unsteadiness(deaths: Array, expected: Array, times: Array) -> tuple[float, float]:
    has = (expected > 0).all(axis=0)
    if not has.any():
        return 0.0, 0.0
    deaths, shares = deaths[:, has] + 0.5, _SWING_WEIGHTS[has] / _SWING_WEIGHTS[has].sum()
    index = np.log(deaths / expected[:, has])
    paces = np.diff(np.eye(len(times)), axis=0) / np.diff(times)[:, None]

    def log_size(rows: Array, usual: float) -> float:
        """Without the Poisson noise, and with one ordinary value added to steady it."""
        noise = rows**2 @ (1 / deaths) / _USUAL_SWING**2
        squares = ((rows @ index - usual) / _USUAL_SWING) ** 2 - noise
        weights = shares / (1 + noise) ** 2
        mean = (1 + max((weights * squares).sum(), 0)) / (1 + weights.sum())
        return np.clip(np.log(mean) / 2, *_SWINGS)

    return log_size(np.diff(paces, axis=0), 0), log_size(paces, _USUAL_PACE)


def _setbacks(deaths: Array, expected: Array) -> Array:
    """Two standard errors are taken off, as the best of several blocks is low by chance."""
    deaths = deaths + 0.5
    index = np.log(deaths / np.where(expected > 0, expected, np.nan))
    rises = index[-1] - index - 2 * np.sqrt(1 / deaths[-1] + 1 / deaths)
    return np.nan_to_num(rises).max(axis=0).clip(*_SETBACKS)

"""Finding the years of a mortality crisis, such as a pandemic or a war.

Even a Student-t shock leaves about a quarter of such a jump to the level and the trend, because it
always finds a smaller shock more likely. Crisis years are therefore treated like named shock years.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.terms._cells import rough_counts

LEAST_JUMP = 0.05
_STANDARD_ERRORS = 5
LONGEST_CRISIS = 3
_FEWEST_CHANGES = 8
_SD_PER_MEDIAN_DEVIATION = 1.4826


def crisis_years(population: xr.Dataset, memory: int, sds: Sequence[float] = (5, 5)) -> list[int]:
    """Years that begin with a jump in standardised mortality far beyond its usual changes.

    `sds` says how many usual changes begin one, and how many above the course it was on mortality
    must stay for it to last. That is for three years at most: a longer one is a new level. What is
    usual is judged from the `memory` years before (or the first so many), so that a crisis stays
    one when later years are added.
    """
    years, total, index = _standardised(population)
    yearly = np.diff(years) == 1
    changes, before = np.diff(index)[yearly], np.append(0, np.cumsum(yearly))
    if len(changes) < _FEWEST_CHANGES:
        return []

    found, calm = [], 0
    for now in range(1, len(years)):
        usual = changes[: max(before[calm], memory)][-memory:]
        trend, since = np.median(usual), years[now] - years[calm]
        spread = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(usual - trend))
        # In a short series the spread may be underestimated; it cannot be below the Poisson noise.
        beyond_chance = _STANDARD_ERRORS * np.sqrt(2 / total[now])
        limit = max(LEAST_JUMP, sds[calm < now - 1] * spread, beyond_chance)
        if since <= LONGEST_CRISIS and index[now] - index[calm] - trend * since > limit:
            found.append(int(years[now]))
        else:
            calm = now
    return found


def unjudged_rise(population: xr.Dataset) -> tuple[int, int, float] | None:
    """From which year to which, and by what share, mortality rose at the end of the data.

    Only a marked rise counts, and only where `crisis_years` cannot judge it: in periods, after a
    long gap, or in a short series.
    """
    years, total, index = _standardised(population)
    steps = np.diff(years)
    if not len(steps) or ((steps == 1).sum() >= _FEWEST_CHANGES and steps[-1] <= LONGEST_CRISIS):
        return None
    recent = np.flatnonzero(years[:-1] >= min(years[-2], years[-1] - LONGEST_CRISIS))
    calm = recent[index[recent].argmin()]
    rise, noise = index[-1] - index[calm], np.sqrt(1 / total[-1] + 1 / total[calm])
    if rise <= max(LEAST_JUMP, _STANDARD_ERRORS * noise):
        return None
    return int(years[calm]), int(years[-1]), float(np.expm1(rise))


def _standardised(population: xr.Dataset) -> tuple[Array, Array, Array]:
    """The years that have deaths, their deaths, and the log of their standardised mortality."""
    years = population["year"].to_numpy().astype(int)
    deaths, exposure = (
        np.moveaxis(a, -2, 0).reshape(len(years), -1) for a in rough_counts(population)
    )
    usual = deaths.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-12)
    seen = deaths.sum(axis=1) > 0
    years, total = years[seen], deaths.sum(axis=1)[seen]
    return years, total, np.log(total / (exposure[seen] @ usual))

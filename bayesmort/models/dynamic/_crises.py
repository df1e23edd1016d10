"""Finding the years of a mortality crisis, such as a pandemic or a war.

Even a Student-t shock leaves about a quarter of such a jump to the level and the trend, because it
always finds a smaller shock more likely. Crisis years are therefore treated like named shock years.
"""

import numpy as np
import xarray as xr

from bayesmort.terms._cells import rough_counts

LEAST_JUMP = 0.05
LEAST_JUMP_IN_SDS = 5
LONGEST_CRISIS = 3
_FEWEST_CHANGES = 8
_SD_PER_MEDIAN_DEVIATION = 1.4826


def crisis_years(population: xr.Dataset, memory: int) -> list[int]:
    """Years that begin with a jump in standardised mortality far beyond its usual changes.

    A crisis lasts while mortality stays that far above the course it was on, for three years at
    most: a longer one is a new level. What is usual is judged from the `memory` years before (or
    the first so many), so that a crisis stays one when later years are added.
    """
    years = population["year"].to_numpy().astype(int)
    deaths, exposure = (
        np.moveaxis(a, -2, 0).reshape(len(years), -1) for a in rough_counts(population)
    )
    usual = deaths.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-12)
    seen = deaths.sum(axis=1) > 0
    years, total = years[seen], deaths.sum(axis=1)[seen]
    index = np.log(total / (exposure[seen] @ usual))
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
        limit = max(LEAST_JUMP, LEAST_JUMP_IN_SDS * max(spread, np.sqrt(2 / total[now])))
        if since <= LONGEST_CRISIS and index[now] - index[calm] - trend * since > limit:
            found.append(int(years[now]))
        else:
            calm = now
    return found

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


def crisis_years(population: xr.Dataset) -> list[int]:
    """Years that begin with a jump in standardised mortality far beyond its usual changes.

    A crisis lasts while mortality stays that far above the course it was on, for three years at
    most: a longer one is a new level.
    """
    years = population["year"].to_numpy().astype(int)
    deaths, exposure = (
        np.moveaxis(a, -2, 0).reshape(len(years), -1) for a in rough_counts(population)
    )
    usual = deaths.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-12)
    seen = deaths.sum(axis=1) > 0
    years, total = years[seen], deaths.sum(axis=1)[seen]
    index = np.log(total / (exposure[seen] @ usual))
    changes = np.diff(index)[np.diff(years) == 1]
    if len(changes) < _FEWEST_CHANGES:
        return []
    trend = np.median(changes)
    spread = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(changes - trend))
    # In a short series the spread may be underestimated; it cannot be below the Poisson noise.
    noise = np.maximum(spread, np.sqrt(2 / total))
    limit = np.maximum(LEAST_JUMP, LEAST_JUMP_IN_SDS * noise)

    found, calm = [], 0
    for now in range(1, len(years)):
        since = years[now] - years[calm]
        if since <= LONGEST_CRISIS and index[now] - index[calm] - trend * since > limit[now]:
            found.append(int(years[now]))
        else:
            calm = now
    return found

"""What the future may hold that a population's own past need not show.

Each function gives a change in the log rates. Random numbers are used year by year, so that a
longer forecast extends a shorter one.
"""

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.data._meaning import lone_cause
from bayesmort.models.dynamic._record import Record
from bayesmort.models.dynamic._structure import Structure, at_ages

_OLDEST = (95, 100)
# Rates further than this from the usual ones, in logs, are not those of all causes.
_FURTHEST_ODDITY = (0.5, 0.7)


def turns_ahead(
    structure: Structure,
    population: xr.Dataset,
    record: Record,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Rare jumps in the level and the pace, for better or worse. By draw, year and age."""
    (draws, years), coarse = shape, structure.curves(population)[0]
    colour = np.exp(record.times(structure.turn_size)) * np.linalg.inv(
        structure.root(coarse.knots, "turn")
    )
    slope, path = np.zeros((draws, len(colour))), np.zeros((draws, years + 1, len(colour)))
    for year in range(years):
        happens = rng.random((draws, 1)) < structure.turn_chance
        turn = happens * rng.standard_normal(slope.shape) @ colour.T
        path[:, year + 1] = path[:, year] + slope + structure.turn_step * turn
        slope = structure.persistence["turn"] * slope + turn
    return path[:, 1:] @ coarse.values.T


def crises_ahead(structure: Structure, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Rare rises at all ages, which pass. By draw and year, with one column for the ages."""
    (draws, years), path = shape, np.zeros((shape[0], shape[1] + 1, 1))
    for year in range(years):
        happens = rng.random((draws, 1)) < structure.crisis_chance
        rise = happens * rng.exponential(structure.crisis_rise, (draws, 1))
        path[:, year + 1] = structure.persistence["crisis"] * path[:, year] + rise
    return path[:, 1:]


def rest_of_a_crisis(
    structure: Structure, population: xr.Dataset, shock: Array, years: int
) -> Array:
    """One under way fades more slowly than the `shock` that holds it. By draw, year and age."""
    ahead, link = np.arange(1, years + 1)[:, None], structure.persistence
    by_age = shock @ structure.curves(population)[0].values.T
    return by_age[:, None] * (link["crisis"] ** ahead - link["shock"] ** ahead)


def return_of_the_oldest(
    structure: Structure, population: xr.Dataset, record: Record, first: Array, years: int
) -> Array:
    """Rates near age 100 are much alike everywhere, so part of any oddity there fades.

    `first` has draws of the first future year's rates. By draw, year and age.
    """
    ages, starts = structure.middles(population), population["age"].to_numpy()
    oldest = (starts >= _OLDEST[0]) & (starts < _OLDEST[1])
    if not oldest.any() or lone_cause(population):
        return np.zeros((1, years, 1))
    oddity = np.log(first[..., oldest]) - structure.schedule(record.level, ages[oldest])
    oddity = oddity.reshape(len(first), -1).mean(axis=1)
    oddity *= np.interp(abs(oddity), _FURTHEST_ODDITY, (1, 0))
    faded = 1 - structure.persistence["oddity"] ** np.arange(1, years + 1)
    return -oddity[:, None, None] * np.outer(faded, at_ages(structure.oddity_share, ages))

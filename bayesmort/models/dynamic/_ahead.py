"""What the future may hold that a population's own past need not show.

Each function gives a `Change` in the log rates. Random numbers are used year by year, so that a
longer forecast extends a shorter one.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort._threads import in_threads, stretches
from bayesmort._types import Array
from bayesmort.data._meaning import lone_cause
from bayesmort.models.dynamic._record import Record
from bayesmort.models.dynamic._structure import Structure, at_ages

_OLDEST = (95, 100)
# Rates further than this from the usual ones, in logs, are not those of all causes.
_FURTHEST_ODDITY = (0.5, 0.7)
_WORST_GROWTH = 3
_CACHED = 200_000


class Change(NamedTuple):
    """``paths @ curves``: paths by draw, year and curve, and curves by age. Either broadcasts."""

    paths: Array
    curves: Array


def apply_changes(changes: list[Change], rates: Array) -> None:
    """Change rates by draw, member, year and age in place, a few draws at a time."""
    draws, _, years, ages = rates.shape
    paths = [np.broadcast_to(each.paths, (draws, years, len(each.curves))) for each in changes]
    curves = np.vstack([np.broadcast_to(each, (len(each), ages)) for _, each in changes])

    def apply(some: slice) -> None:
        together = np.concatenate([path[some] for path in paths], axis=-1)
        rates[some] *= np.exp(np.tensordot(together, curves, 1))[:, None]

    in_threads(apply, stretches(draws, _CACHED // (years * ages)), rates.size)


def turns_ahead(
    structure: Structure,
    population: xr.Dataset,
    record: Record,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Change:
    """Rare jumps in the level and the pace, more often for the worse.

    Smoothed estimates also begin with one for certain, since their latest pace is itself a guess.
    """
    (draws, years), coarse = shape, structure.curves(population)[0]
    colour = np.linalg.inv(structure.root(coarse.knots, "turn")).T
    slope, path = np.zeros((draws, len(colour))), np.zeros((draws, years + 1, len(colour)))
    for year in range(years):
        then = record.later(year, structure.level_fall)
        size = np.exp(then.times(structure.turn_size))
        mean = size * then.times(structure.turn_skew) * np.linalg.norm(colour, axis=0)
        happens = rng.random((draws, 1)) < structure.turn_chance
        hidden = structure.hidden_turn_size if record.estimated and not year else 0
        sizes = np.hypot(size * happens, hidden)
        turning = np.flatnonzero(sizes)
        noise = rng.standard_normal((len(turning), len(colour))) @ colour
        turn = sizes[turning] * noise + happens[turning] * mean
        path[:, year + 1] = path[:, year] + slope
        path[turning, year + 1] += structure.turn_step * turn
        slope *= structure.persistence["turn"]
        slope[turning] += turn
    return Change(path[:, 1:], coarse.values.T)


def crises_ahead(structure: Structure, shape: tuple[int, int], rng: np.random.Generator) -> Change:
    """Rare rises at all ages, which pass."""
    (draws, years), path = shape, np.zeros((shape[0], shape[1] + 1, 1))
    for year in range(years):
        happens = rng.random((draws, 1)) < structure.crisis_chance
        rise = happens * rng.exponential(structure.crisis_rise, (draws, 1))
        path[:, year + 1] = structure.persistence["crisis"] * path[:, year] + rise
    return Change(path[:, 1:], np.ones((1, 1)))


def rest_of_a_crisis(
    structure: Structure, population: xr.Dataset, shock: Array, luck: Array
) -> Change:
    """One under way fades more slowly than the `shock` that holds it, and may first grow.

    `luck` is in standard deviations, by year and draw.
    """
    link, ahead = structure.persistence, np.arange(1, len(luck) + 1)
    left = np.cumprod(link["crisis"] * np.exp(structure.crisis_doubt * luck.T / ahead), axis=1)
    left = np.minimum(left, _WORST_GROWTH) - link["shock"] ** ahead
    return Change(shock[:, None] * left[..., None], structure.curves(population)[0].values.T)


def recovery(
    structure: Structure,
    population: xr.Dataset,
    record: Record,
    luck: Array,
    years: int,
) -> Change:
    """A share of a setback is made good, on top of the trend. Below zero, the setback deepens.

    `luck` has each draw's distance from the usual share, in standard deviations.
    """
    shares = max(record.times(structure.recovery_share), 0) + structure.recovery_sd * luck
    made_good = np.outer(shares, _faded(structure, years))
    return Change(-made_good[..., None], record.setback_at(structure.middles(population))[None])


def return_of_the_oldest(
    structure: Structure, population: xr.Dataset, record: Record, first: Array, years: int
) -> Change:
    """Rates near age 100 are much alike everywhere, so part of any oddity there fades.

    `first` has draws of the first future year's rates.
    """
    ages, starts = structure.middles(population), population["age"].to_numpy()
    oldest = (starts >= _OLDEST[0]) & (starts < _OLDEST[1])
    if not oldest.any() or lone_cause(population):
        return Change(np.zeros(1), np.zeros((1, 1)))
    oddity = np.log(first[..., oldest]) - structure.schedule(record.level, ages[oldest])
    oddity = oddity.reshape(len(first), -1).mean(axis=1)
    oddity *= np.interp(abs(oddity), _FURTHEST_ODDITY, (1, 0))
    paths = -np.outer(oddity, _faded(structure, years))[..., None]
    return Change(paths, at_ages(structure.oddity_share, ages)[None])


def _faded(structure: Structure, years: int) -> Array:
    return 1 - structure.persistence["oddity"] ** np.arange(1, years + 1)

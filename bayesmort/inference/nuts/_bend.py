"""Straightening the curved ridges of a bilinear predictor.

In Renshaw-Haberman's model a trend can pass from the period index to the cohort effect, if the age
pattern changes to suit. The data pin the rates closely, so that ridge is thin, and it is curved.
The mode across it is found at many points along it, and fitted by a polynomial.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional, condition

# A direction curves if one sd along it adds about this much to the whitened curvature elsewhere.
_LEAST_CURVING = 0.3
_MOST_DIRECTIONS, _MOST_UNKNOWNS = 5, 1000
_DEGREE, _POINTS_A_TERM, _REACH_IN_SDS = 3, 4, 1.6


class Bend(NamedTuple):
    """A shift across some orthonormal directions, polynomial in the distances along them.

    A row of `terms` numbers the distances whose product multiplies that row of `across`. The number
    after the last stands for 1.
    """

    along: Array
    terms: Array
    across: Array


def no_bend(size: int) -> Bend:
    """The bend that changes nothing."""
    return Bend(np.empty((0, size)), np.empty((0, _DEGREE), int), np.empty((0, size)))


def find_bend(density: Density, centre: Conditional) -> Bend:
    """The shift that takes whitened points from the tangent of the ridges onto them."""
    mode, size = centre.point.x, len(centre.point.x)
    if not density.problem.predictor.products or size > _MOST_UNKNOWNS:
        return no_bend(size)
    # These numbers only place the points, so they need not differ between fits.
    rng, colour = np.random.default_rng(0), centre.factor.colour(np.eye(size))
    along = _curving_directions(density, centre, colour, rng)
    if not (count := along.shape[1]):
        return no_bend(size)

    terms = np.array(list(combinations_with_replacement(range(count + 1), _DEGREE)))
    distances = _REACH_IN_SDS * rng.standard_normal((_POINTS_A_TERM * len(terms) // 2 + 8, count))
    distances = np.vstack([distances, -distances])
    distances = distances[np.argsort((distances**2).sum(axis=1))]
    design = np.column_stack([distances, np.ones(len(distances))])[:, terms].prod(axis=-1)
    whiten, shifts, weights = (
        np.linalg.inv(colour),
        np.zeros((len(design), size)),
        np.zeros(len(design)),
    )
    for index, distance in enumerate(distances):
        tangent = along @ distance
        try:
            found = condition(
                density, centre.theta, centre.log_weights, mode + colour @ tangent, whiten.T @ along
            )
        except np.linalg.LinAlgError:
            continue
        shifts[index] = whiten @ (found.point.x - mode) - tangent
        # Points that the posterior hardly reaches count for little.
        weights[index] = 1 / (1 + max(centre.point.value - found.point.value - count, 0) ** 2 / 25)
    across = np.linalg.lstsq(design * weights[:, None], shifts * weights[:, None])[0]
    return Bend(along.T, terms, across - across @ along @ along.T)


def _curving_directions(
    density: Density, centre: Conditional, colour: Array, rng: np.random.Generator
) -> Array:
    """As columns, the whitened directions in which the log rates' slopes change most."""
    point, tries = centre.point, 24
    slopes, root = density.rates.jacobian(point.x), sparse.diags_array(point.cells.information**0.5)
    moves = rng.standard_normal((tries, len(colour))) @ colour.T
    changes = sparse.vstack(
        [root @ (density.rates.jacobian(point.x + move) - slopes) for move in moves]
    )
    amounts, vectors = np.linalg.eigh(colour.T @ (changes.T @ changes @ colour) / tries)
    return vectors[:, amounts > _LEAST_CURVING][:, -_MOST_DIRECTIONS:]

"""Equally likely strata of the hyperparameters and the Student-t weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Mode, condition, evidence_slope
from bayesmort.inference.laplace._together import at_each

_MOST_WEIGHTS_TRACED = 4
_TRIALS = 8
_PROFILE_STEP = 1.6
# How far the log density falls, and a coordinate moves, before a profile ends. Where a Student-t
# prior is at odds with the data, a second mode can lie beyond a deep valley.
_LIMITS, _LIMITS_WITH_WEIGHTS = (4.0, 6.0), (15.0, 16.0)


class _Profile(NamedTuple):
    """The law of the distance along one axis, on a grid; and the modes of ``x`` met on the way."""

    distance: Array
    probability: Array
    log_density: Array
    modes: PchipInterpolator


@dataclass(frozen=True)
class Strata:
    """A row each: the middle, the log density of choosing it, and a guess at ``x`` there."""

    theta: Array
    log_weights: Array
    log_density: Array
    start: Array
    _cells: Array
    _profiles: list[_Profile]
    _centre: Array
    _axes: Array

    def __len__(self) -> int:
        return len(self.theta)

    @property
    def all_traced(self) -> bool:
        """Whether the weights, if any, were traced like the hyperparameters."""
        return len(self._profiles) == len(self._centre)

    def theta_within(self, strata: Array, rng: np.random.Generator) -> Array:
        """A draw of the hyperparameters from within each of `strata`."""
        cells = self._cells[strata]
        along = _along(self._profiles, (cells + rng.random(cells.shape)) / len(self))
        return (self._centre + along @ self._axes.T)[:, : self.theta.shape[1]]


def stratify(density: Density, mode: Mode, rng: np.random.Generator, *, fine: bool) -> Strata:
    """Trace the posterior along its principal axes, and lay a Latin hypercube over it.

    A few weights are traced like hyperparameters. Many follow their regression on those, and each
    varies about it as the log of a gamma variable with the curvature found at the mode.
    """
    at, hypers = mode.centre, len(mode.centre.theta)
    centre = np.concatenate([at.theta, at.log_weights])
    traced = len(centre) if len(at.log_weights) <= _MOST_WEIGHTS_TRACED else hypers
    variances, directions = np.linalg.eigh(mode.covariance[:traced, :traced])
    axes = mode.covariance[:, :traced] @ directions / np.sqrt(variances)
    profiles = at_each(density, lambda axis: _profile(density, mode, axis, traced), list(axes.T))

    shapes = np.diag(np.linalg.inv(mode.covariance))[traced:]
    if len(shapes):
        centre = centre + _pull_of_weights(density, mode, shapes, rng)

    count = _count(len(centre), fine, mode.converged)
    cells = _latin_hypercube(count, traced, rng)
    along = _along(profiles, (cells + 0.5) / count)
    middles = centre + along @ axes.T
    log_density, start = np.zeros(count), np.tile(at.point.x, (count, 1))
    for profile, distances in zip(profiles, along.T, strict=True):
        log_density += np.interp(distances, profile.distance, profile.log_density)
        start += profile.modes(distances) - at.point.x

    ratios = _gamma_ratios(shapes, count, 0.5, rng)
    middles[:, traced:] += np.log(ratios)
    log_density += (np.log(ratios) - ratios) @ shapes
    theta, log_weights = np.split(middles, [hypers], axis=1)
    return Strata(theta, log_weights, log_density, start, cells, profiles, centre, axes)


def _count(axes: int, fine: bool, converged: bool) -> int:
    """Each stratum costs a factorisation, which only a small problem has cheaply."""
    if not axes:
        return 1
    if not converged:  # The fit has failed already, and each of its strata would be slow.
        return 4
    return min(128, 1 + 24 * axes) if fine else min(32, max(13, 1 + 8 * axes))


def _gamma_ratios(
    shapes: Array, count: int, within: Array | float, rng: np.random.Generator
) -> Array:
    """A Latin hypercube of weights over their modes, each at the point `within` its cell."""
    ranks = rng.random((count, len(shapes))).argsort(axis=0)
    return gammaincinv(shapes, (ranks + within) / count) / shapes


def _pull_of_weights(
    density: Density, mode: Mode, shapes: Array, rng: np.random.Generator
) -> Array:
    """How far the centre moves when many weights vary about their modes.

    Their mean variance exceeds that at the mode, so the scale that they share must be smaller.
    This is a Newton step on the evidence averaged over the weights.
    """
    at, hypers = mode.centre, len(mode.centre.theta)
    regression = np.linalg.solve(
        mode.covariance[:hypers, :hypers], mode.covariance[:hypers, hypers:]
    )

    def slope(ratios: Array) -> Array:
        trial = condition(density, at.theta, at.log_weights + np.log(ratios), at.point.x)
        # The gamma laws' own slope has mean zero, and taking it away removes most of the noise.
        own = shapes * (1 - ratios)
        return evidence_slope(density, trial)[0] - np.append(-regression @ own, own)

    trials = _gamma_ratios(shapes, _TRIALS, rng.random((_TRIALS, len(shapes))), rng)
    return mode.covariance @ np.mean(at_each(density, slope, list(trials)), axis=0)


def _along(profiles: list[_Profile], probabilities: Array) -> Array:
    along = np.empty_like(probabilities)
    for axis, profile in enumerate(profiles):
        along[:, axis] = np.interp(probabilities[:, axis], profile.probability, profile.distance)
    return along


def _latin_hypercube(strata: int, count: int, rng: np.random.Generator) -> Array:
    """Each column is an order of the strata; of many tries, the least correlated is kept."""
    tries = rng.random((200, strata, count)).argsort(axis=1)
    centred = tries - (strata - 1) / 2
    return tries[((centred.transpose(0, 2, 1) @ centred) ** 2).sum(axis=(1, 2)).argmin()]


def _profile(density: Density, mode: Mode, axis: Array, traced: int) -> _Profile:
    centre, hypers = mode.centre, len(mode.centre.theta)
    length = float(np.linalg.norm(axis[:traced]))
    deepest, farthest = _LIMITS_WITH_WEIGHTS if traced > hypers else _LIMITS
    drops, modes = {0.0: 0.0}, {0.0: centre.point.x}
    for sign in (-1, 1):
        distance, step = 0.0, sign * min(_PROFILE_STEP, 1 / length)
        while drops[distance] < deepest and abs(distance) * length < farthest:
            x, distance = modes[distance], distance + step
            theta, log_weights = np.split(distance * axis, [hypers])
            at = condition(density, centre.theta + theta, centre.log_weights + log_weights, x)
            drops[distance], modes[distance] = centre.evidence - at.evidence, at.point.x
            if not at.converged:
                break
    known = np.array(sorted(drops))
    # The signed root of the drop is a straight line for a Gaussian, so it interpolates well.
    drop = np.array([drops[distance] for distance in known])
    root = np.sign(known - known[drop.argmin()]) * np.sqrt(2 * (drop - drop.min()))
    grid = np.linspace(known[0], known[-1], 401)
    log_height = -(PchipInterpolator(known, root)(grid) ** 2) / 2
    height = np.exp(log_height)
    area = np.concatenate([[0], np.cumsum(height[1:] + height[:-1])])
    path = PchipInterpolator(known, [modes[distance] for distance in known])
    return _Profile(grid, area / area[-1], log_height, path)

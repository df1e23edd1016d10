"""Draws from a nested Laplace approximation, which integrates over the scales.

The scales' posterior is traced along its principal axes, so that its skew is kept. It is cut into
equally likely strata, and ``x`` is drawn from a Gaussian approximation made afresh in each.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._hypers import named_hypers
from bayesmort.inference._mode import Conditional, Mode, condition, find_mode
from bayesmort.inference._problem import Draws, Problem

_MOST_STRATA, _STRATA_PER_SCALE = 32, 12
_PROFILE_STEP = 1.6
_PROFILE_DROP = 4.0
_SKEW_PAIRS = 64
# About as many numbers as stay in the processor's cache.
_CACHED = 50_000


def sample_laplace(problem: Problem, chains: int, draws: int, rng: np.random.Generator) -> Draws:
    """Independent draws, arranged as chains so that they look like any others."""
    density = Density(problem)
    mode = find_mode(density)
    centre, total, count = mode.centre, chains * draws, len(problem.hypers)
    shift, skew = _mean_shift(density, centre, rng)

    strata = min(_MOST_STRATA, 1 + _STRATA_PER_SCALE * count, total)
    stratum = rng.permutation(total) % strata
    cells = _latin_hypercube(strata, count, rng)
    probabilities = np.vstack([cells + 0.5, cells[stratum] + rng.random((total, count))]) / strata
    along = np.empty_like(probabilities)
    for axis in range(count):
        along[:, axis] = np.interp(probabilities[:, axis], *_profile(density, mode, axis))
    midpoints, theta = np.split(centre.theta + along @ mode.axes.T, [strata])

    latent, converged = np.empty((total, len(problem.start))), mode.converged
    for index, midpoint in enumerate(midpoints):
        given = condition(density, midpoint, centre.log_weights, centre.point.x)
        members = np.flatnonzero(stratum == index)
        noise = given.factor.colour(rng.standard_normal((latent.shape[1], len(members))))
        latent[members] = given.point.x + shift + noise.T
        converged &= given.converged
    return Draws(
        latent=latent.reshape(chains, draws, -1),
        hypers=named_hypers(problem.hypers, theta.reshape(chains, draws, count)),
        sample_stats={},
        checks={"mode_found": float(converged), "skew": skew},
    )


def _latin_hypercube(strata: int, count: int, rng: np.random.Generator) -> Array:
    """Each column is an order of the strata; of many tries, the least correlated is kept."""
    tries = rng.random((200, strata, count)).argsort(axis=1)
    centred = tries - (strata - 1) / 2
    return tries[((centred.transpose(0, 2, 1) @ centred) ** 2).sum(axis=(1, 2)).argmin()]


def _profile(density: Density, mode: Mode, axis: int) -> tuple[Array, Array]:
    """The distribution function of the distance along one axis, as (probability, distance)."""
    centre, direction = mode.centre, mode.axes[:, axis]
    drops = {0.0: 0.0}
    for sign in (-1, 1):
        distance, x = 0.0, centre.point.x
        step = sign * min(_PROFILE_STEP, 1 / np.linalg.norm(direction))
        while drops[distance] < _PROFILE_DROP and abs(distance) * np.linalg.norm(direction) < 6:
            distance += step
            at = condition(density, centre.theta + distance * direction, centre.log_weights, x)
            drops[distance], x = centre.evidence - at.evidence, at.point.x
    known = np.array(sorted(drops))
    # The signed root of the drop is a straight line for a Gaussian, so it interpolates well.
    drop = np.array([drops[distance] for distance in known])
    root = np.sign(known - known[drop.argmin()]) * np.sqrt(2 * (drop - drop.min()))
    grid = np.linspace(known[0], known[-1], 401)
    height = np.exp(-(PchipInterpolator(known, root)(grid) ** 2) / 2)
    area = np.concatenate([[0], np.cumsum(height[1:] + height[:-1])])
    return area / area[-1], grid


def _mean_shift(density: Density, at: Conditional, rng: np.random.Generator) -> tuple[Array, float]:
    """How far the mean of ``x`` lies from its mode, and the most sds that this moves a log rate.

    Small counts skew the posterior, and a Gaussian at the mode overstates their rates. The shift
    maximises the log density averaged over that Gaussian, which is the variational choice of mean.
    """
    mode = at.point
    noise = at.factor.colour(rng.standard_normal((len(mode.x), _SKEW_PAIRS))).T
    cloud = mode.x + np.vstack([noise, -noise])
    pieces = np.array_split(cloud, min(len(cloud), 1 + len(cloud) * mode.log_rate.size // _CACHED))

    def averaged(shift: Array) -> tuple[float, Array]:
        value, gradient = density.log_prior(mode.x + shift, at.theta, at.log_weights)
        with np.errstate(all="ignore"):
            for piece in pieces:
                _, cells, slopes = density.likelihood(piece + shift, at.theta)
                value += cells.value.sum() / len(cloud)
                gradient += slopes.sum(axis=0) / len(cloud)
        return value, gradient

    jacobian = density.rates.jacobian(mode.x)
    sd = np.sqrt(((jacobian @ noise.T) ** 2).mean(axis=1))

    def in_sds(move: Array) -> float:
        return float((np.abs(jacobian @ move) / np.maximum(sd, 1e-12)).max())

    shift, length = np.zeros_like(mode.x), 1.0
    value, gradient = averaged(shift)
    for _ in range(12):
        step = length * at.factor.solve(gradient)
        if not np.isfinite(step).all():
            return shift, np.inf
        if in_sds(step) < 0.25:
            shift = shift + step
            break
        trial = averaged(shift + step)
        if trial[0] > value:
            shift, (value, gradient) = shift + step, trial
        else:
            length /= 3
    return shift, in_sds(shift)

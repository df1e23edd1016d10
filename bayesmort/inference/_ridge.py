"""Sampling a posterior that lies along a thin, curved ridge.

Raising Makeham's A and lowering the rest of the hazard changes the rates very little. In log A that
ridge bends, so no Gaussian fits it, and NUTS diverges at the bend. So the ridge is traced first, by
finding the mode with log A pinned at a series of values. The coordinates are then the normal score
u of log A, and the distances w across the ridge::

    log A = quantile(u),       the other unknowns = centre(u) + colour(u) @ w

In these the posterior is nearly standard normal. NUTS includes the Jacobian, and stays exact.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._formulas import hyper_log_prior
from bayesmort.inference._hypers import named_hypers
from bayesmort.inference._mode import find_mode
from bayesmort.inference._problem import Draws, Penalty, Problem
from bayesmort.inference._settings import Settings
from bayesmort.inference.laplace._laplace import sample_laplace
from bayesmort.inference.nuts._nuts import run_nutpie

_PIN_SD = 1e-5
_SCORES = np.linspace(-5, 5, 41)
# The ridge is followed until the log density has fallen this far, which is past the last score.
_DROP = 16.0
_MOST_KNOTS_A_SIDE = 60
_LONGEST_STEP = {-1: 0.6, 1: 0.2}


class _Ridge(NamedTuple):
    """A row for each score. `centre` is of ``(x, log scales)``; `colour` is triangular."""

    centre: Array
    colour: Array
    converged: bool


class _Knot(NamedTuple):
    """The Gaussian approximation with log A pinned, and the log density of that log A."""

    position: float
    centre: Array
    colour: Array
    evidence: float
    converged: bool


def sample_ridge(
    problem: Problem, settings: Settings, rng: np.random.Generator, progress: bool
) -> Draws:
    """Draws for a problem whose ridge runs along the last element of ``x``."""
    ridge, size = _by_score(_trace(problem)), len(problem.start)
    if settings.method != "nuts":
        return _by_laplace(problem, ridge, settings, rng)
    values, stats = _by_nuts(problem, ridge, settings, rng, progress)
    hypers = named_hypers(problem.hypers, values[..., size:])
    checks = {"divergences": float(stats["diverging"].sum())}
    return Draws(values[..., :size], hypers, stats, checks)


def _by_laplace(
    problem: Problem, ridge: _Ridge, settings: Settings, rng: np.random.Generator
) -> Draws:
    """Candidates drawn across the ridge at its middle are carried along it, and weighted there."""
    middle, size = len(_SCORES) // 2, len(problem.start)
    origin = ridge.centre[middle, :size]
    pinned = _pinned(problem, origin, origin[-1])
    exact, across = Density(problem), Density(pinned)
    centre = PchipInterpolator(_SCORES, ridge.centre[:, :size])
    colour = PchipInterpolator(_SCORES, ridge.colour[:, : size - 1, : size - 1])
    whiten = np.linalg.inv(colour(0.0))

    def carry(x: Array, theta: Array) -> tuple[Array, Array]:
        # The pin's own slack is standard normal, and serves as the score.
        u = ((x[:, -1] - origin[-1]) / _PIN_SD).clip(_SCORES[1], _SCORES[-2])
        carried, colours = centre(u), colour(u)
        carried[:, :-1] += np.einsum("nij,nj->ni", colours, (x - origin)[:, :-1] @ whiten.T)
        volume = np.log(centre(u, 1)[:, -1]) + np.log(np.einsum("nii->ni", colours)).sum(axis=1)
        return carried, exact.log_joint(carried, theta) + volume - across.log_joint(x, theta)

    draws = sample_laplace(pinned, settings.chains, settings.draws, rng, carry)
    found = draws.checks["mode_found"] * ridge.converged
    return replace(draws, checks=draws.checks | {"mode_found": found})


def _by_nuts(
    problem: Problem, ridge: _Ridge, settings: Settings, rng: np.random.Generator, progress: bool
) -> tuple[Array, dict[str, Array]]:
    density, size, count = Density(problem), len(problem.start), ridge.centre.shape[1]
    last, colours = size - 1, ridge.colour.copy()
    colours[:, last], colours[:, :, last] = 0, 0
    free = np.delete(np.arange(count), last)
    # Row 0 of the table is the centre, and the rest is the colour. Its pieces are cubics in u.
    pieces = PchipInterpolator(_SCORES, np.hstack([ridge.centre[:, None], colours])).c
    spacing = _SCORES[1] - _SCORES[0]

    def unknowns(z: Array) -> tuple[Array, Array, Array, float, float]:
        """The unknowns, their slopes in w and in u, the log Jacobian and its slope in u."""
        u = min(max(z[last], _SCORES[1]), _SCORES[-2])
        piece = int((u - _SCORES[0]) / spacing)
        t, (cubic, square, linear, constant) = u - _SCORES[piece], pieces[:, piece]
        table = ((cubic * t + square) * t + linear) * t + constant
        slopes = (3 * cubic * t + 2 * square) * t + linear
        # Past the ends, the centre runs straight on and the colour stays as it is.
        inside, colour = u == z[last], table[1:]
        values = table[0] + slopes[0] * (z[last] - u) + colour @ z
        diagonal, bend = colour[free, free], 6 * cubic[0, last] * t + 2 * square[0, last]
        volume = np.log(slopes[0, last]) + np.log(diagonal).sum()
        growth = bend / slopes[0, last] + (slopes[1:][free, free] / diagonal).sum()
        return values, colour, slopes[0] + inside * slopes[1:] @ z, volume, inside * growth

    def log_density(z: Array) -> tuple[float, Array]:
        values, colour, along, volume, growth = unknowns(z)
        value, gradient = _log_density(density, values[:size], values[size:])
        result = gradient @ colour
        result[last] = gradient @ along + growth
        return value + volume, result

    z, stats = run_nutpie(
        log_density,
        count,
        chains=settings.chains,
        draws=settings.draws,
        tune=settings.tune,
        target_accept=settings.target_accept,
        rng=rng,
        progress=progress,
    )
    return np.apply_along_axis(lambda draw: unknowns(draw)[0], -1, z), stats


def _log_density(density: Density, x: Array, theta: Array) -> tuple[float, Array]:
    """The value, and the gradient in ``x`` and in the log dispersion, if there is one."""
    point = density.at(x, theta, density.likeliest_log_weights(x, theta))
    if not theta.size:
        return point.value, point.gradient
    slope = hyper_log_prior(theta, density.hyper_priors.T)[1]
    return point.value, np.append(point.gradient, slope + point.cells.dispersion_score.sum())


def _trace(problem: Problem) -> list[_Knot]:
    """Knots in order, closer together where the density changes faster."""
    mode = find_mode(Density(problem)).centre
    x, size = mode.point.x, len(problem.start)
    sd = np.sqrt(mode.factor.solve(np.eye(size)[-1])[-1])
    knots = [_knot(problem, x, x[-1])]
    for direction, longest in _LONGEST_STEP.items():
        knot, step = knots[0], min(sd / 2, longest)
        for _ in range(_MOST_KNOTS_A_SIDE):
            previous = knot
            knot = _knot(problem, knot.centre[:size], knot.position + direction * step)
            knots.append(knot)
            if knot.evidence < max(each.evidence for each in knots) - _DROP:
                break
            change = abs(knot.evidence - previous.evidence)
            step = min(step * np.clip(2 / max(change, 1), 0.5, 1.5), longest)
    return sorted(knots, key=lambda knot: knot.position)


def _knot(problem: Problem, near: Array, position: float) -> _Knot:
    mode = find_mode(Density(_pinned(problem, near, position)))
    found = mode.centre
    covariance = block_diag(found.factor.solve(np.eye(len(near))), mode.axes @ mode.axes.T)
    centre = np.concatenate([found.point.x[:-1], [position], found.theta])
    return _Knot(position, centre, np.linalg.cholesky(covariance), found.evidence, mode.converged)


def _pinned(problem: Problem, near: Array, position: float) -> Problem:
    pin = Penalty(sparse.eye_array(len(near), format="csr")[[-1]], position, _PIN_SD)
    return replace(
        problem, penalties=[*problem.penalties, pin], start=np.append(near[:-1], position)
    )


def _by_score(knots: list[_Knot]) -> _Ridge:
    """The ridge at the quantiles of log A that have the normal scores `_SCORES`."""
    positions, centres, colours, evidence, converged = map(np.array, zip(*knots, strict=True))
    grid = np.linspace(positions[0], positions[-1], 8001)
    height = np.exp(PchipInterpolator(positions, evidence - evidence.max())(grid))
    quantiles = np.interp(ndtr(_SCORES), (np.cumsum(height) - height / 2) / height.sum(), grid)
    return _Ridge(
        CubicSpline(positions, centres)(quantiles),
        PchipInterpolator(positions, colours)(quantiles),
        bool(converged[evidence > evidence.max() - _DROP / 2].all()),
    )

"""Adapting a Gaussian at the mode to the skew that small counts cause."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._mode import Conditional

_PAIRS = 64
# About as many numbers as stay in the processor's cache.
_CACHED = 50_000
# A direction is skewed if the gradient along it strays this far from a Gaussian's, in sds.
_LEAST_BEND, _MOST_DIRECTIONS = 0.04, 3
_WIDE_SHARE, _WIDER = 0.25, 2.0
_MOST_WATCHED = 160


class Skew(NamedTuple):
    """`shift` leads from the mode to the mean, and moves no log rate by more than `in_sds`.

    The columns of `gradients` are the linear functions of ``x`` that are skewed, the most first.
    """

    shift: Array
    in_sds: float
    gradients: Array

    def draw(
        self, at: Conditional, pairs: int, rng: np.random.Generator, evenly: Array | None = None
    ) -> tuple[Array, Array]:
        """Rows of ``x``, in pairs that mirror each other, and the log density of drawing each.

        A share of them is spread wider in the skewed directions, where a rate with few deaths has
        a longer tail than a Gaussian. Otherwise the rare draw out there would get a huge weight.
        Along the orthonormal columns of `evenly`, the standard normal numbers are stratified.
        """
        normal, extra = rng.standard_normal((len(self.shift), pairs)), 0.0
        if evenly is not None:
            normal += evenly @ (_even(evenly.shape[1], pairs, rng) - evenly.T @ normal)
        if count := self.gradients.shape[1]:
            basis = np.linalg.qr(at.factor.whiten(self.gradients))[0]
            wide = int(_WIDE_SHARE * pairs + rng.random())
            along = np.hstack([_WIDER * _even(count, wide, rng), _even(count, pairs - wide, rng)])
            normal += basis @ (along - basis.T @ normal)
            ratio = (1 - _WIDER**-2) * (along**2).sum(axis=0) / 2 - count * np.log(_WIDER)
            extra = np.logaddexp(np.log(1 - _WIDE_SHARE), np.log(_WIDE_SHARE) + ratio)
        log_density = (at.factor.log_determinant - np.einsum("ij,ij->j", normal, normal)) / 2
        noise, mean = at.factor.colour(normal).T, at.point.x + self.shift
        x = np.empty((2, *noise.shape))
        np.add(mean, noise, out=x[0])
        np.subtract(2 * mean, x[0], out=x[1])
        return x.reshape(2 * pairs, -1), np.tile(log_density + extra, 2)


def _even(rows: int, count: int, rng: np.random.Generator) -> Array:
    """Standard normal numbers whose sizes are stratified along each row, to steady the tails."""
    shares = (rng.random((rows, count)).argsort() + 1 - rng.random((rows, count))) / count
    return np.copysign(ndtri(shares / 2), rng.random((rows, count)) - 0.5)


def watched_directions(density: Density, at: Conditional) -> Array | None:
    """Orthonormal directions of the noise, as near as can be to those of the watched sums."""
    if (weights := density.problem.watched) is None:
        return None
    jacobian = density.rates.jacobian(at.point.x)
    runs = sparse.eye_array(jacobian.shape[0] // len(weights))
    gradients = sparse.csr_array(sparse.kron(runs, weights[None]) @ jacobian)
    step = math.ceil(gradients.shape[0] / min(_MOST_WATCHED, len(at.point.x)))
    left, _, right = np.linalg.svd(at.factor.whiten(gradients[::-step].toarray().T), False)
    return left @ right


def find_skew(density: Density, at: Conditional, rng: np.random.Generator) -> Skew:
    """A Gaussian at the mode overstates the rates of small counts.

    The shift maximises the log density averaged over that Gaussian, which is the variational
    choice of mean.
    """
    mode = at.point
    noise = at.factor.colour(rng.standard_normal((len(mode.x), _PAIRS))).T
    cloud = mode.x + np.vstack([noise, -noise])
    pieces = np.array_split(cloud, min(len(cloud), 1 + len(cloud) * mode.log_rate.size // _CACHED))

    def averaged(shift: Array) -> tuple[float, Array]:
        """The mean log density, and rows whose mean is its gradient."""
        value, gradient = density.log_prior(mode.x + shift, at.theta, at.log_weights)
        gradients = []
        with np.errstate(all="ignore"):
            for piece in pieces:
                _, cells, slopes = density.likelihood(piece + shift, at.theta)
                value += cells.value.sum() / len(cloud)
                gradients.append(slopes + gradient)
        return value, np.vstack(gradients)

    jacobian = density.rates.jacobian(mode.x)
    sd = np.sqrt(((jacobian @ noise.T) ** 2).mean(axis=1))

    def in_sds(move: Array) -> float:
        return float((np.abs(jacobian @ move) / np.maximum(sd, 1e-12)).max())

    shift, length = np.zeros_like(mode.x), 1.0
    value, gradients = averaged(shift)
    for _ in range(12):
        step = length * at.factor.solve(gradients.mean(axis=0))
        if not np.isfinite(step).all():
            break
        if in_sds(step) < 0.25:
            return Skew(shift + step, in_sds(shift + step), _most_bent(at, gradients))
        trial = averaged(shift + step)
        if trial[0] > value:
            shift, (value, gradients) = shift + step, trial
        else:
            length /= 3
    # Some rates are so uncertain that the average overflows.
    return Skew(shift, np.inf, np.empty((len(shift), 0)))


def _most_bent(at: Conditional, gradients: Array) -> Array:
    """A Gaussian's gradients cancel within a pair, so what is left is the skew's."""
    left = (gradients[:_PAIRS] + gradients[_PAIRS:]).T / 2 - gradients.mean(axis=0)[:, None]
    whitened = at.factor.whiten(left)
    squares, mixes = np.linalg.eigh(whitened.T @ whitened / _PAIRS)
    return left @ mixes[:, squares > _LEAST_BEND**2][:, ::-1][:, : min(_MOST_DIRECTIONS, len(left))]

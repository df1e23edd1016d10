"""Importance weights: what they say of an approximation, and drawing in proportion to them."""

import numpy as np
from scipy.special import softmax

from bayesmort._types import Array

_HARMLESS = 3.0


def effective_size(weights: Array) -> float:
    """``(sum w)^2 / sum w^2``. It falls whether the approximation is too wide or too narrow."""
    return float(weights.sum() ** 2 / (weights @ weights))


def pareto_k(weights: Array) -> float:
    """The shape of the weights' upper tail, which is heavy if the approximation is too narrow.

    A generalised Pareto law is fitted to the largest ``3 sqrt(n)`` weights (Vehtari et al. 2024),
    by the posterior mean of ``b = -k / sigma`` over a grid (Zhang and Stephens 2009).
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    if largest[-1] < _HARMLESS * weights.mean():
        # Hill's estimate. The fit ignores scale, and would take ripples on even weights for a tail.
        return float(np.log(largest[1:] / largest[0]).mean())
    excess = largest[1:] - largest[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if quartile <= 0:
        return np.inf
    points = 30 + int(np.sqrt(count))
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    b = softmax(count * (np.log(-grid / shapes) - shapes - 1)) @ grid
    return float(np.log1p(-b * excess).mean())


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Positions in random order, each as often as its share of `count`, rounded up or down."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return rng.permutation(np.searchsorted(edges[:-1], marks, side="right"))

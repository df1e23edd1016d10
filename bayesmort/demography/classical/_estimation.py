"""Point estimates of Lee-Carter's parameters.

Cells are (population, year, age) arrays, with zero deaths and exposure where they are unknown.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bayesmort._types import Array

_MOST_SWEEPS, _MOST_STEPS = 3000, 50
_LOWEST_LOG_RATE = -30


class Surface(NamedTuple):
    """``ln m = a + b k``, with a and b as (population, 1, age) and k as (population, year, 1)."""

    a: Array
    b: Array
    k: Array

    def log_rates(self) -> Array:
        return self.a + self.b * self.k

    def identified(self) -> "Surface":
        """The same rates, with b summing to 1 and k to 0."""
        centre, scale = np.nanmean(self.k, axis=1, keepdims=True), self.b.sum(2, keepdims=True)
        return Surface(self.a + self.b * centre, self.b / scale, (self.k - centre) * scale)


def by_svd(log_rates: Array) -> tuple[Surface, Array]:
    """The leading singular triple, and its share of the variance about a."""
    a = log_rates.mean(1, keepdims=True)
    left, values, right = np.linalg.svd(log_rates - a, full_matrices=False)
    with np.errstate(invalid="ignore"):
        share = values[:, 0] ** 2 / (values**2).sum(1)
    return Surface(a, right[:, :1], left[..., :1] * values[:, None, :1]), share


def by_likelihood(deaths: Array, exposure: Array, *, poisson: bool) -> tuple[Surface, Array, Array]:
    """Alternating Newton steps on the Poisson deviance, or on the squared error of log rates.

    Also gives the share of that loss which ``b k`` explains, and the ages that did not settle.
    """
    known = exposure > 0
    crude = np.log(deaths.sum(1, keepdims=True) / exposure.sum(1, keepdims=True))
    # For Poisson's starting point only, one death is added to the observed and the expected.
    added = np.where(known, float(poisson), 1.0)
    observed = crude + np.log((deaths + added) / (exposure * np.exp(crude) + added))

    def terms(log_rates: Array) -> tuple[Array, Array]:
        if poisson:
            mean = exposure * np.exp(np.minimum(log_rates, 50))
            return deaths - mean, mean
        return known * (observed - log_rates), known * 1.0

    def loss(log_rates: Array) -> Array:
        score, mean = terms(log_rates)
        parts = xlogy(deaths, deaths / np.maximum(mean, 1e-300)) - score if poisson else score**2
        return parts.sum((1, 2))

    def step(slope: Array, axis: int) -> Array:
        score, weight = terms(a + b * k)
        change = (score * slope).sum(axis, keepdims=True) / (
            (weight * slope**2).sum(axis, keepdims=True) + 1e-300
        )
        limit = 1 / (abs(slope).max(axis, keepdims=True) + 1e-300)
        return np.clip(change, -limit, limit)

    a, b, k = by_svd(observed)[0]
    for _ in range(_MOST_SWEEPS):
        before = a + b * k
        a = a + step(np.ones_like(k), 1)
        k = k + step(b, 2)
        # Turning each age about its own mean k keeps this step from undoing the one in a.
        weight = terms(a + b * k)[1]
        pivot = (weight * k).sum(1, keepdims=True) / weight.sum(1, keepdims=True)
        turn = step(k - pivot, 1)
        a, b = a - turn * pivot, b + turn
        moving = (known * abs(a + b * k - before)).max(1) > 1e-9
        runaway = (known & (a + b * k < _LOWEST_LOG_RATE)).any(1)
        if not moving.any() or runaway.any():
            break
    level = crude if poisson else (known * observed).sum(1, keepdims=True) / known.sum(1)[:, None]
    share = 1 - loss(a + b * k) / loss(level)
    k = np.where(known.any(2, keepdims=True), k, np.nan)
    return Surface(a, b, k), share, runaway if runaway.any() else moving


def matched(k: Array, miss: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The root of ``miss`` near each k, and where there is none; k stays as it is there.

    Where b has both signs there can be two roots or none, so the search starts from k. The steps
    suit a b of unit length.
    """
    root = k.copy()
    for _ in range(_MOST_STEPS):
        value = miss(root)
        unmet = abs(value) > 1e-11
        if not unmet.any():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            root -= np.clip(np.nan_to_num(value * 1e-5 / (miss(root + 1e-5) - value)), -2, 2)
    failed = ~(abs(value) <= 1e-8) & ~np.isnan(k)
    return np.where(failed, k, root), failed


def random_walk(k: Array, years: Array) -> tuple[Array, Array, Array, Array]:
    """Drift and step sd per calendar year, and the first and last positions at which k is known."""
    known, rows = ~np.isnan(k), np.arange(len(k))
    latest = np.maximum.accumulate(np.where(known, np.arange(len(years)), 0), axis=1)
    first, last = known.argmax(1), latest[:, -1]
    drift = (k[rows, last] - k[rows, first]) / (years[last] - years[first])
    gaps = years[1:] - years[latest[:, :-1]]
    surprises = k[:, 1:] - k[rows[:, None], latest[:, :-1]] - drift[:, None] * gaps
    return drift, np.sqrt(np.nansum(surprises**2 / gaps, 1) / (known.sum(1) - 2)), first, last

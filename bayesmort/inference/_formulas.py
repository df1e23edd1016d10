"""Log densities and their derivatives, in a form that NumPy and Numba can both run."""

import math
from typing import Any

import numpy as np

# From here up, three terms of Stirling's series are good to 1e-10.
_STIRLING_FROM = 10
POSITIVE, CORRELATION, SHARE = range(3)
# A correlation of 0 has no logarithm. At this one, its powers and their slopes are the same.
_NEARLY_ZERO = 1e-30


def log_bases(kinds: Any, psi: Any) -> tuple[Any, Any, Any]:
    """For each element's value and then its rest: log magnitude, its slope, and 1 if negative."""
    count = 2 * len(psi)
    logs, slopes, negative = np.zeros(count), np.zeros(count), np.zeros(count)
    for at in range(len(psi)):
        t, own, rest = psi[at], 2 * at, 2 * at + 1
        if kinds[at] == POSITIVE:
            logs[own], slopes[own] = t, 1.0
            continue
        tanh = math.tanh(t) if t != 0 else _NEARLY_ZERO
        log_2cosh = abs(t) + math.log1p(math.exp(-2 * abs(t)))
        if kinds[at] == SHARE:
            logs[own], slopes[own] = t - log_2cosh, 1 - tanh
            logs[rest], slopes[rest] = -t - log_2cosh, -1 - tanh
        else:
            logs[own], slopes[own] = math.log(abs(tanh)), 1 / tanh - tanh
            logs[rest], slopes[rest] = 2 * (math.log(2.0) - log_2cosh), -2 * tanh
            negative[own] = 1.0 if t < 0 else 0.0
    return logs, slopes, negative


def hyper_log_prior(theta: Any, prior: Any) -> tuple[Any, Any]:
    """The value and slope of a `HyperPrior`, given as an array of its fields."""
    scale = np.exp(theta)
    gap = theta - prior[2]
    linear, square, inverse = prior[3] * scale, prior[4] * scale**2, prior[5] / scale
    ratio = prior[7] * scale**2
    value = prior[0] * theta - prior[1] * gap**2 / 2 - linear - square - inverse
    slope = prior[0] - prior[1] * gap - linear - 2 * square + inverse
    return value - prior[6] * np.log1p(ratio), slope - 2 * prior[6] * ratio / (1 + ratio)


def negative_binomial(deaths: Any, expected: Any, concentration: float) -> tuple[Any, Any, Any]:
    """The log-likelihood less ``deaths log(expected) - log(deaths!)``, and two derivatives.

    The derivatives are of the whole log-likelihood: in log(expected), and in the log of the
    dispersion, ``concentration^-1/2``. The ratio of gamma functions comes from Stirling's series,
    which is quick and stays exact as `concentration` grows and the Poisson limit nears.
    """
    excess = np.log1p(expected / concentration)
    score = (deaths - expected) * concentration / (concentration + expected)
    value = -(deaths + concentration) * excess
    slope = (expected - deaths) / (concentration + expected) - excess + deaths / concentration

    low = concentration
    while low < _STIRLING_FROM:
        value = value - np.log1p(deaths / low)
        slope = slope + deaths / (low * (low + deaths))
        low += 1.0
    if low != concentration:
        value = value + deaths * np.log(low / concentration)
        slope = slope + deaths * (1 / low - 1 / concentration)

    growth, near, far = np.log1p(deaths / low), 1 / low, 1 / (low + deaths)
    value = value + (low + deaths - 0.5) * growth - deaths
    value = value + (far - near) / 12 - (far**3 - near**3) / 360 + (far**5 - near**5) / 1260
    slope = slope + growth - deaths * near + 0.5 * deaths * near * far
    slope = slope - (far**2 - near**2) / 12 + (far**4 - near**4) / 120 - (far**6 - near**6) / 252
    return value, score, -2 * concentration * slope

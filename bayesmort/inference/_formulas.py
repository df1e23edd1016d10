"""Log densities and their derivatives, in a form that NumPy and Numba can both run."""

from typing import Any

import numpy as np

# From here up, three terms of Stirling's series are good to 1e-10.
_STIRLING_FROM = 10


def hyper_log_prior(log_scale: Any, prior: Any) -> tuple[Any, Any]:
    """The value and slope of a `HyperPrior`, given as an array of its fields."""
    scale = np.exp(log_scale)
    gap = log_scale - prior[2]
    linear, square, inverse = prior[3] * scale, prior[4] * scale**2, prior[5] / scale
    ratio = prior[7] * scale**2
    value = prior[0] * log_scale - prior[1] * gap**2 / 2 - linear - square - inverse
    slope = prior[0] - prior[1] * gap - linear - 2 * square + inverse
    return value - prior[6] * np.log1p(ratio), slope - 2 * prior[6] * ratio / (1 + ratio)


def negative_binomial(deaths: Any, expected: Any, size: float) -> tuple[Any, Any, Any]:
    """The log-likelihood less ``deaths log(expected) - log(deaths!)``, and two derivatives.

    The derivatives are of the whole log-likelihood: in log(expected), and in the log of the
    coefficient of variation ``size^-1/2``. The ratio of gamma functions comes from Stirling's
    series, which is quick and stays exact as `size` grows and the Poisson limit nears.
    """
    excess = np.log1p(expected / size)
    score = (deaths - expected) * size / (size + expected)
    value = -(deaths + size) * excess
    slope = (expected - deaths) / (size + expected) - excess + deaths / size

    low = size
    while low < _STIRLING_FROM:
        value = value - np.log1p(deaths / low)
        slope = slope + deaths / (low * (low + deaths))
        low += 1.0
    if low != size:
        value = value + deaths * np.log(low / size)
        slope = slope + deaths * (1 / low - 1 / size)

    growth, near, far = np.log1p(deaths / low), 1 / low, 1 / (low + deaths)
    value = value + (low + deaths - 0.5) * growth - deaths
    value = value + (far - near) / 12 - (far**3 - near**3) / 360 + (far**5 - near**5) / 1260
    slope = slope + growth - deaths * near + 0.5 * deaths * near * far
    slope = slope - (far**2 - near**2) / 12 + (far**4 - near**4) / 120 - (far**6 - near**6) / 252
    return value, score, -2 * size * slope

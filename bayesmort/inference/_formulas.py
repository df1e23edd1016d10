"""Log densities and their derivatives, in a form that NumPy and Numba can both run."""

import math
from typing import Any

import numpy as np
from numpy import log1p  # By this name, so that the kernel can put its own in its place.

# From here up, three terms of Stirling's series are good to 1e-10.
STIRLING_FROM = 10
POSITIVE, CORRELATION, SHARE = range(3)
# A correlation of 0 has no logarithm. At this one, its powers and their slopes are the same.
_NEARLY_ZERO = 1e-30


def log_base(kind: int, t: float, rest: int) -> tuple[float, float, float]:
    """For a hyperparameter's value or its rest: the log magnitude, its slope, and 1 if negative."""
    if kind == POSITIVE:
        return (0.0, 0.0, 0.0) if rest else (t, 1.0, 0.0)
    tanh = math.tanh(t) if t != 0 else _NEARLY_ZERO
    log_2cosh = abs(t) + math.log1p(math.exp(-2 * abs(t)))
    if kind == SHARE:
        sign = 1 - 2 * rest
        return sign * t - log_2cosh, sign - tanh, 0.0
    if rest:
        return 2 * (math.log(2.0) - log_2cosh), -2 * tanh, 0.0
    return math.log(abs(tanh)), 1 / tanh - tanh, 1.0 if t < 0 else 0.0


def log_bases(kinds: Any, psi: Any) -> Any:
    """`log_base`'s three numbers as rows, with each element's value and then its rest."""
    pairs = zip(kinds.tolist(), psi.tolist(), strict=True)
    return np.reshape([log_base(*pair, rest) for pair in pairs for rest in (0, 1)], (-1, 3)).T


def hyper_log_prior(theta: Any, prior: Any) -> tuple[Any, Any]:
    """The value and slope of a `HyperPrior`, given as an array of its fields."""
    scale = np.exp(theta)
    gap = theta - prior[2]
    linear, square, inverse = prior[3] * scale, prior[4] * scale**2, prior[5] / scale
    ratio = prior[7] * scale**2
    value = prior[0] * theta - prior[1] * gap**2 / 2 - linear - square - inverse
    slope = prior[0] - prior[1] * gap - linear - 2 * square + inverse
    return value - prior[6] * log1p(ratio), slope - 2 * prior[6] * ratio / (1 + ratio)


def negative_binomial(deaths: Any, expected: Any, concentration: float) -> tuple[Any, Any, Any]:
    """The log-likelihood less ``deaths log(expected) - log(deaths!)``, and two derivatives.

    The derivatives are of the whole log-likelihood: in log(expected), and in the log of the
    dispersion, ``concentration^-1/2``. The ratio of gamma functions comes from Stirling's series,
    which is quick and stays exact as `concentration` grows and the Poisson limit nears.
    """
    excess = log1p(expected / concentration)
    score = (deaths - expected) * concentration / (concentration + expected)
    value = -(deaths + concentration) * excess
    slope = (expected - deaths) / (concentration + expected) - excess + deaths / concentration

    low = concentration
    if concentration < STIRLING_FROM:
        while low < STIRLING_FROM:
            value = value - log1p(deaths / low)
            slope = slope + deaths / (low * (low + deaths))
            low += 1.0
        value = value + deaths * np.log(low / concentration)
        slope = slope + deaths * (1 / low - 1 / concentration)

    growth, near, far = log1p(deaths / low), 1 / low, 1 / (low + deaths)
    value = value + (low + deaths - 0.5) * growth - deaths
    value = value + (far - near) / 12 - (far**3 - near**3) / 360 + (far**5 - near**5) / 1260
    slope = slope + growth - deaths * near + 0.5 * deaths * near * far
    slope = slope - (far**2 - near**2) / 12 + (far**4 - near**4) / 120 - (far**6 - near**6) / 252
    return value, score, -2 * concentration * slope

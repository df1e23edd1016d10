"""Steps for the link and the likelihood, which leaves out the constants of known counts."""

import math
from types import FunctionType

import numpy as np

from bayesmort.inference import _formulas
from bayesmort.inference._formulas import STIRLING_FROM
from bayesmort.inference.nuts.kernel._machine import Indices, Reals, inner

POISSON, BINOMIAL, NEGATIVE_BINOMIAL = range(3)
_LOG_2, _ROOT_2 = math.log(2), math.sqrt(2)
_BIAS, _FRACTION_BITS, _LARGEST_EXPONENT = 1023, 52, 708.0
# Both series are cut where their terms fall below the rounding of a double.
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
_ATANH_SERIES = np.array([1 / power for power in range(21, 0, -2)])


@inner
def exp(value: float) -> float:
    """A power of two times Taylor's series. The C library's exp would stop a loop vectorising."""
    within = value if abs(value) < _LARGEST_EXPONENT else 0.0
    biased = np.int32(within / _LOG_2 + (_BIAS + 0.5))
    rest, total = within - (biased - _BIAS) * _LOG_2, 0.0
    for at in range(len(_EXP_SERIES)):
        total = total * rest + _EXP_SERIES[at]
    total *= np.int64(biased << _FRACTION_BITS).view(np.float64)
    outside = 0.0 if value < 0 else value * math.inf
    return total if within == value else outside


@inner
def log1p(value: float) -> float:
    """Likewise, for 0 or more, by ``log(1 + f) = 2 atanh(f / (2 + f))``."""
    biased = np.float64((1 + value) * _ROOT_2).view(np.int64) >> _FRACTION_BITS
    shrink = np.int64((2 * _BIAS - biased) << _FRACTION_BITS).view(np.float64)
    rest = value if biased == _BIAS else (1 + value) * shrink - 1
    ratio, total = rest / (2 + rest), 0.0
    for at in range(len(_ATANH_SERIES)):
        total = total * (ratio * ratio) + _ATANH_SERIES[at]
    total = 2 * ratio * total + np.int32(biased - _BIAS) * _LOG_2
    return total if value < math.inf else value


_negative_binomial = inner(
    FunctionType(_formulas.negative_binomial.__code__, vars(_formulas) | {"log1p": log1p})
)


def link(count: int, eta: Reals, parts: Reals, slopes: Reals, logistic: Reals) -> float:
    for i in range(count):
        part = exp(eta[i])
        damping = 1 / (1 + part * logistic[i])
        parts[i], slopes[i] = part * damping, part * damping * damping
    return 0.0


def logarithm(count: int, rate: Reals, log_rate: Reals, slopes: Reals) -> float:
    for i in range(count):
        log_rate[i], slopes[i] = math.log(rate[i]), 1 / rate[i]
    return 0.0


def poisson(count: int, deaths: Reals, exposure: Reals, log_rate: Reals, score: Reals) -> float:
    value = 0.0
    for i in range(count):
        expected = exposure[i] * exp(log_rate[i])
        value += deaths[i] * log_rate[i] - expected
        score[i] = deaths[i] - expected
    return value


def binomial(count: int, deaths: Reals, alive: Reals, logit: Reals, score: Reals) -> float:
    value = 0.0
    for i in range(count):
        odds = exp(logit[i])
        value += deaths[i] * logit[i] - alive[i] * log1p(odds)
        score[i] = deaths[i] - alive[i] * odds / (1 + odds)
    return value


def negative_binomial(
    count: int,
    deaths: Reals,
    exposure: Reals,
    log_rate: Reals,
    score: Reals,
    log_dispersion: Reals,
    d_log_dispersion: Reals,
) -> float:
    value, total, concentration = 0.0, 0.0, math.exp(-2 * log_dispersion[0])
    for i in range(count):
        value += deaths[i] * log_rate[i]
        score[i] = exposure[i] * exp(log_rate[i])
    # The loops are alike. In the second the formula has no branch left, and so it vectorises.
    if concentration < STIRLING_FROM:
        for i in range(count):
            term, score[i], slope = _negative_binomial(deaths[i], score[i], concentration)
            value, total = value + term, total + slope
    else:
        for i in range(count):
            term, score[i], slope = _negative_binomial(deaths[i], score[i], concentration)
            value, total = value + term, total + slope
    d_log_dispersion[0] += total
    return value


def censored(
    count: int,
    cells: Indices,
    low: Reals,
    exposure: Reals,
    most: int,
    constants: Reals,
    family: int,
    log_rate: Reals,
    score: Reals,
    log_dispersion: Reals,
    d_log_dispersion: Reals,
) -> float:
    """Each cell has a row of `most` constants, one for each count from `low`; -inf ends it."""
    value, concentration = 0.0, math.exp(-2 * log_dispersion[0])
    for j in range(count):
        own = log_rate[cells[j]]
        rate, top, total, mean_score, mean_slope = math.exp(own), -math.inf, 0.0, 0.0, 0.0
        for extra in range(most):
            deaths, expected, constant = (
                low[j] + extra,
                exposure[j] * rate,
                constants[j * most + extra],
            )
            if constant == -math.inf:
                break
            term, each, slope = -expected, deaths - expected, 0.0
            if family == BINOMIAL:
                term, each = -exposure[j] * log1p(rate), deaths - expected / (1 + rate)
            elif family == NEGATIVE_BINOMIAL:
                term, each, slope = _negative_binomial(deaths, expected, concentration)
            term += deaths * own + constant
            highest = term if term > top else top
            shrink, chance, top = math.exp(top - highest), math.exp(term - highest), highest
            total = total * shrink + chance
            mean_score = mean_score * shrink + chance * each
            mean_slope = mean_slope * shrink + chance * slope
        value += top + math.log(total)
        score[cells[j]] = mean_score / total
        d_log_dispersion[0] += mean_slope / total
    return value

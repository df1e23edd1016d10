"""Steps for the hyperparameters and the penalties."""

import math

from bayesmort.inference import _formulas
from bayesmort.inference._problem import HyperPrior
from bayesmort.inference.nuts.kernel._machine import Indices, Reals, beyond, inner

_FIELDS = len(HyperPrior._fields)
_log_base = inner(_formulas.log_base)
_hyper_log_prior = inner(_formulas.hyper_log_prior)


def log_bases(
    count: int, twice: Reals, logs: Reals, slopes: Reals, kinds: Indices, negative: Reals
) -> float:
    """`twice` has each element of ``psi`` twice: for its value, and for its rest."""
    for i in range(count):
        logs[i], slopes[i], negative[i] = _log_base(kinds[i >> 1], twice[i], i & 1)
    return 0.0


def monomials(count: int, logs: Reals, values: Reals, slopes: Reals, flips: Reals) -> float:
    for i in range(count):
        values[i] = slopes[i] = math.exp(logs[i]) * (1 - 2 * (int(flips[i]) & 1))
    return 0.0


def hyper_priors(count: int, fields: Reals, psi: Reals, d_psi: Reals) -> float:
    value = 0.0
    for i in range(count):
        term, slope = _hyper_log_prior(psi[i], beyond(fields, _FIELDS * i))
        value += term
        d_psi[i] += slope
    return value


def itself(vector: Reals, d_vector: Reals) -> float:
    """Add one number to the log density."""
    d_vector[0] += 1
    return vector[0]


def penalties(
    groups: int,
    first: Indices,
    residual: Reals,
    precision: Reals,
    d_residual: Reals,
    d_precision: Reals,
) -> float:
    value = 0.0
    for group in range(groups):
        squares, own = 0.0, precision[group]
        for row in range(first[group], first[group + 1]):
            each = residual[row]
            squares += each * each
            d_residual[row] = -own * each
        value -= own * squares / 2
        d_precision[group] -= squares / 2
    return value

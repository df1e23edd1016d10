"""The whitened log density and its gradient, compiled by Numba for NUTS.

No model, shape, prior or datum is compiled in, so Numba's disk cache is filled once for them all.
The cache follows _bridge.py alone: touch that file after editing this one or _formulas.py.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference import _formulas
from bayesmort.inference._density import Density
from bayesmort.inference.nuts._whitening import Whitening

# Sums may be reordered, which vectorises them; infinities and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# Wrappers would double the time that compiling takes. Without them, a call from Python crashes.
inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
# LLVM optimises all that a function calls again, so those called from one place are merged first.
inlined = numba.njit(inline="always", **OPTIONS)
_negative_binomial = inner(_formulas.negative_binomial)
_hyper_log_prior = inner(_formulas.hyper_log_prior)
_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])


class Sparse(NamedTuple):
    """A sparse matrix as triplets. Unsigned indices spare Numba its test for negative ones."""

    row: Array
    column: Array
    value: Array
    height: int


class Packed(NamedTuple):
    """A `Density` as arrays of fixed types. Parts that the problem lacks are empty."""

    linear: Sparse
    left: Sparse
    right: Sparse
    mixture: Sparse
    rows: Sparse
    offset: Array
    left_index: Array
    right_index: Array
    logistic: Array
    deaths: Array
    exposure: Array
    censored: Array  # a row (cell, low, high) for each
    dispersion: int
    mean: Array
    groups: Array  # a row (first prior row, size, scale, weight) for each
    nu: Array
    hyper_priors: Array


def pack(density: Density) -> Packed:
    """Lay a density out for the compiled functions."""
    predictor, counts, prior = density.problem.predictor, density.problem.counts, density.prior
    product, height = next(iter(predictor.products), None), predictor.linear.shape[0]
    logistic = predictor.logistic
    mixture = predictor.mixture
    if mixture is None and logistic is not None:
        mixture = sparse.eye_array(height)
    return Packed(
        offset=np.zeros(height) + predictor.offset,
        linear=_triplets(predictor.linear),
        left=_triplets(product.left if product else None),
        left_index=np.array(product.left_index if product else [], np.uint32),
        right=_triplets(product.right if product else None),
        right_index=np.array(product.right_index if product else [], np.uint32),
        logistic=np.zeros(height, bool) | (False if logistic is None else logistic),
        mixture=_triplets(mixture),
        deaths=np.array(counts.deaths, float),
        exposure=np.array(counts.exposure, float),
        censored=np.column_stack([counts.censored, counts.low, counts.high]).astype(np.int64),
        dispersion=density.dispersion,
        rows=_triplets(prior.matrix),
        mean=prior.mean.astype(float),
        groups=np.column_stack([prior.first[:-1], prior.size, prior.scale, prior.weight]).astype(
            np.int64
        ),
        nu=prior.nu.astype(float),
        hyper_priors=density.hyper_priors,
    )


def _triplets(matrix: Any) -> Sparse:
    entries = sparse.csr_array((0, 0) if matrix is None else matrix).tocoo()
    # Taking the first entry of every row, then the second, no sum has to wait on the one before.
    order = np.argsort(
        np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row), stable=True
    )
    row, column = entries.row[order].astype(np.uint32), entries.col[order].astype(np.uint32)
    return Sparse(row, column, entries.data[order].astype(float), int(entries.shape[0]))


@inner
def _times(matrix: Sparse, vector: Array) -> Array:
    row, column, value, height = matrix
    result = np.zeros(height)
    for k in range(len(value)):
        result[row[k]] += value[k] * vector[column[k]]
    return result


@inner
def _add_transposed(matrix: Sparse, vector: Array, result: Array) -> None:
    row, column, value, _ = matrix
    for k in range(len(value)):
        result[column[k]] += value[k] * vector[row[k]]


@inner
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def _add_multiple(target: Array, factor: float, vector: Array) -> None:
    for i in range(len(vector)):
        target[i] += factor * vector[i]


@inner
def _exp(values: Array) -> Array:
    """``exp(v / 64)^64`` by Taylor's series, which vectorises where the C library's exp cannot."""
    result = np.empty(len(values))
    for i in range(len(values)):
        small, total = values[i] / 64, 0.0
        for coefficient in _TAYLOR:
            total = total * small + coefficient
        for _ in range(6):
            total *= total
        result[i] = total
    for i in range(len(values)):
        if abs(values[i]) > 24:
            result[i] = math.exp(values[i])
    return result


@inner
def _cell(deaths: float, expected: float, size: float) -> tuple[float, float, float]:
    if size == 0:
        return -expected, deaths - expected, 0.0
    return _negative_binomial(deaths, expected, size)


@inner
def _counts(p: Packed, log_rate: Array, size: float) -> tuple[float, Array, float]:
    """The log-likelihood and its slopes in log rates and log dispersion. Size 0 is Poisson."""
    deaths, exposure, expected = p.deaths, p.exposure, _exp(log_rate)
    value, dispersion_score, score = _dot(deaths, log_rate), 0.0, np.empty(len(log_rate))
    for i in range(len(deaths)):
        expected[i] *= exposure[i]
    if size == 0:
        for i in range(len(deaths)):
            score[i] = deaths[i] - expected[i]
            value -= expected[i]
    else:
        for i in range(len(deaths)):
            term, score[i], slope = _negative_binomial(deaths[i], expected[i], size)
            value += term
            dispersion_score += slope
    for j in range(len(p.censored)):
        i, low, high = p.censored[j, 0], p.censored[j, 1], p.censored[j, 2]
        # The loop above took these cells for zeros.
        term, _, slope = _cell(0.0, expected[i], size)
        value -= term
        dispersion_score -= slope
        top, total, mean_score, mean_slope = -np.inf, 0.0, 0.0, 0.0
        for count in range(low, high + 1):
            term, each, slope = _cell(float(count), expected[i], size)
            term += count * math.log(expected[i]) - math.lgamma(count + 1.0)
            shrink, top = math.exp(top - max(top, term)), max(top, term)
            chance = math.exp(term - top)
            total = total * shrink + chance
            mean_score = mean_score * shrink + chance * each
            mean_slope = mean_slope * shrink + chance * slope
        value += top + math.log(total)
        score[i] = mean_score / total
        dispersion_score += mean_slope / total
    return value, score, dispersion_score


@inlined
def _mixed_counts(p: Packed, eta: Array, size: float) -> tuple[float, Array, float]:
    """As `_counts`, for rates that are sums of parts, with the slope taken in eta."""
    part, slope, logistic = _exp(eta), np.empty(len(eta)), p.logistic
    for i in range(len(eta)):
        damping = 1 / (1 + part[i]) if logistic[i] else 1.0
        part[i] *= damping
        slope[i] = part[i] * damping
    rate = _times(p.mixture, part)
    log_rate = np.empty(len(rate))
    for i in range(len(rate)):
        log_rate[i] = math.log(rate[i])
    value, score, dispersion_score = _counts(p, log_rate, size)
    for i in range(len(rate)):
        score[i] /= rate[i]
    by_part = np.zeros(len(eta))
    _add_transposed(p.mixture, score, by_part)
    for i in range(len(eta)):
        by_part[i] *= slope[i]
    return value, by_part, dispersion_score


@inlined
def _likelihood(p: Packed, x: Array, widths: Array, d_x: Array, d_widths: Array) -> float:
    eta, left, right = _times(p.linear, x), _times(p.left, x), _times(p.right, x)
    _add_multiple(eta, 1.0, p.offset)
    left_index, right_index = p.left_index, p.right_index
    for i in range(len(left_index)):
        eta[i] += left[left_index[i]] * right[right_index[i]]
    size = math.exp(-2 * widths[p.dispersion]) if p.dispersion >= 0 else 0.0
    if p.mixture.height:
        value, score, dispersion_score = _mixed_counts(p, eta, size)
    else:
        value, score, dispersion_score = _counts(p, eta, size)
    if p.dispersion >= 0:
        d_widths[p.dispersion] += dispersion_score
    d_left, d_right, run = np.zeros(len(left)), np.zeros(len(right)), 0.0
    for i in range(len(left_index)):
        d_left[left_index[i]] += score[i] * right[right_index[i]]
        # Cells come in runs with one right factor. Summing a run in a register is much quicker.
        run += score[i] * left[left_index[i]]
        if i + 1 == len(right_index) or right_index[i + 1] != right_index[i]:
            d_right[right_index[i]] += run
            run = 0.0
    _add_transposed(p.linear, score, d_x)
    _add_transposed(p.left, d_left, d_x)
    _add_transposed(p.right, d_right, d_x)
    return value


@inner
def _log_sd(widths: Array, scale: int, weight: int) -> float:
    return (widths[scale] if scale >= 0 else 0.0) - (widths[weight] / 2 if weight >= 0 else 0.0)


@inner
def _add_slope(d_widths: Array, scale: int, weight: int, d_log_sd: float) -> None:
    if scale >= 0:
        d_widths[scale] += d_log_sd
    if weight >= 0:
        d_widths[weight] -= d_log_sd / 2


@inlined
def _prior(p: Packed, x: Array, widths: Array, d_x: Array, d_widths: Array) -> float:
    value, residual = 0.0, _times(p.rows, x)
    _add_multiple(residual, -1.0, p.mean)
    for group in range(len(p.nu)):
        first, size = p.groups[group, 0], p.groups[group, 1]
        scale, weight, rows = p.groups[group, 2], p.groups[group, 3], residual[first : first + size]
        log_sd = _log_sd(widths, scale, weight)
        precision = math.exp(-2 * log_sd)
        squares = precision * _dot(rows, rows)
        value -= squares / 2 + size * log_sd
        _add_slope(d_widths, scale, weight, squares - size)
        if weight >= 0:
            value += p.nu[group] * (widths[weight] - math.exp(widths[weight])) / 2
            d_widths[weight] += p.nu[group] * (1 - math.exp(widths[weight])) / 2
        for i in range(len(rows)):
            rows[i] *= -precision
    _add_transposed(p.rows, residual, d_x)
    for scale in range(len(p.hyper_priors)):
        term, slope = _hyper_log_prior(widths[scale], p.hyper_priors[scale])
        value += term
        d_widths[scale] += slope
    return value


@inlined
def log_density(p: Packed, x: Array, widths: Array) -> tuple[float, Array, Array]:
    """The log posterior up to a constant, and its gradients in ``x`` and the widths."""
    d_x, d_widths = np.zeros(len(x)), np.zeros(len(widths))
    value = _likelihood(p, x, widths, d_x, d_widths) + _prior(p, x, widths, d_x, d_widths)
    return value, d_x, d_widths


@inner
def _window_dot(values: Array, spans: Array, k: int, vector: Array) -> float:
    offset, start, stop, tail = spans[k, 0], spans[k, 1], spans[k, 2], spans[k, 3]
    total, after = 0.0, offset + stop - start
    for i in range(stop - start):
        total += values[offset + i] * vector[start + i]
    for i in range(np.uint64(len(vector)) - tail):
        total += values[after + i] * vector[tail + i]
    return total


@inner
def _window_add(values: Array, spans: Array, k: int, factor: float, vector: Array) -> None:
    offset, start, stop, tail = spans[k, 0], spans[k, 1], spans[k, 2], spans[k, 3]
    after = offset + stop - start
    for i in range(stop - start):
        vector[start + i] += factor * values[offset + i]
    for i in range(np.uint64(len(vector)) - tail):
        vector[tail + i] += factor * values[after + i]


@inner
def unwhiten(t: Whitening, z: Array) -> tuple[Array, Array, Array, Array]:
    """``x`` and the widths; by direction, prior precision over the centre's, and w's part."""
    size, count = len(t.mode), len(t.widths)
    w, widths, change = z[:size].copy(), t.widths.copy(), np.empty(count)
    for j in range(count):
        change[j] = _dot(t.axes[j], z[size:])
        widths[j] += change[j]
    along, ratio, owners = np.empty(len(t.share)), np.empty(len(t.share)), t.owners
    for k in range(len(ratio)):
        ratio[k] = -2 * _log_sd(change, owners[k, 0], owners[k, 1])
    ratio, (values, spans) = _exp(ratio), t.directions
    for k in range(len(ratio)):
        precision = 1 + (ratio[k] - 1) * t.share[k]
        along[k] = _window_dot(values, spans, k, w)
        move = (1 / math.sqrt(precision) - 1) * along[k] - (ratio[k] - 1) * t.pull[k] / precision
        _window_add(values, spans, k, move, w)
    values, spans = t.upper
    for i in range(size - 1, -1, -1):
        w[i] = (w[i] - _window_dot(values, spans, i, w)) / t.diagonal[i]
    _add_multiple(w, 1.0, t.mode)
    return w, widths, ratio, along


@inlined
def whitened_log_density(p: Packed, t: Whitening, z: Array) -> tuple[float, Array]:
    """The log density of z, Jacobian included, and its gradient."""
    x, widths, ratio, along = unwhiten(t, z)
    value, d_w, d_widths = log_density(p, x, widths)
    size, gradient = len(x), np.zeros(len(z))
    values, spans = t.upper
    for i in range(size):
        d_w[i] /= t.diagonal[i]
        _window_add(values, spans, i, -d_w[i], d_w)
    values, spans = t.directions
    for k in range(len(t.share) - 1, -1, -1):
        share = t.share[k]
        precision = 1 + (ratio[k] - 1) * share
        stretch, d_move = 1 / math.sqrt(precision), _window_dot(values, spans, k, d_w)
        value += math.log(stretch)
        d_ratio = d_move * (share * stretch * along[k] + 2 * t.pull[k] / precision) + share
        _add_slope(d_widths, t.owners[k, 0], t.owners[k, 1], d_ratio * ratio[k] / precision)
        _window_add(values, spans, k, (stretch - 1) * d_move, d_w)
    _add_multiple(gradient, 1.0, d_w)
    for j in range(len(widths)):
        _add_multiple(gradient[size:], d_widths[j], t.axes[j])
    return value, gradient

"""The whitened log density and its gradient, compiled by Numba for NUTS.

No model, shape, prior or datum is compiled in, so Numba's disk cache is filled once for them all;
and once more for those whose whitening has patches or a bend.
"""

import math

import numba
import numpy as np

from bayesmort._types import Array
from bayesmort.inference import _formulas
from bayesmort.inference.nuts._arrays import Bend, Packed, Patches, Runs, Sparse, Whitening

# Sums may be reordered, which vectorises them; infinities and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# Wrappers would double the time that compiling takes. Without them, a call from Python crashes.
inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
# LLVM optimises all that a function calls again, so those called from one place are merged first.
inlined = numba.njit(inline="always", **OPTIONS)
_negative_binomial = inner(_formulas.negative_binomial)
_hyper_log_prior = inner(_formulas.hyper_log_prior)
_log_bases = inner(_formulas.log_bases)
_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])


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
    result = np.zeros(len(values))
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
def _cell(
    deaths: float, exposure: float, rate: float, concentration: float, binomial: int
) -> tuple[float, float, float]:
    """The log-likelihood less ``deaths * eta`` and a constant; its slopes in eta and dispersion."""
    expected = exposure * rate
    if binomial:
        return -exposure * math.log1p(rate), deaths - expected / (1 + rate), 0.0
    if concentration == 0:
        return -expected, deaths - expected, 0.0
    return _negative_binomial(deaths, expected, concentration)


@inlined
def _counts(p: Packed, log_rate: Array, concentration: float) -> tuple[float, Array, float]:
    """The log-likelihood and its slopes in log rates and log dispersion."""
    deaths, exposure, rate, binomial = p.deaths, p.exposure, _exp(log_rate), p.binomial
    value, dispersion_score, score = _dot(deaths, log_rate), 0.0, np.zeros(len(log_rate))
    if concentration == 0 and not binomial:
        for i in range(len(deaths)):
            score[i] = deaths[i] - exposure[i] * rate[i]
            value -= exposure[i] * rate[i]
    else:
        for i in range(len(deaths)):
            term, score[i], slope = _cell(deaths[i], exposure[i], rate[i], concentration, binomial)
            value += term
            dispersion_score += slope
    # The loops above saw no exposure in the censored cells.
    cells, hidden, constants = p.censored, p.censored_exposure, p.censored_constants
    for j in range(len(cells)):
        i, low = cells[j, 0], cells[j, 1]
        top, total, mean_score, mean_slope = -np.inf, 0.0, 0.0, 0.0
        for extra in range(cells[j, 2]):
            count = float(low + extra)
            term, each, slope = _cell(count, hidden[j], rate[i], concentration, binomial)
            term += count * log_rate[i] + constants[j, extra]
            highest = term if term > top else top
            shrink, chance, top = math.exp(top - highest), math.exp(term - highest), highest
            total = total * shrink + chance
            mean_score = mean_score * shrink + chance * each
            mean_slope = mean_slope * shrink + chance * slope
        value += top + math.log(total)
        score[i] = mean_score / total
        dispersion_score += mean_slope / total
    return value, score, dispersion_score


@inner
def _mixed_counts(p: Packed, eta: Array, concentration: float) -> tuple[float, Array, float]:
    """As `_counts`, with the slope taken in eta. Rates may be sums of parts."""
    mixed, log_rate, rate, slope = p.mixture.height > 0, eta, eta, eta
    if mixed:
        part, slope, logistic = _exp(eta), np.zeros(len(eta)), p.logistic
        for i in range(len(eta)):
            damping = 1 / (1 + part[i] * logistic[i])
            part[i] *= damping
            slope[i] = part[i] * damping
        rate, log_rate = _times(p.mixture, part), np.zeros(p.mixture.height)
        for i in range(len(rate)):
            log_rate[i] = math.log(rate[i])
    value, score, dispersion_score = _counts(p, log_rate, concentration)
    if mixed:
        for i in range(len(rate)):
            rate[i] = score[i] / rate[i]
        score = np.zeros(len(eta))
        _add_transposed(p.mixture, rate, score)
        for i in range(len(eta)):
            score[i] *= slope[i]
    return value, score, dispersion_score


@inlined
def _likelihood(p: Packed, x: Array, psi: Array, d_x: Array, d_psi: Array) -> float:
    eta, sides = _times(p.linear, x), _times(p.sides, x)
    _add_multiple(eta, 1.0, p.offset)
    left, right = p.left, p.right
    for j in range(len(left)):
        for i in range(len(eta)):
            eta[i] += sides[left[j, i]] * sides[right[j, i]]
    concentration = math.exp(-2 * psi[p.dispersion]) if p.dispersion >= 0 else 0.0
    value, score, dispersion_score = _mixed_counts(p, eta, concentration)
    if p.dispersion >= 0:
        d_psi[p.dispersion] += dispersion_score
    d_sides, run = np.zeros(len(sides)), 0.0
    for j in range(len(left)):
        for i in range(len(eta)):
            d_sides[left[j, i]] += score[i] * sides[right[j, i]]
            # Cells come in runs with one right factor. Summing a run in a register is much quicker.
            run += score[i] * sides[left[j, i]]
            if i + 1 == len(eta) or right[j, i + 1] != right[j, i]:
                d_sides[right[j, i]] += run
                run = 0.0
    _add_transposed(p.linear, score, d_x)
    _add_transposed(p.sides, d_sides, d_x)
    return value


@inlined
def _penalties(p: Packed, x: Array, monomials: Array, d_x: Array, d_monomials: Array) -> float:
    value, residual, varying, first = 0.0, _times(p.rows, x), p.varying, p.first
    _add_multiple(residual, -1.0, p.mean)
    fixed = len(p.mean)
    for i in range(len(varying)):
        residual[varying[i, 0]] += monomials[varying[i, 1]] * residual[fixed + i]
    for group in range(len(first) - 1):
        squares, precision = 0.0, monomials[group]
        for row in range(first[group], first[group + 1]):
            squares += residual[row] * residual[row]
            residual[row] *= -precision
        value -= precision * squares / 2
        d_monomials[group] -= squares / 2
    for i in range(len(varying)):
        force = residual[varying[i, 0]]
        d_monomials[varying[i, 1]] += force * residual[fixed + i]
        residual[fixed + i] = force * monomials[varying[i, 1]]
    _add_transposed(p.rows, residual, d_x)
    return value


@inner
def _run_dot(vectors: Runs, k: int, other: Array) -> float:
    values, spans, first = vectors
    total = 0.0
    for run in range(first[k], first[k + 1]):
        offset, start = spans[run, 0], spans[run, 1]
        for i in range(spans[run, 2]):
            total += values[offset + i] * other[start + i]
    return total


@inner
def _run_add(vectors: Runs, k: int, factor: float, other: Array) -> None:
    values, spans, first = vectors
    for run in range(first[k], first[k + 1]):
        offset, start = spans[run, 0], spans[run, 1]
        for i in range(spans[run, 2]):
            other[start + i] += factor * values[offset + i]


@inner
def _patch(patches: Patches, monomials: Array, w: Array) -> tuple[Array, Array]:
    """Give w each patch's mean and covariance. Returns the factors, and w's new coordinates."""
    directions, spans, constant, values, terms = patches
    lower, found = np.zeros(len(constant)), np.zeros(len(directions.first))
    _add_multiple(lower, 1.0, constant)
    for t in range(len(terms)):
        stretch = values[terms[t, 1] : terms[t, 1] + terms[t, 3]]
        _add_multiple(lower[terms[t, 2] :], monomials[terms[t, 0]], stretch)
    for patch in range(len(spans)):
        first, count, offset = spans[patch, 0], spans[patch, 1], spans[patch, 2]
        # Cholesky's recursion. Run on into the pull, it divides that by the factor.
        row = offset
        for i in range(count + 1):
            row, other = row + i, offset
            for j in range(i + (i < count)):
                other += j
                # Slices would count references here, and signed indices be tested.
                rest, own, others = lower[row + j], np.uint64(row), np.uint64(other)
                for k in range(np.uint64(j)):
                    rest -= lower[own + k] * lower[others + k]
                lower[row + j] = math.sqrt(rest) if i == j else rest / lower[other + j]
        pull, y = row, found[first:]
        for i in range(count - 1, -1, -1):
            row -= i + 1
            along = _run_dot(directions, first + i, w)
            y[i] = (y[i] + along - lower[pull + i]) / lower[row + i]
            _add_multiple(y, -y[i], lower[row : row + i])
            _run_add(directions, first + i, y[i] - along, w)
    return lower, found


@inner
def _patch_back(
    patches: Patches, lower: Array, found: Array, d_w: Array, d_monomials: Array
) -> float:
    """Carry a gradient back through `_patch`, and give its log Jacobian."""
    directions, spans, _, values, terms = patches
    value, d_lower, d_along = 0.0, np.zeros(len(lower)), np.zeros(len(found))
    for patch in range(len(spans) - 1, -1, -1):
        first, count, row, v = spans[patch, 0], spans[patch, 1], spans[patch, 2], d_along
        for i in range(count):
            row += i
            slope = _run_dot(directions, first + i, d_w)
            v[i] = (slope - _dot(lower[row : row + i], v)) / lower[row + i]
            _run_add(directions, first + i, v[i] - slope, d_w)
            _add_multiple(d_lower[row:], -found[first + i], v[: i + 1])
            d_lower[row + i] -= 1 / lower[row + i]
            value -= math.log(lower[row + i])
        row += count
        _add_multiple(d_lower[row:], -1.0, v[:count])
        for i in range(count, -1, -1):
            other = row if i < count else row - count
            for j in range(i + (i < count) - 1, -1, -1):
                slope = d_lower[row + j] / lower[other + j]
                if i == j:
                    slope /= 2
                else:
                    d_lower[other + j] -= slope * lower[row + j]
                d_lower[row + j] = slope
                own, others = np.uint64(row), np.uint64(other)
                for k in range(np.uint64(j)):
                    d_lower[own + k] -= slope * lower[others + k]
                for k in range(np.uint64(j)):
                    d_lower[others + k] -= slope * lower[own + k]
                other -= j
            row -= i
    for t in range(len(terms)):
        stretch = values[terms[t, 1] : terms[t, 1] + terms[t, 3]]
        d_monomials[terms[t, 0]] += _dot(stretch, d_lower[terms[t, 2] :])
    return value


@inner
def _product(distances: Array, factors: Array, skipped: int) -> float:
    total = 1.0
    for i in range(len(factors)):
        total *= distances[factors[i]] if i != skipped else 1.0
    return total


@inner
def _bend(bend: Bend, w: Array) -> Array:
    along, terms, across = bend
    distances = np.zeros(len(along) + 1)
    distances[len(along)] = 1
    for k in range(len(along)):
        distances[k] = _dot(along[k], w)
    for term in range(len(terms)):
        _add_multiple(w, _product(distances, terms[term], np.int64(-1)), across[term])
    return distances


@inner
def _bend_back(bend: Bend, distances: Array, d_w: Array) -> None:
    along, terms, across = bend
    slopes = np.zeros(len(distances))
    for term in range(len(terms)):
        slope = _dot(across[term], d_w)
        for i in range(terms.shape[1]):
            slopes[terms[term, i]] += slope * _product(distances, terms[term], i)
    for k in range(len(along)):
        _add_multiple(d_w, slopes[k], along[k])


@inlined
def whitened_log_density(
    p: Packed, t: Whitening, z: Array, result: Array, only_draw: bool, curved: bool
) -> float:
    """The log density of z, with Jacobian. `result` takes its gradient, or ``x`` and ``psi``.

    `curved` is a constant. If it is false, the patches and the bend are not compiled.
    """
    size, count = len(t.mode), len(t.psi)
    w, x, psi, axes = np.zeros(size), np.zeros(size), np.zeros(count), t.axes
    for j in range(count):
        total = t.psi[j]
        for i in range(j + 1):
            total += axes[j, i] * z[size + i]
        psi[j] = result[size + j] = total
    logs, slopes, negative = _log_bases(p.kinds, psi)
    monomials, flips = _exp(_times(t.powers, logs)), _times(t.powers, negative)
    for j in range(len(flips)):
        monomials[j] *= 1 - 2 * (np.int64(flips[j]) & 1)

    precision, pull = _times(t.share, monomials), _times(t.pull, monomials)
    _add_multiple(precision, 1.0, t.other_precision)
    _add_multiple(pull, 1.0, t.other_pull)
    along, directions, upper, order = np.zeros(len(pull)), t.directions, t.upper, t.order
    for i in range(size):
        w[i] = z[i]
    for k in range(len(pull)):
        along[k] = _run_dot(directions, k, w)
        move = (1 / math.sqrt(precision[k]) - 1) * along[k] - pull[k] / precision[k]
        _run_add(directions, k, move, w)
    if curved:
        lower, in_patches = _patch(t.patches, monomials, w)
        distances = _bend(t.bend, w)
    for i in range(size - 1, -1, -1):
        w[i] = (w[i] - _run_dot(upper, i, w)) / t.diagonal[i]
        x[order[i]] = result[order[i]] = t.mode[order[i]] + w[i]
    if only_draw:
        return 0.0

    d_x, d_psi, d_monomials = np.zeros(size), np.zeros(count), np.zeros(len(monomials))
    value = _likelihood(p, x, psi, d_x, d_psi) + _penalties(p, x, monomials, d_x, d_monomials)
    d_w = w
    for i in range(size):
        d_w[i] = d_x[order[i]]
    for i in range(size):
        d_w[i] /= t.diagonal[i]
        _run_add(upper, i, -d_w[i], d_w)
    if curved:
        _bend_back(t.bend, distances, d_w)
        value += _patch_back(t.patches, lower, in_patches, d_w, d_monomials)
    # Slopes in the precision and the pull overwrite them.
    for k in range(len(pull) - 1, -1, -1):
        stretch, d_move = 1 / math.sqrt(precision[k]), _run_dot(directions, k, d_w)
        value += math.log(stretch)
        _run_add(directions, k, (stretch - 1) * d_move, d_w)
        variance = stretch * stretch
        precision[k] = (d_move * (pull[k] * variance - stretch * along[k] / 2) - 0.5) * variance
        pull[k] = -d_move * variance
    _add_transposed(t.share, precision, d_monomials)
    _add_transposed(t.pull, pull, d_monomials)

    value += _dot(p.normaliser, logs)
    d_logs = np.zeros(len(logs))
    for j in range(len(monomials)):
        d_monomials[j] *= monomials[j]
    _add_transposed(t.powers, d_monomials, d_logs)
    _add_multiple(d_logs, 1.0, p.normaliser)
    for i in range(size):
        result[i] = d_w[i]
    for j in range(count):
        term, slope = _hyper_log_prior(psi[j], p.psi_priors[j])
        value += term
        slope += d_psi[j] + d_logs[2 * j] * slopes[2 * j] + d_logs[2 * j + 1] * slopes[2 * j + 1]
        result[size + j] = 0.0
        for i in range(j + 1):
            result[size + i] += slope * axes[j, i]
    return value

"""Maximum likelihood for a law of mortality, on (schedule, age) arrays."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bayesmort._types import Array
from bayesmort.demography.laws._forms import FORMS, Form, Parameters

_MOST_STEPS, _NUDGE = 400, 1e-6
# Left free, the hump wanders off to stand in for the old-age term, and the fit never ends.
_LIMITS = {
    "heligman-pollard": {"A": (0, 0.9), "B": (0, 5), "C": (0.01, 2), "E": (0.3, 200), "F": (10, 60)}
}
_FEWEST_EXPECTED = 5


def _quadrature(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_CLOSED, _OPEN = _quadrature(8), _quadrature(64)


def years_in_group(form: Form, p: Parameters, x: Array, n: Array) -> tuple[Array, Array]:
    """q, and the years lived per entrant, of the groups ``[x, x + n)``. The last may be open.

    Parameters have the shape (schedule, 1). The central death rate is the ratio of the two.
    """
    if form is FORMS["heligman-pollard"]:
        return _year_by_year(form, p, x, n)
    closed = np.isfinite(n)
    deep = {name: value[..., None] for name, value in p.items()}
    start, width = x[closed], n[closed]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        qx = lived = np.empty((len(p[form.parameters[0]]), 0))
        if closed.any():
            qx = form.qx(p, start, width)
            hazard = form.cumulative_hazard(deep, start[:, None], width[:, None] * _CLOSED[0])
            lived = width * (np.exp(-hazard) @ _CLOSED[1])
        if closed.all():
            return qx, lived
        remaining = _remaining_years(form, p, x[-1])
    return np.append(qx, np.ones_like(remaining), -1), np.append(lived, remaining, -1)


def _year_by_year(form: Form, p: Parameters, x: Array, n: Array) -> tuple[Array, Array]:
    """`years_in_group` in closed form, for a hazard that is level within each year of age."""
    end = x[-1] + (n[-1] if np.isfinite(n[-1]) else max(150 - x[-1], 30))
    edges = np.union1d(np.append(x, end), np.arange(np.ceil(x[0]), end))
    rate, starts = form.hazard(p, edges[:-1]), np.searchsorted(edges, x)
    hazard = rate * np.diff(edges)
    before = hazard.cumsum(-1) - hazard
    alive = np.exp(before[:, starts[np.searchsorted(x, edges[:-1], "right") - 1]] - before)
    dying = alive * -np.expm1(-hazard)
    return np.add.reduceat(dying, starts, -1), np.add.reduceat(dying / rate, starts, -1)


def _remaining_years(form: Form, p: Parameters, age: float) -> Array:
    if form is FORMS["constant"]:
        return 1 / p["A"]
    # The nodes are stretched over all later ages, on the scale of the remaining life.
    nodes, weights = _OPEN
    scale = 1 / (form.hazard(p, age + 0.5) + 0.02)
    hazard = form.cumulative_hazard(p, age, scale * nodes / (1 - nodes))
    return scale * (np.exp(-hazard) @ (weights / (1 - nodes) ** 2))[:, None]


class Estimate(NamedTuple):
    log_parameters: Array
    log_errors: Array
    at_limit: Array
    rates: Array
    deviance: Array
    settled: Array


def estimate(name: str, x: Array, n: Array, deaths: Array, exposure: Array) -> Estimate:
    """The best of the fits from each starting point."""
    fits = [
        _descend(name, start, x, n, deaths, exposure)
        for start in _starts(name, x, n, deaths, exposure)
    ]
    best, rows = np.argmin([fit.deviance for fit in fits], axis=0), np.arange(len(deaths))
    return Estimate(*(np.array(field)[best, rows] for field in zip(*fits, strict=True)))


def _starts(name: str, x: Array, n: Array, deaths: Array, exposure: Array) -> list[Array]:
    middle = x + np.where(np.isinf(n), 2, n / 2)

    def level(shape: Array) -> Array:
        return deaths.sum(-1) / (exposure @ shape)

    crude, old = level(np.ones(len(x))), level(np.exp(0.1 * middle))
    floor = np.quantile((deaths + 0.5) / (exposure + 1e-9), 0.1, axis=-1) / 2
    infant = np.minimum((deaths[:, 0] + 0.5) / (exposure[:, 0] + 1), 0.3) if x[0] == 0 else 0.005
    options: list[dict[str, Array | float]]
    if name == "constant":
        options = [{"A": crude}]
    elif name == "weibull":
        options = [{"k": k, "s": level(k * middle ** (k - 1)) ** (-1 / k)} for k in (1.0, 6.0)]
    elif name == "siler":
        options = [{"C": c * infant, "c": c, "A": floor, "B": old, "b": 0.1} for c in (1.0, 4.0)]
    elif name == "heligman-pollard":
        shared = {"A": infant / 8, "B": 0.02, "C": 0.1, "D": 4 * floor, "G": old, "H": 1.105}
        options = [shared | {"E": e, "F": f} for e, f in ((12.0, 21.0), (3.0, 28.0), (1.0, 45.0))]
    else:
        options = [{"A": floor, "B": old, "b": 0.1}]
    names = FORMS[name].parameters
    return [
        np.log(np.stack([np.broadcast_to(option[key], crude.shape) for key in names], -1))
        for option in options
    ]


def _descend(
    name: str, theta: Array, x: Array, n: Array, deaths: Array, exposure: Array
) -> Estimate:
    """Fisher scoring on the log parameters, damped as in Levenberg's method."""
    form, unit = FORMS[name], np.eye(theta.shape[1])
    limits = [_LIMITS.get(name, {}).get(key, (0, np.inf)) for key in form.parameters]
    low, high = np.log(np.clip(limits, 1e-20, 1e9)).T
    theta = np.clip(theta, low, high)

    def rates(at: Array) -> Array:
        p = dict(zip(form.parameters, np.exp(at).T[..., None], strict=True))
        with np.errstate(all="ignore"):
            return np.divide(*years_in_group(form, p, x, n))

    def deviance(rate: Array, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            mean = np.where(exposure[rows] > 0, rate * exposure[rows], 0)
            terms = xlogy(deaths[rows], deaths[rows] / mean) - deaths[rows] + mean
            total = 2 * np.where(exposure[rows] > 0, terms, 0).sum(-1)
        return np.where(np.isnan(total), np.inf, total)

    rows = np.arange(len(theta))
    rate = rates(theta)
    value, damping = deviance(rate, rows), 1e-3 * deaths.sum(-1)
    information, settled = np.zeros((len(theta), *unit.shape)), np.zeros(len(theta), bool)
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            nudged = np.stack([rates(theta[rows] + _NUDGE * axis) for axis in unit], -1)
            slopes = np.nan_to_num(
                np.log(nudged / rate[rows, :, None]) / _NUDGE, posinf=0, neginf=0
            )
        mean = np.nan_to_num(rate[rows] * exposure[rows], posinf=0)
        score = np.einsum("sa,sap->sp", deaths[rows] - mean, slopes)
        information[rows] = (slopes * mean[..., None]).transpose(0, 2, 1) @ slopes
        free = np.where(score < 0, theta[rows] > low, theta[rows] < high)
        damped = information[rows] * free[:, None] * free[..., None]
        damped += damping[rows, None, None] * unit
        step = (np.linalg.pinv(damped, hermitian=True) @ (score * free)[..., None])[..., 0]
        step /= np.maximum(abs(step).max(-1, keepdims=True) / 2, 1)
        trial = np.clip(theta[rows] + step, low, high)
        trial_rate = rates(trial)
        gain = value[rows] - deviance(trial_rate, rows)
        better = gain > 0
        moved = rows[better]
        theta[moved], rate[moved] = trial[better], trial_rate[better]
        value[moved] = deviance(rate[moved], moved)
        # A small gain means the end only when it was not the damping that made it small.
        small = (gain < 1e-7) & (damping[rows] < 1e-6)
        flat = abs(score * free).max(-1) < 1e-4
        settled[rows] = (better & small) | (flat & (gain < 1e-7)) | (abs(step).max(-1) < 1e-10)
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.1, 5), 1e-12)
        rows = rows[~settled[rows]]
        if not len(rows):
            break
    spectrum, axes = np.linalg.eigh(information)
    variance = (axes**2 / np.maximum(spectrum, 1e-14)[:, None, :]).sum(-1)
    at_limit = (theta <= low) | (theta >= high)
    return Estimate(theta, np.sqrt(variance), at_limit, rate, value, settled & np.isfinite(value))


def pooled_chi_square(deaths: Array, expected: Array) -> tuple[Array, Array]:
    """Pearson's statistic and its number of cells, pooling ages until five deaths are expected."""
    statistic, count, excess, mean = np.zeros((4, len(deaths)))
    later = expected.sum(-1, keepdims=True) - expected.cumsum(-1)
    for age in range(deaths.shape[1]):
        excess, mean = excess + deaths[:, age] - expected[:, age], mean + expected[:, age]
        full = (mean >= _FEWEST_EXPECTED) & (later[:, age] >= _FEWEST_EXPECTED)
        full |= (age == deaths.shape[1] - 1) & (mean > 0)
        statistic[full] += excess[full] ** 2 / mean[full]
        count += full
        excess[full] = mean[full] = 0
    return statistic, count

"""A stand-in for DynamicLeeCarter that fits and forecasts 2,000 histories in a tenth of a second.

Log rates are reduced to the seven coefficients of the model's coarse curves over age, and taken as
normal. The model is then a Kalman filter, with states level, slope, drift, shock and ripple.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import xarray as xr
from common import countries, country, reference

from bayesmort.models.dynamic._record import record_of
from bayesmort.models.dynamic._structure import Structure

KNOTS, STATES, WINDOW = 7, 35, 40
HORIZONS = {1: [1, 3, 5, 8, 11, 14, 17, 20], 5: [5, 10, 15, 20]}
FORMERLY_SOCIALIST = ("BGR", "CZE", "EST", "HUN", "LTU")
# The UN's codes of Belarus, Kazakhstan, Latvia, Moldova, Russia and Ukraine.
FORMERLY_SOVIET = (112, 398, 428, 498, 643, 804)
# The variance of the normal law that acts most like the shocks' Student-t, at unit scale.
STUDENT_VARIANCE = 1.3

STARTS = np.r_[0, 1, 5:100:5]
WIDTHS = np.r_[np.diff(STARTS), np.inf]
IN_BAND = np.digitize(np.arange(96), STARTS[1:]) == np.arange(len(STARTS))[:, None]
_FIXED = Structure.current()
_COARSE, _FINE = _FIXED.curves(
    xr.Dataset(coords={"age": np.arange(96), "age_width": ("age", np.r_[np.ones(95), np.inf])})
)
AGES = _COARSE.knots
_NO_CHANGE = np.zeros(KNOTS)
_MEANS = IN_BAND / IN_BAND.sum(axis=1, keepdims=True)
_CURVES = _MEANS @ _COARSE.values
_RIPPLES = _MEANS @ _FINE.values @ np.linalg.inv(_FIXED.root(_FINE.knots, "ripple"))


def registered(until: int) -> Iterator[dict]:
    """Single years of the Human Mortality Database, from origins five years apart."""
    for code in countries():
        data = country(code, open_age=95).sel(year=slice(1950, until)).transpose(..., "year", "age")
        kind = "formerly socialist" if code in FORMERLY_SOCIALIST else "steady"
        for deaths, exposure in zip(data["deaths"].values, data["exposure"].values, strict=True):
            expected = exposure * deaths.sum(axis=0) / exposure.sum(axis=0)
            counts = [each @ IN_BAND.T for each in (deaths, exposure, expected)]
            for origin in range(1969, until, 5):
                known = int((data["year"] <= origin).sum())
                yield _history(*counts, known, 1, False) | {"country": code, "kind": kind}


def estimated(until: int) -> Iterator[dict]:
    """Five-year periods of World Population Prospects 2012.

    Their errors are told from the 2019 revision of the same periods, which end in 2010. At each
    origin one sex is spare, and is left out of the slow searches.
    """
    rates, people = (
        pd.read_csv(reference() / "wpp" / name).query("age <= 95").groupby(["country_code", "sex"])
        for name in ("mx_2012.csv", "population_thousands_2012.csv")
    )
    income = pd.read_csv(reference() / "wpp/countries.csv", index_col=0)["income_group"].dropna()
    edges = [str(year) for year in range(1950, min(until + 1, 2010) + 1, 5)]
    e0 = pd.read_csv(reference() / "wpp/e0_estimates_5y.csv", index_col=[0, 1, 2, 3])["e0"]
    revised = (e0[2019] - e0[2012]).unstack()[list(map(int, edges[:-1]))].dropna()
    for place, ((code, sex), table) in enumerate(rates):
        if code in income and (code, sex) in people.groups and (code, sex) in revised.index:
            alive = people.get_group((code, sex))[edges].to_numpy().T
            exposure = 2500 * (alive[:-1] + alive[1:])
            exposure = np.hstack([exposure[:, :1] * [0.21, 0.79], exposure[:, 1:]]).clip(1)
            deaths = table[edges[:-1]].to_numpy().T * exposure
            counts, own = (deaths, exposure, exposure), revised.loc[code, sex].to_numpy()
            named = {"country": str(code), "kind": f"{income[code]} income"}
            for known in range(4, len(deaths)):
                spare = (known + place + place // 2) % 2
                yield _history(*counts, known, 5, True, own) | named | {"spare": spare}
                # Their deaths were registered, so they also teach what is expected of real counts.
                if code in FORMERLY_SOVIET and known > 4:
                    since_1955 = (each[1:] for each in counts)
                    history = _history(*since_1955, known - 1, 5, False)
                    yield history | named | {"kind": "formerly Soviet", "origin": known}


def _history(deaths, exposure, expected, known: int, step: int, estimates: bool, revised=0) -> dict:
    """The first `known` rows as a fit would see them, and those that followed."""
    past = slice(max(0, known - WINDOW // step), known)
    logs = np.log((deaths + 0.5) / (expected * (deaths[past].sum(0) + 0.5) / expected[past].sum(0)))
    noise = 1 / (deaths + 1) + 0.015**2 / (np.minimum(WIDTHS, 5) if step == 1 else 1)
    weighted = _CURVES.T / (noise[past].mean(axis=0) + 0.04**2)
    reduce = np.linalg.solve(weighted @ _CURVES, weighted)
    values, errors = logs @ reduce.T, np.einsum("ia,ta,ja->tij", reduce, noise, reduce)
    ripples = reduce @ _RIPPLES * _ripple_size(logs[past], noise[past], reduce, step)

    population = xr.Dataset(
        {"deaths": (("year", "age"), deaths[past]), "exposure": (("year", "age"), exposure[past])},
        {"year": step * np.arange(known)[past], "age": STARTS, "age_width": ("age", WIDTHS)},
    )
    record = record_of(population, _FIXED, (), estimates)
    recent, revised = slice(known - 5 // step, known), np.broadcast_to(revised, len(deaths))
    oldest = np.log((deaths[recent, -1].sum() + 0.5) / exposure[recent, -1].sum())
    later = known - 1 + np.array(HORIZONS[step]) // step
    scored, later = later < len(deaths), np.minimum(later, len(deaths) - 1)
    pace = _CURVES @ np.multiply(*_FIXED.pace(record.level, AGES))
    rates = (deaths[recent].sum(axis=0) + 0.5) / exposure[recent].sum(axis=0)
    usual = rates * np.exp(np.outer(HORIZONS[step], pace))
    fading = _FIXED.persistence["slope"] ** np.array(HORIZONS[step])
    return {
        "length": len(logs[past]),
        "values": np.resize(values[past], (WINDOW // step, KNOTS)),
        "errors": np.resize(errors[past], (WINDOW // step, KNOTS, KNOTS)),
        "ripple": ripples @ ripples.T,
        "record": record.regressors,
        # The UN's rates at the oldest ages come from a model, so they say nothing of oddities.
        "oddity": oldest - _FIXED.schedule(record.level, AGES[-1]) if step == 1 else 0,
        "records": [record.later(year, _FIXED.level_fall).regressors for year in range(20)],
        "setback": record.setback_at(AGES),
        "estimated": estimates,
        "spare": False,
        "revision": revised[later] - revised[known - 1],
        # A history from the middle of a series was smoothed with hindsight. In real time its last
        # gain would have been as wrong, either way, as the series' last one, and been carried on.
        "error_carried_on": (-1) ** known * (revised[-1] - revised[-2]) * fading.cumsum(),
        "origin": known,
        "scored": scored,
        "later_values": values[later],
        "later_errors": errors[later],
        "later_rates": (deaths[later] + 0.5) / exposure[later],
        # Life expectancy is taken as linear in the knots, about the rates of the usual pace.
        "e0_slopes": e0_slopes(usual),
    }


def _ripple_size(logs, noise, reduce, step: int) -> float:
    """By moments, from five-year changes in what the coarse curves leave."""
    rest, lag = (np.eye(len(STARTS)) - _CURVES @ reduce)[1:], 5 // step
    link = _FIXED.persistence["ripple"]
    # Averaging over five years leaves about two thirds of the variance of such a change.
    unit = ((rest @ _RIPPLES) ** 2).sum(axis=1) * 2 * (1 - link**5) / (1 - link**2)
    unit, noise = unit * (1 if step == 1 else 0.68), 2 * rest**2 @ noise.mean(axis=0)
    squares = (((logs[lag:] - logs[:-lag]) @ rest.T) ** 2).mean(axis=0)
    variance = np.average((squares - noise) / unit, weights=(0.03**2 + noise / unit) ** -2)
    return np.sqrt(max(variance, 0.008**2))


def e0_slopes(rates, change=_NO_CHANGE):
    nudged = life_expectancy(rates[..., None, :], change[..., None, :] + 1e-4 * np.eye(KNOTS))
    return (nudged - life_expectancy(rates, change)[..., None]) / 1e-4


def life_expectancy(rates, change=_NO_CHANGE):
    """After this change in the knots."""
    rates = rates * np.exp(change @ _CURVES.T)
    hazard = np.cumsum(rates[..., :-1] * WIDTHS[:-1], axis=-1)
    alive = np.exp(-np.insert(hazard, 0, 0, axis=-1))
    return (-np.diff(alive, append=0) / rates).sum(axis=-1)


def covariance(structure: Structure, kind: str):
    root = structure.root(AGES, kind)
    return np.linalg.inv(root.T @ root)


class Filtered(NamedTuple):
    """By history; then by horizon and knot. `steps` is the part that future steps add."""

    log_likelihood: np.ndarray
    miss: np.ndarray
    covariance: np.ndarray
    steps: np.ndarray


class Filter:
    """The state is preceded by its mean over a step, which is what is observed."""

    def __init__(self, structure: Structure, histories: dict, step: int) -> None:
        self.histories, link, unit = histories, structure.persistence, np.eye(KNOTS)
        level, slope, shock = (covariance(structure, kind) for kind in ("level", "slope", "shock"))
        shock = shock * structure.shock_size**2 * STUDENT_VARIANCE

        def placed(state: int, block):
            return np.kron(np.diag(np.eye(5)[state]), block)

        moves = np.diag([1, link["slope"], 1, link["shock"], link["ripple"]])
        moves[0, 1:3] = 1
        mean = np.kron(np.vstack([np.array([1, 0, 0, 1, 1]) / step, np.eye(5)]), unit)
        year = np.hstack([np.eye(KNOTS + STATES, KNOTS), mean @ np.kron(moves, unit)])
        # Each is a multiple of volatility squared, of trend squared, and of a ripple's covariance.
        ones = np.ones((KNOTS, KNOTS))
        noises = np.array([placed(0, level) + placed(3, shock), placed(1, slope), placed(4, ones)])
        first = [
            placed(3, shock / (1 - link["shock"] ** 2)),
            placed(1, slope / (1 - link["slope"] ** 2)),
            placed(4, ones / (1 - link["ripple"] ** 2)),
        ]
        self.first = np.pad(first, [(0, 0), (KNOTS, 0), (KNOTS, 0)])

        move = np.diag(np.arange(len(year)) >= KNOTS)
        self.noise = np.zeros_like(self.first)
        for _ in range(step):
            move, self.noise = year @ move, year @ self.noise @ year.T + mean @ noises @ mean.T
        self.move, ahead, spread, seen = move, np.eye(len(year)), 0 * self.noise, {}
        for horizon in range(step, HORIZONS[step][-1] + 1, step):
            ahead, spread = move @ ahead, move @ spread @ move.T + self.noise
            seen[horizon] = ahead[:KNOTS, KNOTS:], spread[:, :KNOTS, :KNOTS]
        self.ahead, self.spread = map(np.array, zip(*map(seen.get, HORIZONS[step]), strict=True))

        low, high = (np.multiply(*structure.pace(end, AGES)) for end in (0, 1))
        adults = [structure.pace(end, AGES)[0] for end in (0, 1)]
        levels = histories["record"][:, 1:2]
        self.drift = low + levels * (high - low)
        pace = self.drift / (adults[0] + levels * (adults[1] - adults[0]))
        self.drift_covariance = structure.drift_sd**2 * pace[:, :, None] * pace[:, None]
        self.drift_covariance += structure.drift_by_age_sd**2 * slope

    def __call__(self, log_scales) -> Filtered:
        each, variances = self.histories, np.exp(2 * log_scales)
        log_likelihood, state, uncertainty = _filter(
            *(each[name] for name in ("values", "errors", "length", "ripple")),
            variances,
            self.move,
            self.noise,
            self.first,
            self.drift,
            self.drift_covariance,
        )
        ahead, count = self.ahead.reshape(-1, STATES).T, len(state)
        spread = (uncertainty.reshape(-1, STATES) @ ahead).reshape(count, STATES, -1, KNOTS)
        spread = spread.transpose(0, 2, 3, 1) @ self.ahead.transpose(0, 2, 1)
        steps = np.tensordot(variances, self.spread[:, :2], (1, 1))
        spread += steps + each["ripple"][:, None] * self.spread[:, 2] + each["later_errors"]
        miss = each["later_values"] - (state @ ahead).reshape(count, -1, KNOTS)
        return Filtered(log_likelihood, miss, spread, steps)


@numba.njit(cache=True, fastmath=True)
def _filter(values, errors, lengths, ripples, variances, move, noise, first, drift, drift_spread):
    count, size, (rows, columns) = len(values), KNOTS + STATES, np.nonzero(move)
    total, states = np.zeros(count), np.empty((count, STATES))
    spreads = np.empty((count, STATES, STATES))
    spread, added, half, turned = np.empty((4, size, size))
    pivot, drifts = np.empty(size), slice(3 * KNOTS, 4 * KNOTS)
    for at in range(count):
        v, t = variances[at]
        for i in range(size):
            for j in range(size):
                r = ripples[at, i % KNOTS, j % KNOTS]
                added[i, j] = v * noise[0, i, j] + t * noise[1, i, j] + r * noise[2, i, j]
                spread[i, j] = v * first[0, i, j] + t * first[1, i, j] + r * first[2, i, j]
        state = np.zeros(size)
        state[drifts], spread[drifts, drifts] = drift[at], drift_spread[at]
        for i in range(KNOTS, 2 * KNOTS):
            spread[i, i] = 4
        for time in range(lengths[at]):
            state, half[:] = move @ state, 0
            _add_product(half, move, rows, columns, spread)
            for i in range(size):
                for j in range(size):
                    turned[i, j], spread[i, j] = half[j, i], added[i, j]
            _add_product(spread, move, rows, columns, turned)
            spread[:KNOTS, :KNOTS] += errors[at, time]
            for k in range(KNOTS):
                precision, miss = 1 / spread[k, k], values[at, time, k] - state[k]
                total[at] += (np.log(precision) - miss**2 * precision) / 2
                for j in range(size):
                    pivot[j] = spread[k, j]
                for i in range(k + 1, size):
                    gain = pivot[i] * precision
                    state[i] += gain * miss
                    for j in range(size):
                        spread[i, j] -= gain * pivot[j]
        states[at], spreads[at] = state[KNOTS:], spread[KNOTS:, KNOTS:]
    return total, states, spreads


@numba.njit(cache=True, fastmath=True)
def _add_product(total, sparse, rows, columns, dense):
    for entry in range(len(rows)):
        i, k = rows[entry], columns[entry]
        factor = sparse[i, k]
        for j in range(KNOTS + STATES):
            total[i, j] += factor * dense[k, j]

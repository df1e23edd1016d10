"""The likelihood of each cell, as a function of its log rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from bayesmort._types import Array
from bayesmort.inference._formulas import negative_binomial
from bayesmort.inference._problem import Counts


class CellFit(NamedTuple):
    """By cell: log-likelihood, its slope and curvature in the log rate, its slope in dispersion."""

    value: Array
    score: Array
    information: Array
    dispersion_score: Array


def cell_fit(counts: Counts, log_rate: Array, dispersion: float | None) -> CellFit:
    """Evaluate cells, on the last axis. The value leaves out known counts' `count_constant`."""
    fit = _known(counts.deaths, counts.exposure, log_rate, dispersion)
    if not counts.censored.size:
        return fit
    at, exposure = np.s_[..., counts.censored], counts.exposure[counts.censored]
    possible = counts.low + np.arange((counts.high - counts.low).max() + 1)[:, None]
    each = _known(possible, exposure, log_rate[at][..., None, :], dispersion)
    constant = np.where(possible > counts.high, -np.inf, count_constant(possible, exposure))
    total = logsumexp(each.value + constant, axis=-2, keepdims=True)
    chance = np.exp(each.value + constant - total)
    score = (chance * each.score).sum(axis=-2, keepdims=True)
    information = (chance * (each.information - (each.score - score) ** 2)).sum(axis=-2)
    fit.value[at], fit.score[at] = total[..., 0, :], score[..., 0, :]
    fit.information[at] = np.maximum(information, 0)
    fit.dispersion_score[at] = (chance * each.dispersion_score).sum(axis=-2)
    return fit


def summed_value(counts: Counts, log_rate: Array, dispersion: float | None) -> Array:
    """The sum of `cell_fit`'s values over the last axis, without the work of its derivatives."""
    if counts.censored.size:
        hidden = counts.censored
        apart = replace(
            counts,
            deaths=counts.deaths[hidden],
            exposure=counts.exposure[hidden],
            censored=np.arange(len(hidden)),
        )
        known = replace(
            counts,
            deaths=np.delete(counts.deaths, hidden),
            exposure=np.delete(counts.exposure, hidden),
            censored=hidden[:0],
        )
        value = cell_fit(apart, log_rate[..., hidden], dispersion).value.sum(axis=-1)
        return value + summed_value(known, np.delete(log_rate, hidden, axis=-1), dispersion)
    if dispersion is None:
        return log_rate @ counts.deaths - np.exp(log_rate) @ counts.exposure
    shape = dispersion**-2
    constant = negative_binomial(counts.deaths, 0.0, shape)[0].sum()
    excess = np.log1p(np.exp(log_rate) * (counts.exposure / shape))
    return constant + log_rate @ counts.deaths - excess @ (counts.deaths + shape)


def count_constant(deaths: Array, exposure: Array) -> Array:
    """The part of the log-likelihood that no parameter changes. Counts may be fractional."""
    return xlogy(deaths, exposure) - gammaln(deaths + 1)


def log_likelihood(counts: Counts, log_rate: Array, dispersion: float | None) -> Array:
    """The whole log-likelihood of each cell."""
    known = count_constant(counts.deaths, counts.exposure)
    return cell_fit(counts, log_rate, dispersion).value + known


def _known(deaths: Array, exposure: Array, log_rate: Array, dispersion: float | None) -> CellFit:
    expected = exposure * np.exp(log_rate)
    if dispersion is None:
        score = deaths - expected
        return CellFit(deaths * log_rate - expected, score, expected, np.zeros_like(score))
    size = dispersion**-2
    value, score, dispersion_score = negative_binomial(deaths, expected, size)
    information = expected * size * (size + deaths) / (size + expected) ** 2
    return CellFit(value + deaths * log_rate, score, information, dispersion_score)

"""The likelihood of each cell, as a function of its log rate, or of logit q if binomial."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp, xlogy

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.inference._formulas import negative_binomial
from bayesmort.inference._problem import Counts, Problem


class CellFit(NamedTuple):
    """By cell: log-likelihood, its slope and curvature in the log rate, its slope in dispersion."""

    value: Array
    score: Array
    information: Array
    dispersion_score: Array


def cell_fit(counts: Counts, log_rate: Array, dispersion: float | None) -> CellFit:
    """Evaluate cells, on the last axis. The value leaves out known counts' `count_constant`."""
    fit = _known(counts.deaths, counts.exposure, log_rate, dispersion, counts.binomial)
    if not counts.censored.size:
        return fit
    at, exposure = np.s_[..., counts.censored], counts.exposure[counts.censored]
    possible, constant = possible_counts(counts)
    each = _known(possible, exposure, log_rate[at][..., None, :], dispersion, counts.binomial)
    total = logsumexp(each.value + constant, axis=-2, keepdims=True)
    chance = np.exp(each.value + constant - total)
    score = (chance * each.score).sum(axis=-2, keepdims=True)
    information = (chance * (each.information - (each.score - score) ** 2)).sum(axis=-2)
    fit.value[at], fit.score[at] = total[..., 0, :], score[..., 0, :]
    fit.information[at] = np.maximum(information, 0)
    fit.dispersion_score[at] = (chance * each.dispersion_score).sum(axis=-2)
    return fit


def possible_counts(counts: Counts) -> tuple[Array, Array]:
    """A column of counts for each censored cell, and their constants: -inf if out of its range."""
    exposure = counts.exposure[counts.censored]
    high = np.minimum(counts.high, exposure) if counts.binomial else counts.high
    possible = counts.low + np.arange((high - counts.low).max(initial=0) + 1)[:, None]
    constant = count_constant(np.minimum(possible, high), exposure, counts.binomial)
    return possible, np.where(possible > high, -np.inf, constant)


def check_counts(problem: Problem) -> None:
    """Refuse what a binomial likelihood cannot mean."""
    counts, predictor = problem.counts, problem.predictor
    if not counts.binomial:
        return
    if problem.dispersion or predictor.mixture is not None or predictor.logistic is not None:
        raise ValueError("Binomial counts take no dispersion, mixture or link of their own.")
    fewest = np.array(counts.deaths, float)
    fewest[counts.censored] = counts.low
    for cell in np.flatnonzero(fewest > counts.exposure):
        raise DataError(
            f"Cell {cell} has {fewest[cell]:g} deaths among {counts.exposure[cell]:g} people alive "
            "at the start. Merge the oldest ages, or use a Poisson likelihood."
        )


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
    if counts.binomial:
        return log_rate @ counts.deaths - np.logaddexp(0, log_rate) @ counts.exposure
    if dispersion is None:
        return log_rate @ counts.deaths - np.exp(log_rate) @ counts.exposure
    concentration = dispersion**-2
    constant = negative_binomial(counts.deaths, 0.0, concentration)[0].sum()
    excess = np.exp(log_rate)
    excess *= counts.exposure / concentration
    np.log1p(excess, out=excess)
    return constant + log_rate @ counts.deaths - excess @ (counts.deaths + concentration)


def count_constant(deaths: Array, exposure: Array, binomial: bool = False) -> Array:
    """The part of the log-likelihood that no parameter changes. Counts may be fractional."""
    if binomial:
        return gammaln(exposure + 1) - gammaln(deaths + 1) - gammaln(exposure - deaths + 1)
    return xlogy(deaths, exposure) - gammaln(deaths + 1)


def log_likelihood(counts: Counts, log_rate: Array, dispersion: float | None) -> Array:
    """The whole log-likelihood of each cell."""
    known = count_constant(counts.deaths, counts.exposure, counts.binomial)
    return cell_fit(counts, log_rate, dispersion).value + known


def _known(
    deaths: Array, exposure: Array, log_rate: Array, dispersion: float | None, binomial: bool
) -> CellFit:
    if binomial:
        value = deaths * log_rate - exposure * np.logaddexp(0, log_rate)
        expected = exposure * expit(log_rate)
        return CellFit(value, deaths - expected, expected * expit(-log_rate), np.zeros_like(value))
    expected = exposure * np.exp(log_rate)
    if dispersion is None:
        score = deaths - expected
        return CellFit(deaths * log_rate - expected, score, expected, np.zeros_like(score))
    concentration = dispersion**-2
    value, score, dispersion_score = negative_binomial(deaths, expected, concentration)
    information = (
        expected * concentration * (concentration + deaths) / (concentration + expected) ** 2
    )
    return CellFit(value + deaths * log_rate, score, information, dispersion_score)

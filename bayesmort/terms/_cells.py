"""Deaths and exposures as the likelihood sees them, for every model."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._schema import cell_name
from bayesmort.inference._likelihood import log_likelihood
from bayesmort.inference._problem import Counts

FAMILIES = {"poisson": "Poisson", "negative-binomial": "negative binomial", "binomial": "binomial"}
# Those that can hold a rate that is a sum of parts.
LIKELIHOODS = ("poisson", "negative-binomial")
# NumPy cannot draw a count whose mean is near 2**63, which a vague prior may ask for.
MOST_DEATHS = 1e15
_WIDEST_CENSORING = 1000
_SMALL_DISPERSION = 0.1
_LONGEST_OPEN_GROUP = 20
# Below this many expected deaths, one death makes a Pearson residual huge by chance.
_FEWEST_EXPECTED = 0.5
_DEATHS_IN_A_ROUGH_RATE = 20


def counts_of(data: xr.Dataset) -> Counts:
    """The cells in the order of ``deaths``; those that are missing or unexposed hold zeros."""
    deaths, exposure = (_flat(data, name) for name in ("deaths", "exposure"))
    low, high = (_flat(data, name) for name in ("deaths_min", "deaths_max"))
    known = (exposure > 0) & ~np.isnan(deaths)
    censored = (exposure > 0) & np.isnan(deaths) & ~np.isnan(low + high)
    low, high = np.ceil(low), np.floor(high)
    unusable = censored & ~((low >= 0) & (low <= high) & (high - low <= _WIDEST_CENSORING))
    if unusable.any():
        where = cell_name(data["deaths"].copy(data=unusable.reshape(data["deaths"].shape)))
        raise DataError(
            f"The range of the suppressed count at {where} must hold a whole number, and span at "
            f"most {_WIDEST_CENSORING}. Correct deaths_min and deaths_max, or make them NaN."
        )
    return Counts(
        deaths=np.where(known, deaths, 0.0),
        exposure=np.where(known | censored, exposure, 0.0),
        censored=np.flatnonzero(censored),
        low=low[censored],
        high=high[censored],
    )


def binomial_counts(data: xr.Dataset) -> Counts:
    """As `counts_of`, with the number alive at the start of a year: ``exposure + deaths / 2``."""
    counts, (deaths, exposure) = counts_of(data), rough_counts(data)
    if (too_many := deaths > 2 * exposure).any():
        raise DataError(
            f"There are more deaths at {cell_name(data['deaths'].copy(data=too_many))} than people "
            "alive at the start of the year. Lower the open age, or use likelihood='poisson'."
        )
    initial = (exposure + deaths / 2).ravel()
    high = np.minimum(counts.high, np.floor(initial[counts.censored]))
    return replace(counts, exposure=initial, high=high, binomial=True)


def rate_of_logit(logit: Array) -> Array:
    """``m = q / (1 - q / 2)``, in place."""
    np.exp(np.negative(logit, out=logit), out=logit)
    logit += 0.5
    return np.reciprocal(logit, out=logit)


def logit_of_rate(rate: Array) -> Array:
    """The inverse of `rate_of_logit`. No such rate reaches 2."""
    return -np.log(np.maximum(1 / rate - 0.5, 1e-12))


def _flat(data: xr.Dataset, name: str) -> Array:
    if name not in data:
        return np.full(data["deaths"].size, np.nan)
    like = data["deaths"].variable
    return data[name].variable.set_dims(dict(like.sizes)).to_numpy().astype(float).ravel()


def rough_counts(data: xr.Dataset) -> tuple[Array, Array]:
    """Deaths and exposure for starting values, with a suppressed count at its range's middle."""
    counts, shape = counts_of(data), data["deaths"].shape
    deaths = counts.deaths.copy()
    deaths[counts.censored] = (counts.low + counts.high) / 2
    return deaths.reshape(shape), counts.exposure.reshape(shape)


def rough_log_rates(data: xr.Dataset) -> Array:
    """A log rate for each age, pooled over all else, and over nearby ages where deaths are few."""
    deaths, exposure = (a.reshape(-1, a.shape[-1]).sum(axis=0) for a in rough_counts(data))
    position = np.arange(len(deaths))
    rates = np.full(len(deaths), (deaths.sum() + 0.5) / exposure.sum())
    for reach in position[::-1]:
        near = np.abs(position[:, None] - position) <= reach
        enough = near @ deaths >= _DEATHS_IN_A_ROUGH_RATE
        rates[enough] = (near @ deaths)[enough] / (near @ exposure)[enough]
    return np.log(rates)


def rough_sensitivity(data: xr.Dataset) -> Array:
    """About how many years of life expectancy a unit rise in each age's log rate would cost."""
    rates, widths = np.exp(rough_log_rates(data)), data["age_width"].to_numpy()
    spans = np.where(np.isfinite(widths), widths, np.minimum(1 / rates, _LONGEST_OPEN_GROUP))
    hazard = rates * spans
    lived = spans * np.exp(hazard / 2 - hazard.cumsum())
    return hazard * (lived[::-1].cumsum()[::-1] - lived / 2)


class _Draws:
    """Rates as (draw, cell), under the likelihood that the posterior was made with."""

    def __init__(self, data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset) -> None:
        self.rates = rates.to_numpy().reshape(rates.sizes["chain"] * rates.sizes["draw"], -1)
        binomial = posterior.attrs.get("likelihood") == "binomial"
        self.counts = binomial_counts(data) if binomial else counts_of(data)
        self.dispersion = None
        if "dispersion" in posterior:
            self.dispersion = posterior["dispersion"].to_numpy().reshape(-1, 1)

    @property
    def per_exposure(self) -> Array:
        return self.rates / (1 + self.rates / 2) if self.counts.binomial else self.rates


def moments(data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset) -> tuple[Array, Array]:
    """The mean of the deaths by draw and cell, and ``c`` in their variance ``mean + c mean^2``."""
    draws = _Draws(data, rates, posterior)
    exposure = draws.counts.exposure
    if draws.counts.binomial:
        excess = -1 / np.where(exposure > 0, exposure, np.inf)[None]
    else:
        excess = np.zeros((1, 1)) if draws.dispersion is None else draws.dispersion**2
    return draws.per_exposure * exposure, excess


def pointwise_log_likelihood(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset
) -> xr.DataArray:
    """By draw and cell; NaN in cells that were not observed."""
    draws = _Draws(data, rates, posterior)
    link, result = logit_of_rate if draws.counts.binomial else np.log, np.empty(draws.rates.shape)
    for index, draw in enumerate(draws.rates):
        spread = None if draws.dispersion is None else draws.dispersion[index, 0]
        result[index] = log_likelihood(draws.counts, link(draw), spread)
    result[:, draws.counts.exposure == 0] = np.nan
    return rates.copy(data=result.reshape(rates.shape))


def replicate(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.DataArray:
    """Simulated deaths by draw and cell; NaN in cells without exposure."""
    exposure, draws = np.nan_to_num(_flat(data, "exposure")), _Draws(data, rates, posterior)
    if draws.counts.binomial:
        # Where the deaths are not known, the number alive follows from the rate.
        alive = np.where(
            draws.counts.exposure, draws.counts.exposure, exposure * (1 + draws.rates / 2)
        )
        deaths = rng.binomial(
            np.floor(alive + rng.random(alive.shape)).astype(int), draws.per_exposure
        )
    else:
        expected = draws.rates * exposure
        if draws.dispersion is not None:
            expected *= extra_poisson_noise(draws.dispersion, expected.shape, rng)
        deaths = rng.poisson(np.minimum(expected, MOST_DEATHS))
    return rates.copy(data=np.where(exposure > 0, deaths, np.nan).reshape(rates.shape))


def extra_poisson_noise(
    dispersion: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Gamma factors with mean 1 and sd `dispersion`, which make Poisson negative binomial."""
    return rng.standard_gamma(dispersion**-2, shape) * dispersion**2


def quick_extra_poisson_noise(
    dispersion: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """As `extra_poisson_noise`, but the first rows depend on how many there are.

    For a small dispersion the factors are cubes of normal numbers, which take a quarter of the
    time. Marsaglia and Tsang's exact method would reject only ``dispersion^2 / 36`` of those.
    """
    if not dispersion.max() < _SMALL_DISPERSION:
        return extra_poisson_noise(dispersion, shape, rng)
    middle = 1 - dispersion**2 / 3
    root = _short_normal(shape, rng)
    root *= (dispersion / (3 * np.sqrt(middle))).astype(np.float32)
    root += 1
    return root * root * root * middle


def _short_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Standard normal numbers in single precision, by Box and Muller's method."""
    count = math.prod(shape)
    radius, angle = pairs = rng.random((2, (count + 1) // 2), np.float32)
    radius = np.sqrt(-2 * np.log(1 - radius))
    angle *= 2 * np.pi
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=angle)
    pairs *= radius
    return pairs.ravel()[:count].reshape(shape)


def pearson_dispersion(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset
) -> dict[str, float]:
    """The mean squared Pearson residual over cells and draws, and the number of those cells."""
    counts, (expected, excess) = counts_of(data), moments(data, rates, posterior)
    variance = expected + excess * expected**2
    used = expected.mean(axis=0) >= _FEWEST_EXPECTED
    used[counts.censored] = False
    if not used.any():
        return {"dispersion": np.nan, "cells": 0}
    squares, variance = (counts.deaths - expected)[:, used] ** 2, variance[:, used]
    return {"dispersion": np.mean(squares / variance.mean(axis=0)), "cells": used.sum()}

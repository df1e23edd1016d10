"""Deaths and exposures as the likelihood sees them, for every model."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._schema import cell_name
from bayesmort.inference._likelihood import log_likelihood
from bayesmort.inference._problem import Counts

LIKELIHOODS = ("poisson", "negative-binomial")
_WIDEST_CENSORING = 1000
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


def observe(data: xr.Dataset, log_rate: Any, dispersion: Any = None) -> None:
    """Add the deaths to the open PyMC model; `log_rate` has the shape of ``data["deaths"]``."""
    import pymc as pm
    import pytensor.tensor as pt

    # PyMC's own count distributions would truncate fractional deaths.
    def log_chance(deaths: Any, mean: Any, size: Any = None) -> Any:
        value = deaths * pt.log(mean) - pt.gammaln(deaths + 1)
        if size is None:
            return value - mean
        value += pt.gammaln(deaths + size) - pt.gammaln(size) - deaths * pt.log(size)
        return value - (deaths + size) * pt.log1p(mean / size)

    def simulate(mean: Array, *shape: Array, rng: Any = None, size: Any = None) -> Array:
        noise = rng.gamma(shape[0], 1 / shape[0], size) if shape else 1
        return rng.poisson(mean * noise, size).astype(float)

    counts = counts_of(data)
    expected = counts.exposure * pt.exp(pt.flatten(log_rate))
    extra = () if dispersion is None else (dispersion**-2,)
    known = np.setdiff1d(np.flatnonzero(counts.exposure), counts.censored)
    pm.CustomDist(
        "deaths",
        expected[known],
        *extra,
        logp=log_chance,
        random=simulate,
        observed=counts.deaths[known],
    )
    if counts.censored.size:
        possible = counts.low + np.arange((counts.high - counts.low).max() + 1)[:, None]
        each = log_chance(possible, expected[counts.censored], *extra)
        each += np.where(possible > counts.high, -np.inf, 0)
        pm.Potential("suppressed_deaths", pt.logsumexp(each, axis=0))


def _draws(rates: xr.DataArray, posterior: xr.Dataset) -> tuple[Array, Array | None]:
    """Rates as (draw, cell), and the dispersion as (draw, 1) if the model has one."""
    flat = rates.to_numpy().reshape(rates.sizes["chain"] * rates.sizes["draw"], -1)
    if "dispersion" not in posterior:
        return flat, None
    return flat, posterior["dispersion"].to_numpy().reshape(-1, 1)


def pointwise_log_likelihood(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset
) -> xr.DataArray:
    """By draw and cell; NaN in cells that were not observed."""
    counts, (flat, dispersion) = counts_of(data), _draws(rates, posterior)
    result = np.empty(flat.shape)
    for index, draw in enumerate(flat):
        spread = None if dispersion is None else dispersion[index, 0]
        result[index] = log_likelihood(counts, np.log(draw), spread)
    result[:, counts.exposure == 0] = np.nan
    return rates.copy(data=result.reshape(rates.shape))


def replicate(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.DataArray:
    """Simulated deaths by draw and cell; NaN in cells without exposure."""
    exposure, (flat, dispersion) = _flat(data, "exposure"), _draws(rates, posterior)
    expected = flat * np.nan_to_num(exposure)
    if dispersion is not None:
        expected *= extra_poisson_noise(dispersion, expected.shape, rng)
    deaths = np.where(exposure > 0, rng.poisson(expected), np.nan)
    return rates.copy(data=deaths.reshape(rates.shape))


def extra_poisson_noise(
    dispersion: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Gamma factors with mean 1 and sd `dispersion`, which make Poisson negative binomial."""
    return rng.standard_gamma(dispersion**-2, shape) * dispersion**2


def pearson_dispersion(
    data: xr.Dataset, rates: xr.DataArray, posterior: xr.Dataset
) -> dict[str, float]:
    """The mean squared Pearson residual over cells and draws, and the number of those cells."""
    counts, (flat, dispersion) = counts_of(data), _draws(rates, posterior)
    expected = flat * counts.exposure
    used = expected.mean(axis=0) >= _FEWEST_EXPECTED
    used[counts.censored] = False
    if not used.any():
        return {"dispersion": np.nan, "cells": 0}
    expected = expected[:, used]
    variance = expected if dispersion is None else expected + (dispersion * expected) ** 2
    squares = (counts.deaths[used] - expected) ** 2
    return {"dispersion": np.mean(squares / variance.mean(axis=0)), "cells": used.sum()}

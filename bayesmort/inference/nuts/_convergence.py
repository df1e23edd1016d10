"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021).

These are ArviZ's numbers, computed for all parameters at once, which is many times quicker.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy import fft
from scipy.special import ndtri

from bayesmort._types import Array

_PARAMETERS_AT_ONCE = 16
_MOST_THREADS = 4
_FEWEST_DRAWS = 8


def convergence(posterior: xr.Dataset) -> dict[str, float]:
    """The largest R-hat and the smallest bulk and tail ESS of any parameter that varies."""
    if posterior.sizes["draw"] < _FEWEST_DRAWS:
        return {"rhat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    batches = []
    for variable in posterior.data_vars.values():
        values = variable.transpose(..., "chain", "draw").to_numpy()
        values = values.reshape(-1, *values.shape[-2:])
        values = values[np.ptp(values, axis=(1, 2)) != 0]
        for start in range(0, len(values), _PARAMETERS_AT_ONCE):
            batches.append(values[start : start + _PARAMETERS_AT_ONCE])
    with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
        rhat, bulk, tail = np.concatenate(list(pool.map(summarise, batches)), axis=1)
    return {"rhat": rhat.max(), "ess_bulk": bulk.min(), "ess_tail": tail.min()}


def summarise(values: Array) -> Array:
    """Rows of R-hat, bulk ESS and tail ESS, for an array (parameter, chain, draw)."""
    half, values = values.shape[-1] // 2, np.ascontiguousarray(values)
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    bulk, ordered = _normal_scores(split)
    low, median, high = (_quantile(ordered, level)[:, None, None] for level in (0.05, 0.5, 0.95))
    folded = _normal_scores(np.abs(split - median))[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(_rhat(bulk), _rhat(folded))
        return np.array([rhat, _ess(bulk), np.minimum(_ess(split <= low), _ess(split <= high))])


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """Each parameter's scores; and its values in order."""
    flat = values.reshape(len(values), -1)
    count = flat.shape[1]
    order = (flat.argsort(axis=1) + count * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.take(order)
    # A sampler that stays put repeats values. Ties share their mean rank.
    starts = np.append(True, ordered[1:] != ordered[:-1])
    starts[::count] = True
    first = np.flatnonzero(starts)
    repeats = np.diff(first, append=len(ordered))
    twice_the_rank = 2 * np.tile(np.arange(count), len(flat)).take(first) + repeats + 1
    scores = np.empty(len(ordered))
    scores[order] = np.repeat(_scores_by_half_rank(count).take(twice_the_rank), repeats)
    return scores.reshape(values.shape), ordered.reshape(flat.shape)


@lru_cache(maxsize=1)
def _scores_by_half_rank(count: int) -> Array:
    return ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _quantile(ordered: Array, level: float) -> Array:
    """As `np.quantile`, of rows that are sorted already."""
    below, share = divmod(level * (ordered.shape[1] - 1), 1)
    return np.quantile(ordered[:, int(below) : int(below) + 2], share, axis=1)


def _variances(values: Array) -> tuple[Array, Array]:
    """The mean variance within chains, and the estimate of the variance over all of them."""
    length = values.shape[-1]
    within = values.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (length - 1) / length + values.mean(axis=-1).var(axis=-1, ddof=1)


def _rhat(values: Array) -> Array:
    within, overall = _variances(values)
    return np.sqrt(overall / within)


def _ess(values: Array) -> Array:
    _, chains, length = values.shape
    values = values.astype(np.float32)
    within, overall = _variances(values)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(values - values.mean(axis=-1, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence, on sums of neighbouring lags.
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    stop = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    last_even = np.maximum(correlation[np.arange(len(stop)), 2 * stop], 0)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1 + last_even
    total = chains * length
    return total / np.maximum(time, 1 / np.log10(total))

"""Comparing areas, draw by draw."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, checked_level
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.data._names import check_names_free
from bayesmort.data._schema import cell_name
from bayesmort.results._intervals import SAMPLE_DIMS

RANK_NAMES = ("above_mean", "rank_median", "rank_lower", "rank_upper", "probability", "rank")


def ranks(
    draws: xr.DataArray,
    dim: str = "region",
    *,
    level: float = 0.95,
    weights: xr.DataArray | None = None,
) -> xr.Dataset:
    """The probability of each rank, and of lying above the mean. Rank 1 is the highest value.

    Within each draw, ``rank(i) = 1 + the number of j with value(j) > value(i)``, so equal values
    share the better rank. Rank ``-draws`` to put the lowest first.

    Parameters
    ----------
    draws
        Any quantity with a ``draw`` dimension, such as ``fit.life_expectancy()``.
    dim
        The dimension whose members are compared. Other dimensions, such as sex, are kept apart.
    level
        The probability that the interval of ranks holds, at least.
    weights
        Weights along `dim` for the mean, such as populations. Equal by default.

    Returns
    -------
    xarray.Dataset
        ``above_mean``; ``rank_median``, ``rank_lower`` and ``rank_upper``; and ``probability`` by
        ``rank``, whose ``.sel(rank=slice(1, 10)).sum("rank")`` is the chance of the top ten.
    """
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise DataError("ranks needs a DataArray of draws, such as fit.life_expectancy().")
    sample = [each for each in SAMPLE_DIMS if each in draws.dims]
    check_choice("dimension to rank:", dim, [each for each in draws.dims if each not in sample])
    level = checked_level(level)
    if (missing := draws.isnull().any(sample)).any():
        raise DataError(
            f"There are NaN draws at {cell_name(missing)}. Leave it out to rank the rest."
        )
    shares = {"rank_median": 0.5, "rank_lower": (1 - level) / 2, "rank_upper": (1 + level) / 2}
    check_names_free(draws, RANK_NAMES, "ranks")
    count = draws.sizes[dim]
    check_draws(count, missing.size)

    draws = draws.transpose(*sample, ..., dim)
    above = (draws > _mean(draws, dim, weights)).mean(sample)
    counts = _rank_counts(draws.to_numpy().reshape(-1, above.size // count, count))
    counts = counts.reshape(*above.shape, count)
    total, at_most = draws.size // above.size, counts.cumsum(axis=-1)
    quantiles = {
        name: (above.dims, 1 + (at_most < share * total).sum(axis=-1))
        for name, share in shares.items()
    }
    result = xr.Dataset(
        {"above_mean": above, **quantiles, "probability": ((*above.dims, "rank"), counts / total)},
        coords={"rank": np.arange(1, count + 1)},
        attrs={"level": level},
    )
    return result.transpose(*missing.dims, "rank")


def _mean(draws: xr.DataArray, dim: str, weights: xr.DataArray | None) -> xr.DataArray:
    if weights is None:
        return draws.mean(dim)
    if not isinstance(weights, xr.DataArray) or not {dim} <= set(weights.dims) <= set(draws.dims):
        raise DataError(f"weights must be a DataArray by {dim}, with no dimension the draws lack.")
    weights = weights.reindex_like(draws).reset_coords(drop=True)
    if not ((weights >= 0) & np.isfinite(weights)).all() or not (weights.sum(dim) > 0).all():
        raise DataError(f"Each {dim} needs a weight of zero or more, and not all may be zero.")
    return draws.weighted(weights).mean(dim)


def _rank_counts(values: Array) -> Array:
    """From (draw, comparison, member) to the number of draws by (comparison, member, rank)."""
    from scipy.stats import rankdata

    _, comparisons, members = values.shape
    counts = np.empty((comparisons, members * members), int)
    for index, row in enumerate(counts):
        rank = rankdata(-values[:, index].astype(float), method="min", axis=1).astype(int) - 1
        row[:] = np.bincount(
            (members * np.arange(members) + rank).ravel(), minlength=members * members
        )
    return counts

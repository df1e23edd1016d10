"""Summaries of draws."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, checked_levels, notice
from bayesmort._threads import in_threads, stretches
from bayesmort._types import Array
from bayesmort.data._names import check_names_free
from bayesmort.data._pieces import in_pieces, piecewise_dim

SAMPLE_DIMS = ("chain", "draw")
SUMMARY_NAMES = ("mean", "median", "lower", "upper", "level")
_VALUES_SORTED_AT_ONCE = 400_000


def intervals(
    draws: xr.DataArray,
    levels: float | Sequence[float] = (0.5, 0.8, 0.95),
    *,
    kind: Literal["equal-tailed", "hdi"] = "equal-tailed",
) -> xr.Dataset:
    """Summarise draws by their mean, median and credible intervals.

    An equal-tailed interval of level ``p`` runs from the quantile ``(1 - p) / 2`` to the quantile
    ``(1 + p) / 2``. The highest-density interval is the shortest that holds a share ``p`` of draws.

    Parameters
    ----------
    draws
        Any quantity with a ``draw`` dimension, and perhaps ``chain``.
    levels
        Probabilities between 0 and 1.
    kind
        ``"equal-tailed"`` or ``"hdi"``.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``median``, and ``lower`` and ``upper`` by ``level``. A cell in which any draw is
        NaN is NaN throughout.
    """
    check_choice("kind of interval", kind, ("equal-tailed", "hdi"))
    if isinstance(draws, xr.Dataset):
        names = ", ".join(map(str, draws.data_vars))
        raise DataError(f"intervals takes one variable, as in table['ex']. Choose from: {names}.")
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise DataError(
            "intervals needs a DataArray with a 'draw' dimension, such as fit.life_expectancy(). "
            "For observed counts, chiang(data) gives intervals for life expectancy."
        )
    shares = np.array(checked_levels(levels))
    # A single label 'level', as .sel leaves one, gives way to the intervals' own.
    taken = [name for name in SUMMARY_NAMES if name != "level" or name in draws.dims]
    check_names_free(draws, taken, "intervals")

    if piecewise_dim(draws):
        return in_pieces(draws, lambda piece: intervals(piece, levels, kind=kind))

    sample_dims = [dim for dim in SAMPLE_DIMS if dim in draws.dims]
    cell = draws.isel(dict.fromkeys(sample_dims, 0), drop=True)
    values = draws.transpose(*sample_dims, ...).to_numpy().reshape(-1, cell.size)
    summary = np.empty((2 + 2 * len(shares), cell.size))

    def fill(some: slice) -> bool:
        # Gathered first, the block is in the cache when it is turned.
        block = np.array(np.ascontiguousarray(values[:, some]).T, dtype=float, order="C")
        summary[:, some] = _summarise(block, shares, kind)
        return bool((np.isnan(block[:, -1]) & ~np.isnan(block[:, 0])).any())

    if any(
        in_threads(fill, stretches(cell.size, _VALUES_SORTED_AT_ONCE // len(values)), values.size)
    ):
        notice("Some draws are NaN. The cells that hold them have no interval.")

    summary = summary.reshape(-1, *cell.shape)
    lower, upper = np.split(summary[2:], 2)
    by_level = ("level", *cell.dims)
    return xr.Dataset(
        {
            "mean": (cell.dims, summary[0]),
            "median": (cell.dims, summary[1]),
            "lower": (by_level, lower),
            "upper": (by_level, upper),
        },
        coords={**cell.coords, "level": shares},
        attrs={**draws.attrs, "interval": kind, "quantity": str(draws.name or "")},
    )


def _summarise(block: Array, shares: Array, kind: str) -> Array:
    """Rows of mean, median, lower ends and upper ends. Sorts the (cell, draw) block in place."""
    mean = block.mean(axis=1)
    block.sort(axis=1)
    if kind == "hdi":
        ends = [_shortest(block, share) for share in shares]
        lower, upper = [end[0] for end in ends], [end[1] for end in ends]
    else:
        lower = [_quantile(block, (1 - share) / 2) for share in shares]
        upper = [_quantile(block, (1 + share) / 2) for share in shares]
    summary = np.array([mean, _quantile(block, 0.5), *lower, *upper])
    summary[:, np.isnan(block[:, -1])] = np.nan
    return summary


def _quantile(ordered: Array, probability: float) -> Array:
    position = probability * (ordered.shape[1] - 1)
    below, above = ordered[:, int(np.floor(position))], ordered[:, int(np.ceil(position))]
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + (position % 1) * (above - below))


def _shortest(ordered: Array, share: float) -> tuple[Array, Array]:
    count = ordered.shape[1]
    span = min(int(share * count), count - 1)
    first = (ordered[:, span:] - ordered[:, : count - span]).argmin(axis=1)
    cells = np.arange(len(ordered))
    return ordered[cells, first], ordered[cells, first + span]

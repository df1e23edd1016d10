"""Finding a total among its parts. A joint fit of both would count each death twice."""

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.data._labels import parse_sex
from bayesmort.data._words import TOTAL, fold

# A published total may be rounded, or hold a few deaths of unknown sex or place.
_SLACK = 0.02
# With fewer cells that have deaths, a match could be chance.
_FEWEST_CELLS = 5
# The search for subtotals is cubic in the members.
_MOST_MEMBERS_SEARCHED, _MOST_CELLS_SEARCHED = 300, 400


def without_totals(data: xr.Dataset, dim: str) -> xr.Dataset:
    """The data without the members of `dim` that are totals of others, with a notice."""
    totals = _named_totals(data, dim)
    totals[~totals] = _summed_totals(data.isel({dim: ~totals}), dim)
    if not totals.any() or totals.all():
        return data
    names = ", ".join(map(repr, data[dim].to_numpy()[totals].tolist()))
    notice(
        f"The populations by {dim} are fitted together, without their total, {names}: it would "
        "count the same deaths twice. For its own results, select it and fit it alone."
    )
    return data.isel({dim: ~totals})


def _named_totals(data: xr.Dataset, dim: str) -> Array:
    """By the members' labels, or by the names that go with their codes."""

    def is_total(label: str) -> bool:
        return bool(TOTAL.fullmatch(fold(label))) or (
            (dim == "sex" or len(label) > 2) and parse_sex(label) == "total"
        )

    names = [coord for name, coord in data.coords.items() if str(name).startswith(dim)]
    labels = [coord.to_numpy() for coord in names if coord.dims == (dim,)]
    return np.array([any(is_total(str(one)) for one in own) for own in zip(*labels, strict=True)])


def _summed_totals(data: xr.Dataset, dim: str) -> Array:
    """Members whose counts are the sum of all the smaller ones, or of some: a nation, a state."""
    count = data.sizes[dim]
    totals = np.zeros(count, bool)
    if count < 3:
        return totals
    deaths, exposure = (
        each.transpose(dim, ...).to_numpy().astype(float).reshape(count, -1)
        for each in xr.broadcast(data["deaths"], data["exposure"])
    )
    order = np.argsort(np.nansum(deaths, axis=1), kind="stable")
    searched = count <= _MOST_MEMBERS_SEARCHED
    for place in range(2 if searched else count - 1, count):
        member, parts = order[place], order[:place][~totals[order[:place]]]
        totals[member] = _adds_up(deaths, exposure, dim, member, parts) or (
            searched
            and _adds_up(deaths, exposure, dim, member, _likely(deaths, exposure, member, parts))
        )
    return totals


def _likely(deaths: Array, exposure: Array, member: int, others: Array) -> Array:
    """Those of `others` that take a large share when `member` is regressed on them."""
    rows = np.append(others, member)
    counts = [deaths[rows]]
    if not _shared(exposure[rows]):
        counts.append(exposure[rows])
    cells = np.hstack(counts)
    cells = cells[:, ~np.isnan(cells).any(axis=0) & (cells[-1] > 0)]
    cells = cells[:, :: 1 + cells.shape[1] // _MOST_CELLS_SEARCHED]
    if not cells.size:
        return others[:0]
    cells = cells / np.sqrt(cells[-1])
    try:
        return others[nnls(cells[:-1].T, cells[-1], maxiter=30 * len(rows))[0] > 0.5]
    except RuntimeError:  # No combination stands out.
        return others[:0]


def _shared(exposure: Array) -> bool:
    """Causes of death have the same people at risk."""
    return bool(np.allclose(exposure, exposure[0], equal_nan=True))


def _adds_up(deaths: Array, exposure: Array, dim: str, member: int, parts: Array) -> bool:
    if len(parts) < 2:
        return False
    shared = _shared(exposure[[member, *parts]])
    if not shared:
        apart = np.abs(exposure[member] - exposure[parts].sum(axis=0))
        if np.nansum(apart) > _SLACK * exposure[member][~np.isnan(apart)].sum():
            return False
    whole, summed = deaths[member], deaths[parts].sum(axis=0)
    used = whole + summed > 0
    if used.sum() < _FEWEST_CELLS:
        return False
    gap, variance = (whole - summed)[used], (whole + summed)[used]
    if shared and dim != "cause":
        # Causes by another name, or else regions that were simulated with one exposure.
        return not gap.any() and not (deaths[parts][:, used] % 1).any()
    # Between distinct populations, chance alone makes gap^2 / variance 1 on average.
    closer_than_chance = np.mean(gap**2 / variance) < 0.05
    return bool(closer_than_chance or (gap.min() >= 0 and gap.sum() < _SLACK * whole[used].sum()))

"""Adding areas up, draw by draw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.areas._sources import Result, at_cells, by_area, data_of, dim_of, exposure_for
from bayesmort.data._limits import check_draws
from bayesmort.data._pieces import pieces
from bayesmort.data._schema import as_texts
from bayesmort.data.areas._ids import some


def aggregate(
    result: Result, to: Any = None, *, weights: xr.DataArray | None = None, dim: str | None = None
) -> xr.DataArray:
    """The rates of larger regions: ``m = sum(exposure m) / sum(exposure)``, in each draw.

    Parameters
    ----------
    result
        A fit or a forecast by area.
    to
        Each area's region: the name of a variable of the data, or a mapping or Series from the
        areas' codes or names. By default all the areas are added up.
    weights
        Exposures by area and any of the other dimensions, such as projected ones. By default
        those of the data, and for the future those of their last year.
    dim
        The dimension of areas, if it is not clear.

    Returns
    -------
    xarray.DataArray
        Draws of rates, with the regions in place of the areas, for `bayesmort.life_expectancy`,
        `bayesmort.intervals` or `Forecast.from_rates`.
    """
    dim, rates = dim_of(result, dim), result.mx
    if weights is None:
        exposure = exposure_for(rates, data_of(result), dim)
    else:
        exposure = _checked_weights(weights, rates, dim)
    if to is None:
        return summed_rates(rates, exposure, dim, np.zeros(rates.sizes[dim])).squeeze(
            dim, drop=True
        )
    regions = at_cells(regions_of(to, data_of(result), dim), rates)
    return summed_rates(rates, exposure, dim, regions.to_numpy())


def regions_of(to: Any, data: xr.Dataset, dim: str) -> xr.DataArray:
    """The one region of each area."""
    regions = by_area(to, data, dim)
    for other in set(regions.dims) - {dim}:
        if (regions != regions.isel({other: 0})).any():
            raise DataError(f"An area's region must not vary by {other}. Select one {other}.")
        regions = regions.isel({other: 0}, drop=True)
    labels = regions.to_numpy()
    if (blank := pd.isna(labels) | (as_texts(labels) == "")).any():
        raise DataError(
            f"No region is given for {dim} {some(data[dim].to_numpy()[blank])}. Give each area "
            "one, if only 'rest'."
        )
    # A table's numbers are all floats, and region 6 should not be called 6.0.
    return regions.astype(int) if labels.dtype.kind == "f" and not (labels % 1).any() else regions


def _checked_weights(weights: Any, rates: xr.DataArray, dim: str) -> xr.DataArray:
    cells = set(rates.dims) - {"chain", "draw"}
    if not isinstance(weights, xr.DataArray) or not {dim} <= set(weights.dims) <= cells:
        raise DataError(f"weights must be a DataArray by {dim}, with no dimension the rates lack.")
    try:
        chosen = at_cells(weights, rates)
    except KeyError:
        chosen = xr.DataArray(np.nan)
    if not (np.isfinite(chosen) & (chosen >= 0)).all():
        raise DataError(f"Each {dim} needs a weight of zero or more, in every cell of the rates.")
    return chosen


def summed_rates(
    rates: xr.DataArray, exposure: xr.DataArray, dim: str, regions: Array
) -> xr.DataArray:
    """The areas that have the same label in `regions` become one."""
    member, labels = pd.factorize(regions, sort=True)
    axis, cells = rates.get_axis_num(dim), [each for each in rates.dims if each != dim]
    draws = rates.sizes["chain"] * rates.sizes["draw"]
    check_draws(draws, rates.size // draws // rates.sizes[dim] * len(labels))
    weights = exposure.variable.set_dims([dim, *cells]).to_numpy()
    # In a cell where a region has nobody, its areas count alike.
    totals = np.stack([weights[member == at].sum(axis=0) for at in range(len(labels))])[member]
    alike = 1 / np.bincount(member)[member].reshape(-1, *[1] * len(cells))
    shares = np.where(totals > 0, weights / np.where(totals > 0, totals, 1), alike)
    summed = np.zeros((len(labels), *(rates.sizes[each] for each in cells)))
    for some_areas in pieces(rates, dim):
        values = np.moveaxis(rates.variable[{dim: some_areas}].to_numpy(), axis, 0)
        for at, own, share in zip(member[some_areas], values, shares[some_areas], strict=True):
            summed[at] += share * own
    coords = {name: each.variable for name, each in rates.coords.items() if dim not in each.dims}
    labels = np.array(labels.tolist())
    return xr.DataArray(
        np.moveaxis(summed, 0, axis), coords | {dim: labels}, rates.dims, "mx", rates.attrs
    )

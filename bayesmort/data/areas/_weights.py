"""What each area counts for in a sum of rates."""

import itertools

import numpy as np
import xarray as xr


def area_weights(data: xr.Dataset, dim: str) -> xr.DataArray:
    """The exposure, as ``deaths`` lie. An unknown one is the last known, or else the next."""
    cells = data["deaths"]
    exposure = data["exposure"].variable.set_dims(dict(cells.sizes))
    weights = exposure.transpose(*cells.dims).to_numpy().astype(float)
    if "year" in cells.dims:
        years = np.moveaxis(weights, cells.get_axis_num("year"), 0)
        order = np.argsort(cells["year"].to_numpy())
        for source, target in (*itertools.pairwise(order), *itertools.pairwise(order[::-1])):
            years[target] = np.where(np.isnan(years[target]), years[source], years[target])
    known = cells.copy(data=np.nan_to_num(weights))
    # Where nobody is at risk, the areas count as they do over all ages and years.
    overall = known.sum([each for each in cells.dims if each != dim])
    return known.where(known.sum(dim) > 0, overall).transpose(*cells.dims).rename("exposure")

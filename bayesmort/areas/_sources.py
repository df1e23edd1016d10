"""The areas, data and years behind a fit or a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort.data._schema import check_year
from bayesmort.data.areas._ids import area_dim, check_all_found, locate
from bayesmort.data.areas._weights import area_weights
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

Result = Fit | Forecast


def fit_of(result: Result) -> Fit | None:
    if not isinstance(result, Result):
        raise DataError(f"Expected a fit or a forecast of areas, not a {type(result).__name__}.")
    return result.fit if isinstance(result, Forecast) else result


def data_of(result: Result) -> xr.Dataset:
    if (fit := fit_of(result)) is None:
        raise DataError(
            "This forecast came without its fit, and so without the areas' exposures. Give "
            "Forecast.from_rates its source."
        )
    return fit.data


def dim_of(result: Result, dim: str | None = None) -> str:
    """The dimension of areas: by default the one that was pooled."""
    model = getattr(fit_of(result), "model", None)
    return area_dim(result.mx, dim or getattr(model, "pool", None))


def parts_of(result: Result) -> list[xr.DataArray]:
    """The rates of the fitted years and then of the future, if their draws go together."""
    if isinstance(result, Forecast) and result.fit is not None and not result.adjusted:
        return [result.fit.mx, result.mx]
    return [result.mx]


def rates_in(result: Result, year: int | None) -> xr.DataArray:
    """Those of one year, fitted or forecast: by default the last."""
    if "year" not in result.mx.dims:
        if year is not None:
            check_year(year, np.atleast_1d(result.mx.coords.get("year", [])).tolist())
        return result.mx
    year = result.mx["year"].max().item() if year is None else year
    parts = parts_of(result)
    check_year(year, [each for part in parts for each in part["year"].to_numpy().tolist()])
    return next(part.sel(year=year) for part in parts if year in part["year"])


def at_cells(values: xr.DataArray, rates: xr.DataArray) -> xr.DataArray:
    """The data's values in the rates' cells. Later years and finer ages have the last before."""
    for dim in map(str, values.dims):
        if dim in rates.coords:
            wanted = rates[dim].reset_coords(drop=True)
            ordered = values.sortby(dim) if dim in ("year", "age") else values
            values = ordered.sel({dim: wanted}, method="ffill" if dim in ("year", "age") else None)
            values = values.assign_coords({dim: wanted})
    return values.reset_coords(drop=True)


def exposure_for(rates: xr.DataArray, data: xr.Dataset, dim: str) -> xr.DataArray:
    return at_cells(area_weights(data, dim), rates)


def by_area(given: Any, data: xr.Dataset, dim: str) -> xr.DataArray:
    """A variable of the data by its name; or a DataArray, Series or mapping by area."""
    if isinstance(given, str):
        held = [name for name, each in data.variables.items() if dim in each.dims]
        check_choice(f"variable by {dim}:", given, [n for n in held if "age" not in data[n].dims])
        return data[given]
    if isinstance(given, xr.DataArray) and dim in given.indexes:
        values, ids = given.drop_vars(dim), given[dim].to_numpy()
    elif isinstance(given, Mapping | pd.Series):
        series = pd.Series(given)
        values, ids = xr.DataArray(series.to_numpy(), dims=dim), series.index.to_numpy()
    else:
        raise DataError(
            f"Give the name of a variable of the data, or a mapping from each {dim} to its value; "
            f"got a {type(given).__name__}."
        )
    places = locate(data, dim, ids)
    check_all_found(data, dim, places, "The mapping")
    if (places >= 0).sum() > data.sizes[dim]:
        raise DataError(f"The mapping has a {dim} twice. Give each once.")
    rows = np.argsort(places)[(places < 0).sum() :]
    return values.isel({dim: rows}).assign_coords({dim: data[dim].variable})

"""Deaths and central exposure, from any data that determine them."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._agreement import without_conflicts
from bayesmort.data._meaning import periods
from bayesmort.data._schema import cell_name, check_counts, check_range, with_age_width


def as_counts(data: xr.Dataset) -> xr.Dataset:
    """The data with checked ``deaths`` and ``exposure``, worked out if need be.

    Any two of deaths, exposure and rates give the third. A population stands in for exposure.
    """
    data = with_counts(data) if isinstance(data, xr.Dataset) else data
    check_counts(data)
    return without_conflicts(data) if {"age", "age_width"} <= set(data.coords) else data


def with_counts(data: xr.Dataset) -> xr.Dataset:
    """Add the deaths or the exposure that the other variables imply, if they do."""
    if "deaths" in data and "exposure" in data:
        return data
    rates = _plain_rates(data)
    if "exposure" not in data and "initial_exposure" in data:
        if "deaths" not in data and rates is not None:
            data = data.assign(deaths=data["initial_exposure"] * rates / (1 + rates / 2))
        return with_central_exposure(data) if "deaths" in data else data
    if "exposure" not in data and "deaths" in data and rates is not None:
        exposure = data["deaths"] / rates.where(rates > 0)
        if "population" in data:
            exposure = exposure.fillna(data["population"])
        elif (rates == 0).any():
            notice(
                f"Exposure is deaths over the rate, so it is unknown where the rate is zero, as at "
                f"{cell_name(rates == 0)}. Leaving those cells out makes mortality too high: give "
                "the population too."
            )
        return data.assign(exposure=exposure)
    if "exposure" not in data and "population" in data and ("deaths" in data or rates is not None):
        summed = (
            " For a period it must be the sum over its years: if it is their mean, give exposure "
            "as the population times the number of years."
        )
        notice(
            "The population is taken as mid-year and used as exposure."
            + (summed if periods(data) else "")
        )
        data = data.assign(exposure=data["population"])
    if "deaths" not in data and "exposure" in data and rates is not None:
        data = data.assign(deaths=(rates * data["exposure"]).where(data["exposure"] != 0, 0.0))
    return data


def without_unknown_top_ages(data: xr.Dataset) -> xr.Dataset:
    """Counts up to the last age that has a rate anywhere. CDC WONDER has no population from 85.

    A model with a level for each age has nothing to set it from, whereas a life table closes
    the shorter schedule along a Kannisto curve.
    """
    data = with_age_width(as_counts(data))
    counted = data["deaths"].fillna(data.get("deaths_min", np.nan))
    known = counted.notnull() & data["exposure"].notnull()
    ages = data["age"][known.any([dim for dim in known.dims if dim != "age"])]
    if not ages.size or ages.max() == data["age"].max():
        return data
    notice(
        f"Above age {ages.max().item()} no year has both deaths and exposure, so those ages are "
        "not fitted. Life tables are closed by a Kannisto curve."
    )
    return data.isel(age=data["age"] <= ages.max())


def with_central_exposure(data: xr.Dataset) -> xr.Dataset:
    """Replace initial exposure, in which those who die count for a whole year, by ``E - D / 2``."""
    initial, deaths = data["initial_exposure"], data["deaths"]
    if "cause" in deaths.dims and "cause" not in initial.dims:
        deaths = data.get("deaths_all_causes", deaths.sum("cause", skipna=False))
    if (over := deaths > initial * (1 + 1e-9)).any():
        raise DataError(
            f"There are more deaths than initial exposure at {cell_name(over)}. If the exposure is "
            "central, in person-years, call it 'exposure'."
        )
    # A count that is missing or suppressed is small, and must not take its exposure with it.
    data = data.drop_vars("initial_exposure").assign(exposure=initial - deaths.fillna(0) / 2)
    steep = (deaths > data["exposure"]) & (data.coords.get("age_width", 0) == 1)
    if "ax" not in data and steep.any():  # The usual rule would keep q below deaths over lives.
        data = data.assign(ax=xr.where(steep, 0.5, np.nan))
    return data


def _plain_rates(data: xr.Dataset) -> xr.DataArray | None:
    """Rates that can be turned into counts, which draws cannot."""
    name = next((name for name in ("mx", "qx") if name in data), None)
    weighted = {"deaths", "exposure", "initial_exposure", "population"} & set(data)
    if name is None or not weighted or "draw" in data[name].dims:
        return None
    check_range(data[name], name, 1 if name == "qx" else np.inf)
    if name == "mx":
        return data["mx"]
    qx, n = data["qx"], with_age_width(data)["age_width"]
    return (qx / (n * (1 - qx / 2))).where(np.isfinite(n))

"""Data that are not registered counts: smoothed estimates, and rates that came without any."""

import numpy as np
import xarray as xr

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._meaning import with_meaning
from bayesmort.data._schema import with_age_width
from bayesmort.demography.tables._life_table import death_rates
from bayesmort.terms._axes import Grid, SpannedYears
from bayesmort.terms._cells import rough_counts

NOMINAL = (
    "The data had rates but no counts. Each population was given the exposure of a stable one, "
    "of the size that accounts for the noise in its rates."
)
_COUNTS = {"deaths", "exposure", "initial_exposure", "population"}
_MOST_BIRTHS = 5e6
_FEWEST_SURVIVING = 1e-4
# Real populations have fewer old people than stationary ones.
_GROWTH = 0.01
# Above this age a real population is least like a stable one.
_OLD = 85
_YEARS_IN_AN_OPEN_GROUP = 5
# Real counts have at least the Poisson variance, and with this many cells never a quarter of it.
_LEAST_ROUGHNESS, _FEWEST_CELLS = 0.25, 100


def with_nominal_counts(data: xr.Dataset) -> xr.Dataset:
    """Rates or life tables by year, as deaths and exposure. Any other data come back unchanged."""
    if (
        not isinstance(data, xr.Dataset)
        or _COUNTS & set(with_counts(data))
        or not {"mx", "qx", "px", "lx", "dx", "ex"} & set(data)
        or not {"year", "age"} <= set(data.dims)
        or "draw" in data.dims
    ):
        return data
    rates = with_age_width(death_rates(data)).sortby("year")
    exposure = xr.apply_ufunc(
        _exposure,
        rates,
        input_core_dims=[["year", "age"]],
        output_core_dims=[["age"]],
        vectorize=True,
        kwargs={"ages": rates["age"].to_numpy(), "widths": rates["age_width"].to_numpy()},
    ).broadcast_like(rates)
    notice(f"{NOMINAL} The fit's deaths and exposures are nominal: give real ones if you have any.")
    counts = {"deaths": rates * exposure, "exposure": exposure.assign_attrs(nominal=1)}
    return with_meaning(xr.Dataset(counts, attrs=data.attrs), data)


def is_nominal(data: xr.Dataset) -> bool:
    return "nominal" in data["exposure"].attrs


def look_estimated(population: xr.Dataset) -> bool:
    """Periods or spaced years whose deaths are not whole do, as do rates smoother than chance."""
    given = population["deaths"].to_numpy()
    if not _is_yearly(population) and (abs(given - given.round()) > 1e-6).any():
        return True
    ages = population["age"].to_numpy()
    deaths, exposure = (np.moveaxis(each, -2, 0) for each in rough_counts(population))
    exposure = np.where((exposure > 0) & ~np.isnan(np.moveaxis(given, -2, 0)), exposure, np.nan)
    bends, variances = _bends(deaths / exposure, exposure[1:-1], ages)
    enough = np.isfinite(bends).sum() >= _FEWEST_CELLS
    return bool(enough and np.nanmean(bends**2 / variances) < _LEAST_ROUGHNESS)


def note_kind_of_data(population: xr.Dataset, said: bool | None) -> None:
    """Say what was guessed: whether the data are estimates, and that spaced years are single."""
    if said is None and look_estimated(population):
        notice(
            "The data look like smoothed estimates, so the forecast also allows for their error. "
            "If they are registered counts, give the model's option estimates=False."
        )
    elif said is None and not _is_yearly(population):
        notice(
            "The deaths are whole numbers, so they are taken for registered counts. If they are "
            "smoothed estimates, such as the UN's, give the model's option estimates=True."
        )
    first, last = SpannedYears.ends(Grid.of(population)).T
    if (first == last).all() and len(steps := np.unique(np.diff(first))) == 1 and steps[0] > 1:
        notice(
            f"The years are {steps[0]} apart, and each is taken as a single year. If they stand "
            f"for periods, write them as {first[0]}-{first[0] + steps[0] - 1} and so on."
        )


def _is_yearly(population: xr.Dataset) -> bool:
    return bool((np.diff(population["year"].to_numpy()) == 1).any())


def _exposure(rates: Array, ages: Array, widths: Array) -> Array:
    """By age, for one population's rates by year and age."""
    widths = np.where(np.isinf(widths), _YEARS_IN_AN_OPEN_GROUP, widths)
    hazard = widths * np.nansum(rates, axis=0) / np.maximum(np.isfinite(rates).sum(axis=0), 1)
    lived = widths * np.maximum(np.exp(hazard / 2 - hazard.cumsum()), _FEWEST_SURVIVING)
    lived *= np.exp(-_GROWTH * ages)
    bends, variances = _bends(rates, lived, ages)
    squares = np.nansum(bends**2)
    return lived * min(np.nansum(variances) / squares if squares else np.inf, _MOST_BIRTHS)


def _bends(rates: Array, exposure: Array, ages: Array) -> tuple[Array, Array]:
    """Relative second differences over the first axis, and their Poisson variances."""
    # Given the mean of three years' Poisson counts, their bend has variance 6 times that mean.
    local = (rates[2:] + rates[1:-1] + rates[:-2]) / 3
    local = np.where((local > 0) & (ages < max(_OLD, ages[0] + 10)), local, np.nan)
    bends, variances = np.diff(rates, 2, axis=0) / local, 6 / (local * exposure)
    if len(ages) == 1:
        return bends, variances
    # A bad winter moves neighbouring ages together, and is no noise.
    return np.diff(bends), variances[..., 1:] + variances[..., :-1]

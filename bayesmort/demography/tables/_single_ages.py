"""Life tables by single year of age, for what cannot work on groups."""

import numpy as np
import xarray as xr

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.data._meaning import with_meaning
from bayesmort.demography.tables._closing import Closer
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._kannisto import TOP_AGE
from bayesmort.demography.tables._life_table import COLUMNS, as_table, life_table, remaining_years

# The mean age at an infant's death, and infants' largest share of a first group's deaths.
_INFANT_AGE, _MOST_INFANTS = 0.15, 0.9


def single_ages(data: Mortality) -> xr.Dataset:
    """A life table by single year of age, from an abridged one.

    A monotone cubic spline through ``-ln l`` keeps the survivors at the start of every group. The
    open group stays as it is. A first group such as 0-4 gives age 0 the share of its deaths that
    its ``ax`` implies. For noisy counts, `bayesmort.PSpline` smooths as well as splits.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.

    Returns
    -------
    xarray.Dataset
    """
    table = as_table(data, *COLUMNS)
    if not is_grouped(table):
        return table
    mx = split_groups(table)
    own = table["ax"].where(table["age_width"] == 1).drop_vars("age_width")
    ax = own.reindex(age=mx["age"].to_numpy()).fillna(0.5).where(np.isfinite(mx["age_width"]))
    rates = with_meaning(xr.Dataset({"mx": mx, "ax": ax}), table)
    return life_table(rates, close_out="never", radix=float(table["lx"].max()))


def is_grouped(data: Mortality) -> bool:
    widths = data["age_width"].to_numpy()
    return bool((np.isfinite(widths) & (widths != 1)).any())


def split_groups(data: Mortality) -> xr.DataArray:
    """Rates by single age up to the open group, from a monotone spline through ``-ln l``."""
    from scipy.interpolate import PchipInterpolator

    notice("Age groups were split into single years by a monotone spline that keeps lx.")
    table = as_table(data, "mx", "qx")
    mx, qx = (table[name].transpose(..., "age") for name in ("mx", "qx"))
    bounds = table["age"].to_numpy()
    ages = np.arange(bounds[0], bounds[-1] + 1)
    group = np.searchsorted(bounds, ages, side="right") - 1
    hazard = -np.log(np.maximum(1 - qx.to_numpy()[..., :-1], 1e-300))
    cumulative = np.insert(np.nan_to_num(hazard).cumsum(axis=-1), 0, 0.0, axis=-1)
    knots = bounds
    if len(bounds) > 1 and bounds[0] == 0 and bounds[1] > 1:
        infant = _infant_hazard(mx.to_numpy()[..., 0], qx.to_numpy()[..., 0], bounds[1])
        knots, cumulative = np.insert(bounds, 1, 1), np.insert(cumulative, 1, infant, axis=-1)
    yearly = np.diff(PchipInterpolator(knots, cumulative, axis=-1)(ages), axis=-1).clip(min=0)
    rates = mx.to_numpy()[..., group]
    split = (table["age_width"].to_numpy()[group[:-1]] != 1) & ~np.isnan(rates[..., :-1])
    rates[..., :-1] = np.where(split, 2 * np.tanh(yearly / 2), rates[..., :-1])
    return _by_single_age(rates, mx, ages).rename("mx").assign_attrs(table.attrs)


def _infant_hazard(mx: Array, qx: Array, width: float) -> Array:
    """``-ln p`` at age 0, from a wider first group's mean age at death. No spline finds it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ax = width + 1 / mx - width / qx
    later = (1 + width) / 2
    share = np.clip((later - ax) / (later - _INFANT_AGE), 1 / width, _MOST_INFANTS)
    return -np.log1p(-np.nan_to_num(share * qx))


def yearly_survival(data: Mortality) -> xr.DataArray:
    """``px`` by single age to 110 or beyond, where it is zero.

    An open group below 110 is spread over single ages along a Kannisto curve, scaled so that the
    group keeps its life expectancy.
    """
    table = as_table(data, "mx", "qx")
    if is_grouped(table):
        table = as_table(split_groups(table), "mx", "qx").assign_attrs(table.attrs)
    mx, qx = (table[name].transpose(..., "age") for name in ("mx", "qx"))
    ages, px, attrs = table["age"].to_numpy(), 1 - qx.to_numpy(), dict(table.attrs)
    if ages[-1] < TOP_AGE:
        rates = mx.to_numpy().reshape(-1, len(ages)).T
        tail = _spread_open_group(rates, ages).T.reshape(*px.shape[:-1], -1)
        px = np.concatenate([px[..., :-1], tail], axis=-1)
        attrs["closure"] = (
            f"The open group {ages[-1]}+ was spread over single ages to {TOP_AGE} along a Kannisto "
            "curve that keeps its life expectancy."
            if tail.any()
            else f"The table ends at age {ages[-1]}."
        )
        ages = np.arange(ages[0], TOP_AGE + 1)
    px[..., -1] = 0
    return _by_single_age(px, mx, ages).assign_attrs(attrs)


def _spread_open_group(mx: Array, ages: Array) -> Array:
    """px from the open age to 110, with age on the first axis."""
    if len(ages) < 3:
        shape = np.ones((TOP_AGE + 1 - ages[-1], mx.shape[1]))
    else:
        closer = Closer(ages[:-1], np.ones(len(ages) - 1), "auto")
        shape = closer.close(mx[:-1].copy(), None)[0][len(ages) - 1 :]
    # Half a year is the least that a table by single ages can give: nobody lives to the next age.
    expectancy = np.maximum(1 / np.where(mx[-1] > 0, mx[-1], np.nan), 0.51)
    hazard = shape / shape[0] / expectancy
    for _ in range(60):
        px = np.exp(-hazard)
        lived = (1 + px) / 2
        lived[-1] = 1 / hazard[-1]
        excess = remaining_years(lived, px)[0] / expectancy
        hazard *= excess
        if not (np.abs(excess - 1) > 1e-8).any():
            break
    return np.where(mx[-1] >= 2, 0.0, np.exp(-hazard))


def _by_single_age(values: Array, like: xr.DataArray, ages: Array) -> xr.DataArray:
    widths = np.append(np.ones(len(ages) - 1), np.inf)
    coords = {**like.isel(age=0, drop=True).coords, "age": ages, "age_width": ("age", widths)}
    return with_meaning(xr.DataArray(values, dims=like.dims, coords=coords), like)

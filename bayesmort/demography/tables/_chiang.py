"""Chiang's confidence intervals for life expectancy."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, checked_level, notice
from bayesmort._types import Array
from bayesmort.data._agreement import TABLE_COLUMNS
from bayesmort.data._counts import with_counts
from bayesmort.data._names import check_names_free
from bayesmort.data._place import with_place_of
from bayesmort.data._regroup import both_sexes
from bayesmort.data._schema import cell_name, has_counts
from bayesmort.demography._ages import along_age
from bayesmort.demography.tables._inputs import as_dataset, as_source, observed_rates
from bayesmort.demography.tables._life_table import closed_rates, life_table, plan, remaining_years

_SMALL_POPULATION = 5000
_WIDEST_INTERVAL = 20
_CURVE_FITTED_FROM = 80
_NUDGE = 1e-5


def chiang(data: xr.Dataset, level: float = 0.95, **options: Any) -> xr.Dataset:
    """Life expectancy at every age, with its standard error and confidence interval.

    ``Var(e_x) = sum of (l_i / l_x)^2 (n_i - a_i + e_next)^2 q_i^2 (1 - q_i) / D_i`` over closed
    groups from ``x``, plus ``(l_w / l_x)^2 / (D_w m_w^2)`` for the open group (Silcocks et al.
    2001). ``D`` is observed deaths, and a group without deaths adds nothing. Where a Kannisto
    curve closes the table, its sampling error is carried by the delta method.

    Parameters
    ----------
    data
        ``deaths`` and ``exposure``, or any column of a life table with one of them. The data's
        own ``ax`` is used, as in `life_table`.
    level
        The confidence level.
    **options
        Of `life_table`: ``ax``, ``a0``, ``close_out``, ``protocol``, ``sex``.

    Returns
    -------
    xarray.Dataset
        ``ex``, ``se``, ``lower``, ``upper``, and ``unreliable``, which is true for 5,000
        person-years or fewer, a 95% interval wider than 20 years, or an undefined one.
    """
    level = checked_level(level)
    counts = _counts(as_dataset(data), options)
    check_names_free(counts, ("se", "lower", "upper", "unreliable"), "Chiang's intervals")
    table = life_table(counts, **options)
    options.pop("radix", None)
    se = _variance(counts, table, options) ** 0.5
    ex, z = table["ex"], NormalDist().inv_cdf((1 + level) / 2)
    small = counts["exposure"].sum("age") <= _SMALL_POPULATION
    unreliable = ~(2 * NormalDist().inv_cdf(0.975) * se <= _WIDEST_INTERVAL) | small
    if (doubted := unreliable.isel(age=0, drop=True) & se.isel(age=0, drop=True).notnull()).any():
        which = f" ({cell_name(doubted)}; {int(doubted.sum())} tables)" if doubted.ndim else ""
        notice(
            f"The population is too small to trust Chiang intervals{which}: see 'unreliable'. "
            "Pool years or areas, or smooth the rates with a model."
        )
    result = xr.Dataset(
        {"ex": ex, "se": se, "lower": ex - z * se, "upper": ex + z * se, "unreliable": unreliable},
        attrs={**table.attrs, "level": level},
    )
    return with_place_of(result, counts)


def _counts(data: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """The deaths and exposure, with the ax that makes their table the data's own."""
    weights = {"deaths", "exposure", "initial_exposure", "population"} & set(data)
    if weights and "draw" not in data.dims and not has_counts(data):
        if "mx" not in data and set(data) & set(TABLE_COLUMNS):
            rules = {name: options[name] for name in ("ax", "a0") if name in options}
            own = life_table(data, **rules).isel(age=slice(data.sizes["age"]))
            own = own[["mx", "ax"]].drop_vars("age_width")
            if np.isfinite(data["age_width"][-1]):
                own["ax"] = own["ax"].clip(max=data["age_width"])
            data = data[list(weights)].assign(own)
        data = with_counts(data)
    if not has_counts(data):
        raise DataError(
            "Chiang intervals need deaths and exposure, or rates with one of the two. For draws "
            "of rates, use intervals(life_expectancy(draws))."
        )
    if isinstance(options.get("sex"), str) and options["sex"] == "total" and "sex" in data.dims:
        data = both_sexes(data) or data
    return as_source(data)


def _variance(counts: xr.Dataset, table: xr.Dataset, options: dict[str, Any]) -> xr.DataArray:
    mx, px, width = table["mx"], table["px"], table["age_width"]
    is_open = np.isinf(width)
    deaths = _on_ages(counts["deaths"], table)
    modelled = mx != _on_ages(observed_rates(counts), table)
    if options.get("protocol"):
        # The rates of both sexes are a mixture, equal to the observed ones but for rounding.
        modelled = modelled & (table["age"] >= _CURVE_FITTED_FROM)
        modelled = modelled & ~(abs(mx / _on_ages(observed_rates(counts), table) - 1) < 1e-3)
    years_lost = width - table["ax"] + table["ex"].shift(age=-1)
    # What one standard deviation more deaths in a group takes from e at the start of that group.
    own = (years_lost * table["qx"] * np.sqrt(px)).where(~is_open, table["ex"])
    own = (own / np.sqrt(deaths.where(deaths > 0))).where((deaths != 0) & ~modelled, 0.0)
    variance = along_age(_accumulate, own**2, px**2)

    if modelled.where(mx.notnull(), False).any():
        lived = width / (1 + (width - table["ax"]) * mx)
        slope = (years_lost * lived**2 / width).where(~is_open, table["ex"] ** 2)
        youngest = table["age"].where(modelled & mx.notnull()).min().item()
        fitted_from = min(_CURVE_FITTED_FROM, youngest - 25)
        for age in counts["age"].sel(age=slice(fitted_from, None)).to_numpy():
            shift = _curve_shift(counts, age, mx, options).where(modelled, 0.0)
            through_curve = along_age(_accumulate, slope * shift, px)
            directly = along_age(_accumulate, own.where(table["age"] == age, 0.0), px)
            variance = variance + through_curve * (through_curve + 2 * directly)
    return variance.clip(min=0).where(table["ex"].notnull()).transpose(*mx.dims)


def _curve_shift(
    counts: xr.Dataset, age: int, mx: xr.DataArray, options: dict[str, Any]
) -> xr.DataArray:
    """How the closed rates move with one standard deviation more deaths at this age."""
    fewer = counts["deaths"] * (1 - _NUDGE * (counts["age"] == age))
    change = mx - closed_rates(plan(counts.assign(deaths=fewer), **options))
    deaths = counts["deaths"].sel(age=age, drop=True)
    return (change / _NUDGE / np.sqrt(deaths.where(deaths > 0))).fillna(0.0)


def _on_ages(values: xr.DataArray, table: xr.Dataset) -> xr.DataArray:
    return values.drop_vars("age_width").reindex(age=table["age"].to_numpy())


def _accumulate(own: Array, carried: Array) -> Array:
    """``total(x) = own(x) + carried(x) total(next)``."""
    own, carried = (np.moveaxis(cells, -1, 0) for cells in np.broadcast_arrays(own, carried))
    return np.moveaxis(remaining_years(own.copy(), carried), 0, -1)

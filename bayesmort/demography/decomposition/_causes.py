"""Shares of deaths by cause, and life tables with causes removed."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, quietly, yes_or_no
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._meaning import is_all_causes
from bayesmort.data._schema import cell_name, check_range
from bayesmort.demography._ages import age_positions, along_age, matched, survivors
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._life_table import as_table, life_table

UNLISTED = "Unlisted or suppressed"


def deaths_by_cause(data: Mortality) -> xr.DataArray | None:
    """The data's deaths, if they are split by cause."""
    if not isinstance(data, xr.Dataset) or "cause" not in data.dims:
        return None
    with quietly():
        data = with_counts(data)
    if "deaths" not in data:
        return None
    totals = np.array([is_all_causes(label) for label in data["cause"].to_numpy()])
    if totals.any():
        total = data["deaths"].isel(cause=totals.argmax(), drop=True)
        data = data.isel(cause=~totals).assign(deaths_all_causes=total)
    deaths = data["deaths"].reset_coords(
        [name for name, coord in data.coords.items() if name != "cause" and "cause" in coord.dims],
        drop=True,
    )
    if "deaths_all_causes" not in data:
        return deaths
    notice(f"Deaths that are suppressed or under no listed cause count as {UNLISTED!r}.")
    rest = (data["deaths_all_causes"] - deaths.sum("cause")).clip(min=0)
    return xr.concat([deaths.fillna(0), rest.expand_dims(cause=[UNLISTED])], "cause")


def cause_shares(deaths: xr.DataArray, table: xr.Dataset) -> xr.DataArray:
    """Each cause's share of deaths, on the table's ages.

    An age without deaths, where a close-out may supply a rate, takes the shares of the age below.
    """
    if not isinstance(deaths, xr.DataArray) or not {"cause", "age"} <= set(deaths.dims):
        raise DataError("Deaths by cause are a DataArray with the dimensions 'cause' and 'age'.")
    check_range(deaths, "The number of deaths")
    ages = table["age"].to_numpy()
    age_positions(ages, deaths["age"].to_numpy())
    age_positions(np.sort(deaths["age"]), ages[ages <= deaths["age"].max().item()])
    deaths = deaths.drop_vars("age_width", errors="ignore").reindex(age=ages, fill_value=0.0)
    deaths = along_age(
        _carried_up,
        deaths.assign_coords(age_width=table["age_width"].variable),
        deaths.sum("cause", skipna=False) != 0,
    )
    total = deaths.sum("cause", skipna=False)
    return (deaths / total.where(total != 0)).where(total != 0, 1 / deaths.sizes["cause"])


def _carried_up(values: Array, known: Array) -> Array:
    source = np.maximum.accumulate(np.where(known, np.arange(known.shape[-1]), 0), axis=-1)
    return np.take_along_axis(values, np.broadcast_to(source, values.shape), axis=-1)


def cause_names(causes: str | Sequence[str], data: Mortality) -> list[str]:
    """The causes by name, where the data know them by other labels too, such as ICD codes."""
    coords = getattr(data, "coords", {})
    by_code = {
        code: name
        for coord in coords.values()
        if coord.dims == ("cause",)
        for code, name in zip(coord.to_numpy(), coords["cause"].to_numpy().tolist(), strict=True)
    }
    listed = (
        list(causes) if isinstance(causes, Iterable) and not isinstance(causes, str) else [causes]
    )
    if not all(isinstance(each, Hashable) for each in listed):
        raise DataError(f"Give a cause by name or code, or a list of them; got {causes!r:.80}.")
    return [by_code.get(each, each) for each in listed]


def cause_deleted(
    data: Mortality,
    cause: str | Sequence[str],
    *,
    deaths: xr.DataArray | None = None,
    graduate_ax: bool = False,
) -> xr.Dataset:
    """The life table that would hold if some causes of death were removed.

    With ``R`` the share of deaths left in a group, and hazards proportional inside it (Chiang):
    ``p' = p^R`` and ``a' = n + R (q / q') (a - n)``. In the open group ``m' = R m``. Causes are
    taken to act independently.

    Parameters
    ----------
    data
        Counts with deaths by ``cause``; or a life table, rates or draws of all causes together.
    cause
        The cause or causes to remove, by name or by code.
    deaths
        Deaths, or shares of deaths, by ``cause`` and ``age``, where `data` do not hold them.
    graduate_ax
        Between two groups of the same width take ``a' = n/2 + n (d'_next - d'_previous) / 24 d'``,
        as Preston, Heuveline and Guillot (2001) do.

    Returns
    -------
    xarray.Dataset
        A life table.
    """
    removed = cause_names(cause, data if deaths is None else deaths)
    deaths = deaths_by_cause(data) if deaths is None else deaths
    if deaths is None:
        raise DataError("The data have no deaths by 'cause'. Give them as deaths=.")
    table = as_table(data, "mx", "qx", "ax", "lx")
    table, shares = matched(table, cause_shares(deaths, table))
    for name in removed:
        check_choice("cause", name, shares["cause"].to_numpy().tolist())
    left = shares.drop_sel(cause=removed).sum("cause", skipna=False)
    n, is_open = table["age_width"], np.isinf(table["age_width"])
    if ((left == 0) & is_open).any():
        raise DataError(
            f"No deaths are left in the open group ({cell_name((left == 0) & is_open)}), so life "
            "expectancy is undefined. Remove fewer causes, or lower the open age."
        )

    qx = 1 - (1 - table["qx"]) ** left
    ratio = (left * table["qx"] / qx.where(qx > 0)).fillna(1.0)
    ax = (n + ratio * (table["ax"] - n)).where(~is_open)
    if yes_or_no("graduate_ax", graduate_ax):
        dx = survivors(1 - qx) * qx
        graduated = n / 2 + n * (dx.shift(age=-1) - dx.shift(age=1)) / (24 * dx.where(dx > 0))
        even = (n.shift(age=1) == n) & (n.shift(age=-1) == n)
        ax = graduated.where(even & (graduated > 0) & (graduated < n), ax)
    mx = (qx / (n - (n - ax) * qx)).where(~is_open, left * table["mx"])
    rates = xr.Dataset({"mx": mx, "ax": ax.clip(0, n)})
    result = life_table(rates, close_out="never", radix=float(table["lx"].max()))
    return result.assign_attrs(table.attrs, deleted=", ".join(map(str, removed)))

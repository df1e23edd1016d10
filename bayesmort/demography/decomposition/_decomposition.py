"""Splitting a gap in life expectancy (Arriaga) or in crude death rates (Kitagawa)."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice, yes_or_no
from bayesmort.data._counts import with_counts
from bayesmort.data._schema import cell_name, check_range, has_counts
from bayesmort.demography._ages import check_same_ages, matched, survivors
from bayesmort.demography.decomposition._causes import cause_shares, deaths_by_cause
from bayesmort.demography.tables._inputs import Mortality, as_dataset, observed_rates
from bayesmort.demography.tables._life_table import as_table, death_rates


def arriaga(
    table_from: Mortality,
    table_to: Mortality,
    *,
    symmetric: bool = False,
    causes: tuple[xr.DataArray, xr.DataArray] | None = None,
) -> xr.Dataset:
    """What each age adds to life expectancy in `table_to` less that in `table_from`.

    With 1 for `table_from`, 2 for `table_to` and a radix of one,
    ``direct = l1 (L2/l2 - L1/l1)`` and ``indirect = T2_next (l1/l2 - l1_next/l2_next)``, which
    includes the interaction. A cause takes the part ``(m2_cause - m1_cause) / (m2 - m1)`` of an
    age's total; where causes cancel, its change of rate is valued at ``de/dm`` instead.

    Parameters
    ----------
    table_from, table_to
        Life tables on the same ages, or anything that `life_table` takes. Draws pair up.
    symmetric
        Average over both directions, so that swapping the tables only changes the sign.
    causes
        Deaths, or shares of deaths, by ``cause`` and ``age`` for each table, covering all deaths.
        By default those of the inputs, if both are counts by cause.

    Returns
    -------
    xarray.Dataset
        By age: ``direct``, ``indirect`` and ``total``, which sums to the gap at the first age.
        With causes also ``by_cause``, which sums to ``total``.
    """
    if causes is None:
        own = deaths_by_cause(table_from), deaths_by_cause(table_to)
        causes = None if own[0] is None or own[1] is None else (own[0], own[1])
    if causes is not None and not (isinstance(causes, tuple | list) and len(causes) == 2):
        raise DataError("causes is a pair of DataArrays: the deaths by cause of each table.")
    needed = ("lx", "ex") if causes is None else ("lx", "ex", "mx")
    tables = [as_table(data, *needed) for data in (table_from, table_to)]
    check_same_ages(*tables)
    closures = dict.fromkeys(table.attrs["closure"] for table in tables if "closure" in table.attrs)
    columns = [_columns(table) for table in tables]
    if causes is not None:
        columns = [
            _with_causes(one, table, deaths)
            for one, table, deaths in zip(columns, tables, causes, strict=True)
        ]
    first, second = matched(*columns)
    parts = _one_way(first, second)
    if yes_or_no("symmetric", symmetric):
        parts = (parts - _one_way(second, first)) / 2
    method = "Arriaga, symmetric" if symmetric else "Arriaga"
    return parts.transpose(..., "age").assign_attrs(method=method, closure=" ".join(closures))


def _columns(table: xr.Dataset) -> xr.Dataset:
    """Columns that agree with each other exactly, even if the table's were rounded."""
    lx, ex = table["lx"], table["ex"]
    px = (lx.shift(age=-1, fill_value=0.0) / lx.where(lx != 0)).where(lx != 0, 0.0)
    ex = ex.where(ex.notnull() | (lx != 0), 0.0)
    later = ex.shift(age=-1, fill_value=0.0)
    return xr.Dataset({"lx": survivors(px), "px": px, "ex": ex, "later": later}).assign(
        lived=ex - px * later
    )


def _with_causes(columns: xr.Dataset, table: xr.Dataset, deaths: xr.DataArray) -> xr.Dataset:
    columns, shares = matched(columns.assign(mx=table["mx"]), cause_shares(deaths, table))
    return columns.assign(share=shares)


def _one_way(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    direct = first["lx"] * (second["lived"] - first["lived"])
    indirect = first["lx"] * (second["px"] - first["px"]) * second["later"]
    parts = xr.Dataset({"direct": direct, "indirect": indirect, "total": direct + indirect})
    if "share" not in first:
        return parts

    change = second["mx"] - first["mx"]
    years = second["ex"].where(np.isinf(first["age_width"]), (second["ex"] + second["later"]) / 2)
    derivative = -first["lx"] * first["lived"] * years
    # Where rates nearly cancel, the ratio is mostly rounding and differences in a(x).
    ratio = parts["total"] / change.where(change != 0)
    slope = ratio.where(abs(ratio - derivative) <= 0.25 * abs(derivative), derivative)
    by_cause = slope * (second["mx"] * second["share"] - first["mx"] * first["share"])
    unexplained = parts["total"] - slope * change
    return parts.assign(by_cause=by_cause + unexplained * (first["share"] + second["share"]) / 2)


def kitagawa(data_from: xr.Dataset, data_to: xr.Dataset) -> xr.Dataset:
    """Split the crude death rate of `data_to` less that of `data_from` into rates and age mix.

    With ``c`` each age's share of the population, ``rate = (m2 - m1) (c1 + c2) / 2`` and
    ``composition = (c2 - c1) (m1 + m2) / 2``. An age that one population lacks counts as
    composition alone.

    Parameters
    ----------
    data_from, data_to
        ``deaths`` and ``exposure``; or ``mx`` with ``exposure`` or ``population``, as in
        ``data.assign(mx=fit.mx)``.

    Returns
    -------
    xarray.Dataset
        By age, in deaths per person-year: ``rate``, ``composition`` and ``total``, which sums to
        the gap.
    """
    first, second = _crude_parts(data_from), _crude_parts(data_to)
    check_same_ages(first, second)
    first, second = matched(first, second)
    m1, m2 = (
        one["mx"].where(one["mx"].notnull() | (one["share"] != 0), other["mx"].fillna(0.0))
        for one, other in ((first, second), (second, first))
    )
    rate = (m2 - m1) * (first["share"] + second["share"]) / 2
    rate = rate + second["unexposed"] - first["unexposed"]
    composition = (second["share"] - first["share"]) * (m1 + m2) / 2
    parts = xr.Dataset({"rate": rate, "composition": composition, "total": rate + composition})
    return parts.transpose(..., "age").assign_attrs(method="Kitagawa")


def _crude_parts(data: xr.Dataset) -> xr.Dataset:
    data = as_dataset(data)
    if not has_counts(data) and "mx" not in data and {"qx", "px", "lx", "dx", "ex"} & set(data):
        data = data.assign(mx=death_rates(data))
    if not {"exposure", "population"} & set(data):
        data = with_counts(data)
    weight = next((name for name in ("exposure", "population") if name in data), None)
    if weight is None or not (has_counts(data) or "mx" in data):
        raise DataError(
            "Kitagawa's decomposition needs deaths and exposure, or mx with exposure or "
            "population. For a fit, pass data.assign(mx=fit.mx)."
        )
    people = data[weight]
    check_range(people, weight)
    total = people.sum("age", skipna=False)
    total = total.where(total > 0)
    if has_counts(data):
        # A death at the top ages can have no exposure. It still counts in the crude rate.
        mx, unexposed = observed_rates(data), data["deaths"].where(people == 0, 0.0).fillna(0.0)
    else:
        check_range(data["mx"], "mx")
        mx, unexposed = data["mx"], xr.zeros_like(people, dtype=float)
    missing = people.isnull() | (mx.isnull() & (people != 0))
    if missing.any():
        notice(f"The crude rate is NaN, as a value is missing at {cell_name(missing)}.")
    return xr.Dataset({"mx": mx, "share": people / total, "unexposed": unexposed / total})

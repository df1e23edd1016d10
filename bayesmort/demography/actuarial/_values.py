"""Commutation columns and present values on one life."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice, one_number, whole_number, yes_or_no
from bayesmort.demography._ages import age_positions, matched, sum_upward, survivors
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._single_ages import yearly_survival

Interest = float | xr.DataArray
Ages = int | Sequence[int] | None
Benefit = Literal["death", "endowment", "pure-endowment"]
_WHOLE_LIFE = 10_000


def commutation(table: Mortality, interest: Interest, *, radix: float = 100_000) -> xr.Dataset:
    """Commutation columns by single age, to 110 or beyond.

    With ``v = 1 / (1 + interest)``: ``D = v^x l`` and ``C = v^(x+1) d``. ``N``, ``S``, ``M`` and
    ``R`` sum ``D``, ``N``, ``C`` and ``M`` from each age upward.

    Parameters
    ----------
    table
        A period or cohort life table, or anything that `life_table` takes. Age groups, the open
        one included, are split into single years.
    interest
        The effective annual rate, such as 0.03. A DataArray of rates broadcasts: each holds for
        the whole term, so it cannot run along ``age``.
    radix
        Survivors at the first age.

    Returns
    -------
    xarray.Dataset
        ``Dx, Nx, Sx, Cx, Mx, Rx``.
    """
    columns = _columns(table, interest, None) * one_number("radix", radix)
    columns = columns.assign(Sx=sum_upward(columns["Nx"]), Rx=sum_upward(columns["Mx"]))
    return columns[["Dx", "Nx", "Sx", "Cx", "Mx", "Rx"]]


def annuity(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    deferral: int = 0,
    arrears: bool = False,
    per_year: int = 1,
) -> xr.DataArray:
    """The expected present value of 1 a year while alive: ``(N(x+u) - N(x+u+n)) / D(x)``.

    Parameters
    ----------
    table, interest
        As in `commutation`.
    age
        One age or several. By default all.
    term
        The most years ``n`` that it is paid for. By default for life.
    deferral
        The years ``u`` before it starts.
    arrears
        Pay at the end of each period instead of the start.
    per_year
        Instalments a year, with deaths spread evenly over each year of age.

    Returns
    -------
    xarray.DataArray
    """
    whole_number("deferral", deferral, 0)
    whole_number("per_year", per_year, 1)
    columns = _columns(table, interest, age)
    end = deferral + _years(term)
    times = (np.arange(per_year) + yes_or_no("arrears", arrears)) / per_year
    v = 1 / (1 + interest)
    # An instalment at time t of a year is paid unless death, of probability t q, comes first.
    certain = sum(v**time for time in times) / per_year
    forgone = sum(time * v ** (time - 1) for time in times) / per_year
    value = certain * _between(columns["Nx"], deferral, end)
    value = value - forgone * _between(columns["Mx"], deferral, end)
    return _at(value / _alive(columns), age, "annuity", columns)


def insurance(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
) -> xr.DataArray:
    """The expected present value of a sum insured of 1.

    On death, at the end of its year: ``(M(x) - M(x+n)) / D(x)``. On survival to the end of the
    term: ``D(x+n) / D(x)``.

    Parameters
    ----------
    table, interest
        As in `commutation`.
    age
        One age or several. By default all.
    term
        The years ``n`` of cover. By default whole life.
    benefit
        Paid on ``"death"``, on survival (``"pure-endowment"``), or on either (``"endowment"``).

    Returns
    -------
    xarray.DataArray
    """
    columns = _columns(table, interest, age)
    return _at(_benefits(columns, term, benefit) / _alive(columns), age, "insurance", columns)


def premium(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
) -> xr.DataArray:
    """The level net premium, paid yearly in advance over the term: insurance over annuity-due.

    Parameters
    ----------
    table, interest, age, term, benefit
        As in `insurance`.

    Returns
    -------
    xarray.DataArray
    """
    columns = _columns(table, interest, age)
    return _at(_premiums(columns, term, benefit), age, "premium", columns)


def reserve(
    table: Mortality,
    interest: Interest,
    age: int,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
) -> xr.DataArray:
    """The net premium reserve of a policy in force, just before each premium.

    After ``t`` years it is the benefits still to come less the premiums:
    ``(M(x+t) - P N(x+t)) / D(x+t)`` for whole life.

    Parameters
    ----------
    table, interest, term, benefit
        As in `insurance`.
    age
        The age at issue.

    Returns
    -------
    xarray.DataArray
        By ``duration`` ``t``.
    """
    whole_number("age", age, 0)
    columns = _columns(table, interest, age)
    level = _premiums(columns, term, benefit).isel(age=0, drop=True)
    maturity = columns.shift(age=-_years(term), fill_value=0.0).isel(age=0, drop=True)
    columns = columns.isel(age=slice(_years(term) + 1))
    owed = -level * (columns["Nx"] - maturity["Nx"])
    if benefit != "pure-endowment":
        owed = owed + columns["Mx"] - maturity["Mx"]
    if benefit != "death":
        owed = owed + maturity["Dx"]
    value = (owed / _alive(columns)).drop_vars("age_width").rename(age="duration")
    value = value.assign_coords(duration=value["duration"] - age, age=age)
    return value.rename("reserve").assign_attrs(columns.attrs)


def _columns(table: Mortality, interest: Interest, age: Ages) -> xr.Dataset:
    """D, N, C and M from the youngest age asked for, so that younger ages cannot spoil them."""
    if isinstance(interest, xr.DataArray):
        is_curve = "age" in interest.dims or interest.dtype.kind not in "iuf"
    else:
        is_curve = as_array(interest).ndim > 0 or as_array(interest).dtype.kind not in "iuf"
    if is_curve:
        raise DataError(
            "The interest is one rate for the whole term, such as 0.03, not a curve by age or "
            "duration. To compare several rates, give a DataArray along a dimension of its own."
        )
    rate = xr.DataArray(interest)
    if not ((rate > -0.5) & (rate < 1)).all():
        raise DataError("The interest rate is a fraction between -0.5 and 1: 0.03 for 3%.")
    px = yearly_survival(table)
    attrs = px.attrs
    if age is not None:
        px = px.isel(age=slice(age_positions(px["age"].to_numpy(), age).min(), None))
    px, v = matched(px, 1 / (1 + rate))
    living = survivors(px) * v ** px["age"]
    dying = living * v * (1 - px)
    columns = {"Dx": living, "Nx": sum_upward(living), "Cx": dying, "Mx": sum_upward(dying)}
    return xr.Dataset(columns, attrs=attrs).transpose(..., "age")


def _benefits(columns: xr.Dataset, term: int | None, benefit: str) -> xr.DataArray:
    check_choice("benefit", benefit, ("death", "endowment", "pure-endowment"))
    on_death = _between(columns["Mx"], 0, _years(term))
    if benefit == "death":
        return on_death
    if term is None:
        raise DataError(f"The benefit {benefit!r} needs a term.")
    on_survival = columns["Dx"].shift(age=-term, fill_value=0.0)
    return on_survival + on_death if benefit == "endowment" else on_survival


def _premiums(columns: xr.Dataset, term: int | None, benefit: str) -> xr.DataArray:
    paying = _between(columns["Nx"], 0, _years(term))
    return _benefits(columns, term, benefit) / paying.where(paying > 0)


def _between(column: xr.DataArray, start: int, end: int) -> xr.DataArray:
    return column.shift(age=-start, fill_value=0.0) - column.shift(age=-end, fill_value=0.0)


def _alive(columns: xr.Dataset) -> xr.DataArray:
    return columns["Dx"].where(columns["Dx"] > 0)


def _at(value: xr.DataArray, age: Ages, name: str, columns: xr.Dataset) -> xr.DataArray:
    value = value.drop_vars("age_width").transpose(..., "age").rename(name)
    return (value if age is None else value.sel(age=np.asarray(age))).assign_attrs(columns.attrs)


def _years(term: int | None) -> int:
    if term is None:
        return _WHOLE_LIFE
    whole_number("term", term, 1)
    return term

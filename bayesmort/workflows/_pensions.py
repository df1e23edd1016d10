"""Valuations that forecast mortality as far as their youngest life needs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort._errors import DataError, notice, whole_number, yes_or_no
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._meaning import is_cohort
from bayesmort.data.individuals._rows import Tabular
from bayesmort.demography.actuarial._interest import Interest
from bayesmort.demography.actuarial._members import read_members
from bayesmort.demography.actuarial._portfolio import value_members
from bayesmort.demography.actuarial._scales import improvement_scale, read_improvement_scale
from bayesmort.demography.classical._classical import improve
from bayesmort.demography.tables._inputs import as_dataset
from bayesmort.demography.tables._single_ages import yearly_survival
from bayesmort.workflows._source import Source

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast


def portfolio(
    mortality: "Fit | Forecast | xr.Dataset | xr.DataArray | Source",
    members: Tabular,
    interest: Interest,
    *,
    year: int | None = None,
    cohort: bool | None = None,
    per_year: int = 1,
    arrears: bool = False,
    indexation: Interest = 0.0,
    columns: Mapping[str, str] | None = None,
    date_format: str | None = None,
    simulations: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The distribution of the present value of a scheme's pensions.

    In each draw of mortality, every life gets a time of death, and the payments ``V`` are added up.
    ``Var V = Var E(V | draw) + E Var(V | draw)``: the trend, which no size of scheme removes, and
    individual luck.

    Parameters
    ----------
    mortality
        A fit or a forecast, which is forecast as far as is needed; rates or draws by year; or a
        single table.
    members
        A file or DataFrame with the exact ``age`` (or the date of ``birth``), the yearly ``amount``
        and each group of the mortality, such as ``sex``. Optional columns are ``start_age``, for
        a deferred pension; ``count``, for several like lives; and ``partner_age``, ``partner_sex``
        and ``partner_share``, for the part that is paid to a partner from the member's death.
    interest, per_year, arrears, indexation
        As in `bayesmort.demography.annuity`.
    year
        The valuation is on 1 January of this year: by default the last observed one.
    cohort
        Follow each cohort through the years ahead, or else hold the rates of `year`. By default
        cohorts are followed where there are later years, or a fit that can be forecast.
    columns
        The headings of columns that go by other names, such as ``{"amount": "Pension"}``.
    date_format
        Such as ``"%d/%m/%Y"``, for dates of birth that are not written as 1950-12-31.
    simulations
        For mortality without draws; 4,000 by default.
    seed
        Of the lifetimes. Without one, one is chosen and put in ``attrs``.

    Returns
    -------
    xarray.Dataset
        The numbers ``best_estimate`` (the sum of the annuities), ``sd``, ``sd_trend``, ``sd_luck``
        and ``value_995`` (the 99.5% point); draws of the ``value``, of what is ``expected`` given
        the mortality, and of the undiscounted ``cash_flow`` by year; and each row's
        ``member_value``.
    """
    source = mortality if isinstance(mortality, Source) else Source(mortality)
    if is_cohort(source.data) and source.data.sizes.get("year", 0) > 1:
        raise DataError("A portfolio needs calendar years, and these are years of birth.")
    if year is None and "year" in source.data.coords and not source.data["year"].ndim:
        year = source.data["year"].item()
    elif year is None and (year := source.present) is not None:
        notice(f"The valuation is on 1 January {year}; see year (--year).")
    year = None if year is None else whole_number("year", year, 0)
    follow = source.goes_beyond(year) if cohort is None else yes_or_no("cohort", cohort)
    scheme = read_members(members, columns, source.data, year, date_format)
    if not follow:
        notice(
            "One table holds for all future years, so mortality neither improves nor has a trend."
        )
        (held,) = source.in_years([year] if source.years and year is not None else [])
        period = yearly_survival(held.isel(year=0, missing_dims="ignore"))

    def survival(age: int) -> xr.DataArray:
        px = yearly_survival(source.cohort(age, year)) if follow else period
        if age > (last := px["age"].item(-1)):
            raise DataError(f"A life is aged {age}, and the table ends at {last}.")
        return px.sel(age=slice(age, None))

    result = value_members(
        scheme,
        survival,
        interest,
        year=year,
        per_year=per_year,
        arrears=arrears,
        indexation=indexation,
        simulations=simulations,
        seed=seed,
    )
    if source.failed:
        notice("The fit failed its diagnostics, so this distribution may be wrong.")
        result.attrs["diagnostics"] = "failed"
    return result


def on_scale(
    source: Source, scale: Tabular | None, base_year: int | None, year: int | None, age: int = 0
) -> tuple[Source, int | None]:
    """A base table improved by any scale, for lives of `age` or more; and the valuation's year."""
    if scale is None:
        if base_year is not None:
            raise DataError("--base-year is the year from which a --scale improves the table.")
        return source, year
    base_year = source.present if base_year is None else base_year
    if base_year is None:
        raise DataError("The table has no year. Say which it stands for with --base-year.")
    year = base_year if year is None else year
    if not 0 <= year - base_year <= MAX_AGE:
        raise DataError(f"--year must lie in the {MAX_AGE} years from the base year, {base_year}.")
    notice(f"The table of {base_year} is improved by the scale, for a valuation in {year}.")
    rates = read_improvement_scale(scale)
    (held,) = source.in_years([base_year] if source.years else [])
    base = as_dataset(held.isel(year=0, drop=True, missing_dims="ignore"))
    base = base.isel(age=base["age"] + base["age_width"] > max(age, rates["age"].min().item()))
    if not base.sizes["age"]:
        raise DataError("The table ends below the first age of the scale, or of the lives.")
    if "sex" not in rates.dims and "sex" in base.coords:
        sexes = " and ".join(map(str, base["sex"].to_numpy().ravel()))
        notice(f"The scale has no column for sex, and is applied to the {sexes} rates.")
    horizon = year - base_year + max(base["age"].item(-1), 110) - base["age"].item(0) + 1
    first = improve(base, 0.0, 1, on="qx", base_year=base_year - 1)
    later = improve(base, rates, horizon, on="qx", base_year=base_year)
    return Source(xr.concat([first, later], "year").to_dataset(name="mx")), year


def central_scale(source: Source, until: int | None, smoothing: float) -> xr.DataArray:
    """The improvement scale of the data, or of the median fitted and forecast rates."""
    if len(source.years) < 2:
        raise DataError("An improvement scale needs rates for two years or more.")
    if source.drawn is None:
        if until is not None:
            raise DataError("--until forecasts a saved fit. Keep years of data with --years.")
        return improvement_scale(source.data, smoothing=smoothing)
    parts = source.between(source.years[0], source.years[-1] if until is None else until)
    medians = xr.concat([part.median(("chain", "draw")) for part in parts], "year")
    return improvement_scale(medians, smoothing=smoothing)

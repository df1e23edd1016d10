"""``bayesmort value``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError, notice
from bayesmort.cli._basis import NO_BASIS, BasisFlags
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._names import check_names_free
from bayesmort.data._years import years_ahead
from bayesmort.demography._ages import age_positions
from bayesmort.workflows._pensions import on_scale
from bayesmort.workflows._source import Source
from bayesmort.workflows.recipes._options import NO_OPTIONS


def value(
    *files: Path,
    age: tuple[float, ...] = (),
    year: int | None = None,
    cohort: bool | None = None,
    term: int | None = None,
    until: int | None = None,
    benefit: Literal["death", "endowment", "pure-endowment"] = "death",
    deferral: float = 0,
    status: Literal["joint", "last-survivor", "reversionary"] | None = None,
    partner_age: float | None = None,
    partner_sex: str | None = None,
    partner: tuple[Path, ...] = (),
    selected_at: int | None = None,
    select_rows: Literal["issue", "attained"] | None = None,
    reserves: bool = False,
    commutation: bool = False,
    basis: BasisFlags = NO_BASIS,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """The annuity, insurance and net premium of 1 on one life or two, as CSV on standard output.

    Parameters
    ----------
    files
        Data files, or a saved fit or forecast, which gives intervals.
    age
        The exact age at issue, such as 65 or 63.5. May be repeated. By default every age.
    year
        The year of issue; by default the last observed one. A fit is forecast to a future one.
    cohort
        Follow each cohort through the years ahead, instead of using one year's rates. The default
        with --scale and --age.
    term
        The years of the contract, and of an annuity after any --deferral. By default for life.
    until
        Instead of --term, the year in which the contract ends.
    benefit
        When the insurance pays: on death, on survival (pure-endowment), or on either (endowment).
    deferral
        Years before the annuity starts.
    status
        For two lives: while both live (joint), while either does (last-survivor), or to the partner
        after the first life's death (reversionary).
    partner_age
        The second life's age.
    partner_sex
        The second life's sex, where --sex is the first's.
    partner
        The second life's mortality, if it is in another file. May be repeated.
    selected_at
        Read the file as a select-and-ultimate table, for lives selected at this age.
    select_rows
        Whether a row of the select table is an age at issue or an attained age.
    reserves
        Give the insurance's reserve by duration instead.
    commutation
        Give the commutation columns instead.
    """
    interest = basis.discounting()
    if selected_at is None and select_rows is None:
        given = open_source(files, data, draws)
    elif selected_at is None or len(files) != 1 or data != NO_OPTIONS:
        raise DataError("A select table is one file with --selected-at, and takes no data flags.")
    else:
        given = Source(demography.select_table(files[0], selected_at, rows=select_rows))
        age = age or (selected_at,)
    if not all(0 <= one <= MAX_AGE for one in (*age, partner_age or 0)):
        raise DataError(f"An age lies between 0 and {MAX_AGE}.")
    if (cohort or reserves) and not age:
        raise DataError("--cohort and --reserves need the --age at issue.")
    if reserves and commutation:
        raise DataError("Choose either --reserves or --commutation.")
    if cohort is None:
        cohort = basis.scale is not None and bool(age)
    ages = sorted({int(one) if one % 1 == 0 else one for one in age})
    source, year = on_scale(given, basis.scale, basis.base_year, year, int(min(ages, default=0)))
    issue = source.present if year is None else year
    years = [] if issue is None or (data.years and year is None) else [issue]
    paid_for = term
    if until is not None:
        if term is not None or issue is None or not years:
            raise DataError("--until takes the place of --term, and needs one --year of issue.")
        term = years_ahead(issue, None, until)
        if deferral % 1 or deferral >= term:
            raise DataError(f"With --until {until}, --deferral is whole years, fewer than {term}.")
        paid_for = term - int(deferral)
    elif term is not None and issue is not None and term >= issue > MAX_AGE:
        raise DataError(f"--term is a number of years. To end in {term}, give --until {term}.")
    own = ["reserve", "duration"] if reserves else ["annuity", "insurance", "premium"]
    check_names_free(source.data, own, "the values")

    couple: dict[str, Any] = {}
    if status or partner_age is not None or partner_sex or partner:
        if not (status and partner_age is not None and ages and (partner_sex or partner)):
            raise DataError(
                "Two lives need --age, --status, --partner-age, and --partner-sex or --partner."
            )
        if reserves or commutation or (source.years and not years):
            raise DataError("Two lives are valued in one --year, without reserves or commutation.")
        other = open_source(partner or files, replace(data, sex=partner_sex), draws)
        if other.data.sizes.get("sex", 1) > 1:
            raise DataError("The partner's file has several sexes. Choose with --partner-sex.")
        other, _ = on_scale(other, basis.scale, basis.base_year, year, int(partner_age))
        (table,) = (
            [other.cohort(int(partner_age), issue)]
            if cohort
            else other.in_years(years if other.years else [])
        )
        table = table.isel(sex=0, missing_dims="ignore").drop_vars(
            ["sex", "cohort"], errors="ignore"
        )
        couple = {"partner": table, "partner_age": partner_age, "status": status}
    contract: dict[str, Any] = {"term": term, "benefit": benefit, **couple}
    payments: dict[str, Any] = {"term": paid_for, "deferral": deferral, **basis.payments()}
    if status != "reversionary":
        others = "reserves" if reserves else "commutation columns" if commutation else None
        _tell_annuity_only(payments, others or "insurance and its premium")
    payments |= couple

    def values(table: xr.Dataset, ages: list[float] | None) -> Iterable[xr.Dataset]:
        if commutation:
            columns = demography.commutation(table, interest)  # type: ignore[arg-type]
            yield (
                columns
                if cohort or not ages
                else columns.isel(age=age_positions(columns["age"].to_numpy(), ages))
            )
        elif reserves:
            for one in ages or []:
                yield demography.reserve(table, interest, one, **contract).to_dataset()
        else:
            found = demography.annuity(table, interest, ages, **payments).to_dataset()
            if status != "reversionary":
                found["insurance"] = demography.insurance(table, interest, ages, **contract)
                found["premium"] = demography.premium(table, interest, ages, **contract)
            yield found.assign_coords(
                {"partner_age": partner_age, "status": status} if couple else {}
            )

    def results() -> Iterable[xr.Dataset]:
        if cohort:
            for one in ages:
                yield from values(source.cohort(int(one), year), [one])
        else:
            for rates in source.in_years(years):
                yield from values(demography.life_table(rates), ages or None)

    return print_results(results(), given, draws)


def _tell_annuity_only(payments: dict[str, Any], others: str) -> None:
    plain = {"deferral": 0, "per_year": 1, "arrears": False, "indexation": 0}
    flags = [f"--{name.replace('_', '-')}" for name in plain if payments[name] != plain[name]]
    if flags:
        notice(f"Only an annuity follows {' and '.join(flags)}: the {others} do not.")

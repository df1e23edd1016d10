"""``bayesmort value``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._names import check_names_free
from bayesmort.data._years import years_ahead
from bayesmort.demography._ages import age_positions
from bayesmort.workflows.recipes._options import NO_OPTIONS


def value(
    *files: Path,
    interest: float,
    age: tuple[int, ...] = (),
    year: int | None = None,
    cohort: bool = False,
    term: int | None = None,
    until: int | None = None,
    benefit: Literal["death", "endowment", "pure-endowment"] = "death",
    deferral: int = 0,
    arrears: bool = False,
    per_year: int = 1,
    reserves: bool = False,
    commutation: bool = False,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """The annuity, insurance and net premium of 1 on one life, as CSV on standard output.

    Parameters
    ----------
    files
        Data files, or a saved fit or forecast, which gives intervals.
    interest
        The effective annual rate, such as 0.03.
    age
        The age at issue. May be repeated. By default every age.
    year
        The year of issue; by default the last observed one. A fit is forecast to a future one.
    cohort
        Follow each cohort through the years ahead, instead of using one year's rates.
    term
        The years of the contract. By default for life.
    until
        Instead of --term, the year in which the contract ends.
    benefit
        When the insurance pays: on death, on survival (pure-endowment), or on either (endowment).
    deferral
        Years before the annuity starts.
    arrears
        Pay the annuity at the end of each period.
    per_year
        Instalments of the annuity a year.
    reserves
        Give the insurance's reserve by duration instead.
    commutation
        Give the commutation columns instead.
    """
    source = open_source(files, data, draws)
    if (cohort or reserves) and not age:
        raise DataError("--cohort and --reserves need the --age at issue.")
    if reserves and commutation:
        raise DataError("Choose either --reserves or --commutation.")
    issue = source.present if year is None else year
    if until is not None:
        if term is not None or issue is None or (data.years and year is None):
            raise DataError("--until takes the place of --term, and needs one --year of issue.")
        term = years_ahead(issue, None, until)
    elif term is not None and issue is not None and term >= issue > MAX_AGE:
        raise DataError(f"--term is a number of years. To end in {term}, give --until {term}.")
    own = ["reserve", "duration"] if reserves else ["annuity", "insurance", "premium"]
    check_names_free(source.data, own, "the values")
    contract: dict[str, Any] = {"term": term, "benefit": benefit}
    payments: dict[str, Any] = {"deferral": deferral, "arrears": arrears, "per_year": per_year}

    def values(table: xr.Dataset, ages: list[int] | None) -> Iterable[xr.Dataset]:
        if commutation:
            columns = demography.commutation(table, interest)
            yield (
                columns
                if cohort or not ages
                else columns.isel(age=age_positions(columns["age"].to_numpy(), ages))
            )
        elif reserves:
            for one in ages or []:
                yield demography.reserve(table, interest, one, **contract).to_dataset()
        else:
            yield xr.Dataset(
                {
                    "annuity": demography.annuity(table, interest, ages, term=term, **payments),
                    "insurance": demography.insurance(table, interest, ages, **contract),
                    "premium": demography.premium(table, interest, ages, **contract),
                }
            )

    def results() -> Iterable[xr.Dataset]:
        ages = sorted(set(age))
        if cohort:
            for one in ages:
                yield from values(source.cohort(one, year), [one])
        else:
            years = [] if issue is None or (data.years and year is None) else [issue]
            for rates in source.in_years(years):
                yield from values(demography.life_table(rates), ages or None)

    return print_results(results(), source, draws)

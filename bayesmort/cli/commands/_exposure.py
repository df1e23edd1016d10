"""``bayesmort exposure``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

from bayesmort.data.individuals._exposure import read_records
from bayesmort.data.reading._selection import _pairs
from bayesmort.results._tables import flat_table, print_csv


def exposure(
    file: Path,
    /,
    *,
    column: tuple[str, ...] = (),
    by: tuple[str, ...] = (),
    start: str | None = None,
    end: str | None = None,
    date_format: str | None = None,
) -> int:
    """Deaths and person-years by age from individual records, as CSV that the other commands read.

    Parameters
    ----------
    file
        A row for each life. With dates: birth, entry, exit, and death (a date) or died (1 or 0).
        With exact ages: entry_age, exit_age or duration, and died or death_time.
    column
        Say what a column holds, as ROLE=NAME, such as birth=DOB. May be repeated.
    by
        A column of groups, besides sex. May be repeated.
    start
        The first day or year of the study.
    end
        Its last day or year.
    date_format
        Such as %d/%m/%Y, for dates that are not written as 2020-12-31.
    """
    columns = {role: names[-1] for role, names in _pairs("--column", column).items()}
    data = read_records(file, columns=columns, by=by, start=start, end=end, date_format=date_format)
    print_csv(flat_table(data.reset_coords("age_width")))
    return 0

"""Checks on calendar years: how far ahead to go, and gaps in a series."""

import numpy as np

from bayesmort._errors import DataError, notice, whole_number
from bayesmort._types import Array

_LIKE_A_YEAR = 1000
_LONGEST_QUIET_GAP = 5


def years_ahead(last: int, horizon: int | None, until: int | None = None) -> int:
    """The number of years after `last`, from a `horizon` or from the final year, `until`."""
    if (horizon is None) == (until is None):
        raise DataError(
            "Give either horizon (--horizon), a number of years, or until (--until), the last year."
        )
    if until is not None:
        horizon = whole_number("until", until, 0) - int(last)
        if not 0 < horizon < _LIKE_A_YEAR:
            raise DataError(
                f"until (--until) is a calendar year after {last}, and under {_LIKE_A_YEAR:,} "
                f"years from it; got {until}. For a number of years, give horizon (--horizon)."
            )
        return horizon
    way_out = f"To end in the year {horizon}, give until={horizon} (--until {horizon})."
    return checked_horizon(horizon, way_out)


def checked_horizon(horizon: int | None, way_out: str = "Give a number such as 30.") -> int:
    """A number of years ahead. One that looks like a calendar year is refused."""
    horizon = whole_number("horizon", horizon, 1)
    if horizon >= _LIKE_A_YEAR:
        raise DataError(
            f"horizon is a number of years ahead, and {horizon} looks like a year. {way_out}"
        )
    return horizon


def report_long_gaps(years: Array) -> None:
    """Name the years on either side of a gap that is long, and twice as long as the others."""
    years = np.unique(years).astype(int)
    steps = np.diff(years)
    if len(steps) < 2:
        return
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    long = np.flatnonzero((steps > _LONGEST_QUIET_GAP) & (steps > 2 * usual))
    if long.size:
        gaps = ", nor ".join(f"between {years[at]} and {years[at + 1]}" for at in long)
        notice(
            f"There are no data {gaps}. The trend is fitted across that gap. If a year is "
            "mistyped, correct it; or select the years on one side."
        )

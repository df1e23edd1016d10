"""Dates that say less than they seem to."""

import pandas as pd
import pytest

import bayesmort as bm

LIVES = pd.DataFrame(
    {"birth": "1950-07-02", "entry": "2019-03-01", "death": ["2021-02-10", "2020-05-05"]}
)


def test_a_year_alone_among_dates_is_told():
    with pytest.warns(UserWarning, match="In 1 of .* death is a year alone.* the year before"):
        counts = bm.read_records(LIVES.assign(death=["2021", "2020-05-05"]))
    assert counts["deaths"].sel(year=2020).sum() == 2


@pytest.mark.filterwarnings("error")
def test_a_whole_year_among_decimals_is_exact():
    assert bm.read_records(LIVES.assign(death=[2021.0, 2020.4]))["deaths"].sum() == 2


def test_years_of_two_digits_are_refused():
    lives = pd.DataFrame({"birth": ["02/07/50", "02/07/70"], "death": [None, "10/02/21"]})
    with pytest.raises(bm.DataError, match="century"):
        bm.read_records(lives, start=2020, end=2021, date_format="%d/%m/%y")


def test_records_without_entry_are_told():
    with pytest.warns(UserWarning, match="no column entry"):
        bm.read_records(LIVES.drop(columns="entry"), start=2020)

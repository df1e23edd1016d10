import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm
from bayesmort.data._schema import check_counts, group_dims, with_age_width

DENMARK = bm.example("denmark")


def test_the_example_has_the_published_figures():
    assert dict(DENMARK.sizes) == {"sex": 2, "year": 39, "age": 100}
    assert DENMARK["age_width"][-1] == np.inf
    infant_boys = DENMARK.sel(sex="male", year=1974, age=0)
    assert infant_boys["deaths"] == 459
    assert infant_boys["exposure"].item() == pytest.approx(35963.3333)
    with pytest.raises(bm.DataError, match="denmark"):
        bm.example("danmark")


@given(st.sets(st.integers(1, 99), max_size=12))
def test_regrouping_keeps_the_totals_and_the_span(breaks):
    merged = bm.regroup(DENMARK, ages=[0, *sorted(breaks)])
    xr.testing.assert_allclose(merged.sum("age"), DENMARK.sum("age"))
    assert_array_equal(merged["age_width"], np.diff([0, *sorted(breaks), np.inf]))


def test_a_slice_stays_closed():
    with pytest.warns(bm.Notice, match="80-89"):
        merged = bm.regroup(DENMARK.sel(age=slice(55, 89)), open_age=80)
    assert merged["age_width"][-1] == 10


def test_a_group_with_a_missing_cell_is_missing():
    data = xr.Dataset({"deaths": ("age", [1, np.nan, 3, 4])}, {"age": [0, 1, 2, 3]})
    assert_array_equal(bm.regroup(data, ages=[0, 2])["deaths"], [np.nan, 7])


def test_groups_cannot_be_split():
    with pytest.raises(bm.DataError, match="1-4 and 5\\+"):
        bm.regroup(bm.regroup(DENMARK, ages=[0, 1, 5]), open_age=4)


def test_an_abridged_life_table_keeps_its_identities():
    table = bm.life_table(DENMARK.sel(sex="female", year=2012))
    short = bm.regroup(table, ages=[0, 1, *range(5, 90, 5)])
    closed = short.isel(age=slice(-1))
    assert_allclose(short["mx"], short["dx"] / short["Lx"])
    assert_allclose(short["qx"], short["dx"] / short["lx"])
    survivors = closed["lx"] - closed["dx"]
    assert_allclose(closed["Lx"], closed["age_width"] * survivors + closed["ax"] * closed["dx"])


def test_rates_alone_keep_life_expectancy_in_a_new_open_group():
    rates = xr.Dataset({"mx": ("age", [0.1, 0.2, 0.5])}, {"age": [0, 1, 2]})
    q = 0.2 / (1 + 0.2 / 2)  # As in the life table, where deaths fall at mid-year.
    expectancy = (1 - q / 2) + (1 - q) / 0.5
    assert_allclose(bm.regroup(rates, open_age=1)["mx"], [0.1, 1 / expectancy])


def test_a_hand_made_object_gets_widths():
    draws = xr.DataArray(np.ones((1, 2, 3)), {"age": [0, 1, 5]}, ("draw", "region", "age"))
    with pytest.warns(bm.Notice, match="5\\+"):
        assert list(with_age_width(draws)["age_width"]) == [1, 4, np.inf]
    assert group_dims(draws) == ["region"]


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [("deaths", -1, "negative"), ("exposure", np.inf, "infinite"), ("exposure", 0, "zero exp")],
)
def test_bad_counts_are_named_by_their_cell(name, value, fault):
    data = DENMARK.copy(deep=True)
    data[name].loc["male", 1990, 99] = np.nan
    check_counts(data)
    data[name].loc["male", 1990, 99] = value
    with pytest.raises(bm.DataError, match=f"{fault}.*sex male, year 1990, age 99\\+"):
        check_counts(data)
    with pytest.raises(bm.DataError, match=f"lack {name}"):
        check_counts(data.drop_vars(name))

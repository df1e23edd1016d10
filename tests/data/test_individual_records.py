import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm

DATED = pd.DataFrame(
    {
        "birth": ["1950-07-02", "1940-01-01", "1950-03-01"],
        "entry": ["2020-01-01", "2020-07-02", "2021-01-01"],
        "exit": ["2020-12-31", None, None],
        "death": [None, None, "2021-03-01"],
        "sex": ["F", "M", "F"],
    }
)


def test_time_is_split_at_birthdays_and_new_years():
    data = bm.read_records(DATED, end=2021)
    lived = (366 * data.exposure).round(5).to_series()
    assert lived[lived > 0].to_dict() == {
        ("female", 2020, 69): 183,
        ("female", 2020, 70): 183,
        ("female", 2021, 70): 60,
        ("female", 2021, 71): 1,
        ("male", 2020, 80): 183,
        ("male", 2021, 81): 366,
    }
    assert data.deaths.sum() == data.deaths.sel(sex="female", year=2021, age=71) == 1


def test_a_study_leaves_out_what_is_outside_it():
    data = bm.read_records(DATED, start="2020-07-02", end="2021-02-28")
    assert data.deaths.sum() == 0
    assert_allclose(366 * data.exposure.sum(), 183 + (183 + 59) + 59)
    with pytest.warns(bm.Notice, match="came after exit"):
        assert bm.read_records(DATED.assign(exit="2021-02-01")).deaths.sum() == 0


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(0, 90), st.floats(0.01, 30), st.booleans()), min_size=1))
def test_exposure_is_each_life_s_overlap_with_each_age(lives):
    frame = pd.DataFrame(lives, columns=["entry_age", "duration", "died"])
    data = bm.read_records(frame)
    entry, leaving = frame.entry_age.values, (frame.entry_age + frame.duration).values
    ages = data.age.values[:, None]
    overlap = (np.minimum(leaving, ages + 1) - np.maximum(entry, ages)).clip(min=0).sum(axis=1)
    assert_allclose(data.exposure, overlap, atol=1e-7)
    assert_allclose([data.exposure.sum(), data.deaths.sum()], frame.sum()[1:].astype(float))


def test_late_entry_does_not_bias_the_rates():
    random = np.random.default_rng(1)
    entry = random.uniform(60, 90, 20_000)
    death = np.log(np.exp(0.1 * entry) + random.exponential(size=20_000) * 0.1 / 2e-5) / 0.1
    leaving = np.minimum(death, entry + 5)
    frame = pd.DataFrame({"entry_age": entry, "exit_age": leaving, "died": death == leaving})
    data = bm.read_records(frame)
    expected = data.exposure * 2e-5 * np.exp(0.1 * (data.age + 0.5))
    assert ((data.deaths - expected) ** 2 / expected).mean() < 1.8
    assert_allclose(data.deaths.sum(), expected.sum(), rtol=0.04)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "row 2: there is no exit"),
        ({"exit": "2019-01-01"}, "before entry"),
        ({"exit": "01/02/2022"}, "no date written as 2020-12-31"),
        ({"birth": "2030-01-01"}, "before birth"),
        ({"exit": "9999-12-31"}, "older than"),
        ({"died": 1}, "disagrees"),
        ({"exit": "2022-01-01", "sex": None}, "sex is missing"),
    ],
)
def test_bad_records_are_named(change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read_records(DATED.assign(**change))


def test_canadian_annuitants(reference):
    for sex, deaths, years in (("male", 1554, 62_710.9), ("female", 572, 65_024.9)):
        columns = {name: f"{name}_{sex}" for name in ("entry_age", "death_time")}
        columns["duration"] = "observed_years"
        data = bm.read_records(
            reference / "actuarial/canadian_joint_annuitants.csv", columns=columns
        )
        assert data.deaths.sum() == deaths
        assert_allclose(data.exposure.sum(), years, atol=0.05)

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography
from tests.demography.schedules import ABRIDGED, SINGLE, by_age, counts, draws, rates

SLOPE, MODE = 0.1, 85.3


def gompertz(age):
    return np.exp(np.exp(-SLOPE * MODE) - np.exp(SLOPE * (age - MODE)))


GOMPERTZ = bm.life_table(by_age(np.arange(121), lx=gompertz(np.arange(121))))
FINE = np.linspace(0, 130, 130_001)


def test_survival_and_temporary_life_expectancy():
    assert_allclose(demography.survival(GOMPERTZ, 15, 60), gompertz(60) / gompertz(15))
    years = np.trapezoid(gompertz(FINE[15_000:60_001]), dx=0.001) / gompertz(15)
    assert_allclose(demography.temporary_life_expectancy(GOMPERTZ, 15, 60), years, atol=1e-3)


@pytest.mark.parametrize("data", [rates(), counts(), GOMPERTZ[["qx"]]])
def test_young_ages_alone_need_no_close_out(data):
    young = data.sel(age=slice(0, 4))
    assert_allclose(demography.survival(young, 0, 5), bm.life_table(data).lx[5])


def test_median_mode_and_disparity_of_gompertz():
    summary = demography.lifespan(GOMPERTZ)
    assert summary.modal_age == pytest.approx(MODE, abs=0.02)
    median = MODE + np.log(np.log(2) + np.exp(-SLOPE * MODE)) / SLOPE
    assert summary.median_age == pytest.approx(median, abs=0.01)
    disparity = -np.trapezoid(gompertz(FINE) * np.log(gompertz(FINE)), FINE)
    assert summary.disparity == pytest.approx(disparity, rel=0.002)
    assert demography.lifespan(demography.abridge(GOMPERTZ)).modal_age == pytest.approx(
        MODE, abs=0.4
    )
    assert demography.lifespan(GOMPERTZ, 80).median_age > summary.median_age


def test_a_mode_inside_the_open_group_is_not_invented():
    with pytest.warns(bm.Notice, match="lies in the open group"):
        summary = demography.lifespan(demography.abridge(GOMPERTZ, open_age=75))
    assert summary.median_age.isnull()
    assert summary.modal_age.isnull()


@pytest.mark.parametrize("table", [GOMPERTZ, demography.abridge(GOMPERTZ, open_age=100)])
def test_force_of_mortality_of_gompertz(table):
    mu = demography.force_of_mortality(table)
    assert mu[0].isnull()
    assert_allclose(mu[3:], SLOPE * np.exp(SLOPE * (mu.age[3:] - MODE)), rtol=1e-6)


def test_standardised_rates():
    data = by_age([0, 40, 65], deaths=[1, 10, 100], exposure=[1000, 1000, 2000])
    expected = 0.47 * 0.001 + 0.335 * 0.01 + 0.195 * 0.05
    assert_allclose(demography.standardised_rate(data), expected)
    own = demography.standardised_rate(counts(), counts().exposure)
    assert_allclose(own, counts().deaths.sum() / counts().exposure.sum())
    flat = draws(xr.full_like(rates(ABRIDGED), 0.02), sd=0).sel(age=slice(30, 65))
    assert_allclose(demography.standardised_rate(flat, "who"), np.full((2, 5), 0.02))
    with pytest.raises(bm.DataError, match="do not start and end there"):
        demography.standardised_rate(rates().sel(age=slice(32, 60)))


def improving(years, ages=SINGLE):
    year = xr.DataArray(years, coords={"year": years})
    return 0.98 ** (year - 2000) * rates(ages)


def test_a_cohort_follows_the_diagonal_within_each_draw():
    past, future = draws(improving(range(1990, 2001))), draws(improving(range(2001, 2046)), 2)
    table = demography.cohort_table(past, future, age=65, year=2000)
    one = xr.concat([past, future], "year").sel(chain=1, draw=2)
    diagonal = [one.sel(year=1935 + age, age=age) for age in range(65, 111)]
    expected = bm.life_table(by_age(range(65, 111), mx=diagonal))
    assert_allclose(table.ex.sel(chain=1, draw=2), expected.ex)
    assert table.cohort == 1935
    with pytest.raises(bm.DataError, match="horizon of 45"):
        demography.cohort_table(past, future.isel(year=slice(30)), age=65, year=2000)
    with pytest.raises(bm.DataError, match="none for 2000"):
        demography.cohort_table(future, age=65, year=2000)


def test_observed_rates_and_forecast_draws_join():
    future = draws(improving(range(2001, 2046)), sd=0)
    table = demography.cohort_table(improving([1999, 2000]), future, age=64, year=1999)
    whole = demography.cohort_table(improving(range(1999, 2046)), age=64, year=1999)
    assert_allclose(table.ex.sel(chain=0, draw=0), whole.ex)


def test_cohorts_from_grouped_or_truncated_ages_come_close():
    years = range(2000, 2046)
    exact = demography.cohort_table(improving(years), age=65, year=2000).ex.item(0)
    grouped = demography.abridge(improving(years)).mx
    assert demography.cohort_table(grouped, age=65, year=2000).ex[0] == pytest.approx(
        exact, abs=0.03
    )
    part = improving(years[:25]).sel(age=slice(55, 89))
    assert demography.cohort_table(part, age=65, year=2000).ex[0] == pytest.approx(exact, rel=0.01)

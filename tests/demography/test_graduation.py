import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import bayesmort as bm
from bayesmort.demography import graduate

AGES = np.arange(40, 80)
GOMPERTZ = 0.002 * np.exp(0.1 * (AGES - 40))


def counts(deaths, exposure, ages=AGES):
    cells = {"deaths": deaths, "exposure": exposure}
    return xr.Dataset(
        {name: ("age", np.zeros(len(ages)) + value) for name, value in cells.items()},
        {"age": ages, "age_width": ("age", np.ones(len(ages)))},
    )


def noisy(size, seed=0):
    bumpy = GOMPERTZ * (1 + 0.3 * np.sin(AGES / 4))
    return counts(np.random.default_rng(seed).poisson(size * bumpy), size)


@pytest.fixture(scope="module")
def denmark():
    return bm.example("denmark").sel(year=slice(2008, 2012))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_whittaker_is_the_textbook_solution(order):
    data = noisy(20_000)
    weights, differences = np.diag(data.deaths), np.diff(np.eye(len(AGES)), order, axis=0)
    inverse = np.linalg.inv(weights + 500 * differences.T @ differences)
    result = graduate(data, "whittaker", order=order, smoothing=500)
    observed = np.log(data.deaths / data.exposure).values
    np.testing.assert_allclose(np.log(result.mx), inverse @ weights @ observed, atol=1e-9)
    np.testing.assert_allclose(result.log_mx_se**2, np.diag(inverse), rtol=1e-8)
    assert result.edf.item() == pytest.approx(np.trace(inverse @ weights))
    assert (result.attrs["order"], result.attrs["smoothing"]) == (order, 500)


def test_the_chosen_lambda_maximises_the_marginal_likelihood():
    data = noisy(20_000)
    differences = np.diff(np.eye(len(AGES)), 2, axis=0)
    contrasts = differences @ np.log(data.deaths / data.exposure).values

    def cost(log_lambda):
        noise = differences / data.deaths.values @ differences.T
        covariance = noise + np.eye(len(noise)) / np.exp(log_lambda)
        return np.linalg.slogdet(covariance)[1] + contrasts @ np.linalg.solve(covariance, contrasts)

    best = np.exp(minimize_scalar(cost, bounds=(0, 15)).x)
    np.testing.assert_allclose(graduate(data, "whittaker", smoothing="auto").smoothing, best, 0.15)


@given(st.integers(0, 1000), st.integers(1, 3), st.floats(-1, 5))
def test_poisson_keeps_total_deaths_and_stays_positive_with_zeros(seed, order, power):
    data = noisy(150, seed)
    mx = graduate(data, order=order, smoothing=10**power).mx
    assert (mx > 0).all()
    assert (mx * data.exposure).sum().item() == pytest.approx(data.deaths.sum().item(), rel=1e-6)


@pytest.mark.parametrize("order", [2, 3])
def test_heavy_smoothing_tends_to_a_polynomial(order):
    theta = np.log(graduate(noisy(20_000), order=order, smoothing=1e13).mx.values)
    assert abs(np.diff(theta, order)).max() < 1e-7 < abs(np.diff(theta, order - 1)).min()


@pytest.mark.parametrize("method", ["poisson", "whittaker", "kernel"])
def test_a_log_linear_schedule_is_kept_to_its_ends_and_across_a_gap(method):
    data = counts(np.where(AGES == 60, np.nan, 1e4 * GOMPERTZ), 1e4)
    np.testing.assert_allclose(graduate(data, method).mx, GOMPERTZ, rtol=1e-6)


@pytest.mark.parametrize("method", ["poisson", "kernel", "moving-average"])
def test_smoothing_comes_closer_to_the_truth(method):
    data = counts(np.random.default_rng(1).poisson(2000 * GOMPERTZ), 2000)
    result = graduate(data, method)
    raw, smooth = (abs(mx / GOMPERTZ - 1).mean() for mx in (data.deaths / 2000, result.mx))
    assert smooth < 0.7 * raw
    assert 1.9 < result.edf < 12


def test_moving_average_is_the_centred_mean():
    data = noisy(5000)
    expected = pd.Series(data.deaths / 5000).rolling(7, center=True).mean()
    result = graduate(data, "moving-average", window=7)
    np.testing.assert_allclose(result.mx[3:-3], expected[3:-3])
    assert result.edf.item() == pytest.approx(34 / 7 + 2 * (1 + 1 / 3 + 1 / 5))


@pytest.mark.parametrize("ages", [range(100), [0, 1, *range(5, 90, 5)]])
def test_infants_children_and_the_open_group_are_not_distorted(denmark, ages):
    data = bm.regroup(denmark, ages=list(ages))
    observed, mx = data.deaths / data.exposure, graduate(data).mx
    np.testing.assert_allclose(mx.isel(age=[0, -1]), observed.isel(age=[0, -1]))
    assert mx.sel(age=1).mean() / observed.sel(age=1).mean() == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(bm.life_expectancy(mx), bm.life_expectancy(data), atol=0.03)


def test_lambda_may_vary_by_age():
    data = noisy(20_000)
    theta = np.log(graduate(data, smoothing=np.where(AGES < 60, 1e-6, 1e10)).mx.values)
    np.testing.assert_allclose(theta[:15], np.log(data.deaths / 20_000)[:15], atol=1e-5)
    assert abs(np.diff(theta[22:], 2)).max() < 1e-5


def test_draws_are_graduated_one_by_one():
    rates = xr.concat([noisy(1e5, seed).deaths / 1e5 for seed in range(3)], "draw")
    together = graduate(rates)
    np.testing.assert_allclose(together.mx[1], graduate(rates[1]).mx, rtol=1e-8)
    assert together.edf.dims == ("draw",)


def test_an_empty_year_is_flagged_and_spoils_no_other(denmark):
    with pytest.warns(bm.Notice, match="year 2010"):
        result = graduate(denmark.where(denmark.year != 2010), smoothing=100)
    assert result.mx.sel(year=2010).isnull().all()
    assert result.mx.drop_sel(year=2010).notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "whittaker"}, "zero at age 41.*poisson"),
        ({"order": 4}, "order=4"),
        ({"window": 3}, "window does not apply"),
        ({"method": "moving-average", "window": 4}, "odd"),
        ({"smoothing": -1}, "positive"),
        ({"smoothing": [1, 2]}, "each of the 5"),
    ],
)
def test_errors_name_the_setting(options, message):
    with pytest.raises(bm.DataError, match=message):
        graduate(counts([3, 0, 4, 6, 5], 1000, AGES[:5]), **options)


def test_agrees_with_mortalitysmooth(reference):
    data = bm.read(reference / "reference/england_wales_male.csv", last_age_open=False)
    result = graduate(data.sel(year=2011, age=slice(30, 100)).squeeze())
    theirs = pd.read_csv(reference / "reference/pspline_2011.csv")["log_rate"].to_numpy()
    assert (abs(np.log(result.mx) - theirs) < 1.96 * result.log_mx_se).mean() >= 0.95

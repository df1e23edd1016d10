"""Balanced noise steadies a forecast's quantiles, and leaves each draw its law."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.terms import _future
from bayesmort.terms._balance import Balance


@pytest.fixture(scope="module")
def data():
    recent = bm.example("denmark").sel(sex="male", year=slice(1995, None))
    return bm.regroup(recent, ages=range(40, 91, 5))


def test_moments_are_exact_over_draws_and_normal_in_each_draw():
    rng, direction, firsts = np.random.default_rng(1), np.array([0.6, 0.8]), []
    start = rng.standard_normal(500)
    for _ in range(300):
        balance, noise = Balance(500), rng.standard_normal((10, 500, 2))
        balance.remember(start)
        for year in noise:
            balance.apply(year, 3 * direction)
        firsts.append(noise[:, :3].reshape(10, -1))
    along = noise @ direction
    np.testing.assert_allclose(along @ along.T / 500, np.eye(10), atol=1e-12)
    np.testing.assert_allclose(along @ np.array([start, np.ones(500)]).T, 0, atol=1e-9)
    assert stats.kstest(np.ravel(firsts), "norm").pvalue > 0.001
    assert stats.kstest(np.sum(firsts, axis=1).ravel() / 10**0.5, "norm").pvalue > 0.001


def test_quantiles_are_steadier_about_the_same_values(data, monkeypatch):
    fit = bm.LeeCarter().fit(data, method="laplace", draws=250, seed=1, progress=False)

    def quantiles():
        futures = (fit.forecast(8, seed=seed).life_expectancy(40) for seed in range(30))
        return np.array([np.quantile(each, [0.1, 0.5, 0.9], axis=(0, 1)) for each in futures])

    balanced = quantiles()
    monkeypatch.setattr(_future, "FEWEST_BALANCED", np.inf)
    plain = quantiles()
    error = np.sqrt((balanced.var(0) + plain.var(0)) / 30)
    assert (abs(balanced.mean(0) - plain.mean(0)) < 4 * error).all()
    # Two moments account for about half the variance of these quantiles.
    assert balanced.var(0).mean() < 0.75 * plain.var(0).mean()


@pytest.mark.parametrize("model", [bm.DynamicLeeCarter(), bm.APC()], ids=repr)
def test_a_longer_balanced_forecast_extends_a_shorter_one(data, model):
    fit = model.fit(data, method="laplace", draws=125, seed=1, progress=False)
    np.testing.assert_allclose(fit.forecast(40).mx[:, :, :25], fit.forecast(25).mx, rtol=1e-12)

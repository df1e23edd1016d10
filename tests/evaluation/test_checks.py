import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.evaluation import predictive_check, residuals

QUICK = {"method": "laplace", "seed": 1, "draws": 100, "progress": False}


def simulated(cohort_excess=0.0, noise=0.0):
    rng = np.random.default_rng(3)
    year, age = np.ogrid[1990:2015, 50:80]
    rates = np.exp(-5.5 + 0.09 * (age - 50) - 0.02 * (year - 1990))
    rates = (
        rates * (1 + cohort_excess * (year - age == 1938)) * rng.lognormal(0, noise, rates.shape)
    )
    return xr.Dataset(
        {
            "deaths": (("year", "age"), rng.poisson(5e4 * rates).astype(float)),
            "exposure": (("year", "age"), np.full(rates.shape, 5e4)),
        },
        coords={"year": year[:, 0], "age": age[0], "age_width": ("age", np.ones(30))},
    )


def p_values(fit):
    return predictive_check(fit).set_index("statistic")["p_value"]


def test_a_right_model_passes():
    fit = bm.LeeCarter().fit(simulated(), **QUICK)
    assert 0.85 < residuals(fit).std() < 1.05
    assert p_values(fit).between(0.01, 0.99).all()
    assert len(p_values(fit)) == 6


def test_a_cohort_effect_shows_as_a_diagonal_and_fails_its_check():
    fit = bm.LeeCarter().fit(simulated(cohort_excess=0.12), **QUICK)
    found = residuals(fit)
    by_cohort = found.groupby((found["year"] - found["age"]).rename("born")).sum()
    assert by_cohort.idxmax() == 1938
    assert p_values(fit)["cohort"] < 0.005


def test_overdispersion_fails_poisson_and_passes_the_negative_binomial():
    data = simulated(noise=0.08)
    assert p_values(bm.LeeCarter().fit(data, **QUICK))["dispersion"] == 0
    fit = bm.LeeCarter(likelihood="negative-binomial").fit(data, **QUICK)
    assert 0.05 < p_values(fit)["dispersion"] < 0.95
    for kind in ("deviance", "pearson"):
        assert 0.85 < residuals(fit, kind=kind).std() < 1.05


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_deviance_residuals_match_scipys_likelihoods_and_skip_missing_cells(likelihood):
    data = simulated(noise=0.05)
    data["deaths"][0, :2] = [np.nan, 1]
    fit = bm.LeeCarter(likelihood=likelihood).fit(data, **QUICK)
    deaths, mean = data["deaths"], fit.mx.mean(("chain", "draw")) * data["exposure"]

    def log_chance(mu):
        if likelihood == "poisson":
            return stats.poisson.logpmf(deaths, mu)
        size = fit.posterior["dispersion"].median().item() ** -2
        return stats.nbinom.logpmf(deaths, size, size / (size + mu))

    exact = np.sign(deaths - mean) * np.sqrt(2 * (log_chance(deaths) - log_chance(mean)))
    np.testing.assert_allclose(residuals(fit), exact, atol=1e-4)
    assert residuals(fit).isnull().sum() == 1
    assert predictive_check(fit).notna().all(axis=None)


@pytest.mark.parametrize("model", [bm.Kannisto(coherent="sex"), bm.PSpline()])
def test_models_of_one_year_are_checked_in_the_datas_own_age_groups(model):
    data = bm.regroup(bm.example("denmark").sel(year=2012), ages=[0, 1, *range(5, 100, 5)])
    fit = model.fit(data, **QUICK)
    assert residuals(fit).dims == ("sex", "age")
    assert residuals(fit)["age"][-4:].to_numpy().tolist() == [80, 85, 90, 95]
    table = predictive_check(fit)
    assert table["sex"].tolist() == ["female"] * 4 + ["male"] * 4
    pd.testing.assert_frame_equal(table, predictive_check(fit, seed=1))


def test_bad_input_is_refused_by_name():
    with pytest.raises(bm.DataError, match="Expected a Fit"):
        predictive_check(simulated())
    with pytest.raises(bm.DataError, match="Did you mean 'pearson'"):
        residuals(None, kind="person")

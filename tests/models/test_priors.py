import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference._formulas import hyper_log_prior
from bayesmort.terms._priors import as_hyper


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bm.Prior("HalfNormal", sigma=2), stats.halfnorm(scale=2)),
        (bm.Prior("HalfStudentT", nu=4, sigma=2), stats.t(4, scale=2)),
        (bm.Prior("HalfCauchy", beta=2), stats.halfcauchy(scale=2)),
        (bm.Prior("LogNormal", mu=-1, sigma=0.5), stats.lognorm(0.5, scale=np.exp(-1))),
        (bm.Prior("Exponential", lam=3), stats.expon(scale=1 / 3)),
        (bm.Prior("Gamma", alpha=2, beta=3), stats.gamma(2, scale=1 / 3)),
        (bm.Prior("InverseGamma", alpha=2, beta=3), stats.invgamma(2, scale=3)),
    ],
    ids=lambda value: getattr(value, "distribution", ""),
)
def test_a_positive_prior_has_scipys_density(prior, law):
    log_scale, fields = np.linspace(-2, 2, 9), as_hyper(prior).prior
    value, slope = hyper_log_prior(log_scale, fields)
    assert np.ptp(value - law.logpdf(np.exp(log_scale)) - log_scale) < 1e-10
    nudged = hyper_log_prior(log_scale + 1e-7, fields)[0]
    np.testing.assert_allclose(slope, (nudged - value) / 1e-7, atol=1e-4)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"dirft": {"distribution": "Normal"}}, "Did you mean 'drift'"),
        ({"dispersion": {"distribution": "HalfNormal"}}, "Valid: a, b, drift, sigma"),
        ({"sigma": {"distribution": "Normal"}}, "HalfNormal"),
        ({"drift": {"distribution": "Normal", "sd": 1}}, "mu, sigma"),
        ({"drift": {"distribution": "Normal", "sigma": 0}}, "positive"),
        ({"sigma": {"distribution": "Gamma", "alpha": 2}}, "beta"),
        ({"drift": 3}, "must be like"),
    ],
)
def test_a_bad_prior_is_refused_with_the_valid_choices(priors, message):
    with pytest.raises(bm.DataError, match=message):
        bm.LeeCarter(priors=priors)


def test_a_model_is_an_immutable_value():
    given = {"drift": bm.Prior("Normal", mu=-1)}
    model = bm.LeeCarter(priors=given)
    given.clear()
    assert model == bm.LeeCarter(priors={"drift": {"distribution": "Normal", "mu": -1}})
    assert {pickle.loads(pickle.dumps(model))} == {model} != {bm.LeeCarter()}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.smooth_a = True
    with pytest.raises(TypeError):
        model.priors["drift"] = None

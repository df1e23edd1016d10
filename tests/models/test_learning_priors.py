import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models._learning import _pooled
from tests.models.test_dynamic import course, later_log_rate, quick


def stagnant(seed, years=25):
    return course(np.cumsum(np.random.default_rng(seed).normal(0, 0.004, years)), seed)


@pytest.fixture(scope="module")
def fit():
    data = xr.concat(map(stagnant, range(6)), "region").assign_coords(region=list("abcdef"))
    return quick(data, priors={"drift": bm.Prior("Normal", mu=-0.02, sigma=0.01)})


def test_the_law_of_many_populations_is_recovered_whatever_their_priors_were():
    rng = np.random.default_rng(0)
    centres, noise = rng.normal(0, 0.5, 4000), rng.uniform(0.1, 2, 4000)
    seen = rng.normal(rng.normal(1.5, 0.4, 4000), np.sqrt(noise))
    variances = 1 / (1 + 1 / noise)
    found = _pooled(centres, np.ones(4000), variances * (centres + seen / noise), variances)
    assert found == pytest.approx({"mu": 1.5, "sigma": 0.4}, abs=0.05)


def test_a_short_series_borrows_the_stagnation_of_its_peers(fit):
    priors = bm.learn_priors(fit)
    assert set(priors) == {"drift", "volatility", "trend", "ripple_size", "dispersion"}
    assert priors["drift"].parameters["mu"] == pytest.approx(0, abs=0.003)

    def fall(**options):
        short = quick(stagnant(9, years=5), **options)
        return later_log_rate(short, 1985) - later_log_rate(short, 2015)

    assert abs(fall(priors=priors)) < 0.1 < 0.25 < fall()


def test_too_few_populations_and_other_things_are_refused(fit):
    with pytest.raises(bm.DataError, match="3 or more populations"):
        bm.learn_priors(quick(stagnant(0)))
    with pytest.raises(bm.DataError, match="from fits"):
        bm.learn_priors(fit.data)
    other = bm.LeeCarter().fit(course(-0.02 * np.arange(20)), seed=1, progress=False)
    with pytest.raises(bm.DataError, match="one kind of model"):
        bm.learn_priors([fit, other])

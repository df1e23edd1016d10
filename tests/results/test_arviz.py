import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")
MODELS = [
    bm.LeeCarter(),
    bm.DynamicLeeCarter(),
    bm.DynamicLeeCarter(coherent="sex"),
    bm.PSpline(),
    bm.PSpline(pool="sex", surface=True),
    bm.Kannisto(),
    bm.Gompertz(),
    bm.Makeham(),
]


@pytest.fixture(scope="module")
def data():
    data = bm.example("denmark").sel(age=slice(82, None), year=slice(2010, None))
    return data.assign_coords(sex_name=("sex", ["women", "men"]), country="Denmark")


def fitted(model, data):
    return model.fit(data, method="laplace", draws=100, chains=2, seed=1, progress=False)


def plot_predictive(trace):
    (az.plot_ppc if az.__version__ < "1" else az.plot_ppc_dist)(trace)
    plt.close("all")


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_arviz_takes_the_whole_fit_of_every_model(model, data):
    fit = fitted(model, data)
    trace = fit.to_arviz()
    scalars = sum(draws[0, 0].size for draws in fit.posterior.values())
    assert len(az.summary(trace, kind="stats")) == scalars
    assert az.loo(trace).n_data_points == trace["observed_data"]["deaths"].size > 0
    replicated = trace["posterior_predictive"]["deaths"]
    np.testing.assert_array_equal(replicated, fit.posterior_predictive())
    assert replicated.dims[2:] == trace["observed_data"]["deaths"].dims


@pytest.mark.parametrize("group", ["sex", "cell"])
def test_with_a_missing_cell_the_groups_still_line_up(data, group):
    data = data.rename(sex=group).copy(deep=True)
    data["deaths"][0, 1, 2] = np.nan
    fits = {"plain": fitted(bm.LeeCarter(), data), "spline": fitted(bm.PSpline(), data)}
    traces = {name: fit.to_arviz() for name, fit in fits.items()}
    assert set(az.compare(traces).index) == set(fits)
    seen = traces["plain"]["observed_data"]["deaths"]
    expected = traces["plain"]["posterior_predictive"]["deaths"].mean(("chain", "draw"))
    assert seen.size == data["deaths"].size - 1
    assert stats.pearsonr(seen, expected).statistic > 0.99


def test_arviz_plots_a_fit(data):
    fit = fitted(bm.LeeCarter(), data)
    trace = fit.to_arviz()
    assert az.plot_trace(trace, var_names=["drift", "b"]) is not None
    plot_predictive(trace)
    assert not hasattr(fit.to_arviz(posterior_predictive=False), "posterior_predictive")

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesmort as bm
from bayesmort.evaluation import compare
from bayesmort.terms import Age, Effect, Period
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
QUICK = {"method": "laplace", "draws": 250, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    data = simulated.lee_carter(np.random.default_rng(1), years=range(1990, 2005))[0]
    data["deaths"][3, 4] = np.nan
    return data


@pytest.fixture(scope="module")
def fits(data):
    parallel = bm.CustomModel(Effect("a", Age()) + Effect("k", Period()))
    models = {"lee-carter": bm.LeeCarter(), "parallel": parallel}
    return {name: model.fit(data, **QUICK) for name, model in models.items()}


def test_against_plain_arithmetic(data, fits):
    table, known = compare(fits), data["deaths"].notnull().to_numpy()
    deaths, pointwise = data["deaths"].to_numpy()[known], {}
    for name, fit in fits.items():
        expected = (fit.mx * data["exposure"]).to_numpy()[..., known].reshape(-1, len(deaths))
        logs = stats.poisson.logpmf(deaths, expected)
        fitted, saturated = (stats.poisson.logpmf(deaths, mu) for mu in (expected.mean(0), deaths))
        assert table["deviance"][name] == pytest.approx(2 * (saturated - fitted).sum(), rel=0.002)
        # Importance sampling without the smoothing.
        pointwise[name] = np.log(len(logs)) - logsumexp(-logs, axis=0)
        assert table["elpd_loo"][name] == pytest.approx(pointwise[name].sum(), rel=0.005)
    gaps = pointwise["parallel"] - pointwise["lee-carter"]
    assert list(table["cells"]) == [149, 149]
    assert table["effective_parameters"]["parallel"] == pytest.approx(10 + 15 - 1, abs=1)
    assert list(table["elpd_difference"]) == pytest.approx([0, gaps.sum()], abs=1)
    assert list(table["difference_se"]) == pytest.approx([0, gaps.std() * 149**0.5], abs=0.3)


def test_against_stmomo(reference):
    path = reference / "reference/england_wales_male.csv"
    data = bm.read(path, last_age_open=False).sel(sex="male", age=slice(55, 89))
    born = data["year"] - data["age"]
    data["deaths"] = data["deaths"].where((born > born.min() + 2) & (born < born.max() - 2))
    theirs = pd.read_csv(reference / "cohort/ew_summary.csv").query("link == 'log'")
    theirs = theirs.set_index("model").loc[["LC", "CBD", "APC"]]
    models = {"LC": bm.LeeCarter(), "CBD": bm.CBD(), "APC": bm.APC()}
    ours = compare({name: model.fit(data, **QUICK) for name, model in models.items()})
    np.testing.assert_array_equal(ours["cells"], theirs["nobs"])
    np.testing.assert_allclose(ours["deviance"], theirs["deviance"], rtol=0.005)
    # Priors shrink, so there are somewhat fewer than StMoMo counts.
    assert (ours["effective_parameters"] / theirs["npar"]).between(0.85, 1.02).all()


def test_a_stack_is_the_mixture_of_its_members(data):
    fit = bm.Stack([bm.LeeCarter(), bm.LeeCarter(smooth_b=True)]).fit(data, **QUICK)
    table = compare({**fit.members, "stack": fit})
    means = fit.weights.to_numpy() @ table[["deviance", "elpd_loo"]][:2].to_numpy()
    assert table["deviance"]["stack"] == pytest.approx(means[0])
    assert means[1] <= table["elpd_loo"]["stack"] < means[1] + 2


def test_binomial_fits_are_not_ranked_with_others(data, fits):
    likelihoods = ("binomial", "negative-binomial")
    others = {name: bm.CBD(likelihood=name).fit(data, **QUICK) for name in likelihoods}
    with pytest.warns(bm.Notice, match="only with each other"):
        table = compare({"poisson": fits["parallel"], **others})
    assert list(table["likelihood"]) == list(table.index)
    best = table["elpd_loo"].drop("binomial").max()
    expected = (table["elpd_loo"] - best).mask(table.index == "binomial", 0)
    np.testing.assert_allclose(table["elpd_difference"], expected, atol=1e-6)
    assert list(np.sign(table["deviance"] - table["poisson_deviance"])) == [0, 1, -1]


def test_the_order_of_the_data_does_not_matter(data, fits):
    turned = bm.LeeCarter().fit(data.transpose().isel(year=slice(None, None, -1)), **QUICK)
    assert list(compare({"a": fits["lee-carter"], "b": turned})["difference_se"]) == [0, 0]


def test_backtest_scores(data, fits):
    result = bm.backtest(data, ["lee-carter"], origins=2000, **QUICK)
    with pytest.warns(bm.Notice, match="no scores for CustomModel"):
        table = compare(list(fits.values()), result)
    errors = result.scores.query("target == 'deaths'")["error"]
    np.testing.assert_allclose(table["deaths_mae"], [errors.abs().mean(), np.nan])
    with pytest.raises(bm.DataError, match="under those names"):
        compare([fits["parallel"]], result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.sel(year=slice(1991, None)), "only one has year 1990"),
        (lambda data: data.fillna(100), "counts differ at .*1993"),
        (lambda data: data.assign(exposure=2 * data["exposure"]), "counts differ"),
        (lambda data: data.expand_dims(sex=["male"]), "only one is by sex"),
    ],
)
def test_fits_of_other_cells_are_refused(data, fits, change, message):
    with pytest.raises(bm.DataError, match=message):
        compare({**fits, "other": fits["parallel"].model.fit(change(data), **QUICK)})


def test_what_is_not_a_list_of_fits_is_refused(fits):
    for given in ([], fits["parallel"], [bm.APC()], [fits["parallel"]] * 2):
        with pytest.raises(bm.DataError):
            compare(given)

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.stack import _trials
from bayesmort.terms import IID, Age, Effect, Period, RandomWalk
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
QUICK = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1, "progress": False}
LEVEL = Effect("a", Age())
FALLING = bm.CustomModel(LEVEL + Effect("k", Period(), RandomWalk(drift=True)), title="falling")
FLAT = bm.CustomModel(LEVEL + Effect("k", Period(), IID()), title="flat / still")
PAIR = bm.Stack([FALLING, FLAT])


def falling(seed=1, years=range(1990, 2008)):
    steps = np.full(years[-1] - years[0], -0.3)
    rng, b = np.random.default_rng(seed), np.full(10, 0.1)
    return simulated.lee_carter(rng, years=years, b=b, steps=steps)[0]


@pytest.fixture(scope="module")
def sexes():
    return xr.concat([falling(1), falling(2)], xr.DataArray(["female", "male"], dims="sex"))


@pytest.fixture(scope="module")
def pair(sexes):
    return PAIR.fit(sexes, **QUICK)


@pytest.fixture(scope="module")
def mixed(sexes):
    """Coherent beside apart, and three likelihoods."""
    members = [bm.DynamicLeeCarter(coherent="sex"), "lee-carter", bm.CBD(likelihood="binomial")]
    return bm.Stack(members).fit(sexes.sel(year=slice(1996, None)), **QUICK)


def test_the_model_that_made_the_data_gets_the_weight(pair):
    assert pair.weights.dims == ("sex", "member")
    np.testing.assert_allclose(pair.weights.sum("member"), 1)
    assert (pair.weights.sel(member="falling") > 0.75).all()
    share = (pair.posterior["member"] == 0).mean(("chain", "draw"))
    np.testing.assert_allclose(share, pair.weights.sel(member="falling"), atol=1 / 200)
    assert f"falling {pair.weights.item(0):.2f}" in str(pair)


def test_members_have_the_draws_that_they_have_alone(mixed):
    for member in mixed.members.values():
        alone = member.model.fit(mixed.data, **QUICK)
        xr.testing.assert_identical(member.posterior, alone.posterior)
        assert str(member.diagnostics) == str(alone.diagnostics)


def test_a_draw_has_the_rates_and_the_likelihood_of_one_member(mixed):
    which = mixed.posterior["member"]
    assert which.dims == ("chain", "draw")
    for at, member in enumerate(mixed.members.values()):
        for of in (lambda fit: fit.mx, lambda fit: fit.model._log_likelihood(fit)):
            xr.testing.assert_allclose(of(mixed).where(which == at), of(member).where(which == at))


def test_a_forecast_continues_the_member_of_each_draw(pair):
    mx = pair.forecast(60).mx
    fall = np.log(mx.isel(year=slice(-20, None)).mean("year") / pair.mx.isel(year=-1)).mean("age")
    assert ((fall < -0.6) == (pair.posterior["member"] == 0)).mean() > 0.99


def test_a_longer_forecast_extends_a_shorter_one_and_shocks_reach_every_member(mixed):
    short = mixed.forecast(3).mx
    xr.testing.assert_allclose(short, mixed.forecast(8).mx.isel(year=slice(3)))
    ratio = mixed.forecast(3, shocks={2009: 0.2}).mx / short
    np.testing.assert_allclose(ratio - xr.where(ratio["year"] == 2009, 1.2, 1), 0, atol=1e-12)
    with pytest.raises(bm.DataError, match="jump_off"):
        mixed.forecast(3, jump_off="observed")


def test_saved_whole(mixed, pair, tmp_path):
    for fit in (mixed, pair):
        fit.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert loaded.model == fit.model
        xr.testing.assert_identical(loaded.weights, fit.weights)
        xr.testing.assert_identical(loaded.forecast(4).mx, fit.forecast(4).mx)
        xr.testing.assert_identical(loaded.posterior_predictive(), fit.posterior_predictive())


def test_the_draws_do_not_depend_on_the_route(pair, sexes, tmp_path):
    with ThreadPoolExecutor(1) as executor:
        bm.fit_many(PAIR, sexes, tmp_path, executor=executor, **QUICK)
    fits = bm.fit_many(PAIR, sexes, tmp_path, jobs=1, **QUICK)
    assert fits.status["resumed"].all()
    xr.testing.assert_identical(fits.sel().forecast(2).mx, pair.forecast(2).mx)
    xr.testing.assert_equal(list(fits)[1].weights, pair.weights.sel(sex="male"))


def test_checks_and_report(mixed, tmp_path):
    assert 0.6 < bm.evaluation.residuals(mixed).std() < 1.3
    assert len(bm.evaluation.predictive_check(mixed))
    bm.write_report(mixed.forecast(3), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"lee-carter {mixed.weights.item(1):.2f}" in page
    assert "Cairns, Blake and Dowd" in page
    assert "Using stacking" in page


def test_inner_fits_see_no_later_year_in_a_backtest(monkeypatch):
    seen, trial = set(), _trials._trial

    def watched(member, population, origin, *rest):
        seen.add((origin, int(population["year"][-1])))
        return trial(member, population, origin, *rest)

    monkeypatch.setattr(_trials, "_trial", watched)
    result = bm.backtest(falling(), {"stack": PAIR}, origins=2001, **QUICK)
    assert seen == {(1995, 2001), (1997, 2001), (1999, 2001)}
    assert result.table().set_index("target")["mae"]["deaths"] < 0.1


def test_a_shock_year_is_not_scored():
    data = falling()
    hit = data.assign(deaths=data["deaths"].where(data["year"] != 2006, 3 * data["deaths"]))
    stack = bm.Stack([FALLING, FLAT], shock_years=2006)
    plain, shocked = (stack.fit(each, **QUICK).diagnostics.table["crps"] for each in (data, hit))
    np.testing.assert_allclose(plain, shocked, rtol=0.05)


def test_an_origin_that_cannot_be_fitted_is_reported():
    data = falling()
    data["deaths"].loc[{"year": slice(1992, 1998)}] = np.nan
    with warnings.catch_warnings(action="ignore"):
        fit = PAIR.fit(data, **QUICK)
    assert (fit.diagnostics.table["origins"] == 2).all()
    assert "could not be fitted at an earlier origin (falling; flat / still)" in str(fit)
    data["deaths"].loc[{"year": slice(1992, 2004)}] = np.nan
    with warnings.catch_warnings(action="ignore"), pytest.raises(bm.DataError, match="up to 2004"):
        PAIR.fit(data, **QUICK)


def test_by_nuts_a_member_that_fails_is_named():
    with pytest.warns(bm.DiagnosticWarning, match=r"effective draws \(falling; flat / still\)"):
        fit = PAIR.fit(falling(), **QUICK | {"method": "nuts", "draws": 50})
    assert (fit.method, fit.diagnostics.ok) == ("nuts", False)


@pytest.mark.parametrize(
    ("chosen", "moved"), [(5, (1994, 1998)), (15, (1990, 1998)), ((1991, 1996), None)]
)
def test_years_of_drift_move_back_with_the_origin(chosen, moved):
    past = falling().sel(year=slice(None, 1998))
    assert _trials._as_of(bm.APC(drift_years=chosen), past, 2007).drift_years == moved


def test_default_members_suit_the_ages():
    data = bm.example("denmark").sel(year=slice(2000, 2012))

    def names(data):
        return list(bm.Stack()._settled(data)._named)

    assert {"cbd", "m7"} <= set(names(data.sel(age=slice(60, 89))))
    assert not {"cbd", "m7"} & set(names(data))
    assert names(data.sel(age=slice(60, 62))) == ["dynamic-lee-carter", "lee-carter"]


def test_prior_weights():
    stack = bm.Stack(["apc", "dynamic-lee-carter", "cbd", "renshaw-haberman"])
    np.testing.assert_allclose(stack._prior, [0.025, 0.8, 0.025, 0.15])
    fit = bm.Stack([FALLING, FLAT], prior_weights=[1, 1e30]).fit(falling(), **QUICK)
    assert fit.weights[1] > 0.5
    for bad in ([1], [1, 0], [1, "2"], [1, np.nan]):
        with pytest.raises(bm.DataError, match="positive number for each"):
            bm.Stack([FALLING, FLAT], prior_weights=bad)


def test_a_strong_cohort_effect_takes_the_weight_from_the_dynamic_model():
    rng, years, ages = np.random.default_rng(1), np.arange(1980, 2004), np.arange(60, 80)
    born = years[:, None] - ages
    cohort = rng.normal(0, 0.1, np.ptp(born) + 1)[born - born.min()]
    rates = np.exp(-10 + 0.09 * ages - 0.02 * (years[:, None] - 1980) + cohort)
    data = simulated.counts(rates, years, ages, 1e5, rng).sel(age=ages[:-1])
    assert bm.Stack([bm.DynamicLeeCarter(), bm.APC()]).fit(data, **QUICK).weights[1] > 0.5


def test_names_and_options():
    stack = bm.Stack(
        ["LeeCarter", bm.LeeCarter(smooth_b=True), bm.DynamicLeeCarter], coherent="sex"
    )
    assert list(stack._named) == ["lee-carter", "lee-carter-2", "dynamic-lee-carter"]
    assert stack.members[2].coherent == "sex"
    assert list(bm.Stack({"one": "apc", "two": "cbd"})._named) == ["one", "two"]
    assert repr(bm.Stack(["apc", "cbd"])) == "Stack([APC(), CBD()])"


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["apc"], "two or more"),
        ("apc", "two or more"),
        (["apc", bm.APC()], "twice"),
        (["apc", "lee-miller"], "classical"),
        (["apc", "plot"], "plat"),
        (["apc", bm.PSpline()], "does not forecast"),
        (["apc", PAIR], "cannot hold a stack"),
        (["apc", print], "names such as"),
    ],
)
def test_bad_members(members, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Stack(members)


def test_bad_data(sexes):
    with pytest.raises(bm.DataError, match="at least one more"):
        PAIR.fit(sexes.isel(year=slice(3)))
    with pytest.raises(bm.DataError, match="member"):
        PAIR.fit(sexes.rename(sex="member"))
    with pytest.raises(bm.DataError, match="CBD suits only"):
        bm.Stack(["apc", "cbd"]).fit(bm.example("denmark"))
    with pytest.raises(bm.DataError, match="one of its members"):
        PAIR.build(sexes)

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.dynamic._crises import crisis_years
from tests import simulated
from tests.models.oracles.dynamic import dynamic as oracle
from tests.models.same_density import assert_same_density

SAMPLE = ("chain", "draw")
AGES = np.arange(40, 95, 5)


def quick(data, method="laplace", draws=250, **options):
    model = bm.DynamicLeeCarter(**options)
    return model.fit(data, method=method, draws=draws, seed=1, progress=False)


def course(change, seed=0, exposure=1e6):
    """Data from 1980 on, whose log rates at all ages move by `change`."""
    rates = np.exp(-9.8 + 0.09 * AGES + np.asarray(change)[:, None])
    years = 1980 + np.arange(len(change))
    return simulated.counts(rates, years, AGES, exposure, np.random.default_rng(seed))


def steady(years=40):
    return -0.02 * np.arange(years) + np.random.default_rng(1).normal(0, 0.008, years)


def later_log_rate(fit, year):
    forecast = fit.forecast(year - int(fit.data["year"][-1]))
    return float(np.log(forecast.mx.sel(year=year, age=65)).median())


@pytest.fixture(scope="module")
def denmark():
    return bm.regroup(bm.example("denmark"), ages=[0, 1, *range(5, 95, 5)])


@pytest.mark.parametrize("members", [1, 2, 3])
def test_the_sampled_density_is_the_pymc_models(members):
    data = bm.example("denmark").sel(sex="male", age=slice(0, 12), year=[1980, 1981, 1983, 1984])
    options = {}
    if members > 1:
        data = xr.concat([data * 2**i for i in range(members)], "region")
        data = data.assign_coords(region=list("abc")[:members])
        options = {"coherent": "region", "shock_years": [1983]}
    assert_same_density(bm.DynamicLeeCarter(**options), data, oracle)


def test_the_density_with_a_cohort_term_is_the_pymc_models():
    data = bm.example("denmark").sel(sex="male", age=slice(38, 48), year=[1980, 1981, 1983, 1984])
    assert_same_density(bm.DynamicLeeCarter(cohort=True), data, oracle)


def test_a_cohort_keeps_its_effect_in_the_forecast():
    ages, years = np.arange(50, 80), np.arange(1980, 2015)
    marked = np.isin(years[:, None] - ages, [1940, 1941, 1942])
    rates = np.exp(-9.8 + 0.09 * ages + steady(35)[:, None] + 0.15 * marked)
    data = simulated.counts(rates, years, ages, 1e6, np.random.default_rng(0))
    for cohort, expected in ((True, 0.15), (False, 0)):
        forecast = quick(data.sel(year=slice(2004)), cohort=cohort).forecast(10)
        later = np.log(forecast.mx.sel(year=2014)).median(SAMPLE)
        bump = later.sel(age=73) - later.sel(age=[70, 76]).mean()
        assert bump == pytest.approx(expected, abs=0.03)


def test_the_cohorts_priors_are_checked_and_used(denmark):
    with pytest.raises(bm.DataError, match="Beta"):
        bm.DynamicLeeCarter(cohort=True, priors={"cohort_persistence": bm.Prior("HalfNormal")})
    priors = {"cohort_persistence": bm.Prior("Beta", alpha=3000, beta=1000)}
    fit = quick(denmark.sel(year=slice(2000, None)), cohort=True, coherent="sex", priors=priors)
    assert fit.posterior["cohort_persistence"].mean() == pytest.approx(0.5, abs=0.02)
    assert "ARIMA(1,0,0) process over cohorts" in fit.model._methods(fit.data)[0]


def test_the_forecast_follows_a_change_of_trend():
    slow, fast = (np.cumsum(np.repeat([-0.02, late], [25, 15])) for late in (-0.002, -0.045))
    for change, low, high in ((slow, -0.012, 0), (fast, -0.05, -0.032)):
        fit = quick(course(change))
        assert low < (later_log_rate(fit, 2024) - later_log_rate(fit, 2020)) / 4 < high


@pytest.mark.parametrize("rises", [[0.17], [0.17, 0.2], [0.17, 0.2, 0.09]])
def test_a_pandemic_is_not_taken_for_the_level_or_the_trend(rises):
    change = steady(35 + len(rises)) + np.append(np.zeros(35), rises)
    with pytest.warns(bm.Notice, match="jumped in 2015"):
        through = quick(course(change))
    before = quick(course(change[:35]))
    assert later_log_rate(through, 2030) == pytest.approx(later_log_rate(before, 2030), abs=0.03)
    last = through.data.isel(year=-1)
    fitted = through.mx.isel(year=-1).median(SAMPLE)
    np.testing.assert_allclose(fitted, last["deaths"] / last["exposure"], rtol=0.04)


def test_a_lasting_rise_becomes_the_level():
    data = course(steady() + 0.2 * (np.arange(40) >= 28))
    assert crisis_years(data, 30) == [2008, 2009, 2010]
    rise = later_log_rate(quick(data), 2021) - later_log_rate(quick(course(steady())), 2021)
    assert rise == pytest.approx(0.2, abs=0.03)


def test_a_crisis_stays_one_when_rough_years_follow():
    change = steady(60)
    change[35] += 0.08
    change[38:] += np.random.default_rng(2).normal(0, 0.04, 22)
    for last in (2016, 2025, 2039):
        assert 2015 in crisis_years(course(change).sel(year=slice(last)), 30)


def test_spains_2020_is_a_crisis_whatever_follows(reference):
    data = bm.read(*(reference / "hmd/countries/ESP").iterdir())
    data = bm.regroup(data, open_age=100).sel(sex=["female", "male"]).transpose(..., "year", "age")
    for last in (2020, 2021, 2023):
        assert 2020 in bm.DynamicLeeCarter()._crises(data.sel(year=slice(1980, last)))


def test_noise_in_a_small_population_is_no_crisis():
    assert not any(crisis_years(course(steady(), seed, exposure=200), 30) for seed in range(50))


def test_naming_a_mild_shock_keeps_it_out_of_the_forecast():
    calm, mild = course(steady()), course(steady() + 0.02 * (np.arange(40) >= 38))
    before = later_log_rate(quick(calm.sel(year=slice(2017))), 2025)
    named = later_log_rate(quick(mild, shock_years=[2018, 2019]), 2025)
    assert named == pytest.approx(before, abs=0.015)
    assert later_log_rate(quick(mild), 2025) > named + 0.02


def test_a_scenario_shock_multiplies_that_year_alone():
    fit = quick(course(steady()))
    ratio = fit.forecast(4, shocks={2022: 0.15}).mx / fit.forecast(4).mx
    np.testing.assert_allclose(ratio.transpose(..., "year") - [1, 1, 1.15, 1], 0, atol=1e-12)
    with pytest.warns(bm.Notice, match="multiplies rates by 16"):
        fit.forecast(4, shocks={2022: 15})
    for shocks, message in (({2030: 0.1}, "outside the forecast"), ({2021: -1}, "above -1")):
        with pytest.raises(bm.DataError, match=message):
            fit.forecast(4, shocks=shocks)


def test_the_forecast_is_what_the_model_infers_for_years_without_data(denmark):
    """The simulation and the density are written apart, and must describe one process."""
    data = denmark.sel(year=slice(1990, None))
    unseen = data.assign(deaths=data["deaths"].where(data["year"] <= 2004))
    inferred = quick(unseen, draws=1000, coherent="sex").mx.sel(year=2012)
    fit = quick(data.sel(year=slice(2004)), draws=1000, coherent="sex")
    forecast = fit.forecast(8, turns=False, crises=False).mx
    for view in (lambda mx: np.log(mx).mean("age"), lambda mx: np.log(mx).diff("sex").mean("age")):
        ours, theirs = view(forecast.sel(year=2012)), view(inferred)
        np.testing.assert_allclose(ours.std(SAMPLE), theirs.std(SAMPLE), rtol=0.1)
        assert (abs(ours.mean(SAMPLE) - theirs.mean(SAMPLE)) < 0.15 * ours.std(SAMPLE)).all()


def test_coherent_sexes_move_together_and_do_not_cross(denmark):
    e0 = quick(denmark, coherent="sex").forecast(50).life_expectancy().isel(year=-1)
    female, male = e0.sel(sex="female"), e0.sel(sex="male")
    assert xr.corr(female, male) > 0.7
    assert (female > male).mean() >= 0.99


@pytest.mark.parametrize("ages", [[60], [0, 1], [0, 1, 2, 3, 4], range(55, 90), range(80, 100)])
def test_any_range_of_ages_fits_without_a_jump_off_error(ages):
    data = bm.example("denmark").sel(sex="male", age=list(ages), year=range(1974, 2013, 2))
    fit = quick(data)
    expected = (fit.forecast(1).mx.median(SAMPLE).squeeze("year") * data["exposure"][-1]).sum()
    deaths = data["deaths"][-1].sum()
    assert fit.diagnostics.ok
    assert abs(expected - deaths) < 0.04 * deaths + 3 * np.sqrt(deaths)


def test_nuts_and_laplace_agree(denmark):
    data = denmark.sel(sex="male", year=slice(1998, None))
    nuts, laplace = (quick(data, method, draws=1000) for method in ("nuts", "laplace"))
    assert nuts.diagnostics.ok
    one, other = (
        fit.forecast(20).life_expectancy().quantile([0.025, 0.5, 0.975], SAMPLE)
        for fit in (nuts, laplace)
    )
    assert (abs(one - other) < (one[-1] - one[0]) / 10).all()


@pytest.mark.parametrize("country", ["USA", "ESP"])
def test_real_fits_through_the_pandemic_hold(reference, country):
    data = bm.read(*(reference / "hmd/countries" / country).iterdir())
    data = bm.regroup(data, open_age=100).sel(sex=["female", "male"])
    before, through = (
        quick(data.sel(year=slice(1980, last))).forecast(2040 - last).life_expectancy()
        for last in (2019, 2021)
    )
    assert (abs(through.median(SAMPLE) - before.median(SAMPLE)).sel(year=2040) < 1).all()
    summary = bm.intervals(through.sel(year=2023), 0.95)
    observed = bm.life_expectancy(data.sel(year=2023))
    assert ((summary["lower"] < observed) & (observed < summary["upper"])).all()


def test_coherence_needs_a_dimension_with_several_populations(denmark):
    with pytest.raises(bm.DataError, match="Valid: sex"):
        quick(denmark, coherent="region")
    with pytest.raises(bm.DataError, match="'sex' has 1"):
        quick(denmark.sel(sex=["male"]), coherent="sex")


def test_a_crisis_lasts_while_its_tail_is_above_the_usual_changes():
    noise = 0.01 * (-1) ** np.arange(40)
    noise[-3:] = 0
    data = course(-0.02 * np.arange(40) + noise + np.append(np.zeros(38), [0.25, 0.07]))
    assert crisis_years(data, 30) == [2018]
    assert quick(data, draws=20).model._crises(data) == [2018, 2019]

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logit

import bayesmort as bm
from tests.models.test_old_age import ABRIDGED, DENMARK, QUICK, SAMPLE, WOMEN, hazard, stationary


def schedule(ages, rates):
    coords = {"age": ages, "age_width": ("age", np.ones(len(ages)))}
    return xr.DataArray(rates, coords, "age", name="mx")


def test_counts_keep_their_rates_and_gain_the_curves_uncertainty():
    closed = bm.close_out(WOMEN, bm.Kannisto(top_age=120), from_age=90, seed=1)
    assert closed.dims == ("chain", "draw", "age")
    assert closed["age"].to_numpy().tolist() == list(range(121))
    assert np.isinf(closed["age_width"][-1])
    assert "from age 90 to 120+" in closed.attrs["closure"]
    assert (closed.sel(age=slice(89)) == WOMEN["deaths"] / WOMEN["exposure"]).all()
    fit = bm.Kannisto(top_age=120).fit(WOMEN, seed=1, progress=False)
    xr.testing.assert_equal(closed.sel(age=slice(90, None)), fit.mx.sel(age=slice(90, None)))
    e0 = bm.life_expectancy(closed)
    assert 0.005 < e0.std() < 0.05
    assert e0.mean().item() == pytest.approx(bm.life_expectancy(WOMEN).item(), abs=0.05)


def test_the_law_takes_over_where_deaths_are_few_or_the_groups_end():
    def switch(data):
        return int(bm.close_out(data, seed=1).attrs["closure"].split()[3])

    assert switch(WOMEN) == 95
    assert switch(WOMEN.sel(age=slice(91))) == 92
    assert switch(ABRIDGED) == 85
    old = WOMEN.sel(age=slice(80, None))
    assert switch(WOMEN / 8) == old["age"][(old["deaths"] <= 800).argmax("age")]


def test_another_models_draws_are_paired_with_the_laws():
    smooth = bm.PSpline().fit(ABRIDGED, seed=2, chains=2, draws=100, progress=False)
    law = bm.Kannisto().fit(DENMARK.sel(sex=["male", "female"]), **QUICK)
    closed = bm.close_out(smooth, law)
    assert dict(closed.sizes) == {"chain": 2, "draw": 100, "sex": 2, "age": 111}
    assert (closed.sel(age=slice(84)) == smooth.mx.sel(age=slice(84))).all()
    top = closed.sel(sex="male", age=110)
    assert len(np.unique(top)) == 200
    assert np.isin(top, law.mx.sel(sex="male", age=110)).all()
    with pytest.raises(bm.DataError, match="not fitted to sex male"):
        bm.close_out(smooth, bm.Kannisto().fit(WOMEN, **QUICK))


def test_each_draw_of_rates_gets_its_own_curve():
    slopes = xr.DataArray([0.1, 0.12, 0.15], dims="draw")
    ages = schedule(np.arange(55, 90), np.arange(55, 90) + 0.5)
    closed = bm.close_out(hazard(ages, slope=slopes))
    truth = hazard(closed["age"] + 0.5, slope=slopes).transpose("draw", "age")
    np.testing.assert_allclose(closed, truth, rtol=1e-6)


@pytest.mark.parametrize("column", ["mx", "qx"])
def test_a_published_abridged_table_is_carried_past_its_open_group(column):
    table = bm.life_table(stationary(list(range(60, 90, 5)), 1))
    closed = bm.close_out(table[[column]]).sel(age=slice(85, None))
    np.testing.assert_allclose(closed, hazard(closed["age"] + 0.5), rtol=0.015)


def test_other_laws_close_rates_too():
    ages = np.arange(40, 90)
    truth = 0.002 + 0.05 * np.exp(0.1 * (np.arange(40, 111) + 0.5 - 80))
    closed = bm.close_out(schedule(ages, truth[:50]), bm.Makeham())
    np.testing.assert_allclose(closed, truth, rtol=0.01)


@pytest.mark.parametrize("makeham", [False, True])
def test_coherent_curves_through_rates_do_not_cross(makeham):
    sexes = xr.DataArray([0, 1], {"sex": ["female", "male"]}, "sex")
    ages = schedule(np.arange(70, 90), np.arange(70, 90) + 0.5 - 80)
    rates = 0.001 + expit(-3 + 0.4 * sexes + (0.14 - 0.03 * sexes) * ages)
    apart = bm.close_out(rates, bm.Kannisto(makeham=makeham))
    together = bm.close_out(rates, bm.Kannisto(makeham=makeham, coherent="sex"))
    assert (apart.diff("sex") < 0).any()
    assert (together.diff("sex") > 0).all()
    slopes = logit(together.sel(age=slice(90, None))).diff("age")
    np.testing.assert_allclose(slopes, (0.14 + 0.11) / 2, rtol=0.03)


def test_a_forecast_is_closed_in_every_year():
    data = bm.example("denmark").sel(age=slice(55, 89), year=slice(1990, None))
    forecast = (
        bm.LeeCarter().fit(data, method="laplace", seed=1, draws=25, progress=False).forecast(5)
    )
    closed = bm.close_out(forecast, bm.Kannisto(start_age=75))
    assert closed.dims == forecast.mx.dims
    assert (closed.sel(age=100).std(SAMPLE) > 0).all()
    np.testing.assert_allclose(
        bm.life_expectancy(closed, 65), forecast.life_expectancy(65), atol=0.01
    )


def test_a_tiny_change_in_rates_is_a_tiny_change_in_life_expectancy():
    rates = WOMEN["deaths"] / WOMEN["exposure"]
    first, second = (bm.life_expectancy(bm.close_out(rates * k)) for k in (1, 1 + 1e-6))
    assert 0 < first - second < 2e-5


@pytest.mark.parametrize(
    ("mortality", "options", "message"),
    [
        (WOMEN, {"law": bm.LeeCarter()}, "law must be"),
        (ABRIDGED, {"from_age": 90}, "No age group starts at 90"),
        (schedule(np.arange(80, 90), np.zeros(10)), {}, "Too few rates"),
        (schedule(np.arange(80, 90), -np.ones(10)), {}, "not negative"),
    ],
)
def test_bad_input_is_refused_by_name(mortality, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.close_out(mortality, **options)


@pytest.mark.parametrize("column", ["px", "lx", "dx"])
def test_any_column_of_a_table_closes_alike(column):
    table = bm.life_table(bm.example("denmark").sel(sex="male", year=2012))
    one, other = (bm.close_out(table[[name]], from_age=90) for name in ("qx", column))
    np.testing.assert_allclose(one, other, rtol=1e-4)

"""The dynamic model on periods of several years, smoothed estimates, and rates without counts."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data._meaning import with_periods
from bayesmort.models.dynamic._estimates import look_estimated
from tests.models.oracles.dynamic import dynamic as oracle
from tests.models.same_density import assert_same_density
from tests.models.test_dynamic import SAMPLE, course, later_log_rate, quick, steady


def in_periods(data, length):
    firsts = data["year"].to_numpy()[::length].tolist()
    spans = {first + length // 2: (first, first + length - 1) for first in firsts}
    return with_periods(data.coarsen(year=length).sum().assign_coords(year=list(spans)), spans)


def only_rates(data):
    return (data["deaths"] / data["exposure"]).to_dataset(name="mx")


def test_the_density_for_periods_is_the_pymc_models():
    data = in_periods(course(steady(9)).isel(age=slice(5)), 3)
    assert_same_density(bm.DynamicLeeCarter(shock_years=[1980]), data, oracle)


def test_a_period_has_the_mean_rate_of_its_years():
    yearly = course(steady())
    fit = quick(in_periods(yearly, 5))
    assert fit.diagnostics.ok
    assert fit.mx["year"].to_numpy().tolist() == list(range(1982, 2020, 5))
    forecast = fit.forecast(13).mx
    assert forecast["year"].to_numpy().tolist() == list(range(2018, 2031))
    assert later_log_rate(fit, 2030) == pytest.approx(later_log_rate(quick(yearly), 2030), abs=0.04)
    observed = fit.data["deaths"] / fit.data["exposure"]
    np.testing.assert_allclose(fit.mx.median(SAMPLE), observed, rtol=0.04)
    assert fit.posterior["year"].to_numpy().tolist() == list(range(1980, 2020))
    assert fit.forecast(1).mx.sizes["year"] == 1


def test_a_named_year_inside_the_last_period_is_a_passing_shock():
    calm = later_log_rate(quick(in_periods(course(steady()), 5)), 2030)
    struck = in_periods(course(steady() + 0.4 * (np.arange(40) == 39)), 5)
    unnamed = later_log_rate(quick(struck), 2030) - calm
    assert unnamed > 0.05
    assert abs(later_log_rate(quick(struck, shock_years=[2019]), 2030) - calm) < unnamed / 2


@pytest.mark.parametrize("exposure", [2e3, 1e5])
def test_rates_alone_forecast_much_as_their_counts_do(exposure):
    data = course(steady(), exposure=exposure * np.exp(-np.exp(np.linspace(-4, 0.8, 11))))
    with pytest.warns(bm.Notice, match="rates but no counts"):
        fit = quick(only_rates(data), draws=1000)
    assert fit.diagnostics.ok
    assert 0.6 < fit.data["deaths"].sel(age=40).sum() / data["deaths"].sel(age=40).sum() < 1.6
    assert "rates but no counts" in fit.model._methods(fit.data)[0]
    ours, theirs = (
        each.forecast(15).life_expectancy(age=40)[..., -1].quantile([0.1, 0.5, 0.9], SAMPLE)
        for each in (fit, quick(data, draws=1000))
    )
    np.testing.assert_allclose(ours, theirs, atol=0.15 * float(theirs[-1] - theirs[0]))


def test_smooth_rates_by_period_keep_their_periods_and_a_real_interval(tmp_path):
    data = in_periods(course(-0.02 * np.arange(40), exposure=1e12), 5)
    quick(only_rates(data)).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.posterior["year"][-1] == 2019
    assert "rates but no counts" in fit.model._methods(fit.data)[0]
    assert np.log(fit.forecast(12).mx.sel(age=65)[..., -1]).std() > 0.03


@pytest.mark.parametrize("exposure", [30, 1e3, 1e6])
def test_smoothed_estimates_are_told_from_counts(exposure):
    counts = course(-0.02 * np.arange(40), exposure=exposure)
    smooth = counts.assign(deaths=course(-0.02 * np.arange(40), exposure=1e14)["deaths"])
    smooth["deaths"] = smooth["deaths"] * exposure / 1e14
    holed = counts.assign(deaths=counts["deaths"].where(counts["year"] % 7 > 0))
    assert not any(map(look_estimated, [counts, holed, in_periods(counts, 5)]))
    assert all(map(look_estimated, [smooth, in_periods(smooth, 5)]))


def test_estimates_get_a_notice_and_a_wider_forecast_unless_they_are_called_counts(tmp_path):
    data = in_periods(course(steady() - 0.7), 5) / 3
    with pytest.warns(bm.Notice, match="estimates=False"):
        found = quick(data)
    assert "smoothed estimates" in found.model._methods(found.data)[0]
    quick(data, estimates=False).save(tmp_path / "fit.nc")
    counted = bm.load(tmp_path / "fit.nc")
    assert "smoothed estimates" not in counted.model._methods(counted.data)[0]
    wide, narrow = (np.log(each.forecast(12).mx.sel(age=60)[..., -1]) for each in (found, counted))
    assert wide.std() > narrow.std()
    with pytest.raises(bm.DataError, match="estimates"):
        bm.DynamicLeeCarter(estimates="yes")


def test_what_is_guessed_of_periods_and_spaced_years_is_said():
    data = course(steady())
    with pytest.warns(bm.Notice, match="estimates=True"):
        quick(in_periods(data, 5), draws=20)
    with pytest.warns(bm.Notice, match="write them as 1980-1984"):
        quick(spaced := data.isel(year=slice(None, None, 5)) / 3, draws=20)
    assert look_estimated(spaced)


def test_the_forecast_command_takes_rates_alone(tmp_path):
    table = only_rates(course(steady(15))).to_dataframe().reset_index()[["year", "age", "mx"]]
    table.assign(age=table["age"].astype(str).replace("90", "90+")).to_csv(
        tmp_path / "rates.csv", index=False
    )
    (tmp_path / "recipe.toml").write_text(
        'command = "forecast"\nhorizon = 3\n[data]\nfiles = ["rates.csv"]\n[sampling]\ndraws = 99\n'
    )
    bm.run(tmp_path / "recipe.toml", out=tmp_path / "out")
    assert bm.load(tmp_path / "out/fit.nc").mx.sizes["year"] == 15

"""The report's words, the headline figure and the command, without a browser."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import bayesmort as bm
from bayesmort.report.figures._headline import headline_figure, write_headline_figure


def text_of(path):
    page = re.sub(r"<(script|style).*?</\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", page)).split())


@pytest.fixture
def report(tmp_path):
    def write(*arguments, **options):
        bm.write_report(*arguments, tmp_path / "report.html", **options)
        return text_of(tmp_path / "report.html")

    return write


def figure_text(fit, forecast=None):
    texts = headline_figure(forecast or fit).findobj(Text)
    return " ".join(" ".join(text.get_text() for text in texts).split())


def test_it_opens_with_the_finding_and_ends_with_the_record(report, forecast):
    text = report(forecast, title="Denmark")
    draws = forecast.life_expectancy().sel(sex="female", year=2027)
    low, middle, high = np.quantile(draws, [0.1, 0.5, 0.9])
    finding = (
        f"Female life expectancy in 2027: {middle:.1f} years, 80% interval {low:.1f} to {high:.1f}."
    )
    assert text.startswith(f"Denmark Denmark {finding}")
    for fact in (
        "Model: LeeCarter",
        "160 draws. They were resampled",
        "Seed1",
        "Statistics Denmark",
    ):
        assert fact in text
    assert f"numpy {np.__version__}" in text
    assert "failed" not in text.lower()


def test_methods_follow_the_specification(report, quick_fit, counts):
    drift = bm.Prior("Normal", mu=-0.25, sigma=2)
    model = bm.LeeCarter(likelihood="negative-binomial", priors={"drift": drift})
    fit = quick_fit(model, counts.sel(sex="male", age=slice(55, 85)))
    forecast = fit.forecast(1, seed=7, jump_off="observed")
    text = report(fit, forecast=forecast)
    for fact in (
        "Male life expectancy at age 55 in 2013",
        "negative binomial",
        "except drift ~ Normal(mu = -0.25, sigma = 2)",
        "from the observed rates",
        "85-89, is not open",
        "1 for the fit, 7 for the forecast",
        "Lee, R. D. and Carter",
    ):
        assert fact in text
    assert "Kingkade" not in text
    assert "Kannisto curve" in figure_text(fit, forecast)


def test_a_scenario_is_declared(report, quick_fit, counts):
    fit = quick_fit(bm.DynamicLeeCarter(), counts.sel(sex="male"))
    forecast = fit.forecast(5, shocks={2015: 0.15})
    declared = "This is a scenario: death rates were changed by +15% in 2015."
    assert declared in report(forecast).partition("Key figures")[0]
    assert declared in figure_text(fit, forecast)


def test_a_short_nuts_run_fails_at_the_top(report, quick_fit, counts):
    with pytest.warns(bm.DiagnosticWarning):
        fit = quick_fit(bm.Kannisto(), counts.sel(sex="male", year=2012), method="nuts", draws=20)
    text = report(fit)
    assert text.index("Diagnostics failed. Do not rely") < text.index("life expectancy")
    assert "Failed Are there enough draws for the medians?" in text
    assert "4 chains of 20 draws" in text
    assert "DIAGNOSTICS FAILED" in figure_text(fit)
    assert "Model: Kannisto. Method: NUTS." in figure_text(fit)


def test_ages_too_young_for_a_life_table_get_rates(report, quick_fit, counts):
    forecast = quick_fit(bm.LeeCarter(), counts.sel(age=slice(0, 25))).forecast(3)
    rate = 1000 * np.median(forecast.mx.sel(sex="male", year=2015, age=25))
    assert f"Male death rate at age 25-29 in 2015: {rate:.3g} per 1,000" in report(forecast)


def test_many_areas_give_their_highest_and_lowest(report, simulate_areas):
    fit = simulate_areas([f"Area {number}" for number in range(30)])
    median = fit.life_expectancy().median(("chain", "draw")).to_series()
    text = report(fit)
    assert f"highest in {median.idxmax()}: {median.max():.1f} years, 80% interval" in text
    assert f"lowest in {median.idxmin()}: {median.min():.1f} years, 80% interval" in text
    assert f"{median.min():.1f} to {median.max():.1f}" not in text
    assert f"Suppressed counts ({int(fit.data['deaths_max'].count())})" in text
    assert "no exposure (1 of 600)" in text
    assert "12 of 30 groups" in figure_text(fit)


def test_a_forecast_of_another_fit_is_refused(areas, forecast, tmp_path):
    with pytest.raises(bm.DataError, match="that fit's forecast"):
        bm.write_report(areas, tmp_path / "a.html", forecast=forecast)


def test_headline_figure_is_written_in_the_format_of_its_name(fit, forecast, tmp_path):
    for name, start in (("fan.png", b"\x89PNG"), ("fan.pdf", b"%PDF")):
        write_headline_figure(fit, tmp_path / name, forecast=forecast)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_the_command_forecasts_where_the_model_can(cli, fit, areas, tmp_path):
    fit.save(tmp_path / "fit.nc")
    areas.save(tmp_path / "areas.nc")
    result = cli("report", tmp_path / "fit.nc")
    assert (result.code, result.out) == (0, "")
    assert "life expectancy in 2042" in text_of(tmp_path / "report.html")
    assert cli("report", tmp_path / "fit.nc", "--horizon", 0, "--out", tmp_path / "new").code == 0
    assert "life expectancy in 2012" in text_of(tmp_path / "new" / "report.html")
    assert cli("report", tmp_path / "areas.nc").code == 0
    assert "Model: PSpline" in text_of(tmp_path / "areas.html")


def test_the_command_exits_3_for_a_failed_fit_and_2_for_bad_input(cli, failed_fit, areas, tmp_path):
    saved = tmp_path / "fit.nc"
    failed_fit.save(saved)
    areas.save(tmp_path / "areas.nc")
    assert cli("report", saved, "--horizon", 2).code == 3
    before = (tmp_path / "report.html").read_bytes()
    assert b"Diagnostics failed. Do not rely" in before
    for arguments, message in [
        ((tmp_path / "none.nc",), "no such file"),
        ((saved, "--out", saved), "ending in .html"),
        ((saved, "--horizon=-1"), "0 for no forecast"),
        ((tmp_path / "areas.nc", "--horizon", 5), "does not forecast"),
    ]:
        result = cli("report", *arguments)
        assert result.code == 2
        assert message in result.err
    assert (tmp_path / "report.html").read_bytes() == before


def test_rates_by_cause_get_no_life_expectancy(report, quick_fit, counts):
    data = counts.sel(sex="male", year=2012)
    shares = xr.DataArray([0.3, 0.7], coords={"cause": ["Cancer", "Other"]})
    fit = quick_fit(bm.PSpline(), data.assign(deaths=shares * data["deaths"]))
    text = report(fit)
    assert "Death rate at age 90+ (Cancer) in 2012" in text
    assert "Rates by cause have no life table" in text


def with_checks(fit, method, **checks):
    table = xr.Dataset({name: ("sex", values) for name, values in checks.items()})
    diagnostics = type(fit.diagnostics)(table.assign_coords(sex=fit.data["sex"]))
    return replace(fit, diagnostics=diagnostics, settings={**fit.settings, "method": method})


def test_draws_from_elsewhere_are_not_credited_to_our_samplers(report, fit):
    good = {"rhat": [1.001, 1.002], "ess_bulk": [900, 800], "ess_tail": [700, 600]}
    own = replace(with_checks(fit, "pymc", **good), settings={"method": "pymc", "seed": 1})
    text = report(own)
    assert "own sampling in PyMC: 4 chains of 40 draws" in text
    assert "R-hat is at most 1.002" in text
    assert not re.search("NUTS|Laplace|defaults of", text)
    assert "Method: stan" in figure_text(with_checks(fit, "stan", **good))


def test_a_forecast_without_a_fit_claims_no_checks(report, counts):
    rates = bm.demography.classical_lee_carter(counts).forecast(8, draws=50, seed=1)
    text = report(bm.Forecast.from_rates(rates))
    median = bm.life_expectancy(rates).sel(sex="male", year=2020).median()
    assert f"Male life expectancy in 2020: {median:.1f} years" in text
    assert "No diagnostics" in text
    assert not re.search("passed|posterior", text)


def test_a_closed_out_forecast_says_how_and_keeps_its_verdict(report, failed_fit):
    forecast = failed_fit.forecast(3)
    closed = bm.Forecast.from_rates(bm.close_out(forecast), forecast)
    for text in (report(closed), figure_text(closed)):
        assert "are those of Kannisto()" in text
        assert "diagnostics failed" in text.lower()
    with pytest.raises(bm.DataError, match="Only a LeeCarter fit"):
        bm.plot.fan(closed, "k")


def test_a_loaded_forecast_goes_with_the_fit_that_it_came_from(report, fit, forecast, tmp_path):
    forecast.save(tmp_path / "forecast.nc")
    assert report(fit, forecast=bm.load(tmp_path / "forecast.nc")) == report(forecast)


def test_where_nuts_took_over_the_failed_approximation_is_told_and_not_judged(report, fit):
    checks = {name: values.to_numpy() for name, values in fit.diagnostics.table.items()}
    checks |= {"fell_back": [0, 1], "pareto_k": [0.31, 1.5], "rhat": [np.nan, 1.002]}
    checks |= {"ess_bulk": [np.nan, 900], "ess_tail": [np.nan, 800], "divergences": [np.nan, 0]}
    mixed = with_checks(fit, "auto", **checks)
    text = report(mixed)
    for fact in ("For 1 of the 2 populations", "Pareto k is at most 0.31", "at most 1.002"):
        assert fact in text
    assert "Failed" not in text
    assert "NUTS where it failed" in figure_text(mixed)


def test_a_fit_from_before_importance_weights_is_not_said_to_have_them(report):
    text = report(bm.load(Path(__file__).parents[1] / "saved_fits/version_1/gompertz.nc"))
    assert "independent draws" in text
    assert not re.search("importance|Pareto", text)

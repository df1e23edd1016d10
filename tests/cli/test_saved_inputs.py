import io
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.workflows._analysis import Analysis
from tests.cli.fitting import CLASSIC, QUICK, SMALL

DRAWS = ("chain", "draw")
SCENARIO = ["forecast", *SMALL, *QUICK, "--open-age", 80, "--horizon", 3, "--shock", "2015=0.5"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The folders of two forecasts, each with an option of its model's own."""
    root = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Analysis, "_illustrate", lambda *_: None)
        for name, flags in {
            "shock": SCENARIO,
            "jump": [*CLASSIC, "--jump-off", "observed"],
        }.items():
            main([*map(str, flags), "--seed", "1", "--out", str(root / name)])
    return root


@pytest.mark.parametrize("name", ["shock", "jump"])
def test_a_fit_is_forecast_as_the_tables_beside_it_were(cli, results, name):
    written = pd.read_csv(results / name / "life_expectancy.csv").query("year == 2015")
    run = cli("lifetable", results / name / "fit.nc", "--year", 2015)
    assert_allclose(
        pd.read_csv(io.StringIO(run.out)).query("age == 65")["median"], written["median"]
    )
    assert "as in the recipe of the fit" in run.err
    assert "by laplace" in run.err


def test_a_scenario_beyond_the_years_asked_for_is_no_error(cli, results):
    assert "2013,60," in cli("lifetable", results / "shock/fit.nc", "--year", 2013).out


def test_the_report_repeats_the_forecast_and_another_does_not_replace_it(cli, results, monkeypatch):
    def write_report(forecast, path, **options):
        path.write_text(f"{forecast.mx.year.item(-1)} {forecast.options}")

    monkeypatch.setattr("bayesmort.report.page._page.write_report", write_report)
    folder = results / "shock"
    cli("report", folder / "fit.nc")
    assert "Replaced" in cli("report", folder).err
    cli("report", folder / "fit.nc", "--horizon", 8)
    assert (folder / "report.html").read_text() == "2015 {'shocks': {2015: 0.5}}"
    assert (folder / "report-2020.html").read_text().startswith("2020")


def test_levels_are_chosen_and_a_flag_without_effect_says_so(cli, results):
    run = cli("value", results / "jump/fit.nc", "--interest", 0.03, "--age", 65, "--level", 0.9)
    assert "mean,median,lower_90,upper_90" in run.out
    observed = ("lifetable", "--example", "denmark", "--year", 2012, "--level", 0.9)
    assert "--level has no effect" in cli(*observed).err
    narrow, usual = (cli(*flags, "--ci") for flags in (observed, observed[:-2]))
    assert "no effect" not in narrow.err
    lower = [pd.read_csv(io.StringIO(run.out))["lower"][0] for run in (narrow, usual)]
    assert lower[0] > lower[1]


def medians(run, **where):
    rows = pd.read_csv(io.StringIO(run.out))
    for name, value in where.items():
        rows = rows[rows[name] == value]
    assert len(rows)
    return rows["median"]


def test_the_scenario_goes_with_the_fit_and_can_be_left_out(cli, results, tmp_path):
    alone = shutil.copy(results / "shock/fit.nc", tmp_path / "moved.nc")
    fit, asked = bm.load(alone), ("lifetable", alone, "--year", 2015)
    for flags, options in (([], {"shocks": {2015: 0.5}}), (["--no-scenario"], {})):
        e60 = fit.forecast(3, **options).life_expectancy(60).sel(year=2015)
        assert_allclose(medians(cli(*asked, *flags), age=60), e60.median(DRAWS))


def test_a_fit_that_holds_no_scenario_takes_that_of_the_recipe_beside_it(cli, results, tmp_path):
    """The first release wrote such folders."""
    replace(bm.load(results / "shock/fit.nc"), forecast_arguments={}).save(tmp_path / "fit.nc")
    (tmp_path / "recipe.toml").write_text(
        'command = "forecast"\nhorizon = 3\nshocks = ["2015=0.5"]\n[data]\nexample = "denmark"\n'
        '[model]\nname = "dynamic-lee-carter"\n[sampling]\nmethod = "laplace"\nseed = 1\n'
        '[record]\nversion = "0.1.0"\noutputs = ["fit.nc"]\n'
    )
    old, new = (
        cli("lifetable", at / "fit.nc", "--year", 2015) for at in (tmp_path, results / "shock")
    )
    assert old.out == new.out
    assert "shocks {2015: 0.5}" in old.err


@pytest.fixture(scope="module")
def forecast(results):
    """With a seed and a scenario that are not those of the fit's own command."""
    forecast = bm.load(results / "shock/fit.nc").forecast(4, seed=9, shocks={2014: -0.2})
    forecast.save(results / "forecast.nc")
    replace(forecast, mx=forecast.mx * 0.5).save(results / "altered.nc")
    bm.Forecast.from_rates(forecast.mx, forecast).save(results / "adjusted.nc")
    bm.Forecast.from_rates(forecast.mx).save(results / "alone.nc")
    return forecast


@pytest.mark.parametrize("name", ["forecast.nc", "adjusted.nc", "alone.nc"])
def test_commands_take_a_saved_forecast(cli, results, forecast, name):
    path, e60 = results / name, forecast.life_expectancy(60)
    by_year = e60.median(DRAWS).transpose("year", "sex")
    assert_allclose(medians(cli("lifetable", path), age=60), by_year.values.ravel())

    gap = (e60.sel(year=2016) - e60.sel(year=2014)).median(DRAWS)
    run = cli("decompose", path, "--from", 2014, "--to", 2016, "--total")
    assert_allclose(medians(run, component="total"), gap)

    annuity = bm.demography.annuity(forecast.mx.sel(year=2014), 0.03, 65, term=6)
    run = cli("value", path, "--interest", 0.03, "--age", 65, "--year", 2014, "--until", 2020)
    assert_allclose(medians(run, quantity="annuity"), annuity.median(DRAWS))

    tables = bm.calibrate(forecast, {2030: 26}, years=[2020], age=60)
    run = cli("calibrate", path, "--target", "2030=26", "--age", 60, "--year", 2020)
    assert_allclose(medians(run, age=70), tables["qx"].sel(age=70).median(DRAWS).values.ravel())


def test_a_forecast_is_lengthened_as_far_as_a_cohort_needs(cli, results, forecast):
    fit = forecast.fit
    longer = fit.forecast(15, seed=9, shocks={2014: -0.2})
    expected = bm.demography.cohort_table(fit.mx, longer.mx, age=65, year=2012)
    with pytest.warns(bm.Notice, match="forecast to 2027"):
        assert_allclose(bm.cohort_table(forecast, age=65)["ex"], expected["ex"])
    run = cli("lifetable", results / "forecast.nc", "--cohort", 65)
    assert_allclose(medians(run, age=65), expected["ex"].sel(age=65).median(DRAWS))


def test_a_fit_is_forecast_as_far_as_a_cohort_needs(forecast):
    fit = replace(forecast.fit, forecast_arguments={})
    expected = bm.demography.cohort_table(fit.mx, fit.forecast(8).mx, age=70, year=2010)
    assert_allclose(bm.cohort_table(fit, age=70, year=2010)["ex"], expected["ex"])


@pytest.mark.usefixtures("forecast")
@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("altered.nc", ["--year", 2020], "ends in 2016"),
        ("adjusted.nc", ["--year", 2020], "ends in 2016"),
        ("alone.nc", ["--cohort", 65], "ends in 2016"),
        ("alone.nc", ["--year", 2012], "Unknown year 2012"),
        ("forecast.nc", ["--seed", 2], "drawn already"),
    ],
)
def test_a_forecast_is_never_swapped_for_another(cli, results, name, flags, message):
    run = cli("lifetable", results / name, *flags)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.usefixtures("forecast")
def test_reports_of_other_draws_leave_a_commands_own(cli, results, monkeypatch):
    def write_report(forecast, path, **options):
        path.write_text(f"{forecast.mx.year.item(-1)} {forecast.options}")

    monkeypatch.setattr("bayesmort.report.page._page.write_report", write_report)
    cli("report", results / "forecast.nc")
    assert (results / "forecast.html").read_text() == "2016 {'shocks': {2014: -0.2}}"
    cli("report", results / "shock", "--until", 2030, "--no-scenario")
    assert (results / "shock/report-2030-no-scenario.html").read_text() == "2030 {}"
    cli("report", results / "shock", "--out", results / "jump")
    assert [path.name for path in (results / "jump").glob("*.html")] == ["report-shock.html"]
    assert "--until 2050" in cli("report", results / "shock", "--horizon", 2050).err

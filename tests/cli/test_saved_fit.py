import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesmort.cli import main
from bayesmort.workflows._analysis import Analysis
from tests.cli.fitting import CLASSIC, QUICK, SMALL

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
    assert "as in the recipe" in run.err
    assert "by laplace" in run.err


def test_a_scenario_beyond_the_years_asked_for_is_no_error(cli, results):
    assert "2013,60," in cli("lifetable", results / "shock/fit.nc", "--year", 2013).out


def test_the_report_repeats_the_forecast_and_another_does_not_replace_it(cli, results, monkeypatch):
    def write_report(fit, path, forecast, title):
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

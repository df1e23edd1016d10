"""The report's residual map, and the population's own backtest."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.evaluation import _checks

COMMAND = "forecast --example denmark --ages 60:99 --model lee-carter --method laplace --draws 25"


@pytest.fixture
def report(tmp_path):
    def write(result, **options):
        bm.write_report(result, path := tmp_path / "report.html", **options)
        return parts_of(path)

    return write


def parts_of(path):
    page = path.read_text("utf-8")
    data = json.loads(re.search(r'id="check-data"[^>]*>(.*?)</script>', page)[1])
    body = page[page.index("<main>") : page.index("</main>")]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split()), data


@pytest.fixture(scope="module")
def backtest(counts):
    options = {"origins": [2004, 2008], "draws": 40, "seed": 1, "progress": False}
    return bm.backtest(counts, bm.LeeCarter(), **options)


def test_the_map_marks_a_year_of_excess_and_counts_large_residuals(counts, quick_fit, report):
    data = counts.copy(deep=True)
    data["deaths"].loc[{"sex": "male", "year": 2003, "age": 60}] *= 1.3
    data["deaths"].loc[{"sex": "female", "year": 1996, "age": 20}] = np.nan
    fit = quick_fit(bm.LeeCarter(), data, draws=25)
    text, drawn = report(fit)
    classes = np.array(list(drawn["residuals"]["classes"]), int).reshape(fit.mx.shape[2:])
    classes = xr.DataArray(classes, {dim: fit.mx[dim] for dim in fit.mx.dims[2:]}, fit.mx.dims[2:])
    assert classes.sel(sex="male", year=2003, age=60) == 6
    assert classes.sel(sex="female", year=1996, age=20) == 7
    deaths, mean = data["deaths"], data["exposure"] * fit.mx.mean(("chain", "draw"))
    deviance = 2 * (deaths * np.log(deaths / mean) - deaths + mean)
    share = (deviance > 4).sum().item() / 719
    assert f"Of the 719 counts, {share:.1%} have a deviance residual beyond 2" in text
    assert "Track record" not in text


def test_residuals_are_the_same_a_few_draws_at_a_time(fit, monkeypatch):
    whole = bm.evaluation.residuals(fit)
    monkeypatch.setattr(_checks, "_VALUES_AT_ONCE", 10_000)
    xr.testing.assert_allclose(bm.evaluation.residuals(fit), whole, atol=1e-4)


def test_the_track_record_tells_what_the_backtest_found(forecast, backtest, counts, report):
    text, drawn = report(forecast, backtest=backtest)
    e0 = backtest.table().query("target == 'e0'").iloc[0]
    assert "as if the data had ended in 2004 and 2008" in text
    assert f"80% interval in {e0['coverage_80']:.0%} of the 24 comparisons" in text
    assert f"missed by {e0['mae']:.2f} years" in text
    assert f"{abs(e0['bias']):.2f} years too {'high' if e0['bias'] > 0 else 'low'}" in text
    assert "nothing of forecasts more than 8 years ahead" in text
    observed = bm.life_expectancy(counts).sel(sex="male", year=slice(2005, None))
    assert f"turned out to be {observed[-1].item():.1f}." in text
    values = np.array(drawn["track"]["origins"][0]["values"])
    assert values[1, :, 0] == pytest.approx(observed, abs=1e-3)


def test_a_failed_backtest_says_so(forecast, backtest, report):
    fits = backtest.fits.assign(ok=[False, True], problems=["It is skewed.", ""])
    text, drawn = report(
        forecast, backtest=type(backtest)(backtest.scores, fits, backtest.settings)
    )
    assert "Do not rely on this track record" in text
    assert "origin 2004: It is skewed." in text
    assert drawn["track"]["failed"]


def test_the_record_of_something_else_is_refused(fit, counts, backtest, areas, quick_fit, report):
    classical = bm.backtest(counts, "lee-miller", origins=2008, draws=10, seed=1, progress=False)
    twice = quick_fit(bm.LeeCarter(), counts[["deaths", "exposure"]] * 2)
    for result, given, message in [
        (twice, backtest, "other deaths"),
        (fit, classical, "other models"),
        (areas, True, "does not forecast"),
        (bm.Forecast.from_rates(fit.mx), True, "without a fit"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            report(result, backtest=given)


def test_young_ages_have_a_record_of_deaths(counts, quick_fit, report):
    fit = quick_fit(bm.LeeCarter(), counts.sel(sex="male", age=slice(0, 40)))
    text, drawn = report(fit.forecast(3), backtest=True)
    assert "Deaths by age fell inside the 80% interval" in text
    assert drawn["track"] is None


def test_flag_recipe_and_report_command_give_the_same_record(tmp_path):
    out, words = tmp_path / "out", f"{COMMAND} --years 2000:2012 --horizon 4 --seed 1 --backtest"
    assert main([*words.split(), "--out", str(out)]) == 0
    assert "backtest = true" in (out / "recipe.toml").read_text()
    again = bm.run(out / "recipe.toml", out=tmp_path / "again", progress=False)
    written = pd.read_csv(out / "backtest.csv")
    assert again.tables["backtest.csv"]["median"].to_numpy() == pytest.approx(written["median"])
    assert sorted(set(written["origin"])) == [2006, 2008, 2010]
    first = parts_of(out / "report.html")[1]["track"]
    assert main(["report", str(out)]) == 0
    assert parts_of(out / "report-no-backtest.html")[1]["track"] is None
    assert main(["report", str(out), "--backtest", "--out", str(tmp_path / "own.html")]) == 0
    assert parts_of(tmp_path / "own.html")[1]["track"] == first is not None


def test_a_series_too_short_to_backtest_keeps_its_forecast(tmp_path, capsys):
    words = f"{COMMAND} --years 2010:2012 --horizon 2 --seed 1 --backtest"
    main([*words.split(), "--out", str(tmp_path)])
    assert capsys.readouterr().err.count("There is no track record") == 1
    assert (tmp_path / "report.html").is_file()


@pytest.mark.filterwarnings("ignore::bayesmort.DiagnosticWarning")
def test_a_backtest_names_its_areas(quick_fit):
    data = bm.example("districts")[["deaths", "exposure"]].isel(region=[0, 1]).sel(sex="male")
    names = dict(zip(data["region"].values, data["region_name"].values, strict=True))
    options = {"method": "laplace", "draws": 25, "seed": 1, "progress": False}
    result = bm.backtest(data, bm.LeeCarter(), origins=2010, **options)
    checks = bm.evaluation.predictive_check(quick_fit(bm.LeeCarter(), data))
    for table in (result.scores, result.table("region"), checks):
        assert table.columns.get_loc("region_name") == table.columns.get_loc("region") + 1
        assert table["region_name"].tolist() == table["region"].map(names).tolist()

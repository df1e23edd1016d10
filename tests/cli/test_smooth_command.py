import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.fitting import _many
from bayesmort.workflows import _analysis
from tests.cli.fitting import QUICK, contents, no_pictures  # noqa: F401

RISK = {"=low": 0.6, "[bold]mid": 1.0, "high": 1.4}
quickly = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def regions(tmp_path):
    """Three regions of known relative risk, in five-year groups from age 60."""
    country = bm.example("denmark").sel(year=2012, sex="male", drop=True)[["deaths", "exposure"]]
    country = bm.regroup(country.sel(age=slice(60, 99)), ages=range(60, 95, 5))
    table = country.to_dataframe().reset_index()[["age", "deaths", "exposure"]]
    table["age"] = [f"{age}-{age + 4}" for age in table["age"][:-1]] + ["90+"]
    parts = [
        table.assign(region=name, deaths=np.round(table["deaths"] * risk))
        for name, risk in RISK.items()
    ]
    pd.concat(parts).to_csv(tmp_path / "regions.csv", index=False)
    table.to_csv(tmp_path / "country.csv", index=False)
    return tmp_path / "regions.csv"


def test_pooled_regions_are_ranked_and_their_labels_stay_text(cli, regions, tmp_path):
    flags = ["--pool", "region", "--standard", tmp_path / "country.csv", "--at-age", 62]
    run = cli("smooth", regions, *flags, *QUICK, "--seed", 1, "--out", tmp_path / "out")
    assert run.code == 0
    assert "[bold]mid" in run.out
    ranks = pd.read_csv(tmp_path / "out" / "ranks.csv").set_index("region")
    assert ranks["rank_median"].to_dict() == {"'=low": 1, "[bold]mid": 2, "high": 3}
    assert set(ranks["level"]) == {0.95}
    assert ranks["above_mean"][["'=low", "high"]].tolist() == [1, 0]
    rates = pd.read_csv(tmp_path / "out" / "rates.csv")
    assert rates["age"].unique().tolist() == list(range(60, 91))
    assert bm.load(tmp_path / "out" / "fit.nc").model.standard is not None
    assert (tmp_path / "out" / "rates.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out" / "report.html").stat().st_size


@quickly
def test_streamed_tables_equal_those_of_one_fit(cli, tmp_path, monkeypatch):
    flags = ["smooth", "--example", "denmark", "--years", "2011:2012", "--model", "kannisto"]
    assert cli(*flags, *QUICK, "--out", tmp_path).code == 0
    fit = bm.load(tmp_path / "fit.nc")
    direct = bm.Kannisto().fit(fit.data, method="laplace", draws=25, seed=fit.seed)
    xr.testing.assert_identical(fit.mx, direct.mx)
    whole = {name: pd.read_csv(tmp_path / name) for name in ("rates.csv", "life_expectancy.csv")}
    assert whole["life_expectancy.csv"]["age"].tolist() == [80] * 4

    monkeypatch.setattr(_analysis, "_MOST_POPULATIONS_JOINED", 3)
    monkeypatch.setattr(_many, "sample_population", lambda *_: pytest.fail("did not resume"))
    run = cli(*flags, *QUICK, "--out", tmp_path)
    assert run.code == 0
    assert "fit.nc, rates.png, report.html are not written" in run.err
    assert not (tmp_path / "fit.nc").exists()
    for name, table in whole.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), table, rtol=1e-12)


@quickly
def test_one_bad_population_is_reported_and_the_rest_are_written(cli, regions, tmp_path):
    table = pd.read_csv(regions)
    table.loc[table["region"] == "high", ["deaths", "exposure"]] = 0
    table.to_csv(regions, index=False)
    run = cli("smooth", regions, *QUICK, "--seed", 1, "--out", tmp_path / "out")
    assert run.code == 3
    assert "NOT FITTED (region high)" in run.err
    assert "NOT FITTED" in (tmp_path / "out" / "DIAGNOSTICS_FAILED.txt").read_text()
    status = pd.read_csv(tmp_path / "out" / "populations.csv").set_index("region")["status"]
    assert status.to_dict() == {"'=low": "ok", "[bold]mid": "ok", "high": "not fitted"}
    assert pd.read_csv(tmp_path / "out" / "life_expectancy.csv")["region"].nunique() == 2
    assert bm.load(tmp_path / "out" / "fit.nc").posterior.sizes["region"] == 2


@quickly
def test_an_interrupted_run_resumes_without_a_seed(cli, regions, tmp_path, monkeypatch):
    sample, calls = _many.sample_population, []

    def interrupted_at_the_third(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return sample(*arguments)

    monkeypatch.setattr(_many, "sample_population", interrupted_at_the_third)
    flags = ["smooth", regions, *QUICK, "--jobs", 1, "--out", tmp_path / "out"]
    assert cli(*flags).code == 130
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["populations"]
    assert cli(*flags).code == 0
    assert len(calls) == 4


@quickly
def test_young_ages_give_rates_and_one_note(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_analysis, "_MOST_POPULATIONS_JOINED", 0)
    flags = ["--example", "denmark", "--years", "2011:2012", "--ages", "20:40", "--seed", 1]
    run = cli("smooth", *flags, *QUICK, "--out", tmp_path)
    assert run.code == 0
    assert run.err.count("give no life expectancy") == 1
    assert len(pd.read_csv(tmp_path / "rates.csv")) == 4 * 21
    assert not (tmp_path / "life_expectancy.csv").exists()


def test_an_input_is_never_overwritten(cli, regions, tmp_path):
    source = regions.rename(tmp_path / "rates.csv")
    before = contents(tmp_path)
    run = cli("smooth", source, "--out", tmp_path)
    assert run.code == 2
    assert "which is an input" in run.err
    assert contents(tmp_path) == before


@quickly
def test_a_cause_has_rates_but_no_life_expectancy(cli, regions, tmp_path):
    regions.write_text(regions.read_text().replace("region", "cause", 1))
    run = cli("smooth", regions, *QUICK, "--seed", 1, "--out", tmp_path / "out")
    assert run.code == 0
    assert pd.read_csv(tmp_path / "out" / "rates.csv")["cause"].nunique() == 3
    assert not (tmp_path / "out" / "life_expectancy.csv").exists()


def test_a_note_is_printed_once_and_the_table_names_the_method(cli, tmp_path):
    flags = ["--model", "kannisto", "--years", "2011:2012", "--draws", 25, "--out", tmp_path]
    run = cli("smooth", "--example", "denmark", *flags)
    assert run.err.count("is a law of old age") == 1
    assert "by laplace" in run.out
    assert "There is advice for" in run.err

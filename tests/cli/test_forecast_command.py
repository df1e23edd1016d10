import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.fitting import _fitting
from bayesmort.workflows import _analysis
from tests.cli.fitting import CLASSIC, QUICK, SMALL, contents, no_pictures  # noqa: F401

COLUMNS = "year age mean median lower_50 upper_50 lower_80 upper_80 lower_95 upper_95".split()  # noqa: SIM905
RESULTS = {"fit.nc", "life_expectancy.csv", "rates.csv", "fan.png", "report.html", "recipe.toml"}
quickly = pytest.mark.usefixtures("no_pictures")


def test_the_default_is_a_coherent_dynamic_forecast(cli, tmp_path):
    flags = ["--example", "denmark", "--years", "2000:2012", "--draws", 25, "--horizon", 4]
    run = cli("forecast", *flags, "--shock-year", 2003, "--shock", "2014=0.5", "--out", tmp_path)
    assert run.code == 0
    assert set(contents(tmp_path)) == RESULTS | {"diagnostics.txt"}
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.model == bm.DynamicLeeCarter(coherent="sex", shock_years=[2003])

    forecast = fit.forecast(4, shocks={2014: 0.5})
    draws = {"rates.csv": forecast.mx, "life_expectancy.csv": forecast.life_expectancy([0, 65])}
    for name, values in draws.items():
        table = pd.read_csv(tmp_path / name)
        assert list(table) == ["sex", *COLUMNS]
        assert table["year"].unique().tolist() == [2013, 2014, 2015, 2016]
        for column, share in (("median", 0.5), ("lower_80", 0.1), ("upper_95", 0.975)):
            np.testing.assert_allclose(table[column], np.quantile(values, share, (0, 1)).ravel())
    assert f"{table['median'].iloc[-1]:.1f}" in run.out
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")
    for text in ((tmp_path / name).read_text() for name in ("report.html", "diagnostics.txt")):
        assert "laplace" in text.lower()


@quickly
def test_flags_reach_the_model_and_the_forecast(cli, tmp_path):
    flags = ["--likelihood", "negative-binomial", "--smooth-b", "--jump-off", "observed"]
    flags += ["--prior", "drift=Normal(mu=-1, sigma=0.5)", "--level", 0.9, "--at-age", 80]
    assert cli(*CLASSIC, *flags, "--sex", "male", "--seed", 7, "--out", tmp_path).code == 0
    fit = bm.load(tmp_path / "fit.nc")
    priors = {"drift": bm.Prior("Normal", mu=-1, sigma=0.5)}
    assert fit.model == bm.LeeCarter(likelihood="negative-binomial", smooth_b=True, priors=priors)
    assert (fit.seed, fit.posterior.sizes["draw"]) == (7, 25)
    table = pd.read_csv(tmp_path / "life_expectancy.csv")
    assert list(table) == ["sex", *COLUMNS[:4], "lower_90", "upper_90"]
    e80 = fit.forecast(3, jump_off="observed").life_expectancy(80)
    np.testing.assert_allclose(table["mean"], e80.mean(("chain", "draw")).squeeze())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizon", 0], "horizon must be"),
        (["--horizon", 2050], "--until 2050"),
        (["--until", 30], "calendar year after 2012"),
        (["--until", 2050, "--horizon", 5], "either"),
        (["--horizon", 900, "--draws", 10**4], "the limit is"),
        (["--draws", 10**12], "draws"),
        (["--chains", 10**12], "chains"),
        (["--tune", 10**12, "--method", "nuts"], "tune"),
        (["--model", "kannisto"], "for the command smooth"),
        (["--model", "lee-cater"], "Did you mean 'lee-carter'"),
        (["--method", "advi"], "advi"),
        (["--draws", 0], "draws must be"),
        (["--seed", -1], "seed must be"),
        (["--jobs", 0], "jobs must be"),
        (["--level", 95], "between 0 and 1"),
        (["--at-age", 0], "age for life expectancy"),
        (["--prior", "drif=Normal(sigma=1)"], "Did you mean 'drift'"),
        (["--prior", "drift=Normal(mu=print(1))"], "A prior is written"),
        (["--shock", "2035"], "YEAR=SHARE"),
        (["--shock", "2099=0.1"], "2099"),
        (["--coherent", "region"], "region"),
        (["--jump-off", "observed"], "--jump-off does not apply"),
        (["--smooth-a"], "--smooth-a does not apply"),
        (["--model", "lee-carter", "--shock", "2020=0.1"], "--shock does not apply"),
        (["--model", "lee-carter", "--coherent", "sex"], "--coherent does not apply"),
    ],
)
def test_bad_input_exits_2_before_sampling(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr(_fitting, "sample_population", lambda *_: pytest.fail("sampled"))
    run = cli("forecast", *SMALL, *flags, "--out", tmp_path / "new" / "out")
    assert run.code == 2
    assert message in run.err
    assert not contents(tmp_path)


@pytest.mark.parametrize("out", ["file", "file/out", "taken"])
def test_an_unusable_folder_exits_2_before_sampling(cli, tmp_path, monkeypatch, out):
    monkeypatch.setattr(_fitting, "sample_population", lambda *_: pytest.fail("sampled"))
    (tmp_path / "file").write_text("mine")
    (tmp_path / "taken" / "rates.csv").mkdir(parents=True)
    before = contents(tmp_path)
    run = cli(*CLASSIC, "--out", tmp_path / out)
    assert run.code == 2
    assert "Give another" in run.err
    assert contents(tmp_path) == before


@quickly
def test_failed_diagnostics_exit_3_and_the_mark_goes_with_the_result(cli, tmp_path):
    flags = ["forecast", *SMALL, "--sex", "male", "--model", "lee-carter", "--out", tmp_path]
    (tmp_path / "notes.txt").write_text("mine")
    run = cli(*flags, "--draws", 20, "--tune", 30, "--chains", 2, "--seed", 1)
    assert run.code == 3
    assert "DIAGNOSTICS FAILED" in run.err
    assert set(contents(tmp_path)) == RESULTS | {"DIAGNOSTICS_FAILED.txt", "notes.txt"}
    assert "Raise draws" in (tmp_path / "DIAGNOSTICS_FAILED.txt").read_text()
    assert not bm.load(tmp_path / "fit.nc").diagnostics.ok

    assert cli(*flags, *QUICK, "--seed", 1).code == 0
    assert set(contents(tmp_path)) == RESULTS | {"diagnostics.txt", "notes.txt"}


@pytest.fixture
def ctrl_c():
    """A shell starts background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@quickly
@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupted_run_spoils_no_earlier_result(cli, tmp_path, monkeypatch):
    flags = [*CLASSIC, "--sex", "male", "--out", tmp_path]
    assert cli(*flags, "--seed", 1).code == 0
    before = contents(tmp_path)

    with monkeypatch.context() as patch:
        patch.setattr(
            _analysis.Analysis, "_illustrate", lambda *_: signal.raise_signal(signal.SIGTERM)
        )
        assert cli(*flags, "--seed", 2).code == 130
    assert contents(tmp_path) == before

    def on_arrival(action):
        def replace(source, target):
            if (source.parent.name, source.name) == ("new", "rates.csv"):
                action()
            os.replace(source, target)  # noqa: PTH105

        monkeypatch.setattr(Path, "replace", replace)

    def fail():
        raise OSError("disk full")

    on_arrival(fail)
    assert cli(*flags, "--seed", 2).code == 2
    assert contents(tmp_path) == before

    # Once files have begun to move, the new result is completed.
    on_arrival(lambda: signal.raise_signal(signal.SIGINT))
    assert cli(*flags, "--seed", 2).code == 130
    after = contents(tmp_path)
    assert after.keys() == before.keys()
    assert all(after[name] != before[name] for name in before)


@quickly
def test_two_runs_cannot_share_a_folder(cli, tmp_path, monkeypatch):
    flags, second = [*CLASSIC, "--sex", "male", "--seed", 1, "--out", tmp_path], []
    monkeypatch.setattr(_analysis.Analysis, "_illustrate", lambda *_: second.append(cli(*flags)))
    assert cli(*flags).code == 0
    assert second[0].code == 2
    assert "Another run is writing" in second[0].err


@pytest.mark.usefixtures("no_pictures")
def test_top_ages_without_any_exposure_are_closed_and_not_fitted(cli, tmp_path):
    data = bm.example("denmark")[["deaths", "exposure"]].sel(sex="female", year=slice(2005, None))
    cut = data.assign(exposure=data.exposure.where(data.age < 85))
    cut.to_dataframe()[["deaths", "exposure"]].to_csv(tmp_path / "cut.csv")
    run = cli("forecast", tmp_path / "cut.csv", *QUICK, "--horizon", 1, "--out", tmp_path)
    assert "Above age 84" in run.err
    e0 = pd.read_csv(tmp_path / "life_expectancy.csv")["median"][0]
    assert e0 == pytest.approx(bm.life_expectancy(data).sel(year=2012).item(), abs=0.6)

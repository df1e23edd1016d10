import tomllib

import pandas as pd
import pytest

SMALL = ["--example", "denmark", "--ages", "60:", "--open-age", "70", "--window", "10"]
SMALL += ["--origin", "2005", "--horizon", "4", "--draws", "50"]
TABLES = ["comparison", "by_horizon", "by_age", "scores", "fits", "residuals", "predictive_checks"]


def test_default_models_are_compared_and_the_recipe_repeats_it_on_workers(cli, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    done = cli("backtest", *SMALL, "--out", first, "--jobs", "1")
    assert done.code == 0, done.err
    assert "DynamicLeeCarter(coherent='sex') by laplace" in done.err
    assert "No fit failed" in (first / "diagnostics.txt").read_text()
    table = pd.read_csv(first / "comparison.csv")
    assert table.query("target == 'e60'")[["model", "method", "n"]].values.tolist() == [
        ["dynamic-lee-carter", "laplace", 8],
        ["lee-carter", "laplace", 8],
        ["lee-miller", "classical", 8],
    ]
    assert f"{table['crps'][0]:.3f}" in done.out
    residuals = pd.read_csv(first / "residuals.csv")
    assert list(residuals) == ["model", "sex", "year", "age", "residual"]
    assert set(residuals["year"]) == set(range(2003, 2013))
    for name in ("pit", "coverage", "residuals"):
        assert (first / f"{name}.png").read_bytes().startswith(b"\x89PNG")

    assert "seed" in tomllib.loads((first / "recipe.toml").read_text())["sampling"]
    assert cli("run", first / "recipe.toml", "--out", second, "--jobs", "2").code == 0
    for name in TABLES:
        assert (first / f"{name}.csv").read_text() == (second / f"{name}.csv").read_text()


def test_without_a_folder_the_comparison_is_printed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("backtest", *SMALL, "--model", "LeeMiller", "--level", "0.9", "--at-age", "65")
    assert done.code == 0
    assert "coverage_90" in done.out
    assert [line.split()[0] for line in done.out.splitlines()[2:]] == ["e65", "deaths"]
    assert not list(tmp_path.iterdir())


def test_failed_diagnostics_exit_3_with_the_results_marked(cli, tmp_path):
    flags = ["--model", "lee-carter", "--sex", "male", "--method", "nuts", "--chains", "2"]
    done = cli("backtest", *SMALL, *flags, "--tune", "50", "--seed", "1", "--out", tmp_path)
    assert done.code == 3
    assert "lee-carter, origin 2005" in done.err
    assert "by nuts" in (tmp_path / "DIAGNOSTICS_FAILED.txt").read_text()
    assert pd.read_csv(tmp_path / "comparison.csv")["failed_fits"].eq(1).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "lee-milner"], "Did you mean 'lee-miller'"),
        (["--origin", "2012"], "no year to score"),
        (["--model", "lee-miller", "--coherent", "sex"], "--coherent does not apply"),
        (["--coherent", "region"], "region"),
        (["--level", "95"], "between 0 and 1"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, tmp_path, flags, message):
    done = cli("backtest", *SMALL, *flags, "--out", tmp_path / "out")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_until_is_the_last_year_scored(cli, tmp_path):
    flags = ["backtest", "--example", "denmark", "--model", "lee-miller", "--draws", 10]
    assert cli(*flags, "--origin", 1985, "--until", 2008, "--out", tmp_path).code == 0
    assert set(pd.read_csv(tmp_path / "scores.csv")["year"]) == set(range(1986, 2009))
    assert "--until 2008" in cli(*flags, "--horizon", 2008).err

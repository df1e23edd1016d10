"""Groups that are called what the results call a column or a dimension of their own."""

import io

import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.cli.fitting import QUICK, no_pictures  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_pictures")


def by(name):
    data = bm.example("denmark").sel(year=slice(2008, 2012), age=slice(80, None))
    data = data[["deaths", "exposure"]].assign_coords(sex=["a", "b"])
    return data.rename(sex=name)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("mean", ["forecast", "--horizon", 1, "--coherent", "mean"]),
        ("drift", ["forecast", "--horizon", 1, "--model", "lee-carter"]),
        ("rank", ["smooth", "--years", 2012, "--pool", "rank"]),
        ("basis", ["smooth", "--years", 2012]),
        ("median", ["smooth", "--years", 2012, "--pool", "median"]),
    ],
)
def test_the_group_is_renamed_and_the_numbers_stay(cli, tmp_path, name, flags):
    tables = []
    for group in (name, f"{name}_group"):
        by(group).to_dataframe()[["deaths", "exposure"]].to_csv(tmp_path / "data.csv")
        own = [group if flag == name else flag for flag in flags]
        run = cli(*own, tmp_path / "data.csv", *QUICK, "--seed", 1, "--out", tmp_path / group)
        assert run.code == 0, run.err
        assert (f"is called {name}_group" in run.err) == (group == name)
        tables.append(pd.read_csv(tmp_path / group / "life_expectancy.csv"))
    assert set(tables[0][f"{name}_group"]) == {"a", "b"}
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("name", ["mean", "quantity"])
def test_a_saved_fits_group_is_renamed_in_what_is_printed(cli, tmp_path, name):
    fit = bm.Gompertz().fit(by(name).sel(year=2012), draws=25, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    run = cli("value", tmp_path / "fit.nc", "--interest", 0.03, "--age", 85)
    rows = pd.read_csv(io.StringIO(run.out)).query("quantity == 'annuity'")
    expected = bm.demography.annuity(fit.mx, 0.03, 85).mean(("chain", "draw"))
    assert rows[f"{name}_group"].tolist() == ["a", "b"]
    xr.testing.assert_allclose(expected.copy(data=rows["mean"].to_numpy()), expected)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("duration", ["value", "--interest", 0.03, "--age", 85, "--reserves"]),
        ("target", ["calibrate", "--target", "2020=10", "--age", 80]),
        ("residual", ["backtest", "--origin", 2011, "--out", "out"]),
    ],
)
def test_other_commands_name_the_way_out(cli, tmp_path, monkeypatch, name, flags):
    monkeypatch.chdir(tmp_path)
    by(name).to_dataframe()[["deaths", "exposure"]].to_csv("data.csv")
    run = cli(*flags, "data.csv")
    assert run.code == 2
    assert f"cannot be called '{name}'" in run.err

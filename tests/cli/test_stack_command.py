import tomllib

import pandas as pd
import pytest

import bayesmort as bm
from tests.cli.fitting import QUICK, no_pictures  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_pictures")
STACK = ["forecast", "--example", "denmark", "--years", "2004:2012", "--model", "stack", *QUICK]


def test_the_default_members_are_recorded_and_the_recipe_repeats_the_run(cli, tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    run = cli(*STACK, "--sex", "male", "--ages", "30:39", "--horizon", 2, "--out", first)
    members = tomllib.loads((first / "recipe.toml").read_text())["model"]["members"]
    assert {"dynamic-lee-carter", "apc"} <= set(members)
    assert "cbd" not in members
    assert "Weights: dynamic-lee-carter 0." in run.out + run.err
    cli("run", first / "recipe.toml", "--out", again)
    assert (first / "rates.csv").read_bytes() == (again / "rates.csv").read_bytes()


def test_chosen_members_share_their_weights_between_the_sexes(cli, tmp_path):
    members = ["--member", "dynamic-lee-carter", "--member", "cbd"]
    cli(*STACK, "--ages", "70:79", *members, "--shock", "2014=0.1", "--out", tmp_path)
    fit, table = bm.load(tmp_path / "fit.nc"), pd.read_csv(tmp_path / "weights.csv")
    assert fit.model.members == (bm.DynamicLeeCarter(coherent="sex"), bm.CBD())
    assert list(table) == ["sex", "member", "weight"]
    assert list(table["weight"]) == pytest.approx([*fit.weights[0].to_numpy()] * 2, abs=1e-4)

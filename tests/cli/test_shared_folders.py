"""Runs that meet in one folder."""

import errno
import os
import sys
import time

import pandas as pd
import pytest

from bayesmort.workflows import _staging
from bayesmort.workflows._analysis import Analysis
from tests.cli.fitting import CLASSIC, QUICK, SMALL, contents, no_pictures  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_pictures")
FORECAST = [*CLASSIC, "--sex", "male", "--seed", 1]
CALIBRATE = ["calibrate", "--example", "denmark", "--sex", "male", "--target", "2015=79"]
OTHERS = [
    CALIBRATE,
    ["smooth", "--example", "denmark", "--years", 2012, "--model", "kannisto", *QUICK, "--seed", 1],
    ["backtest", *SMALL, "--model", "lee-miller", "--origin", 2010, "--draws", 10, "--seed", 1],
]


@pytest.mark.parametrize("other", OTHERS, ids=lambda flags: flags[0])
def test_another_commands_result_is_kept(cli, tmp_path, other):
    assert cli(*FORECAST, "--out", tmp_path).code == 0
    before = contents(tmp_path)
    run = cli(*other, "--out", tmp_path)
    assert run.code == 0
    assert f"This one goes in {tmp_path / other[0]}" in run.err
    assert before.items() < contents(tmp_path).items()

    theirs = contents(tmp_path / other[0])
    assert f'command = "{other[0]}"'.encode() in theirs["recipe.toml"]
    assert cli(*FORECAST, "--out", tmp_path).code == 0
    assert contents(tmp_path / other[0]) == theirs


def test_a_recipe_of_the_users_own_is_kept(cli, tmp_path):
    text = '# Mine\ncommand = "calibrate"\ntarget = "2015=83"\n[data]\nexample = "denmark"\n'
    (tmp_path / "recipe.toml").write_text(text)
    assert "kept as recipe-1.toml" in cli("run", tmp_path, "--out", tmp_path).err
    assert "kept as" not in cli("run", tmp_path, "--out", tmp_path).err
    assert (tmp_path / "recipe-1.toml").read_text() == text
    assert pd.read_csv(tmp_path / "life_expectancy.csv")["ex"].iloc[-1] == pytest.approx(83)


@pytest.fixture(params=["refused", "absent"])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if request.param == "absent":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    else:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


@pytest.mark.usefixtures("no_locks")
def test_without_locks_a_second_run_is_refused_and_spoils_nothing(cli, tmp_path, monkeypatch):
    second = []

    def meanwhile(*_):
        # The first run has long been at work, and only its pulse shows that it still is.
        (pulse,) = tmp_path.glob(".partial-*/running")
        os.utime(pulse, (0, 0))
        while not pulse.stat().st_mtime:
            time.sleep(0.01)
        second.append(cli(*CALIBRATE, "--out", tmp_path))

    monkeypatch.setattr(_staging, "_SECONDS_BETWEEN_PULSES", 0.01)
    monkeypatch.setattr(Analysis, "_illustrate", meanwhile)
    assert cli(*FORECAST, "--out", tmp_path).code == 0
    assert (second[0].code, "Another run is writing" in second[0].err) == (2, True)
    assert {"fit.nc", "rates.csv"} < contents(tmp_path).keys()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.usefixtures("no_locks")
@pytest.mark.parametrize(("days", "kept"), [(0.1, True), (8, False)])
def test_without_locks_only_a_stage_long_abandoned_is_removed(cli, tmp_path, days, kept):
    pulse = tmp_path / ".partial-results-x" / "running"
    pulse.parent.mkdir()
    pulse.touch()
    os.utime(pulse, (time.time() - days * 86400,) * 2)
    assert cli(*CALIBRATE, "--out", tmp_path).code == 0
    assert pulse.exists() == kept

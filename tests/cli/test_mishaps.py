"""No room, no memory, and streams that are not UTF-8."""

import os
import subprocess
import sys

import pytest

from bayesmort.workflows._analysis import Analysis
from tests.cli.fitting import CLASSIC, contents, no_pictures  # noqa: F401

DENMARK = ["--example", "denmark"]
FORECAST = [*CLASSIC, "--sex", "male", "--seed", 1]


def command(*arguments, most_bytes=None, stdout=subprocess.PIPE, **environment):
    """Run in a process of its own, whose files may hold `most_bytes` each."""
    program = "import sys; from bayesmort.cli import main; sys.exit(main())"
    if most_bytes is not None:
        pytest.importorskip("resource")
        limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))"
        program = f"import resource; {limit}; {program}"
    done = subprocess.run(
        [sys.executable, "-B", "-c", program, *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
        encoding="utf-8",
    )
    assert "Traceback" not in done.stderr
    assert "Exception ignored" not in done.stderr
    return done


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    ("flags", "most_bytes"),
    [
        (FORECAST, 50_000),
        (["calibrate", *DENMARK, "--target", "2015=83"], 5_000),
    ],
    ids=["netcdf", "csv"],
)
def test_no_room_for_a_result_keeps_the_earlier_one(cli, tmp_path, flags, most_bytes):
    assert cli(*flags, "--out", tmp_path).code == 0
    before = contents(tmp_path)
    done = command(*flags, "--out", tmp_path, most_bytes=most_bytes)
    assert done.returncode == 2
    assert f"no room for the results in {tmp_path}" in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "unbuffered"), [("inspect", ""), ("lifetable", "1")])
def test_no_room_for_standard_output_is_an_error(tmp_path, name, unbuffered):
    with (tmp_path / "out").open("w") as file:
        done = command(name, *DENMARK, most_bytes=100, stdout=file, PYTHONUNBUFFERED=unbuffered)
    assert done.returncode == 2
    assert "The output is not complete" in done.stderr


def test_no_memory_exits_1_and_leaves_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(Analysis, "_illustrate", lambda *_: bytes(2**60))
    run = cli(*FORECAST, "--out", tmp_path / "out")
    assert (run.code, "not enough memory" in run.err) == (1, True)
    assert not contents(tmp_path)


def test_redirected_streams_are_utf8_whatever_the_code_page(tmp_path):
    rows = [f"{town},{age},10,1000\n" for town in ("Łódź", "Köln") for age in (0, 1, "2+")]
    (tmp_path / "towns.csv").write_text("".join(["region,age,deaths,exposure\n", *rows]), "utf-8")
    flags = ["lifetable", tmp_path / "towns.csv"]
    assert "Łódź,0," in command(*flags, PYTHONIOENCODING="cp1252").stdout
    assert "Łódź" in command(*flags, "--select", "region=x", PYTHONIOENCODING="cp1252").stderr

import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.workflows.recipes._reader import KINDS
from tests.cli.fitting import contents, no_pictures  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_pictures")
DATA = '[data]\nexample = "denmark"\nyears = "2003:2012"\nages = "70:99"\n'
SAMPLING = "[sampling]\ndraws = 25\nseed = 1\n"


@pytest.fixture
def recipe(tmp_path):
    def write(*parts):
        (tmp_path / "mine.toml").write_text("\n".join(parts))
        return tmp_path / "mine.toml"

    return write


def test_python_gives_what_the_command_writes_and_the_draws_too(cli, recipe, tmp_path):
    path = recipe('command = "forecast"\nuntil = 2015\nshocks = { 2014 = 0.2 }', DATA, SAMPLING)
    results = bm.run(str(path), out=str(tmp_path / "python"), progress=False)
    assert cli("run", tmp_path / "python", "--out", tmp_path / "command").code == 0
    for name in ("rates.csv", "recipe.toml", "diagnostics.txt"):
        assert contents(results.folder)[name] == contents(tmp_path / "command")[name]

    data = bm.example("denmark").sel(year=slice(2003, 2012), age=slice(70, 99))
    fit = bm.DynamicLeeCarter(coherent="sex").fit(data, draws=25, seed=1, progress=False)
    xr.testing.assert_equal(results.forecast.mx, fit.forecast(3, shocks={2014: 0.2}).mx)
    saved = bm.load(results.folder / "fit.nc")
    xr.testing.assert_equal(saved.forecast(**saved.forecast_arguments).mx, results.forecast.mx)
    written = pd.read_csv(results.folder / "life_expectancy.csv")
    np.testing.assert_allclose(results.tables["life_expectancy.csv"]["median"], written["median"])
    assert results.ok


def test_an_executor_is_used_and_nothing_is_printed(recipe, tmp_path, capsys):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    data = DATA.replace("2003", "2011")
    path = recipe('command = "smooth"', data, '[model]\nname = "gompertz"', SAMPLING)
    with Counting(1) as executor:
        results = bm.run(path, tmp_path / "out", executor=executor, progress=False)
    assert executor.tasks == len(results.tables["populations.csv"]) == 4
    assert capsys.readouterr() == ("", "")


def test_failed_diagnostics_warn(recipe, tmp_path):
    text = 'command = "calibrate"\nmethod = "bayesian"\ntarget = "2015=82,83,84"\nyear = 2015'
    path = recipe(text, '[data]\nexample = "denmark"', "[bayesian]\ndraws = 20\nseed = 1")
    with pytest.warns(bm.DiagnosticWarning):
        assert not bm.run(path, tmp_path / "out").ok


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('command = "forecast"\nhorizon = 2050\n' + DATA, "until=2050"),
        ('command = "smooth"\n[data]\nfiles = "absent.csv"', "absent.csv"),
        ('command = ["smooth"]', "Unknown command"),
        ('command = "smooth"\nmodel = "apc"\n' + DATA, "must be a table"),
    ],
)
def test_bad_input_raises_and_writes_nothing(recipe, tmp_path, text, message):
    with pytest.raises(bm.DataError, match=message):
        bm.run(recipe(text), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_python_needs_nothing_of_the_command_line(recipe, tmp_path):
    path = recipe('command = "calibrate"\ntarget = "2015=83"\n[data]\nexample = "denmark"')
    code = (
        "import sys, bayesmort; assert bayesmort.run(*sys.argv[1:]).ok;"
        "assert not {'bayesmort.cli', 'cyclopts'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path, tmp_path / "out"], check=True)


@pytest.mark.parametrize("name", KINDS)
def test_a_command_passes_on_a_flag_for_every_key(name, monkeypatch):
    module = import_module(f"bayesmort.cli.commands._{name}")
    monkeypatch.setattr(module, "run_and_show", lambda recipe, *_: recipe)
    command, keys = getattr(module, name), {each.name for each in fields(KINDS[name])}
    assert inspect.signature(command).parameters.keys() - {"out", "workers"} == keys
    assert command(out=None) == KINDS[name]()
    marked = {key: key for key in keys - {"files"}}
    assert command("file", out=None, **marked) == KINDS[name](files=("file",), **marked)

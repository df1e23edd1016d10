import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.reading._selection import DataOptions
from bayesmort.models._catalogue import MODELS
from bayesmort.workflows._results import Place
from bayesmort.workflows.recipes._forecast import ForecastModel, ForecastRecipe
from bayesmort.workflows.recipes._models import parse_priors
from bayesmort.workflows.recipes._options import Sampling
from bayesmort.workflows.recipes._reader import read_recipe
from tests.cli.fitting import QUICK, no_pictures  # noqa: F401

RECIPES = Path(__file__).parents[2] / "models"
pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_a_recipe_that_runs(name, tmp_path):
    (path,) = (p for p in RECIPES.glob("*.toml") if p.stem.replace("_", "") == name.lower())
    recipe = read_recipe(path)
    smaller = {"sampling": replace(recipe.sampling, method="laplace", draws=25)}
    if recipe.command == "forecast":
        smaller["data"] = replace(recipe.data, years="1995:2012", open_age=70)
    replace(recipe, **smaller).run(Place(out=tmp_path))
    fit = bm.load(tmp_path / "fit.nc")
    assert (type(fit.model).__name__, fit.seed) == (name, 1)


def test_the_calibration_recipe_gives_its_scenarios_as_the_interval(cli, tmp_path):
    assert cli("run", RECIPES / "calibration.toml", "--out", tmp_path).code == 0
    last = pd.read_csv(tmp_path / "life_expectancy.csv").iloc[-1]
    assert [last.lower_80, last["median"], last.upper_80] == pytest.approx(
        [85, 86.8, 88.2], abs=0.2
    )


def test_a_recipe_repeats_an_unseeded_run_from_anywhere(cli, tmp_path, monkeypatch):
    project = tmp_path / "project"
    project.mkdir()
    monkeypatch.chdir(project)
    data = bm.example("denmark").sel(sex="male", year=slice(2000, 2012), age=slice(70, 99))
    data[["deaths", "exposure"]].to_dataframe()[["deaths", "exposure"]].to_csv("data.csv")
    flags = ["--model", "lee-carter", "--prior", "drift=Normal(sigma=2)", "--horizon", 2]
    cli("forecast", "data.csv", *flags, *QUICK, "--out", "first")
    first = Path("first/rates.csv").read_bytes()
    monkeypatch.chdir(tmp_path)

    def repeated(recipe):
        run = cli("run", recipe, "--out", "again")
        return Path("again/rates.csv").read_bytes() == first, "has changed since" in run.err

    assert repeated(shutil.copy("project/first/recipe.toml", "alone.toml")) == (True, False)
    moved = project.rename(tmp_path / "moved")
    assert repeated("moved/first/recipe.toml") == (True, False)
    lines = (moved / "data.csv").read_text().splitlines()
    (moved / "data.csv").write_text("\n".join(lines[:-30]))
    assert repeated("moved/first/recipe.toml") == (False, True)


@given(
    st.builds(DataOptions, select=st.lists(st.text()).map(tuple), example=st.none() | st.text()),
    st.builds(ForecastModel, smooth_a=st.none() | st.booleans()),
    st.builds(Sampling, seed=st.integers(0), target_accept=st.none() | st.floats(0, 1)),
)
def test_what_is_written_is_read_back(tmp_path_factory, data, model, sampling):
    path = tmp_path_factory.getbasetemp().resolve() / "round-trip.toml"
    arguments = {"files": (path.with_name("a b.csv"),), "horizon": 5, "shocks": ("2030=0.1",)}
    arguments |= {"data": data, "model": model, "sampling": sampling}
    path.write_text(ForecastRecipe(**arguments).text(path.parent, []), encoding="utf-8")
    assert read_recipe(path) == ForecastRecipe(**arguments)


def test_pairs_may_be_tables(tmp_path):
    (tmp_path / "r.toml").write_text(
        'command = "forecast"\nshocks = { 2035 = 0.15 }\n[data]\nyears = 2012\n[model.priors]\n'
        'a = "Normal(mu=-1)"\ndrift = { distribution = "Normal", mu = -1 }\n'
    )
    recipe = read_recipe(tmp_path / "r.toml")
    assert (recipe.shocks, recipe.data.years) == (("2035=0.15",), "2012")
    normal = {"distribution": "Normal", "mu": -1}
    assert parse_priors(recipe.model.priors) == {"a": normal, "drift": normal}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon =", "horizn =", "Did you mean 'horizon'"),
        ("seed =", "sede =", "in [sampling] 'sede'. Did you mean 'seed'"),
        ("[sampling]", "[samplng]", "Did you mean 'sampling'"),
        ("command =", "comand =", "Did you mean 'command'"),
        ('"forecast"', '"forcast"', "Did you mean 'forecast'"),
        ("drift =", "drfit =", "Did you mean 'drift'"),
        ('example = "denmark"', 'file = "a.csv"', "Did you mean 'files'"),
        ('example = "denmark"', 'files = "absent.csv"', "absent.csv"),
        ("horizon = 30", "seed = 2", "It belongs in [sampling]"),
        ("horizon = 30", 'out = "here"', "as a flag"),
        ("horizon = 30", 'horizon = "30"', "horizon must be a whole number"),
        ("seed = 1", "seed = true", "sampling.seed must be a whole number"),
        ('"nuts"', '"nut"', "Did you mean 'nuts'"),
        ("[data]", "[data", "not a TOML recipe"),
    ],
)
def test_a_faulty_recipe_exits_2_and_says_why(cli, tmp_path, old, new, message):
    text = (RECIPES / "lee_carter.toml").read_text()
    assert old in text
    (tmp_path / "faulty.toml").write_text(text.replace(old, new))
    run = cli("run", tmp_path / "faulty.toml", "--out", tmp_path / "out")
    assert run.code == 2
    assert message in run.err
    assert not (tmp_path / "out").exists()

"""A model that is added to the registry needs nothing else."""

import tomllib
from dataclasses import dataclass

import pytest

import bayesmort as bm
from bayesmort.models._catalogue import MODELS, name_of
from tests.cli.fitting import QUICK, SMALL, no_pictures  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_pictures")


@dataclass(frozen=True, kw_only=True, repr=False)
class ScaledTrend(bm.LeeCarter):
    factor: float = 1.0

    def _extend(self, posterior, population, horizon, rng, *, halved: bool = False):
        rates = super()._extend(posterior, population, horizon, rng)
        return rates * (self.factor / 2 if halved else self.factor)


@dataclass(frozen=True, kw_only=True, repr=False)
class OtherLaw(bm.Gompertz):
    remark: str = "none"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for model in (ScaledTrend, OtherLaw):
        monkeypatch.setitem(MODELS, model.__name__, model)


def test_names_are_in_kebab_case():
    names = {"APC": "apc", "M7": "m7", "PSpline": "p-spline", "RenshawHaberman": "renshaw-haberman"}
    assert {name: name_of(type(name, (), {})) for name in names} == names


def test_its_options_are_flags_and_keys(cli, tmp_path):
    flags = ["forecast", *SMALL, *QUICK, "--horizon", 2, "--seed", 1, "--model", "scaled-trend"]
    run = cli(*flags, "--option", "factor=4", "--option", "halved=true", "--out", tmp_path / "a")
    assert run.code == 0, run.err
    again = bm.run(tmp_path / "a", tmp_path / "b")
    assert again.fit.model == ScaledTrend(factor=4.0)
    assert (again.forecast.mx == again.fit.forecast(2).mx / 2).all()

    (tmp_path / "mine.toml").write_text(
        'command = "smooth"\n[data]\nexample = "denmark"\nyears = 2012\n'
        '[model]\nname = "OtherLaw"\nremark = "1"\n[sampling]\ndraws = 25\nseed = 1\n'
    )
    assert bm.run(tmp_path / "mine.toml", tmp_path / "c").fit.model == OtherLaw(remark="1")
    assert tomllib.loads((tmp_path / "c/recipe.toml").read_text())["model"]["name"] == "other-law"


def test_it_is_backtested_by_name(cli):
    flags = [*SMALL, "--origin", 2010, "--draws", 10, "--seed", 1, "--jobs", 1]
    flags += ["--model", "ScaledTrend", "--model", "lee-carter"]
    run = cli("backtest", *flags, "--option", "factor=2")
    assert "scaled-trend" in run.out
    assert "ScaledTrend(factor=2.0) by laplace, LeeCarter() by laplace" in run.err
    assert "--cohort does not apply" in cli("backtest", *flags, "--cohort").err
    data = bm.example("denmark").sel(sex="male", age=slice(80, None))
    result = bm.backtest(data, "scaled-trend", origins=2010, draws=10, seed=1, progress=False)
    assert result.fits["model"].tolist() == ["scaled-trend"]


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("forecast", ["--option", "facter=2"], "Did you mean 'factor'"),
        ("forecast", ["--option", "factor=much"], "factor must be a number"),
        ("forecast", ["--option", "halved=2"], "halved must be true or false"),
        ("forecast", ["--option", "factor"], "NAME=VALUE"),
        ("forecast", ["--smooth-a", "--option", "smooth-a=false"], "given twice"),
        ("forecast", ["--jump-off", "observed"], "--jump-off does not apply"),
        ("smooth", [], "for the command forecast"),
    ],
)
def test_what_it_does_not_take_is_refused(cli, tmp_path, command, flags, message):
    run = cli(command, *SMALL, "--model", "scaled-trend", *flags, "--out", tmp_path)
    assert run.code == 2
    assert message in run.err

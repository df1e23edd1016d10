"""A group with a name that a result needs either works or is refused with the way out."""

import pickle

import pytest

import bayesmort as bm
from bayesmort.fitting import _fitting

QUICK = {"method": "laplace", "draws": 10, "chains": 1, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    data = bm.example("denmark").sel(year=slice(2009, None))
    return bm.regroup(data, ages=[0, 1, *range(10, 91, 10)])


def refused(name):
    return pytest.raises(bm.DataError, match=rf"cannot be called '{name}'.*rename")


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *((bm.LeeCarter(), name) for name in ("a", "k", "drift", "chain", "draw", "dispersion")),
        *((bm.DynamicLeeCarter(), name) for name in ("level", "knot")),
        *((bm.DynamicLeeCarter(coherent=name), name) for name in ("level", "knot")),
        (bm.PSpline(), "basis"),
        (bm.PSpline(pool="basis"), "basis"),
        (bm.Makeham(), "b"),
    ],
    ids=str,
)
def test_a_parameters_name_is_refused_before_any_sampling(data, model, name, monkeypatch):
    monkeypatch.setattr(_fitting, "map_tasks", None)
    with refused(name) as caught:
        model.fit(data.rename(sex=name), **QUICK)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_name_that_only_another_model_needs_is_free(data, tmp_path):
    forecast = bm.LeeCarter().fit(data.rename(sex="basis"), **QUICK).forecast(2)
    bm.write_report(forecast, tmp_path / "report.html")
    bm.write_table(forecast.life_expectancy(), tmp_path / "e0.csv")
    assert (tmp_path / "e0.csv").read_text().startswith("basis,year,")


@pytest.mark.parametrize(
    ("name", "use"),
    [
        *((name, lambda fit, _: bm.intervals(fit.mx)) for name in ("mean", "level", "lower")),
        ("median", lambda fit, _: bm.plot.fan(fit)),
        ("rate", lambda fit, _: bm.plot.schedule(fit)),
        ("mean", lambda fit, path: bm.write_report(fit, path / "report.html")),
        ("lower_80", lambda fit, path: bm.write_table(fit.mx, path / "rates.csv")),
        ("rank", lambda fit, _: bm.ranks(fit.mx, "rank")),
        ("mx", lambda fit, _: fit.mx),
        ("observed", lambda fit, _: bm.evaluation.predictive_check(fit)),
        ("expected", lambda fit, _: bm.evaluation.predictive_check(fit)),
    ],
)
def test_a_results_name_is_refused_by_that_result_alone(data, name, use, tmp_path):
    fit = bm.LeeCarter().fit(data.rename(sex=name), **QUICK)
    with refused(name):
        use(fit, tmp_path)


def test_a_diagnostics_name_is_refused(data):
    with refused("cells"):
        bm.LeeCarter().fit(data.rename(sex="cells"), **QUICK)

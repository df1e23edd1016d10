import dataclasses

import arviz as az
import h5netcdf
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.fitting import _sampling
from bayesmort.results._diagnostics import Diagnostics


@pytest.fixture(scope="module")
def data():
    data = bm.example("denmark").sel(age=slice(60, 69), year=slice(2003, None))
    data["deaths"][0, 0, 0] = np.nan
    return data.assign_attrs(checked=True, note="Ærø <b>")


@pytest.fixture(scope="module")
def fit(data):
    model = bm.LeeCarter(priors={"a": bm.Prior("Normal", mu=np.linspace(-5, -4, 10))})
    return model.fit(data, method="laplace", draws=200, seed=1, progress=False)


@pytest.fixture(scope="module")
def diverged(data):
    with pytest.warns(bm.DiagnosticWarning, match="diverged"):
        return bm.LeeCarter().fit(
            data, draws=50, tune=20, target_accept=0.01, seed=1, progress=False
        )


@pytest.mark.parametrize("name", ["fit", "diverged"])
def test_saving_and_loading_changes_nothing(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    bm.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    for part in ("data", "posterior", "sample_stats", "mx"):
        xr.testing.assert_identical(getattr(loaded, part), getattr(fit, part))
    assert loaded.sample_stats.dtypes == fit.sample_stats.dtypes
    xr.testing.assert_identical(loaded.forecast(3).mx, fit.forecast(3).mx)
    assert (loaded.model, loaded.settings, loaded.versions) == (
        fit.model,
        fit.settings,
        fit.versions,
    )
    assert repr(loaded) == repr(fit)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_a_failed_save_spoils_no_earlier_file(fit, tmp_path, monkeypatch):
    def interrupted(dataset, store):
        raise KeyboardInterrupt

    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(xr.Dataset, "dump_to_store", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").seed == 1
    assert len(list(tmp_path.iterdir())) == 1


def test_files_that_are_not_fits_are_refused(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bm.DataError, match="no such file"):
        bm.load(path)
    fit.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bm.DataError, match="Upgrade"):
        bm.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bm.DataError, match="damaged"):
        bm.load(path)


def test_a_fit_without_a_seed_records_one_that_repeats_it(data):
    options = {"method": "laplace", "draws": 10, "progress": False}
    first = bm.LeeCarter().fit(data, **options)
    again = bm.LeeCarter().fit(data, seed=first.seed, **options)
    xr.testing.assert_identical(first.posterior, again.posterior)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_summarises_and_cross_validates(fit):
    trace = fit.to_arviz()
    assert len(az.summary(trace, var_names=["k", "drift"])) == 2 * 11
    assert az.loo(trace).n_data_points == 199
    expected = (fit.mx * fit.data["exposure"]).to_numpy().reshape(4, 200, -1)[..., 1:]
    pointwise = stats.poisson.logpmf(fit.data["deaths"].to_numpy().ravel()[1:], expected)
    np.testing.assert_allclose(trace["log_likelihood"]["deaths"], pointwise, atol=1e-8)


def test_replicated_deaths_have_poisson_noise(fit):
    expected = fit.mx * fit.data["exposure"]
    residuals = (fit.posterior_predictive() - expected) / np.sqrt(expected)
    assert residuals.mean() == pytest.approx(0, abs=0.01)
    assert residuals.std() == pytest.approx(1, abs=0.01)


def test_a_failed_fit_says_so_wherever_it_is_shown(diverged):
    assert not diverged.diagnostics.ok
    assert diverged.diagnostics.divergences == diverged.sample_stats["diverging"].sum() > 0
    for shown in (diverged, diverged.forecast(1)):
        assert "DIAGNOSTICS FAILED" in repr(shown)
        assert "DIAGNOSTICS FAILED" in shown._repr_html_()


def test_labels_stay_text_in_jupyter(fit):
    marked = dataclasses.replace(fit, data=fit.data.assign_coords(sex=["<i>", "&"]))
    assert "&lt;i&gt;" in marked._repr_html_()
    assert "prior of a" in fit.model._repr_html_()


@pytest.mark.parametrize(
    ("check", "good", "bad", "remedy"),
    [
        ("rhat", 1.009, 1.01, "Raise draws and tune"),
        ("rhat", 1.0, np.nan, "Raise draws and tune"),
        ("ess_bulk", 400, 399, "medians"),
        ("ess_tail", 400, 399, "interval ends"),
        ("divergences", 0, 1, "target_accept"),
        ("mode_found", 1, 0, "nuts"),
        ("skew", 1.0, 1.1, "nuts"),
    ],
)
def test_each_check_can_fail_and_names_the_population(check, good, bad, remedy):
    table = xr.Dataset({check: ("sex", [good, bad])}, {"sex": ["female", "male"]})
    assert Diagnostics(table.sel(sex=["female"])).ok
    (problem,) = Diagnostics(table).problems
    assert "(male)" in problem
    assert remedy in problem


def test_a_narrow_miss_of_rhat_is_repeated_once_with_longer_chains(data, monkeypatch):
    real, seen = _sampling.convergence, []

    def missing_at_first(posterior):
        seen.append(posterior)
        return real(posterior) | ({"rhat": 1.012} if len(seen) == 1 else {})

    monkeypatch.setattr(_sampling, "convergence", missing_at_first)
    fit = bm.LeeCarter().fit(data.sel(sex="male"), seed=1, progress=False)
    assert fit.posterior.sizes["draw"] == fit.sample_stats.sizes["draw"] == 1000
    np.testing.assert_array_equal(fit.posterior["k"], seen[1]["k"])
    assert fit.diagnostics.ok
    assert "thinned from longer chains" in str(fit.diagnostics)

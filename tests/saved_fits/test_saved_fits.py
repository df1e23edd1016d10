"""Files saved by released versions, which must open for ever. Never regenerate them.

The figures beside them are those of the code that saved them: see record.py.
"""

import json

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models._catalogue import MODELS
from tests.saved_fits import record

FILES = sorted(record.FOLDER.glob("version_*/*.nc"))
FORECASTS = {
    path.with_name(f"{name}.nc"): figures
    for path in sorted(record.FOLDER.glob("version_*/forecasts.json"))
    for name, figures in json.loads(path.read_text()).items()
}
LAWS = [(path, source) for path in FORECASTS for source in FORECASTS[path] if source != "courses"]
# A version has under 4,000 figures, each a mean of over 10,000 independent numbers. By chance, one
# of them strays this many standard errors in fewer than 1 in 5,000 changes of the random numbers.
MOST_STANDARD_ERRORS = 5.5


def named(value):
    return value if isinstance(value, str) else f"{value.parent.name}-{value.stem}"


def test_every_model_has_a_file():
    newest = [path for path in FILES if path.parent == FILES[-1].parent]
    assert {type(bm.load(path).model).__name__ for path in newest} >= set(MODELS)


def test_every_lee_carter_file_has_its_forecast_recorded():
    assert set(FORECASTS) >= {path for path in FILES if "lee_carter" in path.stem} > set()


@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_saved_fit_opens_whole_and_gives_the_same_rates(path):
    fit = bm.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    found = record.facts(fit)
    for name in {"rates", "deaths", "course"} & set(expected):
        np.testing.assert_allclose(found.pop(name), expected.pop(name), rtol=1e-8)
    assert found == expected
    assert fit.seed == 1
    assert np.isfinite(fit.posterior_predictive()).all()


@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_migrated_fit_saves_in_the_current_format(path, tmp_path):
    fit = bm.load(path)
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    assert again.mx.identical(fit.mx)
    for name in ("model", "settings", "versions", "forecast_arguments"):
        assert getattr(again, name) == getattr(fit, name)


@pytest.mark.parametrize("path", FORECASTS, ids=named)
def test_without_noise_a_forecast_takes_the_same_course(path):
    found = record.courses(bm.load(path))
    np.testing.assert_allclose(found, FORECASTS[path]["courses"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("path", "source"), LAWS, ids=named)
def test_each_source_of_noise_has_the_same_law(path, source):
    law, fit = FORECASTS[path][source], bm.load(path)
    values = record.contrasts(fit, source, seed=record.RECORDED_RUNS)
    spread, found = np.array(law["spread"]), record.features(values, law)
    # Some differences cancel this source, and hold nothing but rounding and the silenced noise.
    noisy = spread > 1e-6
    assert_mean(found["centre"], law["centre"], "centre")
    assert_mean(found["spread"], spread, "spread")
    assert_mean(found["tail"] * noisy[:, None], law["tail"] * noisy, "tail")
    # Both draws and all ages together show a change too slight for any one figure.
    ratios, ages = found["spread"] / spread[:, None], len(fit.data["age"])
    for name, part in {"rates": slice(ages), "neighbours": slice(ages, 2 * ages - 1)}.items():
        pooled = ratios[..., part].mean(axis=0, keepdims=True)
        if noisy[:, part].all():
            assert_mean(pooled, 1, f"spread of {name}")
            assert_mean(pooled.mean(axis=-1), 1, f"pooled spread of {name}")


def assert_mean(feature, recorded, name):
    error = feature.std(axis=1) * np.sqrt((1 + 1 / record.RECORDED_RUNS) / feature.shape[1])
    # The figures are written with few digits.
    rounding = 1e-6 + (0 if name == "centre" else 5e-4 * np.abs(recorded))
    stray = np.abs(feature.mean(axis=1) - recorded)
    assert (stray <= MOST_STANDARD_ERRORS * error + rounding).all(), name


def test_the_default_constants_are_those_of_the_newest_file():
    """Saved fits keep their own, so only this shows that new fits would forecast otherwise."""
    released = bm.load(FILES[-1].parent / "dynamic_lee_carter_estimates.nc").model
    then, now = (model._specification()["constants"] for model in (released, bm.DynamicLeeCarter()))
    changed = {name for name in now if json.dumps(now[name]) != json.dumps(then[name])}
    assert not changed

"""Files saved by released versions, which must open for ever. Never regenerate them."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models._catalogue import MODELS

FOLDER = Path(__file__).parent
FILES = sorted(FOLDER.glob("version_*/*.nc"))


def test_every_model_has_a_file():
    assert {type(bm.load(path).model).__name__ for path in FILES} >= set(MODELS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_fit_opens_whole_and_gives_the_same_rates(path):
    fit = bm.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert (fit.method, fit.seed, fit.diagnostics.ok) == (expected["method"], 1, expected["ok"])
    assert sorted(fit.posterior) == expected["parameters"]
    assert fit.data["deaths"].sum() == pytest.approx(expected["deaths"])
    by_age = fit.mx.mean([dim for dim in fit.mx.dims if dim != "age"])
    np.testing.assert_allclose(by_age, expected["rates"], rtol=1e-8)
    assert np.isfinite(fit.posterior_predictive()).all()
    if "LeeCarter" in type(fit.model).__name__:
        change = fit.forecast(1).mx.isel(year=0) / fit.mx.isel(year=-1)
        assert change.median() == pytest.approx(0.98, abs=0.03)

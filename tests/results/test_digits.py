"""A large table of rates has only the digits that its draws support."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.results._digits import to_supported_digits
from bayesmort.results._tables import SHORT, csv_text
from bayesmort.workflows import _analysis


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.floats(-14, 0), st.floats(1e-4, 0.5), st.sampled_from([4000, 400_000]))
def test_rounding_stays_within_a_twentieth_of_the_sd(centre, sd, draws):
    logs = np.random.default_rng(1).normal(centre + np.arange(9) / 4, sd, (4000, 9))
    rates = xr.DataArray(np.exp(logs), dims=("draw", "age"))
    exact = bm.intervals(rates, (0.5, 0.94, 0.95))
    short = to_supported_digits(exact, draws)
    for name in exact:
        moved = abs(short[name] - exact[name])
        assert (moved <= 1.06 * rates.std("draw") / 20 * (4000 / draws) ** 0.5).all()
        assert (moved <= 0.005 * exact[name]).all()
    assert (short["upper"].diff("level") >= 0).all()
    assert not short.equals(exact)


def test_cells_without_a_spread_are_left_alone():
    rates = xr.DataArray(
        [[1 / 3, 0, np.nan, 0], [1 / 3, 0, np.nan, 1 / 7]] * 9, dims=("draw", "age")
    )
    exact = bm.intervals(rates)
    assert to_supported_digits(exact, 18).identical(exact)


def test_short_numbers_read_back_the_same():
    table = pd.DataFrame({"x": [0.00254, 0.0254, 0.001, 2.5e-9, 0, 10.001, np.nan], "n": 100})
    table.attrs[SHORT] = True
    text = csv_text(table)
    assert text.split()[1:4] == ["254e-5,100", "0.0254,100", "1e-3,100"]
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), table)


@pytest.mark.parametrize("joined", [300, 1], ids=["whole", "streamed"])
def test_only_a_large_file_of_rates_is_short(joined, tmp_path, monkeypatch):
    monkeypatch.setattr(_analysis, "_MOST_POPULATIONS_JOINED", joined)
    monkeypatch.setattr(_analysis.Analysis, "_illustrate", lambda *_: None)
    recipe = tmp_path / "smooth.toml"
    recipe.write_text(
        'command = "smooth"\n[data]\nexample = "denmark"\nyears = "2011:2012"\n'
        "[sampling]\ndraws = 50\nseed = 1\n"
    )
    for folder, most in {"full": 400, "short": 399}.items():
        monkeypatch.setattr(_analysis, "MOST_CELLS_IN_FULL", most)
        bm.run(recipe, tmp_path / folder, jobs=1, progress=False)
    full, short = (tmp_path / folder / "rates.csv" for folder in ("full", "short"))
    assert short.stat().st_size < full.stat().st_size / 2
    pd.testing.assert_frame_equal(pd.read_csv(short), pd.read_csv(full), rtol=0.005, atol=0)
    tables = [path.with_name("life_expectancy.csv").read_text() for path in (full, short)]
    assert tables[0] == tables[1]

import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.fitting import _many
from bayesmort.results._tables import interval_table

QUICK = {"draws": 20, "chains": 2, "seed": 3, "progress": False}


def fit_many(data, folder, model=None, **options):
    return bm.fit_many(model or bm.PSpline(), data, folder, **QUICK | options)


def saved(folder):
    return sorted(folder.glob("[!.]*.npz"))


def test_the_draws_are_those_of_one_fit_in_any_order(schedules, expected, tmp_path):
    with ThreadPoolExecutor(3) as executor:
        fits = fit_many(schedules.isel(sex=[1, 0]), tmp_path, executor=executor)
    assert fits.ok
    whole = fits.sel(sex=["female", "male"])
    xr.testing.assert_identical(whole.posterior, expected.posterior)
    xr.testing.assert_identical(whole.diagnostics.table, expected.diagnostics.table)
    xr.testing.assert_equal(fits.sel(sex="male", year=2011).mx, expected.mx[:, :, 1, 1])

    table = fits.intervals(lambda fit: fit.life_expectancy(65), 0.9)
    wanted = interval_table(bm.intervals(expected.life_expectancy(65), 0.9))
    table = table.sort_values(["sex", "year"], ignore_index=True)[wanted.columns]
    pd.testing.assert_frame_equal(table, wanted)


def test_a_rerun_fits_only_what_is_missing_damaged_or_changed(schedules, tmp_path):
    (tmp_path / "mine.npz").write_text("not ours")
    data = schedules.sel(sex="male")

    def resumed(data, **options):
        return fit_many(data, tmp_path, **options).status["resumed"].tolist()

    assert resumed(data.isel(year=[0, 1])) == [False, False]
    assert resumed(data) == [True, True, False]
    assert resumed(data, seed=None) == [True, True, True]
    changed = data.copy(deep=True)
    changed["deaths"].loc[{"year": 2011, "age": 70}] += 1
    assert resumed(changed) == [True, False, True]
    damaged = saved(tmp_path)[0]
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert sum(resumed(changed)) == 2
    assert resumed(changed.isel(year=[0]), seed=4) == [False]
    assert resumed(changed.isel(year=[0]), seed=4, model=bm.PSpline(order=1)) == [False]
    assert len(saved(tmp_path)) == 2
    assert (tmp_path / "mine.npz").read_text() == "not ours"


def test_a_failure_is_reported_and_stops_nothing_else(schedules, tmp_path, monkeypatch):
    data = schedules.sel(sex="male").copy(deep=True)
    data["exposure"].loc[{"year": 2010}] = np.nan
    sample = _many.sample_population

    def fragile(model, population, settings):
        if population["year"] == 2011:
            raise FloatingPointError("overflow")
        return sample(model, population, settings)

    monkeypatch.setattr(_many, "sample_population", fragile)
    with pytest.warns(bm.DiagnosticWarning, match="1 of 3 populations"):
        fits = fit_many(data, tmp_path)
    assert not fits.ok
    assert fits.status["status"].tolist() == ["not fitted", "not fitted", "ok"]
    assert "No cell of" in fits.status["message"][0]
    assert fits.status["message"][1] == "FloatingPointError: overflow"
    assert [int(fit.data["year"]) for fit in fits] == [2012]
    with pytest.raises(bm.DataError, match=r"no fit for .*2010"):
        fits.sel()
    with pytest.raises(bm.DataError, match="No population has"):
        fits.sel(year=1900)


def test_bad_input_is_refused_before_anything_is_written(schedules, tmp_path):
    for data, options, message in [
        (schedules, {"draw": 5}, "Did you mean 'draws'"),
        (schedules, {"draws": 10**9}, "the limit is"),
        (schedules.isel(year=[0, 0]), {}, "distinct labels"),
        (schedules.assign(deaths=-schedules["deaths"]), {}, "negative"),
        (schedules.assign(exposure=schedules["exposure"] * np.nan), {}, "No cell"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            fit_many(data, tmp_path / "fits", **options)
    assert not (tmp_path / "fits").exists()


def test_draws_are_not_kept_in_memory(schedules, tmp_path, monkeypatch):
    sample, made, alive = _many.sample_population, [], []

    def watched(*arguments):
        alive.append(sum(reference() is not None for reference in made))
        sampled = sample(*arguments)
        made.append(weakref.ref(sampled.posterior))
        return sampled

    monkeypatch.setattr(_many, "sample_population", watched)
    fit_many(schedules, tmp_path, jobs=1)
    assert len(alive) == 6
    assert max(alive) <= 1


def test_a_killed_script_loses_no_finished_work_and_leaves_no_worker(tmp_path):
    script, folder = tmp_path / "unguarded.py", tmp_path / "fits"
    script.write_text(
        "import bayesmort as bm\n"
        "data = bm.example('denmark').sel(age=slice(60, 99))\n"
        f"bm.fit_many(bm.PSpline(), data, {str(folder)!r}, jobs=2, **{QUICK})\n"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as driver:
        while len(saved(folder)) < 2 and driver.poll() is None:
            time.sleep(0.01)
        workers = psutil.Process(driver.pid).children()
        driver.kill()
    assert driver.returncode == -signal.SIGKILL
    assert len(workers) >= 2
    for worker in workers:
        # Some containers never reap orphans, which then stay as zombies.
        with suppress(psutil.NoSuchProcess):
            while worker.status() != psutil.STATUS_ZOMBIE:
                assert time.time() - worker.create_time() < 300
                time.sleep(0.1)

    finished = saved(folder)
    data = bm.example("denmark").sel(age=slice(60, 99), sex=["female"])
    fits = fit_many(data.isel(year=slice(len(finished) + 4)), folder, jobs=1)
    assert fits.status["resumed"].sum() == len(finished)
    fresh = bm.PSpline().fit(data.isel(year=[0, 1]), **QUICK)
    xr.testing.assert_identical(fits.sel(year=[1974, 1975]).posterior, fresh.posterior)


def test_methods_that_are_joined_already_are_named_once(tmp_path):
    data = bm.example("denmark").sel(year=2012)
    fits = bm.fit_many(bm.Kannisto(), data, tmp_path, draws=25, seed=1, jobs=1, progress=False)
    fits._entries[0].method = "laplace and nuts"
    assert fits.method == "laplace and nuts"

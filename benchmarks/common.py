"""What the benchmarks share. BAYESMORT_REFERENCE_DATA names the folder of real data."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import loky
import numpy as np
import xarray as xr

import bayesmort as bm

SAMPLE = ("chain", "draw")
missed: list[str] = []


def target(name: str, value: float, *, least: float = -np.inf, most: float = np.inf) -> None:
    met = least <= value <= most
    limit = f"at least {least:g}" if np.isfinite(least) else f"at most {most:g}"
    print(f"  {name}: {value:.3g} ({limit}){'' if met else ' MISSED'}", flush=True)
    if not met:
        missed.append(name)


def reference() -> Path:
    if not (folder := os.environ.get("BAYESMORT_REFERENCE_DATA")):
        sys.exit("Set BAYESMORT_REFERENCE_DATA to the folder of reference data.")
    return Path(folder)


def countries() -> list[str]:
    return sorted(path.name for path in (reference() / "hmd/countries").iterdir())


def country(code: str, open_age: int | None = None) -> xr.Dataset:
    """Females and males, from the Human Mortality Database's files."""
    warnings.simplefilter("ignore", bm.Notice)
    folder = reference() / "hmd/countries" / code
    data = bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt")
    data = data.sel(sex=["female", "male"])
    return data if open_age is None else bm.regroup(data, open_age=open_age)


def england_and_wales() -> xr.Dataset:
    warnings.simplefilter("ignore", bm.Notice)
    path = reference() / "reference/england_wales_male.csv"
    return bm.read(path, last_age_open=False).sel(sex="male")


def python(*words: str | Path, **environment: str) -> str:
    command, variables = [sys.executable, *words], os.environ | environment
    return subprocess.run(command, env=variables, check=True, capture_output=True, text=True).stdout


def in_parallel(function: Callable, *arguments: Iterable) -> list:
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        return list(pool.map(function, *arguments))


def fastest(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least time of each job. They take turns, so that a busy spell slows them alike."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, at in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[at]()
        seconds[repeat, at] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def largest_gap(exact: bm.Fit, approximate: bm.Fit, age: int = 0) -> float:
    """Between quantiles of life expectancy up to 30 years on, as a share of the 95% interval."""
    one, other = (
        fit.forecast(30).life_expectancy(age).quantile([0.025, 0.1, 0.5, 0.9, 0.975], SAMPLE)
        for fit in (exact, approximate)
    )
    return float((abs(one - other) / (one[-1] - one[0])).max())

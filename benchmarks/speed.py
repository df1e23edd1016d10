"""Speed, measured beside the peers in one run. Exits 1 if a target is missed.

python benchmarks/speed.py [PART ...]

The parts `readme`, `monte_carlo` and `files` are in sizes.py, and `nuts` is nuts.py. Times are by
the clock, so the machine should be idle. The bootstrap needs the `benchmark` extra.
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from common import country, england_and_wales, fastest, missed, python, reference, target
from nuts import nuts
from sizes import files, monte_carlo, readme

import bayesmort as bm

BOOTSTRAP_REFITS = 100


def peak_memory(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def laplace() -> None:
    import pystmomo

    data = england_and_wales()
    tables = [data[name].transpose("age", "year").to_numpy() for name in ("deaths", "exposure")]
    fitted = pystmomo.lc().fit(*tables, data["age"].to_numpy(), data["year"].to_numpy())
    bootstrap = partial(pystmomo.semiparametric_bootstrap, fitted, BOOTSTRAP_REFITS, seed=1)
    theirs = fastest(bootstrap, repeats=1)[0] * 1000 / BOOTSTRAP_REFITS
    fit = partial(bm.LeeCarter().fit, data, method="laplace", draws=250, seed=1, progress=False)
    (ours,) = fastest(fit, repeats=1)
    print(
        f"1,000 draws: Laplace {ours:.2f} s; pystmomo {theirs:.0f} s, by {BOOTSTRAP_REFITS} refits"
    )
    target("times faster than the bootstrap", theirs / ours, least=100)


def life_expectancy() -> None:
    ages = np.arange(111)
    rates = np.exp(np.random.default_rng(1).normal(0, 0.1, (4, 1000, 50, len(ages))))
    rates *= 2e-4 + 1 / (1 + np.exp(3 - 0.115 * (ages - 80)))
    coords = {"age": ages, "age_width": ("age", np.append(np.ones(110), np.inf))}
    job = partial(bm.life_expectancy, xr.DataArray(rates, coords, ("chain", "draw", "year", "age")))
    ours, exp = fastest(job, lambda: np.exp(rates))
    print(f"e0 of 4,000 draws x 50 years x 111 ages: {ours:.2f} s")
    target("e0's time over np.exp's", ours / exp, most=5)
    target("e0's memory over the array's", peak_memory(job) / rates.nbytes, most=2)


def commands() -> None:
    files = sorted((reference() / "hmd/countries/NOR").iterdir())
    calls: dict[str, list] = {
        "--help": ["--help"],
        "lifetable, Denmark": ["lifetable", "--example", "denmark", "--year", "2012"],
        "lifetable, one year of HMD files": ["lifetable", *files, "--year", "2019"],
        "lifetable, all 225 tables of HMD files": ["lifetable", *files],
    }
    jobs = [partial(python, "-m", "bayesmort", *words) for words in calls.values()]
    baseline, *seconds = fastest(partial(python, "-c", "import xarray"), *jobs)
    print(f"import xarray: {baseline:.2f} s")
    for name, each in zip(calls, seconds, strict=True):
        target(f"{name}, over import xarray", each / baseline, most=1.5)


def scaling() -> None:
    def job(data: xr.Dataset, draws: int = 250) -> Callable[[], object]:
        options = {"method": "laplace", "draws": draws, "seed": 1, "progress": False}
        return lambda: bm.LeeCarter().fit(data, **options).life_expectancy(data["age"].item(0))

    data = england_and_wales()
    small = data.sel(age=slice(69, None), year=slice(1996, None))
    pairs = {
        "cells": (job(small), job(data)),
        "draws": (job(data), job(data, draws=2500)),
        "populations": (job(small), job(small.expand_dims(region=range(10)))),
    }
    print("LeeCarter by Laplace, to e0, at ten times the size:")
    for name, (one, ten) in pairs.items():
        seconds = fastest(one, ten, repeats=2)
        target(f"time, {name}", seconds[1] / seconds[0], most=12)
        target(f"memory, {name}", peak_memory(ten) / peak_memory(one), most=12)


def other_models() -> None:
    recent = country("FRA", open_age=95).sel(sex="female", year=slice(1980, 2019))
    cases = {
        "PSpline, 101 ages": (bm.PSpline(), england_and_wales().sel(year=2011)),
        "DynamicLeeCarter, 96 ages x 40 years": (bm.DynamicLeeCarter(), recent),
    }
    for name, (model, data) in cases.items():
        start = time.perf_counter()
        fit = model.fit(data, method="laplace", seed=1, progress=False)
        seconds = time.perf_counter() - start
        print(f"{name}, Laplace: {seconds:.2f} s. {str(fit.diagnostics).splitlines()[0]}")
    target("DynamicLeeCarter by Laplace, seconds", seconds, most=3)


PARTS = (
    readme,
    monte_carlo,
    files,
    nuts,
    laplace,
    life_expectancy,
    commands,
    scaling,
    other_models,
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    options = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in PARTS}
    if unknown := set(options.parts) - set(parts):
        parser.error(f"Unknown part {unknown.pop()}; choose from {', '.join(parts)}.")
    for name in options.parts or parts:
        parts[name]()
    print(f"Missed: {'; '.join(missed) or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())

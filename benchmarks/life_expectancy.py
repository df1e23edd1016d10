"""Time life expectancy from many draws, and the start of `bayesmort lifetable`.

python benchmarks/life_expectancy.py [Deaths_1x1.txt Exposures_1x1.txt]
"""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import xarray as xr

import bayesmort as bm


def fastest(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least time of each job. They take turns, so that a busy spell slows them alike."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, at in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[at]()
        seconds[repeat, at] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def simulated_draws() -> xr.DataArray:
    ages = np.arange(111)
    rates = np.exp(np.random.default_rng(1).normal(0, 0.1, (4, 1000, 50, len(ages))))
    rates *= 2e-4 + 1 / (1 + np.exp(3 - 0.115 * (ages - 80)))
    widths = ("age", np.append(np.ones(110), np.inf))
    return xr.DataArray(rates, {"age": ages, "age_width": widths}, ("chain", "draw", "year", "age"))


def draws() -> bool:
    mx = simulated_draws()
    ours, exp = fastest(lambda: bm.life_expectancy(mx), lambda: np.exp(mx.data))
    tracemalloc.start()
    bm.life_expectancy(mx)
    memory = tracemalloc.get_traced_memory()[1] / mx.nbytes
    tracemalloc.stop()
    print(f"e0 of 4,000 draws x 50 years x 111 ages: {ours:.3f} s, np.exp {exp:.3f} s")
    print(f"  {ours / exp:.2f} times np.exp (target 5); {memory:.2f} times its memory (target 2)")
    return ours <= 5 * exp and memory < 2


def command(*arguments: str) -> bool:
    def python(*words: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)

    ours, baseline = fastest(
        python("-m", "bayesmort", "lifetable", *arguments), python("-c", "import xarray")
    )
    print(
        f"bayesmort lifetable {' '.join(arguments)}: {ours:.3f} s, import xarray {baseline:.3f} s"
    )
    print(f"  {ours / baseline:.2f} times (target 1.5)")
    return ours <= 1.5 * baseline


if __name__ == "__main__":
    met = [draws(), command("--example", "denmark", "--year", "2012")]
    if sys.argv[1:]:
        met.append(command(*sys.argv[1:], "--year", "2019", "--sex", "female"))
    sys.exit(not all(met))

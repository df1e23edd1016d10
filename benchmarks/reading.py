"""Time and memory of bayesmort.read, on a file and on ten times as many regions.

    python benchmarks/reading.py [FILE]

FILE is a CSV with a RegionNumber column, such as the Bavarian districts. Without it, a file of
the same shape (96 regions, 2 sexes, 5 years, 21 age groups) is made. Exits 1 if ten times the
rows cost more than 13 times the time or the memory.
"""

import itertools
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

TIMES, ALLOWED = 10, 13
FIGURES = ["Population", "Deaths", "Exposure"]


def made_up() -> pd.DataFrame:
    ages = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 95, 5)), "95+"]
    regions = [f"{code:05}" for code in range(96)]
    rows = itertools.product(range(2013, 2018), regions, ("female", "male"), ages)
    table = pd.DataFrame(rows, columns=["Year", "RegionNumber", "Sex", "AgeGroup"])
    rng = np.random.default_rng(1)
    exposure = rng.uniform(100, 9000, len(table))
    return table.assign(
        Population=exposure.astype(int),
        Deaths=rng.poisson(exposure / 100),
        Exposure=exposure.round(2),
    )


def enlarged(table: pd.DataFrame, times: int) -> pd.DataFrame:
    """Copies with other codes and other figures, since repeated cells are read only once."""
    copies = [table.copy() for _ in range(times)]
    for i, copy in enumerate(copies):
        for name in {"RegionNumber", "RegionName"} & set(table):
            copy[name] += str(i)
        copy[FIGURES] = (copy[FIGURES] * (1 + i / 7)).round(2)
    return pd.concat(copies)


def measure(path: Path) -> tuple[float, float]:
    """The least processor time of three reads, and the peak of allocated memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        bm.read(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    bm.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> int:
    warnings.simplefilter("ignore", bm.Notice)
    table = pd.read_csv(sys.argv[1], dtype={"RegionNumber": str}) if sys.argv[1:] else made_up()
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for times in (1, TIMES):
            path = Path(folder) / f"{times}.csv"
            enlarged(table, times).to_csv(path, index=False)
            seconds, megabytes = measure(path)
            results.append((seconds, megabytes))
            print(
                f"{times * len(table):>9,} rows, {path.stat().st_size / 1e6:5.1f} MB: "
                f"{seconds:.2f} s, {megabytes:.0f} MB at the peak"
            )
    growth = np.divide(results[1], results[0])
    print(f"{TIMES} times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} the memory")
    return int(growth.max() > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())

"""Error and coverage of e0 in small populations: PSpline with its defaults, beside Chiang.

A national schedule is thinned: its exposures are scaled to sum to the population, and deaths are
drawn from Poisson at its rates. The truth is the national e0 in the same age groups.
BAYESMORT_REFERENCE_DATA names the folder that holds hmd/countries.
"""

import argparse
import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

LAYOUTS = {"single": list(range(101)), "abridged": [0, 1, *range(5, 90, 5)]}
SCHEDULES = [
    "JPN:female:2019:single",
    "USA:male:2019:abridged",
    "HUN:male:1990:single",
    "FRA:female:1990:abridged",
    "PRT:female:1960:single",
    "NOR:male:1960:abridged",
]


def national(schedule: str) -> xr.Dataset:
    country, sex, year, layout = schedule.split(":")
    folder = Path(os.environ["BAYESMORT_REFERENCE_DATA"], "hmd", "countries", country)
    data = bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt")
    return bm.regroup(data.sel(sex=sex, year=int(year)), ages=LAYOUTS[layout])


def thinned(data: xr.Dataset, population: int, replicates: int, seed: list[int]) -> xr.Dataset:
    small = data[["deaths", "exposure"]] * (population / data["exposure"].sum())
    small = small.expand_dims(replicate=np.arange(replicates))
    deaths = np.random.default_rng(seed).poisson(small["deaths"]).astype(float)
    return small.assign(deaths=small["deaths"].copy(data=deaths))


def score(truth: float, *columns: xr.DataArray) -> dict[str, float]:
    """Over the replicates that have an estimate and an interval."""
    estimate, lower, upper = values = np.array(columns)
    error, defined = estimate - truth, np.isfinite(values).all(axis=0)
    return {
        "bias": error[defined].mean(),
        "rmse": np.sqrt(np.mean(error[defined] ** 2)),
        "coverage": 100 * ((lower <= truth) & (truth <= upper))[defined].mean(),
        "undefined": np.count_nonzero(~defined),
    }


def compare(schedule: str, population: int, replicates: int, seed: int) -> dict[str, object]:
    data = national(schedule)
    truth = float(bm.life_expectancy(data))
    small = thinned(data, population, replicates, [seed, population, *schedule.encode()])
    start = time.process_time()
    fit = bm.PSpline().fit(small, chains=1, seed=seed, progress=False)
    seconds = (time.process_time() - start) / replicates
    ours = bm.intervals(fit.life_expectancy(), 0.95).squeeze("level")
    chiang = bm.chiang(small).sel(age=0)
    theirs = score(truth, chiang["ex"], chiang["lower"], chiang["upper"])
    return {
        "schedule": schedule,
        "population": population,
        **score(truth, ours["median"], ours["lower"], ours["upper"]),
        "bias_of_mean": float(ours["mean"].mean()) - truth,
        "passed_checks": fit.diagnostics.ok,
        "seconds": seconds,
        **{f"chiang_{name}": value for name, value in theirs.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schedules", nargs="*", default=SCHEDULES)
    parser.add_argument("--populations", nargs="+", type=int, default=[5_000, 10_000, 100_000])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.Notice)
    for index, case in enumerate(itertools.product(options.schedules, options.populations)):
        row = pd.DataFrame([compare(*case, options.replicates, options.seed)])
        print(row.round(3).to_csv(index=False, header=not index), end="", flush=True)


if __name__ == "__main__":
    main()

"""Smooth thousands of simulated counties with `bayesmort smooth`; report time, memory and coverage.

    python benchmarks/counties.py --counties 3000 --folder counties/

Each county has Denmark's age structure and its men's rates, times a level of its own, and a
population between 1,000 and a million. Run again with the same folder, it resumes.
Exits 1 if any process passed 2 GB.
"""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

MOST_BYTES = 2e9


def simulate(count: int) -> tuple[xr.Dataset, xr.DataArray]:
    """The counties' deaths and exposure, and their true life expectancy."""
    rng = np.random.default_rng(1)
    country = bm.example("denmark")[["deaths", "exposure"]]
    country = country.sel(sex="male", year=slice(2003, 2012)).sum("year")
    names = {"region": [f"county {number:04}" for number in range(count)]}
    people = np.exp(rng.normal(np.log(26_000), 1.4, count)).clip(1e3, 1e6)
    exposure = xr.DataArray(people, names) * country["exposure"] / country["exposure"].sum()
    level = xr.DataArray(rng.lognormal(0, 0.15, count), names)
    rates = level * country["deaths"] / country["exposure"]
    deaths = exposure.copy(data=rng.poisson(exposure * rates).astype(float))
    return xr.Dataset({"deaths": deaths, "exposure": exposure}), bm.life_expectancy(rates)


def write_counties(count: int, path: Path) -> xr.DataArray:
    """Write simulated counties as a CSV file. Gives their true life expectancy."""
    data, truth = simulate(count)
    table = data.to_dataframe().reset_index()[["region", "sex", "age", "deaths", "exposure"]]
    table["age"] = table["age"].astype(str).replace("99", "99+")
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    return truth


def main() -> int:
    parser = argparse.ArgumentParser(description="Other flags are passed on to bayesmort smooth.")
    parser.add_argument("--counties", type=int, default=3000)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--seconds", type=float, help="interrupt the command after so long")
    options, flags = parser.parse_known_args()
    source, out = options.folder / "counties.csv", options.folder / "out"

    truth = write_counties(options.counties, source)

    saved = len(list(out.glob("populations/*.npz")))
    command = [sys.executable, "-m", "bayesmort", "smooth", source, "--seed", "1", "--out", out]
    start = time.perf_counter()
    with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL) as process:
        try:
            code = process.wait(options.seconds)
        except subprocess.TimeoutExpired:
            process.terminate()
            code = process.wait()
    seconds = time.perf_counter() - start
    # The command waits for its workers, so these figures take them in.
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{options.counties:,} counties, of which {saved:,} were saved before")
    print(f"time: {seconds:.0f} s; processor time: {usage.ru_utime + usage.ru_stime:.0f} s")
    print(f"largest process: {peak / 1e6:.0f} MB")
    if code not in (0, 3):
        return code

    found = pd.read_csv(out / "life_expectancy.csv").query("age == 0").set_index("region")
    true = truth.to_series()[found.index]
    covered = true.between(found["lower_95"], found["upper_95"]).mean()
    print(f"on disk: {sum(path.stat().st_size for path in out.rglob('*')) / 1e6:,.0f} MB")
    print("status:", pd.read_csv(out / "populations.csv")["status"].value_counts().to_dict())
    print(f"95% intervals that hold the true e0: {covered:.1%}")
    return int(peak > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())

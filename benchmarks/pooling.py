"""Pooled against separate P-splines for Bavaria's 96 districts, scored on a year that neither saw.

The score is the Poisson deviance of 2017's deaths at the posterior mean rates.
BAYESMORT_REFERENCE_DATA names the folder that holds agencies/bavaria.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import xlogy

import bayesmort as bm


def deviance(fit: bm.Fit, held_out: xr.Dataset) -> float:
    """Expected deaths come from the mean rates' life table, abridged to the data's groups."""
    rates = fit.mx.isel(year=-1, missing_dims="ignore").mean(["chain", "draw"])
    grouped = bm.demography.abridge(rates, held_out["age"].to_numpy())["mx"]
    deaths, expected = held_out["deaths"], grouped.reset_coords(drop=True) * held_out["exposure"]
    return float(2 * (xlogy(deaths, deaths / expected) - deaths + expected).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="laplace")
    method = parser.parse_args().method
    folder = Path(os.environ["BAYESMORT_REFERENCE_DATA"], "agencies", "bavaria")
    data = bm.read(folder / "bavaria_districts_2013-2017.csv")[["deaths", "exposure"]]
    held_out, earlier = data.sel(year=2017), data.sel(year=slice(2013, 2016))
    cases = {
        "2016, separate": (bm.PSpline(), data.sel(year=2016)),
        "2016, pooled": (bm.PSpline(pool="region"), data.sel(year=2016)),
        "2013-2016 summed, separate": (bm.PSpline(), earlier.sum("year")),
        "2013-2016 summed, pooled": (bm.PSpline(pool="region"), earlier.sum("year")),
        "2013-2016 surface, pooled": (bm.PSpline(pool="region", surface=True), earlier),
    }
    print(f"{held_out['deaths'].size} held-out cells, both sexes")
    for name, (model, training) in cases.items():
        start = time.perf_counter()
        fit = model.fit(training, method=method, draws=250, seed=1, progress=False)
        seconds = time.perf_counter() - start
        e0 = bm.intervals(fit.life_expectancy(), 0.95)
        width = np.mean(e0["upper"] - e0["lower"]).item()
        print(
            f"{name:27} deviance {deviance(fit, held_out):5.0f}  e0 interval {width:.2f} years  "
            f"{seconds:5.1f} s  diagnostics {'passed' if fit.diagnostics.ok else 'FAILED'}",
            flush=True,
        )


if __name__ == "__main__":
    main()

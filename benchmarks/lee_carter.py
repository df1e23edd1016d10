"""LeeCarter's convergence on every country, and its recovery of simulated truth.

python benchmarks/lee_carter.py countries | recovery
"""

import argparse
import warnings

import common
import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

REPLICATES, HORIZON = 200, 10


def countries() -> None:
    for code in common.countries():
        data = common.country(code)
        nuts = bm.LeeCarter().fit(data, seed=1, progress=False)
        laplace = bm.LeeCarter().fit(data, method="laplace", seed=1, progress=False)
        print(
            code,
            str(nuts.diagnostics).splitlines()[0],
            f"Laplace passed: {laplace.diagnostics.ok}, "
            f"within {common.largest_gap(nuts, laplace):.3f} of the 95% width.",
            flush=True,
        )


def _replicate(people: float, seed: int) -> dict[str, float]:
    """The share of true values inside their 95% intervals, for one simulated history."""
    warnings.simplefilter("ignore", bm.Notice)
    rng = np.random.default_rng(seed)
    like = bm.example("denmark").sel(sex="male", year=slice(1983, None))
    like = bm.regroup(like, ages=[0, 1, *range(5, 95, 5)])
    ages, years = like.sizes["age"], like.sizes["year"]
    a = np.log(like["deaths"].sum("year") / like["exposure"].sum("year"))
    b = np.linspace(1.8, 0.3, ages) + rng.normal(0, 0.15, ages)
    b = a.copy(data=b / b.sum())
    drift, sigma = -0.02 * ages, 0.02 * ages
    k = rng.normal(drift, sigma, years + HORIZON).cumsum()
    k = xr.DataArray(k - k[:years].mean(), {"year": 1983 + np.arange(len(k))})
    rates = np.exp(k * b + a)

    exposure = like["exposure"] * people / like["exposure"].sum("age")
    deaths = exposure.copy(data=rng.poisson(exposure * rates).astype(float))
    data = xr.Dataset({"deaths": deaths, "exposure": exposure})
    fit = bm.LeeCarter().fit(data, method="laplace", draws=250, seed=seed, progress=False)
    e0, truth = bm.life_expectancy(rates), {"a": a, "b": b, "k": k, "drift": drift, "sigma": sigma}
    pairs = {name: (fit.posterior[name], value) for name, value in truth.items()}
    pairs["e0"] = fit.life_expectancy(), e0
    pairs["future e0"] = fit.forecast(HORIZON).life_expectancy().isel(year=[-1]), e0
    inside = {}
    for name, (draws, value) in pairs.items():
        summary = bm.intervals(draws, 0.95)
        inside[name] = float(((summary["lower"] < value) & (value < summary["upper"])).mean())
    return inside


def recovery() -> None:
    for people in (20_000, 200_000, 5_000_000):
        rows = common.in_parallel(_replicate, [people] * REPLICATES, range(REPLICATES))
        print(f"{people:,} people:", pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (countries, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()

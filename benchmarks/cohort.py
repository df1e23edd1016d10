"""The cohort models beside StMoMo's. Exits 1 if a target is missed.

python benchmarks/cohort.py [PART ...] [--models NAME ...]
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import (
    SAMPLE,
    countries,
    country,
    england_and_wales,
    fastest,
    largest_gap,
    missed,
    reference,
    target,
)

import bayesmort as bm

MODELS = {
    "APC": bm.APC(),
    "RH": bm.RenshawHaberman(),
    "CBD": bm.CBD(),
    "PLAT": bm.Plat(),
    "M7": bm.M7(),
}
BACKTESTED = MODELS | {"dynamic": bm.DynamicLeeCarter(), "stack": bm.Stack()}
STMOMO_ERROR = {"APC": 0.134, "RH": 0.127, "CBD": 0.155, "PLAT": 0.146, "M7": 0.226}
AGES = slice(55, 89)


def weighted_england() -> xr.Dataset:
    """StMoMo gave no weight to the three oldest and the three youngest cohorts."""
    data = england_and_wales().sel(age=AGES)
    born = data["year"] - data["age"]
    return data.assign(
        deaths=data["deaths"].where((born > born.min() + 2) & (born < born.max() - 2))
    )


def agreement(names: list[str]) -> None:
    data, table = weighted_england(), pd.read_csv(reference() / "cohort/ew_fitted_rates.csv")
    theirs = np.log(table.query("weight == 1").set_index(["year", "age"]).to_xarray())
    for name in [name for name in names if name in MODELS]:
        fit = partial(MODELS[name].fit, data, method="laplace", seed=1, progress=False)
        ours = np.log(fit().mx)
        gap = abs(ours.mean(SAMPLE) - theirs[name]) / ours.std(SAMPLE)
        target(
            f"{name}, share of cells within one sd",
            float((gap < 1).sum() / gap.count()),
            least=0.95,
        )
        target(f"{name}, seconds by Laplace", fastest(fit, repeats=3)[0], most=1)


def nuts(names: list[str]) -> None:
    for name in [name for name in names if name in MODELS]:
        fits = []
        job = partial(MODELS[name].fit, weighted_england(), method="nuts", seed=1, progress=False)
        (seconds,) = fastest(lambda job=job, fits=fits: fits.append(job()), repeats=1)
        quick = job(method="laplace")
        gap = largest_gap(fits[0], quick, age=65)
        print(f"{name}: {seconds:.1f} s; Laplace within {gap:.3f} of the width.")
        print(str(fits[0].diagnostics).splitlines()[0])
        if name == "RH":
            target("RH, seconds by NUTS", seconds, most=16)


def diagnostics(names: list[str]) -> None:
    """Ages 55-89 in 1970-1999, at the default settings."""
    for name in [name for name in names if name in MODELS]:
        fits = [
            MODELS[name].fit(
                country(code).sel(age=AGES, year=slice(1970, 1999)), seed=1, progress=False
            )
            for code in countries()
        ]
        by_nuts = sum("nuts" in fit.diagnostics.method for fit in fits)
        print(f"{name}: NUTS was needed in {by_nuts} of {len(fits)} countries.")
        target(f"{name}, countries that fail", sum(not fit.diagnostics.ok for fit in fits), most=0)


def backtest(names: list[str], origin: int = 1999) -> None:
    """Ages 55-89, fitted to 30 years and forecast for 20."""
    rows = []
    for code in countries():
        data = country(code).sel(age=AGES)
        past, later = (data.sel(year=slice(origin + a, origin + b)) for a, b in ((-29, 0), (1, 20)))
        for name in names:
            fit = BACKTESTED[name].fit(past, draws=100, seed=1, progress=False)
            mx = fit.forecast(20).mx
            error = np.log(
                mx.median(SAMPLE) * later["exposure"] / later["deaths"].where(later["deaths"] > 0)
            )
            expected = mx * later["exposure"]
            deaths = expected.copy(data=np.random.default_rng(1).poisson(expected))
            rank = abs((deaths < later["deaths"]).mean(SAMPLE) - 0.5)
            scores = {
                "error": abs(error),
                "bias": error,
                "in_80": rank < 0.4,
                "in_95": rank < 0.475,
            }
            rows.append({"model": name} | {k: float(v.mean()) for k, v in scores.items()})
    table = pd.DataFrame(rows).groupby("model", sort=False).mean()
    print(table.round(4).to_string())
    if {"stack", "dynamic"} <= set(names):
        target(
            "stack, mean absolute error", table["error"]["stack"], most=table["error"]["dynamic"]
        )
    for name in [name for name in names if name in STMOMO_ERROR]:
        target(f"{name}, mean absolute error", table["error"][name], most=STMOMO_ERROR[name])


def main() -> int:
    parts = {each.__name__: each for each in (agreement, nuts, diagnostics, backtest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--models", nargs="+", default=list(BACKTESTED), choices=BACKTESTED)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.DiagnosticWarning)
    for name in options.parts or parts:
        parts[name](options.models)
    print(f"Missed: {'; '.join(missed) or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())

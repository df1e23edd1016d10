"""How DynamicLeeCarter's forecasts hold up on real countries.

python benchmarks/forecasts.py scores | priors | pandemic | coherence | agreement
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
from common import SAMPLE, countries, country, in_parallel, largest_gap

import bayesmort as bm

MODELS = {
    "dynamic": bm.DynamicLeeCarter(),
    "dynamic, coherent": bm.DynamicLeeCarter(coherent="sex"),
    "lee-carter": bm.LeeCarter(),
    "lee-miller": "lee-miller",
}
# The two priors that move the scores most, each on both sides of its default.
CANDIDATES = {
    "default": {},
    **{f"drift {mu}": {"drift": bm.Prior("Normal", mu=mu, sigma=0.003)} for mu in (-0.015, -0.025)},
    **{
        f"trend {median}": {"trend": bm.Prior("LogNormal", mu=np.log(median), sigma=0.4)}
        for median in (0.002, 0.008)
    },
}


def backtest(code: str, models: dict) -> pd.DataFrame:
    """Mean scores by forecast year, from 1989, 1999 and 2009 to 2019 at most, on ages 0-95+."""
    data = country(code, open_age=95).sel(year=slice(1950, 2019))
    result = bm.backtest(data, models, origins=[1989, 1999, 2009], seed=1, progress=False)
    return result.table(["sex", "origin", "horizon"]).assign(country=code)


def scores() -> None:
    rows = pd.concat(in_parallel(partial(backtest, models=MODELS), countries()))
    columns = ["crps", "coverage_80", "coverage_95"]
    print(rows.groupby(["target", "model"])[columns].mean().round(3), end="\n\n")
    e0 = rows[(rows["target"] == "e0") & (rows["model"] == "dynamic")]
    print(e0.groupby("horizon")[columns].mean().loc[[1, 5, 10, 20]].round(3), end="\n\n")
    print(e0.groupby("country")[columns].mean().round(3))
    print("A fit failed its diagnostics." if rows["failed_fits"].any() else "All fits passed.")


def priors() -> None:
    """Choose among the candidates without each country in turn, and score that country."""
    models = {name: bm.DynamicLeeCarter(priors=given) for name, given in CANDIDATES.items()}
    rows = pd.concat(in_parallel(partial(backtest, models=models), countries()))
    columns = ["crps", "coverage_80", "coverage_95"]
    rows = rows[rows["target"] != "e65"]
    print(rows.groupby(["target", "model"])[columns].mean().round(3), end="\n\n")
    held_out = []
    for code in countries():
        crps = rows[rows["country"] != code].groupby(["model", "target"])["crps"].mean().unstack()
        best = (crps / crps.mean()).sum(axis=1).idxmin()
        held_out.append(rows[(rows["country"] == code) & (rows["model"] == best)])
        print(f"Without {code}: {best}")
    print(pd.concat(held_out).groupby("target")[columns].mean().round(3))


def pandemic() -> None:
    for code in ("USA", "ESP"):
        data = country(code, open_age=100)
        observed = bm.life_expectancy(data.sel(year=2023))
        for name in ("dynamic", "dynamic, coherent"):
            before, through = (
                MODELS[name]
                .fit(data.sel(year=slice(1980, last)), seed=1, progress=False)
                .forecast(2040 - last)
                .life_expectancy()
                for last in (2019, 2021)
            )
            shift = (through.median(SAMPLE) - before.median(SAMPLE)).sel(year=2040, drop=True)
            table = bm.intervals(through.sel(year=2023), 0.95)[["lower", "upper"]].squeeze("level")
            table = table.assign(observed_2023=observed, shift_2040=shift).reset_coords(drop=True)
            print(code, name, table.to_dataframe().round(2), sep="\n")


def _female_lead(code: str) -> str:
    found = []
    for first in (1950, 1985):
        data = country(code).sel(year=slice(first, None))
        fit = MODELS["dynamic, coherent"].fit(data, seed=1, progress=False)
        e0 = bm.life_expectancy(fit.forecast(50).mx.isel(year=-1))
        share = float((e0.sel(sex="female") > e0.sel(sex="male")).mean())
        found.append(f"from {first}: {share:.2%}, diagnostics passed: {fit.diagnostics.ok}")
    return f"{code} {'; '.join(found)}"


def coherence() -> None:
    print(*in_parallel(_female_lead, countries()), sep="\n")


def agreement() -> None:
    for code in ("USA", "EST"):
        data, fits = country(code, open_age=95).sel(sex="male", year=slice(1980, 2019)), []
        for method in ("nuts", "laplace"):
            start = time.perf_counter()
            fits.append(MODELS["dynamic"].fit(data, method=method, seed=1, progress=False))
            print(f"{code} {method}: {time.perf_counter() - start:.1f} s. {fits[-1].diagnostics}")
        print(f"{code}: quantiles differ by at most {largest_gap(*fits):.3f} of the 95% width")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scores, priors, pandemic, coherence, agreement)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()

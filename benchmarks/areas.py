"""Small areas against their targets.

    python benchmarks/areas.py forecast      # Bavaria's districts, on years that the fit never saw
    python benchmarks/areas.py neighbours    # what neighbours add to one year's estimates
    python benchmarks/areas.py peer          # life expectancy beside another author's
    python benchmarks/areas.py recovery      # simulated truth, and Laplace against NUTS
    python benchmarks/areas.py scale         # 300 and 3,000 simulated counties

Times are processor time. Exits 1 if a target is missed.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from common import SAMPLE, missed, reference, target
from scipy.sparse import csgraph, csr_array
from scipy.spatial import Delaunay
from scipy.special import xlogy

import bayesmort as bm

QUIET = {"seed": 1, "progress": False}


def bavaria() -> tuple[xr.Dataset, pd.DataFrame]:
    folder = reference() / "bavaria"
    pairs = pd.read_csv(folder / "adjacency.csv", dtype=str)
    return bm.read(folder / "deaths_exposures_2001-2017.csv"), pairs


def deviance(deaths: xr.DataArray, expected: xr.DataArray) -> float:
    return float(2 * (xlogy(deaths, deaths / expected) - deaths + expected).sum())


def gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def forecast() -> None:
    data, pairs = bavaria()
    rng = np.random.default_rng(1)
    for last, coherent in ((2012, "sex"), (2012, None), (2009, "sex"), (2007, "sex")):
        print(f"Fitted to 2001-{last} with coherent={coherent!r}, scored on the next five years")
        past, held = data.sel(year=slice(last)), data.sel(year=slice(last + 1, last + 5))
        model = bm.DynamicLeeCarter(pool="region", neighbours=pairs, coherent=coherent)
        start = time.process_time()
        rates = model.fit(past, **QUIET).forecast(5).mx.load()
        seconds = time.process_time() - start
        score = deviance(held["deaths"], rates.mean(SAMPLE, skipna=False) * held["exposure"])
        recent = past.sel(year=slice(last - 4, last))
        usual = (
            recent["exposure"] * recent["deaths"].sum("region") / recent["exposure"].sum("region")
        )
        smr = recent["deaths"].sum(["year", "age"]) / usual.sum(["year", "age"])
        state = (rates.mean(SAMPLE, skipna=False)).weighted(held["exposure"]).mean("region")
        simple = deviance(held["deaths"], state * smr * held["exposure"])
        target("deviance", score, most=25_000 if last == 2012 else simple)
        print(f"    {score:.0f}; the state's rates times each district's SMR: {simple:.0f}")
        expected = xr.dot(rates, held["exposure"], dim="age")
        del rates
        seen, expected = held["deaths"].sum(["sex", "age"]), expected.sum("sex")
        shared_out = expected * seen.sum("region") / expected.sum("region")
        for name, mean in (("", expected), (", given the state's,", shared_out)):
            deaths = mean.copy(data=rng.poisson(mean))
            rank = (deaths < seen).mean(SAMPLE) + (deaths == seen).mean(SAMPLE) / 2
            for level, least, most in ((0.8, 0.77, 0.85), (0.95, 0.93, 0.97)):
                inside = float((abs(rank - 0.5) <= level / 2).mean())
                label = f"districts' yearly deaths{name} inside {level:.0%}"
                target(label, inside, least=least, most=most)
        target("seconds to fit and forecast", seconds, most=60)
        target("GB", gigabytes(), most=2)


def neighbours() -> None:
    """Each death goes at random to the fit or to the test, which halves the exposure of both."""
    data, pairs = bavaria()
    rng, scores = np.random.default_rng(1), []
    for year in (2002, 2007, 2012, 2017):
        one = data.sel(year=year)
        half = rng.binomial(one["deaths"].to_numpy().astype(int), 0.5).astype(float)
        seen = one.assign(deaths=one["deaths"].copy(data=half), exposure=one["exposure"] / 2)
        row = []
        for given in (None, pairs):
            fit = bm.PSpline(pool="region", neighbours=given).fit(seen, draws=250, **QUIET)
            rates = bm.demography.abridge(fit.mx.mean(SAMPLE), one["age"].to_numpy())["mx"]
            row.append(deviance(one["deaths"] - seen["deaths"], rates * seen["exposure"]))
        print(f"{year}: deviance {row[0]:.0f} without neighbours, {row[1]:.0f} with them")
        scores.append(row[0] - row[1])
    target("mean gain in deviance", np.mean(scores), least=0)


def peer() -> None:
    data, pairs = bavaria()
    table = pd.read_csv(reference() / "bavaria/goes_e0.csv", dtype={"RegionNumber": str})
    table = table[table["type"] == "InSample"].rename(columns={"RegionNumber": "region"})
    theirs = table.set_index(["region", "sex", "year"]).to_xarray()
    model = bm.DynamicLeeCarter(pool="region", neighbours=pairs, coherent="sex")
    ours = bm.intervals(model.fit(data, draws=250, **QUIET).life_expectancy(), 0.8).squeeze()
    gap = ours["median"] - theirs["e0"]
    print(f"mean difference {gap.mean():.2f} years, mean absolute {abs(gap).mean():.2f}")
    target(
        "least correlation", float(xr.corr(ours["median"], theirs["e0"], "region").min()), least=0.8
    )
    widths = (ours["upper"] - ours["lower"]).mean(), (theirs["hi80"] - theirs["lo80"]).mean()
    print("width of 80% intervals: ours {:.2f}, theirs {:.2f}".format(*widths))


def counties(count: int, years: int, seed: int, people: float = 26_000) -> tuple:
    """Deaths, neighbours and true rates: a BYM2 field, a covariate and each county's own trend."""
    rng, ages = np.random.default_rng(seed), [0, 1, *range(5, 90, 5)]
    men = bm.regroup(bm.example("denmark").sel(sex="male", drop=True), ages=ages).sum("year")
    triangles = Delaunay(rng.random((count, 2))).simplices
    pairs = np.unique(
        np.sort(np.vstack([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])), axis=0
    )
    graph = csr_array((np.ones(len(pairs)), pairs.T), (count, count))
    sizes, shapes = np.linalg.eigh(csgraph.laplacian(graph + graph.T).toarray())
    root = shapes[:, 1:] / np.sqrt(sizes[1:])
    field = root @ rng.normal(size=count - 1) / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)

    def by_county(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, {"region": [f"{number:05}" for number in range(count)]})

    index = by_county(rng.normal(size=count))
    level = by_county(0.12 * (np.sqrt(0.7) * field + np.sqrt(0.3) * rng.normal(size=count)))
    since = xr.DataArray(np.arange(years) - (years - 1) / 2, {"year": 2000 + np.arange(years)})
    change = (by_county(rng.normal(0, 0.004, count)) - 0.015) * since
    rates = np.exp(level + 0.08 * index + change) * men["deaths"] / men["exposure"]
    size = by_county(rng.lognormal(np.log(people), 1.4, count).clip(1e3, 1e6))
    exposure = (size * men["exposure"] / men["exposure"].sum()).broadcast_like(rates)
    deaths = rates.copy(data=rng.poisson(rates * exposure).astype(float))
    data = xr.Dataset({"deaths": deaths, "exposure": exposure, "deprivation": index})
    return data, data["region"].to_numpy()[pairs].tolist(), rates


def inside(draws: xr.DataArray, truth: xr.DataArray | float) -> np.ndarray:
    ends = bm.intervals(draws, [0.8, 0.95])
    held = (ends["lower"] <= truth) & (truth <= ends["upper"])
    return held.to_numpy().reshape(2, -1).mean(axis=1)


def recovery() -> None:
    for kind, years in ((bm.PSpline, 1), (bm.DynamicLeeCarter, 5)):
        print(f"{kind.__name__}: 25 simulations of 40 counties")
        fields, effects = [], []
        for seed in range(25):
            data, pairs, rates = counties(40, years, seed)
            model = kind(pool="region", neighbours=pairs, covariates=["deprivation"])
            fit = model.fit(data, draws=100, **QUIET)
            found, true = (np.log(each.isel(year=-1).sel(age=70)) for each in (fit.mx, rates))
            fields.append(inside(found - found.mean("region"), true - true.mean("region")))
            effects.append(inside(fit.posterior["deprivation_effect"], 0.08))
        for at, level in enumerate((0.8, 0.95)):
            slack = 2.5 * np.sqrt(level * (1 - level) / len(effects))
            for name, held, margin in (("field", fields, 0.05), ("effect", effects, slack)):
                share = np.mean(held, axis=0)[at]
                target(
                    f"{name} inside {level:.0%}", share, least=level - margin, most=level + margin
                )
    data, pairs = bavaria()
    data = data.sel(region=data["region"].str.startswith("096"), sex="male")
    pairs = pairs[pairs.iloc[:, :2].isin(data["region"].to_numpy()).all(axis=1)]
    for kind, part in (
        (bm.PSpline, data.sel(year=2017)),
        (bm.DynamicLeeCarter, data.sel(year=slice(2012, None))),
    ):
        model = kind(pool="region", neighbours=pairs)
        fits = [model.fit(part, method=method, **QUIET) for method in ("nuts", "laplace")]
        exact, quick = (f.life_expectancy().quantile([0.025, 0.5, 0.975], SAMPLE) for f in fits)
        print(f"{kind.__name__} on Lower Franconia by NUTS. {fits[0].diagnostics}")
        gap = float((abs(exact - quick) / (exact[-1] - exact[0])).max())
        target("largest gap in a quantile of e0, over the 95% interval", gap, most=0.1)


def scale() -> None:
    seconds = []
    for count in (300, 3000):
        data, pairs, rates = counties(count, 20, seed=1)
        start = time.process_time()
        fit = bm.DynamicLeeCarter(pool="region", neighbours=pairs).fit(data, **QUIET)
        seconds.append(time.process_time() - start)
        print(f"{count:,} counties: {seconds[-1]:.0f} s, {gigabytes():.1f} GB. {fit.diagnostics}")
        last = bm.life_expectancy(fit.mx.isel(year=-1))
        print("  e0 inside 80% and 95%:", inside(last, bm.life_expectancy(rates.isel(year=-1))))
        start = time.process_time()
        bm.life_expectancy(fit.forecast(5).mx.isel(year=-1))
        print(f"  e0 five years on: {time.process_time() - start:.0f} s", flush=True)
        del fit
    target("minutes", seconds[1] / 60, most=15)
    target("GB", gigabytes(), most=8)
    target("time for ten times the areas", seconds[1] / seconds[0], most=30)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    parts = {each.__name__: each for each in (forecast, neighbours, peer, recovery, scale)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    sys.exit(bool(missed))

"""How DynamicLeeCarter's forecasts hold up on real countries.

python benchmarks/forecasts.py PART
python benchmarks/dynamic_priors.py --until 1999 | python benchmarks/forecasts.py earlier
"""

import argparse
import json
import sys
import time
import warnings
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import SAMPLE, countries, country, in_parallel, largest_gap, reference
from dynamic_filter import FORMERLY_SOCIALIST

import bayesmort as bm
from bayesmort.models.dynamic._structure import Structure

MODELS = {
    "dynamic": bm.DynamicLeeCarter(),
    "dynamic, coherent": bm.DynamicLeeCarter(coherent="sex"),
}
ORIGINS = [1969, 1979, 1989, 1999, 2009, 2014]
QUICK = {"method": "laplace", "draws": 100, "seed": 1, "progress": False}
QUANTILES = {"lo95": 0.025, "lo80": 0.1, "median": 0.5, "hi80": 0.9, "hi95": 0.975}


@dataclass(frozen=True, kw_only=True, repr=False)
class Relearned(bm.DynamicLeeCarter):
    """With the JSON that dynamic_priors.py prints, in place of the numbers that ship."""

    learned: str

    def _default_constants(self) -> dict:
        return asdict(Structure.of(json.loads(self.learned)))


def backtest(code: str, models: dict, origins: list[int]) -> pd.DataFrame:
    """Mean scores by forecast year, up to 20 years ahead and to 2019 at most, on ages 0-95+."""
    data = country(code, open_age=95).sel(year=slice(1950, 2019))
    result = bm.backtest(data, models, origins=origins, **QUICK)
    kind = "formerly socialist" if code in FORMERLY_SOCIALIST else "steady"
    return result.table(["sex", "origin", "horizon"]).assign(country=code, kind=kind)


def scores(model: bm.DynamicLeeCarter = MODELS["dynamic"], origins: list[int] = ORIGINS) -> None:
    models = {"dynamic": model, "lee-miller": "lee-miller"}
    rows = pd.concat(in_parallel(partial(backtest, models=models, origins=origins), countries()))
    columns, rows = ["crps", "coverage_80", "coverage_95"], rows[rows["target"] != "e65"]
    for by in (["target", "model"], ["kind", "target", "model"]):
        print(rows.groupby(by)[columns].mean().round(3), end="\n\n")
    e0 = rows[(rows["target"] == "e0") & (rows["model"] == "dynamic")]
    for by in ("horizon", "origin", "country"):
        print(e0.groupby(by)[columns].mean().round(3), end="\n\n")
    print("A fit failed its diagnostics." if rows["failed_fits"].any() else "All fits passed.")


def earlier() -> None:
    """The origins from 1999 on, with numbers from standard input."""
    scores(Relearned(learned=sys.stdin.read()), ORIGINS[3:])


def _gain(rates: pd.DataFrame, thousands: pd.DataFrame) -> np.ndarray:
    """Quantiles of the gain in e0 from 2005-2009 to 2015-2019."""
    warnings.simplefilter("ignore", bm.Notice)
    starts, alive = range(1970, 2010, 5), thousands.loc[:, "1970":"2010"].to_numpy()
    exposure = 2500 * (alive[:, :-1] + alive[:, 1:])
    exposure = np.vstack([exposure[0] * [[0.21], [0.79]], exposure[1:]]).clip(1)
    ages = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 100, 5)), "100+"]
    periods = [f"{start}-{start + 4}" for start in starts]
    cells = pd.MultiIndex.from_product([ages, periods], names=["age", "period"]).to_frame(False)
    deaths = rates.loc[:, "1970":"2005"].to_numpy() * exposure
    data = bm.read(cells.assign(deaths=deaths.ravel(), exposure=exposure.ravel()))
    mx = MODELS["dynamic"].fit(data, **QUICK).forecast(until=2019, seed=1).mx
    later = bm.life_expectancy(mx.sel(year=slice(2015, 2019)).mean("year"))
    return np.quantile(later - float(bm.life_expectancy(data.isel(year=-1))), [*QUANTILES.values()])


def world() -> None:
    """Beside the UN's own forecast of 2012. Both are held against its estimates of 2024."""

    def table(name: str, query: str) -> pd.DataFrame:
        whole = pd.read_csv(reference() / f"wpp/{name}.csv", index_col=["country_code", "sex"])
        return whole.query(query).sort_index(kind="stable")

    def e0(revision: int, start: int) -> pd.Series:
        return table("e0_estimates_5y", f"revision == {revision} and period_start == {start}")["e0"]

    truth = (e0(2024, 2015) - e0(2024, 2005)).dropna()
    un = table("e0_projections_5y", "revision == 2012 and period_start == 2015")[[*QUANTILES]]
    un = un.sub(e0(2012, 2005), axis=0).reindex(truth.index).dropna()
    inputs = (table(name, "age <= 100") for name in ("mx_2012", "population_thousands_2012"))
    ours = in_parallel(_gain, *([each.loc[[key]] for key in un.index] for each in inputs))
    income = pd.read_csv(reference() / "wpp/countries.csv", index_col=0)["income_group"]
    levels = np.array([*QUANTILES.values()])
    for name, quantiles in (("The UN", un.to_numpy()), ("Dynamic", np.array(ours))):
        miss = truth[un.index].to_numpy()[:, None] - quantiles
        rows = {"error": abs(miss[:, 2]), "pinball": ((levels - (miss < 0)) * miss).sum(axis=1)}
        rows |= {"in_80": miss[:, 1] * miss[:, 3] < 0, "in_95": miss[:, 0] * miss[:, 4] < 0}
        rows = pd.DataFrame(rows, income[un.index.get_level_values(0)])
        print(name, rows.groupby(level=0).mean().round(2), rows.mean().round(2), sep="\n")


def _median_and_observed(code: str, ages: slice, years: tuple[int, int, int], cohort: bool = False):
    data, (first, origin, last) = country(code).sel(age=ages), years
    fit = bm.DynamicLeeCarter(cohort=cohort).fit(data.sel(year=slice(first, origin)), **QUICK)
    median = fit.forecast(until=last, seed=1).mx.median(SAMPLE)
    return median, (data["deaths"] / data["exposure"]).sel(year=median["year"])


def oldest() -> None:
    """The protocol of Perla, Richman, Scognamiglio and Wüthrich (2021)."""
    run = partial(_median_and_observed, ages=slice(0, 99), years=(1950, 1999, 2016))
    errors = [((ours - seen) ** 2).mean() for ours, seen in in_parallel(run, countries())]
    print(f"Mean squared error of rates, times 10,000: {1e4 * np.mean(errors):.2f}")


def cohort() -> None:
    for used in (False, True):
        run = partial(
            _median_and_observed, ages=slice(55, 89), years=(1970, 1999, 2019), cohort=used
        )
        errors = [abs(np.log(ours / seen)).mean() for ours, seen in in_parallel(run, countries())]
        print(f"cohort={used}: mean absolute error of log rates {np.mean(errors):.3f}")


def _gap_ranks(code: str) -> pd.DataFrame:
    data = bm.regroup(country(code), ages=[0, 1, *range(5, 100, 5)]).sel(year=slice(2019))
    observed, rows = bm.life_expectancy(data).diff("sex"), []
    for origin in (1969, 1979, 1989, 1999):
        fit = MODELS["dynamic, coherent"].fit(data.sel(year=slice(origin - 39, origin)), **QUICK)
        mx = fit.forecast(until=2019, seed=1).mx.isel(year=slice(9, None, 10))
        ranks = (bm.life_expectancy(mx).diff("sex") < observed).mean((*SAMPLE, "sex"))
        rows += [(int(each["year"]) - origin, abs(float(each) - 0.5)) for each in ranks]
    return pd.DataFrame(rows, columns=["years ahead", "rank"])


def gap() -> None:
    """How often the intervals of coherent fits hold the gap between the sexes' e0."""
    rows = pd.concat(in_parallel(_gap_ranks, countries())).set_index("years ahead")
    inside = pd.DataFrame({level: rows["rank"] < level / 2 for level in (0.8, 0.95)})
    print(inside.groupby(level=0).mean().round(2), inside.mean().round(2), sep="\n")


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
    every = (scores, earlier, world, oldest, cohort, gap, pandemic, coherence, agreement)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()

"""Whether intervals are true in small populations. Exits 1 if a target is missed.

python benchmarks/tails.py [PART ...]

The parts p-spline, laws and dynamic hold the default method's 2.5% and 97.5% quantiles of life
expectancy against those of a long run of NUTS, as a share of the interval's width. The part
differences fits pairs of towns with the same true rates, all with one seed.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from common import SAMPLE, country
from small_populations import LAYOUTS, SCHEDULES, national, thinned

import bayesmort as bm

POPULATIONS = (500, 1_000, 5_000, 100_000)
LARGEST_GAP, COVERAGE, PAIRS = 0.05, (0.93, 0.97), 1000


def towns(nation: xr.Dataset) -> Iterator[tuple[int, xr.Dataset]]:
    years = nation.sizes.get("year", 1)
    for people in POPULATIONS:
        yield people, thinned(nation, people * years, 1, [1, people]).isel(replicate=0, drop=True)


def tails(model, names: list[str], nation=national, age: int = 0, draws: int = 5000) -> bool:
    gaps = []
    for name in names:
        for people, town in towns(nation(name)):
            quick = model.fit(town, seed=1, progress=False)
            exact = model.fit(town, method="nuts", draws=draws, seed=1, progress=False)
            ours, theirs = (
                fit.life_expectancy(age)
                .isel(year=-1, missing_dims="ignore")
                .quantile([0.025, 0.975], SAMPLE)
                .to_numpy()
                for fit in (quick, exact)
            )
            gaps.append(np.abs(ours - theirs).max() / np.ptp(theirs))
            print(
                f"{model!r} {name} {people}: {quick.method} {ours.round(1)}, nuts "
                f"{theirs.round(1)}, gap {gaps[-1]:.3f}",
                flush=True,
            )
    print(f"{model!r}: median gap {np.median(gaps):.3f}, largest {max(gaps):.3f}")
    return max(gaps) <= LARGEST_GAP


def laws() -> bool:
    return all(
        [
            tails(bm.Kannisto(), SCHEDULES[::2], age=80),
            tails(bm.Gompertz(start_age=40), SCHEDULES[:4], age=40),
            tails(bm.Makeham(start_age=40), SCHEDULES[1:3], age=40, draws=2000),
        ]
    )


def series(name: str) -> xr.Dataset:
    code, sex = name.split(":")
    data = country(code).sel(sex=sex, year=slice(2005, 2019))
    return bm.regroup(data, ages=LAYOUTS["abridged"])


def differences() -> bool:
    covered = []
    cases = list(itertools.product(SCHEDULES[1:3], (5_000, 100_000)))
    for name, people in cases:
        all_towns = thinned(national(name), people, 2 * PAIRS // len(cases), [2, people])
        fit = partial(bm.PSpline().fit, draws=250, seed=1, progress=False)
        # Without labels, only the counts tell the towns apart.
        e0 = [
            fit(all_towns.isel(replicate=at, drop=True)).life_expectancy().to_numpy().ravel()
            for at in range(all_towns.sizes["replicate"])
        ]
        lower, upper = np.quantile(np.subtract(e0[::2], e0[1::2]), [0.025, 0.975], axis=1)
        covered.append(np.mean((lower < 0) & (upper > 0)))
        print(f"{name} {people}: {covered[-1]:.1%} of {len(lower)} intervals hold zero", flush=True)
    print(f"All {PAIRS} pairs: {np.mean(covered):.1%}")
    return COVERAGE[0] <= np.mean(covered) <= COVERAGE[1]


PARTS = {
    "p-spline": partial(tails, bm.PSpline(), SCHEDULES),
    "laws": laws,
    "dynamic": partial(
        tails, bm.DynamicLeeCarter(), ["FRA:female", "HUN:male"], series, draws=1000
    ),
    "differences": differences,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"Unknown part {unknown.pop()}; choose from {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", UserWarning)
    missed = [name for name in chosen if not PARTS[name]()]
    print(f"Missed: {', '.join(missed) or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())

"""Excess deaths in 2020-21 beside WHO's and Schöley's, and in placebo years before 2020."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import SAMPLE, countries, country, missed, reference, target

import bayesmort as bm

AGES = [0, 1, *range(5, 100, 5)]
ORIGINS = (1995, 2002, 2009, 2016)


def compared(data, last, ahead):
    """Against a forecast from the 20 years to `last`."""
    past = data.sel(year=slice(last - 19, last))
    model = bm.DynamicLeeCarter(coherent="sex")
    fit = model.fit(past, method="laplace", draws=100, seed=1, progress=False)
    return bm.excess(fit.forecast(ahead), data.sel(year=slice(last + 1, last + ahead)))


def pandemic(everyone):
    who = pd.read_csv(reference() / "excess/who_excess_deaths.csv", index_col=[0, 1])
    peer = pd.read_csv(reference() / "excess/schoeley_e0_deficits_2020-2024.csv", index_col=0)
    print("| Country | Excess (95%) | WHO | of it, in deaths | in expected | e0 2020 | e0 2021 |")
    for code, data in everyone.items():
        if data["year"].max() < 2020:
            continue
        cells = compared(data, 2019, 2).sum("sex")
        years = cells["year"].to_numpy().tolist()
        low, middle, high = cells["excess"].sum(["year", "age"]).quantile([0.025, 0.5, 0.975])
        theirs = who.loc[code].loc[[str(year) for year in years]].sum()
        in_deaths = cells["observed"].sum().item() - theirs["deaths"]
        in_expected = middle.item() - theirs["excess"] - in_deaths
        deficit = bm.evaluation.expectancy_deficit(cells)["total"].sum("age").median(SAMPLE)
        others = peer.reindex([code]).iloc[0]
        both = [f"{deficit.sel(year=y):.2f} ({others[f'deficit_{y}']:.2f})" for y in years]
        print(
            f"| {code} | {middle:,.0f} ({low:,.0f} to {high:,.0f}) | {theirs['excess']:,.0f} | "
            f"{in_deaths:+,.0f} | {in_expected:+,.0f} | {' | '.join(both)} |",
            flush=True,
        )


def placebo(everyone):
    held = []
    for last in ORIGINS:
        for data in everyone.values():
            totals = compared(data, last, 3)["excess"].sum(["sex", "age"])
            low, high = totals.quantile([0.025, 0.975], SAMPLE)
            held.append(((low <= 0) & (high >= 0)).to_numpy())
        print(f"  To {last}: {np.sum(held)} of {np.size(held)} hold zero", flush=True)
    print("  By years ahead:", np.mean(held, axis=0).round(3))
    target("95% intervals that hold zero", np.mean(held), least=0.92, most=0.98)


if __name__ == "__main__":
    parts = {"pandemic": pandemic, "placebo": placebo}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    chosen = parser.parse_args().part
    warnings.simplefilter("ignore", bm.Notice)
    everyone = {code: bm.regroup(country(code), ages=AGES) for code in countries()}
    for name in [chosen] if chosen else parts:
        parts[name](everyone)
    raise SystemExit(bool(missed))

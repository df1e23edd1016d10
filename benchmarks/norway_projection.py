"""Project Norway from 2000 with its observed rates, and set it beside the real population.

python benchmarks/norway_projection.py [FOLDER]

The folder, by default $BAYESMORT_REFERENCE_DATA, holds HMD and HFD files under hmd/.
"""

import os
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort as bm

START, END = 2000, 2023


def net_migration(people: xr.DataArray, deaths: xr.DataArray, births: xr.DataArray) -> xr.DataArray:
    """What the counted births and deaths leave unexplained in each cohort. It uses no rate."""
    people, deaths, births = xr.align(people, deaths, births)
    later = people.shift(year=-1)
    # A year's deaths at one age fall on two cohorts: evenly, but among infants mostly the newborn.
    younger = deaths * xr.where(deaths["age"] == 0, 0.9, 0.5)
    before = (people - (deaths - younger)).shift(age=1).where(deaths["age"] > 0, births)
    by_age_reached = later - (before - younger)
    # Migrants arrive on average at mid-year, so half of each cohort is a year younger then.
    stays = xr.where(deaths["age"] == 0, 1.0, 0.5)
    return (stays * by_age_reached + by_age_reached.shift(age=-1) / 2).sel(age=slice(89))


def compare(folder: Path) -> pd.DataFrame:
    """Totals by year: real, projected without migration and with it, and the migrants so far."""
    counts, norway = folder / "hmd/countries/NOR", folder / "hmd/norway_projection"
    sexes = ["female", "male"]
    mortality = bm.read(counts / "Deaths_1x1.txt", counts / "Exposures_1x1.txt").sel(sex=sexes)
    people = bm.read(norway / "Population.txt")["population"].sel(sex=sexes)
    fertility = bm.read(norway / "NORasfrRR.txt")
    births = pd.read_csv(norway / "Births.txt", sep=r"\s+", skiprows=2).rename(columns=str.lower)
    births = births.set_index("year").to_xarray()[sexes].to_dataarray("sex")
    migration = net_migration(people, mortality["deaths"], births).sel(year=slice(START, END - 1))

    real = people.sel(year=slice(START, END))
    closed, with_migration = (
        bm.project(people, mortality, fertility, END - START, start=START, migration=migrants)
        for migrants in (None, migration)
    )
    everyone = ["sex", "age"]
    totals = {
        "real": real.sum(everyone),
        "without_migration": closed["population"].sum(everyone),
        "with_migration": with_migration["population"].sum(everyone),
        "net_migrants": migration.sum(everyone).cumsum().assign_coords(year=migration["year"] + 1),
        "worst_age_under_90": abs(with_migration["population"] / real - 1)
        .sel(age=slice(89))
        .max(everyone),
    }
    return pd.DataFrame({name: total.to_series() for name, total in totals.items()})


if __name__ == "__main__":
    table = compare(Path(sys.argv[1] if sys.argv[1:] else os.environ["BAYESMORT_REFERENCE_DATA"]))
    shown = table.loc[[2005, 2010, 2015, 2020, END]]
    print(
        shown.to_string(
            float_format="{:,.0f}".format, formatters={shown.columns[-1]: "{:.1%}".format}
        )
    )

"""Small inputs that the tests of life tables share."""

import numpy as np
import pandas as pd
import xarray as xr

SINGLE = np.arange(111)
ABRIDGED = np.array([0, 1, *range(5, 111, 5)])


def by_age(ages, last=np.inf, **columns):
    widths = np.append(np.diff(ages).astype(float), last)
    return xr.Dataset(
        {name: ("age", np.asarray(values, dtype=float)) for name, values in columns.items()},
        coords={"age": np.asarray(ages), "age_width": ("age", widths)},
    )


def logistic(age):
    """A Kannisto hazard."""
    return 1 / (1 + np.exp(3 - 0.115 * (age - 80)))


def rates(ages=SINGLE):
    middles = ages + np.append(np.diff(ages), 1) / 2
    mx = np.where(ages < 60, 2e-4, 0) + logistic(middles) + 0.004 * (ages == 0)
    return by_age(ages, mx=mx)["mx"]


def counts(births=50_000, ages=SINGLE):
    """The expected deaths and exposure of a stationary population."""
    mx = rates(ages)
    n = np.append(np.diff(ages), 1)
    exposure = births * n * np.exp(mx * n / 2 - (mx * n).cumsum())
    return xr.Dataset({"deaths": mx * exposure, "exposure": exposure})


def draws(mx, seed=1, sd=0.1, size=(2, 5)):
    noise = np.random.default_rng(seed).normal(0, sd, (*size, *mx.shape))
    coords = {"chain": range(size[0]), "draw": range(size[1]), **mx.coords}
    return (xr.DataArray(np.exp(noise), coords, ("chain", "draw", *mx.dims)) * mx).rename("mx")


def published(reference, name):
    """A worked example, and the starts of its age groups."""
    table = pd.read_csv(reference / "published" / f"{name}.csv")
    return table, table["age"].astype(str).str.extract(r"(\d+)")[0].astype(int).to_numpy()


def published_value(reference, example, quantity):
    table = pd.read_csv(reference / "published/scalars.csv", index_col=["example", "quantity"])
    return table.loc[(example, quantity), "value"]

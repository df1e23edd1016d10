"""Deaths simulated from known rates."""

import numpy as np
import xarray as xr


def counts(rates, years, ages, exposure, rng):
    """Poisson deaths from rates (year, age); the last age is open."""
    exposure = np.broadcast_to(exposure, rates.shape).astype(float)
    return xr.Dataset(
        {
            "deaths": (("year", "age"), rng.poisson(rates * exposure).astype(float)),
            "exposure": (("year", "age"), exposure),
        },
        coords={"year": years, "age": ages, "age_width": ("age", [*np.diff(ages), np.inf])},
    )


def lee_carter(rng, *, years=range(1980, 2010), exposure=2e4, b=None, steps=None):
    """Ten age groups from 45, and the a, b and k that made them."""
    ages, calendar = np.arange(45, 95, 5), np.arange(years[0], years[-1] + 1)
    a = -9.8 + 0.09 * ages
    b = np.linspace(0.14, 0.06, 10) if b is None else b
    steps = rng.normal(-0.2, 0.2, len(calendar) - 1) if steps is None else steps
    k = np.append(0, np.cumsum(steps))[np.isin(calendar, years)]
    k -= k.mean()
    data = counts(np.exp(a + np.outer(k, b)), np.array(years), ages, exposure, rng)
    return data, {"a": a, "b": b, "k": k}

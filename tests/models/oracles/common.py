"""The models as one would write them by hand in PyMC, apart from `bayesmort.terms`.

Each oracle adds its variables to the open model, and gives the values of the package's unknowns.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.demography._typical import group_middles
from bayesmort.terms._cells import counts_of


def as_variable(prior, name, **options):
    values = {key: np.asarray(value) for key, value in prior.parameters.items()}
    return getattr(pm, prior.distribution)(name, **values, **options)


def penalise(name, values, sd):
    pm.Potential(name, pm.logp(pm.Normal.dist(0, sd), values))


def curvature(population):
    ages = population["age"].to_numpy()
    middle = group_middles(ages, population["age_width"].to_numpy())
    slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(middle)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((middle[2:] - middle[:-2]) / 2)[:, None]
    return bends[1:] if ages[0] == 0 else bends


def observe(data, log_rate, dispersion=None):
    """Add the deaths to the open PyMC model; `log_rate` has the shape of ``data["deaths"]``."""

    # PyMC's own count distributions would truncate fractional deaths.
    def log_chance(deaths, mean, size=None):
        value = deaths * pt.log(mean) - pt.gammaln(deaths + 1)
        if size is None:
            return value - mean
        value += pt.gammaln(deaths + size) - pt.gammaln(size) - deaths * pt.log(size)
        return value - (deaths + size) * pt.log1p(mean / size)

    counts = counts_of(data)
    expected = counts.exposure * pt.exp(pt.flatten(log_rate))
    extra = () if dispersion is None else (dispersion**-2,)
    known = np.setdiff1d(np.flatnonzero(counts.exposure), counts.censored)
    pm.CustomDist(
        "deaths",
        expected[known],
        *extra,
        logp=log_chance,
        observed=counts.deaths[known],
    )
    if counts.censored.size:
        possible = counts.low + np.arange((counts.high - counts.low).max() + 1)[:, None]
        each = log_chance(possible, expected[counts.censored], *extra)
        each += np.where(possible > counts.high, -np.inf, 0)
        pm.Potential("suppressed_deaths", pt.logsumexp(each, axis=0))

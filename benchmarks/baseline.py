"""The yardstick for NUTS: Poisson Lee-Carter written by hand in PyMC, with PyMC's own sampler.

python benchmarks/baseline.py

It fits England and Wales males, and prints JSON: the seconds, which include compiling but not
imports; the smallest bulk ESS; and the largest R-hat.
"""

import json
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import england_and_wales

CHECKED = ["a", "b", "k", "drift", "sigma"]


def lee_carter(deaths: np.ndarray, exposure: np.ndarray) -> pm.Model:
    """For tables of ages by years. b sums to one, and k, a random walk with drift, to zero."""
    ages, years = deaths.shape
    crude = np.log(deaths.sum(axis=1) / exposure.sum(axis=1))
    with pm.Model() as model:
        a = pm.Normal("a", mu=crude, sigma=2, shape=ages)
        b = pm.Deterministic("b", 1 / ages + pm.ZeroSumNormal("b_offset", sigma=0.02, shape=ages))
        drift = pm.Normal("drift", mu=0, sigma=3)
        sigma = pm.HalfNormal("sigma", sigma=3)
        falling = -np.ones(years - 1)
        steps = pm.Normal("steps", mu=drift, sigma=sigma, shape=years - 1, initval=falling)
        path = pt.concatenate([[0], steps.cumsum()])
        k = pm.Deterministic("k", path - path.mean())
        pm.Poisson("deaths", mu=exposure * pt.exp(a[:, None] + b[:, None] * k), observed=deaths)
    return model


def main() -> None:
    data = england_and_wales().transpose("age", "year")
    deaths, exposure = data["deaths"].to_numpy().astype(int), data["exposure"].to_numpy()
    start = time.perf_counter()
    with lee_carter(deaths, exposure):
        trace = pm.sample(chains=4, cores=2, random_seed=1, progressbar=False, nuts_sampler="pymc")
    seconds = time.perf_counter() - start
    ess, rhat = az.ess(trace, var_names=CHECKED), az.rhat(trace, var_names=CHECKED)
    least = min(ess[name].min().item() for name in CHECKED)
    most = max(rhat[name].max().item() for name in CHECKED)
    print(json.dumps({"seconds": seconds, "ess": least, "rhat": most}))


if __name__ == "__main__":
    main()

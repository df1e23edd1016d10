"""Time and memory of a large scheme: ``python benchmarks/portfolio.py [PER_YEAR] [PARTNERED]``."""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm

MEMBERS = 100_000


def scheme(count: int, partnered: float) -> pd.DataFrame:
    """Deferred members and pensioners aged 30 to 100, of whom a share have a partner."""
    random = np.random.default_rng(1)
    age, male = random.uniform(30, 100, count), random.random(count) < 0.5
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(male, "male", "female"),
            "amount": random.lognormal(9, 0.8, count),
            "start_age": 65,
            "partner_age": (age + random.normal(0, 3, count)).clip(30, 100),
            "partner_sex": np.where(male, "female", "male"),
            "partner_share": np.where(random.random(count) < partnered, 0.5, 0),
        }
    )


def main(per_year: str = "1", partnered: str = "0") -> None:
    warnings.simplefilter("ignore", bm.Notice)
    data = bm.example("denmark").sel(year=slice(1990, None), age=slice(30, None))
    fit = bm.LeeCarter().fit(data, method="laplace", chains=4, draws=250, seed=1)
    members = scheme(MEMBERS, float(partnered))
    start = time.process_time()
    result = bm.portfolio(fit, members, 0.03, year=2013, per_year=int(per_year), seed=1)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    error = (result["value"].mean() - result["best_estimate"]) / (result["sd_luck"] / 1000**0.5)
    print(
        f"{seconds:.1f} s of CPU, {peak:.2f} GB; mean less annuities: {error:.1f} standard errors"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

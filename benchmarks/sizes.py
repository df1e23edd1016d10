"""What the commands cost, in time and on disk, beside version 0.1.0. They are parts of speed.py."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import SAMPLE, fastest, in_parallel, python, reference, target
from counties import write_counties

import bayesmort as bm

README = ("forecast", "--example", "denmark", "--horizon", "30")
IMPORTS = "import xarray, matplotlib.pyplot, scipy.stats"
QUANTILES, SEEDS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975), 24
COUNTIES = 60
# Measured on version 0.1.0 by the same methods. Its bytes for counties are those of 3,000.
EARLIER_BYTES = {"rates.csv": 17.65e6, "report.html": 4.90e6, "counties": 4.3e9}
EARLIER_ERRORS = {
    ("fitted", "all quantiles"): 0.00191,
    ("fitted", "ends of the 95% interval"): 0.00269,
    ("forecast", "all quantiles"): 0.0283,
    ("forecast", "ends of the 95% interval"): 0.0417,
}

command = partial(python, "-m", "bayesmort")


def readme() -> None:
    with tempfile.TemporaryDirectory() as out:
        jobs = partial(python, "-c", IMPORTS), partial(command, *README, "--out", out)
        before = os.times()
        imports, seconds = fastest(*jobs, repeats=5)
        after = os.times()
        busy = sum(after[2:4]) - sum(before[2:4])
        print(
            f"bayesmort {' '.join(README)}: {seconds:.1f} s; {IMPORTS}: {imports:.2f} s; "
            f"{busy / (after.elapsed - before.elapsed):.1f} cores in use"
        )
        target("the README's command, over those imports", seconds / imports, most=3)
        target("its fit.nc, MB", Path(out, "fit.nc").stat().st_size / 1e6, most=30)
        saved = bm.load(Path(out, "fit.nc"))
    again = saved.model.fit(saved.data, **saved.settings, progress=False)
    changed = (saved.posterior != again.posterior).sum().to_dataarray().sum()
    target("numbers that differ between that file and its fit", int(changed), most=0)


def expectancy_quantiles(seed: int) -> list[np.ndarray]:
    warnings.simplefilter("ignore", bm.Notice)
    fit = bm.DynamicLeeCarter(coherent="sex").fit(bm.example(), seed=seed, progress=False)
    results = fit, fit.forecast(30)
    return [each.life_expectancy().quantile(QUANTILES, SAMPLE).to_numpy() for each in results]


def monte_carlo() -> None:
    print(f"The README's e0: sd of its quantiles over {SEEDS} seeds, root mean square over years")
    runs = zip(*in_parallel(expectancy_quantiles, range(SEEDS)), strict=True)
    variances = dict(zip(("fitted", "forecast"), (np.var(r, 0, ddof=1) for r in runs), strict=True))
    for (years, which), earlier in EARLIER_ERRORS.items():
        error = np.sqrt(variances[years][[0, -1] if "ends" in which else ...].mean())
        target(f"{years}, {which}: {error:.4f} years; over 0.1.0's", error / earlier, most=1)


def files() -> None:
    with tempfile.TemporaryDirectory() as out:
        source = reference() / "agencies/bavaria/bavaria_districts_2013-2017.csv"
        command("smooth", source, "--pool", "region", "--seed", "1", "--out", out)
        print("Bavaria's districts, by bayesmort smooth --pool region:")
        found = {name: Path(out, name).stat().st_size for name in ("rates.csv", "report.html")}
        for name, count in found.items():
            _halved(name, count)
    with tempfile.TemporaryDirectory() as out:
        write_counties(COUNTIES, source := Path(out, "counties.csv"))
        command("smooth", source, "--seed", "1", "--out", out)
        # So few counties also get a fit.nc, a figure and a report, which 3,000 do not.
        kept = [*Path(out).glob("populations/*"), *set(Path(out).glob("*.csv")) - {source}]
        print(f"3,000 counties, scaled up from {COUNTIES}:")
        _halved("counties", sum(path.stat().st_size for path in kept) * 3000 / COUNTIES)


def _halved(name: str, count: float) -> None:
    target(f"{name}: {count / 1e6:,.2f} MB; over 0.1.0's", count / EARLIER_BYTES[name], most=0.5)

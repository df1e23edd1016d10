"""The speed of NUTS, beside hand-written PyMC in one run. Exits 1 if a target is missed.

python benchmarks/nuts.py [--baseline JSON]

Speed is the smallest bulk ESS a second. baseline.py takes a minute or two; to skip it, give the
line that it printed on this machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import xarray as xr
from common import country, england_and_wales, missed, target

import bayesmort as bm
from bayesmort.fitting._model import Model

RHAT_LIMIT = 1.01
# Times the baseline, by PyMC's major version. Its own sampler is quicker in 6.
WITH_A_WARM_CACHE = {"5": 500, "6": 300}
WITH_AN_EMPTY_CACHE = 100
# What version 0.1.0 takes to fit the dynamic model, over the baseline's time on the same machine.
DYNAMIC_BEFORE = {"5": 0.34, "6": 0.82}
PYMC = version("pymc").split(".")[0]


def last_line(*words: str | Path, **environment: str) -> str:
    """Of a script that runs in a fresh process."""
    command, variables = [sys.executable, *words], os.environ | environment
    return subprocess.check_output(command, env=variables, text=True).splitlines()[-1]


def timed(model: Model, data: xr.Dataset, seed: int = 1) -> dict[str, float]:
    start = time.perf_counter()
    checks = model.fit(data, method="nuts", seed=seed, progress=False).diagnostics
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "ess": checks.ess_bulk, "rhat": checks.rhat, "ok": checks.ok}


def show(name: str, run: dict[str, float]) -> None:
    print(f"{name}: {run['seconds']:.2f} s, ESS {run['ess']:.0f}, R-hat {run['rhat']:.4f}")
    if "ok" in run:
        target(f"{name}, passes its diagnostics", run["ok"], least=1)


def two_fits() -> None:
    """Like the baseline, this does not time imports."""
    import numba
    import nutpie  # noqa: F401

    data, runs = england_and_wales(), []
    for seed in (1, 2):
        with numba.core.event.install_recorder("numba:run_pass") as compiled:
            runs.append(timed(bm.LeeCarter(), data, seed) | {"passes": len(compiled.buffer)})
    print(json.dumps(runs))


def lee_carter(theirs: dict[str, float]) -> None:
    show(f"By hand in PyMC {version('pymc')}", theirs)
    if not theirs["rhat"] < RHAT_LIMIT:
        print(f"  Its R-hat is not under {RHAT_LIMIT}, so its ESS, and the ratios, are rough.")
    warm = WITH_A_WARM_CACHE[PYMC]
    with tempfile.TemporaryDirectory() as cache:
        for state, least in (("empty", WITH_AN_EMPTY_CACHE), ("warm", warm)):
            first, second = json.loads(last_line(__file__, "--child", NUMBA_CACHE_DIR=cache))
            show(f"LeeCarter, {state} cache", first)
            ratio = first["ess"] / first["seconds"] * theirs["seconds"] / theirs["ess"]
            target(f"ESS a second over the baseline's, {state} cache", ratio, least=least)
            target("compiler passes in a second fit", second["passes"], most=0)


def other_models(baseline_seconds: float) -> None:
    """Each is timed after a short fit, which loads or compiles what it needs."""
    recent = country("FRA", open_age=95).sel(sex="female", year=slice(1980, 2019))
    cases = {
        "PSpline, 101 ages": (bm.PSpline(), england_and_wales().sel(year=2011)),
        "DynamicLeeCarter, 96 ages x 40 years": (bm.DynamicLeeCarter(), recent),
    }
    for name, (model, data) in cases.items():
        with warnings.catch_warnings(action="ignore", category=bm.DiagnosticWarning):
            model.fit(data, method="nuts", draws=1, tune=1, chains=1, progress=False)
        show(name, run := timed(model, data))
    before = DYNAMIC_BEFORE[PYMC] * baseline_seconds
    target("DynamicLeeCarter by NUTS, over its time in 0.1.0", run["seconds"] / before, most=1 / 3)


def nuts(baseline: str | None = None) -> None:
    theirs = json.loads(baseline or last_line(Path(__file__).with_name("baseline.py")))
    lee_carter(theirs)
    other_models(theirs["seconds"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", metavar="JSON")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        two_fits()
        return 0
    nuts(options.baseline)
    print(f"Missed: {'; '.join(missed) or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())

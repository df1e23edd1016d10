"""Make the files of a format version, and record what the installed code gives for them.

    python tests/saved_fits/record.py 2

Only what is missing from the version's folder is written, so a released file is never replaced.
Each fit of the version before is fitted again. For a new model, first save a small fit there.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesmort as bm

FOLDER = Path(__file__).parent
DRAWS, RECORDED_RUNS = 100_000, 5
SCALES = ("sigma", "volatility", "trend", "ripple_size", "gap_step", "gap_trend", "dispersion")


def facts(fit):
    by_age = fit.mx.mean([dim for dim in fit.mx.dims if dim != "age"])
    return {
        "method": fit.method,
        "ok": fit.diagnostics.ok,
        "parameters": sorted(fit.posterior),
        "deaths": float(fit.data["deaths"].sum()),
        "rates": by_age.to_numpy().tolist(),
    } | ({"course": course(fit)} if "k_drift" in fit.posterior else {})


def course(fit):
    """A stated model's mean log rates ahead, with its steps silenced."""
    silent = {name: 1e-12 * each for name, each in fit.posterior.items() if name.endswith("_sd")}
    mx = replace(fit, posterior=fit.posterior.assign(silent)).forecast(20).mx
    return np.log(mx.isel(year=[0, -1])).mean(("chain", "draw")).to_numpy().ravel().tolist()


def with_noise_from(fit, source):
    """The fit with only this one of its scales of noise, so that no other can hide a change."""
    if source == "all":
        return fit
    if source == "dispersion" and source not in fit.posterior:
        posterior = fit.posterior.assign(dispersion=0 * fit.posterior["sigma"] + 0.05)
        model = replace(fit.model, likelihood="negative-binomial")
        fit = replace(fit, model=model, posterior=posterior)
    silenced = [name for name in SCALES if name in fit.posterior and name != source]
    posterior = fit.posterior.assign({name: 0 * fit.posterior[name] + 1e-9 for name in silenced})
    return replace(fit, posterior=posterior)


def calm(fit, source):
    """Future turns and crises have no scale in the posterior, so options silence them."""
    has_them = isinstance(fit.model, bm.DynamicLeeCarter) and source != "all"
    return {"turns": False, "crises": False} if has_them else {}


def sources(fit):
    scales = [name for name in SCALES if name in fit.posterior or name == "dispersion"]
    # The level's steps share a scale with the shocks, and outgrow them only over the years.
    return ["all", *scales, *(["volatility later"] if "volatility" in scales else [])]


def courses(fit):
    """Mean log rates without any noise, which the drifts and the persistences fix exactly."""
    last = int(fit.data["year"][-1])
    is_plain = isinstance(fit.model, bm.LeeCarter)
    other = {"jump_off": "observed"} if is_plain else {"shocks": {last + 2: 0.2}}
    years, silent = last + np.array([1, 2, 10, 40]), with_noise_from(fit, None)
    rates = [
        silent.forecast(40, **options, **calm(fit, None)).mx.sel(year=years)
        for options in ({}, other)
    ]
    return np.log(rates).mean(axis=(1, 2))[..., ::3].ravel()


def contrasts(fit, source, seed):
    """Log rates, and their differences over age, sex and year, in many futures of two draws.

    The spread of a difference shows the correlation of its two ends.
    """
    horizon, draws = (15, DRAWS // 4) if source.endswith("later") else (2, DRAWS)
    fit = with_noise_from(fit, source.split()[0])
    tiled = fit.posterior.isel(draw=0, drop=True).expand_dims(draw=np.arange(draws // 2), axis=1)
    mx = replace(fit, posterior=tiled).forecast(horizon, seed=seed, **calm(fit, source)).mx
    logs = np.log(mx.isel(year=[0, -1]).transpose("chain", "draw", "year", "sex", "age").to_numpy())
    # Chain 0 and chain 1 each repeat one draw, so a chain's mean is that of its draw.
    first, last = logs[:, :, 0], logs[:, :, 1]
    women, men = last[:, :, 0], last[:, :, 1]
    parts = [
        women,
        np.diff(women),
        np.diff(women[..., ::6]),
        (men - women)[..., ::4],
        first[:, :, 1, ::4],
        (last - first)[:, :, 0, ::4],
    ]
    return np.concatenate(parts, axis=-1)


def features(values, law):
    """For each future, the numbers whose means are the law's centre, spread and tail."""
    distance = np.abs(values - np.array(law["centre"])[:, None])
    far = distance > 3 * np.array(law["spread"])[:, None]
    return {"centre": values, "spread": distance, "tail": far}


def law_of(fit, source):
    values = np.concatenate([contrasts(fit, source, seed) for seed in range(RECORDED_RUNS)], axis=1)
    law = dict.fromkeys(("centre", "spread", "tail"), np.zeros_like(values[:, 0]))
    for name in law:
        law[name] = features(values, law)[name].mean(axis=1)
    return {name: rounded(figures, 8 if name == "centre" else 4) for name, figures in law.items()}


def rounded(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def forecast_facts(fit):
    laws = {source: law_of(fit, source) for source in sources(fit)}
    return {"courses": rounded(courses(fit), 9), **laws}


def add_missing(path, fits, compute):
    held = json.loads(path.read_text()) if path.exists() else {}
    if new := {name: compute(fit) for name, fit in fits.items() if name not in held}:
        lines = [f'"{name}": {json.dumps(value)}' for name, value in (held | new).items()]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(version):
    print(f"Recording with {Path(bm.__file__).parent}")
    folder = FOLDER / f"version_{version}"
    for earlier in sorted((FOLDER / f"version_{version - 1}").glob("*.nc")):
        if not (folder / earlier.name).exists():
            old = bm.load(earlier)
            model = replace(old.model)  # A copy has the present constants, and not the saved ones.
            model.fit(old.data, **old.settings, progress=False).save(folder / earlier.name)
    fits = {path.stem: bm.load(path) for path in sorted(folder.glob("*.nc"))}
    add_missing(folder / "expected.json", fits, facts)
    kinds = (bm.LeeCarter, bm.DynamicLeeCarter)
    forecasting = {name: fit for name, fit in fits.items() if type(fit.model) in kinds}
    add_missing(folder / "forecasts.json", forecasting, forecast_facts)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]))

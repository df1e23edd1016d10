"""Calibration to life-expectancy targets that are themselves uncertain."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, one_number
from bayesmort._random import generator
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.demography.calibration._calibration import (
    Calibration,
    Setting,
    calibrated_rates,
    shift_path,
)
from bayesmort.demography.calibration._shift import Shifter
from bayesmort.demography.calibration._targets import Targets
from bayesmort.demography.tables._schedules import Mortality
from bayesmort.inference._settings import Settings
from bayesmort.inference.nuts._convergence import convergence
from bayesmort.inference.nuts._nuts import run_nutpie
from bayesmort.models.calibration._density import TargetModel, equicorrelation_root
from bayesmort.models.calibration._inputs import base_draws, target_errors
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import SAMPLE_DIMS

VOLATILITY = 0.015
CORRELATION = 0.9


def calibrate_bayesian(
    table: Mortality,
    targets: Targets,
    *,
    sd: float | None = None,
    scenarios: Sequence[str] | None = None,
    level: float = 0.8,
    volatility: float = VOLATILITY,
    correlation: float = CORRELATION,
    years: Iterable[int] | None = None,
    age: int = 0,
    base_year: int | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    tune: int = Settings.tune,
    target_accept: float = Settings.target_accept,
    seed: int | None = None,
    progress: bool = False,
) -> Forecast:
    """Forecast rates from a base table and uncertain targets for life expectancy.

    As in `calibrate`, ``logit q(x, t) = logit q(x, t0) + s(t)``. NUTS draws the life expectancy of
    each target year from the model of `calibration_model`. Each such draw is joined to one of the
    base table by the shifts that meet it exactly, so no target moves the base year. Between and
    beyond the targets, ``s`` also wanders as a random walk.

    Parameters
    ----------
    table
        The base. Its uncertainty comes from its draws, its counts or its ``qx_margin``.
    targets, years, age, base_year
        As in `calibrate`. A mapping may hold triples: ``{2048: (87.2, 87.9, 88.5)}``.
    sd
        The standard deviation of every target, in years; or give the targets a column ``sd``.
        Each scenario is then forecast apart. Without one, three scenarios are read as an interval.
    scenarios
        The three with low, medium and high life expectancy, where more than three differ.
    level
        The probability that life expectancy falls between the low and the high scenario.
    volatility
        The standard deviation of the random walk's yearly step, on the logit scale.
    correlation
        Between any two sexes or regions, of the targets' errors and of the walk's steps.
    draws, chains, tune, target_accept, seed, progress
        As in a model's ``fit``.

    Returns
    -------
    Forecast
    """
    setting = Setting.of(table, targets, years, base_year, age)
    sampler = Settings.resolve(
        draws=draws, chains=chains, seed=seed, tune=tune, target_accept=target_accept
    )
    errors = target_errors(setting.targets, sd, scenarios, level)
    calibration, diagnostics = sample_calibration(
        setting, errors, volatility, sampler, progress, correlation
    )
    behind = getattr(table, "diagnostics", None)
    if isinstance(behind, Diagnostics) and not behind.ok:
        diagnostics = behind
    if not diagnostics.ok:
        warnings.warn(str(diagnostics), DiagnosticWarning, stacklevel=2)
    attrs = {"model": "calibration", "method": "nuts", "base_year": calibration.base_year}
    return Forecast(calibrated_rates(calibration).assign_attrs(attrs), diagnostics, sampler.seed)


def calibration_model(
    table: Mortality,
    targets: Targets,
    *,
    sd: float | None = None,
    scenarios: Sequence[str] | None = None,
    level: float = 0.8,
    correlation: float = CORRELATION,
    age: int = 0,
    base_year: int | None = None,
) -> Any:
    """The ``pymc.Model`` behind `calibrate_bayesian`, which has the same arguments.

    ``base_ex`` is normal, with the mean and standard deviation of the base's life expectancy.
    ``gain ~ Normal(0, 1)`` is its yearly rise up to each target, which gives ``ex``. The
    ``published`` targets observe ``ex``, with errors whose correlation is ``sqrt(h1 / h2)`` at
    horizons ``h1 < h2``. Sexes and regions have `correlation`. Each ``ex`` stands for one logit
    shift, which `calibrate` finds.
    """
    setting = Setting.of(table, targets, None, base_year, age)
    errors = target_errors(setting.targets, sd, scenarios, level)
    posed = pose(setting, errors, Settings.resolve(chains=1, seed=0), correlation)
    cells = posed.present.to_series()
    names = [key if isinstance(key, tuple) else (key,) for key in cells.index[cells]]
    tables = dict.fromkeys(" ".join(map(str, name[:-1])) or "base" for name in names)
    return posed.model.build(list(tables), [" ".join(map(str, name)) for name in names])


@dataclass(frozen=True)
class Posed:
    """The model, draws of its base, and where it has targets."""

    model: TargetModel
    base: Shifter
    present: xr.DataArray


def pose(
    setting: Setting,
    errors: tuple[xr.Dataset, float],
    sampler: Settings,
    correlation: float = CORRELATION,
) -> Posed:
    if not 0 <= one_number("correlation", correlation) < 1:
        raise DataError(f"correlation is at least 0 and under 1, such as 0.9; got {correlation}.")
    published, reach = errors
    # One base has the same draws, whatever the targets.
    rng = generator(sampler.seed, "base", *_key(setting))
    base = Shifter(base_draws(setting.base, sampler.chains, sampler.draws, rng), setting.age)
    start = base.expectancy(xr.DataArray(0.0))
    sample = [dim for dim in SAMPLE_DIMS if dim in start.dims]
    # Solving on one draw refuses an unreachable target before any sampling.
    first_draw = Shifter(base.table.isel(dict.fromkeys(sample, 0), drop=True), setting.age)
    present = first_draw.solve(published["value"]).notnull()
    if not present.any():
        raise DataError("The base has no complete life table for the groups that have targets.")
    frame = present.isel(year=0, drop=True)

    def by_target(values: xr.DataArray) -> Array:
        spread = values.broadcast_like(present).transpose(*present.dims)
        return spread.to_numpy()[present.to_numpy()]

    numbers = by_target(frame.copy(data=np.arange(frame.size).reshape(frame.shape)))
    _, first, table = np.unique(numbers, return_index=True, return_inverse=True)
    mean = start.mean(sample)
    model = TargetModel(
        table=table,
        ahead=by_target(present["year"] - setting.base_year).astype(float),
        value=by_target(published["value"]),
        below=by_target(published["below"]),
        above=by_target(published["above"]),
        reach=reach,
        base_mean=by_target(mean)[first],
        base_sd=by_target(((start - mean) ** 2).mean(sample) ** 0.5)[first],
        correlation=correlation,
    )
    return Posed(model, base, present)


def sample_calibration(
    setting: Setting,
    errors: tuple[xr.Dataset, float],
    volatility: float,
    sampler: Settings,
    progress: bool,
    correlation: float = CORRELATION,
) -> tuple[Calibration, Diagnostics]:
    """Draws of the base and of its shift in every year."""
    if not 0 <= volatility <= 0.2:
        raise DataError(f"volatility lies between 0 and 0.2, such as 0.015; got {volatility}.")
    one_draw = setting.base.isel(dict.fromkeys(SAMPLE_DIMS, 0), missing_dims="ignore")
    check_draws(sampler.total_draws, math.prod(one_draw.sizes.values()) * len(setting.years))
    posed = pose(setting, errors, sampler, correlation)
    model, present = posed.model, posed.present
    check_draws(sampler.chains * (sampler.tune + sampler.draws), model.size)
    rng = generator(sampler.seed, "calibration", *_key(setting), errors[0]["value"])
    points, stats = run_nutpie(
        model.log_density,
        model.size,
        chains=sampler.chains,
        draws=sampler.draws,
        tune=sampler.tune,
        target_accept=sampler.target_accept,
        rng=rng,
        progress=progress,
    )
    ex = model.expectancy(points)[0]
    sampled = xr.Dataset({"all": ((*SAMPLE_DIMS, "unknown"), np.append(points, ex, -1))})
    checks = convergence(sampled) | {"divergences": float(stats["diverging"].sum())}

    frame = present.expand_dims(chain=np.arange(sampler.chains), draw=np.arange(sampler.draws))
    reached = np.full(frame.shape, np.nan)
    reached[:, :, present.to_numpy()] = ex
    knots = posed.base.solve(frame.copy(data=reached))
    walk = volatility * _random_walk(knots, setting, correlation, rng)
    straight = shift_path(knots - walk.sel(year=knots["year"]), setting.base_year, setting.years)
    path = straight + walk.sel(year=setting.years)
    calibration = Calibration(posed.base, path, errors[0]["value"], setting.base_year)
    return calibration, Diagnostics(xr.Dataset(checks))


def _key(setting: Setting) -> list[xr.DataArray]:
    """The base's numbers by age, which key its random streams."""
    columns = [setting.base[name] for name in sorted(setting.base.data_vars, key=str)]
    return [each for each in columns if "age" in each.dims and each.dtype.kind in "iuf"]


def _random_walk(
    knots: xr.DataArray, setting: Setting, correlation: float, rng: np.random.Generator
) -> xr.DataArray:
    """Standard steps from the base year. A year's draws do not depend on the years asked for."""
    years = np.arange(setting.base_year, max(setting.years[-1], knots["year"].item(-1)) + 1)
    frame = knots.isel(year=0, drop=True).expand_dims(year=years)
    steps = rng.standard_normal(frame.shape)
    tables = tuple(at for at, dim in enumerate(frame.dims) if dim not in ("year", *SAMPLE_DIMS))
    mean = steps.mean(tables, keepdims=True)
    own, common = equicorrelation_root(correlation, steps.size // mean.size)
    steps = own * (steps - mean) + common * mean
    steps[0] = 0
    return frame.copy(data=steps.cumsum(0))

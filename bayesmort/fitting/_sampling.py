"""Fitting one population."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial, singledispatch
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayesmort._errors import DataError
from bayesmort.fitting._populations import population_name
from bayesmort.inference._problem import Draws
from bayesmort.inference._sample import sample
from bayesmort.inference._settings import Settings
from bayesmort.inference.nuts._convergence import convergence
from bayesmort.results._diagnostics import MOST_RHAT, Diagnostics
from bayesmort.terms._cells import pearson_dispersion
from bayesmort.terms._design import Design

if TYPE_CHECKING:
    from bayesmort.fitting._model import Model

_DRAWS_FOR_DISPERSION, _RATES_FOR_DISPERSION = 100, 4_000_000
# With fewer draws the user wants speed; with a larger R-hat, twice the draws would not be enough.
_FEWEST_DRAWS_TO_EXTEND, _MOST_RHAT_TO_EXTEND = 500, 1.025
_MOST_THINNING = 4


class Sampled(NamedTuple):
    """One population's part of a fit."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    checks: xr.Dataset


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """The matrices are small; BLAS threads would only fight ours, and change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@singledispatch
def sample_population(
    model: "Model", population: xr.Dataset, settings: Settings, progress: bool = False
) -> Sampled:
    """Draws and checks. They depend on the arguments alone, wherever this runs.

    A model with no density of its own registers its own way.
    """
    stream = partial(model._stream, settings.seed, "fit", population)
    with one_blas_thread():
        design = model._design(population, model._priors_for(population))
        try:
            draws, posterior, checks = _by_method(design, settings, stream, progress)
        except np.linalg.LinAlgError as error:
            raise DataError(
                f"{type(model).__name__} found no mode for "
                f"{population_name(population) or 'these data'}. Check that exposure is in "
                "person-years, and that no prior is far from the data."
            ) from error
        count = min(_DRAWS_FOR_DISPERSION, 1 + _RATES_FOR_DISPERSION // population["deaths"].size)
        step = max(1, settings.total_draws // count)
        few = posterior.isel(draw=slice(None, None, step))
        residuals = pearson_dispersion(population, model._cell_rates(few, population), few)
    stats = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in draws.sample_stats.items()},
        coords={name: posterior[name].variable for name in ("chain", "draw")},
    )
    return Sampled(posterior, stats, xr.Dataset(checks | residuals))


def _by_method(
    design: Design, settings: Settings, stream: Callable[[], np.random.Generator], progress: bool
) -> tuple[Draws, xr.Dataset, dict[str, float]]:
    """Each method starts the stream afresh, so its draws are the same by whichever route."""
    failed: dict[str, float] = {}
    thinning = 1
    if settings.method == "laplace":
        return _draw(design, settings, stream(), progress)
    if settings.method == "auto":
        try:
            drawn = _draw(design, replace(settings, method="laplace"), stream(), progress)
            if Diagnostics(xr.Dataset(drawn[2])).ok:
                return drawn
            failed = drawn[2] | {"fell_back": 1}
        except np.linalg.LinAlgError:
            failed = {"mode_found": 0.0, "fell_back": 1}
        # Draws that are enough for Laplace can be too few for NUTS to pass its checks.
        thinning = min(_MOST_THINNING, math.ceil(Settings.draws / settings.draws))
    settings, rng = replace(settings, method="nuts"), stream()
    draws, posterior, checks = _draw(design, settings, rng, progress, thinning)
    if _worth_a_longer_run(settings, checks):
        draws, posterior, checks = _draw(design, settings, rng, progress, 2 * thinning)
    return draws, posterior, failed | checks


def _draw(
    design: Design, settings: Settings, rng: np.random.Generator, progress: bool, thinning: int = 1
) -> tuple[Draws, xr.Dataset, dict[str, float]]:
    longer = replace(settings, draws=thinning * settings.draws)
    draws = sample(design.problem, longer, rng, progress).every(thinning)
    posterior, checks = design.label(draws, approximate=settings.method != "nuts"), draws.checks
    if settings.method == "nuts":
        checks = checks | convergence(posterior) | {"thinning": thinning}
    return draws, posterior, checks


def _worth_a_longer_run(settings: Settings, checks: dict[str, float]) -> bool:
    """Among hundreds of parameters, R-hat can just miss for want of draws alone."""
    if settings.draws < _FEWEST_DRAWS_TO_EXTEND:
        return False
    return not checks["divergences"] and MOST_RHAT <= checks["rhat"] < _MOST_RHAT_TO_EXTEND

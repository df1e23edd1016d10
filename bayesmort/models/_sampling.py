"""Fitting one population."""

import numbers
import secrets
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayesmort._errors import DataError, check_choice
from bayesmort.inference._convergence import convergence
from bayesmort.inference._laplace import sample_laplace
from bayesmort.inference._nuts import sample_nuts
from bayesmort.models._cells import pearson_dispersion
from bayesmort.models._populations import generator, population_name

if TYPE_CHECKING:
    from bayesmort.models._model import Model

METHODS = ("nuts", "laplace")
_DRAWS_FOR_DISPERSION = 100


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit`` that decide its draws."""

    method: str
    draws: int
    chains: int
    seed: int
    tune: int
    target_accept: float

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        for name, least in (("draws", 1), ("chains", 1), ("seed", 0), ("tune", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not 0 < self.target_accept < 1:
            raise DataError(f"target_accept lies between 0 and 1; got {self.target_accept}.")


def whole_number(name: str, value: Any, least: int) -> int:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def seed_or_random(seed: int | None) -> int:
    """A run without a seed gets one, which is recorded so that the run can be repeated."""
    return secrets.randbits(31) if seed is None else seed


class Sampled(NamedTuple):
    """One population's part of a fit."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    checks: xr.Dataset


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def sample_population(
    model: "Model", population: xr.Dataset, settings: Settings, progress: bool = False
) -> Sampled:
    """Draws and checks. They depend on the arguments alone, wherever this runs."""
    rng = generator(settings.seed, "fit", population)
    # The matrices are small; BLAS threads would only fight the chains, and change the rounding.
    with _thread_pools().limit(limits=1, user_api="blas"):
        design = model._design(population, model._priors_for(population))
        shape = settings.chains, settings.draws
        try:
            if design.sample is not None:
                draws = design.sample(settings, rng, progress)
            elif settings.method == "laplace":
                draws = sample_laplace(design.problem, *shape, rng)
            else:
                draws = sample_nuts(
                    design.problem,
                    *shape,
                    rng,
                    tune=settings.tune,
                    target_accept=settings.target_accept,
                    progress=progress,
                )
        except np.linalg.LinAlgError as error:
            raise DataError(
                f"{type(model).__name__} found no mode for "
                f"{population_name(population) or 'these data'}. Check that exposure is in "
                "person-years, and that no prior is far from the data."
            ) from error
        posterior = design.label(draws)
        step = max(1, settings.chains * settings.draws // _DRAWS_FOR_DISPERSION)
        few = posterior.isel(draw=slice(None, None, step))
        dispersion = pearson_dispersion(population, model._cell_rates(few, population), few)
    checks = draws.checks | dispersion
    if settings.method == "nuts":
        checks |= convergence(posterior)
    stats = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in draws.sample_stats.items()},
        coords={name: posterior[name].variable for name in ("chain", "draw")},
    )
    return Sampled(posterior, stats, xr.Dataset(checks))

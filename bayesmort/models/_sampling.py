"""Fitting one population."""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayesmort._errors import DataError
from bayesmort.inference._convergence import convergence
from bayesmort.inference._sample import sample
from bayesmort.inference._settings import Settings
from bayesmort.models._cells import pearson_dispersion
from bayesmort.models._populations import generator, population_name

if TYPE_CHECKING:
    from bayesmort.models._model import Model

_DRAWS_FOR_DISPERSION = 100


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
        try:
            draws = sample(design.problem, settings, rng, progress)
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

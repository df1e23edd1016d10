"""Fitting every population in the data, and assembling the `Fit`."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort import __version__
from bayesmort._errors import DiagnosticWarning, notice
from bayesmort._parallel import map_tasks, runs_here
from bayesmort.fitting._populations import Populations
from bayesmort.fitting._sampling import Sampled, sample_population
from bayesmort.inference._settings import Settings
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._fit import Fit

if TYPE_CHECKING:
    from bayesmort.fitting._model import Model

_LIBRARIES = ("numpy", "scipy", "xarray", "numba", "nutpie", "pymc", "arviz")


def fit_populations(
    model: "Model", data: xr.Dataset, settings: Settings, progress: bool, executor: Executor | None
) -> Fit:
    """As `sample_all`, and warn the caller of ``Model.fit`` if the diagnostics fail."""
    fit = sample_all(model, data, settings, progress, executor)
    if not fit.diagnostics.ok:
        warnings.warn(str(fit.diagnostics), DiagnosticWarning, stacklevel=3)
    return fit


def sample_all(
    model: "Model", data: xr.Dataset, settings: Settings, progress: bool, executor: Executor | None
) -> Fit:
    """Check all the populations, then sample each."""
    populations = model._checked_populations(data, settings.total_draws)
    # NUTS draws its own bars, which only one fit at a time can do.
    by_nuts = settings.method == "nuts"
    own_bars = (
        progress and runs_here(executor, len(populations)) and (by_nuts or len(populations) == 1)
    )
    parts = map_tasks(
        sample_population,
        ((model, each, settings, own_bars) for each in populations),
        total=len(populations),
        executor=executor,
        progress="Populations" if progress and not own_bars else None,
    )
    fit = assemble(model, data, settings, populations, parts)
    for message in fit.diagnostics._fallback:
        notice(message)
    return fit


def assemble(
    model: "Model",
    data: xr.Dataset,
    settings: Settings,
    populations: Populations,
    parts: Sequence[Sampled],
) -> Fit:
    """One `Fit` from the populations' parts."""
    posterior, stats, checks = (populations.join(field) for field in zip(*parts, strict=True))
    diagnostics = Diagnostics(checks)
    return Fit(
        model=model._settled(data),
        data=data.copy(deep=True),
        posterior=posterior,
        sample_stats=stats,
        diagnostics=diagnostics,
        settings=asdict(settings.as_used([diagnostics.method])),
        versions=dict(library_versions()),
    )


@cache
def library_versions() -> dict[str, str]:
    """The libraries on which the draws depend."""
    # An editable install's metadata keep the version at which it was installed.
    return {"bayesmort": __version__} | {name: version(name) for name in _LIBRARIES}

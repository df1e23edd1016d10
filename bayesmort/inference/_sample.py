"""The one entry to inference."""

import numpy as np

from bayesmort.data._limits import check_draws
from bayesmort.inference._problem import Draws, Problem
from bayesmort.inference._ridge import sample_ridge
from bayesmort.inference._settings import Settings
from bayesmort.inference.laplace._laplace import sample_laplace
from bayesmort.inference.nuts._nuts import sample_nuts


def sample(problem: Problem, settings: Settings, rng: np.random.Generator, progress: bool) -> Draws:
    """Draws from a problem's posterior, by the method that the settings name."""
    steps = settings.draws + (settings.tune if settings.method == "nuts" else 0)
    check_draws(settings.chains * steps, len(problem.start))
    if problem.ridge:
        return sample_ridge(problem, settings, rng, progress)
    if settings.method != "nuts":
        return sample_laplace(problem, settings.chains, settings.draws, rng)
    return sample_nuts(
        problem,
        settings.chains,
        settings.draws,
        rng,
        tune=settings.tune,
        target_accept=settings.target_accept,
        progress=progress,
    )

"""NUTS, through nutpie."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._hypers import named_hypers
from bayesmort.inference._mode import find_mode
from bayesmort.inference._problem import Draws, Problem

_MANY_DIMENSIONS = 150
_SHORTEST_PATH = 2.0
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def run_nutpie(
    log_density: Callable[[Array], tuple[float, Array]],
    size: int,
    *,
    chains: int,
    draws: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool = False,
) -> tuple[Array, dict[str, Array]]:
    """Sample a roughly standard normal density; gives (chain, draw, size) and statistics."""
    model = _python_model(log_density, np.copy, size)
    return _sample(model, chains, draws, tune, target_accept, rng, progress)


def _python_model(
    log_density: Callable[[Array], tuple[float, Array]], expand: Callable[[Array], Array], size: int
) -> Any:
    """nutpie's public route, which calls Python at every step."""
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        size,
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *_: lambda z: {"values": expand(z)},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["values"],
        make_initial_point_fn=partial(_start, size),
    )


def _compiled_model(density: Density) -> Any:
    # These load Numba.
    from bayesmort.inference.nuts._whitened import compile_density
    from bayesmort.inference.nuts._whitening import whiten

    compiled = compile_density(density, whiten(density, find_mode(density)))
    try:
        return compiled.nutpie_model(partial(_start, compiled.size))
    except Exception as error:
        notice(
            f"This nutpie cannot call the compiled density directly ({error!r}), so NUTS goes "
            "through Python. That is as exact, but slower. nutpie 0.16 has the direct route."
        )
        return _python_model(compiled.log_density, compiled.expand, compiled.size)


def _start(size: int, seed: int) -> Array:
    return np.random.default_rng(seed).uniform(-2, 2, size)


def _sample(
    model: Any,
    chains: int,
    draws: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool,
    depth: int = 10,
) -> tuple[Array, dict[str, Array]]:
    import nutpie

    sampler = nutpie.sample(
        model,
        chains=chains,
        cores=min(chains, os.cpu_count() or 1),
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        seed=int(rng.integers(2**63)),
        save_warmup=False,
        progress_bar=progress,
        # A blocking call would swallow Ctrl-C and return part of the draws.
        blocking=False,
        maxdepth=depth,
        # Making ArviZ's trace would take a tenth of a small fit's time.
        return_raw_trace=True,
    )
    try:
        found, stats = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    values = _column(found, "values", tune).reshape(chains, draws, model.n_dim)
    return values, {ours: _column(stats, theirs, tune) for theirs, ours in _STATS.items()}


def _column(tables: list[Any], name: str, tune: int) -> Array:
    """From each chain's Arrow table, after tuning: a row of numbers."""
    import pyarrow

    columns = (pyarrow.array(table.column(name))[tune:] for table in tables)
    flat = (each.flatten() if hasattr(each, "flatten") else each for each in columns)
    return np.stack([each.to_numpy(zero_copy_only=False) for each in flat])


def _half_orbit_depth(size: int, target_accept: float) -> int:
    """The tree depth at which a path through a standard normal is about pi long.

    In many dimensions the U-turn comes just after that, and one more doubling overshoots it. Each
    draw then mirrors the last, so variances and tails mix more slowly, at twice the cost.
    """
    step = 3.35 * np.sqrt(-ndtri(target_accept / 2)) / size**0.25
    return min(10, max(2, round(np.log2(np.pi / step + 1))))


def sample_nuts(
    problem: Problem,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    *,
    tune: int,
    target_accept: float,
    progress: bool,
) -> Draws:
    """Exact draws from a problem's posterior, sampled in whitened coordinates."""
    size, model = len(problem.start), _compiled_model(Density(problem))
    sample = partial(_sample, model, chains, draws, tune, target_accept, rng, progress)
    # Correlations and shares have skewed posteriors, whose tails need paths of any length.
    only_scales = all(hyper.kind == "positive" for hyper in problem.hypers.values())
    if model.n_dim < _MANY_DIMENSIONS or not only_scales:
        found, stats = sample()
    else:
        depth = _half_orbit_depth(model.n_dim, target_accept)
        found, stats = sample(depth)
        if stats["step_size"].mean() * (2**depth - 1) < _SHORTEST_PATH:
            # The posterior is far from standard normal after all, and needs longer paths.
            found, stats = sample()
    hypers = named_hypers(problem.hypers, found[..., size:])
    return Draws(found[..., :size], hypers, stats, {"divergences": float(stats["diverging"].sum())})

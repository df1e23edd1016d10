"""Carrying each draw of a statement's effects on through time."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.terms._along import Step
from bayesmort.terms._axes import Grid
from bayesmort.terms._design import product_of
from bayesmort.terms._laid import Laid
from bayesmort.terms._statement import Statement


def future_rates(
    statement: Statement,
    posterior: xr.Dataset,
    future: Grid,
    link: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """Rates by draw in the cells of `future`, whose years follow the fitted ones.

    Each effect has its own random numbers, used year by year, so a longer forecast extends a
    shorter one.
    """
    moving = moving_effects(statement)
    needed = [*statement.in_predictor, *(p.name for each in moving for p in each.parents)]
    draws = statement.coefficients(posterior, set(needed))
    hypers = {
        str(name): each.to_numpy().reshape(-1) for name, each in posterior.items() if each.ndim == 2
    }
    paths: dict[str, Array] = {}
    times = {}
    for laid, stream in zip(moving, rng.spawn(len(moving)), strict=True):
        assert laid.time is not None
        known = laid.positions[laid.time].labels
        wanted = laid.effect.axes[laid.time].positions(future).labels
        ahead = np.arange(known[-1] + 1, wanted[-1] + 1)
        past = np.moveaxis(draws[laid.name], 1 + laid.time, 0)
        path = paths[laid.name] = _continued(laid, past, len(ahead), paths, draws, hypers, stream)
        seen = known >= wanted[0]
        whole = np.concatenate([past[seen], path[1:]]) if seen.any() else path[1:]
        draws[laid.name] = np.moveaxis(whole, 0, 1 + laid.time)
        times[laid.name] = np.append(known[seen], ahead)
    return statement.rates(draws, link, future, times)


def moving_effects(statement: Statement) -> list[Laid]:
    """Those with a coefficient for each year or cohort. Refuses one that has no next step."""
    moving = []
    for laid in statement.effects.values():
        if laid.time is not None and laid.alongs[laid.time].basis is None:
            if laid.alongs[laid.time].step is None:
                raise DataError(
                    f"{laid.name} has a free value for each {laid.effect.axes[laid.time].dim}, "
                    "which says nothing of the next. To forecast, give it RandomWalk, AR or IID."
                )
            moving.append(laid)
    return moving


def _continued(
    laid: Laid,
    past: Array,
    count: int,
    paths: Mapping[str, Array],
    constants: Mapping[str, Array],
    hypers: Mapping[str, Array],
    rng: np.random.Generator,
) -> Array:
    """The last known value and `count` more, as (time, draw, the other axes)."""
    assert laid.time is not None
    step = laid.alongs[laid.time].step
    assert step is not None
    spread = (-1, *[1] * (past.ndim - 2))
    named = [
        (part, [power._replace(name=laid.effect.name_of(power.name)) for power in part.powers])
        for part in step.parts
    ]
    factors = [
        (part, np.reshape(product_of(powers, hypers, laid.hyper_kinds), spread))
        for part, powers in named
    ]
    innovation = _innovations(laid, step, hypers, past.shape[1])
    path = list(past[-max(step.lags, 1) :] - laid.constant)
    for ahead in range(count):
        value = innovation(rng).reshape(past.shape[1:])
        for (taps, _, driver), factor in factors:
            if driver is None:
                value -= factor * sum(
                    tap * path[-lag] for lag, tap in enumerate(taps) if lag and tap
                )
            elif driver.name in paths:
                value += factor * taps[0] * paths[driver.name][ahead]
            else:
                value += factor * taps[0] * constants[driver.name]
        path.append(value)
    return np.array(path[-count - 1 :]) + laid.constant


def _innovations(
    laid: Laid, step: Step, hypers: Mapping[str, Array], count: int
) -> Callable[[np.random.Generator], Array]:
    """What draws one step's noise, correlated over the other axes as their priors say."""
    blocks = list(laid.blocks(replace(step.noise, rows=np.eye(1))))
    kinds, columns, rows = laid.hyper_kinds, [], []
    for block, name, _ in blocks:
        scale = hypers[name] if block.kind == "estimated" else np.ones(count)
        scale = scale * product_of(block.stretch, hypers, kinds)
        columns.append(np.broadcast_to(scale[:, None], (count, block.rows.shape[0])))
        matrix = block.rows.toarray()
        for part in block.others:
            factor = np.reshape(product_of(part.powers, hypers, kinds), (-1, 1, 1))
            matrix = matrix + factor * part.rows.toarray()
        rows.append(matrix / np.reshape(block.sd, (-1, 1)))
    if any(matrix.ndim == 3 for matrix in rows):
        rows = [np.broadcast_to(matrix, (count, *matrix.shape[-2:])) for matrix in rows]
    colour, scales = np.linalg.pinv(np.concatenate(rows, axis=-2)), np.hstack(columns)
    if (free := laid.free(skip=laid.time)) is not None:
        colour = free.toarray() @ colour

    def draw(rng: np.random.Generator) -> Array:
        noise = scales * rng.standard_normal(scales.shape)
        if nu := step.noise.nu:
            noise *= np.sqrt(nu / rng.chisquare(nu, (count, 1)))
        return noise @ colour.T if colour.ndim == 2 else np.einsum("dij,dj->di", colour, noise)

    return draw

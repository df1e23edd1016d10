"""Carrying each draw of a statement's effects on through time."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.terms._along import Matrix, Part, Step
from bayesmort.terms._axes import Grid
from bayesmort.terms._balance import FEWEST_BALANCED, Balance
from bayesmort.terms._design import product_of
from bayesmort.terms._laid import Laid
from bayesmort.terms._statement import Statement


class _Watch(NamedTuple):
    """The balance that effects share, and the weights on one effect's values in a year."""

    balance: Balance
    weights: Array


class Future:
    """Draws of the effects in the cells of `grid`, whose years follow the fitted ones.

    Each effect has its own random numbers, used year by year, so a longer forecast extends a
    shorter one. `drift_years` are the first and last from which drifts are estimated anew. The
    noise is balanced over the draws where it moves the sum of log rates with the weights `watched`.
    """

    def __init__(
        self,
        statement: Statement,
        posterior: xr.Dataset,
        grid: Grid,
        rng: np.random.Generator,
        drift_years: tuple[int, int] | None = None,
        watched: Array | None = None,
    ) -> None:
        self.statement, self.grid, moving = statement, grid, moving_effects(statement)
        needed = [*statement.in_predictor, *(p.name for each in moving for p in each.parents)]
        self.draws = statement.coefficients(posterior, set(needed))
        self.times: dict[str, Array] = {}
        hypers = {str(k): v.to_numpy().reshape(-1) for k, v in posterior.items() if v.ndim == 2}
        *streams, of_drifts = rng.spawn(len(moving) + 1)
        if drift_years is not None:
            for laid in moving:
                self.draws |= _recent_drift(laid, self.draws, hypers, drift_years, of_drifts)
        paths: dict[str, list[Array]] = {}
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        balance = Balance(count) if count >= FEWEST_BALANCED else None
        steps, fitted = [], []
        for laid, stream in zip(moving, streams, strict=True):
            assert laid.time is not None
            known, axis = laid.positions[laid.time].labels, laid.effect.axes[laid.time]
            wanted = axis.positions(grid).labels
            ahead, seen = np.arange(known[-1] + 1, wanted[-1] + 1), known >= wanted[0]
            past = np.moveaxis(self.draws[laid.name], 1 + laid.time, 0)
            # Cohorts may run for more steps than years, so their place in the order would vary.
            watch = None
            if balance and watched is not None and axis.dim == "year":
                watch = _Watch(balance, laid.sensitivity(statement.grid, watched))
            path = _continued(laid, past, paths, self.draws, hypers, stream, watch)
            steps.append(itertools.islice(path, len(ahead)))
            fitted.append(past[seen])
            paths[laid.name], self.times[laid.name] = [past[-1]], np.append(known[seen], ahead)
        # All take a step before any takes the next, so that the balance ignores the horizon.
        for _ in itertools.zip_longest(*steps):
            pass
        for laid, past in zip(moving, fitted, strict=True):
            whole = np.stack([*past, *paths[laid.name][1:]])
            self.draws[laid.name] = np.moveaxis(whole, 0, 1 + (laid.time or 0))

    def rates(self, link: Callable[[Array], Array]) -> Array:
        return self.statement.rates(self.draws, link, self.grid, self.times)


def drift_of(laid: Laid) -> list[Part]:
    """The parts of its step from year to year that do not vary over time."""
    if laid.time is None or (axis := laid.effect.axes[laid.time]).dim != "year":
        return []
    step = laid.alongs[laid.time].step
    return [part for part in step.parts if part.of and axis not in part.of.axes] if step else []


def _recent_drift(
    laid: Laid,
    draws: Mapping[str, Array],
    hypers: Mapping[str, Array],
    years: tuple[int, int],
    rng: np.random.Generator,
) -> dict[str, Array]:
    """The mean yearly change over these years, with the error of a mean of so many steps.

    A slope that also drives the effect makes up the difference, so that the present pace stays.
    """
    if not (parts := drift_of(laid)):
        return {}
    assert laid.time is not None
    assert parts[0].of is not None
    step, known = laid.alongs[laid.time].step, laid.positions[laid.time].labels
    assert step is not None
    first, last = np.flatnonzero((known >= years[0]) & (known <= years[1]))[[0, -1]]
    path, span = np.moveaxis(draws[laid.name], 1 + laid.time, 0), known[last] - known[first]
    weight = sum(part.rows[0] * _factor(laid, part, hypers) for part in parts)
    error = _innovations(laid, step, hypers, path.shape[1])(rng).reshape(path.shape[1:])
    drift = (path[last] - path[first]) / span + error / weight / np.sqrt(span)
    change = np.expand_dims(draws[parts[0].of.name] - drift, 1 + laid.time)
    slopes = {part.of.name for part in step.parts if part.of} - {parts[0].of.name}
    return {parts[0].of.name: drift} | {name: draws[name] + change for name in sorted(slopes)[:1]}


def _factor(laid: Laid, part: Part, hypers: Mapping[str, Array]) -> Array:
    """What multiplies a part of a step, by draw, shaped to go with one year's values."""
    powers = [power._replace(name=laid.effect.name_of(power.name)) for power in part.powers]
    return np.reshape(
        product_of(powers, hypers, laid.hyper_kinds), (-1, *[1] * (len(laid.shape) - 1))
    )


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
    paths: Mapping[str, list[Array]],
    constants: Mapping[str, Array],
    hypers: Mapping[str, Array],
    rng: np.random.Generator,
    watch: _Watch | None,
) -> Iterator[None]:
    """Each step adds a value, by draw and the other axes, to the effect's own of `paths`."""
    assert laid.time is not None
    step = laid.alongs[laid.time].step
    assert step is not None
    factors = [(part, _factor(laid, part, hypers)) for part in step.parts]
    innovation = _innovations(laid, step, hypers, past.shape[1], watch)
    path = list(past[-max(step.lags, 1) :] - laid.constant)
    if watch:
        fixed = [p.of.name for p in step.parts if p.of and p.of.name not in paths]
        for start in (past[-1], *(constants[name] for name in fixed)):
            watch.balance.remember(
                np.broadcast_to(start, past.shape[1:]).reshape(len(start), -1) @ watch.weights
            )
    for ahead in itertools.count():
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
        paths[laid.name].append(value + laid.constant if laid.constant else value)
        yield


def _innovations(
    laid: Laid, step: Step, hypers: Mapping[str, Array], count: int, watch: _Watch | None = None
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
    colour, scales = _inverse(np.concatenate(rows, axis=-2)), np.hstack(columns)
    if (free := laid.free(skip=laid.time)) is not None:
        colour = free.toarray() @ colour
    direction = np.zeros(scales.shape[1])
    if watch:
        typical = colour if colour.ndim == 2 else colour.mean(axis=0)
        direction = watch.weights @ typical * scales.mean(axis=0)

    def draw(rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(scales.shape)
        if watch:
            watch.balance.apply(noise, direction)
        noise *= scales
        if nu := step.noise.nu:
            noise *= np.sqrt(nu / rng.chisquare(nu, (count, 1)))
        return noise @ colour.T if colour.ndim == 2 else np.einsum("dij,dj->di", colour, noise)

    return draw


def _inverse(matrix: Array) -> Matrix:
    """Independent series, such as those of thousands of areas, need no dense algebra."""
    square = matrix.shape == (len(matrix),) * 2
    if square and np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix)) == len(matrix):
        return sparse.diags_array(1 / np.diagonal(matrix), format="csr")
    return np.linalg.pinv(matrix)

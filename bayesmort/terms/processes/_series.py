"""Processes that tie each position to those beside it."""

import numbers
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.inference._problem import Power
from bayesmort.terms._along import Along, Part, Piece, Process, Site, Step
from bayesmort.terms._axes import Positions

# The usual yearly change in a log rate, and in its slope.
_STEP = {1: 0.02, 2: 0.003}
_INFANT_SD = 3.0


class _Ordered(Process):
    """Infants' mortality is no neighbour of one-year-olds', so age 0 stays out of the process."""

    @abstractmethod
    def _along(self, site: Site, at: Array) -> Along: ...

    def along(self, site: Site) -> Along:
        at = site.ordered(self)
        if not site.positions.has_infants:
            return self._along(site, at)
        rest = self._along(site, at[1:])
        count = rest.unknowns + 1
        own = Piece(np.eye(1, count) - np.eye(1, count, 1), "infant", "named", unit=_INFANT_SD)
        pieces = [*(piece.through(np.eye(count)[1:]) for piece in rest.pieces), own]
        whole = replace(rest, pieces=pieces, words=f"{rest.words}, with age 0 apart")
        if rest.basis is None:
            return whole
        basis = linalg.block_diag(1, rest.basis(Positions(at[1:], at[1:])))
        return replace(whole, basis=lambda _: basis)


@dataclass(frozen=True)
class RandomWalk(_Ordered):
    """Differences are independent: ``x(t) - x(t - 1) ~ Normal(NAME_drift, NAME_sd)``.

    Where positions are unevenly spaced, the drift and the variance are per year.

    Parameters
    ----------
    order
        1, or 2 for a walk in the slope, which makes a smooth curve.
    drift
        Whether the steps of a first-order walk have a mean that is estimated.
    """

    order: int = 1
    drift: bool = False

    def __post_init__(self) -> None:
        check_choice("order", self.order, _STEP)
        check_choice("drift", self.drift, (False, True))
        if self.drift and self.order == 2:
            raise DataError("A walk of order 2 carries its own slope on. Leave out drift.")

    def _along(self, site: Site, at: Array) -> Along:
        steps, *held = walk(at, self.order)
        recurrence = [Part(np.array([1, -1] if self.order == 1 else [1, -2, 1]))]
        if self.drift:
            drift = site.constant("drift")
            steps = replace(steps, others=[Part(-np.diff(at)[:, None], of=drift)])
            recurrence.append(Part(np.ones(1), of=drift))
        kind = "random walk" if self.order == 1 else "second-order random walk"
        words = f"followed a {kind} over {site.axis.dim}s{' with drift' if self.drift else ''}"
        return Along(
            [steps, *held], words, step=Step(recurrence, replace(steps, sd=1.0, others=()))
        )


def walk(at: Array, order: int) -> list[Piece]:
    """The steps of a walk over these positions, then what they leave free: its level and slope."""
    each, middle = np.eye(len(at)), (len(at) - 1) // 2
    level = Piece(each[[middle]], "level", "named")
    if order == 1 or len(at) == 1:
        return [Piece(np.diff(each, axis=0), sd=np.sqrt(np.diff(at)), typical=_STEP[1]), level]
    slope = (each[[middle + 1]] - each[[middle]]) / (at[middle + 1] - at[middle])
    steps = Piece(curvature(at), typical=_STEP[2])
    return [steps, level, Piece(slope, "slope", "named", unit=4 / np.ptp(at))]


def curvature(at: Array) -> Array:
    """Rows giving changes of slope, scaled as the steps of a second-order random walk."""
    slopes = np.diff(np.eye(len(at)), axis=0) / np.diff(at)[:, None]
    return np.diff(slopes, axis=0) / np.sqrt((at[2:] - at[:-2]) / 2)[:, None]


def age_bends(ages: Positions) -> Array:
    """`curvature` over the age groups, among which age 0 stands apart."""
    assert ages.at is not None
    bends = curvature(ages.at)
    return bends[1:] if ages.has_infants else bends


def b_splines(at: Array, spacing: float, least_span: float = 1) -> tuple[Array, Array]:
    """Cubic B-splines on even knots at most `spacing` apart: their values, and their peaks."""
    low, span = at.min(), max(np.ptp(at), least_span)
    intervals = int(np.ceil(span / spacing))
    knots = np.arange(-3.0, intervals + 4)
    values = BSpline.design_matrix((at - low) / span * intervals, knots, 3).toarray()
    return values, low + knots[2:-2] * span / intervals


@dataclass(frozen=True)
class Spline(_Ordered):
    """Cubic B-splines whose coefficients follow a random walk. It does not forecast.

    Parameters
    ----------
    spacing
        The most distance between knots, in years or in the units of a covariate. By default a
        twentieth of the range.
    order
        That of the walk: 1 shrinks toward a constant, and 2 toward a straight line.
    """

    spacing: float | None = None
    order: int = 2

    def __post_init__(self) -> None:
        check_choice("order", self.order, _STEP)
        if self.spacing is not None and not (
            isinstance(self.spacing, numbers.Real) and 0 < self.spacing < np.inf
        ):
            raise DataError(f"spacing is a positive number; got {self.spacing!r}.")

    def _along(self, site: Site, at: Array) -> Along:
        span = np.ptp(at) or 1
        spacing = self.spacing or span / 20
        if span / spacing > max(len(at), 200):
            raise DataError(
                f"Knots {spacing:g} apart are too many for {site.name}, whose range is {span:g}. "
                "Give a wider spacing."
            )
        values, peaks = b_splines(at, spacing, span)
        name = site.axis.dim.removesuffix("_value")

        def basis(positions: Positions) -> Array:
            if positions.at is None or not np.isin(positions.at, at).all():
                raise DataError(
                    f"{site.name} is a spline over {name}, which says nothing of what lies beyond "
                    "the data. To forecast, use RandomWalk, AR or Polynomial."
                )
            return values[np.searchsorted(at, positions.at)]

        # A covariate has no natural unit, so its range is taken for a century.
        pieces = walk(peaks if name == site.axis.dim else peaks * 100 / span, self.order)
        words = f"was a cubic B-spline in {name}, with a penalty of order {self.order}"
        return Along(pieces, words, basis, f"{site.name}_knot")


@dataclass(frozen=True)
class AR(_Ordered):
    """A stationary autoregression: ``x(t) = NAME_ar1 x(t - 1) + Normal(0, NAME_sd)`` for order 1.

    The hyperparameters ``NAME_ar1``, ``NAME_ar2`` and so on are partial autocorrelations, so that
    every draw is stationary.

    Parameters
    ----------
    order
        The number of lags: 1, 2 or 3.
    differenced
        Whether it is the changes ``x(t) - x(t - 1)`` that follow the autoregression.
    drift
        Whether those changes have a mean, ``NAME_drift``.
    """

    order: int = 1
    differenced: bool = False
    drift: bool = False

    def __post_init__(self) -> None:
        check_choice("order", self.order, (1, 2, 3))
        check_choice("differenced", self.differenced, (False, True))
        check_choice("drift", self.drift, (False, True))
        if self.drift and not self.differenced:
            raise DataError("Only changes can have a drift: give differenced=True.")

    def _along(self, site: Site, at: Array) -> Along:
        names, count = [f"ar{lag + 1}" for lag in range(self.order)], len(at)
        noise = Piece(np.eye(1), typical=_STEP[1])
        # Levinson's recursion: the best prediction from each number of earlier values.
        parts, pieces = [Part(np.ones(1))], []
        for known, name in enumerate(names):
            if (time := known + self.differenced) < count:
                wider = tuple(Power(later, -0.5, rest=True) for later in names[known:])
                early = self._step(site, parts, replace(noise, stretch=wider))
                pieces.append(early.piece(site.axis, count, [time]))
            padded = [part._replace(rows=np.append(part.rows, 0)) for part in parts]
            parts = padded + [Part(-p.rows[::-1], (*p.powers, Power(name))) for p in padded]
        step = self._step(site, parts, noise)
        pieces.append(step.piece(site.axis, count))
        if self.differenced:
            pieces.append(walk(at, 1)[1])
        words = f"followed an ARIMA({self.order},{int(self.differenced)},0) process"
        words += f" over {site.axis.dim}s{' with drift' if self.drift else ''}"
        return Along(pieces, words, hypers=dict.fromkeys(names, "correlation"), step=step)

    def _step(self, site: Site, parts: list[Part], noise: Piece) -> Step:
        if not self.differenced:
            return Step(parts, noise)
        changes = [part._replace(rows=np.convolve(part.rows, [1, -1])) for part in parts]
        if self.drift:
            drift = site.constant("drift")
            changes += [Part(part.rows.sum(keepdims=True), part.powers, drift) for part in parts]
        return Step(changes, noise)

"""The fixed parts of the dynamic model: its bases over age, correlations and rates of decay.

Saved fits hold coefficients on these bases, so changing a constant here changes the file format.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.interpolate import BSpline

from bayesmort._types import Array


class State(NamedTuple):
    """``state(t) = persistence state(t - 1) + driver(t - 1) + noise``, with sd ``size * scale``."""

    persistence: float
    scale: str
    driver: str | None = None
    size: float = 1.0


SHARED_STATES = {
    "level": State(1.0, "volatility", driver="slope"),
    "slope": State(0.92, "trend"),
    # Forty years cannot tell steps from shocks well, so one scale serves both.
    "shock": State(0.5, "volatility", size=1.7),
    "ripple": State(0.95, "ripple_size"),
}
GAP_STATES = {
    "gap": State(0.94, "gap_step", driver="gap_slope"),
    "gap_slope": State(0.85, "gap_trend"),
}
SHOCK_DEGREES_OF_FREEDOM = 5.0

# Changes at ages this many years apart have correlation 1 / e.
_SMOOTH_RANGE, _GAP_RANGE, _RIPPLE_RANGE = 50.0, 20.0, 3.0
# By age: the usual long-run pace of improvement, and the size of departures from it.
_PACE = {10: 2.0, 25: 1.2, 45: 1.0, 80: 1.0, 100: 0.2}
_VOLATILITY = {30: 1.3, 60: 0.8, 100: 0.5}
_FINE_SPACING, _COARSE_SPACING = 7.5, 20.0
# Infants are treated as if this age, to loosen their tie to one-year-olds.
_INFANT_POSITION = -10.0


class Basis(NamedTuple):
    """Curves over age, ``curves @ coefficients``, with each coefficient centred on its knot.

    ``root @ noise`` is independent when the noise has this basis's covariance over age.
    """

    dim: str
    knots: Array
    curves: Array
    root: Array

    @property
    def pace(self) -> Array:
        return _profile(_PACE, self.knots)


def bases(population: xr.Dataset) -> dict[str, Basis]:
    """Each state's basis, whatever the range and widths of the age groups."""
    ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
    middle = ages + np.where(np.isinf(widths), np.maximum(1, (100 - ages) / 3), widths / 2)
    infants = int(ages[0] == 0 and widths[0] == 1 and len(ages) > 1)
    splines, centres = _splines(middle[infants:])
    count = min(len(centres), 1 + int(np.ceil(np.ptp(centres) / _COARSE_SPACING)))
    corners = np.linspace(centres[0], centres[-1], count)
    tents = np.column_stack([np.interp(centres, corners, unit) for unit in np.eye(count)])

    def basis(dim: str, knots: Array, curves: Array, reach: float) -> Basis:
        knots = np.append([_INFANT_POSITION] * infants, knots)
        return Basis(dim, knots, linalg.block_diag(np.eye(infants), curves), _root(knots, reach))

    smooth = basis("knot", corners, splines @ tents, _SMOOTH_RANGE)
    fine = basis("ripple_knot", centres, splines, _RIPPLE_RANGE)
    gap = smooth._replace(root=_root(smooth.knots, _GAP_RANGE))
    return dict.fromkeys(SHARED_STATES, smooth) | {"ripple": fine} | dict.fromkeys(GAP_STATES, gap)


def _profile(points: dict[int, float], ages: Array) -> Array:
    return np.interp(ages, list(points), list(points.values()))


def _splines(middle: Array) -> tuple[Array, Array]:
    """Cubic B-splines and the age at which each is centred; one a group where groups are few."""
    segments = int(np.ceil(np.ptp(middle) / _FINE_SPACING))
    if len(middle) <= segments + 3:
        return np.eye(len(middle)), middle
    breaks = np.pad(np.linspace(middle[0], middle[-1], segments + 1), 3, mode="edge")
    centres = np.convolve(breaks[1:-1], np.ones(3) / 3, mode="valid")
    return BSpline.design_matrix(middle, breaks, 3).toarray(), centres


def _root(ages: Array, reach: float) -> Array:
    """Correlation exp(-distance / reach) is Markov, so its inverse square root is bidiagonal."""
    link = np.exp(-np.diff(ages) / reach)
    own = np.append(1.0, np.sqrt(1 - link**2))
    return (np.eye(len(ages)) - np.diag(link, -1)) / own[:, None] / _profile(_VOLATILITY, ages)


def innovations(years: int, state: State) -> Array:
    """Turns a path into its innovations.

    A state without a driver starts from its stationary law. One with a driver needs an anchor.
    """
    steps = np.eye(years) - state.persistence * np.eye(years, k=-1)
    if state.driver:
        return steps[1:]
    steps[0] *= np.sqrt(1 - state.persistence**2)
    return steps


def contrasts(count: int) -> Array:
    """An orthonormal basis, `count` by ``count - 1``, of deviations that sum to zero."""
    return linalg.helmert(count).T

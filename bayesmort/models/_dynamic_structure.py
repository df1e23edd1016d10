"""The fixed parts of the dynamic model: its bases over age, correlations and rates of decay.

Saved fits hold coefficients on these bases, so changing a constant here changes the file format.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.interpolate import BSpline

from bayesmort._types import Array

# The share of each state that is left a year later.
SLOPE_PERSISTENCE = 0.93
SHOCK_PERSISTENCE = 0.5
GAP_PERSISTENCE = 0.98
SHOCK_DEGREES_OF_FREEDOM = 4.0
NAMED_SHOCK_SD = 0.3
# Changes at ages this many years apart have correlation 1 / e.
STEP_RANGE = 30.0
SLOPE_RANGE = 30.0
SHOCK_RANGE = 30.0
# The pace of change by age, relative to ages 0-70: it fades at the oldest ages.
PACE = {0: 1.6, 20: 1.0, 70: 1.0, 100: 0.3}
SPREAD = {0: 1.0, 100: 1.0}

_KNOT_SPACING = 7.5
_COARSE_SPACING = 20.0
# Infants are treated as if this age, to loosen their tie to one-year-olds.
_INFANT_POSITION = -10.0


@dataclass(frozen=True)
class Structure:
    """Curves over age are ``splines @ coefficients``; smoother ones are ``splines @ coarse @ ...``.

    Each `*_root` is a matrix R such that ``R @ noise`` is independent when the noise has that
    state's correlation over age.
    """

    splines: Array
    knots: Array
    coarse: Array
    coarse_knots: Array
    pace: Array
    coarse_pace: Array
    step_root: Array
    slope_root: Array
    shock_root: Array


def structure(population: xr.Dataset) -> Structure:
    """The bases for a population's age groups, whatever their range and widths."""
    ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
    middle = ages + np.where(np.isinf(widths), np.maximum(1, (100 - ages) / 3), widths / 2)
    infants = int(ages[0] == 0 and widths[0] == 1)
    splines, knots = _splines(middle[infants:])
    if infants:
        splines = sparse.block_diag([np.eye(1), splines]).toarray()
        knots = np.append(_INFANT_POSITION, knots)
    count = min(len(knots), 1 + int(np.ceil(np.ptp(knots) / _COARSE_SPACING)))
    coarse_knots = np.linspace(knots[0], knots[-1], count)
    coarse = np.column_stack([np.interp(knots, coarse_knots, unit) for unit in np.eye(count)])
    return Structure(
        splines=splines,
        knots=knots,
        coarse=coarse,
        coarse_knots=coarse_knots,
        pace=_profile(PACE, knots),
        coarse_pace=_profile(PACE, coarse_knots),
        step_root=_root(knots, STEP_RANGE),
        slope_root=_root(coarse_knots, SLOPE_RANGE),
        shock_root=_root(knots, SHOCK_RANGE),
    )


def _profile(points: dict[int, float], ages: Array) -> Array:
    return np.interp(ages, list(points), list(points.values()))


def _splines(middle: Array) -> tuple[Array, Array]:
    """Cubic B-splines and the age at which each is centred; one a group where groups are few."""
    segments = int(np.ceil(np.ptp(middle) / _KNOT_SPACING)) if len(middle) else 0
    if len(middle) <= segments + 3:
        return np.eye(len(middle)), middle
    breaks = np.pad(np.linspace(middle[0], middle[-1], segments + 1), 3, mode="edge")
    centres = np.convolve(breaks[1:-1], np.ones(3) / 3, mode="valid")
    return BSpline.design_matrix(middle, breaks, 3).toarray(), centres


def _root(ages: Array, reach: float) -> Array:
    """Correlation exp(-distance / reach) is Markov, so its inverse square root is bidiagonal."""
    link = np.exp(-np.diff(ages) / reach)
    own = np.append(1.0, np.sqrt(1 - link**2))
    return (np.eye(len(ages)) - np.diag(link, -1)) / own[:, None] / _profile(SPREAD, ages)


def innovations(years: int, persistence: float) -> sparse.csr_array:
    """Turns a stationary AR(1) path into its independent innovations."""
    own = np.append(np.sqrt(1 - persistence**2), np.ones(years - 1))
    return sparse.csr_array(np.diag(own) - persistence * np.eye(years, k=-1))


def contrasts(count: int) -> Array:
    """An orthonormal basis, `count` by ``count - 1``, of deviations that sum to zero."""
    basis = np.triu(np.ones((count, count - 1))) - np.eye(count, count - 1, k=-1) * np.arange(
        1, count
    )
    return basis / np.linalg.norm(basis, axis=0)

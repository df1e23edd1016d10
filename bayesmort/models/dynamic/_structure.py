"""The constants of the dynamic model, and the curves over age that they define."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.interpolate import BSpline

from bayesmort._types import Array
from bayesmort.data._limits import MAX_AGE
from bayesmort.demography._typical import group_middles

# Ages, and the values at them, between which a quantity is a straight line.
Profile = Sequence[Sequence[float]]


def at_ages(profile: Profile, ages: Array) -> Array:
    return np.interp(ages, profile[0], profile[1])


class Curves(NamedTuple):
    """``values @ coefficients`` is a curve over age, with each coefficient centred on its knot."""

    knots: Array
    values: Array


@dataclass(frozen=True, kw_only=True)
class Structure:
    """Everything that rates and forecasts use, besides the draws. A saved fit holds its own."""

    persistence: Mapping[str, float]
    shock_size: float
    shock_degrees_of_freedom: float
    correlation_range: Mapping[str, float]
    pace: Profile
    volatility: Profile
    cohort_share: Profile
    fine_spacing: float
    coarse_spacing: float
    infant_position: float
    open_group_middle: Profile

    @classmethod
    @cache
    def current(cls) -> "Structure":
        starts = list(range(MAX_AGE + 1))
        middles = [group_middles(np.array([age]), np.array([np.inf])).item() for age in starts]
        return cls(
            persistence={
                "level": 1.0,
                "slope": 0.92,
                "shock": 0.5,
                "ripple": 0.95,
                "gap": 0.94,
                "gap_slope": 0.85,
            },
            # Forty years cannot tell steps from shocks well, so one scale serves both.
            shock_size=1.7,
            shock_degrees_of_freedom=5.0,
            # Changes at ages this many years apart have correlation 1 / e.
            correlation_range={"smooth": 50.0, "gap": 20.0, "ripple": 3.0},
            # The usual long-run pace of improvement, and the size of departures from it.
            pace=[[10, 25, 45, 80, 100], [2.0, 1.2, 1.0, 1.0, 0.2]],
            volatility=[[30, 60, 100], [1.3, 0.8, 0.5]],
            # What a cohort met in childhood and youth says little of its later life.
            cohort_share=[[20, 45], [0.0, 1.0]],
            fine_spacing=7.5,
            coarse_spacing=20.0,
            # Infants are treated as if this age, to loosen their tie to one-year-olds.
            infant_position=-10.0,
            open_group_middle=[starts, np.round(middles, 3).tolist()],
        )

    def curves(self, population: xr.Dataset) -> tuple[Curves, Curves]:
        """The coarse ones and the fine ones, whatever the range and widths of the age groups."""
        ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
        middle = np.where(
            np.isinf(widths), at_ages(self.open_group_middle, ages), ages + widths / 2
        )
        infants = int(ages[0] == 0 and widths[0] == 1 and len(ages) > 1)
        splines, centres = _splines(middle[infants:], self.fine_spacing)
        count = min(len(centres), 1 + int(np.ceil(np.ptp(centres) / self.coarse_spacing)))
        corners = np.linspace(centres[0], centres[-1], count)
        tents = np.column_stack([np.interp(centres, corners, unit) for unit in np.eye(count)])

        def with_infants(knots: Array, values: Array) -> Curves:
            knots = np.append(np.full(infants, self.infant_position), knots)
            return Curves(knots, linalg.block_diag(np.eye(infants), values))

        return with_infants(corners, splines @ tents), with_infants(centres, splines)

    def root(self, knots: Array, kind: str) -> Array:
        """``root @ noise`` is independent when the noise has this kind's covariance over age.

        Correlation exp(-distance / range) is Markov, so its inverse square root is bidiagonal.
        """
        link = np.exp(-np.diff(knots) / self.correlation_range[kind])
        own = np.append(1.0, np.sqrt(1 - link**2))
        steps = (np.eye(len(knots)) - np.diag(link, -1)) / own[:, None]
        return steps / at_ages(self.volatility, knots)


def _splines(middle: Array, spacing: float) -> tuple[Array, Array]:
    """Cubic B-splines and the age at which each is centred; one a group where groups are few."""
    segments = int(np.ceil(np.ptp(middle) / spacing))
    if len(middle) <= segments + 3:
        return np.eye(len(middle)), middle
    breaks = np.pad(np.linspace(middle[0], middle[-1], segments + 1), 3, mode="edge")
    centres = np.convolve(breaks[1:-1], np.ones(3) / 3, mode="valid")
    return BSpline.design_matrix(middle, breaks, 3).toarray(), centres

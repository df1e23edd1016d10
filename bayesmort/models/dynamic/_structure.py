"""The constants of the dynamic model, and the curves over age that they define."""

import math
from collections.abc import Iterable, Mapping, Sequence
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
from bayesmort.models.dynamic._learned import LEARNED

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
    """Everything that rates and forecasts use, besides the draws. A saved fit holds its own.

    `log_medians` (of the scales' priors), `turn_size`, `turn_skew` and `recovery_share` are for
    `Record.times`. `schedules` (log rates) and `paces` (the usual fall a year) are those at a
    level of 0, and at a level of 1.
    """

    persistence: Mapping[str, float]
    shock_size: float
    shock_degrees_of_freedom: float
    correlation_range: Mapping[str, float]
    volatility: Mapping[str, Profile]
    schedules: Sequence[Profile]
    paces: Sequence[Profile]
    drift_sd: float
    drift_by_age_sd: float
    log_medians: Mapping[str, Sequence[float]]
    turn_chance: float
    turn_size: Sequence[float]
    turn_step: float
    crisis_chance: float
    crisis_rise: float
    crisis_memory: int
    oddity_share: Profile
    cohort_share: Profile
    fine_spacing: float
    coarse_spacing: float
    infant_position: float
    open_group_middle: Profile
    # Fits that were saved without these had the values here.
    crisis_sds: Sequence[float] = (5, 5)
    crisis_doubt: float = 0.0
    turn_skew: Sequence[float] = ()
    hidden_turn_size: float = 0.0
    recovery_share: Sequence[float] = ()
    recovery_sd: float = 0.0
    steps_kept_in_estimates: float = 1.0
    level_fall: float = 0.0

    @classmethod
    @cache
    def current(cls) -> "Structure":
        return cls.of(LEARNED)

    @classmethod
    def of(cls, learned: Mapping[str, Sequence[float]]) -> "Structure":
        """The learned numbers, together with those that were chosen."""

        def by_age(name: str) -> Profile:
            logs = np.insert(learned[f"{name}_by_age"], 2, 0)
            return [[0, 30, 60, 80, 100], (0.8 * np.exp(logs)).tolist()]

        def for_records(name: str) -> list[float]:
            return [*learned[name], *learned[f"{name}_in_estimates"]]

        def named(names: str, values: Iterable[float]) -> dict[str, float]:
            return dict(zip(names.split(), map(float, values), strict=True))

        plain: Profile = [[30, 60, 100], [1.3, 0.8, 0.5]]
        ages = [0.5, 3, 10, 20, 30, 50, 70, 90, 100, 110]
        return cls(
            persistence=named("slope shock turn", learned["persistences"])
            | {"level": 1.0, "ripple": 0.95, "gap": 0.94, "gap_slope": 0.9}
            | {"crisis": 0.5, "oddity": 0.9},
            # Forty years cannot tell steps from shocks well, so one scale serves both.
            shock_size=learned["shock_size"][0],
            shock_degrees_of_freedom=5.0,
            # Changes at ages this many years apart have correlation 1 / e.
            correlation_range=named("level slope shock", np.exp(learned["log_ranges"]))
            | {"turn": 100.0, "gap": 20.0, "ripple": 3.0},
            volatility={name: by_age(name) for name in ("level", "slope", "shock", "turn")}
            | {"gap": plain, "ripple": plain},
            # Only a yardstick: round figures for a life expectancy of about 81, and of about 50.
            schedules=[
                [ages, [-5.7, -8.6, -9.3, -7.8, -7.5, -5.9, -4.2, -1.9, -0.9, -0.4]],
                [ages, [-2.2, -4.0, -5.6, -5.2, -4.8, -4.1, -2.7, -1.1, -0.5, -0.1]],
            ],
            paces=[
                [[-10, 1, 20, 40, 60, 80, 100], [pace / 100 for pace in learned[name]]]
                for name in ("pace_where_low", "pace_where_high")
            ],
            drift_sd=math.exp(learned["drift_sds"][0]),
            drift_by_age_sd=math.exp(learned["drift_sds"][1]),
            log_medians={name: for_records(name) for name in ("volatility", "trend")},
            turn_chance=learned["turn_chance"][0],
            turn_size=for_records("turn_size"),
            turn_skew=for_records("turn_skew"),
            hidden_turn_size=math.exp(learned["turn_hidden"][0]),
            recovery_share=for_records("recovery"),
            recovery_sd=math.exp(learned["recovery_sd"][0]),
            # At the usual pace, a level of 1 takes about a century to reach 0.
            level_fall=0.01,
            steps_kept_in_estimates=math.exp(learned["steps_in_estimates"][0]),
            # The level moves at once by so many years of the new pace.
            turn_step=learned["turn_step"][0],
            crisis_chance=learned["crises"][0],
            crisis_rise=learned["crises"][1],
            crisis_memory=30,
            # To begin and to last. A false alarm costs one year's news; a missed crisis, the trend.
            crisis_sds=[3, 1.5],
            # A round figure from 2020-2023, when a year's excess was a tenth to twice the last's.
            crisis_doubt=0.8,
            oddity_share=[[80, 100], [0.0, learned["oddity_share"][0]]],
            # What a cohort met in childhood and youth says little of its later life.
            cohort_share=[[20, 45], [0.0, 1.0]],
            fine_spacing=7.5,
            coarse_spacing=20.0,
            # Infants are treated as if this age, to loosen their tie to one-year-olds.
            infant_position=-10.0,
            open_group_middle=_open_group_middles(),
        )

    def schedule(self, level: float, ages: Array) -> Array:
        """The usual log rates at this level of mortality."""
        return _between(self.schedules, level, ages)

    def pace(self, level: float, ages: Array) -> tuple[float, Array]:
        """The usual drift of log rates at ages 60 and 80, and its multiple at each of `ages`."""
        adults = _between(self.paces, level, np.array([60, 80])).mean()
        return -float(adults), _between(self.paces, level, ages) / adults

    def middles(self, population: xr.Dataset) -> Array:
        ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
        return np.where(np.isinf(widths), at_ages(self.open_group_middle, ages), ages + widths / 2)

    def curves(self, population: xr.Dataset) -> tuple[Curves, Curves]:
        """The coarse ones and the fine ones, whatever the range and widths of the age groups."""
        ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
        middle = self.middles(population)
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
        return steps / at_ages(self.volatility[kind], knots)


def _between(ends: Sequence[Profile], level: float, ages: Array) -> Array:
    return (1 - level) * at_ages(ends[0], ages) + level * at_ages(ends[1], ages)


@cache
def _open_group_middles() -> Profile:
    starts = list(range(MAX_AGE + 1))
    middles = [group_middles(np.array([age]), np.array([np.inf])).item() for age in starts]
    return [starts, np.round(middles, 3).tolist()]


def _splines(middle: Array, spacing: float) -> tuple[Array, Array]:
    """Cubic B-splines and the age at which each is centred; one a group where groups are few."""
    segments = int(np.ceil(np.ptp(middle) / spacing))
    if len(middle) <= segments + 3:
        return np.eye(len(middle)), middle
    breaks = np.pad(np.linspace(middle[0], middle[-1], segments + 1), 3, mode="edge")
    centres = np.convolve(breaks[1:-1], np.ones(3) / 3, mode="valid")
    return BSpline.design_matrix(middle, breaks, 3).toarray(), centres

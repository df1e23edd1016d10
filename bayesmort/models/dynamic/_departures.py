"""How areas share out their sum's deaths: each one's departure from the rates of them all.

Given the sum's deaths in a cell, the areas' are multinomial, and say nothing of the sum's rate. So
the departures are fitted on their own, against the deaths that the sum's observed rates lead one
to expect. Whatever all areas have in common cancels when the rates are scaled to add up.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.special import pdtrc

from bayesmort._types import Array
from bayesmort.data.areas._weights import area_weights
from bayesmort.fitting._pooling import SHARE_PRIOR, Pooling
from bayesmort.fitting._stated import TrendModel
from bayesmort.models.dynamic._terms import State
from bayesmort.terms import IID, Age, Effect, Group, Period
from bayesmort.terms._along import Along, Piece
from bayesmort.terms._axes import Grid, Positions
from bayesmort.terms._cells import counts_of, rough_counts
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import DISPERSION_PRIOR, Prior

# All that rates and forecasts use besides the draws. A saved fit holds its own.
CONSTANTS: dict[str, Any] = {
    "persistence": 0.9,
    # Each future year keeps this share of the year before's trend.
    "trend_persistence": 0.9,
    "knot_spacing": 15.0,
    "contrast_knot_spacing": 25.0,
    # Deaths below this age are too few for a curve to bend there.
    "first_knot": 10.0,
    "widest_group": 6.0,
    "correlation_range": 30.0,
    # Areas differ less at the oldest ages.
    "spread": [[50, 95], [1.0, 0.4]],
}
# The medians of the scales' log-normal priors.
SCALES = {
    "area_level": 0.06,
    "area_shape": 0.12,
    "area_trend": 0.003,
    "area_step": 0.008,
    "area_contrast": 0.05,
}
SHARES = ("area_share", "area_trend_share")
COMMON = ("common_by_age", "common_by_year")
_ROUNDS = 30


@dataclass(frozen=True, kw_only=True, repr=False)
class Departures(Pooling, TrendModel):
    """The log of each area's rate over the sum's, but for what they all have in common."""

    pool: str
    coherent: str | None
    constants: Mapping[str, Any]

    likelihood: ClassVar[str] = "negative-binomial"

    def own_terms(self, population: xr.Dataset) -> Terms:
        """Each varies by age or by year, and none by both."""
        areas, process = Group(self.pool), self._area_process(population)
        shape = self._curve(population, "knot_spacing", "area_knot")
        trend = {"sd": "area_trend", "share": "area_trend_share"}
        passing = Period(), State(self.constants["persistence"])
        terms = (
            Effect("area", areas, process, names={"sd": "area_level", "share": "area_share"})
            + Effect("area_curve", areas, IID(), Age(), shape, names={"sd": "area_shape"})
            + Effect("area_slope", areas, process, Period(), self._line(population), names=trend)
            + Effect("area_drift", areas, IID(), *passing, names={"sd": "area_step"})
        )
        if self.coherent is not None:
            count = population.sizes[self.coherent]
            contrasts = Along(
                [Piece(np.eye(count - 1), kind="known")],
                f"summed to zero over {self.coherent}",
                free=linalg.helmert(count).T,
            )
            by_age = self._curve(population, "contrast_knot_spacing", "area_gap_knot")
            over = areas, IID(), Group(self.coherent), contrasts, Age(), by_age
            terms += Effect("area_gap", *over, names={"sd": "area_contrast"})
        return sum(self._covariate_effects(population), terms)

    def _terms(self, population: xr.Dataset) -> Terms:
        """The sum's observed rates are no known constants, so the areas may all leave them."""
        members = [] if self.coherent is None else [Group(self.coherent)]
        by_age = self._curve(population, "knot_spacing", "area_knot", free=True)
        common = Effect(COMMON[0], *members, Age(), by_age) + Effect(COMMON[1], Period())
        return self.own_terms(population) + common

    def _grid(self, population: xr.Dataset) -> Grid:
        return replace(Grid.of(population), variables=self._covariate_values(population))

    def _curve(self, population: xr.Dataset, spacing: str, dim: str, free: bool = False) -> Along:
        """Straight between knots, whose correlation falls with their distance."""
        own = self.constants
        widths = np.minimum(population["age_width"].to_numpy(), own["widest_group"])
        ages = np.maximum(population["age"].to_numpy() + widths / 2, own["first_knot"])
        count = min(len(np.unique(ages)), 1 + int(np.ceil(np.ptp(ages) / own[spacing])))
        knots = np.linspace(ages[0], ages[-1], count)
        tents = np.column_stack([np.interp(ages, knots, unit) for unit in np.eye(count)])
        link = np.exp(-np.diff(knots) / own["correlation_range"])
        steps = (np.eye(count) - np.diag(link, -1)) / np.append(1, np.sqrt(1 - link**2))[:, None]
        rows = np.eye(count) if free else steps / np.interp(knots, *own["spread"])
        piece = Piece(rows, kind="named" if free else "known")
        return Along([piece], "was a smooth curve over age", lambda _: tents, dim, knots)

    def _line(self, population: xr.Dataset) -> Along:
        """Straight through the years of the data, and then levelling off."""
        first, last = population["year"].to_numpy()[[0, -1]]
        kept = self.constants["trend_persistence"]

        def basis(years: Positions) -> Array:
            ahead = np.maximum(years.labels - last, 0)
            onward = kept * (1 - kept**ahead) / (1 - kept)
            return (years.labels - ahead - (first + last) / 2 + onward)[:, None]

        words = f"was linear in year, with a slope that decays by {kept:g} a year in the future"
        return Along([Piece(np.eye(1), kind="known")], words, basis)

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {
            **{name: Prior("LogNormal", mu=np.log(sd), sigma=0.8) for name, sd in SCALES.items()},
            **dict.fromkeys(SHARES, SHARE_PRIOR),
            **self._covariate_priors(population),
            "dispersion": DISPERSION_PRIOR,
        }

    def _start(self, population: xr.Dataset) -> dict[str, Array]:
        first, last = population["year"].to_numpy()[[0, -1]]
        return {COMMON[1]: np.zeros(int(last - first) + 1)}


def summed(population: xr.Dataset, pool: str) -> xr.Dataset:
    """The areas' deaths and exposure added up.

    A suppressed count enters as its expected value within its range. Where some areas' deaths are
    missing, the others' exposure is weighted by their risk, so that the rate is still that of all.
    """
    cells = population["deaths"]
    counts, (deaths, exposure) = counts_of(population), rough_counts(population)
    axis, weights = cells.get_axis_num(pool), area_weights(population, pool).to_numpy()
    others = tuple(set(range(cells.ndim)) - {axis})
    whole = not counts.censored.size and ((exposure > 0) == (weights > 0)).all()
    risk = np.ones(1)
    for _ in range(0 if whole else _ROUNDS):
        at_risk = (exposure * risk).sum(axis, keepdims=True)
        expected = exposure * deaths.sum(axis, keepdims=True) / np.where(at_risk, at_risk, 1)
        mean = (expected * risk).ravel()[counts.censored]
        deaths.flat[counts.censored] = _mean_within(mean, counts.low, counts.high)
        risk = (deaths.sum(others, keepdims=True) + 1) / (expected.sum(others, keepdims=True) + 1)
    at_risk = (exposure * risk).sum(axis) * weights.sum(axis) / (weights * risk).sum(axis)
    like = cells.isel({pool: 0}, drop=True)
    total = {"deaths": deaths.sum(axis), "exposure": exposure.sum(axis) if whole else at_risk}
    return xr.Dataset({name: like.copy(data=values) for name, values in total.items()})


def _mean_within(mean: Array, low: Array, high: Array) -> Array:
    """Of a Poisson count that lies in a range: ``mean P(low - 1 <= D < high) / P(the range)``."""

    def above(count: Array) -> Array:
        return np.where(count < 0, 1, pdtrc(np.maximum(count, 0), mean))

    chance = above(low - 1) - above(high)
    usable = chance > 1e-9 * above(low - 1)
    ratio = (above(low - 2) - above(high - 1)) / np.where(usable, chance, 1)
    return np.clip(np.where(usable, mean * ratio, mean), low, high)


def against_sum(population: xr.Dataset, total: xr.Dataset) -> xr.Dataset:
    """With the deaths expected at the sum's rates for exposure. A cell without any says nothing."""
    rate = total["deaths"] / total["exposure"].where(total["exposure"] > 0)
    return population.assign(exposure=(population["exposure"] * rate).fillna(0))

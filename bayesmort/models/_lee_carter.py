"""The Poisson Lee-Carter model, with its random walk inside the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from bayesmort._errors import check_choice, notice
from bayesmort._types import Array
from bayesmort.fitting._stated import TrendModel
from bayesmort.terms import Age, Effect, Fixed, RandomWalk
from bayesmort.terms._along import Along, Part, Piece
from bayesmort.terms._axes import Grid, ObservedYears, Positions
from bayesmort.terms._cells import LIKELIHOODS, counts_of, rough_counts, rough_log_rates
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import DISPERSION_PRIOR, Prior
from bayesmort.terms.processes._series import age_bends

# How closely the unit of b is held while sampling.
_UNIT_SD = 1e-3
# A pattern whose signs nearly cancel is scaled by its size, as if its mean were this share of it.
_LEAST_MEAN_LOADING = 0.5
# b is pooled toward a parabola in age. Pooled toward one value, the young ages of a small
# population would be given the old ages' slower pace. These are its terms' sds, times the ages.
_CENTRE_SD = np.array([10.0, 1.0, 0.5])


@dataclass(frozen=True, kw_only=True, repr=False)
class LeeCarter(TrendModel):
    """The Lee-Carter model: one age pattern of change, whose pace is a random walk with drift.

    ::

        deaths(x, t) ~ Poisson(exposure(x, t) m(x, t))
        log m(x, t) = a(x) + b(x) k(t),       sum b = 1,  sum k = 0
        k(t) - k(t - g) ~ Normal(g drift, sigma sqrt(g)),   g years apart

    The default method is ``"nuts"``. ``Fit.forecast`` takes ``jump_off="fitted"`` or
    ``"observed"``. For intervals that hold out of sample, prefer `DynamicLeeCarter`.

    Parameters
    ----------
    priors
        A `Prior` for any of ``a``, ``b``, ``drift``, ``sigma`` and ``b_spread``; and, with the
        options that bring them, ``a_roughness``, ``b_roughness`` and ``dispersion``.
    likelihood
        ``"poisson"`` or ``"negative-binomial"``.
    smooth_a, smooth_b
        Whether to penalise second differences over age, by an amount that is inferred. Age 0
        stands apart.
    drift_years
        The years from which a forecast takes its drift: a number of recent ones, or the first and
        the last. By default all.
    """

    likelihood: str = "poisson"
    smooth_a: bool = False
    smooth_b: bool = False

    # Whitened, the posterior is so nearly Gaussian that slightly longer steps pay.
    _TARGET_ACCEPT: ClassVar[float] = 0.71
    _DEFAULT_METHOD: ClassVar[str] = "nuts"

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("smooth_a", self.smooth_a, (False, True))
        check_choice("smooth_b", self.smooth_b, (False, True))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        positive = ["sigma", "b_roughness" if self.smooth_b else "b_spread"]
        positive += ["a_roughness"] if self.smooth_a else []
        positive += [] if self.likelihood == "poisson" else ["dispersion"]
        return ["a", "b", "drift"], positive

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        # With b near 1 / ages, k is the mean change in the log rate times the number of ages.
        ages = population.sizes["age"]
        # Centenarians' rates are level in age and time, and often too thinly observed to show it.
        oldest = population["age"].to_numpy() >= 100
        flat = oldest & ~oldest.all()
        b_mean, b_sd = np.where(flat, 0, 1 / ages), np.where(flat, 0.4, 10) / ages
        return {
            "a": Prior("Normal", mu=rough_log_rates(population), sigma=np.where(oldest, 0.25, 1)),
            "b": Prior("Normal", mu=b_mean, sigma=b_sd),
            "drift": Prior("Normal", sigma=0.05 * ages),
            "sigma": Prior("LogNormal", mu=np.log(0.02 * ages), sigma=0.8),
            "b_spread": Prior("LogNormal", mu=np.log(0.5 / ages), sigma=0.6),
            "a_roughness": Prior("LogNormal", mu=np.log(0.02), sigma=1),
            "b_roughness": Prior("LogNormal", mu=np.log(0.02 / ages), sigma=1),
            "dispersion": DISPERSION_PRIOR,
        }

    def _terms(self, population: xr.Dataset) -> Terms:
        count, bends = population.sizes["age"], age_bends(Age().positions(Grid.of(population)))
        free, smooth = Piece(np.eye(count), kind="named"), Piece(bends)
        smoothed = "varied by age, with a penalty on second differences"
        by_age = Along([free, smooth], smoothed) if self.smooth_a else Fixed()
        a = Effect("a", Age(), by_age, names={"sd": "a_roughness"})

        unit = Piece(_first_guess(population).unit[None], kind="known", mean=1, sd=_UNIT_SD)
        if self.smooth_b:
            by_age = Along([free, unit, smooth], smoothed)
        else:
            centre = Along(
                [Piece(np.eye(3), kind="known", sd=_CENTRE_SD / count)], "", _parabola, "b_degree"
            )
            toward = Part(
                -_parabola(Age().positions(Grid.of(population))),
                of=Effect("b_centre", Age(), centre),
            )
            pooled = Piece(np.eye(count), others=[toward])
            by_age = Along([free, unit, pooled], "varied by age, and was shrunk toward a parabola")
        scale = "b_roughness" if self.smooth_b else "b_spread"
        b = Effect("b", Age(), by_age, centred=False, names={"sd": scale})
        walk = RandomWalk(drift=True)
        return a + b * Effect("k", ObservedYears(), walk, names={"sd": "sigma", "drift": "drift"})

    def _start(self, population: xr.Dataset) -> dict[str, Array]:
        guess = _first_guess(population)
        return {"a": guess.a, "b": guess.b, "k": guess.k}

    def _report(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Rescale each draw to sum b = 1, which changes no rate."""
        total = values["b"].sum(axis=-1)
        return {
            "b": values["b"] / total[..., None],
            "k": values["k"] * total[..., None],
            "drift": values["drift"] * total,
            "sigma": values["sigma"] * abs(total),
            "b_centre": None,
        }

    def _extend(
        self,
        posterior: xr.Dataset,
        population: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        *,
        jump_off: str = "fitted",
    ) -> xr.DataArray:
        check_choice("jump_off", jump_off, ("fitted", "observed"))
        rates = super()._extend(posterior, population, horizon, rng)
        if jump_off == "observed":
            fitted = self._rates(posterior.isel(year=[-1]), population.isel(year=[-1])).to_numpy()
            rates *= _observed_over(fitted, population.isel(year=-1))
        return rates

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text = (
            "This is the Lee-Carter structure, with b scaled to sum to 1 (Lee and Carter 1992; "
            "Brouhns, Denuit and Vermunt 2002). The walk was estimated jointly with the other "
            "parameters, so forecasts carry parameter, drift and innovation uncertainty."
        )
        return text, [
            LEE_CARTER_1992,
            "Brouhns, N., Denuit, M. and Vermunt, J. K. (2002). A Poisson log-bilinear regression "
            "approach to the construction of projected lifetables. Insurance: Mathematics and "
            "Economics 31, 373-393.",
        ]


LEE_CARTER_1992 = (
    "Lee, R. D. and Carter, L. R. (1992). Modeling and forecasting U.S. mortality. Journal of the "
    "American Statistical Association 87, 659-671."
)


def _parabola(positions: Positions) -> Array:
    """Legendre polynomials of degree 0 to 2 over the range of ages."""
    ages = positions.labels
    return np.polynomial.legendre.legvander(2 * (ages - ages[0]) / max(np.ptp(ages), 1) - 1, 2)


class _Guess(NamedTuple):
    """Starting values, and the weights that fix the unit of b by ``unit @ b = 1``.

    A plain sum would do in principle. But the sum takes in the noisiest ages, and may be near
    zero, so fixing it bends the posterior into a shape that no sampler handles well. These weights
    favour the best-measured ages, and are scaled so that the guess has sum b = 1 as well.
    """

    a: Array
    b: Array
    k: Array
    unit: Array


def _first_guess(population: xr.Dataset) -> _Guess:
    """A weighted rank-one fit to the log rates, with b shrunk to its mean where deaths are few."""
    deaths, exposure = rough_counts(population)
    years, ages = deaths.shape
    a = rough_log_rates(population)
    expected = exposure * np.exp(a)
    change, weight = np.log((deaths + 0.5) / (expected + 0.5)), (deaths + expected) / 2
    level = (weight * change).sum(axis=0) / (weight.sum(axis=0) + 1)
    # The walk's prior smooths k where a year has few deaths or none.
    step = np.diff(np.eye(years), axis=0) / np.sqrt(np.diff(population["year"].to_numpy()))[:, None]
    smoothing = step.T @ step / 0.03**2
    b = np.ones(ages)
    for _ in range(30):
        before = b
        k = np.linalg.solve(np.diag(weight @ b**2) + smoothing, (weight * (change - level)) @ b)
        k -= k.mean()
        level = (weight * (change - np.outer(k, b))).sum(axis=0) / (weight.sum(axis=0) + 1)
        information = k**2 @ weight + 4
        b = (k @ (weight * (change - level)) + 4 * b.mean()) / information
        size = np.copysign(
            max(abs(b.mean()), _LEAST_MEAN_LOADING * np.sqrt(np.mean(b**2))), b.sum()
        )
        b, k = b / size, k * size
        if np.abs(b - before).max() < 1e-3:
            break
    b, k = b / ages, k * ages
    return _Guess(a + level, b, k, information * b / (information @ b**2))


def _observed_over(fitted: Array, last: xr.Dataset) -> Array:
    """The last year's observed rates over draws of its fitted ones."""
    counts = counts_of(last)
    seen = counts.deaths > 0
    if not seen.all():
        notice(
            f"In {int(last['year'])} no deaths were recorded at ages "
            f"{', '.join(map(str, last['age'].to_numpy()[~seen]))}. The forecast starts from "
            "fitted rates there, and from observed rates elsewhere."
        )
    return np.where(seen, counts.deaths / np.where(seen, counts.exposure, 1) / fitted, 1)

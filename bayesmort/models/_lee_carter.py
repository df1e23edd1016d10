"""The Poisson Lee-Carter model, with its random walk inside the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import check_choice, notice
from bayesmort._types import Array
from bayesmort.data._schema import without_unknown_top_ages
from bayesmort.fitting._model import Model
from bayesmort.fitting._series import check_series, future_years, labelled_rates, require_years
from bayesmort.inference._problem import Penalty, Predictor, Problem, Product
from bayesmort.terms._cells import (
    LIKELIHOODS,
    counts_of,
    extra_poisson_noise,
    observe,
    rough_counts,
    rough_log_rates,
)
from bayesmort.terms._design import Design, Unknowns, curvature, differences, zero_sum
from bayesmort.terms._priors import Prior, as_hyper, as_penalty, as_variable

# How closely the unit of b is held while sampling.
_UNIT_SD = 1e-3
# A pattern whose signs nearly cancel is scaled by its size, as if its mean were this share of it.
_LEAST_MEAN_LOADING = 0.5
# b is pooled toward a parabola in age. Pooled toward one value, the young ages of a small
# population would be given the old ages' slower pace. These are its terms' sds, times the ages.
_CENTRE_SD = np.array([10.0, 1.0, 0.5])


@dataclass(frozen=True, kw_only=True, repr=False)
class LeeCarter(Model):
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
    """

    likelihood: str = "poisson"
    smooth_a: bool = False
    smooth_b: bool = False

    # Whitened, the posterior is so nearly Gaussian that slightly longer steps pay.
    _TARGET_ACCEPT: ClassVar[float] = 0.71

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("smooth_a", self.smooth_a, (False, True))
        check_choice("smooth_b", self.smooth_b, (False, True))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        positive = ["sigma", "b_roughness" if self.smooth_b else "b_spread"]
        positive += ["a_roughness"] * self.smooth_a + ["dispersion"] * (
            self.likelihood != "poisson"
        )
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
            "dispersion": Prior("LogNormal", mu=np.log(0.03), sigma=1),
        }

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        require_years(data)
        return ["year"]

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        return without_unknown_top_ages(data)

    def _check(self, population: xr.Dataset) -> None:
        super()._check(population)
        check_series(population)

    def _build(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        def penalise(name: str, values: Any, sd: Any) -> None:
            pm.Potential(name, pm.logp(pm.Normal.dist(0, sd), values))

        years, guess = population["year"].to_numpy(), _first_guess(population)
        gaps, bend = np.diff(years), curvature(population)
        coords = {"age": population["age"].to_numpy(), "year": years, "step": years[1:]}
        pm.modelcontext(None).add_coords(coords)
        scales = {
            name: as_variable(priors[name], _sampled(name)) for name in self._prior_names()[1]
        }
        a = as_variable(priors["a"], "a", dims="age")
        b = as_variable(priors["b"], "b_raw", dims="age")
        drift = as_variable(priors["drift"], "drift_raw")
        steps = pm.Normal("steps_raw", drift * gaps, scales["sigma"] * np.sqrt(gaps), dims="step")
        walk = pt.concatenate([[0.0], steps.cumsum()])
        k = walk - walk.mean()

        penalise("unit", guess.unit @ b - 1, _UNIT_SD)
        if self.smooth_a:
            penalise("a_smoothness", bend @ a, scales["a_roughness"])
        if self.smooth_b:
            penalise("b_smoothness", bend @ b, scales["b_roughness"])
        else:
            centre = pm.Normal("b_centre", 0, _CENTRE_SD / len(guess.b))
            penalise("b_pooling", b - _parabola(population) @ centre, scales["b_spread"])

        pm.Deterministic("b", b / b.sum(), dims="age")
        pm.Deterministic("k", k * b.sum(), dims="year")
        pm.Deterministic("drift", drift * b.sum())
        pm.Deterministic("sigma", scales["sigma"] * abs(b.sum()))
        observe(population, a + k[:, None] * b, scales.get("dispersion"))

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        years, ages = population["deaths"].shape
        gaps, guess = np.diff(population["year"].to_numpy()), _first_guess(population)
        bend = sparse.csr_array(curvature(population))
        x = Unknowns(
            {
                "a": ages,
                "b": ages,
                "k": years - 1,
                "drift": 1,
                "centre": 0 if self.smooth_b else len(_CENTRE_SD),
            }
        )
        a, b, drift, k = x["a"], x["b"], x["drift"], zero_sum(years) @ x["k"]
        variables = {"a": a, "b_raw": b, "drift_raw": drift, "steps_raw": differences(years) @ k}
        surprises = variables["steps_raw"] - sparse.csr_array(gaps[:, None]) @ drift
        terms = [
            as_penalty(priors["a"], a),
            as_penalty(priors["b"], b),
            as_penalty(priors["drift"], drift),
            Penalty(surprises, sd=np.sqrt(gaps), scale=_sampled("sigma")),
            Penalty(sparse.csr_array(guess.unit[None]) @ b, mean=1, sd=_UNIT_SD),
        ]
        if self.smooth_a:
            terms.append(Penalty(bend @ a, scale="a_roughness"))
        if self.smooth_b:
            terms.append(Penalty(bend @ b, scale="b_roughness"))
        else:
            variables["b_centre"] = centre = x["centre"]
            departures = b - sparse.csr_array(_parabola(population)) @ centre
            terms += [Penalty(centre, sd=_CENTRE_SD / ages), Penalty(departures, scale="b_spread")]

        year, age = np.divmod(np.arange(years * ages), ages)
        problem = Problem(
            counts_of(population),
            Predictor(a[age], products=[Product(b, age, k, year)]),
            terms,
            {_sampled(name): as_hyper(priors[name]) for name in self._prior_names()[1]},
            start=x.vector(a=guess.a, b=guess.b, k=np.cumsum(guess.k)[:-1]),
            dispersion="dispersion" if "dispersion" in priors else None,
        )
        return Design(problem, variables, lambda draws: self._normalised(draws, population))

    def _normalised(self, draws: Mapping[str, Array], population: xr.Dataset) -> xr.Dataset:
        """Rescale each draw to sum b = 1, which changes no rate."""
        total = draws["b_raw"].sum(axis=-1, keepdims=True)
        walk = np.pad(draws["steps_raw"].cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
        sample = ("chain", "draw")
        return xr.Dataset(
            {
                "a": ((*sample, "age"), draws["a"]),
                "b": ((*sample, "age"), draws["b_raw"] / total),
                "k": ((*sample, "year"), (walk - walk.mean(axis=-1, keepdims=True)) * total),
                "drift": (sample, (draws["drift_raw"] * total)[..., 0]),
                "sigma": (sample, draws[_sampled("sigma")] * np.abs(total[..., 0])),
                **{name: (sample, draws[name]) for name in self._prior_names()[1][1:]},
            },
            coords={name: population[name].variable for name in ("year", "age", "age_width")},
        )

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        a, b, k = (posterior[name].to_numpy() for name in "abk")
        log_rates = k[..., None] * b[..., None, :]
        log_rates += a[..., None, :]
        return labelled_rates(np.exp(log_rates, out=log_rates), posterior, population)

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
        a, b, k = (posterior[name].to_numpy() for name in "abk")
        drift, sigma = (posterior[name].to_numpy()[..., None] for name in ("drift", "sigma"))
        log_rate = a + b * k[..., -1:]
        if jump_off == "observed":
            log_rate = _observed_jump_off(population, log_rate)
        rates = np.empty((*a.shape[:2], horizon, a.shape[2]))
        for ahead in range(horizon):
            log_rate += b * rng.normal(drift, sigma)
            rates[:, :, ahead] = np.exp(log_rate)
            if "dispersion" in posterior:
                dispersion = posterior["dispersion"].to_numpy()[..., None]
                rates[:, :, ahead] *= extra_poisson_noise(dispersion, a.shape, rng)
        return labelled_rates(rates, posterior, population, future_years(population, horizon))

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        family = "Poisson" if self.likelihood == "poisson" else "negative binomial"
        text = (
            f"Deaths were modelled as {family} with the Lee-Carter structure log m(x,t) = a(x) + "
            "b(x) k(t), where b sums to 1 and k to 0 (Lee and Carter 1992; Brouhns, Denuit and "
            "Vermunt 2002). The index k followed a random walk with drift, estimated jointly with "
            "the other parameters, so forecasts carry parameter, drift and innovation uncertainty."
        )
        if smoothed := ["a"] * self.smooth_a + ["b"] * self.smooth_b:
            text += f" Second differences of {' and '.join(smoothed)} over age were penalised."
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


def _sampled(name: str) -> str:
    return "sigma_raw" if name == "sigma" else name


def _parabola(population: xr.Dataset) -> Array:
    """Legendre polynomials of degree 0 to 2 over the range of ages."""
    ages = population["age"].to_numpy()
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
    step = differences(years).toarray() / np.sqrt(np.diff(population["year"].to_numpy()))[:, None]
    smoothing = step.T @ step / 0.03**2
    b = np.ones(ages)
    for _ in range(30):
        k = np.linalg.solve(np.diag(weight @ b**2) + smoothing, (weight * (change - level)) @ b)
        k -= k.mean()
        level = (weight * (change - np.outer(k, b))).sum(axis=0) / (weight.sum(axis=0) + 1)
        information = k**2 @ weight + 4
        b = (k @ (weight * (change - level)) + 4 * b.mean()) / information
        size = np.copysign(
            max(abs(b.mean()), _LEAST_MEAN_LOADING * np.sqrt(np.mean(b**2))), b.sum()
        )
        b, k = b / size, k * size
    b, k = b / ages, k * ages
    return _Guess(a + level, b, k, information * b / (information @ b**2))


def _observed_jump_off(population: xr.Dataset, fitted: Array) -> Array:
    last = population.isel(year=-1)
    counts = counts_of(last)
    seen = counts.deaths > 0
    if not seen.all():
        notice(
            f"In {int(last['year'])} no deaths were recorded at ages "
            f"{', '.join(map(str, last['age'].to_numpy()[~seen]))}. The forecast starts from "
            "fitted rates there, and from observed rates elsewhere."
        )
    start = fitted.copy()
    start[..., seen] = np.log(counts.deaths[seen] / counts.exposure[seen])
    return start

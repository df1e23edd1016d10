"""The dynamic Lee-Carter model: its options, priors, rates and forecasts."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, whole_number
from bayesmort._types import Array
from bayesmort.data._schema import group_dims, without_unknown_top_ages
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import population_name
from bayesmort.fitting._series import check_series, future_years, labelled_rates, require_years
from bayesmort.models._lee_carter import LEE_CARTER_1992
from bayesmort.models.dynamic._crises import LEAST_JUMP_IN_SDS, crisis_years
from bayesmort.models.dynamic._density import SIGNED, DynamicDensity, members_of, rough_schedules
from bayesmort.models.dynamic._structure import (
    GAP_STATES,
    SHARED_STATES,
    SHOCK_DEGREES_OF_FREEDOM,
    Basis,
    State,
    bases,
)
from bayesmort.terms._cells import extra_poisson_noise
from bayesmort.terms._design import Design
from bayesmort.terms._priors import Prior

# The work of a joint fit grows with the cube of this.
_MOST_COHERENT = 30
_LONGEST_SPAN = 400
# The median and the log-scale sd of each scale's log-normal prior.
_SCALE_PRIORS = {
    "volatility": (0.01, 0.6),
    "trend": (0.004, 0.4),
    "ripple_size": (0.025, 0.6),
    "dispersion": (0.015, 0.6),
    "gap_step": (0.005, 0.6),
    "gap_trend": (0.002, 0.4),
}
_DRIFT_PRIOR = Prior("Normal", mu=-0.02, sigma=0.003)


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicLeeCarter(Model):
    """A Lee-Carter model in which the trend and the age pattern can change, and shocks pass.

    ::

        deaths(x, t) ~ NegativeBinomial(exposure(x, t) m(x, t), dispersion)
        log m(x, t) = a(x) + level(x, t) + shock(x, t) + ripple(x, t) [+ each population's gap]
        level(x, t) = level(x, t - 1) + drift(x) + slope(x, t - 1) + Normal noise
        slope(x, t) = 0.92 slope(x, t - 1) + Normal noise
        shock(x, t) = 0.5 shock(x, t - 1) + Student-t noise
        ripple(x, t) = 0.95 ripple(x, t - 1) + Normal noise

    The ripple is local in age; the other states move distant ages together. The default
    method is ``"laplace"``. ``Fit.forecast`` takes ``shocks={year: rise}``, a scenario in which
    that year's rates are multiplied by ``1 + rise``: one number, or one for each age.

    Parameters
    ----------
    priors
        A `Prior` for any of ``a``, ``drift``, ``volatility``, ``trend``, ``ripple_size`` and
        ``dispersion``; with `coherent`, also ``gap_step`` and ``gap_trend``.
    coherent
        A group dimension, such as ``"sex"``, whose populations share the level and the shocks and
        differ by a gap that stays bounded. Their draws are then correlated.
    shock_years
        Years known to be exceptional, which then say almost nothing about the level or the trend.
        Years in which mortality jumps by five times its usual change are added, with a notice.
    """

    coherent: str | None = None
    shock_years: Sequence[int] = ()

    _DEFAULT_METHOD: ClassVar[str] = "laplace"
    _TARGET_ACCEPT: ClassVar[float] = 0.92

    def __post_init__(self) -> None:
        if not isinstance(self.coherent, str | None):
            raise DataError(f"coherent names a dimension, such as 'sex'; got {self.coherent!r}.")
        given = (
            [self.shock_years] if isinstance(self.shock_years, numbers.Number) else self.shock_years
        )
        years = {whole_number("A shock year", year, 0) for year in given}
        object.__setattr__(self, "shock_years", tuple(sorted(years)))
        super().__post_init__()

    @property
    def _states(self) -> dict[str, State]:
        return SHARED_STATES | (GAP_STATES if self.coherent else {})

    def _prior_names(self) -> tuple[list[str], list[str]]:
        scales = dict.fromkeys(state.scale for state in self._states.values())
        return list(SIGNED), [*scales, "dispersion"]

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {
            "a": Prior("Normal", mu=rough_schedules(population), sigma=1),
            "drift": _DRIFT_PRIOR,
            **{
                name: Prior("LogNormal", mu=np.log(median), sigma=sd)
                for name, (median, sd) in _SCALE_PRIORS.items()
            },
        }

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        require_years(data)
        if self.coherent is None:
            return ["year"]
        check_choice("dimension for coherent", self.coherent, group_dims(data["deaths"]))
        if not 2 <= data.sizes[self.coherent] <= _MOST_COHERENT:
            raise DataError(
                f"A coherent fit takes 2 to {_MOST_COHERENT} populations; {self.coherent!r} has "
                f"{data.sizes[self.coherent]}. Select or merge them, or leave out coherent."
            )
        return [self.coherent, "year"]

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        return without_unknown_top_ages(data)

    def _check(self, population: xr.Dataset) -> None:
        for member in members_of(population):
            super()._check(member)
            check_series(member)
        first, last = population["year"].to_numpy()[[0, -1]]
        if last - first > _LONGEST_SPAN:
            raise DataError(
                f"The years run from {first} to {last}; the limit is a span of {_LONGEST_SPAN}. "
                "Look for a mistyped year, or select fewer."
            )
        if outside := [str(year) for year in self.shock_years if not first <= year <= last]:
            notice(
                f"The data cover {first}-{last}, so naming {', '.join(outside)} as a shock year "
                "has no effect. A future shock is a scenario: forecast(shocks={year: rise})."
            )
        if found := [
            str(year) for year in crisis_years(population) if year not in self.shock_years
        ]:
            notice(
                f"Mortality jumped in {', '.join(found)} for {population_name(population) or 'all'}"
                ". The jump is treated as a passing shock, not as a new level or trend."
            )

    def _build(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> None:
        DynamicDensity(population, priors, tuple(self.shock_years)).build()

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        return DynamicDensity(population, priors, tuple(self.shock_years)).design()

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        if posterior.sizes["year"] != population.sizes["year"]:
            posterior = posterior.sel(year=population["year"].to_numpy())
        rates = _rates_of(self._arrays(posterior), bases(population))
        shape = posterior.sizes["chain"], posterior.sizes["draw"], *population["deaths"].shape
        return labelled_rates(rates.reshape(shape), posterior, population)

    def _arrays(self, posterior: xr.Dataset) -> dict[str, Array]:
        """Each variable as (draw, member, year, age or knot), with size 1 where it has none."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        return {
            str(name): draws.to_numpy().reshape(
                count, draws.sizes.get(self.coherent, 1), draws.sizes.get("year", 1), -1
            )
            for name, draws in posterior.items()
        }

    def _check_forecast(
        self, data: xr.Dataset, draws: int, horizon: int, options: Mapping[str, Any]
    ) -> None:
        super()._check_forecast(data, draws, horizon, options)
        require_years(data)
        _scenario(options.get("shocks"), data.sortby("year"), horizon)

    def _extend(
        self,
        posterior: xr.Dataset,
        population: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        *,
        shocks: Mapping[int, Any] | None = None,
    ) -> xr.DataArray:
        basis, scenario = bases(population), _scenario(shocks, population, horizon)
        now = self._arrays(posterior.isel(year=-1))
        count, members, _, ages = now["a"].shape
        rates = np.empty((count, members, horizon, ages))
        for ahead, factor in enumerate(scenario):
            now |= {
                name: _next_year(name, state, now, basis[name], rng)
                for name, state in self._states.items()
            }
            year = _rates_of(now, basis) * factor
            rates[:, :, [ahead]] = year * extra_poisson_noise(now["dispersion"], year.shape, rng)
        shape = posterior.sizes["chain"], posterior.sizes["draw"], *population["deaths"].shape[:-2]
        rates = rates.reshape(*shape, horizon, ages)
        return labelled_rates(rates, posterior, population, future_years(population, horizon))

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        kept = {name: state.persistence for name, state in self._states.items()}
        text = (
            "Deaths were modelled as negative binomial with a dynamic extension of the Lee-Carter "
            "model (Lee and Carter 1992). The log death rate was the sum of a fixed age schedule "
            "and three B-spline curves over age: a level, a passing shock and a local departure. "
            "The level followed a random walk around a long-run drift, with a slope that could "
            f"change and that decayed by a factor of {kept['slope']} a year. Shocks had Student-t "
            f"innovations with {SHOCK_DEGREES_OF_FREEDOM:g} degrees of freedom and decayed by "
            f"{kept['shock']} a year; local departures decayed by {kept['ripple']}. All variances "
            "were integrated over."
        )
        references = [LEE_CARTER_1992]
        if self.coherent:
            text += (
                f" The populations by {self.coherent} were fitted jointly: they shared the level "
                "and the shocks, and differed by a mean-reverting gap (after Li and Lee 2005)."
            )
            references.append(
                "Li, N. and Lee, R. (2005). Coherent mortality forecasts for a group of "
                "populations: an extension of the Lee-Carter method. Demography 42, 575-594."
            )
        if self.shock_years:
            text += f" Named as exceptional: {', '.join(map(str, self.shock_years))}."
        if found := sorted(
            {year for each in self._populations(data) for year in crisis_years(each)}
        ):
            text += (
                f" Treated as exceptional, after a jump of over {LEAST_JUMP_IN_SDS} times the "
                f"usual yearly change: {', '.join(map(str, found))}."
            )
        return text, references


def _rates_of(draws: Mapping[str, Array], basis: Mapping[str, Basis]) -> Array:
    smooth = draws["level"] + draws["shock"] + draws.get("gap", 0)
    ripple = np.broadcast_to(draws["ripple"], (*smooth.shape[:-1], draws["ripple"].shape[-1]))
    curves = np.hstack([basis["level"].curves, basis["ripple"].curves])
    log_rates = _along_ages(np.concatenate([smooth, ripple], axis=-1), curves)
    log_rates += draws["a"]
    return np.exp(log_rates, out=log_rates)


def _next_year(
    name: str, state: State, now: Mapping[str, Array], basis: Basis, rng: np.random.Generator
) -> Array:
    noise = _along_ages(rng.standard_normal(now[name].shape), np.linalg.inv(basis.root))
    if name == "shock":
        nu = SHOCK_DEGREES_OF_FREEDOM
        noise *= np.sqrt(nu / rng.chisquare(nu, now[state.scale].shape))
    if name in GAP_STATES:
        noise -= noise.mean(axis=1, keepdims=True)
    value = state.persistence * now[name] + state.size * now[state.scale] * noise
    if state.driver:
        value += now[state.driver]
    return value + now["age_drift"] if name == "level" else value


def _along_ages(values: Array, matrix: Array) -> Array:
    """``values @ matrix.T`` as one multiplication, where NumPy would make one for each draw."""
    return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(*values.shape[:-1], -1)


def _scenario(shocks: Mapping[int, Any] | None, data: xr.Dataset, horizon: int) -> Array:
    """The factor on each future year's and age's rate."""
    years = future_years(data, horizon)
    factors = np.ones((horizon, data.sizes["age"]))
    if not isinstance(shocks, Mapping | None):
        raise DataError(f"shocks maps years to rises, such as {{2035: 0.15}}; got {shocks!r}.")
    for year, rise in (shocks or {}).items():
        if year not in years.tolist():
            raise DataError(
                f"The shock in {year!r} is outside the forecast, {years[0]}-{years[-1]}. Lengthen "
                "the horizon, or name a past year in shock_years."
            )
        try:
            factor = 1 + np.broadcast_to(np.asarray(rise, float), factors.shape[1])
        except (TypeError, ValueError):
            factor = np.array(np.nan)
        if not (np.isfinite(factor) & (factor > 0)).all():
            raise DataError(
                f"The shock in {year} must be a rise above -1, such as 0.15 for 15% more deaths, "
                f"or one for each of the {factors.shape[1]} ages; got {rise!r}."
            )
        factors[years == year] = factor
    return factors

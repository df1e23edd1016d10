"""The dynamic Lee-Carter model: its options, priors, rates and forecasts."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._schema import group_dims
from bayesmort.models import _dynamic_density as density
from bayesmort.models import _dynamic_structure as fixed
from bayesmort.models._cells import extra_poisson_noise
from bayesmort.models._design import Design
from bayesmort.models._lee_carter import LEE_CARTER_1992
from bayesmort.models._model import Model
from bayesmort.models._priors import Prior
from bayesmort.models._sampling import whole_number
from bayesmort.models._series import check_series, future_years, labelled_rates, require_years

# The work of a joint fit grows with the cube of this.
_MOST_COHERENT = 30
_LONGEST_SPAN = 400
# The median and the log-scale sd of each scale's log-normal prior.
_SCALE_PRIORS = {
    "step": (0.01, 0.6),
    "step_by_age": (0.01, 0.6),
    "trend": (0.002, 0.6),
    "trend_by_age": (0.002, 0.6),
    "shock_size": (0.015, 0.6),
    "dispersion": (0.015, 0.6),
    "gap_step": (0.005, 0.6),
    "gap_trend": (0.0007, 0.6),
}
_DRIFT_PRIOR = Prior("Normal", mu=-0.018, sigma=0.005)


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicLeeCarter(Model):
    """A Lee-Carter model in which the trend and the age pattern can change, and shocks pass.

    ::

        deaths(x, t) ~ NegativeBinomial(exposure(x, t) m(x, t), dispersion)
        log m(x, t) = a(x) + level(x, t) + shock(x, t) [+ gap(x, t) of each population]
        level(x, t) = level(x, t - 1) + drift(x) + slope(x, t - 1) + step
        slope(x, t) = 0.93 slope(x, t - 1) + turn
        shock(x, t) = 0.5 shock(x, t - 1) + Student-t jolt

    Steps and turns have a part common to all ages and a part that is smooth in age. The default
    method is ``"laplace"``. ``Fit.forecast`` takes ``shocks={year: rise}``, a scenario in which
    that year's rates are multiplied by ``1 + rise``: one number, or one for each age.

    Parameters
    ----------
    priors
        A `Prior` for any of ``a``, ``drift``, ``step``, ``step_by_age``, ``trend``,
        ``trend_by_age``, ``shock_size`` and ``dispersion``; with `coherent`, also ``gap_step`` and
        ``gap_trend``.
    coherent
        A group dimension, such as ``"sex"``, whose populations share the level and the shocks and
        differ by a gap that stays bounded. Their draws are then correlated.
    shock_years
        Years known to be exceptional, which then say almost nothing about the level or the trend.
        Large shocks are recognised without this.
    """

    coherent: str | None = None
    shock_years: Sequence[int] = ()

    _DEFAULT_METHOD: ClassVar[str] = "laplace"

    def __post_init__(self) -> None:
        if not isinstance(self.coherent, str | None):
            raise DataError(f"coherent names a dimension, such as 'sex'; got {self.coherent!r}.")
        given = (
            [self.shock_years] if isinstance(self.shock_years, numbers.Number) else self.shock_years
        )
        years = {whole_number("A shock year", year, 0) for year in given}
        object.__setattr__(self, "shock_years", tuple(sorted(years)))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        return list(density.SIGNED), [*density.SCALES, *density.GAP_SCALES * bool(self.coherent)]

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {
            "a": Prior("Normal", mu=density.rough_schedules(population), sigma=1),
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
                f"A coherent fit takes 2 to {_MOST_COHERENT} populations, and {self.coherent!r} has "
                f"{data.sizes[self.coherent]}. Select or merge them, or leave out coherent."
            )
        return [self.coherent, "year"]

    def _check(self, population: xr.Dataset) -> None:
        labels = population[self.coherent].to_numpy() if self.coherent else []
        for member in [population.sel({self.coherent: label}) for label in labels] or [population]:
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

    def _build(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> None:
        density.build(density.Setting(population, priors, tuple(self.shock_years)))

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        return density.design(density.Setting(population, priors, tuple(self.shock_years)))

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        s = fixed.structure(population)
        if posterior.sizes["year"] != population.sizes["year"]:
            posterior = posterior.sel(year=population["year"].to_numpy())
        change = (posterior["level"].to_numpy() + posterior["shock"].to_numpy())[:, :, None]
        if self.coherent:
            basis = density.gap_basis(s, population.sizes[self.coherent])[0]
            change = change + posterior["gap"].to_numpy() @ basis.T
        a = posterior["a"].to_numpy()
        log_rates = (change.reshape(-1, len(s.knots)) @ s.splines.T).reshape(*change.shape[:-1], -1)
        log_rates += a.reshape(*change.shape[:3], 1, -1)
        rates = np.exp(log_rates, out=log_rates).reshape(*a.shape[:2], *population["deaths"].shape)
        return labelled_rates(rates, posterior, population)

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
        s, scenario = fixed.structure(population), _scenario(shocks, population, horizon)
        members = population.sizes[self.coherent] if self.coherent else 1
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        count, nu = shape[0] * shape[1], fixed.SHOCK_DEGREES_OF_FREEDOM
        now = {
            str(name): draws.to_numpy().reshape(
                count, members if self.coherent in draws.dims else 1, -1
            )
            for name, draws in posterior.isel(year=-1).items()
        }

        def noise(scale: str, root: Array | None = None, rows: int = 1) -> Array:
            colour = np.eye(1) if root is None else np.linalg.inv(root).T
            standard = rng.standard_normal((count * rows, len(colour)))
            return now[scale] * _along_ages(standard.reshape(count, rows, -1), colour.T)

        level, slope, shock = now["level"], now["slope"], now["shock"]
        gap, gap_slope = now.get("gap"), now.get("gap_slope")
        (basis, gap_root), spread = density.gap_basis(s, members), fixed.contrasts(members)
        rates = np.empty((count, members, horizon, len(s.splines)))
        for ahead in range(horizon):
            level = level + now["age_drift"] + _along_ages(slope, s.coarse)
            level += noise("step") * s.pace + noise("step_by_age", s.step_root)
            slope = fixed.SLOPE_PERSISTENCE * slope
            slope += noise("trend") * s.coarse_pace + noise("trend_by_age", s.slope_root)
            jolt = noise("shock_size", s.shock_root) * np.sqrt(
                nu / rng.chisquare(nu, (count, 1, 1))
            )
            shock = fixed.SHOCK_PERSISTENCE * shock + jolt
            change = level + shock
            if gap is not None and gap_slope is not None:
                gap_slope = fixed.SLOPE_PERSISTENCE * gap_slope + spread @ noise(
                    "gap_trend", rows=members - 1
                )
                gap = fixed.GAP_PERSISTENCE * gap + gap_slope * (np.linalg.pinv(basis) @ s.pace)
                gap += spread @ noise("gap_step", gap_root, members - 1)
                change = change + _along_ages(gap, basis)
            year = np.exp(now["a"] + _along_ages(change, s.splines)) * scenario[ahead]
            rates[:, :, ahead] = year * extra_poisson_noise(now["dispersion"], year.shape, rng)
        rates = rates.reshape(*shape, *population["deaths"].shape[:-2], horizon, -1)
        return labelled_rates(rates, posterior, population, future_years(population, horizon))

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text = (
            "Deaths were modelled as negative binomial with a dynamic extension of the Lee-Carter "
            "model (Lee and Carter 1992). The log death rate was the sum of a fixed age schedule, "
            "a level and a passing shock, the last two being B-spline curves over age. The level "
            "followed a random walk around a long-run drift, with a slope that could change and "
            f"that decayed by a factor of {fixed.SLOPE_PERSISTENCE} a year. Shocks had Student-t "
            f"innovations with {fixed.SHOCK_DEGREES_OF_FREEDOM:g} degrees of freedom and decayed "
            f"by a factor of {fixed.SHOCK_PERSISTENCE} a year. All variances were integrated over."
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
            text += f" Treated as exceptional: {', '.join(map(str, self.shock_years))}."
        return text, references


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

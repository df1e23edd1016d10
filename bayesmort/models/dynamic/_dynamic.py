"""The dynamic Lee-Carter model: its options, priors, rates and forecasts."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, whole_number
from bayesmort._types import Array
from bayesmort.data._counts import as_counts
from bayesmort.data._schema import group_dims
from bayesmort.fitting._pooling import Pooling
from bayesmort.fitting._populations import population_name
from bayesmort.fitting._series import future_years, require_years
from bayesmort.fitting._stated import TrendModel
from bayesmort.models._lee_carter import LEE_CARTER_1992
from bayesmort.models.dynamic._ahead import (
    apply_changes,
    crises_ahead,
    recovery,
    rest_of_a_crisis,
    return_of_the_oldest,
    turns_ahead,
)
from bayesmort.models.dynamic._crises import crisis_years, unjudged_rise
from bayesmort.models.dynamic._estimates import (
    NOMINAL,
    is_nominal,
    look_estimated,
    note_kind_of_data,
    with_nominal_counts,
)
from bayesmort.models.dynamic._record import Record, record_of
from bayesmort.models.dynamic._structure import Structure
from bayesmort.models.dynamic._terms import cohort_term, dynamic_terms
from bayesmort.terms._axes import Grid, SpannedYears
from bayesmort.terms._cells import rough_log_rates
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import Prior

# The work of a joint fit grows with the cube of this.
_MOST_COHERENT = 30
_LONGEST_SPAN = 400
# A named shock has an sd of 0.3 in logs, so much of a greater rise is still left to the trend.
_MOST_ABSORBED = 0.35
# The log-scale sd of each scale's log-normal prior, and its median unless that is learned.
SCALE_SDS = {
    "volatility": 0.6,
    "trend": 0.3,
    "ripple_size": 0.6,
    "dispersion": 0.6,
    "gap_step": 0.6,
    "gap_trend": 0.4,
    "cohort_step": 0.6,
}
_SCALE_MEDIANS = {
    "ripple_size": 0.025,
    "dispersion": 0.015,
    "gap_step": 0.005,
    "gap_trend": 0.002,
    "cohort_step": 0.01,
}
_TESTED_YEARS, _HIGH = 20, 0.7
_STEP_SCALES = ("volatility", "trend")
_COHORT_PERSISTENCE_PRIOR = Prior("Beta", alpha=20, beta=2)


class _MayPool(Pooling):
    """With `pool`, a subclass is made. In the model itself this would hide its signature."""

    def __new__(cls, **options: Any) -> Any:
        from bayesmort.models.dynamic import _areas

        pooled = cls is DynamicLeeCarter and options.get("pool") is not None
        return super().__new__(_areas.DynamicLeeCarter if pooled else cls)


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicLeeCarter(_MayPool, TrendModel):
    """A Lee-Carter model in which the trend and the age pattern can change, and shocks pass.

    ::

        deaths(x, t) ~ NegativeBinomial(exposure(x, t) m(x, t), dispersion)
        log m(x, t) = a(x) + level(x, t) + shock(x, t) + ripple(x, t) [+ each population's gap]
        level(x, t) = level(x, t - 1) + drift(x) + slope(x, t - 1) + Normal noise
        slope(x, t) = 0.94 slope(x, t - 1) + Normal noise
        shock(x, t) = 0.11 shock(x, t - 1) + Student-t noise
        ripple(x, t) = 0.95 ripple(x, t - 1) + Normal noise

    The ripple is local in age; the other states move distant ages together. The priors depend on
    the population's level of mortality and on how steady its past was. A period of several years
    has the mean of their log rates, and rates may come without counts. The default method is
    ``"laplace"``.

    ``Fit.forecast`` takes ``shocks={year: rise}``, a scenario in which that year's rates are
    multiplied by ``1 + rise``: one number, or one for each age. ``turns=False`` leaves out the
    chance of a lasting turn in the pace, and the doubt about a setback's course; ``crises=False``
    leaves out the chance of a future crisis, and the doubt about one that is under way.

    Parameters
    ----------
    priors
        A `Prior` for any of ``a``, ``drift``, ``volatility``, ``trend``, ``ripple_size`` and
        ``dispersion``; with `coherent`, also ``gap_step`` and ``gap_trend``; with `cohort`,
        also ``cohort_step`` and ``cohort_persistence``.
    coherent
        A group dimension, such as ``"sex"``, whose populations share the level and the shocks and
        differ by a gap that stays bounded. Their draws are then correlated.
    shock_years
        Years known to be exceptional, which then say almost nothing about the level or the trend.
        Years in which mortality jumps by three times its usual change are added, with a notice.
    cohort
        Whether to add ``g(t - x)`` at adult ages: an effect that stays with a year of birth, and
        follows an estimated AR(1) process from one to the next. Coherent populations share it.
    estimates
        Whether the data are smoothed estimates, such as the UN's, rather than registered counts.
        Forecasts then allow for their error. By default they are taken to be so, with a notice, if
        they are periods whose deaths are not whole numbers, or are smoother than chance allows.
    pool, neighbours, covariates
        As in `PSpline`. The areas of `pool` share this model's forecast of their sum, and each has
        a shrunken, slowly changing departure from it. Its priors are named ``area_...``. A
        covariate keeps its last value in the future.
    """

    coherent: str | None = None
    shock_years: Sequence[int] = ()
    cohort: bool = False
    estimates: bool | None = None

    likelihood: ClassVar[str] = "negative-binomial"
    _CORRELATIONS: ClassVar[tuple[str, ...]] = ("cohort_persistence",)
    _TARGET_ACCEPT: ClassVar[float] = 0.92
    _ROUNDS_DRAWS: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._parse_pooling()
        if not isinstance(self.coherent, str | None):
            raise DataError(f"coherent names a dimension, such as 'sex'; got {self.coherent!r}.")
        check_choice("cohort", self.cohort, (False, True))
        check_choice("estimates", self.estimates, (None, False, True))
        given = (
            [self.shock_years] if isinstance(self.shock_years, numbers.Number) else self.shock_years
        )
        years = {whole_number("A shock year", year, 0) for year in given}
        object.__setattr__(self, "shock_years", tuple(sorted(years)))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        used = {"gap": self.coherent, "cohort": self.cohort}
        scales = [name for name in SCALE_SDS if used.get(name.split("_")[0], True)]
        return ["a", "drift"], [*scales, *(["cohort_persistence"] if self.cohort else [])]

    def _default_constants(self) -> dict[str, Any]:
        return asdict(Structure.current())

    @property
    def _structure(self) -> Structure:
        return Structure(**self._constants)

    def _crises(self, population: xr.Dataset) -> list[int]:
        structure = self._structure
        return crisis_years(population, structure.crisis_memory, structure.crisis_sds)

    def _exceptional(self, population: xr.Dataset) -> list[int]:
        return [*self.shock_years, *self._crises(population)]

    def _record(self, population: xr.Dataset) -> Record:
        exceptional, estimated = self._exceptional(population), self._estimated(population)
        return record_of(population, self._structure, exceptional, estimated)

    def _estimated(self, population: xr.Dataset) -> bool:
        return look_estimated(population) if self.estimates is None else self.estimates

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        structure, record = self._structure, self._record(population)
        logs = {name: np.log(median) for name, median in _SCALE_MEDIANS.items()}
        logs |= {name: record.times(each) for name, each in structure.log_medians.items()}
        drift = structure.pace(record.level, np.empty(0))[0]
        return {
            "a": Prior("Normal", mu=self._start(population)["a"], sigma=1),
            "drift": Prior("Normal", mu=drift, sigma=structure.drift_sd),
            "cohort_persistence": _COHORT_PERSISTENCE_PRIOR,
            **{name: Prior("LogNormal", mu=logs[name], sigma=sd) for name, sd in SCALE_SDS.items()},
        }

    @staticmethod
    def _as_counts(data: xr.Dataset) -> xr.Dataset:
        return as_counts(with_nominal_counts(data))

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        require_years(data)
        if self.coherent is None:
            return ["year"]
        check_choice("dimension for coherent", self.coherent, group_dims(data["deaths"]))
        if not 2 <= data.sizes[self.coherent] <= _MOST_COHERENT:
            raise DataError(
                f"A coherent fit takes 2 to {_MOST_COHERENT} populations; {self.coherent!r} has "
                f"{data.sizes[self.coherent]}. Select or merge them, or use pool for areas."
            )
        return [self.coherent, "year"]

    def _check(self, population: xr.Dataset) -> None:
        for member in self._members(population):
            super()._check(member)
        first, last = _calendar(population)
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
            str(year) for year in self._crises(population) if year not in self.shock_years
        ]:
            notice(
                f"Mortality jumped in {', '.join(found)} for {population_name(population) or 'all'}"
                ". The jump is treated as a passing shock, not as a new level or trend."
            )
        note_kind_of_data(population, self.estimates)
        self._note_unjudged_rise(population)

    def _note_unjudged_rise(self, population: xr.Dataset) -> None:
        if not (rise := unjudged_rise(population)):
            return
        start, end, share = rise
        first, last = SpannedYears.ends(Grid.of(population.sel(year=[end])))[0]
        if share < _MOST_ABSORBED and any(first <= year <= last for year in self.shock_years):
            return
        notice(
            f"Mortality rose by {share:.0%} from {start} to {end} for "
            f"{population_name(population) or 'all'}, and there are too few consecutive years to "
            "tell a crisis from a trend. The forecast may carry the rise on. If it was a crisis, "
            "end the data before it; for a mild one, naming its years in shock_years is enough."
        )

    def _members(self, population: xr.Dataset) -> list[xr.Dataset]:
        """The populations that are fitted together: one, unless the fit is coherent."""
        if self.coherent is None:
            return [population]
        return [
            population.isel({self.coherent: at}) for at in range(population.sizes[self.coherent])
        ]

    def _terms(self, population: xr.Dataset) -> Terms:
        structure, exceptional = self._structure, self._exceptional(population)
        record = record_of(population, structure, exceptional, self._estimated(population))
        terms = dynamic_terms(structure, population, self.coherent, exceptional, record)
        return terms + cohort_term(structure) if self.cohort else terms

    def _start(self, population: xr.Dataset) -> dict[str, Array]:
        return {"a": np.concatenate([rough_log_rates(each) for each in self._members(population)])}

    def _check_forecast(
        self, data: xr.Dataset, draws: int, horizon: int, options: Mapping[str, Any]
    ) -> None:
        super()._check_forecast(data, draws, horizon, options)
        require_years(data)
        for name in ("turns", "crises"):
            check_choice(name, options.get(name, True), (False, True))
        if (most := _scenario(options.get("shocks"), data.sortby("year"), horizon).max()) > 3:
            notice(f"A shock multiplies rates by {most:g}. For 15% more deaths, give 0.15.")

    def _extend(
        self,
        posterior: xr.Dataset,
        population: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        *,
        shocks: Mapping[int, Any] | None = None,
        turns: bool = True,
        crises: bool = True,
    ) -> xr.DataArray:
        structure, record = self._structure, self._record(population)
        if record.estimated and turns:
            # Smoothing spread the past's turns over its steps, so they would count twice.
            kept = structure.steps_kept_in_estimates
            posterior = posterior.assign({name: kept * posterior[name] for name in _STEP_SCALES})
        if turns and structure.turn_chance and horizon > _TESTED_YEARS and record.level > _HIGH:
            notice(
                f"Where mortality is this high, forecasts beyond {_TESTED_YEARS} years are "
                "untested: lasting turns make their lower limits very low, and pull the median "
                "down. Compare with turns=False."
            )
        rates = super()._extend(posterior, population, horizon, rng)
        # A view by draw, member and year; the last period may reach into the first of those years.
        draws, unseen = rates.shape[0] * rates.shape[1], rates["year"] > _calendar(population)[1]
        values = rates.to_numpy().reshape(draws, -1, *rates.shape[-2:])
        if years := int(unseen.sum()):
            of_turns, of_crises, of_recovery, of_rest = rng.spawn(4)
            changes = [
                return_of_the_oldest(structure, population, record, values[:, :, 0], years),
                recovery(structure, population, record, _luck(of_recovery, (draws,), turns), years),
            ]
            if _calendar(population)[1] in self._exceptional(population):
                shock = posterior["shock"].isel(year=-1).transpose("chain", "draw", ...).to_numpy()
                shock = shock.reshape(draws, -1)
                luck = _luck(of_rest, (years, draws), crises)
                changes.append(rest_of_a_crisis(structure, population, shock, luck))
            if turns:
                changes.append(turns_ahead(structure, population, record, (draws, years), of_turns))
            if crises:
                changes.append(crises_ahead(structure, (draws, years), of_crises))
            apply_changes(changes, values[:, :, -years:])
        rates = rates.copy(data=values.reshape(rates.shape))
        if shocks:
            rates *= _scenario(shocks, population, horizon)
        return rates

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text = (
            "This is a dynamic extension of the Lee-Carter model (Lee and Carter 1992), in which "
            "the pace and the age pattern of change can themselves change. All variances were "
            "integrated over."
        )
        if self._structure.turn_chance:
            text += (
                " The priors depended on each population's level of mortality and on how steady "
                "its past was, in a way learned from other countries. By default, "
                "forecasts allow for lasting turns in the pace and for passing crises."
            )
        if self._structure.hidden_turn_size and any(map(self._estimated, self._populations(data))):
            text += " The data were treated as smoothed estimates, whose latest pace is uncertain."
        if is_nominal(data):
            text += f" {NOMINAL}"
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
            {year for each in self._populations(data) for year in self._crises(each)}
        ):
            text += (
                f" Treated as exceptional, after a jump of over {self._structure.crisis_sds[0]:g} "
                f"times the usual yearly change: {', '.join(map(str, found))}."
            )
        return text, references


def _luck(rng: np.random.Generator, shape: tuple[int, ...], wanted: bool) -> Array:
    return rng.standard_normal(shape) if wanted else np.zeros(shape)


def _calendar(population: xr.Dataset) -> tuple[int, int]:
    """The first and last calendar year that the data cover."""
    ends = SpannedYears.ends(Grid.of(population))
    return ends.min(), ends.max()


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

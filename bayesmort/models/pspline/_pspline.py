"""Bayesian P-splines: one schedule, an age-by-year surface, or many areas pooled."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.demography._typical import TYPICAL
from bayesmort.fitting._pooling import (
    CHANGE,
    SHARE_PRIOR,
    Pooling,
    effect_name,
    rates_on_demand,
    some_draws,
)
from bayesmort.fitting._series import require_years
from bayesmort.fitting._stated import StatedModel
from bayesmort.models.pspline._ages import SingleAges
from bayesmort.models.pspline._effects import POLYNOMIAL, ZONES, pspline_terms
from bayesmort.models.pspline._standard import TYPICAL_FOR_SLOPES, parse_standard
from bayesmort.terms._axes import Grid
from bayesmort.terms._cells import LIKELIHOODS
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import DISPERSION_PRIOR, Prior
from bayesmort.terms._statement import Statement

# The prior median of roughness, by the order of the random walk.
_ROUGHNESS = {1: 0.05, 2: 0.002, 3: 0.0003}
_SURFACE_SCALES = {
    "trend_spread": 0.002,
    "year_roughness": 0.003,
    "surface_roughness": 0.001,
    "shock_size": 0.015,
}
_AREA_SCALES = {"area_level": 0.08, "area_shape": 0.02, "area_trend": 0.004}


@dataclass(frozen=True, kw_only=True, repr=False)
class PSpline(Pooling, StatedModel):
    """Smooth death rates by single age, with the amount of smoothing inferred.

    ::

        deaths(x) ~ Poisson(exposure(x) m(x))
        log m(x) = log standard(x) + sum of B_j(x) c_j + infant [x = 0]
        differences of c ~ Normal(0, roughness w(x))

    ``B`` are cubic B-splines, and the fixed weights ``w`` let the young ages bend more than the
    old. The rate of an age group is the mean of its single ages' rates, so abridged data give rates
    by single age; an open group stays whole. A suppressed count enters as its range. The default
    method is ``"laplace"``.

    Parameters
    ----------
    priors
        A `Prior` for any of ``level``, ``slope``, ``infant``, ``open_group`` and ``roughness``, and
        for those that the options bring. The error for an unknown name lists them.
    likelihood
        ``"poisson"`` or ``"negative-binomial"``.
    order
        The order of the differences: 1, 2 or 3. Where deaths are few, the log ratio to the standard
        tends to a constant, a line or a parabola.
    knot_spacing
        The most years between knots.
    adaptive
        Whether ages under 15, 15-39, 40-69 and 70 up each have their own roughness.
    standard
        The rates whose shape is borrowed: a Dataset, DataArray or `Fit` with one schedule or one
        for each sex, or a mapping from age to rate. By default, a typical human schedule.
    pool
        A dimension, such as ``"region"``, whose members share one curve and depart from it by an
        amount that is inferred.
    neighbours
        With `pool`: pairs of neighbouring areas, in the first two columns of a DataFrame or a file;
        or boundaries, as a GeoDataFrame, GeoJSON or a shapefile. The areas' levels and trends then
        have a scaled BYM2 prior, in which the neighbours' part, ``area_share``, is inferred.
    covariates
        With `pool`: variables of the data, by area or by area and year. Each adds
        ``NAME_effect`` times its value to the log rate. Over several years, that value is the
        area's mean, and ``NAME_change_effect`` multiplies the rest. See `bayesmort.areas.attach`.
    surface
        Whether to smooth over years as well. By default each year is fitted apart.
    """

    likelihood: str = "poisson"
    order: int = 2
    knot_spacing: float = 3.0
    adaptive: bool = False
    standard: Any = None
    surface: bool = False

    _TARGET_ACCEPT: ClassVar[float] = 0.95
    _NAMES_RATES: ClassVar[bool] = True
    _ROUNDS_DRAWS: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("order", self.order, _ROUGHNESS)
        check_choice("adaptive", self.adaptive, (False, True))
        check_choice("surface", self.surface, (False, True))
        spacing = self.knot_spacing
        if not (isinstance(spacing, numbers.Real) and 1 <= float(spacing) < np.inf):
            raise DataError(f"knot_spacing is a number of years, 1 or more; got {spacing!r}.")
        self._parse_pooling()
        plain = {"order": int, "knot_spacing": float, "adaptive": bool, "surface": bool}
        for name, kind in plain.items():
            object.__setattr__(self, name, kind(getattr(self, name)))
        if self.standard is not None:
            object.__setattr__(self, "standard", parse_standard(self.standard))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        signed = [*POLYNOMIAL[: self.order], "infant", "open_group"]
        positive = [f"roughness_{zone}" for zone in ZONES] if self.adaptive else ["roughness"]
        if self.surface:
            signed.append("trend")
            positive += _SURFACE_SCALES
        if self.pool is not None:
            positive += [name for name in _AREA_SCALES if self.surface or name != "area_trend"]
        if self.neighbours is not None:
            positive += ["area_share", "area_trend_share"][: 1 + self.surface]
        signed += self._effect_names
        return signed, positive if self.likelihood == "poisson" else [*positive, "dispersion"]

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        grid = SingleAges.of(population)
        # A standard that the user chose is taken to be closer to the truth than the typical one.
        doubt = 1.0 if self.standard is None else 0.5
        roughness = Prior("LogNormal", mu=np.log(doubt * _ROUGHNESS[self.order]), sigma=0.7)
        return {
            # Raising a Normal's mean by half its variance adds Jeffreys' half a death.
            "level": Prior("Normal", mu=self._rough_level(population) + 1.5**2 / 2, sigma=1.5),
            "slope": Prior("Normal", sigma=0.03 * doubt),
            "bend": Prior("Normal", sigma=0.002 * doubt),
            "infant": Prior("Normal", sigma=0.5 * doubt),
            "open_group": Prior("Normal", sigma=0.02 * (grid.positions[-1] - grid.ages[-1])),
            "trend": Prior("Normal", sigma=0.05),
            "dispersion": DISPERSION_PRIOR,
            "roughness": roughness,
            "area_share": SHARE_PRIOR,
            "area_trend_share": SHARE_PRIOR,
            **self._covariate_priors(population),
            **{f"roughness_{zone}": roughness for zone in ZONES},
            **{
                name: Prior("LogNormal", mu=np.log(median), sigma=0.8)
                for name, median in (_SURFACE_SCALES | _AREA_SCALES).items()
            },
        }

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        dims = self._pooled_dims(data)
        if self.surface and "year" in data["deaths"].dims:
            require_years(data)
            dims.append("year")
        return dims

    def _prepared(self, data: xr.Dataset) -> xr.Dataset:
        return self._with_areas(super()._prepared(data))

    def _check(self, population: xr.Dataset) -> None:
        super()._check(population)
        self._check_covariates(population)
        self._log_standard(population)

    def _terms(self, population: xr.Dataset) -> Terms:
        years = population["year"].to_numpy().tolist() if "year" in population.dims else []
        terms = pspline_terms(
            SingleAges.of(population),
            tuple(years),
            order=self.order,
            spacing=self.knot_spacing,
            adaptive=self.adaptive,
            pool=self.pool,
            process=self._area_process(population),
        )
        return sum(self._covariate_effects(population), terms)

    def _grid(self, population: xr.Dataset) -> Grid:
        ages = SingleAges.of(population)
        grid = Grid.of(population).along("age", age=ages.ages, age_width=ages.single_widths)
        standard = xr.Variable("age", self._log_standard(population))
        known = self._covariate_values(population)
        return replace(grid, variables={**known, "log_standard": standard})

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        if self.pool is None:
            return super()._rates(posterior, population)
        statement = self._statement(population)
        effects = statement.coefficients(posterior, statement.in_predictor)

        def compute(draws: Array, positions: Mapping[str, Array]) -> Array:
            chosen = {name: some_draws(values, draws) for name, values in effects.items()}
            return statement.rates(chosen, self._link, statement.grid.part(positions))

        return rates_on_demand(statement.grid, posterior, [self.pool], compute)

    def _shares(self, population: xr.Dataset) -> sparse.csr_array | None:
        ages = SingleAges.of(population)
        return ages.shares(population, self._log_standard(population)) if ages.is_grouped else None

    def _start(self, population: xr.Dataset) -> dict[str, Array]:
        (curve,) = self._terms(population).summands[1]
        ages, count = SingleAges.of(population), curve.processes[0].unknowns  # type: ignore[union-attr]
        splines = np.arange(count) < count - ages.has_infants - ages.is_open
        return {"coefficients": self._rough_level(population) * splines}

    def _in_words(self, statement: Statement) -> tuple[str, str]:
        standard = "a typical human" if self.standard is None else "a standard"
        called = {
            "coefficients": "curve of age",
            "change_coefficients": "change over time",
            "shock": "yearly shock",
            "area": f"level of each {self.pool}",
            "area_coefficients": f"departure of each {self.pool}",
            "area_change": f"trend of each {self.pool}",
        }
        for name in self.covariates:
            called[effect_name(name)] = f"effect of {name}"
            called[effect_name(name + CHANGE)] = f"effect of a change in {name}"
        *parts, last = (f"the {called[name]}" for name in statement.in_predictor)
        first = ", ".join([f"the log rate of {standard} schedule", *parts])
        return f"the sum of {first} and {last}", statement.words(called)

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        ages = SingleAges.of(self._populations(data).data)
        zones = " separately in four age zones" if self.adaptive else ""
        sentences = [f"The amount of smoothing was inferred{zones} (Lang and Brezger 2004)."]
        if ages.has_infants:
            sentences.append("Age 0 had a parameter of its own.")
        if ages.is_grouped:
            sentences.append(
                "The rate of an age group was the mean of its single ages' rates, weighted as in "
                "a stationary population."
            )
        if self.pool is not None:
            sentences.append(
                f"Each {self.pool} departed from the common curve by a level and a smooth function "
                "of age, shrunk toward zero by amounts that were inferred."
            )
        more, references = self._pooling_remarks()
        return " ".join([*sentences, *more]), [
            *references,
            "Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and "
            "penalties. Statistical Science 11, 89-121.",
            "Lang, S. and Brezger, A. (2004). Bayesian P-splines. Journal of Computational and "
            "Graphical Statistics 13, 183-212.",
        ]

    def _log_standard(self, population: xr.Dataset) -> Array:
        typical = TYPICAL if self.order == 1 else TYPICAL_FOR_SLOPES
        rates = typical if self.standard is None else self.standard.rates(population)
        return SingleAges.of(population).log_rates(rates)

    def _rough_level(self, population: xr.Dataset) -> float:
        """The log of the standardised mortality ratio."""
        grid = SingleAges.of(population)
        deaths, expected = grid.against(population, self._log_standard(population))
        return float(np.log((deaths.sum() + 0.5) / (expected.sum() + 0.5)))

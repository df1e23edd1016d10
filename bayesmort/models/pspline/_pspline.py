"""Bayesian P-splines: one schedule, an age-by-year surface, or many areas pooled."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.data._schema import group_dims, with_age_width
from bayesmort.fitting._model import Model
from bayesmort.fitting._series import labelled_rates, require_years
from bayesmort.inference._problem import Penalty, Predictor, Problem
from bayesmort.models.pspline._ages import SingleAges
from bayesmort.models.pspline._effects import POLYNOMIAL, ZONES, Effect, effects
from bayesmort.models.pspline._standard import TYPICAL, TYPICAL_FOR_SLOPES, parse_standard
from bayesmort.results._intervals import SAMPLE_DIMS
from bayesmort.terms._cells import LIKELIHOODS, counts_of, observe
from bayesmort.terms._design import Design, Unknowns
from bayesmort.terms._priors import Prior, as_hyper, as_penalty, as_variable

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
class PSpline(Model):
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
    surface
        Whether to smooth over years as well. By default each year is fitted apart.
    """

    likelihood: str = "poisson"
    order: int = 2
    knot_spacing: float = 3.0
    adaptive: bool = False
    standard: Any = None
    pool: str | None = None
    surface: bool = False

    _DEFAULT_METHOD: ClassVar[str] = "laplace"
    _TARGET_ACCEPT: ClassVar[float] = 0.95

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("order", self.order, _ROUGHNESS)
        check_choice("adaptive", self.adaptive, (False, True))
        check_choice("surface", self.surface, (False, True))
        spacing = self.knot_spacing
        if not (isinstance(spacing, numbers.Real) and 1 <= float(spacing) < np.inf):
            raise DataError(f"knot_spacing is a number of years, 1 or more; got {spacing!r}.")
        if not isinstance(self.pool, str | None) or self.pool in ("age", "year"):
            raise DataError(
                f"pool names a dimension of groups, such as 'region'; got {self.pool!r}. "
                "To share information between years, use surface=True."
            )
        plain = {"order": int, "knot_spacing": float, "adaptive": bool, "surface": bool}
        for name, kind in plain.items():
            object.__setattr__(self, name, kind(getattr(self, name)))
        if self.standard is not None:
            object.__setattr__(self, "standard", parse_standard(self.standard))
        super().__post_init__()

    def _prior_names(self) -> tuple[list[str], list[str]]:
        signed = [*POLYNOMIAL[: self.order], "infant", "open_group"] + ["trend"] * self.surface
        positive = [f"roughness_{zone}" for zone in ZONES] if self.adaptive else ["roughness"]
        positive += list(_SURFACE_SCALES) * self.surface
        if self.pool is not None:
            positive += ["area_level", "area_shape"] + ["area_trend"] * self.surface
        return signed, positive + ["dispersion"] * (self.likelihood != "poisson")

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
            "dispersion": Prior("LogNormal", mu=np.log(0.03), sigma=1),
            "roughness": roughness,
            **{f"roughness_{zone}": roughness for zone in ZONES},
            **{
                name: Prior("LogNormal", mu=np.log(median), sigma=0.8)
                for name, median in (_SURFACE_SCALES | _AREA_SCALES).items()
            },
        }

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        dims = []
        if self.pool is not None:
            check_choice("dimension to pool over:", self.pool, group_dims(data["deaths"]))
            dims.append(self.pool)
        if self.surface and "year" in data["deaths"].dims:
            require_years(data)
            dims.append("year")
        return dims

    def _check(self, population: xr.Dataset) -> None:
        super()._check(population)
        self._log_standard(population)

    def _build(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        scales = {name: as_variable(priors[name], name) for name in self._scales(population)}
        log_rate = log_standard = self._log_standard(population)
        for effect in self._effects(population):
            copies, values = self._copies(effect, population), []
            for name, rows, scale, sd in effect.pieces:
                shape = copies, len(rows)
                if scale is None:
                    values.append(as_variable(priors[name], name, shape=shape))
                else:
                    values.append(pm.Normal(name, 0, scales[scale] * sd, shape=shape))
            flat = pt.concatenate(values, axis=1) @ effect.from_pieces
            coefficients = pm.Deterministic(effect.name, flat.reshape((copies, *effect.shape)))
            log_rate = log_rate + effect.log_rates(coefficients)

        grid = SingleAges.of(population)
        log_rate = log_rate.reshape((*population["deaths"].shape[:-1], len(grid.ages)))
        rate = pm.Deterministic("mx", pt.exp(log_rate))
        if grid.is_grouped:
            log_rate = pt.log(rate @ grid.shares(population, log_standard).toarray().T)
        observe(population, log_rate, scales.get("dispersion"))

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        parts, areas = self._effects(population), population.sizes.get(self.pool, 1)
        x = Unknowns(
            {effect.name: effect.size for effect in parts if not effect.by_area},
            blocks=0 if self.pool is None else areas,
            each={effect.name: effect.size for effect in parts if effect.by_area},
        )
        variables, terms, linear = {}, [], []
        for effect in parts:
            copies, own = self._copies(effect, population), x[effect.name]
            for name, rows, scale, sd in effect.pieces:
                variables[name] = matrix = _repeated(rows, copies) @ own
                if scale is None:
                    terms.append(as_penalty(priors[name], matrix))
                else:
                    terms.append(Penalty(matrix, sd=np.resize(sd, matrix.shape[0]), scale=scale))
            design = _repeated(effect.design, copies) @ own
            linear.append(design if copies == areas else sparse.vstack([design] * areas))

        grid, log_standard = SingleAges.of(population), self._log_standard(population)
        schedules, mixture = population["deaths"].size // len(grid.starts), None
        if grid.is_grouped:
            mixture = _repeated(grid.shares(population, log_standard), schedules)
        level = self._rough_level(population) * parts[0].from_pieces[0]
        problem = Problem(
            counts_of(population),
            Predictor(
                sparse.csr_array(sum(linear[1:], linear[0])),
                offset=np.tile(log_standard, schedules),
                mixture=mixture,
            ),
            terms,
            {name: as_hyper(priors[name]) for name in self._scales(population)},
            start=x.vector(coefficients=level),
            dispersion="dispersion" if "dispersion" in priors else None,
            blocks=x.blocks,
            block_size=x.block_size,
        )
        return Design(problem, variables, partial(self._posterior, population=population))

    def _posterior(self, draws: Mapping[str, Array], population: xr.Dataset) -> xr.Dataset:
        variables: dict[str, tuple[tuple[str, ...], Array]]
        variables = {name: (SAMPLE_DIMS, draws[name]) for name in self._scales(population)}
        for effect in self._effects(population):
            sample, copies = draws["level"].shape[:2], self._copies(effect, population)
            values = [draws[piece.name].reshape(-1, len(piece.rows)) for piece in effect.pieces]
            flat = np.concatenate(values, axis=1) @ effect.from_pieces
            dims = (self.pool if effect.by_area else None, *effect.dims)
            sizes = {dim: n for dim, n in zip(dims, (copies, *effect.shape), strict=True) if dim}
            variables[effect.name] = (*SAMPLE_DIMS, *sizes), flat.reshape(*sample, *sizes.values())
            for piece in effect.pieces:
                if piece.scale is None:
                    variables[piece.name] = SAMPLE_DIMS, draws[piece.name][..., 0]
        used = {dim for dims, _ in variables.values() for dim in dims}
        labels = {dim: population[dim].variable for dim in population["deaths"].dims if dim in used}
        return xr.Dataset(variables, coords=labels)

    def _single_age_rates(self, posterior: xr.Dataset, population: xr.Dataset) -> Array:
        sample = posterior.sizes["chain"], posterior.sizes["draw"]
        log_standard, parts = self._log_standard(population), self._effects(population)
        schedules = population["deaths"].shape[:-1]
        check_draws(math.prod(sample), math.prod(schedules) * len(log_standard))
        rates = np.empty((*sample, *schedules, len(log_standard)))
        # A chain at a time, so that the working copies stay smaller than the result.
        for chain, out in enumerate(rates):
            log_rate = log_standard
            for effect in parts:
                coefficients = posterior[effect.name].to_numpy()[chain]
                shape = sample[1], self._copies(effect, population), *effect.shape
                log_rate = log_rate + effect.log_rates(coefficients.reshape(shape))
            np.exp(log_rate.reshape(out.shape), out=out)
        return rates

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        deaths = population["deaths"]
        coords = {name: c.variable for name, c in deaths.coords.items() if "age" not in c.dims}
        coords |= {name: posterior[name].variable for name in SAMPLE_DIMS}
        coords.update(SingleAges.of(population).coords.items())
        rates = self._single_age_rates(posterior, population)
        return xr.DataArray(rates, dims=(*SAMPLE_DIMS, *deaths.dims), coords=coords)

    def _cell_rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        grid, rates = SingleAges.of(population), self._single_age_rates(posterior, population)
        if grid.is_grouped:
            rates = rates @ grid.shares(population, self._log_standard(population)).toarray().T
        return labelled_rates(rates, posterior, population)

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        family = "Poisson" if self.likelihood == "poisson" else "negative binomial"
        standard = "a typical human" if self.standard is None else "a standard"
        sentences = [
            f"Deaths were modelled as {family}. The log death rate was that of {standard} schedule "
            f"plus cubic B-splines over age, with knots at most {self.knot_spacing:g} years apart "
            "(Eilers and Marx 1996). Their coefficients followed a random walk of order "
            f"{self.order}, with larger steps at young ages, whose scale was inferred"
            f"{' separately in four age zones' * self.adaptive} (Lang and Brezger 2004)."
        ]
        grid = SingleAges.of(with_age_width(data))
        if grid.has_infants:
            sentences.append("Age 0 had a parameter of its own.")
        if grid.is_grouped:
            sentences.append(
                "The rate of an age group was the mean of its single ages' rates, weighted as in "
                "a stationary population."
            )
        if self.surface and data.sizes.get("year", 1) > 1:
            sentences.append(
                "Change over time was a penalised tensor product of B-splines over age and year, "
                "plus an independent shock in each year."
            )
        if self.pool is not None:
            sentences.append(
                f"Each {self.pool} departed from the common curve by a level and a smooth function "
                "of age, shrunk toward zero by amounts that were inferred."
            )
        if "deaths_max" in data:
            sentences.append("Suppressed counts entered the likelihood as censored values.")
        return " ".join(sentences), [
            "Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and "
            "penalties. Statistical Science 11, 89-121.",
            "Lang, S. and Brezger, A. (2004). Bayesian P-splines. Journal of Computational and "
            "Graphical Statistics 13, 183-212.",
        ]

    def _effects(self, population: xr.Dataset) -> tuple[Effect, ...]:
        years = population["year"].to_numpy().tolist() if "year" in population.dims else []
        return effects(
            SingleAges.of(population),
            tuple(years),
            order=self.order,
            spacing=self.knot_spacing,
            adaptive=self.adaptive,
            pooled=self.pool is not None,
        )

    def _copies(self, effect: Effect, population: xr.Dataset) -> int:
        return population.sizes[self.pool] if effect.by_area else 1

    def _scales(self, population: xr.Dataset) -> list[str]:
        """Those that these ages and years call for."""
        pieces = [piece for effect in self._effects(population) for piece in effect.pieces]
        names = [piece.scale for piece in pieces if piece.scale]
        return names + ["dispersion"] * (self.likelihood != "poisson")

    def _log_standard(self, population: xr.Dataset) -> Array:
        typical = TYPICAL if self.order == 1 else TYPICAL_FOR_SLOPES
        rates = typical if self.standard is None else self.standard.rates(population)
        return SingleAges.of(population).log_rates(rates)

    def _rough_level(self, population: xr.Dataset) -> float:
        """The log of the standardised mortality ratio."""
        grid = SingleAges.of(population)
        deaths, expected = grid.against(population, self._log_standard(population))
        return float(np.log((deaths.sum() + 0.5) / (expected.sum() + 0.5)))


def _repeated(matrix: Array | sparse.csr_array, copies: int) -> sparse.csr_array:
    """The block-diagonal matrix of so many copies."""
    one = sparse.csr_array(matrix)
    return one if copies == 1 else sparse.csr_array(sparse.kron(sparse.eye_array(copies), one))

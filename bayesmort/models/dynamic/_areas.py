"""The dynamic model with `pool`: a forecast of the areas' sum, shared out by their departures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data.areas._weights import area_weights
from bayesmort.fitting._names import check_group_names
from bayesmort.fitting._pooling import Pooling, rates_on_demand, some_draws
from bayesmort.fitting._populations import Populations
from bayesmort.fitting._sampling import Sampled, sample_population
from bayesmort.fitting._series import future_years
from bayesmort.inference._settings import Settings
from bayesmort.models.dynamic import _dynamic
from bayesmort.models.dynamic._departures import (
    COMMON,
    CONSTANTS,
    SCALES,
    SHARES,
    Departures,
    against_sum,
    summed,
)
from bayesmort.models.dynamic._estimates import is_nominal
from bayesmort.results._diagnostics import worst_of
from bayesmort.terms._axes import Grid
from bayesmort.terms._cells import extra_poisson_noise
from bayesmort.terms._design import Design
from bayesmort.terms._future import Future
from bayesmort.terms._priors import Prior
from bayesmort.terms._statement import Statement

_DISPERSION = "area_dispersion"
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicLeeCarter(_dynamic.DynamicLeeCarter):
    """A dynamic Lee-Carter model of many areas' sum, and each area's departure from it.

    ::

        m(i, x, t) = M(x, t) r(i, x, t) / the mean of r(., x, t), weighted by exposure

    Its parent makes one of these when it is given `pool`, so it has the same name in saved fits.
    """

    pool: str = ""

    def __new__(cls, **options: Any) -> Any:
        if "pool" in options and options["pool"] is None:
            return _dynamic.DynamicLeeCarter(**options)
        return object.__new__(cls)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pool == self.coherent:
            raise DataError(f"{self.pool!r} is either pool or coherent. Areas take pool.")

    def _own_names(self) -> tuple[list[str], list[str]]:
        scales = [name for name in SCALES if self.coherent or name != "area_contrast"]
        shares = () if self.neighbours is None else SHARES
        return self._effect_names, [*scales, *shares, _DISPERSION]

    def _prior_names(self) -> tuple[list[str], list[str]]:
        shared, own = super()._prior_names(), self._own_names()
        return shared[0] + own[0], shared[1] + own[1]

    def _default_constants(self) -> dict[str, Any]:
        return super()._default_constants() | {"areas": CONSTANTS}

    @property
    def _shared(self) -> _dynamic.DynamicLeeCarter:
        """The model of the sum."""
        pooling = {each.name for each in fields(Pooling)}
        options = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in pooling}
        own = [name for names in self._own_names() for name in names]
        options["priors"] = {name: each for name, each in self.priors.items() if name not in own}
        model = _dynamic.DynamicLeeCarter(**options)
        constants = {name: each for name, each in self._constants.items() if name != "areas"}
        object.__setattr__(model, "_saved_constants", constants)
        return model

    @property
    def _departures(self) -> Departures:
        own = [name for names in self._own_names() for name in names]
        priors = {name: each for name, each in self.priors.items() if name in own}
        return Departures(
            pool=self.pool,
            neighbours=self.neighbours,
            covariates=self.covariates,
            coherent=self.coherent,
            constants=self._constants["areas"],
            priors={"dispersion" if k == _DISPERSION else k: each for k, each in priors.items()},
        )

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        return [*self._pooled_dims(data), *super()._joint_dims(data)]

    def _prepared(self, data: xr.Dataset) -> xr.Dataset:
        if is_nominal(data := super()._prepared(data)):
            raise DataError("Pooled areas need real deaths and exposures, as they are added up.")
        return self._with_areas(data)

    def _check(self, population: xr.Dataset) -> None:
        if population.sizes[self.pool] < 2:
            raise DataError(f"There is one {self.pool} to pool. Give more, or leave out pool.")
        self._shared._check(summed(population, self.pool))
        self._check_covariates(population)

    def _cells_held(self, data: xr.Dataset, cells: int) -> int:
        return cells // data.sizes["age"]

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        raise DataError(
            "A pooled forecast is fitted in two parts, and has no one PyMC model. Build that of "
            f"the areas' sum without pool, or state one over Group({self.pool!r}) with terms."
        )

    def _priors_for(self, population: xr.Dataset) -> dict[str, Prior]:
        return dict(self.priors)

    def _by_likelihood(
        self, compute: Callable[..., xr.DataArray], posterior: xr.Dataset, population: xr.Dataset
    ) -> xr.DataArray:
        """A cell strays from its fitted rate with the sum's cell, and again on its own."""
        both = posterior.assign(
            dispersion=np.hypot(posterior["dispersion"], posterior[_DISPERSION])
        )
        return compute(population, self._rates(posterior, population), both)

    def _own_statement(self, population: xr.Dataset) -> Statement:
        model = self._departures
        return Statement(model.own_terms(population), model._grid(population))

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        statement = self._own_statement(population)
        shares = _Shares(
            self.pool,
            statement,
            statement.grid,
            statement.coefficients(_in_years(posterior, population), statement.in_predictor),
            {},
            area_weights(population, self.pool).to_numpy(),
        )
        total = self._shared._rates(posterior, summed(population, self.pool))
        return rates_on_demand(statement.grid, posterior, [self.pool, "year"], shares.of(total))

    def _forecast_options(self) -> dict[str, Any]:
        return self._shared._forecast_options()

    def _extend(
        self,
        posterior: xr.Dataset,
        population: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        **options: Any,
    ) -> xr.DataArray:
        of_sum, of_areas, of_noise = rng.spawn(3)
        statement = self._own_statement(population)
        grid = statement.grid.along("year", year=future_years(population, horizon))
        known = statement.grid.variables.items()
        held = {name: values.isel(year=-1, missing_dims="ignore") for name, values in known}
        grid = replace(grid, variables=held)
        future = Future(statement, _in_years(posterior, population), grid, of_areas)
        weights = area_weights(population, self.pool).to_numpy()[..., -1:, :]
        shares = _Shares(self.pool, statement, grid, future.draws, future.times, weights)
        total = self._shared._extend(
            posterior, summed(population, self.pool), horizon, of_sum, **options
        )
        smooth, key = shares.of(total), int(of_noise.integers(2**63))
        dispersion = posterior[_DISPERSION].to_numpy().ravel()

        def compute(draws: Array, positions: Mapping[str, Array]) -> Array:
            rates = smooth(draws, positions)
            by_area = np.moveaxis(rates, [1 + grid.dims.index(self.pool), -2], [0, 1])
            spread = dispersion[: draws.max() + 1].reshape(-1, *[1] * (by_area.ndim - 3))
            # An area's year has its own numbers, so that it is the same in whatever piece.
            for area, years in zip(positions[self.pool], by_area, strict=True):
                for year, cells in zip(positions["year"], years, strict=True):
                    stream = np.random.default_rng([key, area, year])
                    noise = extra_poisson_noise(spread, (len(spread), *cells.shape[1:]), stream)
                    cells *= some_draws(noise, draws)
            return rates

        return rates_on_demand(grid, posterior, [self.pool, "year"], compute)

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        populations = self._populations(data)
        text, references = self._shared._methods(summed(populations.data, self.pool))
        statement = self._own_statement(next(iter(populations)))
        more, cited = self._pooling_remarks()
        sentences = [
            f"The sum of all {data.sizes[self.pool]} areas was modelled as follows. {text}",
            f"The rate of each {self.pool} was the sum's, times the exponential of "
            f"{statement.terms}, scaled so that the areas add up to the sum, in the future at the "
            "last year's exposures. Given the sum's deaths, an area's were negative binomial.",
            statement.words(),
            *more,
        ]
        if any("year" in data[name].dims for name in self.covariates):
            sentences.append("In the future, covariates kept their last year's values.")
        if "deaths_max" in data:
            sentences.append(
                "Suppressed counts were censored values for the areas, and entered the sum as "
                "their expected values within their ranges."
            )
        return " ".join(sentences), [*references, *cited]


def _in_years(posterior: xr.Dataset, population: xr.Dataset) -> xr.Dataset:
    """The sum's states may reach beyond the years that label the data, and the areas' do not."""
    return posterior.sel(year=slice(*population["year"].to_numpy()[[0, -1]]))


@dataclass(frozen=True)
class _Shares:
    """Each area's rate over the sum's. It is a factor by age times a factor by year."""

    pool: str
    statement: Statement
    grid: Grid
    effects: Mapping[str, Array]
    times: Mapping[str, Array]
    weights: Array

    def of(self, total: xr.DataArray) -> Callable[[Array, Mapping[str, Array]], Array]:
        """What gives the areas' rates, from those of their sum."""
        axis = 1 + self.grid.dims.index(self.pool)

        @cache
        def scaled() -> Array:
            rates = total.to_numpy().reshape(-1, *total.shape[2:])
            return np.expand_dims(rates / self._means(len(rates), axis), axis)

        def rates(draws: Array, positions: Mapping[str, Array]) -> Array:
            chosen = {name: some_draws(values, draws) for name, values in self.effects.items()}
            by_age, by_year = self._factors(self.grid.part(positions))(chosen)
            result = by_age * some_draws(scaled(), draws).take(positions["year"], -2)
            result *= by_year
            return result

        return rates

    def _factors(self, grid: Grid) -> Callable[[Mapping[str, Array]], list[Array]]:
        laid = self.statement.added
        evaluators = {each.name: each.evaluator(grid, self.times.get(each.name)) for each in laid}
        of_age = {each.name for each in laid if "age" in [axis.dim for axis in each.effect.axes]}

        def factors(effects: Mapping[str, Array]) -> list[Array]:
            parts = [[n for n in evaluators if (n in of_age) == wanted] for wanted in (True, False)]
            return [np.exp(sum(evaluators[n](effects[n]) for n in names)) for names in parts]

        return factors

    def _means(self, count: int, axis: int) -> Array:
        """Over the areas, weighted by exposure, for each draw and cell of the sum."""
        factors, means = self._factors(self.grid), []
        weights = self.weights / self.weights.sum(axis - 1, keepdims=True)
        every = list(range(1 + weights.ndim))
        kept = [each for each in every if each != axis]
        step = max(1, _NUMBERS_AT_ONCE // weights.size)
        for start in range(0, count, step):
            by_age, by_year = factors({k: v[start : start + step] for k, v in self.effects.items()})
            means.append(np.einsum(by_age * weights, every, by_year, every, kept))
        return np.concatenate(means)


@check_group_names.register
def _check_names(model: DynamicLeeCarter, populations: Populations) -> None:
    total = summed(populations.data, model.pool)
    check_group_names(model._shared, model._shared._populations(total))
    check_group_names(model._departures, populations)


@sample_population.register
def _sample(
    model: DynamicLeeCarter, population: xr.Dataset, settings: Settings, progress: bool = False
) -> Sampled:
    """The two parts are independent given the data, so their draws are paired as they come."""
    total = summed(population, model.pool)
    shared = sample_population(model._shared, total, settings, progress)
    own = sample_population(model._departures, against_sum(population, total), settings, progress)
    departures = own.posterior.drop_vars(COMMON).rename(dispersion=_DISPERSION)
    posterior = shared.posterior.assign(departures.data_vars)
    stats = {f"sum_{name}": values for name, values in shared.sample_stats.items()}
    return Sampled(posterior, own.sample_stats.assign(stats), worst_of(own.checks, shared.checks))

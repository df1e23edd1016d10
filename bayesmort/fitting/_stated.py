"""Models that are stated once, as a sum of terms, from which everything else is derived."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError
from bayesmort._threads import in_threads
from bayesmort._types import Array
from bayesmort.data._counts import without_unknown_top_ages
from bayesmort.fitting._model import Model
from bayesmort.fitting._series import (
    check_series,
    drift_span,
    future_years,
    parse_drift_years,
    require_years,
)
from bayesmort.terms import _cells
from bayesmort.terms._along import identity
from bayesmort.terms._axes import Grid
from bayesmort.terms._compile import Compiler
from bayesmort.terms._design import Design
from bayesmort.terms._effects import Terms
from bayesmort.terms._future import Future, drift_of
from bayesmort.terms._laid import kron
from bayesmort.terms._priors import Prior
from bayesmort.terms._statement import Statement


@dataclass(frozen=True, kw_only=True, repr=False)
class StatedModel(Model):
    """A subclass gives `_terms`, and has a ``likelihood``. The other hooks are optional."""

    _DEFAULT_METHOD: ClassVar[str] = "laplace"
    _NAMES_RATES: ClassVar[bool] = False
    # Only for effects that add to the log rate as they are: a product would magnify the rounding.
    _ROUNDS_DRAWS: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def likelihood(self) -> str: ...

    @abstractmethod
    def _terms(self, population: xr.Dataset) -> Terms:
        """The log rate or, for binomial deaths, logit q."""

    def _grid(self, population: xr.Dataset) -> Grid:
        """The cells that get a rate."""
        return Grid.of(population)

    def _shares(self, population: xr.Dataset) -> sparse.csr_array | None:
        """If the grid's ages are finer than the data's, their weights in each of its groups."""
        return None

    def _start(self, population: xr.Dataset) -> dict[str, Array]:
        """Coefficients at which the search for the mode begins. By default, a rough fit."""
        return {}

    def _report(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """As `Design.report`. What it changes must give the same rates and forecasts."""
        return {}

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        """What the methods paragraph should add to the terms' own words, and its references."""
        return "", []

    # What is derived from that.

    def _statement(self, population: xr.Dataset) -> Statement:
        return Statement(self._terms(population), self._grid(population))

    @property
    def _link(self) -> Callable[[Array], Array]:
        """From the predictor to the rate, in place."""
        if self.likelihood == "binomial":
            return _cells.rate_of_logit
        return lambda eta: np.exp(eta, out=eta)

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        binomial, start, rough = self.likelihood == "binomial", self._start(population), None
        if not start:
            rough = _cells.rough_log_rates(population)
            rough = _cells.logit_of_rate(np.minimum(np.exp(rough), 1)) if binomial else rough
        compiler, shares = (
            Compiler(self._statement(population), priors, start, rough),
            self._shares(population),
        )
        if shares is not None:
            shares = kron([identity(population["deaths"].size // shares.shape[0]), shares])
        design = compiler.design(
            _cells.binomial_counts(population) if binomial else _cells.counts_of(population),
            overdispersed=self.likelihood == "negative-binomial",
            mixture=shares,
        )
        if self._prior_names() is None:
            compiler.check_names(self.priors)
        attrs = {"likelihood": "binomial"} if binomial else {}
        return replace(
            design,
            report=self._report,
            attrs=attrs,
            names_rates=self._NAMES_RATES,
            rounds=self._ROUNDS_DRAWS,
        )

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        statement = self._statement(population)
        draws = statement.coefficients(posterior, statement.in_predictor)
        return statement.grid.labelled(
            statement.rates(draws, self._link, statement.grid), posterior
        )

    def _in_cells(self, rates: xr.DataArray, population: xr.Dataset) -> xr.DataArray:
        if (shares := self._shares(population)) is None:
            return rates
        return Grid.of(population).labelled(rates.to_numpy() @ shares.toarray().T, rates)

    def _in_words(self, statement: Statement) -> tuple[str, str]:
        """What the terms add up to, and sentences on each."""
        return str(statement.terms), statement.words()

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        usable = (each for each in self._populations(data) if _cells.counts_of(each).exposure.any())
        statement, (remarks, references) = self._statement(next(usable)), self._remarks(data)
        total, details = self._in_words(statement)
        predictor = (
            "the logit of the probability of death"
            if self.likelihood == "binomial"
            else "the log death rate"
        )
        sentences = [
            f"Deaths were modelled as {_cells.FAMILIES[self.likelihood]}, with {predictor} equal "
            f"to {total}.",
            details,
            remarks,
            "Suppressed counts entered the likelihood as censored values."
            if "deaths_max" in data
            else "",
        ]
        return " ".join(filter(None, sentences)), references


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendModel(StatedModel):
    """A stated model that spans the years, and whose terms carry on into the future."""

    drift_years: int | Sequence[int] | None = None

    _forecasts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "drift_years", parse_drift_years(self.drift_years))
        super().__post_init__()

    def _sampled(self, posterior: xr.Dataset, statement: Statement) -> xr.Dataset:
        """The inverse of `_report`, where that would change how the effects go on."""
        return posterior

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        design = super()._design(population, priors)
        problem = replace(design.problem, watched=_cells.rough_sensitivity(population))
        return replace(design, problem=problem)

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        require_years(data)
        return ["year"]

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        return without_unknown_top_ages(data)

    def _check(self, population: xr.Dataset) -> None:
        super()._check(population)
        if "year" in population.dims:
            check_series(population)
        if self.drift_years is not None:
            if not any(map(drift_of, self._statement(population).effects.values())):
                raise DataError(f"{self._title} has no drift over years. Leave out drift_years.")
            drift_span(self.drift_years, population)

    def _future(
        self, posterior: xr.Dataset, population: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> Future:
        statement = self._statement(population)
        grid = statement.grid.along("year", year=future_years(population, horizon))
        span = None if self.drift_years is None else drift_span(self.drift_years, population)
        watched = _cells.rough_sensitivity(population) if self._shares(population) is None else None
        return Future(statement, self._sampled(posterior, statement), grid, rng, span, watched)

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text, references = super()._methods(data)
        if self.drift_years is not None:
            first, last = drift_span(self.drift_years, data)
            text += f" Forecasts took their drift from the years {first}-{last} alone."
        return text, references

    def _extend(
        self, posterior: xr.Dataset, population: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.DataArray:
        future = self._future(posterior, population, horizon, rng)
        rates = future.rates(self._link)
        if "dispersion" in posterior:
            dispersion = posterior["dispersion"].to_numpy().reshape(-1, *[1] * (rates.ndim - 2))
            streams = rng.spawn(1)[0].spawn(rates.shape[-2])

            def add_noise(year: int) -> None:
                cells = rates[..., year, :]
                cells *= _cells.quick_extra_poisson_noise(dispersion, cells.shape, streams[year])

            in_threads(add_noise, range(len(streams)), rates.size)
        return future.grid.labelled(rates, posterior)

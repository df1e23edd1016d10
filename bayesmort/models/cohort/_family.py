"""What the models with a cohort effect share: its process, and its identification."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort.fitting._stated import TrendModel
from bayesmort.models.cohort._identification import TREND, Identification
from bayesmort.terms import AR, Cohort, Effect
from bayesmort.terms._cells import FAMILIES
from bayesmort.terms._design import Design
from bayesmort.terms._priors import Prior
from bayesmort.terms._statement import Statement

_PROCESSES = {"ar1": AR(1), "ar2": AR(2), "arima": AR(1, differenced=True, drift=True)}
# Adult rates have fallen about 2% a year in the long run. Thirty years of data outweigh this.
DRIFT_PRIOR: Prior = Prior("Normal", mu=-0.02, sigma=0.01)
_FEWEST_AGES = 4
_WIDEST_GROUP = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class AgePeriodModel(TrendModel):
    """A trend model with a choice of likelihood."""

    likelihood: str = "poisson"

    _TARGET_ACCEPT: ClassVar[float] = 0.9

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, FAMILIES)
        super().__post_init__()

    def _check(self, population: xr.Dataset) -> None:
        if population.sizes["age"] < _FEWEST_AGES:
            raise DataError(
                f"{self._title} needs {_FEWEST_AGES} age groups, and the data have "
                f"{population.sizes['age']}. Select more ages, or use DynamicLeeCarter."
            )
        super()._check(population)
        if self.priors:
            self._design(population, self._priors_for(population))


@dataclass(frozen=True, kw_only=True, repr=False)
class CohortModel(AgePeriodModel):
    """A model whose terms include ``self._cohort_effect``, which is called g."""

    cohort_process: str = "ar1"

    # The degree of the polynomials in the year of birth that the other terms can take up.
    _TREND_DEGREE: ClassVar[int]

    def __post_init__(self) -> None:
        check_choice("cohort_process", self.cohort_process, _PROCESSES)
        super().__post_init__()

    @property
    def _cohort_effect(self) -> Effect:
        return Effect("g", Cohort(), _PROCESSES[self.cohort_process])

    def _check(self, population: xr.Dataset) -> None:
        Cohort().spans(population)
        widths = population["age_width"].to_numpy()
        if (wide := np.isfinite(widths) & (widths > _WIDEST_GROUP)).any():
            raise DataError(
                f"The age group from {population['age'].to_numpy()[wide][0]} is too wide to show "
                f"cohorts; {self._title} takes groups of up to {_WIDEST_GROUP} years. Use "
                "finer ages, or DynamicLeeCarter."
            )
        super()._check(population)

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        design = super()._design(population, priors)
        identification = Identification(self._statement(population), self._TREND_DEGREE)

        def report(values: Mapping[str, Any]) -> dict[str, Any]:
            return identification.moved(values, identification.trend_in(values["g"]))

        coords = {**design.coords, "power": xr.Variable("power", identification.powers)}
        return replace(design, report=report, coords=coords, new_dims={TREND: ("power",)})

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text, references = super()._methods(data)
        trend = ("mean", "mean and linear trend", "mean and linear and quadratic trends")
        return (
            f"{text} For reporting, each draw of g had its {trend[self._TREND_DEGREE]} moved to "
            "the other terms, which changes no rate and no forecast."
        ), references

    def _sampled(self, posterior: xr.Dataset, statement: Statement) -> xr.Dataset:
        values = {str(name): each.to_numpy() for name, each in posterior.items()}
        moved = Identification(statement, self._TREND_DEGREE).moved(values, -values[TREND])
        return posterior.assign({name: posterior[name].copy(data=v) for name, v in moved.items()})

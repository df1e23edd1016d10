"""A model whose rates a user changed in PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayesmort._errors import DataError
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations
from bayesmort.terms._design import Design
from bayesmort.terms._priors import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class Extended(Model):
    """A model that was extended in PyMC. Its rates are among its draws, as ``mx``."""

    base: Model

    @property
    def _title(self) -> str:
        return f"{self.base._title}, extended in PyMC"

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        return self.base._joint_dims(data)

    def _populations(self, data: xr.Dataset) -> Populations:
        return self.base._populations(data)

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        raise DataError("Only the draws of a model extended in PyMC are kept. Sample it in PyMC.")

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        rates = posterior["mx"]
        if "year" in population.dims and rates.sizes["year"] != population.sizes["year"]:
            rates = rates.sel(year=population["year"].to_numpy())
        return rates.transpose("chain", "draw", *population["deaths"].dims)

    def _in_cells(self, rates: xr.DataArray, population: xr.Dataset) -> xr.DataArray:
        return self.base._in_cells(rates, population)

    def _no_forecast(self) -> DataError:
        return DataError(
            "The rates were changed in PyMC, so how they go on is not known. To forecast, state "
            "the model with bayesmort.terms and CustomModel."
        )

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        text, references = self.base._methods(data)
        return (
            f"The model was an extension, written in PyMC, of the following one. {text} "
            "[Describe the extension here.]"
        ), references

    def _specification(self) -> dict[str, Any]:
        return super()._specification() | {"base": self.base._specification()}

    def __repr__(self) -> str:
        return f"{self.base!r}, extended in PyMC"

"""Draws of future rates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._display import summary_html
from bayesmort.results._migrations import Contents
from bayesmort.results._rates import RateDraws, extent
from bayesmort.results._storage import packed, write_contents

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(RateDraws):
    """The rates that future years will have.

    They hold trend, shock and extra-Poisson uncertainty, and leave out only the Poisson noise in
    the count of deaths.

    Attributes
    ----------
    mx : xarray.DataArray
        Dimensions (chain, draw, groups, year, age). Its attrs name the model and the method.
    diagnostics : Diagnostics
        Those of the sampling behind the forecast.
    seed : int
        The seed that repeats it.
    fit : Fit or None
        The fit whose draws these continue, one for one.
    options : Mapping
        The model's own options that were given to `Fit.forecast`.
    """

    mx: xr.DataArray
    diagnostics: Diagnostics
    seed: int
    fit: "Fit | None" = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rates, scenario and fit to one netCDF file, for `bayesmort.load`."""
        records, groups = Contents({}, {}) if self.fit is None else self.fit._contents()
        records["forecast"] = {"seed": self.seed, "options": packed(self.options)}
        groups["forecast"] = self.mx.to_dataset(name="mx")
        groups["forecast_diagnostics"] = self.diagnostics.table
        write_contents(path, Contents(records, groups))

    def __repr__(self) -> str:
        return f"{self._title()}: {extent(self.mx)}\n{self.diagnostics}"

    def _repr_html_(self) -> str:
        draws = f"{self.mx.sizes['chain']} chains of {self.mx.sizes['draw']}, seed {self.seed}"
        rows = {"Rates": extent(self.mx), "Draws": draws}
        return summary_html(self._title(), rows, self.diagnostics)

    def _title(self) -> str:
        made = [self.mx.attrs[key] for key in ("model", "method") if key in self.mx.attrs]
        return f"Forecast ({', '.join(made)})"

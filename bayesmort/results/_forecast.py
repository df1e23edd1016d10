"""Draws of future rates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._schema import with_age_width
from bayesmort.demography.calibration._calibration import Setting, calibrated, calibrated_rates
from bayesmort.demography.calibration._targets import Targets
from bayesmort.demography.tables._life_table import death_rates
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
    seed : int or None
        The seed that repeats it, if that is known.
    fit : Fit or None
        The fit whose draws these continue, one for one.
    options : Mapping
        The model's own options that were given to `Fit.forecast`.
    adjusted : bool
        Whether the rates were changed after the fit made them, as by `bayesmort.close_out`. Figures
        then leave out the fitted years, which had no such change.
    """

    mx: xr.DataArray
    diagnostics: Diagnostics
    seed: int | None
    fit: "Fit | None" = None
    options: Mapping[str, Any] = field(default_factory=dict)
    adjusted: bool = False

    @classmethod
    def from_rates(cls, mx: xr.DataArray, source: "Forecast | Fit | None" = None) -> "Forecast":
        """Make a forecast of any draws of future rates, so that they can be saved and reported.

        Parameters
        ----------
        mx
            Draws by year and age, such as those of a classical Lee-Carter forecast or of
            `bayesmort.close_out`.
        source
            The forecast or fit that the rates were made from. Its diagnostics, seed, scenario and
            model go with them.

        Returns
        -------
        Forecast
        """
        mx = _checked_draws(mx)
        if source is None:
            return cls(mx, Diagnostics(xr.Dataset()), None)
        if isinstance(source, Forecast):
            return replace(source, mx=mx, adjusted=True)
        if not isinstance(source, RateDraws):
            raise DataError(f"source is a fit or a forecast, not a {type(source).__name__}.")
        return cls(mx, source.diagnostics, None, source, adjusted=True)

    def calibrate(self, targets: Targets, *, age: int = 0) -> "Forecast":
        """This forecast with its median moved onto targets for life expectancy within its years.

        It has the rates of `bayesmort.calibrate`, without the memory of their life tables.
        """
        setting = Setting.of(self, targets, None, None, age, along=True, must_reach=True)
        return Forecast.from_rates(calibrated_rates(calibrated(setting, "exact")), self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rates, scenario and fit to one netCDF file, for `bayesmort.load`."""
        records, groups = Contents({}, {}) if self.fit is None else self.fit._contents()
        records["forecast"] = {
            "seed": self.seed,
            "options": packed(self.options),
            "adjusted": self.adjusted,
        }
        groups["forecast"] = self.mx.to_dataset(name="mx")
        groups["forecast_diagnostics"] = self.diagnostics.table
        write_contents(path, Contents(records, groups))

    def __repr__(self) -> str:
        return f"{self._title()}: {extent(self.mx)}\n{self.diagnostics}"

    def _repr_html_(self) -> str:
        draws = f"{self.mx.sizes['chain']} chains of {self.mx.sizes['draw']}"
        draws += "" if self.seed is None else f", seed {self.seed}"
        rows = {"Rates": extent(self.mx), "Draws": draws}
        return summary_html(self._title(), rows, self.diagnostics)

    def _title(self) -> str:
        made = [self.mx.attrs[key] for key in ("model", "method") if key in self.mx.attrs]
        return f"Forecast ({', '.join(made)})" if made else "Forecast"


def _checked_draws(mx: Any) -> xr.DataArray:
    if not isinstance(mx, xr.DataArray | xr.Dataset) or not {"draw", "year", "age"} <= set(mx.dims):
        raise DataError(
            "A forecast needs draws of death rates: a DataArray with the dimensions draw, year and "
            "age, such as classical_lee_carter(data).forecast(30) or close_out(forecast)."
        )
    if "year" not in mx.coords:
        raise DataError("The dimension 'year' needs a coordinate of calendar years.")
    mx = death_rates(mx)
    mx = with_age_width(mx if "chain" in mx.dims else mx.expand_dims(chain=[0]))
    mx = mx if mx.indexes["year"].is_monotonic_increasing else mx.sortby("year")
    return mx.transpose("chain", "draw", ..., "year", "age").rename("mx")

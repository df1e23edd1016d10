"""Counts or rates as the (schedule, age) arrays that curves are fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.data._schema import cell_name, has_counts
from bayesmort.demography.tables._inputs import Mortality, as_dataset
from bayesmort.demography.tables._life_table import death_rates


@dataclass(frozen=True)
class Cells:
    """Unknown cells have zero deaths and exposure. Rates without counts have an exposure of 1."""

    rates: xr.DataArray
    deaths: Array
    exposure: Array
    counted: bool

    @classmethod
    def of(cls, data: Mortality) -> "Cells":
        data = as_dataset(data)
        rates = death_rates(data).transpose(..., "age")
        exposure = data["exposure"] if has_counts(data) else xr.DataArray(1.0)
        weights = exposure.variable.set_dims(dict(rates.sizes)).to_numpy()
        shape, known = (-1, rates.sizes["age"]), rates.notnull().to_numpy()
        if has_counts(data) and "deaths_max" in data and data["deaths_max"].notnull().any():
            notice("Suppressed counts are treated as unknown. PSpline makes use of their range.")
        return cls(
            rates,
            np.where(known, rates.to_numpy() * weights, 0).reshape(shape),
            np.where(known, weights, 0.0).reshape(shape),
            has_counts(data),
        )

    @property
    def ages(self) -> Array:
        return self.rates["age"].to_numpy()

    @property
    def widths(self) -> Array:
        return self.rates["age_width"].to_numpy()

    def by_age(self, values: Array) -> xr.DataArray:
        return xr.DataArray(values.reshape(self.rates.shape), self.rates.coords, self.rates.dims)

    def by_schedule(self, values: Array) -> xr.DataArray:
        frame = self.rates.isel(age=0, drop=True)
        return xr.DataArray(values.reshape(frame.shape), frame.coords, frame.dims)

    def which(self, schedules: Array) -> str:
        """Such as ' (year 1915; 5 of 24 schedules)', for a message."""
        if len(schedules) == 1:
            return ""
        first = cell_name(self.by_schedule(schedules))
        return f" ({first}; {schedules.sum():,} of {len(schedules):,} schedules)"


def in_batches(chosen: Array, size: int) -> Iterator[Array]:
    """The positions at which `chosen` holds, a few at a time, which bounds the memory."""
    rows = np.flatnonzero(chosen)
    for start in range(0, len(rows), size):
        yield rows[start : start + size]

"""Moving the median of a forecast onto targets, with its spread left as it is."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, quietly
from bayesmort.data._schema import cell_name
from bayesmort.demography.calibration._shift import WIDEST_SHIFT
from bayesmort.demography.tables._inputs import as_dataset, as_trial
from bayesmort.demography.tables._life_table import death_rates, life_expectancy, life_table

_TOLERANCE, _MOST_STEPS = 1e-7, 60


def future_draws(table: Any) -> xr.Dataset | None:
    """The rates of a forecast, or of plain draws by year. A fit's years are no future."""
    rates = getattr(table, "mx", table)
    if hasattr(table, "posterior") or not {"draw", "year"} <= set(getattr(rates, "dims", ())):
        return None
    with quietly():
        return death_rates(as_dataset(table)).to_dataset(name="mx").sortby("year")


class Scaler:
    """Draws of rates times ``exp(shift)``. All the draws of a year and group share one shift."""

    def __init__(self, table: xr.Dataset, age: int) -> None:
        self.table, self.age = table, age

    def _rates(self, shift: xr.DataArray) -> xr.DataArray:
        mx = self.table["mx"].sel(year=shift["year"].to_numpy())
        scaled = (mx * np.exp(shift)).transpose(
            "chain", "draw", ..., "year", "age", missing_dims="ignore"
        )
        return scaled.rename("mx").assign_attrs(mx.attrs)

    def expectancy(self, shift: xr.DataArray) -> xr.DataArray:
        """Draws of life expectancy, at the age that targets are given for."""
        with quietly():
            return life_expectancy(as_trial(self._rates(shift)), self.age).drop_vars("age")

    def median(self, shift: xr.DataArray) -> xr.DataArray:
        draws = self.expectancy(shift)
        return draws.median([dim for dim in ("chain", "draw") if dim in draws.dims], skipna=False)

    def tables(self, shift: xr.DataArray, columns: tuple[str, ...]) -> xr.Dataset:
        mx = self._rates(shift)
        return mx.to_dataset() if columns == ("mx",) else life_table(mx)[list(columns)]

    def solve(self, targets: xr.DataArray) -> xr.DataArray:
        """The shift that gives the median of each target, by secant steps within a bracket."""
        miss = self.median(xr.zeros_like(targets)) - targets
        shift, slope = xr.zeros_like(miss), xr.full_like(miss, -10.0)
        low, high = shift - WIDEST_SHIFT, shift + WIDEST_SHIFT
        for _ in range(_MOST_STEPS):
            todo = (abs(miss) > _TOLERANCE) & (high - low > 1e-9)
            if not todo.any():
                break
            low, high = shift.where(miss > 0, low), shift.where(miss < 0, high)
            trial = shift - miss / slope.where(slope != 0)
            trial = trial.where((trial > low) & (trial < high), (low + high) / 2).where(todo, shift)
            after = self.median(trial) - targets
            shift, miss, slope = trial, after, (after - miss) / (trial - shift).where(todo)
        if (unmet := ~(abs(miss) <= 100 * _TOLERANCE) & targets.notnull() & miss.notnull()).any():
            raise DataError(
                f"The target for e{self.age} ({cell_name(unmet)}) cannot be reached by any shift "
                "of the forecast's rates. Check the target, and the age that it is for."
            )
        return shift.where(miss.notnull())

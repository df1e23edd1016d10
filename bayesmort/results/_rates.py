"""What fits and forecasts share: draws of rates, and the life tables that follow from them."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from bayesmort import demography


class RateDraws:
    """Life tables for anything with an ``mx`` attribute."""

    mx: xr.DataArray

    def life_table(self, **options: Any) -> xr.Dataset:
        """One life table a draw. The options are those of `bayesmort.life_table`."""
        return demography.life_table(self.mx, **options)

    def life_expectancy(self, age: int | Sequence[int] = 0, **options: Any) -> xr.DataArray:
        """Draws of ``e_x = T_x / l_x``. The options are those of `bayesmort.life_expectancy`."""
        return demography.life_expectancy(self.mx, age=age, **options)


def extent(array: xr.DataArray | xr.Dataset) -> str:
    """The ages, years and groups that something covers, in a few words."""
    parts = []
    for dim, size in array.sizes.items():
        if dim in ("age", "year"):
            values = array[dim].to_numpy()
            is_open = dim == "age" and array["age_width"].to_numpy()[-1] == float("inf")
            span = f"{dim}s {values[0]}-{values[-1]}" if size > 1 else f"{dim} {values[0]}"
            parts.append(f"{span}+" if is_open else span)
        elif dim not in ("chain", "draw"):
            labels = ", ".join(map(str, array[dim].to_numpy())) if size <= 3 else f"{size} values"
            parts.append(f"{dim} ({labels})")
    return ", ".join(parts)

"""Life tables whose logit q is a base table's plus a shift, and the shift that gives a target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice, one_number, quietly
from bayesmort._types import Array
from bayesmort.data._meaning import year_holding
from bayesmort.data._schema import cell_name
from bayesmort.demography._ages import age_positions
from bayesmort.demography.tables._ax import andreev_kingkade
from bayesmort.demography.tables._inputs import as_dataset, as_trial
from bayesmort.demography.tables._kannisto import TOP_AGE
from bayesmort.demography.tables._life_table import life_expectancy, life_table

WIDEST_SHIFT = 5.0
_TOLERANCE, _MOST_STEPS = 1e-9, 100
_TABLES_AT_ONCE = 8000
# Within an open group below the top age, logit q is taken to rise this much a year.
_AGEING, _YEARS_AT_TOP = 0.12, 1.4


def base_table(base: Any, year: int | None) -> tuple[xr.Dataset, int]:
    """One year of mortality without its year coordinate, and that year. A fit gives its draws."""
    data = as_dataset(base)
    year = None if year is None else one_number("base_year", year)
    if "year" in data.dims:
        if year is None:
            year = data["year"].max().item()
            if data.sizes["year"] > 1:
                notice(f"The base is the last year, {year}; see base_year (--base-year).")
        data = data.sel(year=year_holding(data, year, "base year"))
    elif year is None:
        if "year" not in data.coords:
            raise DataError("The base has no year. Say which it is with base_year (--base-year).")
        year = data["year"].item()
    return data.drop_vars("year", errors="ignore"), int(year)


class Shifter:
    """Shifts of many base tables. Arrays of shifts broadcast against the tables by their labels."""

    def __init__(self, table: xr.Dataset, age: int) -> None:
        qx = table["qx"].transpose(..., "age")
        self.frame = qx.isel(age=0, drop=True)
        self.ages = {name: table[name].variable for name in ("age", "age_width")}
        self.age = table["age"].item(age_positions(table["age"].to_numpy(), age)[0])
        self.table = table
        flat = qx.to_numpy().reshape(-1, table.sizes["age"])
        self._odds = flat / np.maximum(1 - flat, 1e-12)
        self._open = (
            table["ex"].variable[{"age": -1}].set_dims(dict(self.frame.sizes)).values.ravel()
        )
        self._open = np.where(np.isnan(flat).any(-1), np.nan, self._open)
        self._later = _AGEING * np.arange(max(TOP_AGE - table["age"].item(-1), 0))
        levels = np.linspace(6, -16, 400)
        self._level = np.interp(self._open, self._open_years(levels), levels)
        self._open = self._open / self._open_years(self._level)
        self._rows = self.frame.copy(data=np.arange(self.frame.size).reshape(self.frame.shape))

    def _open_years(self, level: Array) -> Array:
        """Life expectancy in an open group, from the logit q at its first age."""
        years, odds = np.full(level.shape, _YEARS_AT_TOP), np.exp(level)
        for rise in np.exp(self._later[::-1]):
            years = 0.5 + (years + 0.5) / (1 + odds * rise)
        return years

    def _spread(self, values: xr.DataArray) -> tuple[xr.DataArray, Array, Array]:
        """The values against the tables, and the base row and the sex of each."""
        rows, spread = xr.broadcast(self._rows, values)
        order = ("chain", "draw", ..., "year")
        rows = rows.transpose(*order, missing_dims="ignore")
        spread = rows.copy(data=spread.transpose(*rows.dims).to_numpy())
        spread = spread.assign_coords(
            {k: v for k, v in values.coords.items() if k not in rows.coords}
        )
        sex = spread["sex"].variable if "sex" in spread.coords else xr.Variable((), "total")
        sexes = sex.set_dims(dict(rows.sizes)).to_numpy().ravel()
        return spread, rows.to_numpy().ravel(), sexes

    def _rates(self, rows: Array, sexes: Array, shift: Array) -> xr.DataArray:
        """The death rates that give the shifted q under the default rules for a(x)."""
        odds = self._odds[rows]
        odds *= np.exp(shift)[:, None]
        remaining = self._open[rows] * self._open_years(self._level[rows] + shift)
        dims, coords = ("table", "age"), {**self.ages, "sex": ("table", sexes)}
        if (self.ages["age_width"][:-1] != 1).any():
            table = xr.Dataset(
                {"qx": (dims, odds / (1 + odds)), "ex": ("table", remaining)}, coords
            )
            return as_trial(life_table(table, close_out="never")["mx"])
        # For single ages the rule inverts in closed form, which is ten times as quick: a is one
        # half up to m = 1, and 1 / (1 + m) above it.
        mx = odds / (1 + odds / 2)
        steep = odds > 2
        mx[steep] = np.sqrt(odds[steep] + 0.25) - 0.5
        if self.ages["age"][0] == 0:
            male = np.select([sexes == "male", sexes == "female"], [1.0, 0.0], np.nan)
            infants = np.minimum(odds[:, 0], 1e3)
            for _ in range(8):
                mx[:, 0] = infants / (1 + andreev_kingkade(mx[:, 0], male) * infants)
        mx[:, -1] = 1 / remaining
        return as_trial(xr.DataArray(mx, coords, dims, name="mx"))

    def _expectancy(self, rows: Array, sexes: Array, shift: Array) -> Array:
        result = np.full(len(rows), np.nan)
        for part in self._parts(rows, shift):
            with quietly():
                tables = self._rates(rows[part], sexes[part], shift[part])
                result[part] = life_expectancy(tables, self.age).to_numpy()
        return result

    def _parts(self, rows: Array, shift: Array) -> Iterator[Array]:
        known = np.flatnonzero(np.isfinite(shift + self._open[rows]))
        for start in range(0, len(known), _TABLES_AT_ONCE):
            yield known[start : start + _TABLES_AT_ONCE]

    def expectancy(self, shift: xr.DataArray) -> xr.DataArray:
        """Life expectancy, at the age that targets are given for."""
        spread, rows, sexes = self._spread(shift)
        values = self._expectancy(rows, sexes, spread.to_numpy().ravel())
        return spread.copy(data=values.reshape(spread.shape))

    def tables(self, shift: xr.DataArray, columns: tuple[str, ...]) -> xr.Dataset:
        """Columns of the life tables. They follow the default a(x), so mx alone rebuilds them."""
        spread, rows, sexes = self._spread(shift)
        shifts = spread.to_numpy().ravel()
        values = {name: np.full((len(rows), self._odds.shape[1]), np.nan) for name in columns}
        for part in self._parts(rows, shifts):
            if columns == ("qx",):
                odds = self._odds[rows[part], :-1] * np.exp(shifts[part])[:, None]
                values["qx"][part, :-1], values["qx"][part, -1] = odds / (1 + odds), 1
                continue
            with quietly():
                mx = self._rates(rows[part], sexes[part], shifts[part])
                table = mx.to_dataset() if columns == ("mx",) else life_table(mx)
            for name in columns:
                values[name][part] = table[name].to_numpy()
        dims = (*spread.dims, "age")
        return xr.Dataset(
            {name: (dims, column.reshape(*spread.shape, -1)) for name, column in values.items()},
            {**spread.coords, **self.ages},
        )

    def solve(self, targets: xr.DataArray) -> xr.DataArray:
        """The shift that gives each target, by secant steps kept within a bracket."""
        spread, rows, sexes = self._spread(targets)
        wanted = spread.to_numpy().ravel()
        low, high = np.full((2, len(rows)), [[-WIDEST_SHIFT], [WIDEST_SHIFT]])
        # The targets of one table share its unshifted life expectancy.
        origin = self.expectancy(xr.zeros_like(targets.isel(year=0, drop=True)))
        miss = (origin - spread).transpose(*spread.dims).to_numpy().ravel()
        shift, slope = np.where(np.isnan(miss), np.nan, 0.0), np.full(len(rows), -10.0)
        for _ in range(_MOST_STEPS):
            todo = np.flatnonzero((abs(miss) > _TOLERANCE) & (high - low > 1e-13))
            if not len(todo):
                break
            low[todo] = np.where(miss[todo] > 0, shift[todo], low[todo])
            high[todo] = np.where(miss[todo] < 0, shift[todo], high[todo])
            with np.errstate(divide="ignore", invalid="ignore"):
                trial = shift[todo] - miss[todo] / slope[todo]
                inside = (trial > low[todo]) & (trial < high[todo])
                trial = np.where(inside, trial, (low[todo] + high[todo]) / 2)
                after = self._expectancy(rows[todo], sexes[todo], trial) - wanted[todo]
                slope[todo] = (after - miss[todo]) / (trial - shift[todo])
            shift[todo], miss[todo] = trial, after
        if (unmet := abs(miss) > 100 * _TOLERANCE).any():
            at = int(unmet.argmax())
            ends = np.array([WIDEST_SHIFT, -WIDEST_SHIFT])
            least, most = self._expectancy(rows[[at, at]], sexes[[at, at]], ends)
            where = cell_name(spread.copy(data=unmet.reshape(spread.shape)))
            raise DataError(
                f"The target e{self.age} = {wanted[at]:g} ({where}) cannot be "
                f"reached. Shifting logit q by up to {WIDEST_SHIFT:g} either way gives "
                f"{least:.2f} to {most:.2f} years. Check the target, and the age that it is for."
            )
        return spread.copy(data=shift.reshape(spread.shape))

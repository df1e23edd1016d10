"""Future life tables that meet given life expectancies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice, notice, one_number
from bayesmort.demography.calibration._labels import aligned
from bayesmort.demography.calibration._shift import Shifter, base_table
from bayesmort.demography.calibration._targets import Targets, target_rows
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._life_table import COLUMNS, life_table

_FURTHEST = 500


def calibrate(
    table: Mortality,
    targets: Targets,
    *,
    method: Literal["exact", "least-squares"] = "exact",
    years: Iterable[int] | None = None,
    age: int = 0,
    base_year: int | None = None,
) -> xr.Dataset:
    """Life tables by year that meet targets for life expectancy, for every group and draw.

    ``logit q(x, t) = logit q(x, t0) + s(t)``, where the shift ``s`` is zero in the base year, is
    linear between targets, and keeps its last slope beyond them. An open group keeps ``q = 1``.
    Its life expectancy is held from age 110; a younger one changes as if its single ages, up to
    110, were shifted too.

    Parameters
    ----------
    table
        The base: a life table, counts, rates, draws or a fit.
    targets
        ``{2048: 87.9}``; or a DataArray, DataFrame or file by year and any of sex, region and
        scenario; or a list of these. Years, sexes or scenarios may run across the columns.
    method
        ``"exact"`` meets every target. ``"least-squares"`` fits one slope, ``s = beta (t - t0)``.
    years
        The years to return: by default all from the base year to the last target.
    age
        The age whose life expectancy the targets give.
    base_year
        The year of the base: by default its last.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`, and by year ``shift``, ``target`` and ``miss``, which is the
        life expectancy reached less the target.

    Raises
    ------
    DataError
        If a target cannot be reached; the message gives the range that can.
    """
    calibration = calibrated(Setting.of(table, targets, years, base_year, age), method)
    tables = calibration.shifter.tables(calibration.shift, COLUMNS)
    target = calibration.target.reindex(year=tables["year"])
    miss = tables["ex"].sel(age=age, drop=True) - target
    attrs = {
        **calibration.shifter.table.attrs,
        "base_year": calibration.base_year,
        "calibration": method,
    }
    return tables.assign(shift=calibration.shift, target=target, miss=miss).assign_attrs(attrs)


@dataclass(frozen=True)
class Setting:
    """A base and its targets, matched by their labels."""

    base: xr.Dataset
    base_year: int
    targets: xr.Dataset
    years: list[int]
    age: int

    @classmethod
    def of(
        cls,
        table: Any,
        targets: Targets,
        years: Iterable[int] | None,
        base_year: int | None,
        age: int,
        *,
        until: int | None = None,
    ) -> "Setting":
        age = one_number("age", age)
        base, start = base_table(table, base_year)
        rows = target_rows(targets, age, map(str, base.coords))
        base, matched = aligned(rows, base, start, for_all=isinstance(targets, Mapping))
        if years is None:
            years = range(start, min(until or matched["year"].item(-1), start + _FURTHEST + 1) + 1)
        wanted = as_array(list(years) if isinstance(years, Iterable) else [years])
        whole = wanted.size and wanted.dtype.kind in "iu"
        wanted = np.unique(wanted) if whole else wanted
        if not whole or wanted[0] < start or wanted[-1] > start + _FURTHEST:
            raise DataError(
                f"Years must be whole numbers from the base year, {start}, to {start + _FURTHEST}."
            )
        return cls(base, start, matched, wanted.tolist(), age)


@dataclass(frozen=True)
class Calibration:
    """A shift for every year, from which tables can be made a few at a time."""

    shifter: Shifter
    shift: xr.DataArray
    target: xr.DataArray
    base_year: int


def calibrated(setting: Setting, method: str) -> Calibration:
    check_choice("method", method, ("exact", "least-squares"))
    shifter, target = Shifter(life_table(setting.base), setting.age), setting.targets["ex"]
    knots = shifter.solve(target)
    if knots.isnull().all():
        raise DataError("The base has no complete life table for the groups that have targets.")
    if method == "least-squares":
        knots = _one_slope(shifter, knots, target, target["year"] - setting.base_year)
    path = shift_path(knots, setting.base_year, setting.years)
    return Calibration(shifter, path, target, setting.base_year)


def _one_slope(
    shifter: Shifter, exact: xr.DataArray, target: xr.DataArray, ahead: xr.DataArray
) -> xr.DataArray:
    """Gauss-Newton steps on the squared misses, from the line through the exact shifts."""
    ahead = ahead.where(exact.notnull())
    slope = (exact * ahead).sum("year") / (ahead**2).sum("year", min_count=1)
    for _ in range(30):
        reached = shifter.expectancy(slope * ahead)
        gradient = (shifter.expectancy((slope + 1e-7) * ahead) - reached) / 1e-7
        step = ((target - reached) * gradient).sum("year") / (gradient**2).sum("year", min_count=1)
        slope = slope + step
        if not (abs(step) > 1e-10).any():
            break
    notice(f"One slope misses the targets by up to {abs(reached - target).max().item():.3f} years.")
    return (slope * ahead).transpose(*exact.dims)


def shift_path(knots: xr.DataArray, base_year: int, years: list[int]) -> xr.DataArray:
    """Straight lines from zero in the base year through the known shifts, and on past the last."""
    knots = knots.transpose(..., "year")
    at = np.append(base_year, knots["year"])
    values = np.pad(knots.to_numpy().reshape(-1, len(at) - 1), ((0, 0), (1, 0)))
    path = np.full((len(values), len(years)), np.nan)
    patterns, kind = np.unique(np.isfinite(values), axis=0, return_inverse=True)
    for index, known in enumerate(patterns):
        if known.sum() < 2:
            continue
        rows, ends = kind.ravel() == index, at[known]
        later = np.clip(np.searchsorted(ends, years), 1, len(ends) - 1)
        share = (years - ends[later - 1]) / (ends[later] - ends[later - 1])
        points = values[rows][:, known]
        path[rows] = (1 - share) * points[:, later - 1] + share * points[:, later]
    coords = {**knots.isel(year=0, drop=True).coords, "year": years}
    return xr.DataArray(path.reshape(*knots.shape[:-1], -1), coords, knots.dims)

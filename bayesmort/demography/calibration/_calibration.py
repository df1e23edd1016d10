"""Future life tables that meet given life expectancies."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice, notice, one_number, quietly
from bayesmort.data._meaning import with_fixed_future
from bayesmort.data._schema import check_year
from bayesmort.demography.calibration._forecast import Scaler, future_draws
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

    A forecast that reaches the last target keeps its own course instead. Its rates are multiplied
    by ``exp(s(t))``, the same in every draw, so that the median meets the targets and the spread,
    the age pattern and the link between groups remain. After the last target ``s`` is held.

    Parameters
    ----------
    table
        The base: a life table, counts, rates, draws, a fit or a forecast.
    targets
        ``{2048: 87.9}``; or a DataArray, DataFrame or file by year and any of sex, region and
        scenario; or a list of these. Years, sexes or scenarios may run across the columns.
    method
        ``"exact"`` meets every target. ``"least-squares"`` fits one slope, ``s = beta (t - t0)``.
    years
        The years to return: by default all from the base year to the last target, or all of a
        forecast that reaches the targets.
    age
        The age whose life expectancy the targets give.
    base_year
        The year of the base: by default its last.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`, and by year ``shift``, ``target`` and ``miss``, which is the
        life expectancy reached, or a forecast's median, less the target.

    Raises
    ------
    DataError
        If a target cannot be reached; the message gives the range that can.
    """
    calibration = calibrated(Setting.of(table, targets, years, base_year, age, along=True), method)
    tables = calibration.shifter.tables(calibration.shift, COLUMNS)
    target = calibration.target.reindex(year=tables["year"])
    if isinstance(calibration.shifter, Scaler):
        miss = calibration.shifter.median(calibration.shift) - target
    else:
        miss = tables["ex"].sel(age=age, drop=True) - target
    attrs = {
        **calibration.shifter.table.attrs,
        "base_year": calibration.base_year,
        "calibration": method,
    }
    tables = tables.assign(shift=calibration.shift, target=target, miss=miss).assign_attrs(attrs)
    return tables if isinstance(calibration.shifter, Scaler) else with_fixed_future(tables)


@dataclass(frozen=True)
class Setting:
    """A base and its targets, matched by their labels. A base with years is a forecast."""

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
        along: bool = False,
        must_reach: bool = False,
    ) -> "Setting":
        """With `along`, a forecast that reaches the targets is kept whole.

        One that ends earlier gives its last year as the base, or with `must_reach` is refused.
        """
        age = one_number("age", age)
        if along and base_year is None and (future := future_draws(table)) is not None:
            with quietly():
                last = target_rows(targets, age, map(str, future.coords))["year"].max()
            if last <= future["year"].item(-1):
                return cls._along(future, targets, years, age, until)
            short = f"The forecast ends in {future['year'].item(-1)}, before the last target."
            if must_reach:
                raise DataError(f"{short} Forecast to {last}.")
            notice(
                f"{short} Only its last year is used, so its uncertainty is lost at the targets. "
                f"To keep it, forecast to {last}."
            )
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

    @classmethod
    def _along(
        cls, future: xr.Dataset, targets: Targets, years: Any, age: int, until: int | None
    ) -> "Setting":
        held = future["year"].to_numpy().tolist()
        start = held[0] - 1
        rows = target_rows(targets, age, map(str, future.coords))
        base, matched = aligned(rows, future, start, for_all=isinstance(targets, Mapping))
        if years is None:
            years = held if until is None else [*(year for year in held if year < until), until]
        wanted = list(years) if isinstance(years, Iterable) else [years]
        for year in [*(wanted or [None]), *matched["year"].to_numpy().tolist()]:
            check_year(year, held, "year of the forecast:")
        return cls(base, start, matched, sorted({int(year) for year in wanted}), age)


@dataclass(frozen=True)
class Calibration:
    """A shift for every year, from which tables can be made a few at a time."""

    shifter: Shifter | Scaler
    shift: xr.DataArray
    target: xr.DataArray
    base_year: int


def calibrated(setting: Setting, method: str) -> Calibration:
    check_choice("method", method, ("exact", "least-squares"))
    shifter: Shifter | Scaler
    if "year" in setting.base.dims:
        shifter = Scaler(setting.base, setting.age)
    else:
        shifter = Shifter(life_table(setting.base), setting.age)
    target = setting.targets["ex"]
    knots = shifter.solve(target)
    if knots.isnull().all():
        raise DataError("The base has no complete life table for the groups that have targets.")
    if method == "least-squares":
        reach = shifter.median if isinstance(shifter, Scaler) else shifter.expectancy
        knots = _one_slope(reach, knots, target, target["year"] - setting.base_year)
    path = shift_path(knots, setting.base_year, setting.years, hold=isinstance(shifter, Scaler))
    return Calibration(shifter, path, target, setting.base_year)


def _one_slope(
    expectancy: Callable[[xr.DataArray], xr.DataArray],
    exact: xr.DataArray,
    target: xr.DataArray,
    ahead: xr.DataArray,
) -> xr.DataArray:
    """Gauss-Newton steps on the squared misses, from the line through the exact shifts."""
    ahead = ahead.where(exact.notnull())
    slope = (exact * ahead).sum("year") / (ahead**2).sum("year", min_count=1)
    for _ in range(30):
        reached = expectancy(slope * ahead)
        gradient = (expectancy((slope + 1e-7) * ahead) - reached) / 1e-7
        step = ((target - reached) * gradient).sum("year") / (gradient**2).sum("year", min_count=1)
        slope = slope + step
        if not (abs(step) > 1e-10).any():
            break
    notice(f"One slope misses the targets by up to {abs(reached - target).max().item():.3f} years.")
    return (slope * ahead).transpose(*exact.dims)


def shift_path(
    knots: xr.DataArray, base_year: int, years: list[int], *, hold: bool = False
) -> xr.DataArray:
    """Straight lines from zero in the base year through the known shifts.

    Past the last they go on, or with `hold` stay level.
    """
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
        share = np.minimum(share, 1) if hold else share
        points = values[rows][:, known]
        path[rows] = (1 - share) * points[:, later - 1] + share * points[:, later]
    coords = {**knots.isel(year=0, drop=True).coords, "year": years}
    return xr.DataArray(path.reshape(*knots.shape[:-1], -1), coords, knots.dims)


def calibrated_rates(calibration: Calibration) -> xr.DataArray:
    """The death rates alone, which say in ``attrs["calibration"]`` how they were made."""
    mx = calibration.shifter.tables(calibration.shift, ("mx",))["mx"]
    return mx.assign_attrs(calibration=method_in_words(calibration))


def method_in_words(calibration: Calibration) -> str:
    shifter = calibration.shifter
    years = ", ".join(map(str, calibration.target["year"].to_numpy()))
    targets = f"targets for life expectancy at age {shifter.age} in {years}"
    if isinstance(shifter, Scaler):
        return (
            "The forecast's rates were multiplied by one factor for each year and group, the same "
            f"at all ages and in all draws, to bring the median to {targets}."
        )
    return (
        f"The probabilities of dying in {calibration.base_year} were shifted on the logit "
        f"scale, by the same amount at all ages, to follow {targets}."
    )

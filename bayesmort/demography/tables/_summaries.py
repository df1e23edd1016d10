"""Single figures from a life table or a schedule of rates."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, one_number
from bayesmort.data import regroup
from bayesmort.data._regroup import on_shared_ages
from bayesmort.data._schema import age_bounds, cell_name, check_range, has_counts
from bayesmort.demography._ages import age_positions, by_age, matched, survivors
from bayesmort.demography.tables._inputs import Mortality, as_dataset, as_source, observed_rates
from bayesmort.demography.tables._life_table import as_table, unclosed_table

# By five-year group from age 0: Eurostat's European Standard Population of 2013, to 95+, and the
# WHO World Standard of 2000-2025 (Ahmad et al. 2001), to 100+; and the US standard million
# of 2000 (Anderson and Rosenberg 1998), to 85+, in which infants stand apart.
# fmt: off
_STANDARDS = {
    "european": (50, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8, 2),
    "who": (8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37, 4.55, 3.72, 2.96,
            2.21, 1.52, 0.91, 0.44, 0.15, 0.04, 0.005),
    "us2000": (13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716,
               48454, 38793, 34264, 31773, 26999, 17842, 15508),
}
# fmt: on
_ADULT_FROM = 10


def survival(data: Mortality, start: int, end: int) -> xr.DataArray:
    """The probability ``l(end) / l(start)`` of living from one exact age to another.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.
    start, end
        Bounds of age groups.

    Returns
    -------
    xarray.DataArray
    """
    span = _span(data, start, end)
    return (1 - span["qx"]).prod("age", skipna=False).rename("survival")


def temporary_life_expectancy(data: Mortality, start: int, end: int) -> xr.DataArray:
    """The years ``(T(start) - T(end)) / l(start)`` lived between two ages.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.
    start, end
        Bounds of age groups.

    Returns
    -------
    xarray.DataArray
    """
    span = _span(data, start, end)
    lived = span["age_width"] * (1 - span["qx"]) + span["ax"] * span["qx"]
    years = (survivors(1 - span["qx"]) * lived).sum("age", skipna=False)
    return years.rename("temporary_life_expectancy")


def _span(data: Mortality, start: int, end: int) -> xr.Dataset:
    start, end = one_number("start", start), one_number("end", end)
    if not start < end:
        raise DataError(f"The end age, {end}, must lie above the start, {start}.")
    data = as_dataset(data)
    top = data["age"].item(-1) + data["age_width"].item(-1)
    if end <= top < np.inf:
        source = as_source(data).assign_coords(age_width=data["age_width"])
        table = unclosed_table(source)
    else:
        table = as_table(data, "qx", "ax", whole=False)
    first, last = age_positions(table["age"].to_numpy(), [start, end])
    return table.isel(age=slice(first, last))


def lifespan(data: Mortality, age: int | None = None) -> xr.Dataset:
    """The median and modal ages at death, and life disparity.

    The median is where ``l`` falls to a half, linearly inside its group. The mode is the top of the
    parabola through the greatest ``d / n`` from age 10 and its neighbours. Each is NaN if it falls
    in the open group. Disparity, or e-dagger, is the life expectancy lost at death:
    ``sum(d (e + (a / n) (e_next - e))) / l``.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.
    age
        Count those alive at this age. By default the first.

    Returns
    -------
    xarray.Dataset
        ``median_age``, ``modal_age`` and ``disparity``.
    """
    table = as_table(data, "qx", "ax", "ex")
    if age is not None:
        age = one_number("age", age)
        table = table.isel(age=slice(age_positions(table["age"].to_numpy(), age)[0], None))
    start, n, qx, ex = table["age"], table["age_width"], table["qx"], table["ex"]
    is_open = np.isinf(n)
    lx = survivors(1 - qx)
    dx = lx * qx
    halved = (lx >= 0.5) & (lx - dx < 0.5) & ~is_open
    median = (start + n * (lx - 0.5) / dx).where(halved).max("age")
    lost = ex.where(is_open, ex + table["ax"] / n * (ex.shift(age=-1) - ex))
    summary = xr.Dataset(
        {
            "median_age": median,
            "modal_age": _mode(dx, ex),
            "disparity": (dx * lost).sum("age", skipna=False),
        },
        attrs=table.attrs,
    )
    hidden = summary["disparity"].notnull() & (median + summary["modal_age"]).isnull()
    if hidden.any():
        notice(
            f"The median or modal age lies in the open group {start.item(-1)}+ and is NaN "
            f"({cell_name(hidden)}). Leave out that group, and a Kannisto curve extends the table."
        )
    return summary


def _mode(dx: xr.DataArray, ex: xr.DataArray) -> xr.DataArray:
    n = dx["age_width"].where(np.isfinite(dx["age_width"]))
    middle, density = dx["age"] + n / 2, (dx / n).where(dx["age"] >= _ADULT_FROM)
    rise = (density - density.shift(age=1)) / (middle - middle.shift(age=1))
    # The slope of the parabola is linear, and known halfway between the middles of groups.
    halfway = (middle + middle.shift(age=1)) / 2
    top = halfway + (halfway.shift(age=-1) - halfway) * rise / (rise - rise.shift(age=-1))
    top = top.where(density.shift(age=1).notnull(), dx["age"])
    peak = density.max("age")
    hidden = (dx / ex).isel(age=-1, drop=True) > peak
    return top.where(density == peak).max("age").where(~hidden)


def force_of_mortality(data: Mortality) -> xr.DataArray:
    """The hazard ``mu(x) = -d ln l / dx`` at the exact start of each age group.

    The mean hazards ``-ln(p) / n`` of the groups on either side are interpolated on a log scale,
    which is exact to second order under Gompertz's law. The first age is extrapolated likewise,
    except at birth, where no table resolves the hazard and the result is NaN.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.

    Returns
    -------
    xarray.DataArray
    """
    table = as_table(data, "qx", whole=False)
    age, n = table["age"], table["age_width"].where(np.isfinite(table["age_width"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -xr.ufuncs.log1p(-table["qx"].where(n.notnull())) / n
        if age.item(0) == 0 and n.item(0) <= 1:
            hazard = hazard.where(age > 0)
        middle = age + n / 2
        slope = xr.ufuncs.log(hazard / hazard.shift(age=1)) / (middle - middle.shift(age=1))
        slope = slope.where(slope.notnull(), slope.shift(age=-1))
        slope = slope.where(np.isfinite(slope), 0.0)
        growth = slope * n
        at_start = hazard * (growth / np.expm1(growth)).where(growth != 0, 1.0)
    at_end = at_start * np.exp(growth)
    return at_start.where(n.notnull(), at_end.shift(age=1)).rename("mu")


def standardised_rate(data: Mortality, standard: str | xr.DataArray = "european") -> xr.DataArray:
    """The death rate ``sum(w m) / sum(w)`` that a standard population ``w`` would have.

    Data and standard are first merged into the age groups that they share, and the standard is
    limited to the ages that the data cover. Causes stay apart.

    Parameters
    ----------
    data
        Counts, or rates or draws of them.
    standard
        ``"european"`` (2013), ``"who"`` (2000-2025), ``"us2000"``, or a population by age.

    Returns
    -------
    xarray.DataArray
        Deaths per person-year.
    """
    if isinstance(standard, str):
        check_choice("standard", standard, _STANDARDS)
        starts = 5 * np.arange(len(_STANDARDS[standard]))
        if standard == "us2000":
            starts = np.insert(starts[:-1], 1, 1)
        widths = np.append(np.diff(starts), np.inf)
        standard = xr.DataArray(
            np.array(_STANDARDS[standard], dtype=float),
            coords={"age": starts, "age_width": ("age", widths)},
            dims="age",
        )
    if isinstance(standard, xr.Dataset):
        if not (held := [name for name in ("population", "exposure") if name in standard]):
            raise DataError("The standard is a population by age, and this Dataset holds none.")
        standard = standard[held[0]]
    standard = by_age(standard)
    check_range(standard, "The standard population")
    data = as_dataset(data, causes_apart=True)
    if has_counts(data):
        data = data[["deaths", "exposure"]]
    else:
        data = (
            on_shared_ages(data)[["mx"]]
            if "mx" in data
            else as_table(data, "mx", whole=False)[["mx"]]
        )
    bounds = np.intersect1d(age_bounds(data), age_bounds(standard))
    if len(bounds) < 2 or (bounds[0], bounds[-1]) != tuple(age_bounds(data)[[0, -1]]):
        raise DataError(
            f"The data run from age {age_bounds(data)[0]:g} to {age_bounds(data)[-1]:g}, and the "
            "standard's groups do not start and end there. Select ages that fit its groups."
        )
    groups = bounds[:-1].astype(data["age"].dtype).tolist()
    inside = (standard["age"] >= bounds[0]) & (standard["age"] < bounds[-1])
    weights = regroup(standard.isel(age=inside).to_dataset(name="population"), ages=groups)
    merged, weights = matched(regroup(data, ages=groups), weights)
    mx = observed_rates(merged) if has_counts(merged) else merged["mx"]
    check_range(mx, "mx")
    shares = weights["population"] / weights["population"].sum("age", skipna=False)
    unknown = mx.isnull() & (shares != 0)
    if unknown.any():
        notice(
            f"The standardised rate is NaN where a rate is unknown, as at {cell_name(unknown)}. "
            "A lower open age (regroup) pools empty groups."
        )
    rate = (mx * shares).where(shares != 0, 0.0).sum("age", skipna=False)
    return rate.rename("standardised_rate")

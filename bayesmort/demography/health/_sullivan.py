"""Healthy life expectancy by Sullivan's method."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, as_array, checked_level, notice
from bayesmort._random import generator, seed_or_random
from bayesmort.data._place import with_place_of
from bayesmort.data._schema import cell_name, check_range, has_counts
from bayesmort.demography._ages import matched, sum_upward
from bayesmort.demography.tables._inputs import Mortality, as_dataset
from bayesmort.demography.tables._life_table import as_table


def healthy_life_expectancy(
    table: Mortality, prevalence: Any, *, sample_size: Any = None, seed: int | None = None
) -> xr.DataArray:
    """The years ``sum((1 - p) L) / l`` lived without ill health, from each age on.

    Parameters
    ----------
    table
        A table with ``lx`` and ``Lx``, or anything that `life_table` takes: counts, rates or draws.
    prevalence
        The share ``p`` in ill health, from 0 to 1, by the start of each of the survey's age groups:
        a DataArray, which may have groups and draws, a Series or a mapping. A group may span
        several of the table's, and the last holds for all later ages.
    sample_size
        The respondents in each group, given likewise; divide by any design effect. Each draw of
        the table then gets its own prevalence, from a beta distribution of variance
        ``p (1 - p) / n``. For a table without draws, `sullivan` gives the standard error.
    seed
        Of those draws. By default the fit's or the forecast's.

    Returns
    -------
    xarray.DataArray
        By age, from the first that both the table and the survey have.
    """
    columns, survey = _aligned(as_table(table, "lx", "Lx"), prevalence, sample_size)
    share = survey["prevalence"]
    if "sample_size" in survey:
        if "draw" not in columns.dims or "draw" in share.dims:
            raise DataError(
                "sample_size adds the survey's error to draws of mortality. For a table or counts, "
                "sullivan(table, prevalence, sample_size) gives standard errors."
            )
        seed = seed_or_random(getattr(table, "seed", None) if seed is None else seed)
        share = _drawn(survey, columns, seed)
    return _years(columns, 1 - _on_ages(share, columns)).rename("healthy_ex")


def sullivan(
    table: Mortality, prevalence: Any, sample_size: Any = None, *, level: float = 0.95
) -> xr.Dataset:
    """`healthy_life_expectancy` ``H``, with its standard error and confidence interval.

    The survey adds ``sum(L^2 p (1 - p) / n) / l^2`` to the variance, with ``L`` summed over each of
    its age groups. Deaths ``D`` add ``sum(l_i^2 ((n_i - a_i) (1 - p_i) + H_next)^2 q_i^2 (1 - q_i)
    / D_i) / l^2``, and ``(l_w H_w / l)^2 / D_w`` for the open group, as in `chiang`.

    Parameters
    ----------
    table
        Counts, or a life table, which is taken as exact.
    prevalence, sample_size
        As in `healthy_life_expectancy`. Without `sample_size` the prevalence is taken as exact.
    level
        The confidence level.

    Returns
    -------
    xarray.Dataset
        By age: ``ex``, ``healthy_ex``, ``unhealthy_ex``, ``healthy_share``; and for ``healthy_ex``,
        ``se_survey``, ``se_mortality``, ``se``, ``lower`` and ``upper``.
    """
    z, data = NormalDist().inv_cdf((1 + checked_level(level)) / 2), as_dataset(table)
    needed = ("lx", "Lx", "qx", "ax") if has_counts(data) else ("lx", "Lx")
    columns = as_table(data, *needed)[list(needed)]
    if has_counts(data):
        deaths = data["deaths"].drop_vars("age_width")
        columns["deaths"] = deaths.reindex(age=columns["age"].to_numpy())
    columns, survey = _aligned(columns, prevalence, sample_size)
    if "draw" in columns.dims or "draw" in survey.dims:
        raise DataError("For draws, use intervals(healthy_life_expectancy(draws, prevalence)).")
    well = 1 - _on_ages(survey["prevalence"], columns)
    healthy, ex = _years(columns, well), _years(columns, xr.ones_like(well))
    from_survey = from_deaths = xr.zeros_like(healthy)
    if "sample_size" in survey:
        from_survey = _survey_variance(columns, survey)
    else:
        notice("Without sample_size, the prevalence is taken as exact.")
    if has_counts(data):
        from_deaths = _mortality_variance(columns, well, healthy)
    else:
        notice("The life table has no counts, and is taken as exact.")
    se = (from_survey + from_deaths) ** 0.5
    result = {
        "ex": ex,
        "healthy_ex": healthy,
        "unhealthy_ex": ex - healthy,
        "healthy_share": healthy / ex,
        "se_survey": from_survey**0.5,
        "se_mortality": from_deaths**0.5,
        "se": se,
        "lower": healthy - z * se,
        "upper": healthy + z * se,
    }
    return with_place_of(xr.Dataset(result, attrs={"level": level}).transpose(..., "age"), data)


def _years(columns: xr.Dataset, share: xr.DataArray) -> xr.DataArray:
    lived = (columns["Lx"] * share).where(columns["lx"] != 0, 0.0)
    return sum_upward(lived) / columns["lx"].where(columns["lx"] > 0)


def _survey_variance(columns: xr.Dataset, survey: xr.Dataset) -> xr.DataArray:
    """One estimate serves all the ages of a survey's group, so their errors add before squaring."""
    share = survey["prevalence"]
    variance = _on_ages(share * (1 - share) / survey["sample_size"], columns)
    group = np.searchsorted(survey["age"], columns["age"], side="right")
    later = np.triu(group[:, None] == group, 1).astype(float)
    lived = columns["Lx"].transpose(..., "age")
    rest = lived.copy(data=lived.to_numpy() @ later.T)
    total = sum_upward(variance * lived * (lived + 2 * rest))
    return total / columns["lx"].where(columns["lx"] > 0) ** 2


def _mortality_variance(
    columns: xr.Dataset, well: xr.DataArray, healthy: xr.DataArray
) -> xr.DataArray:
    width, qx, deaths = columns["age_width"], columns["qx"], columns["deaths"]
    lost = (width - columns["ax"]) * well + healthy.shift(age=-1).fillna(0)
    own = (lost**2 * qx**2 * (1 - qx)).where(np.isfinite(width), healthy**2)
    own = (columns["lx"] ** 2 * own / deaths.where(deaths > 0)).fillna(0.0)
    return (sum_upward(own) / columns["lx"] ** 2).where(healthy.notnull())


def _drawn(survey: xr.Dataset, columns: xr.Dataset, seed: int) -> xr.DataArray:
    sample = {dim: columns[dim].to_numpy() for dim in ("chain", "draw") if dim in columns.dims}
    share, sampled = (
        each.expand_dims(sample)
        for each in xr.broadcast(survey["prevalence"], survey["sample_size"])
    )
    p, weight = share.to_numpy(), np.maximum(sampled.to_numpy() - 1, 1e-3)
    varies, values = (p > 0) & (p < 1), p.astype(float)
    rng = generator(seed, "prevalence", survey["prevalence"])
    values[varies] = rng.beta((p * weight)[varies], ((1 - p) * weight)[varies])
    return share.copy(data=values)


def _on_ages(values: xr.DataArray, columns: xr.Dataset) -> xr.DataArray:
    group = np.searchsorted(values["age"], columns["age"], side="right") - 1
    ages = {name: columns[name].variable for name in ("age", "age_width")}
    return values.isel(age=group).assign_coords(ages)


def _aligned(table: xr.Dataset, prevalence: Any, sample_size: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The table and the survey, on the ages and groups that both have."""
    ages = table["age"].to_numpy()
    share = _by_age("prevalence", prevalence, ages)
    if (share > 1).any():
        raise DataError(
            f"The prevalence is above 1 at {cell_name(share > 1)}. Divide percentages by 100."
        )
    survey = share.to_dataset(name="prevalence")
    if sample_size is not None:
        sampled = _by_age("sample_size", sample_size, share["age"].to_numpy())
        if not np.array_equal(sampled["age"], share["age"]) or (sampled <= 0).any():
            raise DataError("sample_size needs a positive number for each age of the prevalence.")
        if np.isscalar(sample_size) and sampled.size > 1:
            notice(
                f"Each of the {sampled.size} groups is taken to have {sampled.item(0):g} "
                "respondents. If that is the whole survey, the errors are too small: give "
                "sample_size by age."
            )
        survey["sample_size"] = matched(share, sampled)[1]
    starts = survey["age"].to_numpy()
    if (odd := starts[(starts > ages[0]) & ~np.isin(starts, ages)]).size:
        raise DataError(
            f"The prevalence has a group from age {odd[0]:g}, where none of the table's starts. "
            "Merge the survey's groups, or split the table's with demography.single_ages."
        )
    if starts[0] > ages[0]:
        notice(f"The prevalence starts at age {starts[0]:g}, and so do the healthy years.")
        table = table.sel(age=slice(starts[0], None))
    for dim in sorted(set(table.coords) & set(survey.coords) - {"age", "chain", "draw"}, key=str):
        table, survey = _shared(str(dim), table, survey)
    table, survey = matched(table, survey)
    return table, survey


def _shared(dim: str, table: xr.Dataset, survey: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Pair members by label. A survey of one year serves every year of the table."""
    if dim not in (*table.dims, *survey.dims, "sex") or (dim == "year" and survey[dim].size == 1):
        return table, survey
    own, surveyed = (np.atleast_1d(each[dim]).tolist() for each in (table, survey))
    shared = [label for label in own if label in surveyed]
    if not shared and (surveyed == ["total"] or (dim != "sex" and 1 in (len(own), len(surveyed)))):
        return table, survey
    if not shared:
        raise DataError(f"The table has {dim} {own[:5]}, and the prevalence {surveyed[:5]}.")
    if len(shared) < len(own):
        notice(f"Only {len(shared)} of the table's {len(own)} values of {dim} have a prevalence.")
    table = table.sel({dim: shared}) if dim in table.dims else table
    if dim in survey.dims:
        survey = survey.sel({dim: shared if dim in table.dims else shared[0]})
    return table, survey


def _by_age(name: str, given: Any, ages: Any) -> xr.DataArray:
    """Plain numbers stand at these ages."""
    if isinstance(given, xr.Dataset) and name in given:
        given = given[name]
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        given = pd.Series(dict(given)).rename_axis("age")
    if isinstance(given, pd.Series):
        if given.index.identical(pd.RangeIndex(len(given))):
            given = given.to_numpy()
        else:
            given = (given.rename_axis("age") if given.index.nlevels == 1 else given).to_xarray()
    if not isinstance(given, xr.DataArray) and as_array(given).shape in ((), (len(ages),)):
        given = xr.DataArray(np.broadcast_to(as_array(given), len(ages)), {"age": ages}, "age")
    if not isinstance(given, xr.DataArray) or "age" not in given.indexes:
        raise DataError(f"Give {name} by age, as a DataArray, a Series or {{0: 0.02, 65: 0.3}}.")
    if given["age"].dtype.kind not in "iuf" or not given.indexes["age"].is_unique:
        raise DataError(f"The ages of {name} must be numbers: the start of each group, once.")
    given = given.sortby("age")
    check_range(given, name)
    if given.isnull().any():
        raise DataError(f"The {name} is missing at {cell_name(given.isnull())}.")
    if "age_width" in given.coords:
        ends = (given["age"] + given["age_width"]).to_numpy()
        if (ends[:-1] < given["age"].to_numpy()[1:]).any() or ends[-1] <= ages[-1]:
            notice(f"Ages that have no {name} take that of the group below them.")
    return given.drop_vars("age_width", errors="ignore")

"""The schedule that a P-spline is shrunk toward: a typical one, or the user's standard."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._schema import with_age_width
from bayesmort.demography._typical import AGES, TYPICAL, group_middles, group_rate
from bayesmort.demography.tables._life_table import death_rates
from bayesmort.results._intervals import SAMPLE_DIMS

# A log rate that rests on few deaths comes out too low on average, and a walk that extrapolates
# slopes carries that error to both ends of life: e0 gains a quarter of a year at 100 deaths. This
# bend, about one prior sd in childhood, offsets it, as Jeffreys' half a death does for one rate.
TYPICAL_FOR_SLOPES = TYPICAL * np.exp(0.8 * ((np.minimum(AGES, 110) - 80) / 50) ** 2)


class Standard(NamedTuple):
    """Log ratios to the typical rates: one row at `ages` for each of `sexes`, or one for all."""

    ages: tuple[float, ...]
    sexes: tuple[str, ...]
    log_ratios: tuple[tuple[float, ...], ...]

    def rates(self, population: xr.Dataset) -> Array:
        """At `AGES`. Beyond the standard's own ages, the ratio at its nearest age is kept."""
        row = 0
        if self.sexes:
            sex = population.coords.get("sex")
            if sex is None or sex.ndim or sex.item() not in self.sexes:
                raise DataError(
                    f"The standard is by sex ({', '.join(self.sexes)}), so each schedule must be "
                    "of one of those sexes. Choose one standard for all, with .sel(sex=...)."
                )
            row = self.sexes.index(sex.item())
        return TYPICAL * np.exp(np.interp(AGES + 0.5, self.ages, self.log_ratios[row]))

    def __repr__(self) -> str:
        by_sex = f" for {', '.join(self.sexes)}" if self.sexes else ""
        return f"<rates at {len(self.ages)} ages{by_sex}>"


def parse_standard(given: Any) -> Standard:
    """Plain values from anything that holds one schedule of rates, or one for each sex."""
    if isinstance(given, list | tuple) and len(given) == 3 and isinstance(given[0], list | tuple):
        ages, sexes, rows = given
        return Standard(tuple(ages), tuple(sexes), tuple(map(tuple, rows)))
    rates = _as_rates(given)
    groups = list(zip(rates["age"].to_numpy(), rates["age_width"].to_numpy(), strict=True))
    ages = group_middles(rates["age"].to_numpy(), rates["age_width"].to_numpy())
    values = np.atleast_2d(rates.to_numpy())
    usable = values > 0
    if (values < 0).any() or np.isinf(values).any() or not usable.any(axis=1).all():
        raise DataError("The standard must hold positive death rates, not their logarithms.")
    if not usable.all():
        gaps = ", ".join(map(str, rates["age"].to_numpy()[~usable.all(axis=0)]))
        notice(f"The standard is zero or missing at ages {gaps}, and was interpolated there.")
    ratios = values / [group_rate(TYPICAL, *group) for group in groups]
    rows = [
        np.interp(ages, ages[known], np.log(row[known]))
        for row, known in zip(ratios, usable, strict=True)
    ]
    sexes = tuple(map(str, rates["sex"].to_numpy())) if "sex" in rates.dims else ()
    return Standard(tuple(ages.tolist()), sexes, tuple(tuple(row.tolist()) for row in rows))


def _as_rates(given: Any) -> xr.DataArray:
    """Rates with dimensions ([sex], age)."""
    if isinstance(given, xr.Dataset):
        rates = death_rates(given)
    elif isinstance(given, xr.DataArray):
        rates = death_rates(given) if given.name in ("qx", "px", "lx", "dx", "ex") else given
    elif isinstance(getattr(given, "mx", None), xr.DataArray):
        rates = given.mx
    else:
        rates = _from_plain_values(given)
    if "age" not in rates.indexes or not rates.size:
        raise DataError(
            "The standard needs a dimension 'age', labelled by the start of each group."
        )
    if sample := [dim for dim in SAMPLE_DIMS if dim in rates.dims]:
        rates = rates.median(sample)
    for dim in set(rates.dims) - {"age", "sex"}:
        if rates.sizes[dim] > 1:
            raise DataError(
                f"The standard is one schedule, or one for each sex, but this varies by {dim}. "
                f"Select one {dim}, or sum the counts over it."
            )
        rates = rates.squeeze(dim)
    ages = rates["age"].to_numpy()
    if ages.dtype.kind not in "iuf" or not np.isin(ages, AGES[: MAX_AGE + 1]).all():
        raise DataError(f"The standard's ages must be whole numbers from 0 to {MAX_AGE}.")
    rates = rates.assign_coords(age=ages.astype(int)).sortby("age")
    return with_age_width(rates).transpose(..., "age")


def _from_plain_values(given: Any) -> xr.DataArray:
    try:
        if not isinstance(given, Mapping | pd.Series) and np.ndim(given) != 1:
            raise TypeError
        series = pd.Series(given, dtype=float).sort_index()
        ages = series.index.to_numpy().astype(float)
        widths = np.append(np.diff(ages), 1.0 if (np.diff(ages) == 1).all() else np.inf)
        return xr.DataArray(series.to_numpy(), {"age": ages}).assign_coords(
            age_width=("age", widths)
        )
    except (TypeError, ValueError):
        raise DataError(
            "The standard must be death rates by age: a Dataset, a DataArray, a Fit, a mapping "
            f"from age to rate, or a list that starts at age 0. Got {type(given).__name__}."
        ) from None

"""Net migrants in the groups of a projection, from numbers by age or from totals."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._schema import cell_name
from bayesmort.demography._ages import by_age, matched, share_out
from bayesmort.demography.projection._fertility import by_year
from bayesmort.demography.projection._leslie import of_sexes

# Migrants are followed to this age. Above it, steady emigration could outrun the few who are left.
_OLDEST = 85


def migrants_in_groups(migration: Any, base: xr.DataArray) -> xr.DataArray:
    """Net migrants at the base's ages. Those of a wider group are spread evenly."""
    migrants, sexes = by_year("migration", migration), base["sex"].to_numpy().tolist()
    if xr.ufuncs.isinf(migrants).any():
        raise DataError(f"Migration is infinite at {cell_name(xr.ufuncs.isinf(migrants))}.")
    together = np.atleast_1d(migrants.coords.get("sex", "total")).tolist() == ["total"]
    if together and "age" in migrants.dims and (len(sexes) > 1 or "sex" in migrants.coords):
        raise DataError("Migration by age must be given for each sex that is projected.")
    if together and "age" not in migrants.dims:
        if "sex" in migrants.coords and len(sexes) == 1:
            raise DataError("Migration is of both sexes, and only women are projected.")
        migrants = migrants.sum("sex", skipna=False) if "sex" in migrants.dims else migrants
        return _spread(migrants.drop_vars("sex", errors="ignore"), base, ["sex", "age"])
    migrants = of_sexes(migrants.to_dataset(name="migration"), sexes, "Migration")["migration"]
    if "age" not in migrants.dims:
        return _spread(migrants, base, ["age"])
    return share_out(by_age(migrants), base["age"].to_numpy())


def _spread(totals: xr.DataArray, base: xr.DataArray, over: list[str]) -> xr.DataArray:
    """In proportion to the starting population times the model's rates."""
    if lacking := set(base.dims) - {"chain", "draw", "sex", "age", *totals.dims}:
        notice(f"The total of migrants is that of each {lacking.pop()}, not of all together.")
    notice("Net migration is spread over ages by the standard schedule of Rogers and Castro.")
    ages = np.arange(max(_OLDEST, base["age"].item(-1) + 1))
    rates = np.where(ages < _OLDEST, _rogers_castro(ages + 0.5), 0.0)
    starts = base["age"].to_numpy()
    mean = np.add.reduceat(rates, starts) / np.diff(starts, append=len(ages))
    weights = base.drop_vars("age_width") * xr.DataArray(mean, {"age": starts}, "age")
    totals, weights = matched(totals, weights)
    return totals * weights / weights.sum(over)


def _rogers_castro(age: Array) -> Array:
    """The basic standard schedule (Rogers and Castro 1981): children, young adults, a constant."""
    labour = 0.06 * np.exp(-0.1 * (age - 20) - np.exp(-0.4 * (age - 20)))
    return 0.02 * np.exp(-0.1 * age) + labour + 0.003

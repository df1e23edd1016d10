"""What goes with higher mortality: the effects of covariates, and inequality by an index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, one_number, whole_number
from bayesmort.areas._aggregate import summed_rates
from bayesmort.areas._sources import (
    Result,
    at_cells,
    by_area,
    data_of,
    dim_of,
    exposure_for,
    fit_of,
    rates_in,
)
from bayesmort.data._schema import cell_name
from bayesmort.demography import life_expectancy
from bayesmort.fitting._pooling import CHANGE, covariate_parts, effect_name


def effects(
    result: Result,
    *,
    per: float | Mapping[str, float] | None = None,
    age: int | None = None,
    year: int | None = None,
) -> xr.Dataset:
    """Each covariate's effect, as a ratio of death rates and in years of life expectancy.

    ``rate_ratio = exp(effect per)``, and ``years = e(m rate_ratio) - e(m)`` for the rates ``m`` of
    all the areas together. These are associations between areas, not effects on a person.

    Parameters
    ----------
    result
        A fit with ``covariates``, or its forecast.
    per
        The rise in the covariate: one number, or one by name. By default its sd between areas.
    age, year
        Of the life expectancy. By default the first age and the last fitted year.

    Returns
    -------
    xarray.Dataset
        Draws of ``rate_ratio`` and ``years`` by ``covariate``, which has the coordinate ``per``.
        One that varies by year also has ``NAME change``: the effect of a rise within an area.
    """
    fit = fit_of(result)
    if fit is None or not (names := list(getattr(fit.model, "covariates", ()))):
        raise DataError("This model has no covariates. Fit one with pool= and covariates=.")
    dim = dim_of(fit)
    rates = rates_in(fit if year is None else result, year)
    # Years that were fitted apart each have one effect, of that year's values.
    apart = any("year" in fit.posterior.get(effect_name(n), xr.DataArray()).dims for n in names)
    parts = {n: fit.data[n].variable for n in names} if apart else covariate_parts(fit.data, names)
    given = dict(per) if isinstance(per, Mapping) else dict.fromkeys(names, per)
    for name in given:
        check_choice("covariate", name, names)
    ratios: list[Any] = []
    steps = []
    for label, values in parts.items():
        name = label if label in names else label.removesuffix(CHANGE)
        usual = float(np.sqrt(parts.get(name, values).var(dim).mean()))
        steps.append(usual if given.get(name) is None else one_number("per", given[name]))
        ratios.append(np.exp(steps[-1] * at_cells(fit.posterior[effect_name(label)], rates)))
    ratio = xr.concat(ratios, xr.DataArray(list(parts), dims="covariate", name="covariate"))
    everywhere = np.zeros(rates.sizes[dim])
    whole = summed_rates(rates, exposure_for(rates, fit.data, dim), dim, everywhere)
    whole, age = whole.squeeze(dim, drop=True), rates["age"].item(0) if age is None else age
    years = life_expectancy((whole * ratio).rename("mx"), age) - life_expectancy(whole, age)
    found = xr.Dataset({"rate_ratio": ratio, "years": years}, {"per": ("covariate", steps)})
    return found.transpose("chain", "draw", "covariate", ...)


def inequality(
    result: Result,
    by: Any,
    *,
    groups: int = 5,
    age: int | None = None,
    year: int | None = None,
    dim: str | None = None,
) -> xr.Dataset:
    """The gap in life expectancy between deprivation fifths, and the slope index of inequality.

    Areas are put in order of the index, and each is placed at the middle of its share of the
    population, from 0 to 1. The slope index is ``e(0) - e(1)`` on the line that is fitted to the
    areas' life expectancies by least squares, weighted by population. A fifth holds the areas whose
    places lie in it, and has the life table of their summed rates.

    Parameters
    ----------
    result
        A fit or a forecast by area. Pooling understates inequality unless the index is among the
        model's ``covariates``.
    by
        The index, higher where more deprived: the name of a variable of the data, or a mapping or
        Series by area. For the future, one by year keeps its last value.
    groups
        5 for fifths, 10 for tenths.
    age, year
        By default the first age and the last year.
    dim
        The dimension of areas, if it is not clear.

    Returns
    -------
    xarray.Dataset
        Draws, in years: ``ex`` by ``quantile_group``, from 1 for the least deprived; ``gap``, the
        first less the last; and ``slope_index``. Both are positive if the deprived die earlier.
    """
    dim, data, count = dim_of(result, dim), data_of(result), whole_number("groups", groups, 2)
    rates = rates_in(result, year)
    index, exposure = at_cells(by_area(by, data, dim), rates), exposure_for(rates, data, dim)
    if index.dims != (dim,) or index.dtype.kind not in "iuf":
        raise DataError(f"The index must be a number for each {dim}, or for each {dim} and year.")
    if (unknown := ~(abs(index) < np.inf)).any():
        raise DataError(f"The index is not known at {cell_name(unknown)}. Give it for every {dim}.")
    model = getattr(fit_of(result), "model", None)
    covariates = getattr(model, "covariates", ())
    known = by in covariates if isinstance(by, str) else bool(covariates)
    if getattr(model, "pool", None) and not known:
        notice(
            "Pooling shrinks areas toward each other, so it understates inequality. Fit with the "
            "index among the covariates."
        )
    people = exposure.sum([each for each in exposure.dims if each != dim])
    share = people / people.sum()
    # Areas with the same value share one place.
    tied = pd.Series(share.to_numpy()).groupby(index.to_numpy()).sum()
    place = share.copy(data=(tied.cumsum() - tied / 2).loc[index.to_numpy()].to_numpy())
    member = np.minimum((place.to_numpy() * count).astype(int), count - 1) + 1
    if len(set(member)) < count:
        raise DataError(
            f"The areas, or the index's values, are too few for {count} groups of like population. "
            "Ask for fewer with groups=."
        )
    age = rates["age"].item(0) if age is None else age
    by_group = summed_rates(rates, exposure, dim, member).rename({dim: "quantile_group"})
    ex = life_expectancy(by_group, age)
    centred = place - (share * place).sum()
    slope = xr.dot(life_expectancy(rates, age), share * centred / (share * centred**2).sum())
    gap = ex.sel(quantile_group=1, drop=True) - ex.sel(quantile_group=count, drop=True)
    return xr.Dataset({"ex": ex, "gap": gap, "slope_index": -slope})

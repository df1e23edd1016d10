"""Excess deaths, actual against expected, and what follows from them."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, checked_level, notice, one_number, quietly
from bayesmort._random import generator, seed_or_random
from bayesmort.data import regroup
from bayesmort.data._meaning import with_meaning
from bayesmort.data._names import check_names_free
from bayesmort.data._schema import cell_name
from bayesmort.demography._ages import sum_upward
from bayesmort.demography.decomposition._decomposition import arriaga
from bayesmort.demography.tables._life_table import death_rates, life_table
from bayesmort.evaluation.excess._cells import paired
from bayesmort.results._intervals import SAMPLE_DIMS

_COUNTS = ("observed", "expected", "excess", "exposure")
# An open group with fewer deaths than this could have none in some draw, and no life expectancy.
_FEWEST_OPEN_DEATHS = 20
_HIGHEST_OPEN_AGE = 100
_BANDS = (15, 45, 65, 75, 85)


def excess(
    forecast: Any,
    data: xr.Dataset,
    *,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Observed deaths against those that a forecast, a fit or a fixed table expects.

    For draws, ``expected ~ Poisson(m E)`` in each draw and cell, with ``E`` the data's exposure.
    For a fixed table ``expected = m E``. Then ``excess = observed - expected``. The rates are first
    brought to the data's own age groups.

    Parameters
    ----------
    forecast
        The baseline: a forecast, a fit, draws of rates, or anything that `life_table` takes. A
        table of one year is the standard for every year.
    data
        Deaths and exposure. Years, ages and groups that the baseline lacks are left out, with a
        notice.
    by
        The dimensions to keep, such as ``"year"``, or ``[]`` for none. The rest are summed within
        each draw, and ratios are added. By default every cell is kept.
    level
        The confidence level of the ratio's interval, for a fixed table.
    seed
        Of the Poisson noise. By default the forecast's own.

    Returns
    -------
    xarray.Dataset
        ``observed``, ``expected``, ``excess`` and ``exposure``, which may be summed in any way. A
        cell that lacks one lacks all. With `by`, also ``ratio = observed / expected``, the
        standardised mortality ratio, and ``p_score = ratio - 1``; and for a fixed table the ratio's
        exact Poisson interval, ``lower`` and ``upper``.
    """
    level = checked_level(level)
    rates, counts = paired(forecast, data)
    check_names_free(counts, (*_COUNTS, "ratio", "p_score", "lower", "upper"), "excess deaths")
    mean = (counts["exposure"] * rates).where(counts["exposure"] != 0, 0.0)
    sample = [dim for dim in SAMPLE_DIMS if dim in mean.dims]
    mean = mean.transpose(*sample, ..., *counts["deaths"].dims)
    known = mean.notnull().all(sample) & counts["deaths"].notnull()
    if not known.any():
        raise DataError("No cell has deaths, exposure and a rate of the baseline.")
    if not known.all():
        notice(
            f"{int((~known).sum())} cells lack deaths, exposure or a rate, such as "
            f"{cell_name(~known)}. They are NaN, and sums leave them out."
        )
    attrs: dict[str, Any] = {}
    if sample:
        attrs["seed"] = seed_or_random(getattr(forecast, "seed", None) if seed is None else seed)
        rng = generator(attrs["seed"], "excess", counts["exposure"])
        mean = mean.copy(data=rng.poisson(mean.fillna(0).to_numpy()).astype(float))
    if hasattr(forecast, "diagnostics") and not forecast.diagnostics.ok:
        notice("The baseline failed its diagnostics, so the expected deaths may be wrong.")
        attrs["diagnostics"] = "failed"
    expected, observed = mean.where(known), counts["deaths"].where(known)
    values = (observed, expected, (observed - expected).transpose(*expected.dims))
    cells = dict(zip(_COUNTS, (*values, counts["exposure"].where(known)), strict=True))
    result = with_meaning(xr.Dataset(cells, attrs=attrs), counts)
    for variable in result.values():
        variable.attrs = {}
    return result if by is None else summed(result, by, level)


def totalled(cells: xr.Dataset, by: str | Sequence[str]) -> xr.Dataset:
    """The counts of `excess`, summed over the data's other dimensions."""
    kept = [by] if isinstance(by, str) else list(by)
    names = [name for name in cells.coords if name not in (*SAMPLE_DIMS, "age_width")]
    for dim in kept:
        check_choice("dimension", dim, names)
        if cells[dim].ndim and dim not in cells.dims:
            raise DataError(f"{dim} is no dimension. Keep {cells[dim].dims[0]} instead.")
    over = [dim for dim in cells["exposure"].dims if dim not in kept]
    if "sex" in over and "total" in cells["sex"] and cells.sizes["sex"] > 1:
        apart = cells.drop_sel(sex="total")
        cells = apart if apart.sizes["sex"] == 2 else cells.sel(sex=["total"])
    counts = cells[list(_COUNTS)]
    return counts.sum(over, min_count=1, keep_attrs=True) if over else counts


def summed(cells: xr.Dataset, by: str | Sequence[str], level: float = 0.95) -> xr.Dataset:
    """`totalled`, with the ratios."""
    from scipy.special import gammaincinv

    result = totalled(cells, by)
    observed, expected = result["observed"], result["expected"].where(result["expected"] > 0)
    ratio = (observed / expected).transpose(*expected.dims)
    result = result.assign(ratio=ratio, p_score=ratio - 1)
    if "draw" in result.dims:
        return result
    lower = gammaincinv(observed, (1 - level) / 2).where(observed != 0, 0.0)
    upper = gammaincinv(observed + 1, (1 + level) / 2)
    return result.assign(lower=lower / expected, upper=upper / expected).assign_attrs(level=level)


def in_age_bands(cells: xr.Dataset) -> xr.Dataset:
    """The counts of `excess` in the usual bands, as far as the data's groups allow."""
    ages = cells["age"].to_numpy()
    starts = np.union1d(ages[:1], np.intersect1d(ages, _BANDS))
    starts = starts if len(starts) > 2 else ages[:: -(-len(ages) // len(_BANDS))]
    first = np.searchsorted(ages, starts)
    band = xr.DataArray(
        starts[np.searchsorted(starts, ages, side="right") - 1], dims="age", name="band"
    )
    bands = cells[list(_COUNTS)].drop_vars("age_width").groupby(band).sum(min_count=1)
    widths = np.add.reduceat(cells["age_width"].to_numpy(), first)
    return bands.rename(band="age").assign_coords(age_width=("age", widths))


def expectancy_deficit(deaths: xr.Dataset) -> xr.Dataset:
    """Observed less expected life expectancy, split by age as in `bayesmort.arriaga`.

    Both tables are made from counts on the same exposure, so each draw holds Poisson noise. The
    oldest ages are merged, from 100 or from where 20 deaths remain.

    Parameters
    ----------
    deaths
        The result of `bayesmort.excess`, by age, perhaps summed over sexes or years.

    Returns
    -------
    xarray.Dataset
        ``direct``, ``indirect`` and ``total`` by age. The last sums to the gap in life expectancy
        at the first age, which is negative where more died than expected.
    """
    if not isinstance(deaths, xr.Dataset) or not {*_COUNTS, "age"} <= set(deaths.variables):
        raise DataError("expectancy_deficit takes the result of bayesmort.excess, by age.")
    sides = [
        xr.Dataset({"deaths": deaths[name], "exposure": deaths["exposure"]})
        for name in ("expected", "observed")
    ]
    if np.isinf(deaths["age_width"][-1]):
        usual = deaths["expected"].mean([dim for dim in SAMPLE_DIMS if dim in deaths.dims])
        left = sum_upward(usual.fillna(0)).clip(max=sum_upward(deaths["observed"].fillna(0)))
        enough = (left >= _FEWEST_OPEN_DEATHS).all(set(left.dims) - {"age"})
        ages = deaths["age"][enough & (deaths["age"] <= _HIGHEST_OPEN_AGE)]
        if ages.size < 2:
            raise DataError("There are too few deaths for a life table. Sum years or groups first.")
        with quietly():
            sides = [regroup(side, open_age=ages.item(-1)) for side in sides]
    return arriaga(*(with_meaning(death_rates(side).rename("mx"), deaths) for side in sides))


def credibility_table(
    table: Any,
    data: xr.Dataset,
    *,
    by: str | Sequence[str] | None = None,
    tolerance: float = 0.05,
    level: float = 0.9,
) -> xr.Dataset:
    """A standard table, scaled towards a scheme's own experience as far as that is credible.

    By limited fluctuation: with ``D`` observed deaths and ``z`` the normal quantile of `level`,
    ``Z = min(1, sqrt(D) tolerance / z)``, and every rate is multiplied by
    ``Z D / expected + 1 - Z``. By default, full credibility takes 1,082 deaths.

    Parameters
    ----------
    table
        The standard: anything that `life_table` takes. Draws are each scaled on their own.
    data
        The scheme's deaths and exposure.
    by
        The groups that get a factor each. By default all, with ages and years summed.
    tolerance, level
        Experience is fully credible if it is within `tolerance` of the truth with this probability.

    Returns
    -------
    xarray.Dataset
        A life table on the standard's ages, with ``ratio``, ``credibility`` and ``factor``.
    """
    if not 0 < one_number("tolerance", tolerance) < 1:
        raise DataError(f"tolerance lies between 0 and 1, such as 0.05; got {tolerance}.")
    rates, counts = paired(table, data)
    expected = (rates * counts["exposure"]).where(counts["deaths"].notnull())
    observed = counts["deaths"].where(expected.notnull())
    groups = [str(dim) for dim in counts.dims if dim not in ("age", "year")]
    kept = groups if by is None else [by] if isinstance(by, str) else list(by)
    for dim in kept:
        check_choice("group", dim, groups)
    if "sex" in set(groups) - set(kept) and {"female", "male"} <= set(counts["sex"].to_numpy()):
        observed, expected = (each.sel(sex=["female", "male"]) for each in (observed, expected))
    over = [dim for dim in counts.dims if dim not in kept]
    observed, expected = observed.sum(over), expected.sum(over)
    z = NormalDist().inv_cdf((1 + checked_level(level)) / 2)
    credibility = (observed**0.5 * tolerance / z).clip(max=1)
    ratio = observed / expected.where(expected > 0)
    factor = 1 + credibility * (ratio - 1).fillna(0)
    with quietly():
        standard = death_rates(table)
    if "sex" in factor.dims and "sex" not in standard.dims:
        standard = standard.drop_vars("sex", errors="ignore")
    labels = {dim: counts[dim].item() for dim in standard.dims if counts.get(dim, rates).ndim == 0}
    labels.pop("year", None)
    factors = xr.Dataset({"ratio": ratio, "credibility": credibility, "factor": factor})
    factors = factors.reset_coords(drop=True)
    return life_table((standard.sel(labels) * factors["factor"]).rename("mx")).assign(factors)

"""The Leslie matrix, and the stable population that fixed rates lead to."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice, one_number
from bayesmort._types import Array
from bayesmort.data import regroup
from bayesmort.data._schema import age_label, check_range
from bayesmort.demography._ages import matched
from bayesmort.demography.projection._fertility import fertility_in_groups
from bayesmort.demography.tables._ax import BOYS_PER_GIRL
from bayesmort.demography.tables._inputs import Mortality, as_dataset
from bayesmort.demography.tables._life_table import as_table


def leslie_matrix(
    mortality: Mortality,
    fertility: xr.Dataset | xr.DataArray,
    *,
    step: int | None = None,
    sex_ratio: float = BOYS_PER_GIRL,
) -> xr.DataArray:
    """The matrix that takes women by age one step ahead.

    Below the diagonal stand ``S(x) = L(x+n) / L(x)``; both last entries of the last row are
    ``T(w) / T(w-n)``; the first row is ``g L(0) / (2 l(0)) (f(x) + S(x) f(x+n))`` with
    ``g = 1 / (1 + sex_ratio)``.

    Parameters
    ----------
    mortality
        Of women: a table with ``Lx``, or anything that `life_table` takes.
    fertility
        ``asfr``, the annual births of both sexes per woman.
    step
        The years ``n`` in a step. Age groups are merged to this width; by default the widest.
    sex_ratio
        Boys born per girl. Use 0 if the rates count daughters only.

    Returns
    -------
    xarray.DataArray
        Rows ``age_next`` by columns ``age``.
    """
    lived, daughters, _ = _women(mortality, fertility, step, sex_ratio)
    matrix = xr.apply_ufunc(
        _matrix,
        lived,
        daughters,
        input_core_dims=[["age"], ["age"]],
        output_core_dims=[["age_next", "age"]],
    )
    return matrix.assign_coords(age_next=lived["age"].to_numpy()).rename("leslie")


def stable_population(
    mortality: Mortality,
    fertility: xr.Dataset | xr.DataArray,
    *,
    step: int | None = None,
    sex_ratio: float = BOYS_PER_GIRL,
) -> xr.Dataset:
    """Reproduction, growth and age structure of women under fixed rates and no migration.

    ``nrr = g sum(f L) / l(0)``, and Lotka's ``r`` solves
    ``g sum(exp(-r (x + n/2)) f L) / l(0) = 1``.

    Parameters
    ----------
    mortality, fertility, step, sex_ratio
        As in `leslie_matrix`.

    Returns
    -------
    xarray.Dataset
        ``tfr``, ``grr``, ``nrr``; ``growth_rate`` (``r``, a year); ``doubling_time``
        (``ln 2 / r``, negative for halving); ``generation_time`` (``ln nrr / r``); the mean age
        at childbearing in a cohort (``mean_age``) and in the population (``stable_mean_age``);
        ``birth_rate``; and the Leslie matrix's dominant eigenvalue, ``growth_factor`` (a step),
        with its eigenvector, the age ``structure``.
    """
    lived, daughters, open_years = _women(mortality, fertility, step, sex_ratio)
    age, n = lived["age"], lived["age_width"].item(0)
    is_open, middle = np.isinf(lived["age_width"]), age + n / 2
    net = daughters * lived
    nrr = net.sum("age", skipna=False)
    if (nrr == 0).any():
        raise DataError("Without births there is no stable population.")
    r = _discount_rate(net, middle)
    mean_age = (net * middle).sum("age") / nrr

    # The matrix counts half of a group's births at each end of the step.
    log_factor = _discount_rate((net + net.shift(age=-1, fill_value=0.0)) / 2, age + n)
    factor = np.exp(n * log_factor)
    staying = lived.isel(age=-1, drop=True) / lived.isel(age=[-2, -1]).sum("age")
    discounted = lived * np.exp(-log_factor * age)
    last = discounted.isel(age=-2, drop=True) * staying / (factor - staying)
    structure = discounted.where(~is_open, last.where(factor > staying))
    at_ages = middle.where(~is_open, age + open_years)
    grr = n * daughters.sum("age")
    with np.errstate(divide="ignore", invalid="ignore"):
        doubling, generation = np.log(2) / r, xr.ufuncs.log(nrr) / r
    return xr.Dataset(
        {
            "tfr": grr * (1 + sex_ratio),
            "grr": grr,
            "nrr": nrr,
            "growth_rate": r,
            "doubling_time": doubling,
            "generation_time": generation.where(abs(r) > 1e-9, mean_age),
            "mean_age": mean_age,
            "stable_mean_age": (np.exp(-r * middle) * net * middle).sum("age", skipna=False),
            "birth_rate": 1 / (np.exp(-r * at_ages) * lived).sum("age", skipna=False),
            "growth_factor": factor,
            "structure": structure / structure.sum("age", skipna=False),
        }
    ).transpose(..., "age")


def _discount_rate(net: xr.DataArray, times: xr.DataArray) -> xr.DataArray:
    """The r at which ``sum(net exp(-r t)) = 1``. Its log is convex, so Newton's method is safe."""

    def solve(cells: Array) -> Array:
        r, t = np.zeros(cells.shape[:-1]), times.to_numpy()
        for _ in range(50):
            terms = cells * np.exp(-r[..., None] * t)
            total = terms.sum(axis=-1)
            change = np.log(total) * total / (terms @ t)
            r = r + change
            if not (np.abs(change) > 1e-14).any():
                break
        return r

    return xr.apply_ufunc(solve, net, input_core_dims=[["age"]])


def _women(
    mortality: Mortality, fertility: xr.Dataset | xr.DataArray, step: int | None, sex_ratio: float
) -> list[xr.DataArray]:
    """Years lived and daughters a year by age group, and life expectancy in the open group."""
    table = years_lived_table(of_sexes(as_dataset(mortality), ["female"], "Mortality"))
    if "sex" in table.dims:
        table = table.squeeze("sex")
    ages = even_groups(step, table)
    table = regroup(table, ages=ages.tolist())
    lived = table["Lx"]
    if "ex" in table:
        open_years = table["ex"].isel(age=-1, drop=True)
    else:
        last_two = lived.isel(age=[-2, -1]).sum("age")
        open_years = ages[1] / np.log(last_two / lived.isel(age=-1, drop=True))
    daughters = fertility_in_groups(fertility, ages) * share_of_girls(sex_ratio)
    return matched(lived, daughters, open_years)


def share_of_girls(sex_ratio: float) -> float:
    if not 0 <= one_number("sex_ratio", sex_ratio) <= 2:
        raise DataError(f"The sex ratio is boys born per girl, such as 1.05; got {sex_ratio}.")
    return 1 / (1 + sex_ratio)


def of_sexes(data: xr.Dataset, sexes: list[str], what: str) -> xr.Dataset:
    """The data for these sexes. Data of no one sex serve for each."""
    held = np.atleast_1d(data.coords.get("sex", "total")).tolist()
    if held == ["total"]:
        if len(sexes) > 1 or "sex" in data.coords:
            notice(f"{what} is not by sex, and is used as it is for {' and '.join(sexes)}s.")
        return data.squeeze("sex", drop=True) if "sex" in data.dims else data
    if lacking := [sex for sex in sexes if sex not in held]:
        raise DataError(f"{what} is needed for {lacking[0]}s too; it is given for {held}.")
    data = data if "sex" in data.dims else data.expand_dims("sex")
    return data if held == sexes else data.sel(sex=sexes)


def years_lived_table(mortality: xr.Dataset) -> xr.Dataset:
    """``Lx`` for one birth, and ``ex`` if the input has it."""
    table = as_table(mortality, "Lx")
    if table["age"].item(0) != 0:
        raise DataError(f"Mortality must start at age 0, not {table['age'].item(0)}.")
    lived = table["Lx"]
    check_range(lived, "Lx")
    if "lx" in table:
        radix = table["lx"].isel(age=0, drop=True)
    else:
        # The radix is a power of ten, and most of those born live through the first group.
        radix = 10 ** np.round(np.log10(lived.isel(age=0, drop=True) / table["age_width"].item(0)))
    table = table[[name for name in ("Lx", "ex") if name in table]]
    return table if (radix == 1).all() else table.assign(Lx=lived / radix)


def even_groups(step: int | None, *inputs: xr.Dataset) -> Array:
    """Starts of groups one step wide, up to the highest open group that every input allows."""
    widths = np.concatenate([one["age_width"].to_numpy()[:-1] for one in inputs])
    widest = int(widths.max(initial=1))
    step = widest if step is None else step
    if not isinstance(step, int | np.integer) or step < 1:
        raise DataError(f"The step is a whole number of years, got {step!r}.")
    ages = np.arange(0, min(one["age"].item(-1) for one in inputs) + 1, step)
    for one in inputs:
        for age in ages[~np.isin(ages, one["age"])]:
            group = one.sel(age=age, method="ffill")
            raise DataError(
                f"A step of {step} needs age groups that start at every multiple of {step}, and "
                f"{age_label(group['age'].item(), group['age_width'].item())} cannot be split. "
                f"Try a step of {widest if widest != step else 5}."
            )
    if len(ages) < 2:
        raise DataError(f"A step of {step} leaves fewer than two age groups.")
    return ages


def survival_ratios(lived: Array) -> Array:
    """The share of each group that is alive a step later. The last two groups share one ratio."""
    before = lived[..., :-1].copy()
    before[..., -1] += lived[..., -1]
    ratios = np.divide(lived[..., 1:], before, out=np.zeros_like(before), where=before != 0)
    return np.concatenate([ratios, ratios[..., -1:]], axis=-1)


def births_per_woman(ratios: Array, fertility: Array) -> Array:
    """The mean annual rate over a step, for each woman alive at its start."""
    older = np.concatenate([fertility[..., 1:], fertility[..., -1:]], axis=-1)
    return (fertility + ratios * older) / 2


def _matrix(lived: Array, daughters: Array) -> Array:
    ratios = survival_ratios(lived)
    first_row = lived[..., :1] * births_per_woman(ratios, daughters)
    groups = np.arange(lived.shape[-1])
    matrix = np.zeros((*first_row.shape, len(groups)))
    matrix[..., 0, :] = first_row
    matrix[..., np.minimum(groups + 1, groups[-1]), groups] = ratios
    return matrix

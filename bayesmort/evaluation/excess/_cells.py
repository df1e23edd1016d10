"""A baseline's death rates in the cells of other data: their groups, years and ages."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice, quietly
from bayesmort._types import Array
from bayesmort.data import regroup
from bayesmort.data._counts import as_counts
from bayesmort.data._meaning import by_calendar_year, is_cohort, lone_cause, periods
from bayesmort.data._schema import age_bounds, age_label, group_dims
from bayesmort.demography._ages import by_age, survivors
from bayesmort.demography.tables._inputs import as_dataset
from bayesmort.demography.tables._kannisto import ORIGIN, TOP_AGE
from bayesmort.demography.tables._life_table import as_table, death_rates
from bayesmort.demography.tables._single_ages import yearly_survival
from bayesmort.results._intervals import SAMPLE_DIMS

_SPLIT_BIAS = (
    " A low open age can put the expected deaths a few percent off. If the baseline is the same "
    "population's, regroup the data to its ages."
)
_MERGE_BIAS = (
    " In wide groups the real one may differ enough to put the expected deaths several percent "
    "off. Give narrower groups, or a baseline with its exposure."
)


def paired(baseline: Any, data: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """The baseline's rates, and the counts that they cover, on the same labels."""
    rates = _rates(baseline)
    counts = as_dataset(as_counts(data), causes_apart="cause" in rates.dims)
    counts = counts[["deaths", "exposure"]]
    if "draw" in counts.dims:
        raise DataError("The baseline comes first, and then observed counts, which have no draws.")
    if "cause" not in rates.dims and bool(lone_cause(rates)) != bool(lone_cause(counts)):
        raise DataError(
            f"The baseline is of {lone_cause(rates) or 'all causes'}, and the deaths are of "
            f"{lone_cause(counts) or 'all causes'}. Select the same in both."
        )
    rates, counts = _same_years(*_same_groups(rates, counts))
    if not np.array_equal(age_bounds(rates), age_bounds(counts)):
        rates, counts = _same_span(rates, counts)
        rates = _in_age_groups(rates, counts, baseline)
    own = [name for name in rates.coords if name not in rates.dims]
    return rates.drop_vars(own), counts


def _rates(baseline: Any) -> xr.DataArray:
    given = getattr(baseline, "mx", baseline) if hasattr(baseline, "diagnostics") else baseline
    if isinstance(given, xr.DataArray) and "cause" in given.dims:
        return by_age(given)
    return death_rates(given)


def _same_groups(rates: xr.DataArray, counts: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    if "sex" in rates.coords and "sex" in counts.dims and "sex" not in rates.dims:
        rates = rates.expand_dims("sex") if rates["sex"].item() in counts["sex"] else rates
    for dim in group_dims(rates):
        held = rates[dim].to_numpy().tolist()
        if dim in counts.dims:
            shared = np.isin(counts[dim], held)
            others = ", ".join(map(str, counts[dim].to_numpy()[~shared][:8]))
            if not shared.any():
                raise DataError(_lacking(dim, others, held))
            if others:
                notice(f"The baseline has no {dim} {others}: those deaths are left out.")
            counts = counts.isel({dim: shared})
            rates = rates.sel({dim: counts[dim].to_numpy()})
        elif dim in counts.coords or (dim == "sex" and len(held) > 1):
            label = counts[dim].item() if dim in counts.coords else "total"
            if label not in held:
                raise DataError(_lacking(dim, label, held))
            rates = rates.sel({dim: label})
    if "sex" in rates.coords and "sex" not in rates.dims and "sex" in counts.coords:
        sexes = np.atleast_1d(counts["sex"]).tolist()
        if sexes != [sex := rates["sex"].item()]:
            notice(f"The baseline is of sex {sex}, and is applied to {', '.join(sexes)}.")
    return rates, counts


def _lacking(dim: str, wanted: Any, held: list[Any]) -> str:
    return (
        f"The deaths are of {dim} {wanted}, and the baseline has {', '.join(map(str, held[:8]))}. "
        f"Give both by the same {dim}."
    )


def _same_years(rates: xr.DataArray, counts: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """A table of one year is a standard for all. Draws by year hold only for their own."""
    if "year" not in rates.dims:
        dated = "draw" in rates.dims and "year" in rates.coords and "year" in counts.coords
        if dated and (counts["year"].to_numpy() != rates["year"].item()).any():
            notice(f"The draws of {rates['year'].item()} are the baseline of every year.")
        return rates, counts
    if rates.sizes["year"] == 1 and ("draw" not in rates.dims or "year" not in counts.coords):
        return rates.isel(year=0), counts
    if "year" not in counts.coords:
        raise DataError("The baseline has several years, and the deaths none. Select one year.")
    if is_cohort(rates) != is_cohort(counts):
        raise DataError("One input is by year of birth and the other by calendar year.")
    rates, spans = by_calendar_year(rates), periods(counts)
    held, labels = set(rates["year"].to_numpy().tolist()), np.atleast_1d(counts["year"]).tolist()
    years = {y: range(spans.get(y, (y, y))[0], spans.get(y, (y, y))[1] + 1) for y in labels}
    kept = [label for label in labels if held.issuperset(years[label])]
    covers = f"The baseline covers {min(held)} to {max(held)}"
    if not kept:
        raise DataError(
            f"{covers}, and the deaths are of {min(labels)} to {max(labels)}. Give a forecast that "
            f"reaches them, as fit.forecast(until={max(labels)}), or the table of one year."
        )
    if len(kept) < len(labels):
        notice(f"{covers}: the data's {len(labels) - len(kept)} other years are left out.")
    means = [rates.sel(year=list(years[label])).mean("year", skipna=False) for label in kept]
    rates = xr.concat(means, "year", coords="minimal", compat="override").assign_coords(year=kept)
    if "year" not in counts.dims:
        return rates.isel(year=0), counts
    return rates, counts.sel(year=kept)


def _same_span(rates: xr.DataArray, counts: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """Close rates that stop in old age, and leave out the ages that they still do not cover."""
    if ORIGIN < age_bounds(rates)[-1] < age_bounds(counts)[-1]:
        rates = as_table(rates, "mx")["mx"]
    own, wanted = age_bounds(rates), age_bounds(counts)
    inside = (wanted[:-1] >= own[0]) & (wanted[1:] <= own[-1])
    covers = f"The baseline covers ages {age_label(own[0], own[-1] - own[0])}"
    if not inside.any():
        raise DataError(f"{covers}, which hold none of the data's age groups.")
    if not inside.all():
        notice(f"{covers}: deaths in the data's other age groups are left out.")
    return rates, counts.isel(age=inside)


def _in_age_groups(rates: xr.DataArray, counts: xr.Dataset, baseline: Any) -> xr.DataArray:
    """Split the rates at the data's bounds, and then merge them into the data's groups."""
    own, wanted = age_bounds(rates), age_bounds(counts)
    ages = np.union1d(own, wanted)[:-1].astype(rates["age"].dtype)
    parent = np.searchsorted(own, ages, side="right") - 1
    inside = (ages >= wanted[0]) & (ages < wanted[-1])
    coords = {"age": ages, "age_width": ("age", np.diff(np.append(ages, own[-1])))}
    typical = rates.mean([dim for dim in SAMPLE_DIMS if dim in rates.dims], skipna=False)
    parts = rates.isel(age=parent).assign_coords(coords).to_dataset(name="mx")
    merging = inside.sum() > counts.sizes["age"]
    people = _population(baseline, typical) if merging else None
    if people is not None:
        parts["exposure"] = people.isel(age=parent).assign_coords(coords)
    elif merging and (lone_cause(rates) or "cause" in rates.dims):
        raise DataError("Rates of a cause cannot be merged over ages. Fit the data's age groups.")
    if len(ages) > rates.sizes["age"]:
        notice(
            "The baseline's age groups are split along a smooth curve to fit the data's."
            + ("" if "draw" in rates.dims else _SPLIT_BIAS)
        )
        relative, share = _within_groups(typical, ages, parent)
        parts["mx"] = parts["mx"] * relative
        if people is not None:
            parts["exposure"] = parts["exposure"] * share
    if merging:
        weights = "its life table's" if people is None else "the fitted"
        notice(
            f"The baseline's rates are merged into the data's ages by {weights} population."
            + (_MERGE_BIAS if people is None else "")
        )
    with quietly():
        cells = regroup(parts.isel(age=inside), ages=counts["age"].to_numpy().tolist())["mx"]
    return _with_totals_kept(cells, rates, counts["exposure"]) if "draw" in rates.dims else cells


def _within_groups(
    rates: xr.DataArray, ages: Array, parent: Array
) -> tuple[xr.DataArray, xr.DataArray]:
    """Each part's rate over its group's, and its share of the group's person-years."""
    if ages[-1] > max(TOP_AGE, rates["age"].item(-1)):
        raise DataError(f"Merge the data's oldest ages first: regroup(data, open_age={TOP_AGE}).")
    with quietly():
        px = yearly_survival(rates.rename("mx")).transpose(..., "age")
    alive, surviving = survivors(px).to_numpy() + 1e-300, px.to_numpy()
    starts = np.searchsorted(px["age"], ages)
    end = int(min(age_bounds(rates)[-1] - ages[0], px.sizes["age"]))
    died, lived = (
        np.add.reduceat((alive * each)[..., :end], starts, axis=-1)
        for each in (1 - surviving, (1 + surviving) / 2)
    )
    together = (parent[:, None] == parent).astype(float)
    share = lived / (lived @ together)
    with np.errstate(invalid="ignore"):
        relative = np.nan_to_num(died / (died @ together) / share, nan=1.0)
    frame = px.isel(age=starts).drop_vars("age_width")
    return frame.copy(data=relative), frame.copy(data=share)


def _with_totals_kept(
    cells: xr.DataArray, rates: xr.DataArray, exposure: xr.DataArray
) -> xr.DataArray:
    """A model's rate for a wide group is that of the real population in it, so its deaths stand."""
    own, wanted = age_bounds(rates), age_bounds(cells)
    pieces, done = [], 0
    for group in np.flatnonzero(np.isin(own[:-1], wanted) & np.isin(own[1:], wanted)):
        first, end = np.searchsorted(wanted, own[group : group + 2])
        if end - first > 1:
            part, people = (each.isel(age=slice(first, end)) for each in (cells, exposure))
            deaths = (part * people).sum("age")
            scale = rates.isel(age=group, drop=True) * people.sum("age") / deaths.where(deaths > 0)
            pieces += [cells.isel(age=slice(done, first)), part * scale.fillna(1.0)]
            done = end
    pieces.append(cells.isel(age=slice(done, None)))
    names = [name for name in cells.coords if name not in cells.dims]
    bare = [piece.reset_coords(drop=True) for piece in pieces]
    return xr.concat(bare, "age").assign_coords({name: cells[name].variable for name in names})


def _population(baseline: Any, rates: xr.DataArray) -> xr.DataArray | None:
    """The exposure behind the rates, if it has their ages. Later years age its last one on."""
    fit = getattr(baseline, "fit", None) or baseline
    data = baseline if isinstance(baseline, xr.Dataset) else getattr(fit, "data", None)
    if not isinstance(data, xr.Dataset) or "exposure" not in data:
        return None
    people = data["exposure"]
    if not np.array_equal(people["age"], rates["age"]):
        return None
    shared = {dim: rates[dim].to_numpy() for dim in group_dims(people) if dim in rates.coords}
    people = people.sel(shared).reset_coords(drop=True)
    if "year" in people.dims and "year" in rates.coords:
        known = people.dropna("year", how="all").sortby("year")
        years = np.atleast_1d(rates["year"]).tolist()
        people = xr.concat([_in_year(known, rates, year) for year in years], "year")
        people = people.assign_coords(year=years)
        people = people if "year" in rates.dims else people.isel(year=0, drop=True)
    usable = set(people.dims) <= set(rates.dims) and not people.isnull().any()
    # A trace of people everywhere gives a rate to groups in which nobody was exposed.
    return people + 1e-9 if usable else None


def _in_year(people: xr.DataArray, rates: xr.DataArray, year: int) -> xr.DataArray:
    result = people.sel(year=year, method="nearest", drop=True)
    if (np.diff(people["age"]) != 1).any():
        return result
    rates = (rates.sel(year=year) if "year" in rates.dims else rates).reset_coords(drop=True)
    is_open = np.arange(rates.sizes["age"]) == rates.sizes["age"] - 1
    ratio = np.exp(-(rates + rates.shift(age=-1).fillna(rates)) / 2)
    for _ in range(year - people["year"].item(-1)):
        left = result * ratio
        result = left.shift(age=1).fillna(result) + left * xr.DataArray(is_open, dims="age")
    return result

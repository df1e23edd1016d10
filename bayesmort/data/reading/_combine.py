"""Bringing variables together on common ages, years and groups."""

from itertools import pairwise

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._counts import with_central_exposure
from bayesmort.data._limits import check_grid
from bayesmort.data._meaning import with_periods
from bayesmort.data._regroup import regroup, sum_over
from bayesmort.data._schema import age_bounds, age_label
from bayesmort.data.reading._exposure import derive_exposure, match_periods, years_in
from bayesmort.data.reading._part import Part
from bayesmort.data.reading._reading import Reading, listed


def combine(parts: list[Part], reading: Reading) -> xr.Dataset:
    """One Dataset from the parts."""
    holder: dict[str, Part] = {}
    for part in parts:
        for name in map(str, part.data):
            if name in holder:
                raise DataError(f"Both {holder[name].file} and {part.file} hold {name}. Give one.")
            holder[name] = part
    before = holder.get("population_before")
    parts = [part for part in parts if part is not before]
    for name in {"deaths", "exposure", "initial_exposure"} & set(holder):
        if (part := holder[name]).average and part.periods:
            part.data = part.data * years_in(part, part.periods)
            reading.note(f"{part.file}: {name} is a yearly mean, and is multiplied out by period.")
    initial = "deaths" in holder and "initial_exposure" in holder and "exposure" not in holder
    if initial:
        holder["exposure"] = holder["initial_exposure"]
        holder["exposure"].data = holder["exposure"].data.rename(initial_exposure="exposure")
    if "deaths" in holder and "population" in holder and "exposure" not in holder:
        derive_exposure(holder["population"], holder["deaths"], before, reading)
        holder["exposure"] = holder["population"]
    elif {"mx", "population"} <= holder.keys() and "exposure" not in holder:
        people, rates = holder["population"], holder["mx"]
        if rates.periods and (people.average or reading.population_date == "average"):
            derive_exposure(people, rates, before, reading)
            match_periods(rates, people, reading)
    if "deaths" in holder and "exposure" in holder:
        match_periods(holder["deaths"], holder["exposure"], reading)
    spans = {year: span for part in parts for year, span in part.periods.items()}
    data = with_periods(_joined(parts, reading), spans)
    if initial:
        reading.note(
            f"{holder['exposure'].file}: the exposure is initial, so half of the deaths are taken "
            "from it to give central exposure, in person-years."
        )
        return with_central_exposure(data.rename(exposure="initial_exposure"))
    return data


def _joined(parts: list[Part], reading: Reading) -> xr.Dataset:
    parts = _merge_alike(parts)
    if len(parts) == 1:
        return parts[0].data
    _common_ages([part for part in parts if "age" in part.data.dims], reading)
    pair = [part for part in parts if {"deaths", "exposure"} & set(part.data)]
    _common_dimensions(parts, reading)
    if len(pair) == 2:
        _common_members(pair, parts, reading)
    members: dict[str, set[object]] = {}
    for part in parts:
        for dim, index in part.data.indexes.items():
            members.setdefault(str(dim), set()).update(index)
    check_grid(listed(part.file for part in parts), {dim: len(m) for dim, m in members.items()})
    widths = max((p.data["age_width"] for p in parts if "age" in p.data.dims), key=len)
    pieces = [part.data.drop_vars("age_width", errors="ignore") for part in parts]
    data = xr.merge(pieces, join="outer", compat="override", combine_attrs="drop_conflicts")
    return data.assign_coords(age_width=widths)


def _merge_alike(parts: list[Part]) -> list[Part]:
    """A life table's columns must be regrouped together."""
    merged: list[Part] = []
    for part in parts:
        twin = next((other for other in merged if other.data.coords.equals(part.data.coords)), None)
        if twin is None:
            merged.append(Part(part.file, part.data))
        else:
            twin.data = twin.data.assign(part.data.data_vars)
    return merged


def _common_ages(parts: list[Part], reading: Reading) -> None:
    edges = [age_bounds(part.data) for part in parts]
    # Fertility covers only some ages, and must not cut the others down to them.
    full = [e for e, part in zip(edges, parts, strict=True) if set(part.data) != {"asfr"}] or edges
    cuts = np.unique(np.concatenate(full))
    for own in edges:
        cuts = cuts[np.isin(cuts, own) | (cuts < own[0]) | (cuts > own[-1])]
    cuts = cuts[(cuts >= max(own[0] for own in full)) & (cuts <= min(own[-1] for own in full))]
    if len(cuts) < 2 or (len(cuts) == 2 and min(map(len, edges)) > 2):
        raise DataError(
            f"{listed(dict.fromkeys(part.file for part in parts))} have no age groups in common. "
            "Download them with groups that start at the same ages."
        )
    for part, own in zip(parts, edges, strict=True):
        mine = cuts[np.isin(cuts, own)]
        if np.array_equal(mine, own):
            continue
        if len(mine) < 2:
            raise DataError(f"{part.file} has no age groups in common with the other data.")
        data = part.data.isel(age=(own[:-1] >= mine[0]) & (own[:-1] < mine[-1]))
        part.data = regroup(data, ages=[int(age) for age in mine[:-1]])
        groups = [age_label(a, b - a) for a, b in pairwise(mine)]
        shown = groups if len(groups) < 6 else [*groups[:3], "...", *groups[-2:]]
        reading.note(
            f"{part.file}: {listed(part.data)} is put in the age groups common to all the data: "
            f"{', '.join(shown)}."
        )


def _common_dimensions(parts: list[Part], reading: Reading) -> None:
    """A part may lack a dimension only if there is no doubt which member it is about."""
    for dim in dict.fromkeys(str(dim) for part in parts for dim in part.data.dims):
        having = [part for part in parts if dim in part.data.dims]
        members = np.unique(np.concatenate([part.data[dim].to_numpy() for part in having]))
        for part in parts:
            if dim in part.data.dims or dim in ("age", "cause"):
                continue
            if dim == "sex" and set(part.data) == {"asfr"}:
                continue
            if len(members) == 1:
                part.data = part.data.expand_dims({dim: members})
                if dim in ("sex", "year"):
                    reading.note(f"{part.file} names no {dim}, and is taken to be of {members[0]}.")
            elif dim == "sex":
                part.data = part.data.expand_dims(sex=["total"])
                reading.note(f"{part.file} names no sex, and is taken to be of both together.")
            else:
                raise DataError(
                    f"{having[0].file} is by {dim} ({listed(members, 3)}), and {part.file} is not. "
                    f"Say which it is about with labels={{'{dim}': ...}} (--label {dim}=...)."
                )
        if dim not in ("age", "year", "sex") and len(having) > 1:
            _match_names(dim, having)


def _match_names(dim: str, parts: list[Part]) -> None:
    """One file may name the places that another gives by code, or drop their leading zeros."""

    def key(label: object) -> str:
        return str(label).casefold().lstrip("0")

    leader = max(parts, key=lambda part: len(part.data.coords))
    own = leader.data[dim].to_numpy()
    aliases = {
        key(alias): label
        for coord in leader.data.coords.values()
        if coord.dims == (dim,)
        for alias, label in zip(coord.to_numpy(), own, strict=True)
    } | {str(label): label for label in own}
    for part in parts:
        labels = part.data[dim].to_numpy()
        matched = [aliases.get(str(label), aliases.get(key(label), label)) for label in labels]
        if not set(matched) & set(own):
            raise DataError(
                f"{leader.file} is of {listed(own, 3)} and {part.file} of {listed(labels, 3)}: no "
                f"{dim} is in both. If they are the same one, say so with labels={{'{dim}': NAME}} "
                f"(--label {dim}=NAME)."
            )
        if len(set(matched)) == len(matched):
            part.data = part.data.assign_coords({dim: matched})


def _common_members(pair: list[Part], parts: list[Part], reading: Reading) -> None:
    """Keep the years and groups that have both deaths and exposure."""
    first, second = pair
    for dim in [dim for dim in first.data.dims if dim in second.data.dims and dim != "age"]:
        if dim == "sex" and not set(first.data.indexes[dim]) & set(second.data.indexes[dim]):
            for part in pair:
                if list(part.data.indexes[dim]) == ["female", "male"]:
                    part.data = sum_over(part.data, "sex").expand_dims(sex=["total"])
                    reading.note(f"{part.file}: the sexes are added up, to match the other data.")
        common = first.data.indexes[dim].intersection(second.data.indexes[dim])
        if common.empty:
            raise DataError(
                f"Deaths and exposure have no {dim} in common: {first.file} has "
                f"{listed(first.data.indexes[dim], 4)} and {second.file} has "
                f"{listed(second.data.indexes[dim], 4)}. Give files that cover the same."
            )
        for part in parts:
            if dim in part.data.dims and len(lost := part.data.indexes[dim].difference(common)):
                reading.omit(
                    f"{part.file}: {dim} {listed(lost, 4)} left out, for lack of "
                    f"{'exposure' if 'deaths' in part.data else 'deaths'}.",
                    tell=True,
                )
                part.data = part.data.drop_sel({dim: lost})

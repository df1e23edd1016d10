"""Matching the sexes and regions that targets name to those of a base table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._labels import parse_sex
from bayesmort.data._place import place_of
from bayesmort.data._schema import SEXES, cell_name, group_dims
from bayesmort.data._words import fold
from bayesmort.data.reading._reading import listed

_VALUES = ("year", "ex", "sd")
# Postal codes, and the abbreviations and names that Statistics Canada uses.
_PLACES = (
    "ca can canada",
    "nl newfoundlandandlabrador",
    "pe pei princeedwardisland",
    "ns novascotia",
    "nb newbrunswick",
    "qc que quebec",
    "on ont ontario",
    "mb man manitoba",
    "sk sask saskatchewan",
    "ab alta alberta",
    "bc britishcolumbia",
    "yt yukon",
    "nt nwt northwestterritories",
    "nu nvt nunavut",
)
_SAME_PLACE = {name: names.split()[-1] for names in _PLACES for name in names.split()}
_WHOLE_COUNTRY = ("canada", "total", "national")


def plain(label: Any) -> str:
    """A label without case, accents, spaces or punctuation."""
    return fold(str(label)).replace(" ", "")


def _key(label: Any) -> str:
    return _SAME_PLACE.get(plain(label), plain(label))


def _listed(labels: Iterable[Any]) -> str:
    return listed(dict.fromkeys(labels), 15)


def aligned(
    rows: pd.DataFrame, base: xr.Dataset, base_year: int, *, for_all: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """The part of the base that has targets, and the targets by its labels, scenario and year.

    Unless they are `for_all`, targets that name no region belong to the base's national table.
    """
    if (past := rows["year"] <= base_year).all():
        raise DataError(f"No target lies after the base year, {base_year}.")
    if past.any():
        years = _listed(sorted(rows["year"][past]))
        notice(f"Targets for {years} are not after the base year, {base_year}, and are left out.")
    rows = _with_sexes(rows[~past])
    if "region" in base.attrs and "region" not in base.coords:
        if "region" in rows and "region" not in place_of(base):
            notice(
                f"The base is taken to be of {base.attrs['region']}, as its attrs say, though its "
                "figures were changed or joined to others since. If it is not, set attrs['region']."
            )
        base = base.assign_coords(region=base.attrs["region"])
    scalars = [str(name) for name, label in base.coords.items() if not label.ndim]
    groups = group_dims(base) + [name for name in scalars if name not in ("chain", "draw")]
    for group in groups:
        rows, base = _match(rows, base, group, groups, for_all)
    return base, _as_dataset(rows, base)


def _with_sexes(rows: pd.DataFrame) -> pd.DataFrame:
    if "sex" not in rows:
        return rows
    sexes = rows["sex"].map(lambda label: parse_sex(str(label)))
    if not sexes.isin(SEXES).all():
        label = rows["sex"][~sexes.isin(SEXES)].iloc[0]
        raise DataError(f"The targets have the sex {label!r}. Write female, male or total.")
    return rows.assign(sex=sexes)


def _match(
    rows: pd.DataFrame, base: xr.Dataset, group: str, groups: list[str], for_all: bool
) -> tuple[pd.DataFrame, xr.Dataset]:
    labels = np.atleast_1d(base[group]).tolist()
    # Other coordinates along the group, such as names beside codes, identify its members too.
    others = [c for c in base.coords.values() if c.dims == (group,) and c.dtype.kind in "OUT"]
    lookup = {
        _key(name): label
        for names in (*others, base[group])
        for name, label in zip(np.atleast_1d(names).tolist(), labels, strict=True)
    }
    free = [column for column in rows if column not in (*_VALUES, "sex", *groups)]
    named = [column for column in rows if plain(column) == plain(group)]
    places = {*_SAME_PLACE.values()} if set(lookup) & {*_SAME_PLACE.values()} else set()
    alike = [c for c in free if rows[c].dropna().map(_key).isin({*lookup, *places}).any()]
    national = [lookup[name] for name in _WHOLE_COUNTRY if name in lookup and group != "sex"]
    column = next(iter(named + ([] if group == "sex" else alike)), None)
    if column is None and (for_all or not national or len(labels) == 1):
        if len(labels) > 1:
            notice(f"The targets name no {group}, so the same ones apply to {_listed(labels)}.")
        return rows, base
    given = pd.Series(np.nan, rows.index, object) if column is None else rows[column]
    if given.isna().any():
        if not national:
            raise DataError(f"Some targets name a {group} and others do not.")
        notice(f"Targets that name no {group} are taken as those of {national[0]}.")
        given = given.fillna(str(national[0]))
    found = given.map(lambda name: lookup.get(_key(name))).astype(object)
    if found.isna().all():
        raise DataError(
            f"The targets are for {group} {_listed(given)}, and the base has {_listed(labels)}."
        )
    if found.isna().any():
        notice(
            f"The base has no {group} {_listed(given[found.isna()])}; those targets are left out."
        )
    rows = rows.drop(columns=column or []).assign(**{group: found})[found.notna()]
    if group not in base.dims:
        return rows.drop(columns=group), base
    wanted = np.isin(labels, list(found.dropna()))
    if not wanted.all():
        notice(f"There are no targets for {group} {_listed(np.array(labels)[~wanted])}: left out.")
    return rows, base.isel({group: wanted})


def _as_dataset(rows: pd.DataFrame, base: xr.Dataset) -> xr.Dataset:
    rows = rows.drop_duplicates()
    dims = [column for column in rows if column not in _VALUES]
    # A column that tells no two targets apart, such as a note or a name beside a code, is no group.
    for column in reversed([dim for dim in dims if dim not in ("scenario", "sex", *base.dims)]):
        rest = [dim for dim in dims if dim != column]
        if not rows.duplicated([*rest, "year"]).any():
            dims = rest
    for dim in dims:
        if rows[dim].isna().any():
            raise DataError(f"Some targets name a {dim} and others do not.")
    index = [*sorted(dims, key=lambda dim: dim != "scenario"), "year"]
    if (twice := rows.duplicated(index)).any():
        where = cell_name(rows[index][twice].iloc[0].to_dict())
        raise DataError(f"There are two different targets for {where}. Keep one.")
    order = {
        dim: base[dim].to_numpy() if dim in base.dims else list(dict.fromkeys(rows[dim]))
        for dim in dims
    }
    values = rows.set_index(index)[[name for name in ("ex", "sd") if name in rows]]
    targets = values.to_xarray().reindex(order).sortby("year")
    if (bare := targets["ex"].isnull().all("year")).any():
        notice(f"{bare.sum().item()} tables have no target and are NaN, such as {cell_name(bare)}.")
    return targets

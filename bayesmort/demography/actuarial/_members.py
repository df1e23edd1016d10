"""The members of a pension scheme, from a table with a row for each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._schema import group_dims
from bayesmort.data.individuals._rows import Rows, Tabular
from bayesmort.data.reading._reading import listed

_ROLES: tuple[str, ...] = ("age", "birth", "amount", "count", "start_age", "sex")
_ROLES += ("partner_age", "partner_birth", "partner_sex", "partner_share")
_MOST_LIVES = 20_000_000


@dataclass(frozen=True)
class Members:
    """One entry a row. A `group` is a flat position among the `groups` of the mortality.

    `wait` is the years until the pension starts. Where `partner_amount` is 0 there is no partner.
    """

    groups: dict[str, Array]
    count: Array
    age: Array
    group: Array
    amount: Array
    wait: Array
    partner_age: Array
    partner_group: Array
    partner_amount: Array


def read_members(
    source: Tabular,
    columns: Mapping[str, str] | None,
    mortality: xr.Dataset,
    year: int | None,
    date_format: str | None = None,
) -> Members:
    """Members on the first day of `year`, each matched to a group of the mortality."""
    mortality = mortality.isel(cause=0, drop=True, missing_dims="ignore")  # Causes are added up.
    groups = {name: mortality[name].to_numpy() for name in group_dims(mortality)}
    rows = Rows(source, (*_ROLES, *groups), columns, date_format)
    age = _ages(rows, "", year)
    rows.refuse(np.isnan(age), "the age is missing. Fill it in, or remove the row.")
    amount = rows.numbers("amount")
    count = rows.numbers("count") if "count" in rows else np.ones(len(rows))
    rows.refuse(count % 1 != 0, "count is a whole number of lives.")
    if count.sum() > _MOST_LIVES:
        raise DataError(f"{rows.name} has more than {_MOST_LIVES:,} lives. Value it in parts.")
    start = rows.numbers("start_age", 0.0)
    rows.refuse(start > MAX_AGE, "start_age is the age at which the pension starts, not a year.")

    share, partner_age = np.zeros(len(rows)), np.full(len(rows), np.nan)
    if any(role in rows for role in _ROLES if role.startswith("partner")):
        if "partner_share" not in rows:
            raise rows.lacking("partner_share, the part of the pension that passes to a partner")
        share, partner_age = rows.numbers("partner_share", np.nan), _ages(rows, "partner_", year)
        rows.refuse(share > 1, "partner_share is a fraction: 0.5 for half.")
        rows.refuse(
            np.isnan(share) & (partner_age >= 0), "partner_share is missing. Give 0 for none."
        )
        rows.refuse(
            (share > 0) & np.isnan(partner_age),
            "the partner's age is missing. For a member without a partner, give partner_share 0.",
        )
    partnered, first = share > 0, mortality["age"].min().item()
    for who, ages in (("member", age), ("partner", np.where(partnered, partner_age, first))):
        rows.refuse(ages < first, f"the {who} is younger than the table's first age, {first}.")
    members = Members(
        groups,
        count.astype(int),
        age,
        _positions(rows, mortality, "sex", np.full(len(rows), True)),
        amount,
        (start - age).clip(min=0),
        partner_age,
        _positions(rows, mortality, "partner_sex", partnered),
        np.where(partnered, share * amount, 0),
    )
    if rows.unused:
        notice(
            f"These columns of {rows.name} play no part in the value: {listed(rows.unused, 12)}."
        )
    return members


def _ages(rows: Rows, whose: str, year: int | None) -> Array:
    if f"{whose}age" in rows:
        ages = rows.numbers(f"{whose}age", np.nan)
    elif f"{whose}birth" not in rows:
        raise rows.lacking(f"the column {whose}age or {whose}birth")
    elif year is None:
        raise DataError("Dates of birth need the year of the valuation (--year).")
    else:
        ages = year - rows.years(f"{whose}birth")
    rows.refuse((ages < 0) | (ages > MAX_AGE), f"{whose}age is not between 0 and {MAX_AGE}.")
    return ages


def _positions(rows: Rows, mortality: xr.Dataset, sex: str, needed: Array) -> Array:
    """Each life's group. A partner shares all of the member's groups but sex."""
    position = np.zeros(len(rows), dtype=int)
    names = group_dims(mortality)
    names += [str(name) for name, coord in mortality.coords.items() if not coord.ndim]
    for name in names if needed.any() else []:
        held = list(map(text, np.atleast_1d(mortality[name]).tolist()))
        role = sex if name == "sex" else name
        if name in ("year", "chain", "draw") or held == ["total"]:
            continue
        if role not in rows and len(held) == 1 and role != "partner_sex":
            continue
        if role not in rows:
            raise rows.lacking(f"the column {role!r}, to choose among {listed(held)}")
        labels = rows.labels(role, sexes=name == "sex")
        found = pd.Index(held).get_indexer(labels)
        absent = needed & (found < 0)
        rows.refuse(
            absent, f"the mortality has no {name} {labels[absent.argmax()]!r}, only {listed(held)}."
        )
        position = position * len(held) + found.clip(min=0)
    return position

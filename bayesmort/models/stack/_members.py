"""Which models a stack holds, and what they are called."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, quietly
from bayesmort.fitting._model import Model

_CLASSICAL = ("leemiller", "classicalleecarter")
# In order of preference: the first must suit any data.
USUAL = ("dynamic-lee-carter", "lee-carter", "apc", "renshaw-haberman", "cbd", "m7", "plat")
# Prior weights, from backtests on many countries. All other models share one more part.
_PARTS = {"DynamicLeeCarter": 16, "RenshawHaberman": 3}


def as_member(given: Any) -> Model:
    """A model from itself, its class, its name or its saved specification."""
    # The catalogue imports every model, this one included.
    from bayesmort.models import _catalogue as catalogue

    if isinstance(given, str):
        if catalogue.plain_name(given) in _CLASSICAL:
            raise DataError(
                f"{given} is a classical method, with no posterior for a stack to hold. Use "
                "lee-carter, its Bayesian form, or set the two side by side with backtest."
            )
        kinds = {catalogue.name_of(kind): kind for kind in catalogue.MODELS.values()}
        given = catalogue.made(kinds[catalogue.known_name(given, kinds)], {})
    elif isinstance(given, Mapping) and "name" in given:
        given = catalogue.from_specification(given)
    elif isinstance(given, type) and issubclass(given, Model):
        given = catalogue.made(given, {})
    if not isinstance(given, Model):
        raise DataError(
            "A stack's members are models such as APC(), or names such as 'apc'; got "
            f"{type(given).__name__}."
        )
    if not given._forecasts:
        raise DataError(f"{given._title} does not forecast, so it cannot be stacked.")
    if takes(given, "members"):
        raise DataError("A stack cannot hold a stack. List all the models in one.")
    return given


def takes(model: Model, option: str) -> bool:
    """Whether the model has this option."""
    return any(each.name == option for each in fields(model))


def with_options(member: Model, options: Mapping[str, Any]) -> Model:
    """The member with those of the options that it has."""
    changed = replace(member, **{k: v for k, v in options.items() if takes(member, k)})
    # A loaded member that stays as it is keeps the constants that it was saved with.
    return member if changed == member else changed


def names_of(members: Iterable[Model]) -> list[str]:
    """As in commands; a user's own model by its title. A second of a name is ``name-2``."""
    from bayesmort.models._catalogue import name_of

    names: list[str] = []
    for member in members:
        name = stem = member._title if takes(member, "title") else name_of(type(member))
        count = 1
        while name in names:
            name = f"{stem}-{(count := count + 1)}"
        names.append(name)
    return names


def usual_prior(members: Iterable[Model]) -> list[float]:
    """Models of a kind divide its part, so that many alike cannot outvote one."""
    kinds = [name if (name := type(each).__name__) in _PARTS else "" for each in members]
    return [_PARTS.get(kind, 1) / kinds.count(kind) for kind in kinds]


def prefixes(names: Sequence[str]) -> list[str]:
    """What the names of each member's draws start with: distinct, and fit for netCDF."""
    plain = [re.sub(r"[^A-Za-z0-9-]+", "_", name).strip("-_") for name in names]
    if all(plain) and len(set(plain)) == len(plain):
        return plain
    return [f"{number}_{name}" for number, name in enumerate(plain, 1)]


def suited_to(data: xr.Dataset) -> list[str]:
    """The usual members that take these ages and years, whatever the counts."""
    labels = {name: data[name].variable for name in ("year", "age", "age_width")}
    ones = xr.DataArray(np.ones((data.sizes["year"], data.sizes["age"])), labels, ("year", "age"))
    blank = xr.Dataset({"deaths": 100 * ones, "exposure": 10_000 * ones})
    suited = [USUAL[0]]
    for name in USUAL[1:]:
        try:
            with quietly():
                as_member(name)._check(blank)
        except DataError:
            continue
        suited.append(name)
    return suited

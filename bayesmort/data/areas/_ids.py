"""The codes and names of areas, and finding them in another table."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._labels import text

_NOT_AREAS = ("chain", "draw", "level", "year", "age", "sex", "cause")
# A column of codes with a few mistakes must not lose to the row numbers.
_NEARLY_ALL = 0.8
_COUNTING = re.compile(r"0|[1-9]\d*")


def area_dim(obj: xr.Dataset | xr.DataArray, dim: str | None = None) -> str:
    """The dimension of areas: the one asked for, or ``region``, or the only one that can be."""
    dims = [str(each) for each in obj.dims if each not in _NOT_AREAS]
    if dim is None and not dims:
        raise DataError("This needs several areas: a dimension such as 'region'.")
    dim = dim or (dims[0] if len(dims) == 1 else "region")
    check_choice("dimension of areas", dim, dims)
    return dim


def names_of(obj: xr.Dataset | xr.DataArray, dim: str) -> dict[Any, str]:
    """The name of each label that has one. Namesakes have their codes added."""
    named = obj.coords.get(f"{dim}_name")
    if named is None or dim not in obj.coords or named.dims != obj[dim].dims:
        return {}
    names = pd.Series(np.atleast_1d(named), np.atleast_1d(obj[dim]).tolist()).dropna().astype(str)
    names = names[names != ""]
    shared = names.duplicated(keep=False).tolist()
    return {
        label: f"{name} ({label})" if twice else name
        for (label, name), twice in zip(names.items(), shared, strict=True)
    }


def by_name(obj: xr.Dataset | xr.DataArray, dim: str, wanted: Any) -> Any:
    """A label, or a list of them, in which names are replaced by their codes."""
    if isinstance(wanted, slice) or not (names := names_of(obj, dim)):
        return wanted
    codes = {name: label for label, name in names.items()} | {label: label for label in names}
    given = np.atleast_1d(np.array(wanted, object)).tolist()
    for each in given:
        namesakes = [name for label, name in names.items() if name == f"{each} ({label})"]
        if namesakes and each not in codes:
            raise DataError(f"Several areas are called {each!r}. Choose from {some(namesakes)}.")
    found = [codes.get(each, each) for each in given]
    return found if np.ndim(wanted) else found[0]


def locate(data: xr.Dataset, dim: str, ids: Iterable[Any]) -> Array:
    """The position along `dim` of each id, or -1. An id is a code or a name.

    A code of digits is found whatever its leading zeros, which spreadsheets and pandas drop.
    """
    labels = data[dim].to_numpy().tolist()
    codes, names = list(map(text, labels)), names_of(data, dim)
    bare = pd.Series(range(len(codes)), list(map(_without_zeros, codes)))
    loose = bare[~bare.index.duplicated(keep=False)].to_dict()
    exact = {names[label]: at for at, label in enumerate(labels) if label in names}
    exact |= {code: at for at, code in enumerate(codes)}
    found = [exact.get(each, loose.get(_without_zeros(each), -1)) for each in map(text, ids)]
    return np.array(found, int)


def _without_zeros(code: str) -> str:
    return code.lstrip("0") if code.isdecimal() else code


def best_match(
    data: xr.Dataset,
    dim: str,
    columns: Sequence[Sequence[Any]],
    headings: Sequence[str],
    source: str,
) -> tuple[int, Array]:
    """Which column holds the data's areas, and the position of each of its ids.

    Where areas are numbered from 1, so are row numbers and ranks. Columns that disagree are
    settled by a heading that is `dim`, or by names or leading zeros, or else refused.
    """
    found = [locate(data, dim, column) for column in columns]
    counts = [np.unique(places[places >= 0]).size for places in found]
    rivals = [at for at, count in enumerate(counts) if count >= _NEARLY_ALL * max(counts)]
    rivals.sort(key=lambda at: -counts[at])

    def agree(one: int, other: int) -> bool:
        return bool(((found[one] == found[other]) | (found[one] < 0) | (found[other] < 0)).all())

    headed = [at for at in rivals if headings and headings[at].strip().lower() == dim.lower()]
    spelt = [at for at in rivals if _is_spelt_out(columns[at], found[at])]
    trusted, *others = headed or spelt or rivals
    if (other := next((at for at in others if not agree(trusted, at)), None)) is not None:
        both = some(headings[at] if headings else at + 1 for at in (trusted, other))
        raise DataError(
            f"{source} has two columns that could be the areas' codes, and they disagree: {both}. "
            f"Head the right one {dim!r}, or leave the other out."
        )
    best = next(at for at in rivals if agree(trusted, at))
    return best, found[best]


def _is_spelt_out(ids: Sequence[Any], places: Array) -> bool:
    """Whether any id that was found is one that counting could not give."""
    pairs = zip(ids, places, strict=True)
    return any(place >= 0 and not _COUNTING.fullmatch(text(each)) for each, place in pairs)


def check_all_found(data: xr.Dataset, dim: str, places: Array, source: str) -> None:
    """Refuse a source that lacks some of the data's areas."""
    if (absent := np.setdiff1d(np.arange(data.sizes[dim]), places)).size:
        raise DataError(
            f"{source} has nothing for {dim} {some(data[dim].to_numpy()[absent])}. Give each "
            "area's code or name as the data have it, or leave those areas out of the data."
        )


def tell_unused(dim: str, ids: Sequence[Any], places: Array, source: str) -> None:
    if (places < 0).any():
        unused = np.array(ids, object)[places < 0]
        notice(f"{source} also has {dim} {some(unused)}, which the data lack.")


def some(labels: Iterable[Any], most: int = 5) -> str:
    """The first few, and how many more there are."""
    distinct = list(dict.fromkeys(str(text(label)) for label in labels))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(map(repr, distinct[:most])) + more

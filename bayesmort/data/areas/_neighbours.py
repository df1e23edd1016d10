"""Which areas are neighbours, from pairs or from boundaries."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data._schema import as_texts
from bayesmort.data.areas import _boundaries
from bayesmort.data.areas._ids import best_match, check_all_found, some
from bayesmort.data.areas._tables import read_table

Pairs = tuple[tuple[str, str], ...]
_SHAPES = "The set of boundaries"
# On a map, no more areas than this can all border each other.
_MOST_MUTUAL = 4


class Neighbours(NamedTuple):
    """Plain values, which a saved fit holds. `pairs` are of rows of the columns `ids`.

    Boundaries have several columns, and the data tell which one holds the areas' codes.
    """

    ids: tuple[tuple[str, ...], ...]
    pairs: tuple[tuple[int, int], ...]
    outlines: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()

    def among(self, data: xr.Dataset, dim: str) -> Pairs:
        """The pairs, by the data's own labels."""
        places, labels = self._places(data, dim), as_texts(data[dim]).tolist()
        ends = places[np.array(self.pairs)].tolist()
        return parse_pairs([(labels[i], labels[j]) for i, j in ends if i != j])

    def added_to(self, data: xr.Dataset, dim: str) -> xr.Dataset:
        """The data with any outlines, after checking the ids and telling of islands."""
        pairs, count = self.among(data, dim), data.sizes[dim]
        if count > _MOST_MUTUAL and len(pairs) == count * (count - 1) // 2:
            notice(
                f"Every {dim} is given as a neighbour of every other, which says nothing of where "
                "they lie. Each row counts as a pair, whatever its other columns hold: keep only "
                "the rows of areas that touch."
            )
        linked = np.isin(as_texts(data[dim]), pairs)
        if not linked.all():
            notice(
                f"The neighbours give none for {dim} {some(data[dim].to_numpy()[~linked])}. An "
                "area without any is shrunk toward the mean of all."
            )
        if not self.outlines or _boundaries.OUTLINE in data:
            return data
        joined = _boundaries.joined_outlines(self.outlines, self._places(data, dim), count)
        return data.assign({_boundaries.OUTLINE: (dim, joined)})

    def _places(self, data: xr.Dataset, dim: str) -> Array:
        column, places = best_match(data, dim, self.ids, self.headings, _SHAPES)
        if (places < 0).any():
            raise DataError(
                f"The neighbours name {dim} {some(np.array(self.ids[column])[places < 0])}, which "
                f"the data lack. Theirs are {some(data[dim].to_numpy(), 2)}. Correct the ids, or "
                "leave out the areas that are beyond the data."
            )
        if self.outlines:
            check_all_found(data, dim, places, _SHAPES)
        return places

    def __repr__(self) -> str:
        return f"<{len(self.pairs)} pairs>"


def parse_neighbours(given: Any) -> Neighbours:
    """From pairs, a table or a file of them, boundaries, or what a saved fit holds."""
    match given:
        case [[list() | tuple(), *_] as ids, pairs, *texts] if len(texts) in (1, 2):
            return Neighbours(tuple(map(tuple, ids)), tuple(map(tuple, pairs)), *map(tuple, texts))
    if _boundaries.is_boundaries(given):
        shapes = _boundaries.read_boundaries(given)
        if not (touching := _boundaries.touching(shapes)):
            raise DataError(
                "No two of the boundaries touch, perhaps as they were simplified one by one. Give "
                "the original ones, or pairs of neighbours."
            )
        table = _boundaries.attributes(shapes)
        columns = {str(heading): tuple(map(text, cells)) for heading, cells in table.items()}
        most = max(len(set(column)) for column in columns.values())
        ids = {heading: each for heading, each in columns.items() if 2 * len(set(each)) >= most}
        outlines = tuple(_boundaries.outlines(shapes))
        return Neighbours(tuple(ids.values()), tuple(touching), outlines, tuple(ids))
    labelled = parse_pairs(_pairs_in_file(given) if isinstance(given, str | os.PathLike) else given)
    labels, rows = np.unique(labelled, return_inverse=True)
    return Neighbours(
        (tuple(labels.tolist()),), tuple((i, j) for i, j in rows.reshape(-1, 2).tolist())
    )


def _pairs_in_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A first row that holds ids, not headings, is a pair too."""
    table = read_table(path).iloc[:, :2]
    below = set(map(text, table.to_numpy().ravel()))
    # pandas heads unnamed columns 0 and 1.
    numbered = list(table.columns) != ["0", "1"] and any(map(str.isdecimal, table.columns))
    if numbered or below & set(table.columns):
        return pd.DataFrame([table.columns, *table.to_numpy()], dtype=object)
    return table


def parse_pairs(given: Any) -> Pairs:
    """Each pair of neighbours once, as text, in order."""
    try:
        if isinstance(given, str | os.PathLike):
            raise TypeError
        if isinstance(given, dict):
            given = [(one, other) for one, others in given.items() for other in np.ravel(others)]
        table = given.iloc[:, :2] if isinstance(given, pd.DataFrame) else pd.DataFrame(list(given))
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.shape[1] != 2 or table.empty:
        raise DataError(
            "neighbours must be pairs of labels, or a DataFrame whose first two columns hold them; "
            f"got {type(given).__name__}."
        )
    if (blank := table.isna().any(axis=1)).any():
        raise DataError(f"Pair {blank.to_numpy().argmax() + 1} of the neighbours lacks a label.")
    pairs = {(min(pair), max(pair)) for pair in table.map(text).itertuples(index=False)}
    if own := sorted(one for one, other in pairs if one == other):
        raise DataError(f"{own[0]!r} is given as its own neighbour. Leave that pair out.")
    return tuple(sorted(pairs))

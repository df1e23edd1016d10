"""Records of one variable on a grid, with its totals and unknown members still in place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import Period, parse_age
from bayesmort.data._limits import check_grid
from bayesmort.data._schema import cell_name
from bayesmort.data._words import COUNTS
from bayesmort.data.reading._reading import flag, listed
from bayesmort.data.reading.tables._keys import TOTAL, UNKNOWN, convert
from bayesmort.data.reading.tables._records import Records

ABSENT, BLANK, GIVEN = 0, 1, 2


@dataclass
class Cube:
    """One variable. Age is the last dimension."""

    variable: str
    records: list[Records]
    members: dict[str, list[Any]]
    bounded: Array  # value, low, high along the first axis
    state: Array

    @property
    def file(self) -> str:
        return listed(dict.fromkeys(one.table.sheet.file for one in self.records), 3)

    @property
    def additive(self) -> bool:
        return self.variable.removesuffix("_before") in COUNTS

    def axis(self, dim: str) -> int:
        """The axis of a dimension from the end, which suits `bounded` and `state` alike."""
        return list(self.members).index(dim) - len(self.members)

    def take(self, dim: str, keep: Sequence[int] | Array) -> "Cube":
        index, axis = np.asarray(keep, dtype=int), self.axis(dim)
        return replace(
            self,
            members=self.members | {dim: [self.members[dim][i] for i in index]},
            bounded=self.bounded.take(index, axis),
            state=self.state.take(index, axis),
        )

    def without(self, dim: str, *labels: Any) -> "Cube":
        keep = [i for i, label in enumerate(self.members[dim]) if label not in labels]
        return self if len(keep) == len(self.members[dim]) else self.take(dim, keep)

    def squeeze(self, dim: str) -> "Cube":
        axis = self.axis(dim)
        members = {name: labels for name, labels in self.members.items() if name != dim}
        return replace(
            self,
            members=members,
            bounded=self.bounded.squeeze(axis),
            state=self.state.squeeze(axis),
        )

    def name_cell(self, cells: Array) -> str:
        """The first true cell, for a message."""
        index = np.unravel_index(np.argmax(cells), cells.shape)
        pairs = zip(self.members.items(), index, strict=False)
        return cell_name({dim: labels[i] for (dim, labels), i in pairs})

    def place_of_age(self, label: str) -> str:
        """The first row with an age label."""
        for one in self.records:
            for i in np.flatnonzero(one.keys["age"] == label)[:1]:
                return one.table.place(one.positions[i])
        return self.file


def make_cube(variable: str, records: list[Records]) -> Cube:
    """Put records on a grid, refusing two for one cell."""
    dims = dimensions(records)
    codes, members = [], {}
    for dim in dims:
        labels = np.concatenate([one.keys[dim] for one in records])
        if dim == "year":
            labels = convert(labels, lambda p: p.year if isinstance(p, Period) else p)
        elif dim == "age":
            labels = _one_spelling(labels)
        found, distinct = pd.factorize(labels)
        order = sorted(range(len(distinct)), key=lambda i: _rank(distinct[i]))
        codes.append(np.argsort(order)[found])
        members[dim] = list(distinct[order])
    shape = tuple(map(len, members.values()))
    check_grid(records[0].table.sheet.file, dict(zip(dims, shape, strict=True)))
    cells = np.ravel_multi_index(codes, shape)
    bounded, state = np.full((3, *shape), np.nan), np.full(shape, ABSENT, dtype=np.int8)
    cube = Cube(variable, records, members, bounded, state)
    figures = np.concatenate([one.bounded for one in records], axis=1)
    _refuse_duplicates(cube, cells, figures[0], codes[-1])
    bounded.reshape(3, -1)[:, cells] = figures
    state.reshape(-1)[cells] = np.where(
        np.concatenate([one.blank for one in records]), BLANK, GIVEN
    )
    return cube


def dimensions(records: list[Records]) -> list[str]:
    """The dimensions that all the records must share, with age last."""
    first = records[0]
    for one in records[1:]:
        for dim in sorted(set(one.keys) ^ set(first.keys))[:1]:
            has, lacks = (one, first) if dim in one.keys else (first, one)
            raise DataError(
                f"{has.table.sheet.where} gives {one.variable} by {dim}, and "
                f"{lacks.table.sheet.where} does not. Read them apart, choose sheets with sheet= "
                f"(--sheet), or supply it with labels={{'{dim}': ...}} (--label {dim}=...)."
            )
    last = {"cause": 1, "sex": 2, "year": 3, "age": 4}
    return sorted(first.keys, key=lambda dim: last.get(dim, 0))


def _one_spelling(ages: Array) -> Array:
    """'0', '< 1 year' and 'Y_LT1' are one age, and go by the first spelling met."""
    spellings: dict[Any, str] = {}

    def spelling(label: str) -> str:
        age = parse_age(label)
        assert age is not None
        if age.kind in (TOTAL, UNKNOWN):
            return age.kind
        return spellings.setdefault(age[1:] if age.end > age.start else label, label)

    return convert(ages, spelling)


def _rank(label: Any) -> tuple[Any, ...]:
    if isinstance(label, int) or (label.isdecimal() and len(label) < 30):
        return 0, int(label), str(label)
    return 1 + (label == TOTAL) + 2 * (label == UNKNOWN), 0, label


def _refuse_duplicates(cube: Cube, cells: Array, values: Array, ages: Array) -> None:
    repeated = pd.Series(cells).duplicated().to_numpy()
    if repeated.any() and TOTAL in cube.members["age"]:  # a total at the head and again at the foot
        again = pd.DataFrame({"cell": cells, "value": values}).duplicated().to_numpy()
        repeated = repeated & ~(again & (ages == cube.members["age"].index(TOTAL)))
    if not repeated.any():
        return
    second = int(np.argmax(repeated))
    ends = np.cumsum([len(one.positions) for one in cube.records])
    places, tables, headings = [], set(), []
    for index in (int(np.argmax(cells == cells[second])), second):
        which = int(np.searchsorted(ends, index, side="right"))
        one = cube.records[which]
        places.append(one.table.place(one.positions[index - ends[which]]))
        tables.add(id(one.table))
        headings.append(one.heading)
    cell = np.zeros(cube.state.shape, dtype=bool)
    cell.flat[cells[second]] = True
    remedy = (
        "Give each file once, or choose sheets with sheet= (--sheet)."
        if len(tables) > 1
        else "Remove one, or read one block of rows with cells= (--cells). If a column tells "
        "them apart, keep it with columns={'group': NAME} or "
        "add the rows up with columns={'sum': NAME} (--column)."
    )
    if len(tables) == 1 and headings[0] != headings[1]:
        option = flag("column", f"ignore={headings[1]}")
        remedy = f"Leave one out with columns= ({option}); a run of columns is such as @D:H."
    raise DataError(
        f"{places[1]} is a duplicate of {places[0]}: both give {cube.variable} for "
        f"{cube.name_cell(cell)}. {remedy}"
    )

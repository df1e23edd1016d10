"""The commands' CSV. Arrow prints numbers in full, and several times as quickly as pandas."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.results._tables import as_text


def csv_lines(table: pd.DataFrame, *, header: bool = True) -> str:
    """Every digit of the numbers, nothing for NaN, and labels and headings that stay text."""
    cells = [_cells(column) for _, column in table.items()]
    rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace").to_pylist()
    return "\n".join([",".join(map(_label, table.columns))] * header + rows + [""])


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "fiu":
        return pc.cast(pa.array(column.to_numpy(), from_pandas=True), pa.string())
    codes, labels = pd.factorize(column)
    return pa.array([*map(_label, labels), ""], pa.string()).take(codes % (len(labels) + 1))


def _label(value: Any) -> str:
    text = str(as_text(value))
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text

"""Any result as a table: its values, or the intervals of its draws."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayesmort.results._intervals import SUMMARY_NAMES, intervals
from bayesmort.results._tables import flat_table, interval_table
from bayesmort.workflows._groups import with_free_names
from bayesmort.workflows.recipes._options import DEFAULT_OUTPUTS


def result_rows(
    result: xr.Dataset, levels: Sequence[float], *, label: str = "quantity", ok: bool = True
) -> pd.DataFrame:
    """Several variables with draws are told apart in the column `label`."""
    if "draw" not in result.dims:
        table = flat_table(result)
    else:
        table = interval_table(
            _summary(result, sorted(set(levels)) or DEFAULT_OUTPUTS.levels, label)
        )
    return table if ok else table.assign(diagnostics="failed")


def _summary(result: xr.Dataset, levels: Sequence[float], label: str) -> xr.Dataset:
    taken = [*SUMMARY_NAMES, "diagnostics"]
    if len(result) == 1:
        (values,) = with_free_names(result, taken).values()
        return intervals(values, levels)
    parts = [
        intervals(
            values if "draw" in values.dims else values.expand_dims("draw"), levels
        ).expand_dims({label: [name]})
        for name, values in with_free_names(result, [*taken, label]).items()
    ]
    return xr.concat(parts, label)

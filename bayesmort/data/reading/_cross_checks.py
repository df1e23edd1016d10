"""The file checks the reading: its own columns must agree, and its counts must be counts."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._agreement import column_ranges
from bayesmort.data._schema import cell_name
from bayesmort.data._words import PERCENT
from bayesmort.data.reading._reading import Reading, flag
from bayesmort.data.reading.tables._records import Records

# Smoothing moves a rate either way. A misread column is further off, and nearly always one way.
_APART, _MOST, _MOST_OF_A_SERIES = 1.1, 0.5, 0.75
_FEW_SERIES = 0.1  # A fault in so few is the file's own, and no misreading.


def cross_check(data: xr.Dataset, records: list[Records], reading: Reading) -> None:
    """Refuse a reading that the file itself contradicts."""
    if records and "age" in data.dims:
        _refuse_percentages(data, records, reading)
        _refuse_disagreement(data, records, reading)


def _refuse_percentages(data: xr.Dataset, records: list[Records], reading: Reading) -> None:
    for name in ("deaths", "population", "exposure"):
        mine = [one for one in records if one.variable == name]
        if not mine or name not in data or {name, ""} & set(reading.multiplier):
            continue
        values = np.concatenate([one.bounded[0] for one in mine])
        if not np.nanmax(values, initial=0) <= 100.5:
            continue
        table = mine[0].table
        lines = [*table.title, table.sheet.name, *(line for _, line in table.sections)]
        said = any(PERCENT.search(line) for line in lines if len(line) < 150)
        fractional = bool((np.nan_to_num(values) % 1 > 0).any())
        sums = [data[name].sum("age", min_count=1)]
        if {"female", "male"} <= set(data.indexes.get("sex", ())):
            sums.append(sums[0].sel(sex=["female", "male"]).sum("sex", min_count=1))
        hundred = any(s.notnull().any() and not (abs(s - 100) > 0.5).any() for s in sums)
        if said + fractional + hundred > 1 and (said or data.sizes["age"] > 3):
            why = "add up to 100" if hundred else "are called so"
            raise DataError(
                f"{table.sheet.where}: the figures of {name} are percentages, not counts: they "
                f"{why}. Download the counts, or give the number that 1 stands for with "
                f"multiplier= ({flag('multiplier', f'{name}=1')}); 1 says that they are counts."
            )


def _refuse_disagreement(data: xr.Dataset, records: list[Records], reading: Reading) -> None:
    part, ranges = column_ranges(data)
    if len(ranges) < 2:
        return
    (leader, (low, high)), *others = ranges.items()
    rising = low + high < -0.01  # Survivors that rise are refused by the life table.
    low, high = np.where(rising, np.nan, low), np.where(rising, np.nan, high)
    dims = [*(dim for dim in part.sizes if dim != "age"), "age"]
    leading = {one.table.sheet.file for one in records if one.variable == leader.split()[0]}
    for name, (least, most) in others:
        mine = [one for one in records if one.variable == name and one.table.sheet.file in leading]
        compared = ~np.isnan(low + high + least + most)
        if not mine or not compared.any():
            continue
        file, of = mine[0].table.sheet.file, compared.sum(axis=-1, keepdims=True)
        sides = (least > _APART * high + 1e-9, low > _APART * most + 1e-9)
        counts = [side.sum(axis=-1, keepdims=True) for side in sides]
        series = (np.maximum(*counts) > _MOST_OF_A_SERIES * of) & (of >= 3)
        everywhere = max(count.sum() for count in counts) > _MOST * of.sum()
        if not everywhere and not series.any():
            reading.checks[f"{file}: {name} is in line with {leader}."] = None
            continue
        cells = (sides[0] | sides[1]) & (series | everywhere)
        first = np.unravel_index(np.argmax(cells), cells.shape)
        ours, theirs = (low + high)[first] / 2, max((least + most)[first] / 2, 0)
        printed = part[name].isel(dict(zip(dims, first, strict=True)), missing_dims="ignore")
        found = (
            f"At {cell_name(xr.DataArray(cells, part.coords, dims))}, {leader} gives a mortality "
            f"of {ours:.4g}, but its {name} of {printed.item():g} gives {theirs:.4g}, and most "
            "ages differ likewise."
        )
        if not everywhere and series.sum() < _FEW_SERIES * (of > 0).sum():
            reading.note(f"{file} contradicts itself in {series.sum()} series. {found}")
            continue
        ignored = dict.fromkeys(flag("column", f"ignore={one.heading}") for one in mine)
        raise DataError(
            f"{file} contradicts this reading of it. {found} "
            f"{_unit_advice(leader, ours, theirs, records)}Leave out a column that is something "
            f"else with columns= ({' '.join(list(ignored)[:6])})."
        )


def _unit_advice(leader: str, ours: float, theirs: float, records: list[Records]) -> str:
    """Where the leading columns are a hundred times too high or more, their unit is at fault."""
    if not (theirs > 0 and ours > 50 * theirs):
        return ""
    factor = 10 ** round(np.log10(ours / theirs))
    if leader in ("mx", "qx"):
        return f"If {leader} is per {factor:,}, say so with rates_per= (--rates-per {factor}). "
    people = "exposure" if any(one.variable == "exposure" for one in records) else "population"
    option = flag("multiplier", f"{people}={factor}")
    counted = leader.startswith("deaths")
    return (
        f"If the {people} is in {factor:,}s, say so with multiplier= ({option}). "
        if counted
        else ""
    )

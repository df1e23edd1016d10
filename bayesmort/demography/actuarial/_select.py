"""Select-and-ultimate tables."""

import re
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, whole_number
from bayesmort.data._schema import cell_name, check_range
from bayesmort.data.individuals._rows import Tabular
from bayesmort.data.reading.sheets._containers import source_name
from bayesmort.demography._ages import age_positions, matched
from bayesmort.demography.actuarial._grids import read_grids
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._life_table import life_table
from bayesmort.demography.tables._single_ages import yearly_survival

# Rows by attained age are marked q[x-t]+t. The Society of Actuaries' AM92 has them unmarked.
_BY_ATTAINED_AGE = re.compile(r"\[x ?- ?[t\d]+\]|\bAM92\b")
_ULTIMATE = re.compile(r".*ult.*|q?[ _({]*x( ?\+ ?\d+)?[)}]?|\d+\+", re.I)


def select_table(
    select: Tabular | xr.DataArray,
    age: int,
    *,
    ultimate: Mortality | None = None,
    rows: Literal["issue", "attained"] | None = None,
) -> xr.Dataset:
    """The life table of those selected at `age`: ``q[x], q[x]+1, ...``, then the ultimate rates.

    Value a new policy at `age` on it, and one in force at the age that it has reached.

    Parameters
    ----------
    select
        An XTbML file; a spreadsheet or DataFrame with a column of ages, one of ``q`` for each year
        since selection, and perhaps a last one of ultimate rates; or a DataArray of ``q`` by
        ``age`` and ``duration``.
    age
        The age at selection.
    ultimate
        The mortality after the select period, as anything that `life_table` takes. By default the
        file's own.
    rows
        Whether a row holds one age at selection, ``q[x]+t``, or one attained age, ``q[x-t]+t``. By
        default the former, unless the file shows otherwise.

    Returns
    -------
    xarray.Dataset
        A life table from `age`, which is also its coordinate ``selected_at``.
    """
    check_choice("rows", rows, ("issue", "attained", None))
    age = whole_number("age", age, 0)
    own = None
    if not isinstance(select, xr.DataArray):
        select, own, rows = _read(select, rows)
    if not {"age", "duration"} <= set(select.dims):
        raise DataError("Select rates are probabilities of dying by 'age' and 'duration'.")
    select = select.drop_vars("age_width", errors="ignore").sortby(["age", "duration"])
    durations = select["duration"].to_numpy()
    if durations[0] not in (0, 1) or (np.diff(durations) != 1).any():
        raise DataError(f"Durations must run from 0 or 1 without gaps; got {durations.tolist()}.")
    check_range(select, "The select q", 1)
    age_positions(select["age"].to_numpy(), age)

    if ultimate is not None:
        own = 1 - yearly_survival(ultimate).drop_vars("age_width")
    if own is None:
        raise DataError("There are no ultimate rates to follow the select ones. Give ultimate=.")
    check_range(own, "The ultimate q", 1)
    ages = np.arange(age, max(own["age"].max().item(), age + len(durations) - 1) + 1)
    years = np.arange(len(durations))
    early = select.reindex(age=age + years).isel(
        age=xr.DataArray(years * int(rows == "attained"), dims="step"),
        duration=xr.DataArray(years, dims="step"),
    )
    early = early.drop_vars(["age", "duration"]).rename(step="age").assign_coords(age=age + years)
    early, late = matched(early.reindex(age=ages), own.reindex(age=ages))
    qx = early.where(early["age"] < age + len(durations), late)
    # A table may end, at q = 1 or at its last ultimate age, within the select period.
    over = ((qx == 1).cumsum("age") > 0) | ((qx["age"] > own["age"].max()) & qx.isnull())
    qx = qx.isel(age=~(over & (qx != 1)).all(set(qx.dims) - {"age"}).to_numpy())
    if (missing := qx.isnull() & ~over).any():
        raise DataError(
            f"A life selected at {age} has no rate at {cell_name(missing)}. Choose an age at "
            "selection that the table covers in full."
        )
    table = qx.fillna(1.0).to_dataset(name="qx")
    table = table.assign_coords(age_width=("age", np.ones(qx.sizes["age"])), selected_at=age)
    return life_table(table)


def _read(
    source: Tabular, rows: Literal["issue", "attained"] | None
) -> tuple[xr.DataArray, xr.DataArray | None, Literal["issue", "attained"]]:
    """The select rates, any ultimate ones by attained age, and what a row stands for."""
    name = source_name(source)
    first, *others = read_grids(source)
    select, headings = first.values, first.values["column"].to_numpy().tolist()
    beside = not others and len(headings) > 1 and _ULTIMATE.fullmatch(headings[-1])
    if len(others) > 1 or (others and others[0].values.sizes["column"] > 1):
        raise DataError(f"{name} must hold one select table, and at most one ultimate table.")
    if not others and len(headings) == 1:
        raise DataError(
            f"{name} has one rate an age, so it is no select table. Use bayesmort.read."
        )
    if rows is None:
        marked = _BY_ATTAINED_AGE.search(" ".join([first.about, *headings]))
        rows = "attained" if marked else "issue"
        if marked or not others:
            held = "an attained age, q[x-t]+t" if marked else "an age at selection, q[x]+t"
            notice(f"Each row of {name} is read as {held}. See rows= (--select-rows).")
    ultimate = others[0].values.isel(column=0, drop=True) if others else None
    if beside:
        select, ultimate = select.isel(column=slice(-1)), select.isel(column=-1, drop=True)
        if rows == "issue":
            ultimate = ultimate.assign_coords(age=ultimate["age"] + select.sizes["column"])
    headings = headings[: select.sizes["column"]]
    numbered = all(heading.isdecimal() for heading in headings)
    durations = list(map(int, headings)) if numbered else range(len(headings))
    return select.rename(column="duration").assign_coords(duration=durations), ultimate, rows

"""Last checks and corrections of what was read."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._labels import Period, parse_age
from bayesmort.data._schema import cell_name, check_counts, unexposed_deaths
from bayesmort.data.reading._reading import Reading, listed
from bayesmort.data.reading.tables._records import Records


def validate(data: xr.Dataset, records: list[Records], reading: Reading) -> None:
    """Refuse what cannot be right, naming the row that it came from."""

    def place(variable: str, cells: xr.DataArray) -> str:
        return f"{_row(records, variable, cells) or data.attrs['source']} ({cell_name(cells)})"

    for name in ("qx", "px", "asfr", "mx"):
        if name not in data:
            continue
        # Observed rates pass 1 among the very old, but not by much and not earlier.
        cells = data[name] > 1 if name != "mx" else data[name].where(data["age"] < 90) > 3
        if cells.any():
            value = data[name].to_numpy()[cells.to_numpy()][0]
            raise DataError(
                f"{place(name, cells)}: {name} is {value:g}, "
                "too high for a rate per person. If rates are per 1,000 or 100,000, say so with "
                "rates_per= (--rates-per); otherwise correct the figure."
            )
    if "deaths" not in data or "exposure" not in data:
        return
    usual, impossible = unexposed_deaths(data)
    if impossible.any():
        raise DataError(
            f"{place('deaths', impossible)}: there are deaths but the exposure is zero. Correct "
            "the exposure, or leave it empty if it is not known."
        )
    check_counts(data)
    if usual.any():
        reading.note(
            f"Deaths with zero exposure at the oldest ages ({int(usual.sum())} cells, first: "
            f"{cell_name(usual)}) are kept. Models leave these cells out; a lower open age "
            "(regroup, --open-age) counts them."
        )
    _refuse_impossible_level(data, records, reading)


def _refuse_impossible_level(data: xr.Dataset, records: list[Records], reading: Reading) -> None:
    """No population loses all its people in a year, or a third of those in their prime."""
    people = "exposure" if any(one.variable == "exposure" for one in records) else "population"
    deaths, exposure = data["deaths"], data["exposure"]
    if {people, ""} & set(reading.multiplier) or "age" not in deaths.dims:
        return
    if "cause" in deaths.dims:
        deaths = deaths.sum("cause", min_count=1)
    dead, exposed = (
        part.transpose(..., "age").to_numpy() for part in xr.broadcast(deaths, exposure)
    )
    both = ~np.isnan(dead + exposed)
    start, end = data["age"].to_numpy(), (data["age"] + data["age_width"]).to_numpy()
    for ages, most, least in (
        (start >= 0, 1 if start[0] < 80 else 10, 0),
        ((start >= 5) & (end <= 60), 1 / 3, 1000),
    ):
        died, lived = float(dead[both & ages].sum()), float(exposed[both & ages].sum())
        if died > max(most * lived, least):
            raise DataError(
                f"{data.attrs['source']}: there are {died:,.0f} deaths in {lived:,.0f} person-years"
                f"{' at ages 5 to 59' if least else ''}, which cannot be. If the {people} is in "
                f"thousands, say so with multiplier= (--multiplier {people}=1000); 1 says that it "
                "is right. If the two are swapped, name them with columns= (--column)."
            )


def _row(records: list[Records], variable: str, cells: xr.DataArray) -> str | None:
    """The row that gave the first true cell."""
    cell = cells[np.unravel_index(np.argmax(cells.to_numpy()), cells.shape)]
    wanted = {str(dim): cell[dim].item() for dim in cells.dims}

    def is_wanted(dim: str, label: Any) -> bool:
        if dim == "age":
            label = age.start if (age := parse_age(label)) else None
        return bool((label.year if isinstance(label, Period) else label) == wanted[dim])

    for one in records:
        if one.variable == variable:
            found = np.arange(len(one.positions))
            for dim in wanted.keys() & one.keys.keys():
                found = found[[is_wanted(dim, label) for label in one.keys[dim][found]]]
            if found.size:
                return one.table.place(one.positions[found[0]])
    return None


def with_implied_ax(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Give an abridged life table the ``a = (L - n l_next) / d`` that its columns imply.

    In wide groups, the publisher's assumption about it moves life expectancy by tenths of a year.
    """
    if "ax" in data or not {"lx", "dx", "Lx"} <= set(data):
        return data
    width = data["age_width"]
    closed = width.where(np.isfinite(width))
    if not (closed > 1).any():
        return data
    following = data["lx"].shift(age=-1).fillna(data["lx"] - data["dx"])
    ax = (data["Lx"] - following * closed.fillna(0)) / data["dx"].where(data["dx"] > 0)
    # Rounded columns say little where few die, and there it hardly matters.
    usable = ((ax >= 0) & (ax <= width)) | data["Lx"].isnull()
    reading.note("ax is worked out from the lx, dx and Lx of the abridged life table.")
    return data.assign(ax=ax.where(usable, closed / 2))


def correct_completeness(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Divide deaths by the share of them that is registered."""
    share = reading.completeness
    if share is None:
        return data
    if "deaths" not in data:
        raise DataError("completeness corrects counts of deaths, and the data have none.")
    if isinstance(share, dict):
        share = xr.DataArray(list(share.values()), coords={"sex": list(share)})
    values = np.asarray(share)
    if values.dtype.kind not in "iuf" or not ((values > 0) & (values <= 1)).all():
        raise DataError("completeness is the share of deaths registered: above 0, and at most 1.")
    if isinstance(share, xr.DataArray):
        if set(share.dims) <= set(data["deaths"].dims):
            share = share.reindex({dim: data[dim].to_numpy() for dim in share.dims})
        if not set(share.dims) <= set(data["deaths"].dims) or share.isnull().any():
            raise DataError(
                f"completeness needs a value for every {listed(share.dims)} of the data."
            )
    elif values.ndim:
        raise DataError("completeness is a number, a dictionary by sex, or a DataArray.")
    shown = f"{values.min():g}" + (f" to {values.max():g}" if np.ptp(values) else "")
    reading.note(
        f"Deaths are divided by a completeness of {shown}. Intervals do not include the "
        "uncertainty of that figure."
    )
    corrected = {name: data[name] / share for name in map(str, data) if name.startswith("deaths")}
    stale = [name for name in map(str, data) if name.endswith("x") and name not in corrected]
    if stale:
        reading.omit(f"The uncorrected {', '.join(stale)} are left out.", tell=True)
    return data.drop_vars(stale).assign(corrected).assign_attrs(completeness=shown)

"""Life tables and life expectancy."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from threading import Lock
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, one_number, quietly
from bayesmort._types import Array
from bayesmort.data import regroup
from bayesmort.data._pieces import in_pieces, piecewise_dim
from bayesmort.data._schema import check_counts, check_range, has_counts
from bayesmort.demography._ages import age_positions
from bayesmort.demography.tables import _hmd
from bayesmort.demography.tables._inputs import Mortality, as_dataset, as_source, observed_rates
from bayesmort.demography.tables._kannisto import ORIGIN
from bayesmort.demography.tables._schedules import COLUMNS, AxOption, Block, Schedules


def life_table(
    data: Mortality,
    *,
    protocol: Literal["hmd"] | None = None,
    ax: AxOption = "auto",
    a0: str | float | None = None,
    close_out: Literal["auto", "never"] | int = "auto",
    sex: str | None = None,
    radix: float = 1.0,
) -> xr.Dataset:
    """Life tables, one for every year, group and draw.

    In a group of width ``n``: ``q = n m / (1 + (n - a) m)``, ``d = l q`` and
    ``L = n l_next + a d``. In the open group ``q = 1`` and ``L = l / m``. ``T`` sums ``L`` from
    each age upward, and ``e = T / l``.

    Parameters
    ----------
    data
        A DataArray of death rates, or a Dataset with ``deaths`` and ``exposure``, ``mx``, ``qx``,
        ``px``, ``lx``, ``dx`` or ``ex``. The first of these that it holds is used, with a notice if
        another disagrees. Any age groups, from any age.
    protocol
        ``"hmd"`` follows the Human Mortality Database. It needs counts by single age, and both
        sexes to match HMD's tables exactly.
    ax
        The mean years lived in a closed group by those who die in it: ``"midpoint"``,
        ``"constant"`` (hazard), ``"greville"``, or values by age with NaN where the default
        applies. ``"auto"`` takes the data's own ``ax``; else one half for single ages,
        Coale-Demeny for 1-4 and Greville for wider groups.
    a0
        For the group [0, 1): ``"andreev-kingkade"`` (the default), ``"coale-demeny"``, ``"none"``
        (as any other group) or a number.
    close_out
        ``"auto"`` extends a last group that is not open to 110+ by a Kannisto curve, and takes
        from that curve the rates above 80 that are missing or rest on under 20 person-years.
        An age takes every rate from there up from the curve. ``"never"`` keeps all rates.
    sex
        For the infant rule, when the data have no ``sex`` coordinate. Both sexes by default.
        ``"total"`` also adds up females and males that have counts, or rates and populations.
    radix
        Survivors at the first age.

    Returns
    -------
    xarray.Dataset
        ``mx, qx, px, ax, lx, dx, Lx, Tx, ex``. ``attrs["closure"]`` says how the table was closed.
        Where a missing rate leaves values NaN, ``attrs["undefined"]`` and a notice say so.
    """
    radix = one_number("radix", radix)
    if not 0 < radix < np.inf:
        raise DataError(f"The radix must be positive, got {radix}.")
    schedules = plan(data, protocol, ax=ax, a0=a0, close_out=close_out, sex=sex)
    return _table(schedules, COLUMNS, radix).assign_attrs(_attrs(schedules, protocol))


def life_expectancy(
    mx: Mortality,
    age: int | Sequence[int] = 0,
    *,
    protocol: Literal["hmd"] | None = None,
    ax: AxOption = "auto",
    a0: str | float | None = None,
    close_out: Literal["auto", "never"] | int = "auto",
    sex: str | None = None,
) -> xr.DataArray:
    """The ``ex`` of `life_table`, without the time and memory that the other columns take.

    It runs ``e(x) = L(x) / l(x) + p(x) e(x + n)`` down from the open group.

    Parameters
    ----------
    mx
        Death rates or draws of them, or any Dataset that `life_table` takes.
    age
        The start of an age group, which stays as a scalar coordinate, or a list of them.
    protocol, ax, a0, close_out, sex
        As in `life_table`.

    Returns
    -------
    xarray.DataArray
        Remaining years of life. ``attrs["closure"]`` says how the table was closed.
    """
    options: dict[str, Any] = {"ax": ax, "a0": a0, "close_out": close_out, "sex": sex}
    if isinstance(mx, xr.DataArray) and piecewise_dim(mx) and not isinstance(ax, xr.DataArray):
        return in_pieces(mx, partial(life_expectancy, age=age, protocol=protocol, **options))
    schedules = plan(mx, protocol, **options)
    positions = age_positions(schedules.ages, age)
    values = np.empty((schedules.count, len(positions)))
    # Two threads in the recursion's short steps would only hand the GIL to and fro.
    recursion = Lock()

    def fill(block: Block) -> None:
        lived, qx = _per_entrant(block, schedules.widths)
        px = np.subtract(1, qx, out=qx)
        with recursion:
            remaining_years(lived, px)
        values[block.tables] = lived[positions].T

    schedules.for_blocks(fill)
    ex = schedules.labelled(values, positions).drop_vars("age_width").rename("ex")
    return (ex if np.ndim(age) else ex.isel(age=0)).assign_attrs(_attrs(schedules, protocol))


def abridge(
    data: Mortality, ages: Sequence[int] | None = None, *, open_age: int | None = None
) -> xr.Dataset:
    """A finished life table in wider age groups, with the same ``l`` and ``e`` at their starts.

    ``d`` and ``L`` are summed; then ``m = d / L`` and ``a = (L - n l_next) / d``.

    Parameters
    ----------
    data
        A life table, or anything that `life_table` takes.
    ages
        The starts of the new groups: 0, 1, 5, 10 and so on by default.
    open_age
        The start of the open group.

    Returns
    -------
    xarray.Dataset
    """
    table = as_table(data, *COLUMNS)
    if ages is None:
        starts = table["age"].to_numpy()
        ages = [age for age in starts if age in (starts[0], 1) or age % 5 == 0]
    table = regroup(table, ages=ages, open_age=open_age)
    return table.assign(ax=table["ax"].where(table["dx"] != 0, table["age_width"] / 2))


def as_table(data: Mortality, *needed: str, whole: bool = True) -> xr.Dataset:
    """These columns of a closed life table: the data's own if they have them, else computed."""
    data = as_dataset(data)
    if "ex" not in data and "Tx" in data and "lx" in data:
        data = data.assign(ex=data["Tx"] / data["lx"].where(data["lx"] > 0))
    if _is_table(data, needed):
        return data
    schedules = Schedules(data, whole=whole)
    return _table(schedules, needed, 1.0).assign_attrs(schedules.report())


def _is_table(data: xr.Dataset, needed: Sequence[str]) -> bool:
    if np.isfinite(data["age_width"][-1]) or has_counts(data):
        return False
    if not all(name in data and "age" in data[name].dims for name in needed):
        return False
    # Blanks after q = 1 are the ages past a table's end, which a rebuilt table fills.
    if "qx" not in data or "draw" in data.dims or not (data["qx"].isel(age=slice(-1)) == 1).any():
        return True
    return not any(data[name].isnull().any() for name in needed)


def death_rates(data: Mortality) -> xr.DataArray:
    """Central death rates at the data's own ages, from anything that `life_table` takes."""
    data = as_dataset(data)
    source = as_source(data)
    if has_counts(source):
        check_counts(source)
        return observed_rates(source)
    if "mx" in source:
        check_range(data["mx"], "The death rate")
        return data["mx"]
    closed = np.isfinite(source["age_width"][-1])
    if closed and source["age"][-1] < ORIGIN:
        table = unclosed_table(source)
    else:
        with quietly() if closed else nullcontext():
            table = as_table(data, "mx", whole=False)
    return (
        table["mx"]
        .isel(age=slice(data.sizes["age"]))
        .assign_coords(age_width=data["age_width"].variable)
    )


def unclosed_table(source: xr.Dataset, names: Sequence[str] = ("mx", "qx", "ax")) -> xr.Dataset:
    """The table of closed groups, under a made-up open one: young ages alone need no close-out."""
    ages = source["age"].to_numpy()
    top = int(ages[-1] + source["age_width"].item(-1))
    fill = dict.fromkeys(("deaths", "exposure", "mx", "qx"), 1.0) | {"age_width": np.inf}
    padded = source.reindex(age=[*ages, top], fill_value=fill).assign(ex=1.0)
    schedules = Schedules(padded, close_out="never", whole=False)
    return _table(schedules, names, 1.0).assign_attrs(schedules.report())


def closed_rates(schedules: Schedules) -> xr.DataArray:
    """The rates after the close-out, without a notice."""
    return _table(schedules, ["mx"], 1.0)["mx"]


def _table(schedules: Schedules, names: Sequence[str], radix: float) -> xr.Dataset:
    columns = {name: np.empty((schedules.count, len(schedules.ages))) for name in names}

    def fill(block: Block) -> None:
        computed = _columns(block, schedules.widths, radix)
        for name, column in columns.items():
            column[block.tables] = computed[name].T

    schedules.for_blocks(fill)
    return xr.Dataset({name: schedules.labelled(column) for name, column in columns.items()})


def remaining_years(lived: Array, px: Array) -> Array:
    """Turn ``L / l`` into ``e`` in place. Unlike ``T / l``, this holds where ``l`` reaches zero."""
    later = lived[-1]
    for row in range(len(lived) - 2, -1, -1):
        own = lived[row, ...]
        own += px[row] * later
        later = own
    return lived


def plan(
    data: Mortality,
    protocol: str | None = None,
    *,
    ax: AxOption = "auto",
    a0: str | float | None = None,
    close_out: str | int = "auto",
    sex: str | None = None,
) -> Schedules:
    """The schedules that the options of `life_table` ask for."""
    if protocol is None:
        return Schedules(data, ax=ax, a0=a0, close_out=close_out, sex=sex)
    check_choice("protocol", protocol, ("hmd",))
    if a0 is not None or not all(isinstance(o, str) and o == "auto" for o in (ax, close_out)):
        raise DataError("protocol='hmd' sets ax, a0 and close_out itself; leave them out.")
    return Schedules(_hmd.hmd_rates(data), sex=sex, close_out="never")


def _attrs(schedules: Schedules, protocol: str | None) -> dict[str, Any]:
    return schedules.report() | ({"closure": _hmd.CLOSURE} if protocol else {})


def _per_entrant(block: Block, widths: Array) -> tuple[Array, Array]:
    """Years lived in each group per person who enters it, ``n / (1 + (n - a) m)``, and q."""
    closed = block.rows[:-1]
    n, mx = widths[closed, None], block.mx[closed]
    lived = block.mx + 2
    np.divide(2, lived, out=lived)
    lived[closed], lived[-1] = n / ((n - block.ax[:-1]) * mx + 1), block.ax[-1]
    qx = lived * block.mx
    qx[closed], qx[-1] = np.minimum(qx[closed], 1), 1  # Only rounding can take it past 1.
    return lived, qx


def _columns(block: Block, widths: Array, radix: float) -> dict[str, Array]:
    lived, qx = _per_entrant(block, widths)
    px = 1 - qx
    lx = np.full_like(px, radix)
    lx[1:] *= np.cumprod(px[:-1], axis=0)
    ex = remaining_years(lived.copy(), px)
    ax = np.full_like(px, 0.5)
    ax[block.rows] = block.ax
    values = (block.mx, qx, px, ax, lx, lx * qx, lx * lived, lx * ex, ex)
    return dict(zip(COLUMNS, values, strict=True))

"""The one way in for mortality: from whatever a user has to the column that results rest on."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._agreement import TABLE_COLUMNS, rounding, without_conflicts
from bayesmort.data._counts import with_counts
from bayesmort.data._meaning import causes_together, with_meaning
from bayesmort.data._regroup import on_shared_ages
from bayesmort.data._schema import (
    cell_name,
    check_range,
    ends_with_last_age,
    has_counts,
    with_last_age_open,
)
from bayesmort.demography._ages import along_age, by_age, sum_upward
from bayesmort.demography.tables._ax import probabilities_from_expectancy

Mortality = xr.Dataset | xr.DataArray

NAMED_COLUMNS = ("qx", "px", "lx", "dx", "ex")
_VERY_OLD = 90


def as_dataset(data: Mortality, *, causes_apart: bool = False) -> xr.Dataset:
    """A Dataset in order of age, whose columns are plausible and agree with each other.

    Rates with exposure gain their deaths, and deaths by cause are taken together.
    """
    if not isinstance(data, xr.Dataset) and isinstance(getattr(data, "mx", None), xr.DataArray):
        data = data.mx  # A fit or a forecast.
    if isinstance(data, xr.DataArray):
        if data.name in NAMED_COLUMNS:
            notice(f"The array is named {data.name} and was read as such; name rates 'mx'.")
        name = data.name if data.name in NAMED_COLUMNS else "mx"
        data = with_meaning(data.to_dataset(name=name), data)
    data = by_age(data, ended=_dies_out(data))
    if "open_age" in data and data["open_age"].min() == data["open_age"].max():
        data = on_shared_ages(data)
    data = with_meaning(_counted(data), data)
    if "cause" in data.dims and has_counts(data) and not causes_apart:
        exposure = data["exposure"]
        if "cause" in exposure.dims and not (exposure.max("cause") > exposure.min("cause")).any():
            data = data.assign(exposure=exposure.max("cause"))
        if "cause" in data["deaths"].dims and "cause" not in data["exposure"].dims:
            data = causes_together(data, "deaths")
    if "lx" not in data:  # In a finished table, the other columns are the check.
        _check_scale(data)
    if "ax" in data:
        data = data.assign(ax=in_years(data["ax"], data["age_width"]))
    agreed = without_conflicts(data)
    if len(agreed) < len(data) and not has_counts(agreed) and "mx" not in agreed:
        return agreed.assign(ex=_open_years(data))
    return agreed


def as_source(data: xr.Dataset) -> xr.Dataset:
    """The leading column of what `as_dataset` gives: counts, ``mx`` or ``qx``, with any ``ax``.

    Beside ``qx`` stands the open group's ``ex``, which q = 1 does not tell, or NaN.
    """
    data = _with_implied_ax(on_shared_ages(data))
    given = ["ax"] if "ax" in data else []
    if has_counts(data):
        return data[["deaths", "exposure", *given]]
    if "mx" in data:
        source = data[["mx", *given]]
        if "qx" not in data or "draw" in data.dims:
            return source
        return _to_the_end(source, data["qx"])
    if {"qx", "px", "lx", "dx"} & set(data):
        qx = _probabilities(data)
        return _to_the_end(data.assign(qx=qx, ex=_open_years(data))[["qx", "ex", *given]], qx)
    if "ex" in data and "age" in data["ex"].dims:
        return _from_expectancy(data)
    raise DataError(
        "A life table needs deaths and exposure, or mx, qx, px, lx, dx or ex. The data hold: "
        f"{', '.join(map(str, data.data_vars)) or 'nothing'}. Give the file that has the rest "
        "too, or name its column with columns= (--column)."
    )


def as_trial(mx: xr.DataArray) -> xr.DataArray:
    """Mark rates from a search or a formula, which may be wilder than any that were observed."""
    return mx.assign_attrs(trial=1)


def observed_rates(data: xr.Dataset) -> xr.DataArray:
    """Deaths over exposure, and NaN where nobody was exposed."""
    for name in ("deaths", "exposure"):
        check_range(data[name], name)
    return data["deaths"] / data["exposure"].where(data["exposure"] > 0)


def in_years(ax: xr.DataArray, widths: xr.DataArray) -> xr.DataArray:
    """a(x) in years, where it is given as Chiang's fraction of each group."""
    if "age" not in ax.dims or ax.dtype.kind not in "iuf":
        return ax
    wide = ((widths < np.inf) & (widths >= 4) & (widths["age"] > 0)).to_numpy()
    known = ax.isel(age=wide).to_numpy()
    if np.count_nonzero(~np.isnan(known)) < 2 or np.nanmax(known) >= 1:
        return ax
    notice(
        "ax is under 1 in every wide age group, so it is read as a fraction of the group, as "
        "Chiang writes it, and multiplied by the group's width."
    )
    return ax * widths.where(np.isfinite(widths))


def _dies_out(data: Mortality) -> bool:
    """Whether an unmarked last age ends a table of probabilities, and is no open group."""
    if not isinstance(data, xr.Dataset) or "age_width" in data.variables or "age" not in data.dims:
        return False
    if not set(data) & set(NAMED_COLUMNS) or set(data) & {"deaths", "mx", "ax", "ex", "Lx", "Tx"}:
        return False
    ages = data["age"].to_numpy()
    if ages.dtype.kind not in "iuf" or not ends_with_last_age(np.sort(ages)):
        return False
    last = data.isel(age=ages.argmax())
    if "qx" in last or "px" in last:
        return bool((last["qx"] == 1 if "qx" in last else last["px"] == 0).all())
    return "lx" not in last or bool((last["lx"] == 0).all())


def _counted(data: xr.Dataset) -> xr.Dataset:
    """Add the counts that the data imply, unless a rate would be lost by going through them."""
    if "mx" in data and "exposure" in data and "deaths" not in data and "draw" not in data.dims:
        exposure = data["exposure"]
        check_range(exposure, "exposure")
        unexposed = exposure.isnull() | ((exposure == 0) & (data["age"] < _VERY_OLD))
        return data if (data["mx"].notnull() & unexposed).any() else with_counts(data)
    return data if set(data) & set(TABLE_COLUMNS) else with_counts(data)


def _check_scale(data: xr.Dataset) -> None:
    """Refuse rates per 1,000. One wild rate may be chance in a tiny group, but not several."""
    if not has_counts(data) and ("mx" not in data or "trial" in data["mx"].attrs):
        return
    names = ["deaths", "exposure"] if has_counts(data) else ["mx"]
    few = {dim: slice(None, None, 1 + data.sizes.get(dim, 0) // 5) for dim in ("chain", "draw")}
    part = data[names].isel(few, missing_dims="ignore")
    mx = observed_rates(part) if has_counts(data) else part["mx"]
    if mx.dtype.kind not in "iuf":
        raise DataError(f"Death rates must be numbers, not {mx.dtype}.")
    if "age" not in mx.dims:
        raise DataError("Death rates need the dimension 'age'.")
    ages = mx["age"].to_numpy()
    limit = xr.DataArray(np.select([ages < _VERY_OLD, ages <= 100], [3, 12], np.inf), dims="age")
    high = (mx > limit) & (mx < np.inf)
    if not high.any():
        return
    high = high.all([dim for dim in few if dim in high.dims])
    high = high & (high.sum("age") >= min(3, (high.sizes["age"] + 1) // 2))
    if high.any():
        way_out = (
            "Check that deaths and exposure are not swapped, and that exposure is not in thousands."
            if has_counts(data)
            else "If rates are per 1,000 or 100,000, divide them by that."
        )
        raise DataError(
            f"The death rate is above 3 at {cell_name(high)} and other ages, too high for a rate "
            f"per person. {way_out}"
        )


def _probabilities(data: xr.Dataset) -> xr.DataArray:
    for name in {"qx", "px", "lx", "dx"} & set(data):
        check_range(data[name], str(name), 1 if name in ("qx", "px") else np.inf)
    if "qx" in data or "px" in data:
        return data["qx"] if "qx" in data else 1 - data["px"]
    if "lx" not in data:
        lx = _survivors_from_deaths(data["dx"])
        return (data["dx"] / lx.where(lx > 0)).clip(max=1)
    alive = data["lx"].where(data["lx"] > 0)
    qx = 1 - data["lx"].shift(age=-1) / alive
    if (rising := data["lx"].shift(age=-1) > data["lx"]).any():
        raise DataError(f"Survivors lx rise after {cell_name(rising)}; they can only fall.")
    return qx.fillna((data["dx"] / alive).clip(max=1)) if "dx" in data else qx


def _with_implied_ax(data: xr.Dataset) -> xr.Dataset:
    """Add the a(x) that an abridged table's ``Lx``, ``Tx`` or ``ex`` tells: ``(L / l - n p) / q``.

    Where few die, rounding hides it, and it is left to the rules.
    """
    names = {name for name in data if "age" in data[name].dims}
    told = [name for name in ("Lx", "Tx") if {name, "lx"} <= names] + list(names & {"ex"})
    if "ax" in data or has_counts(data) or not told or not names & {"qx", "px", "lx", "dx"}:
        return data
    n = data["age_width"].where(np.isfinite(data["age_width"]))
    if not (n > 1).any():
        return data
    qx, column = _probabilities(data), data[told[0]]
    unit = 1.0 if told[0] == "ex" else data["lx"].where(data["lx"] > 0)
    following = column.shift(age=-1).fillna(0)
    later = 0 if told[0] == "Lx" else following if told[0] == "Tx" else (1 - qx) * following
    ax = ((column - later) / unit - n * (1 - qx)) / qx.where(qx > 0)
    legible = 2 * rounding(column.to_numpy()) / unit < n * qx / 4
    return data.assign(ax=ax.where(legible & (ax >= 0) & (ax <= n)))


def _survivors_from_deaths(dx: xr.DataArray) -> xr.DataArray:
    # Blanks at the top are ages that nobody reaches.
    lx = sum_upward(dx.where(sum_upward(dx.notnull()) > 0, 0.0))
    total = lx.isel(age=0, drop=True)
    radix = 10 ** np.round(np.log10(total.where(total > 0)))
    if (short := abs(total / radix - 1) > 1e-3).any():
        last, width = dx["age"].item(-1), dx["age_width"].item(-1)
        if np.isfinite(width) and last + width < 100:
            raise DataError(
                f"dx stops at age {last} and adds up to no radix, such as 100,000, so the number "
                "of survivors is not known. Give lx too, or dx at every age."
            )
        notice(
            f"dx adds up to no radix, such as 100,000 ({cell_name(short)}), and is read as all the "
            "deaths of a life table. If it holds observed deaths, give the exposure too."
        )
    return lx


def _open_years(data: xr.Dataset) -> xr.DataArray:
    last = data.isel(age=-1, drop=True)
    remaining = [last[name] for name in ("ex", "ax") if name in last]
    if alive := [last[name] for name in ("lx", "dx") if name in last]:
        survivors = alive[0].where(alive[0] > 0)
        remaining += [last[name] / survivors for name in ("Lx", "Tx") if name in last]
    years = xr.DataArray(np.nan)
    for other in remaining:
        years = years.where(years.notnull(), other.where(other > 0))
    return years


def _to_the_end(source: xr.Dataset, qx: xr.DataArray) -> xr.Dataset:
    """Where q = 1 in a closed group the table has ended, and no curve may carry it on."""
    widths = source["age_width"]
    certain = (qx == 1) & np.isfinite(widths)
    if not certain.any():
        return source
    over = along_age(np.logical_or.accumulate, certain, axis=-1)
    half = widths.where(np.isfinite(widths), 1.0) / 2
    ax = source.get("ax", xr.DataArray(np.nan))
    if "mx" in source:
        mx = source["mx"].where(~over | (source["mx"] > 0), 1 / half)
        ax = ax.where(~(certain | (over & qx.isnull())), np.minimum(1 / mx, widths))
        source = source.assign(mx=mx, ax=ax)
    else:
        left = ax.where(ax > 0, half).isel(age=-1, drop=True)
        known = source["ex"].where(np.isinf(widths.item(-1)))
        source = source.assign(
            qx=qx.where(~over | qx.notnull(), 1.0),
            ex=known.fillna(left.where(over.isel(age=-1, drop=True))),
        )
    ended = (over & ~(qx < 1)).isel(age=-1).all()
    return with_last_age_open(source) if ended else source


def _from_expectancy(data: xr.Dataset) -> xr.Dataset:
    """The last age's e covers all later ones, so that age is open whatever its label."""
    ex = with_last_age_open(data)["ex"].transpose(..., "age")
    check_range(ex, "ex")
    step = rounding(ex.to_numpy())
    falling = ex - ex.shift(age=-1) > ex["age_width"] + 2 * step + 1e-9
    if falling.any():
        raise DataError(
            f"ex falls by more than the width of the group after {cell_name(falling)}, which no "
            "life table can. Correct the figure."
        )
    if step:
        notice("Rates are worked out from rounded ex alone, and are rough where few die.")
    columns = ex.to_numpy().reshape(-1, ex.sizes["age"]).T
    qx, ax = probabilities_from_expectancy(columns, ex["age"].values, ex["age_width"].values)
    found = {
        name: ex.copy(data=cells.T.reshape(ex.shape)) for name, cells in (("qx", qx), ("ax", ax))
    }
    return xr.Dataset({**found, "ex": ex.isel(age=-1, drop=True)}, attrs=data.attrs)

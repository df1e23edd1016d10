"""Whether columns that each tell the level of mortality tell the same one.

Each column gives a range for the probability of dying in each age group, wide enough for its
rounding and for any usual a(x). Two columns disagree where their ranges do not meet.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort._errors import notice
from bayesmort._types import Array
from bayesmort.data._schema import cell_name, has_counts

# In the order in which they are believed. Counts come before them all.
TABLE_COLUMNS = ("mx", "qx", "px", "lx", "dx", "ex", "Lx", "Tx")
# Publishers take the infant's q from births, and its m from the population.
_SLACK, _INFANT_SLACK = 0.005, 0.05

Range = tuple[Array, Array]


def without_conflicts(data: xr.Dataset) -> xr.Dataset:
    """The data; or, with a notice, their leading column alone if another disagrees with it."""
    part, ranges = column_ranges(data)
    if len(ranges) < 2:
        return data
    (leader, (low, high)), *others = ranges.items()
    slack = 1 + np.where(data["age"].to_numpy() == 0, _INFANT_SLACK, _SLACK)
    apart = {name: (a > high * slack + 1e-9) | (low > b * slack + 1e-9) for name, (a, b) in others}
    if not (odd := [name for name, where in apart.items() if where.any()]):
        return data
    dims = [*(dim for dim in part.sizes if dim != "age"), "age"]
    where = cell_name(xr.DataArray(apart[odd[0]], part.coords, dims))
    notice(
        f"The columns disagree: {', '.join(odd)} and {leader} give different mortality, first at "
        f"{where}. The result rests on {leader} alone. To use {odd[0]}, give it without the "
        f"others, as in data[[{odd[0]!r}]]."
    )
    return data.drop_vars([name for name in TABLE_COLUMNS if name in part and name != leader])


def column_ranges(data: xr.Dataset) -> tuple[xr.Dataset, dict[str, Range]]:
    """The columns that tell mortality, and the range of q by each, the most believed first.

    The ranges have the dimensions of the columns, with age last.
    """
    counted = ["deaths", "exposure"] if has_counts(data) else []
    columns = [name for name in TABLE_COLUMNS if name in data and "age" in data[name].dims]
    if len(columns) + bool(counted) < 2:
        return data, {}
    part = data[counted + columns + [name for name in ("ax",) if name in data]]
    if any(values.dtype.kind not in "iuf" for values in part.values()):
        return data, {}
    # An edit reaches every draw, so two of them show it.
    part = part.isel({dim: [0, -1] for dim in ("chain", "draw") if part.sizes.get(dim, 0) > 2})
    sizes = {dim: size for dim, size in part.sizes.items() if dim != "age"}
    sizes["age"] = part.sizes["age"]
    cells = {str(name): part[name].variable.set_dims(sizes).to_numpy() * 1.0 for name in part}
    with np.errstate(all="ignore"):
        return part, dict(_ranges(cells, data["age"].to_numpy(), data["age_width"].to_numpy()))


def rounding(values: Array) -> float:
    """How far rounding can have moved these figures: half a unit in their last printed place."""
    known = values[np.isfinite(values)]
    known = known[:: 1 + known.size // 2000]
    for places in range(9):
        scaled = known * 10.0**places
        if (np.abs(scaled - scaled.round()) <= 1e-9 * np.abs(scaled)).all():
            return 0.5 * 10.0**-places
    return 0.0


def _ranges(cells: dict[str, Array], ages: Array, n: Array) -> Iterator[tuple[str, Range]]:
    """The least and greatest q that each column allows. In an open group, m stands in for q."""
    is_open = np.isinf(n)

    def around(name: str) -> Range:
        step = rounding(cells[name]) + 1e-12 * np.abs(cells[name])
        return np.maximum(cells[name] - step, 0), cells[name] + step

    def following(values: Array) -> Array:
        return np.concatenate([values[..., 1:], np.full_like(values[..., :1], np.nan)], axis=-1)

    def closed(low: Array, high: Array) -> Range:
        return np.where(is_open, np.nan, low), np.where(is_open, np.nan, high)

    def lived(m: Array) -> Range:
        """a(x), which is anything in childhood, and falls toward 1 / m at high rates."""
        least = np.where(ages < 5, 0, np.minimum(0.35 * n, 0.6 / (m + 1 / n)))
        most = np.where(ages < 5, n, 0.65 * n)
        given = cells.get("ax", np.nan)
        return np.fmin(least, given), np.fmax(most, given)

    def from_rate(low: Array, high: Array) -> Range:
        least, most = lived(high)
        q_low, q_high = n / (1 / low + n - least), n / (1 / high + n - most)
        return np.where(is_open, low, np.minimum(q_low, 1)), np.where(is_open, high, q_high)

    def from_expectancy(low: Array, high: Array) -> Range:
        """From ``e = a q + (n + e_next) (1 - q)``."""
        least, most = lived(1 / low)
        soon, late = n + following(low), n + following(high)
        q_low, q_high = (soon - high) / (soon - least), np.maximum(late - low, 0) / (late - most)
        return np.where(is_open, 1 / high, q_low), np.where(is_open, 1 / low, q_high)

    if "deaths" in cells:
        deaths, exposure = around("deaths"), around("exposure")
        low, high = deaths[0] / exposure[1], deaths[1] / exposure[0]
        if "mx" in cells:  # Counts that were worked out from rates are as rough as those.
            derived = np.isclose(cells["deaths"], cells["mx"] * cells["exposure"], rtol=1e-9)
            low = np.where(derived, np.minimum(low, around("mx")[0]), low)
            high = np.where(derived, np.maximum(high, around("mx")[1]), high)
        yield "deaths over exposure", from_rate(low, high)
    if "mx" in cells:
        yield "mx", from_rate(*around("mx"))
    if "qx" in cells:
        yield "qx", closed(*around("qx"))
    if "px" in cells:
        yield "px", closed(1 - around("px")[1], 1 - around("px")[0])
    fewest = most_alive = np.full(len(n), np.nan)
    if "lx" in cells:
        fewest, most_alive = around("lx")
        yield "lx", closed(1 - following(most_alive) / fewest, 1 - following(fewest) / most_alive)
    elif "dx" in cells and is_open[-1]:
        fewest, most_alive = (end[..., ::-1].cumsum(axis=-1)[..., ::-1] for end in around("dx"))
    if "dx" in cells:
        yield "dx", closed(around("dx")[0] / most_alive, around("dx")[1] / fewest)
    if "ex" in cells:
        yield "ex", from_expectancy(*around("ex"))
    if "lx" in cells and "Lx" in cells:
        later = [np.where(is_open, 0, following(end)) for end in (fewest, most_alive)]
        low, high = around("Lx")
        yield (
            "Lx",
            from_rate(np.maximum(fewest - later[1], 0) / high, (most_alive - later[0]) / low),
        )
    if "lx" in cells and "Tx" in cells:
        yield "Tx", from_expectancy(around("Tx")[0] / most_alive, around("Tx")[1] / fewest)

"""Classical projections: Lee-Carter, Lee-Miller, and given rates of improvement."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice, notice, quietly
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._meaning import by_calendar_year
from bayesmort.data._regroup import regroup
from bayesmort.data._schema import cell_name, has_counts
from bayesmort.data._years import report_long_gaps
from bayesmort.demography.calibration._shift import base_table
from bayesmort.demography.classical._estimation import (
    Surface,
    by_likelihood,
    by_svd,
    matched,
    random_walk,
)
from bayesmort.demography.classical._results import ClassicalLeeCarter, future_years, in_order
from bayesmort.demography.graduation._cells import Cells
from bayesmort.demography.graduation._graduation import graduate
from bayesmort.demography.tables._inputs import Mortality, as_dataset, as_trial
from bayesmort.demography.tables._life_table import death_rates, life_expectancy, life_table

_VARIANTS = {"lee-carter": ("deaths", "fitted"), "lee-miller": ("life-expectancy", "observed")}
_GRADUATION = {"method", "order", "smoothing", "window", "bandwidth", "infant_apart"}
_POOL_FROM, _FEW_DEATHS = 85, 10


def classical_lee_carter(
    data: Mortality,
    variant: Literal["lee-carter", "lee-miller"] = "lee-carter",
    *,
    method: Literal["auto", "svd", "poisson"] = "auto",
    adjust: Literal["deaths", "life-expectancy", "none"] | None = None,
    jump_off: Literal["fitted", "observed"] | None = None,
    graduation: bool | Mapping[str, Any] = False,
) -> ClassicalLeeCarter:
    """Fit ``ln m(x, t) = a(x) + b(x) k(t)`` without priors, for every group and draw.

    ``a`` is the mean log rate, and ``b k`` the leading singular term of what is left. Each year's
    ``k`` is then adjusted, and ``b`` and ``k`` are scaled to sum to 1 and 0.

    Parameters
    ----------
    data
        Deaths and exposure, or rates, for three years or more. The years may have gaps.
    variant
        ``"lee-carter"`` matches each year's deaths and forecasts from the fitted rates.
        ``"lee-miller"`` matches life expectancy and forecasts from the observed rates.
    method
        Zero and missing counts have no logarithm. ``"auto"`` then pools the sparse oldest ages and,
        if any such cells remain, maximises the Poisson likelihood; it gives a notice of both.
        Among rates without exposure, it masks the zeros.
    adjust, jump_off
        Override the variant's choices. An observed rate that is zero gives way to the fitted one.
    graduation
        Smooth each year first: ``True``, or options for `graduate`.

    Returns
    -------
    ClassicalLeeCarter
        With ``a, b, k, drift, sigma, variance_explained, mx`` and the methods ``forecast``,
        ``central_forecast`` and ``forecast_k``.
    """
    check_choice("variant", variant, _VARIANTS)
    check_choice("method", method, ("auto", "svd", "poisson"))
    data = as_dataset(data)
    needs_counts = method == "poisson" or (isinstance(adjust, str) and adjust == "deaths")
    data = _by_year(with_counts(data) if needs_counts else data)
    if (
        not isinstance(graduation, bool | Mapping)
        or set(() if isinstance(graduation, bool) else graduation) - _GRADUATION
    ):
        raise DataError(f"graduation is True, or options among {', '.join(sorted(_GRADUATION))}.")
    for name, value in (("adjust", adjust), ("jump_off", jump_off)):
        if not isinstance(value, str | None):
            raise DataError(f"{name} is the name of a choice; got {value!r:.80}.")
    if needs_counts and not has_counts(data):
        raise DataError("adjust='deaths' and method='poisson' need deaths and exposure.")
    adjustment = adjust or _VARIANTS[variant][0]
    if adjustment == "deaths" and not has_counts(data):
        adjustment = "none"
    start = jump_off or _VARIANTS[variant][1]
    check_choice("adjust", adjustment, ("deaths", "life-expectancy", "none"))
    check_choice("jump_off", start, ("fitted", "observed"))
    if method == "auto" and has_counts(data):
        data = pool_sparse_ages(data)

    cells = Cells.of(data)
    shape = (-1, data.sizes["year"], data.sizes["age"])
    deaths, exposure = cells.deaths.reshape(shape), cells.exposure.reshape(shape)
    smoothed = deaths
    if graduation is not False:
        curves = graduate(data, **({} if graduation is True else graduation))["mx"]
        smoothed = np.nan_to_num(curves.to_numpy().reshape(shape)) * exposure
    surface, share, used = _estimate(cells, smoothed, exposure, method)
    if adjustment != "none":
        surface = _adjusted(surface, data, cells, adjustment)

    flat = abs(surface.b.sum((1, 2))) < 1e-9 * abs(surface.b).sum((1, 2))
    if (flat | ~(np.nanstd(surface.k, axis=(1, 2)) > 1e-12)).any():
        raise DataError(
            "The log rates do not change over time on balance, so b cannot be scaled to sum to 1. "
            "Choose other years or ages."
        )
    surface = surface.identified()
    drift, sigma, _, last = random_walk(surface.k[..., 0], data["year"].to_numpy())
    rows = np.arange(len(last))
    rates = np.exp(surface.log_rates()[rows, last])
    if start == "observed":
        seen = deaths[rows, last] > 0
        rates[seen] = deaths[rows, last][seen] / exposure[rows, last][seen]

    def labelled(values: Array, *dropped: str) -> xr.DataArray:
        like = cells.rates.isel(dict.fromkeys(dropped or ("year", "age"), 0), drop=True)
        return xr.DataArray(values.reshape(like.shape), like.coords, like.dims)

    settings = {"variant": variant, "method": used, "adjust": adjustment, "jump_off": start}
    return ClassicalLeeCarter(
        a=labelled(surface.a, "year"),
        b=labelled(surface.b, "year"),
        k=labelled(surface.k, "age"),
        drift=labelled(drift),
        sigma=labelled(sigma),
        variance_explained=labelled(share),
        jump_off=labelled(rates, "year"),
        settings=settings | ({} if graduation is False else {"graduation": str(graduation)}),
    )


def _by_year(data: xr.Dataset) -> xr.Dataset:
    if data.sizes.get("year", 0) < 3 or "year" not in data.coords:
        raise DataError("Lee-Carter needs a 'year' dimension with three years or more.")
    if data["year"].dtype.kind not in "iu" or not data.indexes["year"].is_unique:
        raise DataError("Years must be whole numbers, and each must appear once.")
    data = data.sortby("year")
    report_long_gaps(data["year"].to_numpy())
    if has_counts(data):
        data = data.assign(xr.broadcast(data[["deaths", "exposure"]])[0])
    return data.transpose(..., "year", "age")


def pool_sparse_ages(data: xr.Dataset) -> xr.Dataset:
    """Merge the oldest ages, if some of their cells are empty and all have few deaths."""
    deaths = data["deaths"]
    others = [dim for dim in deaths.dims if dim != "age"]
    few = (deaths.mean("year") < _FEW_DEATHS).any([dim for dim in others if dim != "year"])
    tail = np.logical_and.accumulate((few & (data["age"] > _POOL_FROM)).to_numpy()[::-1])[::-1]
    empty = ((deaths == 0) | (data["exposure"] == 0)).any(others).to_numpy()
    if not (tail & empty).any() or tail[:2].any() or np.isfinite(data["age_width"][-1]):
        return data
    open_age = data["age"].item(int(tail.argmax()) - 1)
    notice(f"The oldest ages have too few deaths to fit singly, and were pooled as {open_age}+.")
    return regroup(data[["deaths", "exposure"]], open_age=open_age)


def _estimate(
    cells: Cells, deaths: Array, exposure: Array, method: str
) -> tuple[Surface, Array, str]:
    def age_at(mask: Array) -> str:
        like = cells.rates.isel(year=0, drop=True)
        return cell_name(like.copy(data=mask.reshape(like.shape)))

    if method != "poisson" and (deaths > 0).all():
        return *by_svd(np.log(deaths / exposure)), "svd"
    zero = cells.by_age((deaths == 0) & (exposure > 0))
    if method == "svd":
        way = "method='poisson'" if cells.counted else "deaths and exposure"
        where = cell_name(zero if zero.any() else cells.by_age(deaths == 0))
        raise DataError(
            f"The rate is zero or missing at {where}, and has no logarithm. "
            f"Use {way}, or merge age groups with regroup."
        )
    remedy = "Merge age groups with regroup, or use the Bayesian LeeCarter."
    if (sparse := (deaths > 0).sum(1) < 2).any():
        raise DataError(f"There are deaths in fewer than two years at {age_at(sparse)}. {remedy}")
    if ((exposure > 0).any(2).sum(1) < 3).any():
        raise DataError("Lee-Carter needs data for three years or more in every group.")
    if not cells.counted and zero.any():
        notice(
            f"A rate of zero, as at {cell_name(zero)}, has no logarithm and is masked. Where zeros "
            "are many, that makes the fit too high: give the exposure too."
        )
        exposure = np.where(deaths > 0, exposure, 0.0)
    if method == "auto" and cells.counted:
        notice(
            "Some cells are zero or missing, with no logarithm, so the classical fit is by Poisson "
            "likelihood instead of SVD. Zeros count as data; missing cells are masked."
        )
    surface, share, unsettled = by_likelihood(deaths, exposure, poisson=cells.counted)
    if unsettled.any():
        raise DataError(f"Deaths are too few to determine b at {age_at(unsettled)}. {remedy}")
    return surface, share, "poisson" if cells.counted else "least squares"


def _adjusted(surface: Surface, data: xr.Dataset, cells: Cells, adjust: str) -> Surface:
    length = np.linalg.norm(surface.b, axis=2, keepdims=True)
    a, b, k = surface.a, surface.b / length, surface.k * length
    shape = (len(k), *cells.rates.shape[-2:])
    deaths, exposure = cells.deaths.reshape(shape), cells.exposure.reshape(shape)

    def expectancy(mortality: Mortality) -> Array:
        with quietly():
            return life_expectancy(mortality, cells.ages[0]).to_numpy().reshape(k.shape)

    def summary(at: Array) -> Array:
        rates = np.exp(a + b * at)
        if adjust == "deaths":
            return np.log((exposure * rates).sum(2, keepdims=True))
        return expectancy(as_trial(cells.by_age(rates)))

    with np.errstate(divide="ignore", invalid="ignore"):
        if adjust == "deaths":
            wanted = np.log(deaths.sum(2, keepdims=True))
        else:
            # Fitted rates stand in where the observed leave life expectancy undefined.
            usable = (exposure > 0) & ((deaths > 0) | np.isfinite(cells.widths))
            mended = cells.by_age(np.where(usable, deaths / exposure, np.exp(a + b * k)))
            wanted = expectancy(data)
            wanted = np.where(np.isnan(wanted), expectancy(mended), wanted)
        k, failed = matched(k, lambda at: summary(at) - wanted)
    if failed.any():
        notice(
            f"No k matches the year's {adjust.replace('-', ' ')}{cells.which(failed.ravel())}, as "
            "can happen when b has both signs. There k is left unadjusted."
        )
    return Surface(a, b, k)


def improve(
    base: Mortality,
    rates: float | Sequence[float] | Array | Mapping[int, float] | xr.DataArray,
    horizon: int,
    *,
    on: Literal["mx", "qx"] = "mx",
    base_year: int | None = None,
) -> xr.DataArray:
    """Project mortality by given yearly rates of improvement: ``m(x, t) = m(x, t - 1) (1 - r)``.

    Parameters
    ----------
    base
        Counts, rates, a life table or draws.
    rates
        The share by which mortality falls each year, such as 0.015; negative if it rises. A number,
        one for each age group, a mapping such as ``{0: 0.02, 65: 0.01}`` in which each rate holds
        up to the next age, or a DataArray by any of age, year, groups and draws. The rate of a
        year leads into that year, and the last year's rates continue.
    horizon
        The number of years to project.
    on
        Improve the death rates, or the probabilities of dying, as actuarial scales do. The open
        group's rate is improved in both cases.
    base_year
        The year to start from: by default the last.

    Returns
    -------
    xarray.DataArray
        Death rates in the years after the base year.
    """
    check_choice("on", on, ("mx", "qx"))
    if isinstance(rates, xr.DataArray) and (meant := rates.attrs.get("on", on)) != on:
        notice(f"This scale is for {meant}, and is applied to {on}. Did you mean on={meant!r}?")
    data, year = base_table(base, base_year)
    start = life_table(data) if on == "qx" else death_rates(data).to_dataset(name="mx")
    scale = _improvement_scale(rates, data, start["age"], future_years(year, horizon))
    factor = (1 - scale).cumprod("year")
    if on == "mx":
        return in_order(start["mx"] * factor)
    qx = (start["qx"] * factor).where(start["qx"] != 1, 1)
    if (qx > 1).any():
        raise DataError(f"These rates of improvement take q above 1 at {cell_name(qx > 1)}.")
    table = xr.Dataset({"qx": qx, "ex": 1 / (start["mx"] * factor).isel(age=-1, drop=True)})
    return in_order(life_table(table, close_out="never")["mx"])


def _improvement_scale(
    rates: Any, base: xr.Dataset, ages: xr.DataArray, years: xr.DataArray
) -> xr.DataArray:
    """The rates at every age and future year."""
    if isinstance(rates, Mapping) or hasattr(rates, "iloc"):
        pairs = dict(rates.items())
        values = as_array(list(pairs.values()))
        if values.ndim != 1:
            raise DataError("Give one rate of improvement an age, or a DataArray by age and year.")
        rates = xr.DataArray(values, {"age": list(pairs)}, "age")
    elif not isinstance(rates, xr.DataArray):
        rates = as_array(rates)
        if np.shape(rates) not in ((), base["age"].shape):
            raise DataError(f"There are {np.size(rates)} rates for {base.sizes['age']} age groups.")
        rates = xr.DataArray(
            np.broadcast_to(rates, base["age"].shape), {"age": base["age"].to_numpy()}, "age"
        )
    if rates.dtype.kind not in "iuf" or (
        "age" in rates.dims and rates["age"].dtype.kind not in "iuf"
    ):
        raise DataError("Rates of improvement are numbers by age, such as {0: 0.02, 65: 0.01}.")
    scale = by_calendar_year(rates.reset_coords(drop=True))
    for dim in scale.dims:
        if dim in ("age", "year"):
            wanted = (ages if dim == "age" else years).to_numpy()
            scale = scale.sortby(dim).reindex({dim: wanted}, method="ffill")
        elif dim in base.coords:
            scale = scale.reindex({dim: np.atleast_1d(base[dim])})
            scale = scale if dim in base.dims else scale.squeeze(dim, drop=True)
    wrong = ~((scale > -1) & (scale < 1))
    if wrong.any():
        raise DataError(
            f"The rate of improvement is missing, or not between -1 and 1, at {cell_name(wrong)}. "
            "Give shares, such as 0.015 for 1.5% a year, for every group, age and year."
        )
    return scale.broadcast_like(years)

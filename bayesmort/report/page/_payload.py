"""The numbers that the page's script draws, tabulates and offers for download."""

import base64
import string
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.report import _labels, _summaries
from bayesmort.report.page._findings import over_all_years
from bayesmort.results._digits import MOST_CELLS_IN_FULL
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._tables import as_text, with_names

# About 3 MB of page, which can still be mailed and opened on a phone.
_MOST_CELLS = 150_000
_FEWEST_AGES = 26
_LOG_STEP = 1e-4
_LETTERS = f"{string.ascii_letters}{string.digits}+/"


def payload(fit: Fit | None, forecast: Forecast | None) -> dict[str, Any]:
    """Plain values for JSON. Each array is (statistic, groups, year, age), coded by `_coded`."""
    results = _summaries.present(fit, forecast)
    whole = over_all_years([_summaries.rate_intervals(result) for result in results])
    dims = [str(dim) for dim in whole["median"].dims if dim not in ("year", "age")]
    last_fitted = fit.mx["year"].item(-1) if fit is not None and "year" in fit.mx.dims else None
    rates = _thinned(whole, last_fitted)
    content = {
        "dims": [_dimension(rates, dim) for dim in dims],
        "fixed": [_dimension(rates, name) for name in _labels.fixed_dims(rates) if name != "year"],
        "lastFitted": last_fitted if forecast is not None else None,
        "failed": _summaries.failed(fit, forecast),
        "thinned": dict(rates.sizes) != dict(whole.sizes),
        "rates": _cube(_statistics(rates), dims),
    }
    if not _summaries.why_no_expectancy(results[0]):
        ex = over_all_years([_summaries.expectancy_intervals(result) for result in results])
        ex = ex.sel(year=rates["year"]) if "year" in ex.dims else ex
        content["ex"] = _cube(_statistics(ex), dims)
    return content if fit is None else content | _observed(fit, rates, dims, "ex" in content)


def _observed(fit: Fit, rates: xr.Dataset, dims: list[str], with_ex: bool) -> dict[str, Any]:
    """What the counts give, at the ages and years that the page keeps."""
    groups = {dim: rates[dim].to_numpy() for dim in dims}
    observed = _summaries.observed_rates(fit).sel(groups)
    if rates.sizes["age"] < fit.mx.sizes["age"] and observed.sizes["age"] > _FEWEST_AGES:
        observed = observed.isel(age=observed["age"].isin(rates["age"]))
    if "year" in observed.dims:
        observed = observed.isel(year=observed["year"].isin(rates["year"]))
    kinds = ["rate", "low", "high"] if observed["high"].notnull().any() else ["rate"]
    cubes = {"observedRates": _cube({kind: observed[kind] for kind in kinds}, dims)}
    if with_ex:
        seen = _summaries.observed_expectancy(fit, _summaries.usual_ages(fit)).sel(groups)
        seen = seen.sel(year=observed["year"]) if "year" in seen.dims else seen
        cubes["observedEx"] = _cube({"ex": seen}, dims)
    return cubes


def _dimension(rates: xr.Dataset, dim: str) -> dict[str, Any]:
    columns = with_names([dim], rates)
    rows = zip(*(np.atleast_1d(rates[name]).tolist() for name in columns), strict=True)
    return {
        "name": dim,
        "labels": _labels.member_names(rates, dim),
        "csvName": ",".join(map(_csv_cell, columns)),
        "csvLabels": [",".join(map(_csv_cell, row)) for row in rows],
    }


def _csv_cell(label: Any) -> str:
    text = str(as_text(label))
    return '"' + text.replace('"', '""') + '"' if set(text) & set('",\r\n') else text


def _thinned(rates: xr.Dataset, last_fitted: int | None) -> xr.Dataset:
    """Round ages, and then fewer years, until the page is of a size that can be sent."""
    if rates["median"].size > _MOST_CELLS and rates.sizes["age"] > _FEWEST_AGES:
        ages = rates["age"].to_numpy()
        rates = rates.isel(age=(ages % 5 == 0) | np.isin(ages, (ages[0], 1, ages[-1])))
    if rates["median"].size > _MOST_CELLS and "year" in rates.dims:
        step, years = -(-rates["median"].size // _MOST_CELLS), rates["year"].to_numpy()
        rates = rates.sel(year=sorted({*years[::-step].tolist(), last_fitted or years.item(0)}))
    return rates


def _statistics(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    columns = {name: summary[name] for name in ("mean", "median")}
    for level in _summaries.LEVELS:
        for end in ("lower", "upper"):
            columns[f"{end}_{100 * level:g}"] = summary[end].sel(level=level)
    return columns


def _cube(columns: dict[str, xr.DataArray], dims: list[str]) -> dict[str, Any]:
    first = next(iter(columns.values()))
    values = np.array([each.transpose(*dims, ..., "age") for each in columns.values()], "<f4")
    return {
        "statistics": list(columns),
        "years": np.atleast_1d(first["year"]).tolist() if "year" in first.coords else [None],
        "ages": first["age"].to_numpy().tolist(),
        "ageLabels": _labels.age_labels(first),
        "ageMiddles": _labels.age_middles(first).tolist(),
        **_coded(values),
    }


def _coded(values: Array) -> dict[str, Any]:
    """Base64 float32 or, for many positive summaries, steps of 0.01% in a quarter of the room.

    Logs are smooth over age and alike between statistics, so their differences are small whole
    numbers. Each is written five bits to a character, with a sixth bit where more follow.
    """
    many = len(values) > 1 and values[0].size > MOST_CELLS_IN_FULL
    if not (many and 0 < values.min() <= values.max() < np.inf):
        return {"values": base64.b64encode(values.tobytes()).decode(), "digits": 6}
    steps = np.rint(np.log(values.astype(float)) / _LOG_STEP).astype(np.int64)
    for axis in (0, -1, -1):
        steps = np.diff(steps, axis=axis, prepend=0)
    unsigned = (2 * np.abs(steps) - (steps < 0)).reshape(-1, 1).astype(np.int32)
    rest = unsigned >> np.arange(0, 30, 5, dtype=np.int32)
    codes = ((rest & 31) | np.where(rest > 31, 32, 0)).astype(np.uint8)
    needed = (rest > 0) | (np.arange(rest.shape[1]) == 0)
    text = np.frombuffer(_LETTERS.encode(), np.uint8)[codes[needed]].tobytes().decode()
    return {"values": text, "digits": 4, "logStep": _LOG_STEP, "letters": _LETTERS}

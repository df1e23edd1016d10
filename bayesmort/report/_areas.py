"""What a pooled model says of its areas besides their rates, for the tables and the page."""

from collections.abc import Sequence

import xarray as xr

from bayesmort import areas
from bayesmort._errors import DataError, notice
from bayesmort.areas._trends import usual_span
from bayesmort.report import _summaries
from bayesmort.report._summaries import Result
from bayesmort.results._intervals import intervals


def area_summaries(
    result: Result, levels: Sequence[float], age: int | None = None
) -> dict[str, xr.Dataset]:
    """Intervals of those of ``trends``, ``effects`` and ``inequality`` that the result has."""
    at = result.mx["age"].item(0) if age is None else age
    draws = _summaries.once(result, f"areas at {at}", lambda: _draws(result, at))
    return {name: intervals(values, levels) for name, values in draws.items()}


def tell_left_out(result: Result, summaries: dict[str, xr.Dataset]) -> None:
    """Name the covariates that have an effect among the `area_summaries`, and no inequality."""
    if "effects" not in summaries or (fit := _summaries.fit_behind(result)) is None:
        return
    held = summaries["inequality"].indexes["covariate"] if "inequality" in summaries else []
    for name in getattr(fit.model, "covariates", ()):
        if name not in held:
            notice(
                f"The inequality by {name!r} is left out. It needs one value for each area, and "
                "enough areas and values to make five groups of like population."
            )


def _draws(result: Result, age: int) -> dict[str, xr.DataArray]:
    fit = _summaries.fit_behind(result)
    if fit is None or not getattr(fit.model, "pool", None) or _summaries.why_no_expectancy(result):
        return {}
    found = {"trends": areas.trends(result, age=age)} if usual_span(result) else {}
    if not (covariates := getattr(fit.model, "covariates", ())):
        return found
    found["effects"] = _stacked(areas.effects(result, age=age))
    gaps = []
    for name in covariates:
        try:
            gap = areas.inequality(fit, name, age=age)[["gap", "slope_index"]]
        except DataError:  # It has too few values for fifths, or is one for each sex.
            continue
        gaps.append(_stacked(gap).expand_dims(covariate=[name]))
    return found | ({"inequality": xr.concat(gaps, "covariate")} if gaps else {})


def _stacked(draws: xr.Dataset) -> xr.DataArray:
    whole = draws.to_dataarray("quantity")
    return whole.transpose("chain", "draw", "covariate", "quantity", ..., missing_dims="ignore")

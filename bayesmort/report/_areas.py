"""What a pooled model says of its areas besides their rates, for the tables and the page."""

from collections.abc import Sequence

import xarray as xr

from bayesmort import areas
from bayesmort._errors import DataError
from bayesmort.areas._trends import usual_span
from bayesmort.report import _summaries
from bayesmort.report._summaries import Result
from bayesmort.results._intervals import intervals


def area_summaries(result: Result, levels: Sequence[float]) -> dict[str, xr.Dataset]:
    """Intervals of those of ``trends``, ``effects`` and ``inequality`` that the result has."""
    draws = _summaries.once(result, "areas", lambda: _draws(result))
    return {name: intervals(values, levels) for name, values in draws.items()}


def _draws(result: Result) -> dict[str, xr.DataArray]:
    fit = _summaries.fit_behind(result)
    if fit is None or not getattr(fit.model, "pool", None) or _summaries.why_no_expectancy(result):
        return {}
    found = {"trends": areas.trends(result)} if usual_span(result) else {}
    if not (covariates := getattr(fit.model, "covariates", ())):
        return found
    found["effects"] = _stacked(areas.effects(result))
    gaps = []
    for name in covariates:
        try:
            gap = areas.inequality(fit, name)[["gap", "slope_index"]]
        except DataError:  # It has too few values for fifths, or is one for each sex.
            continue
        gaps.append(_stacked(gap).expand_dims(covariate=[name]))
    return found | ({"inequality": xr.concat(gaps, "covariate")} if gaps else {})


def _stacked(draws: xr.Dataset) -> xr.DataArray:
    whole = draws.to_dataarray("quantity")
    return whole.transpose("chain", "draw", "covariate", "quantity", ..., missing_dims="ignore")

"""The report's check of fit: the residual of each cell, as the class that colours it."""

from typing import Any

import numpy as np

from bayesmort._errors import DataError, quietly
from bayesmort.evaluation._checks import residuals_from
from bayesmort.models.dynamic._estimates import is_nominal
from bayesmort.report import _labels
from bayesmort.report.figures import _lexis
from bayesmort.results._fit import Fit

# Their mean is within a tenth of a residual of that of all the draws, and classes are 1 wide.
_DRAWS = 100
_MOST_CELLS = 400_000


def residual_map(fit: Fit | None) -> dict[str, Any] | None:
    """Plain values for JSON. `classes` has a digit for each group, year and age."""
    if fit is None:
        return None
    try:
        with quietly():
            values = residuals_from(fit, "deviance", _DRAWS)
    except DataError:  # A model from outside the package need not give expected deaths.
        return None
    if not (count := int(values.count())):
        return None
    large = int((abs(values) > 2).sum())
    groups = {dim: fit.mx[dim].to_numpy() for dim in fit.mx.dims[2:] if dim not in ("year", "age")}
    values = values.sel(groups).sel(age=slice(fit.mx["age"].item(0), None))
    if "year" not in values.dims:
        values = values.drop_vars("year", errors="ignore").expand_dims(year=[0])
    values = _lexis.on_grid(values).transpose(*groups, "year", "age")
    kept = max(1, _MOST_CELLS * values.sizes["year"] // values.size)
    is_cut, values = kept < values.sizes["year"], values.isel(year=slice(-kept, None))
    years, ages = _lexis.edges_of(values)
    classes = np.digitize(values, _lexis.RESIDUAL_BOUNDS)
    classes[values.isnull().to_numpy()] = len(_lexis.RESIDUAL_COLOURS)
    return {
        "count": count,
        "large": large,
        "nominal": is_nominal(fit.data),
        "overYears": values.sizes["year"] > 1,
        "onlyYears": _labels.span(values["year"]) if is_cut else "",
        "yearEdges": years.tolist(),
        "ageEdges": ages.tolist(),
        "bounds": _lexis.RESIDUAL_BOUNDS,
        "colours": [*_lexis.RESIDUAL_COLOURS, _lexis.NO_VALUE],
        "classes": (classes + ord("0")).astype(np.uint8).tobytes().decode(),
    }

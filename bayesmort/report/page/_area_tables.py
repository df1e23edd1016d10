"""The report's tables on covariates, inequality and each area's trend."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.report import _labels
from bayesmort.report._areas import area_summaries
from bayesmort.report._numbers import Decimals
from bayesmort.report._summaries import Result

_QUANTITIES = {
    "rate_ratio": "Ratio of death rates, per {per:.3g} of {name}",
    "years": "Years of life expectancy, per {per:.3g} of {name}",
    "gap": "Years by which the lowest fifth on {name} outlives the highest",
    "slope_index": "Slope index of inequality on {name}, in years",
}


def area_tables(result: Result) -> list[dict[str, Any]]:
    """Each has a caption, the headings of its labels, and rows of labels and then of figures."""
    found, tables = area_summaries(result, (0.8, 0.95)), []
    if "effects" in found:
        rows = [
            row for name in ("effects", "inequality") for row in _of_covariates(found.get(name))
        ]
        when = found["effects"].coords.get("year")
        caption = (
            f"Covariates{'' if when is None else f', {when.item()}'}. Effects are per standard "
            "deviation between areas. These are links between areas, not effects on a person."
        )
        tables.append({"caption": caption, "headings": ["Measure"], "rows": rows})
    if (trends := found.get("trends")) is not None:
        years = _labels.span([trends.attrs["first_year"], trends.attrs["last_year"]])
        name, groups = _labels.expectancy_name(trends["age"].item()), _labels.groups_of(trends)
        coded = any(group.codes for group in groups)
        labels = [[group.name, group.codes] if coded else [group.name] for group in groups]
        tables.append(
            {
                "caption": f"Gain in {name.lower()}, {years} (years a decade)",
                "headings": ["Group", "Code"] if coded else ["Group"],
                "rows": list(zip(labels, _figures(10 * trends, 1), strict=True)),
            }
        )
    return tables


def _of_covariates(summary: xr.Dataset | None) -> list[tuple[list[str], list[str]]]:
    rows = []
    for name in [] if summary is None else summary["covariate"].to_numpy().tolist():
        assert summary is not None
        for quantity in summary["quantity"].to_numpy().tolist():
            part = summary.sel(covariate=name, quantity=quantity)
            words = _QUANTITIES[quantity].format(
                name=name, per=float(part.coords.get("per", np.nan))
            )
            part = part.reset_coords(drop=True)
            if "sex" in part.dims and (part["median"] == part["median"].isel(sex=0)).all():
                part = part.isel(sex=0, drop=True)
            figures = _figures(part, 3 if quantity == "rate_ratio" else 2)
            for group, cells in zip(_labels.groups_of(part), figures, strict=True):
                whose = f": {_labels.in_a_sentence(group.name)}" if group.name else ""
                rows.append(([words + whose], cells))
    return rows


def _figures(summary: xr.Dataset, decimals: int) -> list[list[str]]:
    """The median and the two intervals of each group."""
    lower, upper = (summary[end].to_numpy().reshape(2, -1) for end in ("lower", "upper"))
    ends = list(zip(lower, upper, strict=True))
    return Decimals.apart(decimals, ends).rows(summary["median"].to_numpy().ravel(), ends)

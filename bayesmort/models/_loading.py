"""The way back from a saved file."""

import os
from typing import Any

from bayesmort.models._catalogue import from_specification
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._migrations import Contents
from bayesmort.results._storage import read_contents, unpacked


def load(path: str | os.PathLike[str]) -> Fit | Any:
    """Open a fit or a forecast that `Fit.save`, `Forecast.save` or a command wrote.

    Parameters
    ----------
    path
        The netCDF file. One that has been damaged or changed is refused.

    Returns
    -------
    Fit or Forecast
        Whichever was saved, with the same draws, data, model and diagnostics. The file is closed
        again.
    """
    records, groups = contents = read_contents(path)
    fit = _fit(contents) if "model" in records else None
    if "forecast" not in records:
        return fit
    return Forecast(
        mx=groups["forecast"]["mx"],
        diagnostics=Diagnostics(groups["forecast_diagnostics"]),
        seed=records["forecast"]["seed"],
        fit=fit,
        options=unpacked(records["forecast"]["options"]),
        adjusted=records["forecast"]["adjusted"],
    )


def _fit(contents: Contents) -> Fit:
    records, groups = contents
    return Fit(
        model=from_specification(records["model"]),
        data=groups["data"],
        posterior=groups["posterior"],
        sample_stats=groups["sample_stats"],
        diagnostics=Diagnostics(groups["diagnostics"]),
        settings=records["settings"],
        versions=records["versions"],
        forecast_arguments=unpacked(records["forecast_arguments"]),
    )

"""The way back from a saved file."""

import os

from bayesmort.models._catalogue import from_specification
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._fit import Fit
from bayesmort.results._storage import read_fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or a command wrote.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Fit
        The same draws, data, model and diagnostics as were saved. The file is closed again.
    """
    records, groups = read_fit(path)
    return Fit(
        model=from_specification(records["model"]),
        data=groups["data"],
        posterior=groups["posterior"],
        sample_stats=groups["sample_stats"],
        diagnostics=Diagnostics(groups["diagnostics"]),
        settings=records["settings"],
        versions=records["versions"],
    )

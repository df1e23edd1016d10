"""The models by name, and so the way back from a saved fit."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayesmort._errors import check_choice
from bayesmort.fitting._model import Model
from bayesmort.models._lee_carter import LeeCarter
from bayesmort.models.dynamic._dynamic import DynamicLeeCarter
from bayesmort.models.old_age._laws import Gompertz, Kannisto, Makeham
from bayesmort.models.pspline._pspline import PSpline
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._fit import Fit
from bayesmort.results._storage import read_fit

MODELS: dict[str, type[Model]] = {
    model.__name__: model
    for model in (DynamicLeeCarter, LeeCarter, PSpline, Kannisto, Gompertz, Makeham)
}


def from_specification(specification: Mapping[str, Any]) -> Model:
    """The inverse of ``Model._specification``."""
    options = dict(specification)
    name = options.pop("name")
    check_choice("model", name, MODELS)
    for option in options:
        check_choice(f"option of {name}", option, [each.name for each in fields(MODELS[name])])
    return MODELS[name](**options)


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

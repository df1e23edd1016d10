"""Refusing, before any sampling, a group that has the name of one of a model's parameters."""

import warnings
from functools import singledispatch
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._names import NameTaken, check_names_free
from bayesmort.fitting._populations import Populations
from bayesmort.inference._problem import Draws
from bayesmort.results._intervals import SAMPLE_DIMS

if TYPE_CHECKING:
    from bayesmort.fitting._model import Model

_USUAL = {"year", "age", "age_width", "sex", "region", "region_name", "cause"}


@singledispatch
def check_group_names(model: "Model", populations: Populations) -> None:
    """Label one made-up draw of the first population, and compare the names with the groups'."""
    data, owner = populations.data, f"the draws of {type(model).__name__}"
    if not (names := sorted(set(map(str, data.coords)) - _USUAL)):
        return
    # Any draws that have this name are taken for the negative binomial's.
    check_names_free(data, ["dispersion"], owner)
    try:
        posterior = _one_draw(model, next(iter(populations)))
    except ValueError as error:
        # A group that is fitted jointly is part of the draw, so the clash is met on the way.
        joint = [name for name in names if name in data.dims and name not in populations.dims]
        if not joint or (isinstance(error, DataError) and repr(joint[0]) not in str(error)):
            raise
        raise NameTaken(joint[0], owner) from error
    for name in names:
        uses = max(variable.dims.count(name) for variable in posterior.values())
        own_dim = name in SAMPLE_DIMS or uses > (0 if name in populations.dims else 1)
        if name in posterior.data_vars or (own_dim and name in data.dims):
            raise NameTaken(name, owner)


def _one_draw(model: "Model", population: xr.Dataset) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore"):
        design = model._design(population, model._priors_for(population))
        scales = {name: np.full((1, 1), h.start) for name, h in design.problem.hypers.items()}
        return design.label(Draws(design.problem.start[None, None], scales, {}, {}))

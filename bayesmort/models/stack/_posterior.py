"""The members' draws side by side in one Dataset, under names such as ``apc::k``."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from bayesmort._types import Array
from bayesmort.results._intervals import SAMPLE_DIMS


def prefixed(posterior: xr.Dataset, name: str, groups: Collection[str]) -> xr.Dataset:
    """Dimensions are renamed too, since two members may mean different years or cohorts."""
    shared = {*SAMPLE_DIMS, *groups}
    own = {key for key, coord in posterior.coords.items() if not set(coord.dims) <= shared}
    own |= {*posterior.data_vars, *set(posterior.dims) - shared}
    renamed = posterior.rename({key: f"{name}::{key}" for key in own})
    renamed.attrs = {f"{name}::{key}": value for key, value in posterior.attrs.items()}
    return renamed


def part_of(posterior: xr.Dataset, name: str) -> xr.Dataset:
    """The inverse of `prefixed`."""
    prefix = f"{name}::"
    part = posterior[[key for key in posterior.data_vars if str(key).startswith(prefix)]]
    own = [key for key in map(str, {*part.variables, *part.dims}) if key.startswith(prefix)]
    part = part.rename({key: key.removeprefix(prefix) for key in own})
    part.attrs = {
        key.removeprefix(prefix): value
        for key, value in posterior.attrs.items()
        if key.startswith(prefix)
    }
    return part


def only(posterior: xr.Dataset, chosen: Array) -> xr.Dataset:
    """The draws where `chosen` (chain, draw) is true, as one chain."""
    variables = {
        name: (each.dims, each.to_numpy()[chosen][None], each.attrs)
        for name, each in posterior.data_vars.variables.items()
    }
    labels = posterior.drop_vars(SAMPLE_DIMS).coords
    numbers = {"chain": [0], "draw": np.arange(np.count_nonzero(chosen))}
    return xr.Dataset(variables, labels, posterior.attrs).assign_coords(numbers)

"""Bringing what an earlier release saved up to the current format, one version at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr


class Contents(NamedTuple):
    """What a saved file holds: records that JSON can keep, and Datasets, each by name."""

    records: dict[str, Any]
    groups: dict[str, xr.Dataset]


_DYNAMIC_CONSTANTS_OF_VERSION_1 = {
    "persistence": {
        "level": 1.0,
        "slope": 0.92,
        "shock": 0.5,
        "ripple": 0.95,
        "gap": 0.94,
        "gap_slope": 0.85,
    },
    "shock_size": 1.7,
    "shock_degrees_of_freedom": 5.0,
    "correlation_range": {"smooth": 50.0, "gap": 20.0, "ripple": 3.0},
    "pace": [[10, 25, 45, 80, 100], [2.0, 1.2, 1.0, 1.0, 0.2]],
    "volatility": [[30, 60, 100], [1.3, 0.8, 0.5]],
    "cohort_share": [[0], [0.0]],
    "fine_spacing": 7.5,
    "coarse_spacing": 20.0,
    "infant_position": -10.0,
    "open_group_middle": [[0, 97, 150], [100 / 3, 98, 151]],
}


def _from_version_1(contents: Contents) -> Contents:
    """Version 1 held only fits, without their constants or the forecast that a command made."""
    records: dict[str, Any] = {**contents.records, "forecast_arguments": {"mapping": []}}
    if records["model"]["name"] == "DynamicLeeCarter":
        records["model"] = records["model"] | {"constants": _DYNAMIC_CONSTANTS_OF_VERSION_1}
    return Contents(records, contents.groups)


# A step writes out its values, since the package's own defaults may change after it.
_STEPS: list[Callable[[Contents], Contents]] = [_from_version_1]
FORMAT_VERSION = len(_STEPS) + 1


def migrated(contents: Contents, version: int) -> Contents:
    """The contents of a file of this version, as the current version would hold them."""
    for step in _STEPS[version - 1 :]:
        contents = step(contents)
    return contents

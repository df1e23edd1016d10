"""Bringing what an earlier release saved up to the current format, one version at a time."""

import math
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
        "turn": 0.0,
        "crisis": 0.5,
        "oddity": 1.0,
    },
    "shock_size": 1.7,
    "shock_degrees_of_freedom": 5.0,
    "correlation_range": dict.fromkeys(("level", "slope", "shock", "turn"), 50.0)
    | {"gap": 20.0, "ripple": 3.0},
    "volatility": {
        kind: [[30, 60, 100], [1.3, 0.8, 0.5]]
        for kind in ("level", "slope", "shock", "turn", "gap", "ripple")
    },
    "paces": [[[10, 25, 45, 80, 100], [0.04, 0.024, 0.02, 0.02, 0.004]]] * 2,
    "drift_sd": 0.003,
    "drift_by_age_sd": 0.003,
    "log_medians": {
        "volatility": [math.log(0.01), 0, 0, 0, 0],
        "trend": [math.log(0.004), 0, 0, 0, 0],
    },
    # Nothing depended on the level of mortality, and the future was only the past carried on.
    "schedules": [[[0], [-5.0]], [[0], [-4.0]]],
    "turn_chance": 0.0,
    "turn_size": [0, 0, 0, 0, 0],
    "turn_step": 0.0,
    "crisis_chance": 0.0,
    "crisis_rise": 0.0,
    "crisis_memory": 1000,
    "oddity_share": [[0], [0.0]],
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

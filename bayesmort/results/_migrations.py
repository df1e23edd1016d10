"""Bringing what an earlier release saved up to the current format, one version at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr


class Contents(NamedTuple):
    """What a saved file holds: records that JSON can keep, and Datasets, each by name."""

    records: dict[str, Any]
    groups: dict[str, xr.Dataset]


def _from_version_1(contents: Contents) -> Contents:
    """Version 1 held only fits, and not the forecast that a command made of one."""
    records: dict[str, Any] = {**contents.records, "forecast_arguments": {"mapping": []}}
    return Contents(records, contents.groups)


# A step writes out its values, since the package's own defaults may change after it.
_STEPS: list[Callable[[Contents], Contents]] = [_from_version_1]
FORMAT_VERSION = len(_STEPS) + 1


def migrated(contents: Contents, version: int) -> Contents:
    """The contents of a file of this version, as the current version would hold them."""
    for step in _STEPS[version - 1 :]:
        contents = step(contents)
    return contents

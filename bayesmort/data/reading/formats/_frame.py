"""What every format is opened as."""

from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType

import pandas as pd

from bayesmort._errors import DataError


@dataclass
class Frame:
    """A table, with what its file says about it."""

    data: pd.DataFrame
    name: str = ""
    title: list[str] = field(default_factory=list)
    variable: str | None = None
    labels: dict[str, str] = field(default_factory=dict)


def library(module: str, file: str, kind: str) -> ModuleType:
    """Import an optional library."""
    try:
        return import_module(module)
    except ImportError:
        raise DataError(
            f"{file} is {kind}, which needs the library {module}: pip install {module}."
        ) from None

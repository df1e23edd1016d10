"""The flags with which every command reads data."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort.data._selection import DataOptions, load_data

__all__ = ["NO_OPTIONS", "DataFlags", "DataOptions", "is_saved_fit", "load_data"]

# A command takes `data: DataFlags = NO_OPTIONS` among its keyword-only parameters.
DataFlags = Annotated[DataOptions, Parameter(name="*", group="Data")]
NO_OPTIONS = DataOptions()


def is_saved_fit(path: str | os.PathLike[str]) -> bool:
    """Whether the file is a fit that this package saved, rather than data."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return False
    import h5py

    try:
        with h5py.File(path, "r") as saved:
            return "format_version" in saved.attrs
    except OSError:
        return False

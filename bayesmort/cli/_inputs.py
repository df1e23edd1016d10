"""The flags with which every command reads data."""

from typing import Annotated

from cyclopts import Parameter

from bayesmort.data.reading._selection import DataOptions, load_data

__all__ = ["NO_OPTIONS", "DataFlags", "DataOptions", "load_data"]

# A command takes `data: DataFlags = NO_OPTIONS` among its keyword-only parameters.
DataFlags = Annotated[DataOptions, Parameter(name="*", group="Data")]
NO_OPTIONS = DataOptions()

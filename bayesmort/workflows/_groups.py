"""Groups whose names the results need for columns of their own."""

from collections.abc import Hashable, Iterable

import xarray as xr

from bayesmort._errors import notice


def free_name(name: Hashable, data: xr.Dataset) -> str:
    """Another name for a group. A command's user cannot rename it as easily as in Python."""
    other = f"{name}_group"
    while other in data.variables:
        other += "_"
    notice(f"The results have their own {name!r}, so the group of that name is called {other}.")
    return other


def with_free_names(data: xr.Dataset, taken: Iterable[Hashable]) -> xr.Dataset:
    """The data, with a `free_name` for each group whose own is taken."""
    return data.rename({name: free_name(name, data) for name in taken if name in data.coords})

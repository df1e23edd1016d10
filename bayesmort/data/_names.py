"""Users' groups share one namespace with a result's own variables, dimensions and columns."""

from collections.abc import Hashable, Iterable

import xarray as xr

from bayesmort._errors import DataError


def name_taken(name: Hashable, owner: str) -> DataError:
    """The refusal of a group whose name `owner` needs."""
    return DataError(
        f"A group cannot be called {name!r} here: that name is taken by {owner}. Rename it with "
        f".rename({{{name!r}: '{name}_group'}}), or change the heading of its column in the file."
    )


def check_names_free(
    labelled: xr.Dataset | xr.DataArray, taken: Iterable[Hashable], owner: str
) -> None:
    """Refuse dimensions and labels with a name that `owner`, such as 'a life table', is to add."""
    for name in taken:
        if name in labelled.dims or name in labelled.coords:
            raise name_taken(name, owner)

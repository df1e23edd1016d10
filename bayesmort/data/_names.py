"""Users' groups share one namespace with a result's own variables, dimensions and columns."""

from collections.abc import Hashable, Iterable

import xarray as xr

from bayesmort._errors import DataError


class NameTaken(DataError):
    """The refusal of a group whose `name` is one that `owner` needs."""

    def __init__(self, name: Hashable, owner: str) -> None:
        super().__init__(name, owner)
        self.name, self.owner = name, owner

    def __str__(self) -> str:
        return (
            f"A group cannot be called {self.name!r} here: that name is taken by {self.owner}. "
            f"Rename it with .rename({{{self.name!r}: '{self.name}_group'}}), or change the "
            "heading of its column in the file."
        )


def check_names_free(
    labelled: xr.Dataset | xr.DataArray, taken: Iterable[Hashable], owner: str
) -> None:
    """Refuse dimensions and labels with a name that `owner`, such as 'a life table', is to add."""
    for name in taken:
        if name in labelled.dims or name in labelled.coords:
            raise NameTaken(name, owner)

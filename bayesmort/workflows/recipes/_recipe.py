"""A recipe: an analysis as a dataclass, and as TOML.

A field is a key. One that is itself a dataclass is a table, and the data files go in ``[data]``.
"""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, ClassVar

import tomli_w
import xarray as xr

from bayesmort import __version__
from bayesmort.data._counts import as_counts
from bayesmort.data.reading._selection import DataOptions, load_data
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows.recipes._options import (
    DEFAULT_OUTPUTS,
    DEFAULT_SAMPLING,
    NO_AREAS,
    NO_OPTIONS,
    Areas,
    Outputs,
    Sampling,
)

RECIPE = "recipe.toml"


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """Everything that decides a result. The command of the same name has a flag for each field."""

    command: ClassVar[str]

    files: tuple[Path, ...] = ()
    data: DataOptions = NO_OPTIONS

    @abstractmethod
    def run(self, place: Place) -> Results:
        """Do the analysis. The recipe written with it spells out defaults and the seed."""

    def counts(self, convert: Callable[[xr.Dataset], xr.Dataset] = as_counts) -> xr.Dataset:
        """The deaths and exposures to fit."""
        return convert(load_data(self.files, self.data, drop_total=True))

    def inputs(self) -> list[Path]:
        """The files that it names."""
        return [path.resolve() for path in _paths(vars(self).values())]

    def text(self, folder: Path, outputs: Iterable[str]) -> str:
        """The TOML to keep in `folder`, beside `outputs`."""
        folder = folder.resolve()
        document = {"command": self.command} | _plain(self, folder)
        if files := document.pop("files", None):
            document["data"] = {"files": files} | document["data"]
        document = {key: value for key, value in document.items() if value not in ({}, [])}
        document["record"] = {"version": __version__, "outputs": sorted(outputs)}
        if digests := {_plain(p, folder): digest(p) for p in self.inputs() if p.is_file()}:
            document["record"] |= {"folder": folder.as_posix(), "sha256": digests}
        heading = f"# Repeat this analysis with: bayesmort run {RECIPE} --out DIR\n"
        return heading + tomli_w.dumps(document)


@dataclass(frozen=True, kw_only=True)
class FittingRecipe(Recipe):
    """One that fits a single model and tabulates its draws."""

    sampling: Sampling = DEFAULT_SAMPLING
    outputs: Outputs = DEFAULT_OUTPUTS
    areas: Areas = NO_AREAS


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, tuple | list):
            yield from _paths(value)
        elif is_dataclass(value):
            yield from _paths(vars(value).values())


def digest(path: Path) -> str:
    """SHA-256, by which a recipe knows that an input has changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any, folder: Path) -> Any:
    """What TOML can hold. It has no None, so a flag that was not given is left out."""
    if isinstance(value, Path):
        try:
            return Path(os.path.relpath(value.resolve(), folder)).as_posix()
        except ValueError:  # Another drive.
            return value.resolve().as_posix()
    if is_dataclass(value):
        unset = [each.name for each in fields(value) if each.default == ()]
        return _plain({k: v for k, v in vars(value).items() if v or k not in unset}, folder)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, folder) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_plain(item, folder) for item in value]
    return value

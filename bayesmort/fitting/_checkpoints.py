"""A folder of populations that are already sampled, one file each.

A file's name holds digests of the population's labels, of the model and settings, and of its data.
So a changed input finds no file, and nothing is ever overwritten by a different result. They are
NumPy archives without pickles: netCDF takes longer to write than a schedule takes to fit.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._files import replacing
from bayesmort._random import seed_or_random
from bayesmort._types import Array
from bayesmort.fitting._populations import population_name
from bayesmort.fitting._sampling import Sampled
from bayesmort.results._packing import Packed, pack

_OURS = re.compile(r"(\.partial-\w+-)?(\w{16})-(\w{16})-(\w{16})\.npz")
_SEED = "seed.txt"


class Checkpoints:
    """The files in `folder` that belong to one `analysis`: a model, its settings and versions."""

    def __init__(self, folder: Path, analysis: Mapping[str, Any]) -> None:
        self.folder, self._seed = folder, analysis["seed"]
        self._analysis = _digest(json.dumps(analysis, sort_keys=True).encode())

    def open(self) -> None:
        """Make the folder, and note the seed for a rerun that gives none."""
        with replacing(self.folder / _SEED) as partial:
            partial.write_text(f"{self._seed}\n")

    def path(self, population: xr.Dataset) -> Path:
        """Where this population's draws are, or will be."""
        pieces = []
        for name in sorted(population.variables, key=str):
            variable = population.variables[name]
            values = variable.to_numpy()
            pieces.append(repr((name, variable.dims, values.tolist())).encode())
        labels = _digest(population_name(population).encode())
        return self.folder / f"{labels}-{self._analysis}-{_digest(b''.join(pieces))}.npz"

    def prune(self, current: Iterable[Path]) -> None:
        """Remove what other settings made, and earlier versions of the `current` files."""
        wanted = {path.name[:16]: path.name for path in current}
        for path in self.folder.iterdir():
            if found := _OURS.fullmatch(path.name):
                partial, labels, analysis, _ = found.groups()
                superseded = wanted.get(labels, path.name) != path.name
                if partial or superseded or analysis != self._analysis:
                    path.unlink(missing_ok=True)


def seed_of(folder: Path) -> int:
    """The seed of the run that `folder` holds, so that it can resume; or else a new one."""
    try:
        return abs(int((folder / _SEED).read_text()))
    except (OSError, ValueError):
        return seed_or_random(None)


def write_checkpoint(path: Path, sampled: Sampled) -> None:
    """Write to a temporary name, then rename."""
    arrays: dict[str, Any] = {}
    layout = []
    for part in sampled:
        variables = []
        for name, variable in part.variables.items():
            values = variable.to_numpy()
            is_objects = values.dtype.kind in "OT"
            grid = None
            if is_objects:
                values = np.array(values.tolist())
            elif "draw" in variable.dims and (found := pack(values)):
                values, grid = found.codes, (found.step, found.offset)
            arrays[str(len(arrays))] = values
            variables.append([name, variable.dims, variable.attrs, is_objects, grid])
        layout.append({"variables": variables, "coords": list(part.coords), "attrs": part.attrs})
    text = json.dumps(layout, default=lambda value: value.tolist())
    with replacing(path) as partial:
        np.savez(partial, layout=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_checkpoint(path: Path) -> Sampled | None:
    """What was saved; None if the file is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            arrays = (saved[str(number)] for number in range(len(saved) - 1))
            parts = []
            for part in json.loads(saved["layout"].tobytes()):
                variables = {
                    name: (dims, _as_saved(values, *kind), attrs)
                    for (name, dims, attrs, *kind), values in zip(
                        part["variables"], arrays, strict=False
                    )
                }
                coords = {name: variables.pop(name) for name in part["coords"]}
                parts.append(xr.Dataset(variables, coords, part["attrs"]))
            return Sampled(*parts)
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None


def _as_saved(values: Array, is_objects: bool, grid: list[float] | None = None) -> Array:
    if grid is not None:
        return Packed(values, *grid).values()
    return values.astype(object) if is_objects else values


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]

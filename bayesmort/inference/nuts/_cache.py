"""Compiling a C function, with a disk cache that can be neither stale nor damaged.

Numba's own key covers the file that defines a function, but not those of what it calls. So a digest
of them all goes into the function's name, which names its files. A checksum is kept beside them,
since damaged machine code might still load.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from bayesmort.inference import _formulas
from bayesmort.inference.nuts import _arrays, _kernel


def cached_cfunc(function: Callable, signature: Any) -> Any:
    """Compile, or load. Where the cache cannot be used, whatever the reason, do without it."""
    try:
        name = function.__qualname__ = f"{function.__name__}_{_digest(function)}"
        folder = Path(numba.njit(cache=True)(function).stats.cache_path)
        seal = folder / f"{name}.sha256"
        sealed = seal.read_bytes() if seal.exists() else None
        if sealed != _checksum(folder, name):
            for path in _files(folder, name):
                path.unlink(missing_ok=True)
        compiled = numba.cfunc(signature, cache=True, **_kernel.OPTIONS)(function)
    except Exception:
        # A fault in the code itself is raised again here.
        return numba.cfunc(signature, **_kernel.OPTIONS)(function)
    if not compiled.cache_hits:
        with suppress(OSError):
            seal.write_bytes(_checksum(folder, name))
    return compiled


def _digest(function: Callable) -> str:
    """Of all that decides the machine code, but for the processor, which Numba's key has."""
    files = [inspect.getfile(each) for each in (function, _kernel, _arrays, _formulas)]
    facts: list[Any] = [Path(file).read_bytes() for file in files]
    facts += [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    facts += [numba.config.BOUNDSCHECK, int(numba.config.OPT)]
    # The formulas may have been imported long ago, and the package upgraded since.
    formulas = inspect.getmembers(_formulas, inspect.isfunction)
    facts += [(each.__code__.co_code, each.__code__.co_consts) for _, each in formulas]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(f"*.{name}-*.nb[ic]"))


def _checksum(folder: Path, name: str) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in _files(folder, name))).digest()

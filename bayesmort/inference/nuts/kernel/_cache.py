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
from bayesmort.inference._problem import HyperPrior
from bayesmort.inference.nuts.kernel._machine import OPTIONS


def cached_cfunc(function: Callable, signature: Any) -> Any:
    """Compile, or load. Where the cache cannot be used, whatever the reason, do without it."""
    try:
        name = function.__qualname__ = f"{function.__name__}_{_DIGEST}"
        folder = Path(numba.njit(cache=True)(function).stats.cache_path)
        seal = folder / f"{name}.sha256"
        sealed = seal.read_bytes() if seal.exists() else None
        if sealed != _checksum(folder, name):
            for path in _files(folder, name):
                path.unlink(missing_ok=True)
        compiled = numba.cfunc(signature, cache=True, **OPTIONS)(function)
    except Exception:
        # A fault in the code itself is raised again here.
        return numba.cfunc(signature, **OPTIONS)(function)
    if not compiled.cache_hits:
        with suppress(OSError):
            seal.write_bytes(_checksum(folder, name))
    return compiled


def _digest() -> str:
    """Of all that decides the machine code, but for the processor, which Numba's key has."""
    files = [*sorted(Path(__file__).parent.glob("*.py")), Path(_formulas.__file__)]
    facts: list[Any] = [file.read_bytes() for file in files]
    facts += [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    facts += [numba.config.BOUNDSCHECK, int(numba.config.OPT), HyperPrior._fields]
    # The formulas may have been imported long ago, and the package upgraded since.
    for _, formula in inspect.getmembers(_formulas, inspect.isfunction):
        code = formula.__code__
        facts += [code.co_code, *(each for each in code.co_consts if not inspect.iscode(each))]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


# Taken now, with the steps' code, as the package may be upgraded before some are compiled.
_DIGEST = _digest()


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(f"*.{name}-*.nb[ic]"))


def _checksum(folder: Path, name: str) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in _files(folder, name))).digest()

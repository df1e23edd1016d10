"""A program as two C functions, which nutpie calls with no Python, and no GIL, in between."""

import dataclasses
import math
from collections.abc import Callable
from ctypes import POINTER, c_double, c_int64
from typing import Any

import numpy as np
from numba import types

from bayesmort._types import Array
from bayesmort.inference.nuts.kernel._machine import (
    LINE_BYTES,
    MOST_ARGUMENTS,
    Reals,
    Words,
    beyond,
    call,
    copy,
    inner,
    reals_at,
)
from bayesmort.inference.nuts.kernel._program import Program, Vector, compiled

# nutpie treats a positive return code as a divergence, and carries on. A negative one stops it.
_NOT_FINITE, _NO_MEMORY = 4, -1
# The fields of nutpie's class that sampling does not use.
_UNUSED = {"shared_var_keys", "logp_func", "expand_func", "_shapes", "reparameterized_names"}
# The words with which a table starts. The steps' rows follow.
_START, _LENGTH, _Z, _GRADIENT, _DRAW, _STEPS, _STEPS_TO_DRAW, _ROWS = range(8)
_ROW_LENGTH = 1 + 2 * MOST_ARGUMENTS
_allocate = types.ExternalFunction("PyMem_RawMalloc", types.int64(types.int64))
_release = types.ExternalFunction("PyMem_RawFree", types.void(types.int64))


class Compiled:
    """A program that takes `z`. Its first steps give `draw`, which is as long."""

    def __init__(self, program: Program, z: Vector, draw: Vector, steps_to_draw: int) -> None:
        self.size, rows = z.length, program.forward_rows + program.backward_rows
        # The table holds bare addresses, so these must live as long as it does.
        self._program, self._start = program, program.workspace()
        places = z.value.offset, z.slope.offset, draw.value.offset
        head = self._start.ctypes.data, len(self._start), *places, len(rows), steps_to_draw
        self._table = np.concatenate([head, *rows], dtype=np.int64)
        self._log_density, self._expand = compiled(_log_density), compiled(_expand)

    def log_density(self, z: Array) -> tuple[float, Array]:
        """The value, -inf where it or the gradient is not finite, and the gradient."""
        z, gradient, value = np.ascontiguousarray(z, float), np.empty(self.size), np.empty(1)
        places = z.ctypes.data, gradient.ctypes.data, value.ctypes.data_as(POINTER(c_double))
        return -np.inf if self._call(self._log_density, *places) else value[0], gradient

    def expand(self, z: Array) -> Array:
        """The draw that `z` stands for."""
        z, draw = np.ascontiguousarray(z, float), np.empty(self.size)
        self._call(self._expand, self.size, z.ctypes.data, draw.ctypes.data)
        return draw

    def nutpie_model(self, start: Callable[[int], Array]) -> Any:
        """A model of nutpie's private class, with one variable, ``values``. Raises if unfit."""
        from nutpie.compile_pymc import CompiledPyMCModel

        fields = {field.name for field in dataclasses.fields(CompiledPyMCModel)}
        model = CompiledPyMCModel(
            compiled_logp_func=self._log_density,
            compiled_expand_func=self._expand,
            initial_point_func=start,
            user_data=self._table,
            shared_data={"owner": self},
            n_expanded=self.size,
            _n_dim=self.size,
            shape_info=(["values"], [slice(0, self.size)], [(self.size,)]),
            _coords={},
            dims={},
            **dict.fromkeys(_UNUSED & fields),
        )
        # nutpie first reads the fields here, so a change in their meaning shows before sampling.
        model._make_model(np.zeros(self.size))
        return model

    def _call(self, function: Any, *arguments: Any) -> int:
        code = function.ctypes(self.size, *arguments, self._table.ctypes.data_as(POINTER(c_int64)))
        if code == _NO_MEMORY:
            raise MemoryError
        return code


@inner
def _run(
    size: int, z: int, steps: int, wanted: int, result: int, table: Words
) -> tuple[int, float]:
    """Run so many steps, and copy a part of the workspace out. Gives a code, and their sum."""
    memory, total = _allocate(8 * table[_LENGTH] + LINE_BYTES), 0.0
    if memory == 0:
        return _NO_MEMORY, total
    workspace = (memory + LINE_BYTES) & -LINE_BYTES
    copy(table[_LENGTH], table[_START], workspace)
    copy(size, z, workspace + table[_Z])
    for step in range(steps):
        total += call(beyond(table, _ROWS + _ROW_LENGTH * step), workspace)
    copy(size, workspace + wanted, result)
    _release(memory)
    return 0, total


def _log_density(size: int, z: int, gradient: int, value: Reals, table: Words) -> int:
    code, total = _run(size, z, table[_STEPS], table[_GRADIENT], gradient, table)
    if code:
        return code
    value[0] = total
    for i in range(size):
        total += reals_at(gradient)[i]
    return 0 if math.isfinite(total) else _NOT_FINITE


def _expand(size: int, _expanded: int, z: int, draw: int, table: Words) -> int:
    return _run(size, z, table[_STEPS_TO_DRAW], table[_DRAW], draw, table)[0]

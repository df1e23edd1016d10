"""The compiled density as C functions that nutpie calls with no Python, and no GIL, in between.

The arrays reach them through a table with a row (address, rows, columns) for each, in the order of
the fields of `Packed` and then of `Whitening`.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesmort._types import Array
from bayesmort.inference.nuts._kernel import (
    OPTIONS,
    Packed,
    Sparse,
    inlined,
    inner,
    unwhiten,
    whitened_log_density,
)
from bayesmort.inference.nuts._whitening import Whitening, Windows

_TABLE_SHAPE = (64, 3)
_WHITENING_ROW = 32
_DOUBLES = types.CPointer(types.double)
# nutpie treats a positive return code as a divergence, and carries on.
_NOT_FINITE = 4


def nutpie_model(packed: Packed, whitening: Whitening, start: Callable[[int], Array]) -> Any:
    """A model whose one variable, ``values``, is ``x`` followed by the widths."""
    from nutpie.compile_pymc import CompiledPyMCModel

    table = np.zeros(_TABLE_SHAPE, np.int64)
    for first, fields in ((0, packed), (_WHITENING_ROW, whitening)):
        rows = list(_rows(fields))
        table[first : first + len(rows)] = rows
    size = len(whitening.mode) + len(whitening.widths)
    log_density, expand = _c_functions()
    used = {
        "compiled_logp_func": log_density,
        "compiled_expand_func": expand,
        "initial_point_func": start,
        "user_data": table,
        # The table holds bare addresses, so the arrays must live as long as the model.
        "shared_data": {"arrays": (packed, whitening)},
        "n_expanded": size,
        "_n_dim": size,
        "shape_info": (["values"], [slice(0, size)], [(size,)]),
        "_coords": {},
        "dims": {},
    }
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    return CompiledPyMCModel(**unused | used)


def _rows(fields: tuple) -> Iterator[tuple[int, int, int]]:
    for field in fields:
        if isinstance(field, tuple):
            yield from _rows(field)
        elif isinstance(field, np.ndarray):
            if not field.flags.c_contiguous:
                raise ValueError("The compiled density takes only contiguous arrays.")
            yield field.ctypes.data, field.shape[0], field.shape[-1]
        else:
            yield field, 0, 0


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@inner
def _vector(row: Array, dtype: Any) -> Array:
    return numba.carray(_pointer(row[0]), row[1], dtype)


@inner
def _matrix(row: Array, dtype: Any) -> Array:
    return numba.carray(_pointer(row[0]), (row[1], row[2]), dtype)


@inner
def _sparse(rows: Array) -> Sparse:
    row, column = _vector(rows[0], np.uint32), _vector(rows[1], np.uint32)
    return Sparse(row, column, _vector(rows[2], np.float64), rows[3, 0])


@inlined
def _packed(table: Array) -> Packed:
    return Packed(
        linear=_sparse(table[0:]),
        left=_sparse(table[4:]),
        right=_sparse(table[8:]),
        mixture=_sparse(table[12:]),
        rows=_sparse(table[16:]),
        offset=_vector(table[20], np.float64),
        left_index=_vector(table[21], np.uint32),
        right_index=_vector(table[22], np.uint32),
        logistic=_vector(table[23], np.bool_),
        deaths=_vector(table[24], np.float64),
        exposure=_vector(table[25], np.float64),
        censored=_matrix(table[26], np.int64),
        dispersion=table[27, 0],
        mean=_vector(table[28], np.float64),
        groups=_matrix(table[29], np.int64),
        nu=_vector(table[30], np.float64),
        hyper_priors=_matrix(table[31], np.float64),
    )


@inlined
def _whitening(table: Array) -> Whitening:
    return Whitening(
        upper=Windows(_vector(table[0], np.float32), _matrix(table[1], np.uint64)),
        directions=Windows(_vector(table[2], np.float32), _matrix(table[3], np.uint64)),
        widths=_vector(table[4], np.float64),
        axes=_matrix(table[5], np.float64),
        mode=_vector(table[6], np.float64),
        diagonal=_vector(table[7], np.float64),
        owners=_matrix(table[8], np.int64),
        share=_vector(table[9], np.float64),
        pull=_vector(table[10], np.float64),
    )


def _log_density(size: int, z: Any, gradient: Any, value: Any, data: Any) -> int:
    table = numba.carray(data, _TABLE_SHAPE, np.int64)
    packed, whitening = _packed(table), _whitening(table[_WHITENING_ROW:])
    value[0], slopes = whitened_log_density(packed, whitening, numba.carray(z, np.int64(size)))
    total = value[0]
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        total += slopes[i]
    return 0 if np.isfinite(total) else _NOT_FINITE


def _expand(size: int, _expanded: int, z: Any, draw: Any, data: Any) -> int:
    whitening = _whitening(numba.carray(data, _TABLE_SHAPE, np.int64)[_WHITENING_ROW:])
    x, widths, _, _ = unwhiten(whitening, numba.carray(z, np.int64(size)))
    for i in range(len(x)):
        draw[i] = x[i]
    for i in range(len(widths)):
        draw[len(x) + i] = widths[i]
    return 0


@cache
def _c_functions() -> tuple[Any, Any]:
    """Compiled on first use, then read from Numba's cache on disk."""
    density = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    expand = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
    return (
        numba.cfunc(density, cache=True, **OPTIONS)(_log_density),
        numba.cfunc(expand, cache=True, **OPTIONS)(_expand),
    )

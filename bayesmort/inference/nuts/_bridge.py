"""The compiled density as C functions that nutpie calls with no Python, and no GIL, in between.

The arrays reach them through a table of words: an address and a shape for each array, and the value
of each integer. Writing and reading both follow the annotations of `_Job`, field by field.
"""

import dataclasses
from collections.abc import Callable, Iterator
from ctypes import POINTER, c_double
from functools import cache
from itertools import count
from typing import Any, NamedTuple, get_args

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesmort._types import Array
from bayesmort.inference.nuts._arrays import Packed, Whitening
from bayesmort.inference.nuts._cache import cached_cfunc
from bayesmort.inference.nuts._kernel import whitened_log_density

_DOUBLES = types.CPointer(types.double)
_LOG_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
# nutpie treats a positive return code as a divergence, and carries on.
_NOT_FINITE = 4
# The fields of nutpie's class that sampling does not use.
_UNUSED = {"shared_var_keys", "logp_func", "expand_func", "_shapes", "reparameterized_names"}


class _Job(NamedTuple):
    log_density: int  # the address of that C function
    packed: Packed
    whitening: Whitening


class Compiled:
    """A whitened density in compiled form. A draw is ``x`` followed by ``psi``."""

    def __init__(self, packed: Packed, whitening: Whitening) -> None:
        self.size = len(whitening.mode) + len(whitening.psi)
        curved = bool(len(whitening.patches.spans) or len(whitening.bend.terms))
        self._log_density, self._expand = _c_functions(curved)
        # The table holds bare addresses, so the arrays must live as long as it does.
        self._arrays: list[Array] = []
        job = _Job(self._log_density.address, packed, whitening)
        self._table = np.array(list(self._words(job, _Job)), np.uint64)

    def log_density(self, z: Array) -> tuple[float, Array]:
        """The value, -inf where it or the gradient is not finite, and the gradient."""
        z, gradient, value = np.ascontiguousarray(z, float), np.empty(self.size), np.empty(1)
        arguments = *map(_doubles, (z, gradient, value)), self._table.ctypes.data
        return -np.inf if self._log_density.ctypes(self.size, *arguments) else value[0], gradient

    def expand(self, z: Array) -> Array:
        """The draw that `z` stands for."""
        z, draw = np.ascontiguousarray(z, float), np.empty(self.size)
        arguments = _doubles(z), _doubles(draw), self._table.ctypes.data
        self._expand.ctypes(self.size, self.size, *arguments)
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

    def _words(self, value: Any, annotation: Any) -> Iterator[int]:
        if annotation is int:
            yield int(value) % 2**64
        elif get_args(annotation):
            _, dtype, ndim = get_args(annotation)
            array = np.ascontiguousarray(value, dtype)
            if array.ndim != ndim:
                raise ValueError(f"The compiled density needs {ndim} dimensions; got {array.ndim}.")
            self._arrays.append(array)
            yield from (array.ctypes.data, *array.shape)
        else:
            for field, each in zip(value, annotation.__annotations__.values(), strict=True):
                yield from self._words(field, each)


def _doubles(array: Array) -> Any:
    return array.ctypes.data_as(POINTER(c_double))


def _numba_type(annotation: Any) -> Any:
    if annotation is int:
        return types.int64
    if get_args(annotation):
        _, dtype, ndim = get_args(annotation)
        return types.Array(getattr(types, dtype), ndim, "C")
    members = [_numba_type(each) for each in annotation.__annotations__.values()]
    return types.BaseTuple.from_types(members, annotation)


@intrinsic
def _read_job(_context: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(types.int64)
        first = builder.bitcast(arguments[0], word.as_pointer())
        words = (builder.load(builder.gep(first, [word(at)])) for at in count())

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(member) for member in kind])
            if not isinstance(kind, types.Array):
                return next(words)
            array, item = context.make_array(kind)(context, builder), word(kind.dtype.bitwidth // 8)
            data = builder.inttoptr(next(words), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [item] if kind.ndim == 1 else [builder.mul(item, shape[1]), item]
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None
            )
            return array._getvalue()

        return read(signature.return_type)

    return _numba_type(_Job)(table), generate


@intrinsic
def _call_log_density(_context: Any, address: Any, z: Any, draw: Any, table: Any) -> Any:
    """Call `_log_density` by its address with a size of 0, so that it is not compiled twice."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function = context.get_function_pointer_type(
            types.ExternalFunctionPointer(_LOG_DENSITY, id)
        )
        address, z, draw, table = arguments
        return builder.call(
            builder.inttoptr(address, function), [address.type(0), z, draw, draw, table]
        )

    return types.int64(address, z, draw, table), generate


def _log_density(curved: bool) -> Callable:
    def log_density(size: int, z: Any, result: Any, value: Any, table: Any) -> int:
        """`result` takes the gradient; or, with a size of 0, the draw."""
        _, packed, whitening = _read_job(table)
        length = len(whitening.mode) + len(whitening.psi)
        given, found = numba.carray(z, length), numba.carray(result, length)
        total = whitened_log_density(packed, whitening, given, found, size == 0, curved)
        if size == 0:
            return 0
        value[0] = total
        for i in range(length):
            total += found[i]
        return 0 if np.isfinite(total) else _NOT_FINITE

    log_density.__name__ = "curved_log_density" if curved else "log_density"
    return log_density


def _expand(_size: int, _expanded: int, z: Any, draw: Any, table: Any) -> int:
    return _call_log_density(_read_job(table).log_density, z, draw, table)


@cache
def _c_functions(curved: bool) -> tuple[Any, Any]:
    """Compiled on first use, then read from the cache on disk."""
    return cached_cfunc(_log_density(curved), _LOG_DENSITY), cached_cfunc(_expand, _EXPAND)

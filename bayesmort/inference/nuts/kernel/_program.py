"""A log density as a list of compiled steps, with the steps for its gradient in reverse after them.

A program is data: a table of addresses and numbers. So each step is compiled once, when a program
first needs it, and serves every model, shape and prior.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, get_args

import numpy as np
from numba import types

from bayesmort._types import Array
from bayesmort.inference.nuts.kernel import _algebra
from bayesmort.inference.nuts.kernel._cache import cached_cfunc
from bayesmort.inference.nuts.kernel._machine import MOST_ARGUMENTS, TILE_WIDTH
from bayesmort.inference.nuts.kernel._matrices import aligned, tiles_and_entries, whole_tiles


class Slot(NamedTuple):
    """A place in the workspace, of which each evaluation has its own."""

    offset: int


class Vector(NamedTuple):
    """The places of some numbers, and of the log density's gradient in them."""

    length: int
    value: Slot
    slope: Slot


class Program:
    """Gathers steps. Those that add to the log density run on the way back."""

    def __init__(self) -> None:
        self.forward_rows: list[list[int]] = []
        self.backward_rows: list[list[int]] = []
        self._starts: list[Array] = []
        self._bytes = 0
        # Rows hold bare addresses, so these must live as long as the program does.
        self._constants: list[Array] = []

    def slot(self, length: int, start: Array | float = 0.0) -> Slot:
        """Room for numbers, with more after them, up to a whole tile."""
        values, slot = np.zeros(whole_tiles(length, TILE_WIDTH)), Slot(self._bytes)
        values[:length] = start
        self._starts.append(values)
        self._bytes += values.nbytes
        return slot

    def vector(self, length: int, start: Array | float = 0.0) -> Vector:
        return Vector(length, self.slot(length, start), self.slot(length))

    def workspace(self) -> Array:
        """As it is before the first step."""
        return aligned(np.concatenate(self._starts))

    def forward(self, step: Callable, *arguments: Any) -> None:
        self.forward_rows.append(self._row(step, arguments))

    def backward(self, step: Callable, *arguments: Any) -> None:
        """It runs before those that were added earlier."""
        self.backward_rows.insert(0, self._row(step, arguments))

    def affine(self, matrix: Any, vector: Vector, constant: Array | float = 0.0) -> Vector:
        """``matrix @ vector + constant``."""
        result = self.vector(matrix.shape[0], constant)
        self.add(matrix, vector, result)
        return result

    def add(self, matrix: Any, vector: Vector, result: Vector) -> None:
        """``result += matrix @ vector``."""
        if matrix.shape != (result.length, vector.length):
            raise ValueError(f"{matrix.shape} does not take {vector.length} to {result.length}.")
        tiles, entries = tiles_and_entries(matrix.T)
        self.forward(_algebra.times_tiles, *tiles, vector.value, result.value)
        self.forward(_algebra.times_entries, *entries.transposed, vector.value, result.value)
        self.backward(_algebra.times_tiles_back, *tiles, result.slope, vector.slope)
        self.backward(_algebra.times_entries, *entries, result.slope, vector.slope)

    def multiply(
        self, left: Vector, left_at: Array, right: Vector, right_at: Array, result: Vector
    ) -> None:
        """``result += left[left_at] * right[right_at]``."""
        left_at, right_at = (
            np.arange(side.length, dtype=np.int32)[np.broadcast_to(at, result.length)]
            for side, at in ((left, left_at), (right, right_at))
        )
        given = result.length, left.value, left_at, right.value, right_at
        self.forward(_algebra.multiply, *given, result.value)
        self.backward(_algebra.multiply_back, *given, result.slope, left.slope, right.slope)

    def elementwise(self, step: Callable, vector: Vector, *more: Any) -> Vector:
        """By a step that gives each element's new value, and its slope."""
        count = vector.length
        result, slopes = self.vector(count), self.slot(count)
        self.forward(step, count, vector.value, result.value, slopes, *more)
        self.backward(_algebra.elementwise_back, count, slopes, result.slope, vector.slope)
        return result

    def _row(self, step: Callable, arguments: tuple) -> list[int]:
        row = [compiled(step).address]
        for argument, kind in zip(arguments, _parameters(step), strict=True):
            if kind is int:
                row += [int(argument), 0]
            elif isinstance(argument, Slot):
                row += [argument.offset, 1]
            else:
                self._constants.append(np.ascontiguousarray(argument, get_args(kind)[1]))
                row += [self._constants[-1].ctypes.data, 0]
        return row + [0, 0] * (MOST_ARGUMENTS - len(arguments))


@cache
def compiled(function: Callable) -> Any:
    """A C function with the annotated types: compiled on first use, then read from the disk."""
    arguments = [
        types.int64 if kind is int else types.CPointer(getattr(types, get_args(kind)[1]))
        for kind in _parameters(function)
    ]
    result = types.int64 if function.__annotations__["return"] is int else types.float64
    return cached_cfunc(function, result(*arguments))


@cache
def _parameters(function: Callable) -> list[Any]:
    return [each.annotation for each in inspect.signature(function).parameters.values()]

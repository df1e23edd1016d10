"""What steps are written with: their types, Numba's options, and a few raw instructions.

A step's arrays are bare pointers, which Numba compiles several times as quickly as its own arrays.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Reals = Annotated[Any, "float64"]
Singles = Annotated[Any, "float32"]
Indices = Annotated[Any, "int32"]
Words = Annotated[Any, "int64"]

# Sums may be reordered, which vectorises them; infinities and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# For what steps call. It has no wrappers, to save compiling them, so a call from Python crashes.
inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)

TILE_HEIGHT, TILE_WIDTH = 4, 8
MOST_ARGUMENTS = 12
LINE_BYTES, _BYTES_AHEAD = 64, 8192

_WORD, _REAL = ir.IntType(64), ir.DoubleType()
_LANES = ir.VectorType(_REAL, TILE_WIDTH)


@intrinsic
def beyond(_context: Any, pointer: Any, count: Any) -> Any:
    """``pointer[count:]``."""

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.gep(given[0], given[1:])

    return pointer(pointer, types.int64), generate


@intrinsic
def reals_at(_context: Any, address: Any) -> Any:
    """An address as a pointer."""

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], _REAL.as_pointer())

    return types.CPointer(types.float64)(types.int64), generate


@intrinsic
def copy(_context: Any, count: Any, source: Any, target: Any) -> Any:
    """Copy so many reals, from one address to another."""

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> None:
        source, target = (builder.inttoptr(each, _REAL.as_pointer()) for each in given[1:])
        cgutils.raw_memcpy(builder, target, source, given[0], 8)

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def call(_context: Any, row: Any, workspace: Any) -> Any:
    """Call the step at ``row[0]``. Pairs (word, 1 if it is an offset in `workspace`) follow.

    Every argument is one word wide, and a C function ignores those that it does not expect.
    """

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        row, workspace = given
        address, *pairs = (
            builder.load(builder.gep(row, [_WORD(at)])) for at in range(1 + 2 * MOST_ARGUMENTS)
        )
        arguments = [
            builder.add(word, builder.mul(relative, workspace))
            for word, relative in zip(pairs[::2], pairs[1::2], strict=True)
        ]
        kind = ir.FunctionType(_REAL, [_WORD] * MOST_ARGUMENTS)
        return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    return types.float64(row, types.int64), generate


@intrinsic
def gather(
    _context: Any,
    band: Any,
    turn: Any,
    first: Any,
    places: Any,
    values: Any,
    vector: Any,
    result: Any,
) -> Any:
    """``result[:TILE_HEIGHT] += tiles @ vector``, for a band. ``band + turn`` comes next."""

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> None:
        *band, vector, result = given
        sums = [cgutils.alloca_once_value(builder, _LANES(None)) for _ in range(TILE_HEIGHT)]
        with _each_tile(builder, band, values.dtype.bitwidth, vector) as (rows, place):
            part = builder.load(place, align=8)
            for row, total in zip(rows, sums, strict=True):
                builder.store(_multiply_add(builder, row, part, builder.load(total)), total)
        kind = ir.FunctionType(_REAL, [_REAL, _LANES])
        add_up = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.v{TILE_WIDTH}f64"
        )
        for at, total in enumerate(sums):
            place = builder.gep(result, [_WORD(at)])
            operands = builder.load(place), builder.load(total)
            builder.store(builder.call(add_up, operands, fastmath=["reassoc"]), place)

    return types.void(types.int64, types.int64, first, places, values, vector, result), generate


@intrinsic
def scatter(
    _context: Any,
    band: Any,
    turn: Any,
    first: Any,
    places: Any,
    values: Any,
    vector: Any,
    result: Any,
) -> Any:
    """``result += vector[:TILE_HEIGHT] @ tiles``, for a band. ``band + turn`` comes next."""

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> None:
        *band, vector, result = given
        factors, lane = [], ir.IntType(32)
        for at in range(TILE_HEIGHT):
            factor = builder.load(builder.gep(vector, [_WORD(at)]))
            first = builder.insert_element(_LANES(None), factor, lane(0))
            everywhere = ir.VectorType(lane, TILE_WIDTH)(None)
            factors.append(builder.shuffle_vector(first, first, everywhere))
        with _each_tile(builder, band, values.dtype.bitwidth, result) as (rows, place):
            total = builder.load(place, align=8)
            for row, factor in zip(rows, factors, strict=True):
                total = _multiply_add(builder, row, factor, total)
            builder.store(total, place, align=8)

    return types.void(types.int64, types.int64, first, places, values, vector, result), generate


@contextmanager
def _each_tile(
    builder: Any, band: list[Any], bits: int, vector: Any
) -> Iterator[tuple[list[Any], Any]]:
    """Emit a loop, whose body is given a tile's rows and the place of its columns in `vector`."""
    number, turn, first, places, values = band
    stored = _LANES if bits == 64 else ir.VectorType(ir.FloatType(), TILE_WIDTH)
    values = builder.bitcast(values, stored.as_pointer())
    tile_bytes = TILE_HEIGHT * TILE_WIDTH * bits // 8
    with cgutils.for_range(builder, *_pair(builder, first, number)[::-1]) as loop:
        column, top = _pair(builder, places, builder.mul(loop.index, _WORD(2)))
        tile = builder.gep(values, [top])
        _prefetch(builder, tile, builder.mul(turn, _WORD(_BYTES_AHEAD)), tile_bytes)
        rows = [builder.load(builder.gep(tile, [_WORD(i)]), align=4) for i in range(TILE_HEIGHT)]
        yield (
            rows if bits == 64 else [builder.fpext(row, _LANES) for row in rows],
            builder.bitcast(builder.gep(vector, [column]), _LANES.as_pointer()),
        )


def _pair(builder: Any, indices: Any, at: Any) -> list[Any]:
    """``indices[at : at + 2]``."""
    places = (builder.gep(indices, [builder.add(at, _WORD(i))]) for i in range(2))
    return [builder.sext(builder.load(place), _WORD) for place in places]


def _prefetch(builder: Any, pointer: Any, offset: Any, length: int) -> None:
    """Ask for bytes that will soon be read. Without this, a large matrix takes a quarter longer."""
    byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    ahead = builder.gep(builder.bitcast(pointer, byte), [offset])
    for line in range(0, length, LINE_BYTES):
        builder.call(prefetch, [builder.gep(ahead, [_WORD(line)]), flag(0), flag(3), flag(1)])


def _multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=["contract"]), total, flags=["contract"])

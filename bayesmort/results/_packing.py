"""Draws that lie on a binary grid, and so can be stored exactly as short whole numbers.

The step is a power of two, so that ``codes * step + offset`` has no rounding error.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmort._threads import stretches
from bayesmort._types import Array

# The steps that a type spans. Its ends are left free, since netCDF takes one for a missing value.
_STEPS = {np.int16: 65_000, np.int32: 4_000_000_000}
# Rounding can widen the range, which must still fit.
_STEPS_IN_ROUNDING = _STEPS[np.int16] - 2
_COARSEST, _COARSEST_IN_SDS = 2.0**-12, 0.01
_DRAWS_FOR_SD = 200
_CACHED = 50_000


class Packed(NamedTuple):
    """Numbers as ``codes * step + offset``."""

    codes: Array
    step: float
    offset: float

    def values(self) -> Array:
        return self.codes * self.step + self.offset


def on_grid(draws: Array) -> Array:
    """Terms of a log rate, by chain and draw, rounded so that most can be packed in two bytes.

    None moves by more than 0.00013, nor by more than about 1/200 of its standard deviation.
    """
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    sd = flat[:: max(1, len(flat) // _DRAWS_FOR_SD)].std(axis=0).min()
    span = flat.max() - flat.min()
    if not (sd > 0 and np.isfinite(span)):
        return draws
    coarsest = min(_COARSEST, _power_above(_COARSEST_IN_SDS * sd) / 2)
    step = min(coarsest, _power_above(span / _STEPS_IN_ROUNDING))
    rounded = np.divide(draws, step, order="C")
    np.rint(rounded, out=rounded)
    rounded *= step
    rounded += 0.0  # No code stands for -0.
    return rounded


def pack(values: Array) -> Packed | None:
    """The same numbers, bit for bit, in fewer bytes; None unless they lie on a grid."""
    if values.dtype != np.float64 or not values.size:
        return None
    flat = values.ravel()
    low, high = float(flat.min()), float(flat.max())
    if not 1e-100 < high - low < 1e100:
        return None
    for kind, steps in _STEPS.items():
        step = _power_above((high - low) / steps)
        offset, codes = round((low + high) / 2 / step) * step, np.empty(flat.shape, kind)
        for some in stretches(flat.size, _CACHED):
            codes[some] = (flat[some] - offset) / step
            again = Packed(codes[some], step, offset).values()
            if not np.array_equal(again.view(np.int64), flat[some].view(np.int64)):
                break
        else:
            return Packed(codes.reshape(values.shape), step, offset)
    return None


def _power_above(number: float) -> float:
    return 2.0 ** math.ceil(math.log2(number))

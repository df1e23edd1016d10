"""Steps for products, and for the whitening.

A step returns what it adds to the log density. One whose name ends in `back` carries the gradient
back through its namesake; ``d_v`` is the gradient in ``v``.
"""

import math

from bayesmort.inference.nuts.kernel._machine import (
    TILE_HEIGHT,
    Indices,
    Reals,
    Singles,
    beyond,
    gather,
    inner,
    scatter,
)


def times_entries(
    entries: int, rows: Indices, columns: Indices, values: Reals, vector: Reals, result: Reals
) -> float:
    """``result += matrix @ vector``."""
    for k in range(entries):
        result[rows[k]] += values[k] * vector[columns[k]]
    return 0.0


def times_tiles(
    bands: int, first: Indices, places: Indices, values: Reals, vector: Reals, result: Reals
) -> float:
    """``result += vector @ matrix``."""
    for band in range(bands):
        part = beyond(vector, TILE_HEIGHT * band)
        scatter(band, 1, first, places, values, part, result)
    return 0.0


def times_tiles_back(
    bands: int, first: Indices, places: Indices, values: Reals, d_result: Reals, d_vector: Reals
) -> float:
    for band in range(bands):
        part = beyond(d_vector, TILE_HEIGHT * band)
        gather(band, 1, first, places, values, d_result, part)
    return 0.0


def multiply(
    count: int, left: Reals, left_at: Indices, right: Reals, right_at: Indices, result: Reals
) -> float:
    """``result += left[left_at] * right[right_at]``."""
    for i in range(count):
        result[i] += left[left_at[i]] * right[right_at[i]]
    return 0.0


def multiply_back(
    count: int,
    left: Reals,
    left_at: Indices,
    right: Reals,
    right_at: Indices,
    d_result: Reals,
    d_left: Reals,
    d_right: Reals,
) -> float:
    run = 0.0
    for i in range(count):
        own, other, slope = left_at[i], right_at[i], d_result[i]
        d_left[own] += slope * right[other]
        # Cells come in runs with one right factor. Summing a run in a register is much quicker.
        run += slope * left[own]
        if i + 1 == count or right_at[i + 1] != other:
            d_right[other] += run
            run = 0.0
    return 0.0


def elementwise_back(count: int, slopes: Reals, d_result: Reals, d_vector: Reals) -> float:
    for i in range(count):
        d_vector[i] += slopes[i] * d_result[i]
    return 0.0


def substitute(bands: int, first: Indices, places: Indices, values: Singles, w: Reals) -> float:
    """Solve ``y = w + matrix @ y`` in place. Each band has entries only in later bands' columns."""
    for band in range(bands - 1, -1, -1):
        gather(band, -1, first, places, values, w, beyond(w, TILE_HEIGHT * band))
    return 0.0


def substitute_back(
    bands: int, first: Indices, places: Indices, values: Singles, d_w: Reals
) -> float:
    for band in range(bands):
        scatter(band, 1, first, places, values, beyond(d_w, TILE_HEIGHT * band), d_w)
    return 0.0


def stretch(
    bands: int,
    first: Indices,
    places: Indices,
    values: Singles,
    precision: Reals,
    pull: Reals,
    along: Reals,
    moves: Reals,
    w: Reals,
) -> float:
    """Give w a mean and a precision along each direction. Those of a band are orthonormal."""
    for band in range(bands):
        top = TILE_HEIGHT * band
        gather(band, 1, first, places, values, w, beyond(along, top))
        for row in range(TILE_HEIGHT):
            k = top + row
            sd = 1 / math.sqrt(precision[k])
            moves[row] = (sd - 1) * along[k] - pull[k] * sd * sd
        scatter(band, 1, first, places, values, moves, w)
    return 0.0


def stretch_back(
    bands: int,
    first: Indices,
    places: Indices,
    values: Singles,
    precision: Reals,
    pull: Reals,
    along: Reals,
    moves: Reals,
    d_w: Reals,
    d_precision: Reals,
    d_pull: Reals,
) -> float:
    """Gives the log Jacobian."""
    value = 0.0
    for band in range(bands - 1, -1, -1):
        top, volume = TILE_HEIGHT * band, 1.0
        gather(band, -1, first, places, values, d_w, beyond(d_pull, top))
        for row in range(TILE_HEIGHT):
            k = top + row
            sd, d_move = 1 / math.sqrt(precision[k]), d_pull[k]
            moves[row] = (sd - 1) * d_move
            d_precision[k] = (d_move * sd * (pull[k] * sd - along[k] / 2) - 0.5) * sd * sd
            d_pull[k] = -d_move * sd * sd
            volume *= sd
        scatter(band, -1, first, places, values, moves, d_w)
        value += math.log(volume)
    return value


@inner
def _dot(count: int, first: Reals, second: Reals) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@inner
def _subtract(count: int, factor: float, vector: Reals, result: Reals) -> None:
    for i in range(count):
        result[i] -= factor * vector[i]


@inner
def _row(triangle: Reals, i: int) -> Reals:
    return beyond(triangle, i * (i + 1) // 2)


def patch(count: int, lower: Reals, along: Reals, found: Reals, moves: Reals) -> float:
    """The `moves` that give the coordinates `along` a mean and a whole precision matrix.

    `lower` has the rows of that matrix's lower triangle, and then the pull. It becomes the factor.
    """
    # Cholesky's recursion. Run on into the pull, it divides that by the factor.
    for i in range(count + 1):
        row = _row(lower, i)
        for j in range(i + (i < count)):
            other = _row(lower, j)
            rest = row[j] - _dot(j, row, other)
            row[j] = math.sqrt(rest) if i == j else rest / other[j]
    pull = _row(lower, count)
    for i in range(count - 1, -1, -1):
        row = _row(lower, i)
        found[i] = (found[i] + along[i] - pull[i]) / row[i]
        _subtract(i, found[i], row, found)
        moves[i] = found[i] - along[i]
    return 0.0


def patch_back(
    count: int, lower: Reals, found: Reals, d_moves: Reals, d_lower: Reals, d_along: Reals
) -> float:
    """Gives the log Jacobian."""
    value, d_pull = 0.0, _row(d_lower, count)
    for i in range(count):
        row, d_row = _row(lower, i), _row(d_lower, i)
        d_pull[i] = -(d_moves[i] + _dot(i, row, d_pull)) / row[i]
        d_along[i] = -d_pull[i] - d_moves[i]
        _subtract(i + 1, -found[i], d_pull, d_row)
        d_row[i] -= 1 / row[i]
        value -= math.log(row[i])
    for i in range(count, -1, -1):
        row, d_row = _row(lower, i), _row(d_lower, i)
        for j in range(i + (i < count) - 1, -1, -1):
            other, d_other = _row(lower, j), _row(d_lower, j)
            slope = d_row[j] / other[j]
            if i == j:
                slope /= 2
            else:
                d_other[j] -= slope * row[j]
            d_row[j] = slope
            _subtract(j, slope, other, d_row)
            _subtract(j, slope, row, d_other)
    return value

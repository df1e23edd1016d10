"""Taking out of the cohort effect the trend that no rate can tell from the other effects.

The priors settle that trend while sampling. Each draw is then moved to where the cohort effect has
none, which changes no rate. A forecast moves it back first, so no forecast depends on this choice.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.terms._along import identity
from bayesmort.terms._compile import least_squares
from bayesmort.terms._laid import Laid
from bayesmort.terms._statement import Statement
from bayesmort.terms.processes._plain import orthogonal_polynomials

TREND = "g_trend"


class Identification:
    """The moves of the effects that make up for each polynomial in the year of birth.

    With uneven age groups the others may not be able to take up a power, and the data then fix it.
    """

    def __init__(self, statement: Statement, degree: int) -> None:
        cohort = statement.effects["g"]
        born = cohort.positions[0]
        self._loading = next((a.name for a, b in statement.products if b is cohort), None)
        polynomials = orthogonal_polynomials(np.asarray(born.at), degree)(born)
        others = [each for each in statement.added if each is not cohort]
        frees = [_free(each) for each in others]
        matrix = sparse.hstack(
            [_in_cells(statement, e) @ f for e, f in zip(others, frees, strict=True)], format="csr"
        )
        wanted = _in_cells(statement, cohort) @ polynomials
        fitted = np.column_stack([least_squares(matrix, column) for column in wanted.T])
        exact = np.abs(matrix @ fitted - wanted).max(axis=0) < 1e-7 * np.abs(wanted).max(axis=0)
        self.powers, self._polynomials = np.flatnonzero(exact), polynomials[:, exact]
        parts = np.split(fitted[:, exact], np.cumsum([free.shape[1] for free in frees])[:-1])
        self._moves = {
            each.name: np.moveaxis((free @ part).reshape(*each.shape, -1), -1, 0)
            for each, free, part in zip(others, frees, parts, strict=True)
        } | {"g": -self._polynomials.T}

    def trend_in(self, g: Any) -> Any:
        """Its coefficients on the polynomials. NumPy or PyTensor, as in `moved`."""
        return g @ (self._polynomials / (self._polynomials**2).sum(axis=0))

    def moved(self, values: Mapping[str, Any], trend: Any) -> dict[str, Any]:
        """The effects that change when `trend` goes from the cohort effect to the others."""
        result = {TREND: trend}
        for name, moves in self._moves.items():
            change = sum(_times(trend[..., at], move) for at, move in enumerate(moves))
            if self._loading and name != "g":
                change = change * values[self._loading]
            result[name] = values[name] + change
        return result


def _times(coefficient: Any, move: Array) -> Any:
    return coefficient[(..., *[None] * move.ndim)] * move


def _free(laid: Laid) -> sparse.csr_array:
    free = laid.free()
    return identity(math.prod(laid.shape)) if free is None else free


def _in_cells(statement: Statement, laid: Laid) -> sparse.csr_array:
    matrix, cells = laid.design(statement.grid)
    return matrix[np.broadcast_to(cells, tuple(statement.grid.sizes.values())).ravel()]

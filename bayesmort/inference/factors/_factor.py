"""What every way of storing and factorising the curvature H provides."""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from bayesmort._types import Array


class NotPositiveDefinite(np.linalg.LinAlgError):
    def __init__(self, message: str = "The posterior's curvature is not positive definite."):
        super().__init__(message)


class Factor(Protocol):
    """``H = L L'``, where L is lower triangular once its rows are put in the layout's `order`."""

    log_determinant: float

    def solve(self, vectors: Array) -> Array:
        """``H^-1 vectors``."""

    def whiten(self, vectors: Array) -> Array:
        """``L^-1 vectors``."""

    def colour(self, vectors: Array) -> Array:
        """``L'^-1 vectors``: standard normal columns get the covariance ``H^-1``."""

    def folded_covariance(self) -> Array:
        """The stored entries of ``H^-1`` by Takahashi's recursion, doubled off the diagonal."""

    def upper(self) -> csr_array:
        """L' as a triangular matrix."""


class Layout(Protocol):
    """Where the lower triangle of H lies in one flat array."""

    @property
    def stored(self) -> int:
        """The length of that array."""

    @property
    def order(self) -> Array:
        """The unknowns, in the order in which they are eliminated."""

    @property
    def work(self) -> float:
        """About how many multiplications a factor takes."""

    def position(self, row: Array, column: Array) -> Array:
        """Where entries with ``row >= column`` are kept."""

    def factor(self, flat: Array) -> Factor:
        """Factorise H, which may be overwritten."""

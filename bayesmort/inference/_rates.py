"""A predictor's log rates and their derivatives, in NumPy."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._problem import Predictor
from bayesmort.inference.factors._patterns import RowScaledSum, ones_at


class _Map:
    """A sparse matrix applied along the last axis. Transposing is slow, so it is done once."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        self.matrix.sum_duplicates()
        self._transposed = self.matrix.T

    def __call__(self, vectors: Array) -> Array:
        return (self.matrix @ vectors.T).T

    def back(self, vectors: Array) -> Array:
        return (self._transposed @ vectors.T).T

    def scaled(self, rows: Array, columns: Array) -> sparse.csr_array:
        matrix = self.matrix
        values = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
        values *= columns[matrix.indices]
        return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


class Rates:
    """Evaluates a `Predictor`."""

    def __init__(self, predictor: Predictor) -> None:
        self._offset, self._logistic = predictor.offset, predictor.logistic
        self._linear = _Map(predictor.linear)
        self._products = [
            (_Map(product.left[product.left_index]), _Map(product.right[product.right_index]))
            for product in predictor.products
        ]
        self._mixture = None
        if predictor.mixture is not None:
            self._mixture = _Map(predictor.mixture)
        elif predictor.logistic is not None:
            self._mixture = _Map(sparse.eye_array(predictor.linear.shape[0]))
        sides = [side.matrix for product in self._products for side in product]
        self._sum = RowScaledSum(self._linear.matrix, sides)

    def evaluate(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Log rates, and the function that turns a gradient in them into one in ``x``."""
        log_rate = self._eta(x)
        if self._mixture:
            part, slope = self._link(log_rate)
            rate = self._mixture(part)
            log_rate = np.log(rate)

        def pull_back(score: Array) -> Array:
            if self._mixture:
                score = slope * self._mixture.back(score / rate)
            gradient = self._linear.back(score)
            for left, right in self._products:
                gradient += left.back(score * right(x)) + right.back(score * left(x))
            return gradient

        return log_rate, pull_back

    def jacobian(self, x: Array) -> sparse.csr_array:
        """The derivative of the log rates, cells by unknowns."""
        jacobian = self._sum([side(x) for product in self._products for side in product[::-1]])
        if self._mixture:
            part, slope = self._link(self._eta(x))
            jacobian = self._mixture.scaled(1 / self._mixture(part), slope) @ jacobian
        return jacobian

    def pattern(self) -> sparse.csr_array:
        """A matrix with an entry wherever `jacobian` can have one."""
        pattern = self._sum(np.ones(2 * len(self._products)))
        return ones_at(self._mixture.matrix) @ ones_at(pattern) if self._mixture else pattern

    def _eta(self, x: Array) -> Array:
        eta = self._offset + self._linear(x)
        for left, right in self._products:
            eta += left(x) * right(x)
        return eta

    def _link(self, eta: Array) -> tuple[Array, Array]:
        """The link's value and slope."""
        odds = np.exp(eta)
        if self._logistic is None:
            return odds, odds
        damping = np.where(self._logistic, 1 / (1 + odds), 1)
        return odds * damping, odds * damping**2

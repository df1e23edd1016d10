"""A problem's log density, gradient and curvature in NumPy, which needs no compiling."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from bayesmort._types import Array
from bayesmort.inference._formulas import hyper_log_prior
from bayesmort.inference._likelihood import CellFit, cell_fit, check_counts, summed_value
from bayesmort.inference._prior import GivenRows, PriorRows
from bayesmort.inference._problem import HyperPrior, Problem
from bayesmort.inference._rates import Rates
from bayesmort.inference.factors._choice import choose_layout
from bayesmort.inference.factors._factor import Factor
from bayesmort.inference.factors._patterns import Outer

# About as many numbers as stay in the processor's cache.
_CACHED = 300_000


class Point(NamedTuple):
    """The density at one ``x``. `residual` is by row of the prior, which is `rows` there."""

    x: Array
    value: float
    gradient: Array
    log_rate: Array
    cells: CellFit
    rows: GivenRows
    residual: Array
    prior_value: float
    prior_gradient: Array


class Density:
    """The log posterior as a function of ``x``, ``theta``, and the logs of the Student-t weights.

    A Student-t vector is Gaussian given a weight w ~ Gamma(nu / 2, nu / 2) on its precision.
    """

    def __init__(self, problem: Problem) -> None:
        check_counts(problem)
        self.problem = problem
        self.prior, self.rates = PriorRows(problem), Rates(problem.predictor)
        self.hyper_priors = np.array([hyper.prior for hyper in problem.hypers.values()], float)
        self.hyper_priors = self.hyper_priors.reshape(-1, len(HyperPrior._fields))
        names = list(problem.hypers)
        self.dispersion = names.index(problem.dispersion) if problem.dispersion else -1

        cells, rows = self.rates.pattern(), self.prior.matrix(np.ones(len(self.prior.varying)))
        both = sparse.vstack([cells, rows], format="csr")
        self.layout = choose_layout(both, problem.blocks, problem.block_size)
        self.cell_outer, self.prior_outer = Outer(self.layout, cells), Outer(self.layout, rows)

    def at(self, x: Array, theta: Array, log_weights: Array) -> Point:
        """Evaluate. A point that overflows has a value that is not finite."""
        with np.errstate(all="ignore"):
            log_rate, cells, gradient = self.likelihood(x, theta)
            value, slope, rows, residual = self._prior(x, theta, log_weights)
            whole, gradient = float(cells.value.sum() + value), gradient + slope
        return Point(x, whole, gradient, log_rate, cells, rows, residual, value, slope)

    def likelihood(self, x: Array, theta: Array) -> tuple[Array, CellFit, Array]:
        """Log rates, cells and the gradient in ``x``, at one ``x`` or at each row of several."""
        log_rate, pull_back = self.rates.evaluate(x)
        cells = cell_fit(self.problem.counts, log_rate, self.dispersion_at(theta))
        return log_rate, cells, pull_back(cells.score)

    def log_prior(self, x: Array, theta: Array, log_weights: Array) -> tuple[float, Array]:
        """The prior's part of `at`'s value and gradient."""
        return self._prior(x, theta, log_weights)[:2]

    def log_joint(self, x: Array, theta: Array, log_weights: Array | None = None) -> Array:
        """`at`'s value at each row of `x`. Weights that are not given are integrated out."""
        prior, counts, values = self.prior, self.problem.counts, []
        with np.errstate(all="ignore"):
            for piece in np.array_split(x, min(len(x), 1 + len(x) * len(counts.deaths) // _CACHED)):
                log_rate = self.rates.evaluate(piece)[0]
                values.append(summed_value(counts, log_rate, self.dispersion_at(theta)))
            squares = self._squares(x, theta)
            value = np.concatenate(values) - squares[:, prior.nu == 0].sum(axis=1) / 2
            value += hyper_log_prior(theta, self.hyper_priors.T)[0].sum()
            value += prior.given(theta).log_normaliser
            shape, rate = self._gamma(squares)
            if log_weights is None:
                return value + gammaln(shape).sum() - np.log(rate) @ shape
            return value + (shape * log_weights - rate * np.exp(log_weights)).sum(axis=-1)

    def weights_given(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The shapes and rates of the weights' independent gamma laws, at one ``x`` or several."""
        return self._gamma(self._squares(x, theta))

    def likeliest_log_weights(self, x: Array, theta: Array) -> Array:
        """At these weights a Student-t equals its Gaussian form, up to a constant."""
        if not self.prior.heavy.size:
            return np.empty((*x.shape[:-1], 0))
        shape, rate = self.weights_given(x, theta)
        return np.log(shape / rate)

    def dispersion_at(self, theta: Array) -> float | None:
        return None if self.dispersion < 0 else np.exp(theta[self.dispersion])

    def factor(self, point: Point) -> Factor:
        """Factorise the curvature: the likelihood's, by Gauss-Newton, plus the prior's."""
        jacobian = self.rates.jacobian(point.x)
        curvature = self.cell_outer.weighted_sum(jacobian, point.cells.information)
        curvature += self.prior_outer.weighted_sum(point.rows.matrix, point.rows.precision)
        return self.layout.factor(curvature)

    def _prior(
        self, x: Array, theta: Array, log_weights: Array
    ) -> tuple[float, Array, GivenRows, Array]:
        prior, rows = self.prior, self.prior.given(theta, log_weights)
        residual = rows.matrix @ x - prior.mean
        force = rows.precision * residual
        value = (
            rows.log_normaliser
            - force @ residual / 2
            + prior.nu[prior.heavy] @ (log_weights - np.exp(log_weights)) / 2
            + hyper_log_prior(theta, self.hyper_priors.T)[0].sum()
        )
        return float(value), -(rows.transposed @ force), rows, residual

    def _squares(self, x: Array, theta: Array) -> Array:
        """By group, the sum of squared standardised residuals, at weights of 1."""
        rows = self.prior.given(theta)
        residual = (rows.matrix @ x.T).T - self.prior.mean
        return self.prior.by_group(residual**2) * rows.group_precision

    def _gamma(self, squares: Array) -> tuple[Array, Array]:
        prior = self.prior
        return (prior.nu + prior.rank)[prior.heavy] / 2, (prior.nu + squares)[..., prior.heavy] / 2

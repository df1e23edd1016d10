"""A problem's log density, gradient and curvature in NumPy, which needs no compiling."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from bayesmort._types import Array
from bayesmort.inference._blocks import Factor, Layout, Outer
from bayesmort.inference._formulas import hyper_log_prior
from bayesmort.inference._likelihood import CellFit, cell_fit, summed_value
from bayesmort.inference._problem import Problem
from bayesmort.inference._rates import Rates

# About as many numbers as stay in the processor's cache.
_CACHED = 50_000


class PriorRows:
    """All the terms stacked, each row divided by its fixed sd.

    Rows fall into consecutive groups: a whole Gaussian term, or one Student-t vector.
    """

    def __init__(self, problem: Problem) -> None:
        names = list(problem.hypers)
        matrices, means, groups = [], [], []
        for term in problem.penalties:
            count = term.rows.shape[0]
            if not count:
                continue
            sd = np.broadcast_to(term.sd, count)
            matrices.append(sparse.diags_array(1 / sd) @ term.rows)
            means.append(term.mean / sd)
            scale = names.index(term.scale) if term.scale else -1
            size = term.together if term.nu else count
            groups += [(size, scale, term.nu or 0.0)] * (count // size)
        self.matrix = sparse.csr_array(sparse.vstack(matrices))
        self.transposed = self.matrix.T
        self.mean = np.concatenate(means)
        self.size, self.scale, self.nu = (np.array(field) for field in zip(*groups, strict=True))
        self.first = np.concatenate([[0], np.cumsum(self.size)])
        self.heavy = np.flatnonzero(self.nu)
        # Each group's place in the log scales followed by the log weights; -1 if it has no weight.
        self.weight = np.where(self.nu > 0, len(names) + np.cumsum(self.nu > 0) - 1, -1)

    def log_sd(self, theta: Array) -> Array:
        """By group. Index -1, of groups without a scale, picks the appended zero."""
        return np.append(theta, 0.0)[self.scale]

    def by_row(self, of_groups: Array) -> Array:
        return np.repeat(of_groups, self.size, axis=0)

    def by_group(self, of_rows: Array) -> Array:
        return np.add.reduceat(of_rows, self.first[:-1], axis=-1)


class Point(NamedTuple):
    """The density at one ``x``. `residual` and `precision` are by prior row."""

    x: Array
    value: float
    gradient: Array
    log_rate: Array
    cells: CellFit
    residual: Array
    precision: Array
    prior_value: float
    prior_gradient: Array


class Density:
    """The log posterior as a function of ``x``, the log scales, and the Student-t weights.

    A Student-t vector is Gaussian given a weight w ~ Gamma(nu / 2, nu / 2) on its precision.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.prior = PriorRows(problem)
        self.hyper_priors = np.array([s.prior for s in problem.hypers.values()], float)
        self.hyper_priors = self.hyper_priors.reshape(-1, 8)
        names = list(problem.hypers)
        self.dispersion = names.index(problem.dispersion) if problem.dispersion else -1
        border = len(problem.start) - problem.blocks * problem.block_size
        self.layout = Layout(problem.blocks, problem.block_size, border)
        self.prior_outer = Outer(self.layout, self.prior.matrix)

        self.rates = Rates(problem.predictor)
        self.cell_outer = Outer(self.layout, self.rates.jacobian(problem.start))

    def at(self, x: Array, theta: Array, log_weights: Array) -> Point:
        """Evaluate. A point that overflows has a value that is not finite."""
        with np.errstate(all="ignore"):
            log_rate, cells, gradient = self.likelihood(x, theta)
            value, slope, residual, precision = self._prior(x, theta, log_weights)
            whole = float(cells.value.sum() + value)
            return Point(
                x, whole, gradient + slope, log_rate, cells, residual, precision, value, slope
            )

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
            value -= prior.size @ prior.log_sd(theta)
            shape, rate = self._gamma(squares)
            if log_weights is None:
                return value + gammaln(shape).sum() - np.log(rate) @ shape
            return value + (shape * log_weights - rate * np.exp(log_weights)).sum(axis=-1)

    def weights_given(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The shapes and rates of the weights' independent gamma laws, at one ``x`` or several."""
        return self._gamma(self._squares(x, theta))

    def likeliest_log_weights(self, x: Array, theta: Array) -> Array:
        """At these weights a Student-t equals its Gaussian form, up to a constant."""
        shape, rate = self.weights_given(x, theta)
        return np.log(shape / rate)

    def _squares(self, x: Array, theta: Array) -> Array:
        prior = self.prior
        residual = (prior.matrix @ x.T).T - prior.mean
        return prior.by_group(residual**2) * np.exp(-2 * prior.log_sd(theta))

    def _gamma(self, squares: Array) -> tuple[Array, Array]:
        prior = self.prior
        return (prior.nu + prior.size)[prior.heavy] / 2, (prior.nu + squares)[..., prior.heavy] / 2

    def _prior(
        self, x: Array, theta: Array, log_weights: Array
    ) -> tuple[float, Array, Array, Array]:
        prior = self.prior
        log_precision = -2 * prior.log_sd(theta)
        log_precision[prior.heavy] += log_weights
        precision = prior.by_row(np.exp(log_precision))
        residual = prior.matrix @ x - prior.mean
        value = (
            (prior.size @ log_precision - precision @ residual**2) / 2
            + prior.nu[prior.heavy] @ (log_weights - np.exp(log_weights)) / 2
            + hyper_log_prior(theta, self.hyper_priors.T)[0].sum()
        )
        return float(value), -(prior.transposed @ (precision * residual)), residual, precision

    def likelihood(self, x: Array, theta: Array) -> tuple[Array, CellFit, Array]:
        """Log rates, cells and the gradient in ``x``, at one ``x`` or at each row of several."""
        log_rate, pull_back = self.rates.evaluate(x)
        cells = cell_fit(self.problem.counts, log_rate, self.dispersion_at(theta))
        return log_rate, cells, pull_back(cells.score)

    def dispersion_at(self, theta: Array) -> float | None:
        return None if self.dispersion < 0 else np.exp(theta[self.dispersion])

    def factor(self, point: Point) -> Factor:
        """Factorise the curvature: the likelihood's, by Gauss-Newton, plus the prior's."""
        if not self.rates.is_linear:
            jacobian = self.rates.jacobian(point.x)
            if not self.cell_outer.refill(jacobian):
                self.cell_outer = Outer(self.layout, jacobian)
        curvature = self.cell_outer.weighted_sum(point.cells.information)
        curvature += self.prior_outer.weighted_sum(point.precision)
        return Factor(self.layout, curvature)

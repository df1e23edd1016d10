"""The mode of ``x`` given the hyperparameters, and their mode with ``x`` integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._density import Density, Point
from bayesmort.inference._formulas import hyper_log_prior
from bayesmort.inference._hypers import theta_of
from bayesmort.inference._likelihood import cell_fit
from bayesmort.inference.factors._factor import Factor

# Tolerances are squared distances from the mode, in posterior standard deviations.
_LATENT_TOLERANCE = 1e-3
_HYPER_TOLERANCE = 0.01
# The curvature is renewed once the log rates have moved this far (root mean square).
_STALE_CURVATURE = 0.03
_MOST_STEPS = 100
_LEAST_HYPER_CURVATURE = 0.1


@dataclass(frozen=True)
class Conditional:
    """The Gaussian approximation to ``x`` at fixed hyperparameters and Student-t weights."""

    theta: Array
    log_weights: Array
    point: Point
    factor: Factor
    converged: bool

    @property
    def evidence(self) -> float:
        """The Laplace approximation to the log posterior of the hyperparameters."""
        return self.point.value - self.factor.log_determinant / 2


@dataclass(frozen=True)
class Mode:
    """`covariance` is that of ``theta`` followed by the log weights."""

    centre: Conditional
    covariance: Array
    converged: bool

    @property
    def axes(self) -> Array:
        """The principal axes of ``theta`` as columns, each one sd long."""
        count = len(self.centre.theta)
        variances, directions = np.linalg.eigh(self.covariance[:count, :count])
        return directions * np.sqrt(variances)


def condition(
    density: Density, theta: Array, log_weights: Array, x: Array, held: Array | None = None
) -> Conditional:
    """Fisher scoring from `x`, halving any step that makes things worse.

    ``x @ held`` stays as it is.
    """
    observed = density.problem.counts.exposure > 0
    point = anchor = density.at(x, theta, log_weights)
    factor, reused = density.factor(point), 0
    for _ in range(_MOST_STEPS):
        step = factor.solve(point.gradient)
        if held is not None:
            yielding = factor.solve(held)
            step -= yielding @ np.linalg.solve(held.T @ yielding, step @ held)
        distance = step @ point.gradient
        if distance < _LATENT_TOLERANCE:
            return Conditional(theta, log_weights, point, factor, converged=True)
        for halvings in range(40):
            trial = density.at(point.x + step / 2**halvings, theta, log_weights)
            if trial.value > point.value + distance / 2**halvings / 10:
                break
        else:
            break
        point, reused = trial, reused + 1
        moved = np.sqrt(np.mean((point.log_rate - anchor.log_rate)[observed] ** 2))
        if moved > _STALE_CURVATURE or reused > 3:
            anchor, factor, reused = point, density.factor(point), 0
    return Conditional(theta, log_weights, point, factor, converged=False)


def find_mode(density: Density) -> Mode:
    """Newton's method on ``theta`` and the log weights, with average information as curvature."""
    problem = density.problem
    count = len(problem.hypers)
    starts = theta_of(problem.hypers, {name: hyper.start for name, hyper in problem.hypers.items()})
    position = np.concatenate([starts, np.zeros(len(density.prior.heavy))])
    x, reach, previous = problem.start, np.ones(len(position)), np.zeros(len(position))
    for _ in range(_MOST_STEPS):
        centre = condition(density, position[:count], position[count:], x)
        gradient, information = evidence_slope(density, centre)
        step = np.linalg.solve(information, gradient)
        if converged := step @ gradient < _HYPER_TOLERANCE:
            break
        # A coordinate that turns back has overshot, so its next steps are kept shorter.
        reach = np.where(step * previous < 0, reach / 2, np.minimum(reach * 1.3, 1))
        previous = _bounded_step(gradient, information, reach)
        x, position = centre.point.x, position + previous
    return Mode(centre, np.linalg.inv(information), bool(converged) and centre.converged)


def _bounded_step(gradient: Array, information: Array, reach: Array) -> Array:
    """Newton's step, with curvature added to the coordinates that would go beyond their reach."""
    damping = np.zeros(len(gradient))
    for _ in range(20):
        damped = information + np.diag(damping)
        step = np.linalg.solve(damped, gradient)
        excess = np.abs(step) / reach - 1
        if excess.max() < 0.1:
            break
        damping += np.maximum(excess, 0) / np.diag(np.linalg.inv(damped))
    return np.clip(step, -reach, reach)


def evidence_slope(density: Density, at: Conditional) -> tuple[Array, Array]:
    """The gradient and average information of the evidence, in ``theta`` and the log weights."""
    point, nu = at.point, density.prior.nu[density.prior.heavy]
    covariance = at.factor.folded_covariance()
    gradient, information = _penalties_slope(density, at, covariance)

    slope = hyper_log_prior(at.theta, density.hyper_priors.T)[1]
    bend = (slope - hyper_log_prior(at.theta + 1e-4, density.hyper_priors.T)[1]) / 1e-4
    weights = np.exp(at.log_weights)
    gradient += np.concatenate([slope, nu / 2 * (1 - weights)])
    diagonal = np.concatenate([bend, nu / 2 * weights])
    if density.dispersion >= 0:
        variances = density.cell_outer.variances(density.rates.jacobian(point.x), covariance)
        slope, bend = _dispersion_slope(density, at, variances)
        gradient[density.dispersion] += slope
        diagonal[density.dispersion] += bend
    return gradient, information + np.diag(np.maximum(diagonal, _LEAST_HYPER_CURVATURE))


def _penalties_slope(density: Density, at: Conditional, covariance: Array) -> tuple[Array, Array]:
    """The penalties' part of the evidence's gradient and average information."""
    prior, point, rows = density.prior, at.point, at.point.rows
    # How each group's log sd moves with each coordinate.
    effect = -rows.log_slopes[: len(prior.size)] / 2
    force = rows.precision * point.residual
    squares = force * point.residual
    spread = rows.precision * density.prior_outer.variances(rows.matrix, covariance)
    gradient = (prior.by_group(squares + spread) - prior.rank) @ effect
    if prior.varying:
        turn = rows.log_slopes[len(prior.size) :] * rows.coefficients[:, None]
        moves = np.column_stack([matrix @ point.x for matrix in prior.varying]) @ turn
        gradient -= force @ moves
        # A variance is quadratic in the coefficients, so this difference is its exact slope.
        for index in np.flatnonzero(turn.any(axis=0)):
            up, down = (
                density.prior_outer.variances(prior.matrix(rows.coefficients + step), covariance)
                for step in (turn[:, index], -turn[:, index])
            )
            gradient[index] -= rows.precision @ (up - down) / 4
        # A regression coefficient gets half the information from a square that a log sd does.
        moves = prior.by_row(effect) * point.residual[:, None] - moves / np.sqrt(2)
        pushes = rows.transposed @ (rows.precision[:, None] * moves)
        information = (moves.T * rows.precision) @ moves
    else:
        forces = sparse.csr_array((force, np.arange(len(squares)), prior.first))
        pushes = (forces @ rows.matrix).T @ effect
        information = (effect.T * prior.by_group(squares)) @ effect
    explained = at.factor.whiten(pushes)
    return gradient, 2 * (information - explained.T @ explained)


def _dispersion_slope(density: Density, at: Conditional, variances: Array) -> tuple[float, float]:
    """Slope and curvature in log dispersion; `variances` are those of the cells' log rates."""
    cells, nudge = at.point.cells, 1e-4
    wider = density.dispersion_at(at.theta + nudge)
    nudged = cell_fit(density.problem.counts, at.point.log_rate, wider)
    shrinkage = variances @ (nudged.information - cells.information) / nudge
    # Extra variance phi^2 in a log rate with score s has average information 2 phi^4 s^2 P.
    precision = cells.information * np.maximum(1 - cells.information * variances, 0)
    bend = 2 * np.exp(4 * at.theta[density.dispersion]) * cells.score**2 @ precision
    return cells.dispersion_score.sum() - shrinkage / 2, bend

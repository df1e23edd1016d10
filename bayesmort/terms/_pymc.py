"""Any `Design` as a PyMC model: the one place that writes PyMC variables for a mortality model.

Each set of unknowns is one variable, whose log density is the sum of its penalties. So there is no
Potential among the priors, and PyMC can sample from them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from bayesmort._types import Array
from bayesmort.inference._problem import Counts, Penalty, Predictor
from bayesmort.terms._cells import MOST_DEATHS
from bayesmort.terms._design import Design, Variable, product_of
from bayesmort.terms._priors import Prior

LOG_RATES, OBSERVED_YEAR = "log_mx", "observed_year"
_MOST_ROTATED = 500


def add_to_model(design: Design) -> None:
    """Add the variables to the open model. One that `report` replaces is called ``NAME_raw``."""
    model, problem = pm.modelcontext(None), design.problem
    for variable in (*design.unknowns.values(), *design.derived.values()):
        for dim, size in variable.sizes.items():
            model.add_coord(dim, np.asarray(design.coords.get(dim, np.arange(size))))
    for dim in {dim for dims in design.new_dims.values() for dim in dims}:
        model.add_coord(dim, np.asarray(design.coords[dim]))
    at_start = design.at_start()
    changed = [name for name, value in design.report(at_start).items() if value is not None]

    def called(name: str) -> str:
        return f"{name}_raw" if name in changed else name

    kinds = {name: hyper.kind for name, hyper in problem.hypers.items()}
    values = {name: _hyper(called(name), p, kinds[name]) for name, p in design.priors.items()}
    hypers, x = dict(values), pt.zeros(len(problem.start))
    for (name, variable), penalties in zip(
        design.unknowns.items(), owned_penalties(design), strict=True
    ):
        prior = _JointPrior(penalties, variable, kinds)
        if variable.matrix is None:
            own = values[name] = prior.add(
                called(name), at_start[name], x, hypers, design.dims(name)
            )
        else:
            start = prior.to_sampled(problem.start[variable.places])
            own = prior.from_sampled(prior.add(f"{name}_free", start, x, hypers, None))
            values[name] = pm.Deterministic(
                called(name), _of(variable, own), dims=design.dims(name)
            )
        x = x[variable.places].set(own.ravel())
    for name, variable in design.derived.items():
        values[name] = pm.Deterministic(name, _of(variable, x[variable.places]))
    for name, value in design.report(values).items():
        if value is not None:
            pm.Deterministic(name, value, dims=design.dims(name))

    eta, in_cells = _predictor(problem.predictor, x)
    log_rates = _log_rates(design, eta, in_cells)
    if design.names_rates:
        pm.Deterministic("mx", pt.exp(log_rates), dims=model.named_vars_to_dims[log_rates.name])
    _observe(problem.counts, in_cells, hypers.get(problem.dispersion or ""))


def _hyper(name: str, prior: Prior, kind: str) -> Any:
    distribution = getattr(pm, prior.distribution)
    if kind == "correlation":
        return pm.Deterministic(name, 2 * distribution(f"{name}_unit", **prior.parameters) - 1)
    return distribution(name, **prior.parameters)


def _times(matrix: Any, vector: Any) -> Any:
    """A sparse product from operations that every PyTensor backend has."""
    entries = sparse.coo_array(matrix)
    if (np.bincount(entries.row, minlength=matrix.shape[0]) == 1).all():
        order = entries.row.argsort()
        return entries.data[order] * vector[entries.col[order]]
    return pt.zeros(matrix.shape[0])[entries.row].inc(entries.data * vector[entries.col])


def _of(variable: Variable, unknowns: Any) -> Any:
    values = variable.constant + _times(variable.matrix, unknowns)
    return values.reshape(tuple(variable.sizes.values()))


def _columns(penalty: Penalty) -> Array:
    return np.concatenate([penalty.rows.indices, *(rows.indices for _, rows in penalty.varying)])


def sampled_axes(penalties: Sequence[Penalty], variable: Variable) -> Array | None:
    """The directions in which PyMC moves constrained unknowns: a walk's steps, or orthonormal ones.

    The sparse bases that suit a factorisation are badly conditioned for its samplers.
    """
    matrix = variable.matrix
    if matrix is None or not matrix.shape[1] < matrix.shape[0] <= _MOST_ROTATED:
        return None
    rows = sparse.vstack([each.rows[:, variable.places] for each in penalties]).toarray()
    is_square = len(rows) == rows.shape[1] == np.linalg.matrix_rank(rows)
    return np.linalg.inv(rows if is_square else np.linalg.qr(matrix.toarray(), "r"))


def owned_penalties(design: Design) -> list[list[Penalty]]:
    """Each penalty goes to the last of the unknowns that it acts on."""
    owner = np.empty(len(design.problem.start), int)
    for number, variable in enumerate(design.unknowns.values()):
        owner[variable.places] = number
    owned: list[list[Penalty]] = [[] for _ in design.unknowns]
    for penalty in design.problem.penalties:
        if _columns(penalty).size:
            owned[owner[_columns(penalty)].max()].append(penalty)
    return owned


class _JointPrior:
    """The penalties on ``x[index]``, given the hyperparameters and the earlier unknowns."""

    def __init__(
        self, penalties: Sequence[Penalty], variable: Variable, kinds: Mapping[str, str]
    ) -> None:
        index, self.axes = variable.places, sampled_axes(penalties, variable)
        self.penalties, self.index, self.kinds = penalties, index, kinds
        touched = np.concatenate([index, *map(_columns, penalties)])
        self.earlier = np.setdiff1d(touched, index)
        self.columns = np.append(index, self.earlier)
        used = {penalty.scale for penalty in penalties}
        for penalty in penalties:
            varying = [power for powers, _ in penalty.varying for power in powers]
            used |= {power.name for power in (*penalty.stretch, *varying)}
        self.names = [name for name in kinds if name in used]

    def to_sampled(self, unknowns: Array) -> Array:
        return unknowns if self.axes is None else np.linalg.solve(self.axes, unknowns)

    def from_sampled(self, value: Any) -> Any:
        return value if self.axes is None else pt.dot(self.axes, value)

    def add(self, name: str, start: Array, x: Any, hypers: Mapping[str, Any], dims: Any) -> Any:
        core = ",".join(f"d{axis}" for axis in range(start.ndim))
        # The first parameter gives the shape and the starting point. PyMC has no empty ones.
        given = pt.concatenate([pt.stack([1.0, *(hypers[k] for k in self.names)]), x[self.earlier]])
        return pm.CustomDist(
            name,
            start,
            given,
            logp=self.logp,
            random=self.random,
            support_point=lambda rv, size, start, given: start,
            signature=f"({core}),(given)->({core})",
            dims=dims or None,
        )

    def _split(self, given: Any) -> tuple[dict[str, Any], Any]:
        hypers = {name: given[1 + at] for at, name in enumerate(self.names)}
        return hypers, given[1 + len(self.names) :]

    def _scale(self, penalty: Penalty, hypers: Mapping[str, Any]) -> Any:
        return hypers.get(penalty.scale or "", 1.0) * product_of(
            penalty.stretch, hypers, self.kinds
        )

    def logp(self, value: Any, start: Any, given: Any) -> Any:
        hypers, earlier = self._split(given)
        local, total = pt.concatenate([self.from_sampled(value.ravel()), earlier]), pt.zeros(())
        for penalty in self.penalties:
            count, scale = penalty.rows.shape[0], self._scale(penalty, hypers)
            residual = _times(penalty.rows[:, self.columns], local) - penalty.mean
            for powers, rows in penalty.varying:
                residual += product_of(powers, hypers, self.kinds) * _times(
                    rows[:, self.columns], local
                )
            squares, rank = (residual / (penalty.sd * scale)) ** 2, penalty.rank or count
            total -= rank * (pt.log(scale) + np.log(penalty.sd).mean())
            if nu := penalty.nu:
                power = (nu + penalty.together) / 2
                lengths = squares.reshape((-1, penalty.together)).sum(axis=1)
                constant = (
                    gammaln(power) - gammaln(nu / 2) - penalty.together * np.log(nu * np.pi) / 2
                )
                total += (constant - power * pt.log1p(lengths / nu)).sum()
            else:
                total -= (squares.sum() + rank * np.log(2 * np.pi)) / 2
        return total

    def random(self, start: Array, given: Array, rng: Any = None, size: Any = None) -> Array:
        """Least squares against noisy rows is an exact draw from their Gaussian."""
        hypers, earlier = self._split(np.ravel(given))
        matrices, targets, own = [], [], len(self.index)
        for penalty in self.penalties:
            count, rows = penalty.rows.shape[0], penalty.rows
            for powers, more in penalty.varying:
                rows = rows + float(product_of(powers, hypers, self.kinds)) * more
            sd = np.full(count, self._scale(penalty, hypers)) * penalty.sd
            if nu := penalty.nu:
                weights = rng.chisquare(nu, count // penalty.together) / nu
                sd /= np.repeat(np.sqrt(weights), penalty.together)
            rows = sparse.diags_array(1 / sd) @ rows[:, self.columns]
            matrices.append(rows[:, :own])
            targets.append(penalty.mean / sd - rows[:, own:] @ earlier + rng.standard_normal(count))
        matrix = sparse.vstack(matrices)
        drawn = spsolve(sparse.csc_array(matrix.T @ matrix), matrix.T @ np.concatenate(targets))
        return self.to_sampled(drawn).reshape(np.shape(start))


def _predictor(predictor: Predictor, x: Any) -> tuple[Any, Any]:
    """Eta, and each cell's log rate or, for binomial deaths, logit q."""
    eta = predictor.offset + _times(predictor.linear, x)
    for each in predictor.products:
        eta += _times(each.left, x)[each.left_index] * _times(each.right, x)[each.right_index]
    log_parts = eta
    if predictor.logistic is not None:
        log_parts = eta - predictor.logistic * pt.softplus(eta)
    if predictor.mixture is None:
        return eta, log_parts
    return eta, pt.log(_times(predictor.mixture, pt.exp(log_parts)))


def _log_rates(design: Design, eta: Any, in_cells: Any) -> Any:
    """Record the log rates on the design's grid, which may have finer ages than the data."""
    model, sizes = pm.modelcontext(None), design.grid.sizes
    log_rates = in_cells if len(design.problem.counts.deaths) == np.prod([*sizes.values()]) else eta
    if design.problem.counts.binomial:
        log_rates = log_rates - pt.softplus(log_rates - np.log(2))
    dims = []
    for dim, size in sizes.items():
        # An effect may run through years that have no data.
        dims.append(OBSERVED_YEAR if design.coords.get(dim, design.grid[dim]).size != size else dim)
        model.add_coord(dims[-1], design.grid[dim])
    return pm.Deterministic(LOG_RATES, log_rates.reshape(tuple(sizes.values())), dims=dims)


def _observe(counts: Counts, linked: Any, dispersion: Any) -> None:
    """PyMC's own count distributions would truncate fractional deaths."""

    def log_chance(deaths: Any, exposure: Any, linked: Any, shape: Any = None) -> Any:
        value = deaths * linked - pt.gammaln(deaths + 1)
        if counts.binomial:
            value += pt.gammaln(exposure + 1) - pt.gammaln(exposure - deaths + 1)
            return value - exposure * pt.softplus(linked)
        mean = exposure * pt.exp(linked)
        value += deaths * pt.log(exposure)
        if shape is None:
            return value - mean
        value += pt.gammaln(deaths + shape) - pt.gammaln(shape) - deaths * pt.log(shape)
        return value - (deaths + shape) * pt.log1p(mean / shape)

    def simulate(exposure: Array, linked: Array, *shape: Array, rng: Any, size: Any) -> Array:
        if counts.binomial:
            return (
                rng.binomial(np.rint(exposure).astype(int), 1 / (1 + np.exp(-linked)), size) * 1.0
            )
        noise = rng.gamma(shape[0], 1 / shape[0], size) if shape else 1
        return rng.poisson(np.minimum(exposure * np.exp(linked) * noise, MOST_DEATHS), size) * 1.0

    model, extra = pm.modelcontext(None), () if dispersion is None else (dispersion**-2,)
    known = np.setdiff1d(np.flatnonzero(counts.exposure), counts.censored)
    model.add_coord(cell := model.name_for("cell"), known)
    pm.CustomDist(
        "deaths",
        counts.exposure[known],
        linked[known],
        *extra,
        logp=log_chance,
        random=simulate,
        observed=counts.deaths[known],
        dims=cell,
    )
    if (hidden := counts.censored).size:
        possible = counts.low + np.arange((counts.high - counts.low).max() + 1)[:, None]
        most = np.minimum(possible, counts.high)
        each = log_chance(most, counts.exposure[hidden], linked[hidden], *extra)
        each += np.where(possible > counts.high, -np.inf, 0)
        pm.Potential("suppressed_deaths", pt.logsumexp(each, axis=0))

"""A problem's penalties as one matrix, and how the hyperparameters enter it.

``psi`` is ``theta`` followed by the logs of the Student-t weights. Whatever depends on it is a
monomial: a product of powers of bases. Each element has two bases, its value and its rest.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._formulas import CORRELATION, POSITIVE, SHARE, log_bases
from bayesmort.inference._problem import Hyper, Penalty, Power, Problem
from bayesmort.inference.factors._patterns import RowScaledSum

_KINDS = {"positive": POSITIVE, "correlation": CORRELATION, "share": SHARE}


class PriorRows:
    """All the penalties stacked, each row divided by its fixed sd.

    Rows fall into consecutive groups: a whole Gaussian penalty, or one Student-t vector. `powers`
    has the exponents of each group's precision, and then of the coefficient of each of `varying`.
    """

    def __init__(self, problem: Problem) -> None:
        penalties = [penalty for penalty in problem.penalties if penalty.rows.shape[0]]
        height, hypers = sum(penalty.rows.shape[0] for penalty in penalties), problem.hypers
        matrices, means, groups, precisions, coefficients, first = [], [], [], [], [], 0
        self.varying: list[sparse.csr_array] = []
        for penalty in penalties:
            count = penalty.rows.shape[0]
            sd = np.broadcast_to(penalty.sd, count)
            standardise = sparse.diags_array(1 / sd)
            matrices.append(standardise @ penalty.rows)
            means.append(penalty.mean / sd)
            size = penalty.together if penalty.nu else count
            groups += [(size, _rank(penalty, size), penalty.nu or 0.0)] * (count // size)
            precisions += [-2 * _sd_exponents(penalty, hypers)] * (count // size)
            for factors, matrix in penalty.varying:
                place = sparse.eye_array(height, count, k=-first)
                self.varying.append(sparse.csr_array(place @ standardise @ matrix))
                coefficients.append(_exponents(factors, hypers))
            first += count
        self.fixed = sparse.csr_array(sparse.vstack(matrices))
        self.mean = np.concatenate(means)
        self.size, self.rank, self.nu = (np.array(field) for field in zip(*groups, strict=True))
        self.first = np.concatenate([[0], np.cumsum(self.size)])
        self.heavy = np.flatnonzero(self.nu)

        kinds = [_KINDS[hyper.kind] for hyper in hypers.values()]
        self.kinds = np.array(kinds + [POSITIVE] * len(self.heavy), np.int64)
        powers = np.pad([*precisions, *coefficients], [(0, 0), (0, 2 * len(self.heavy))])
        powers[self.heavy, 2 * (len(hypers) + np.arange(len(self.heavy)))] = 1
        self.powers = sparse.csr_array(powers)
        # The log of the Gaussians' normalising constant is this times the logs of the bases.
        self.normaliser = self.rank @ powers[: len(groups)] / 2
        self._sum = RowScaledSum(self.fixed, self.varying)
        self._last: GivenRows | None = None

    def given(self, theta: Array, log_weights: Array | float = 0.0) -> "GivenRows":
        """The prior at one ``psi``. The last is remembered, as searches in ``x`` ask again."""
        psi = np.concatenate([theta, np.broadcast_to(log_weights, len(self.heavy))])
        last = self._last
        if last is None or not np.array_equal(last.psi, psi):
            last = self._last = GivenRows(self, psi)
        return last

    def monomials(self, powers: Array, psi: Array) -> Array:
        """The values of any monomials, given their exponents."""
        logs, _, negative = log_bases(self.kinds, psi)
        return _monomials(powers, logs, negative)

    def matrix(self, coefficients: Array) -> sparse.csr_array:
        """The rows, with these multiples of `varying` added."""
        return self._sum(coefficients)

    def by_row(self, of_groups: Array) -> Array:
        return np.repeat(of_groups, self.size, axis=0)

    def by_group(self, of_rows: Array) -> Array:
        return np.add.reduceat(of_rows, self.first[:-1], axis=-1)


class GivenRows:
    """The Gaussian prior ``matrix @ x ~ Normal(mean, 1 / sqrt(precision))`` at one ``psi``."""

    def __init__(self, prior: PriorRows, psi: Array) -> None:
        self.psi, self._prior = psi, prior
        logs, self._slopes, negative = log_bases(prior.kinds, psi)
        self.monomials = _monomials(prior.powers, logs, negative)
        self.group_precision, self.coefficients = np.split(self.monomials, [len(prior.size)])
        self.precision = prior.by_row(self.group_precision)
        self.log_normaliser = float(prior.normaliser @ logs)
        self.matrix = prior.matrix(self.coefficients)
        self.transposed = self.matrix.T

    @cached_property
    def log_slopes(self) -> Array:
        """The slope of the log of each monomial (rows) in each element of ``psi``."""
        by_base = self._prior.powers.toarray() * self._slopes
        return by_base[:, ::2] + by_base[:, 1::2]


def _monomials(powers: Array | sparse.csr_array, logs: Array, negative: Array) -> Array:
    return np.exp(powers @ logs) * (-1) ** (powers @ negative)


def _rank(penalty: Penalty, size: int) -> int:
    count = penalty.rows.shape[0]
    if penalty.rank is None or penalty.rank == count:
        return size
    if size != count or not 0 <= penalty.rank <= count:
        raise ValueError("A rank is at most the number of rows, of a Gaussian or one Student-t.")
    return penalty.rank


def _sd_exponents(penalty: Penalty, hypers: Mapping[str, Hyper]) -> Array:
    powers = [*penalty.stretch, Power(penalty.scale)] if penalty.scale else penalty.stretch
    if any(hypers[power.name].kind == "correlation" and not power.rest for power in powers):
        raise ValueError("An sd cannot be multiplied by a correlation, which may be 0 or less.")
    return _exponents(powers, hypers)


def _exponents(powers: Sequence[Power], hypers: Mapping[str, Hyper]) -> Array:
    exponents = np.zeros(2 * len(hypers))
    for name, exponent, rest in powers:
        kind = hypers[name].kind
        if rest and kind == "positive":
            raise ValueError(f"{name!r} is neither a share nor a correlation, so it has no rest.")
        if kind == "correlation" and not rest and (exponent < 0 or exponent % 1):
            raise ValueError(f"The correlation {name!r} takes only whole positive exponents.")
        exponents[2 * list(hypers).index(name) + rest] += exponent
    return exponents

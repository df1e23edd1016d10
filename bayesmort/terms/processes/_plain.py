"""Processes that tie no position to its neighbours."""

from dataclasses import dataclass

import numpy as np

from bayesmort._errors import DataError, check_choice, whole_number
from bayesmort._types import Array
from bayesmort.inference._problem import Power
from bayesmort.terms._along import Along, Part, Piece, Powers, Process, Site, Step, identity
from bayesmort.terms._axes import Positions

_HIGHEST_CORRELATED_DEGREE = 3


@dataclass(frozen=True)
class Fixed(Process):
    """A free value at each position: ``x ~ Normal(0, 1)``, or the prior named after the effect."""

    def along(self, site: Site) -> Along:
        piece = Piece(identity(len(site.positions.labels)), kind="named")
        return Along([piece], f"had a free value for each {site.axis.dim}")


@dataclass(frozen=True)
class IID(Process):
    """Independent values that are shrunk toward zero: ``x ~ Normal(0, NAME_sd)``."""

    def along(self, site: Site) -> Along:
        piece = Piece(identity(len(site.positions.labels)), typical=0.1)
        words = f"was independent normal for each {site.axis.dim}, with an inferred variance"
        return Along([piece], words, step=Step([Part(np.ones(1))], piece))


@dataclass(frozen=True)
class Linear(Process):
    """One coefficient, times the distance from the mean position."""

    def along(self, site: Site) -> Along:
        at = _varied(site, self, 2)
        piece = Piece(np.eye(1), kind="named", unit=1 / at.std())
        words = f"was linear in {site.axis.dim.removesuffix('_value')}"
        return Along([piece], words, basis=lambda p: (p.at - at.mean())[:, None])


@dataclass(frozen=True)
class Polynomial(Process):
    """Orthogonal polynomials: ``x0 + x1 u + x2 (u^2 - mean u^2) + ...``, where ``u`` is centred.

    Parameters
    ----------
    degree
        The highest power.
    correlated
        Beside a process in time, whether the coefficients' innovations are correlated. The
        hyperparameters ``NAME_corr_I_J`` are partial correlations, given the lower degrees.
    """

    degree: int = 1
    correlated: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", whole_number("degree", self.degree, 0))
        check_choice("correlated", self.correlated, (False, True))
        if self.correlated and self.degree > _HIGHEST_CORRELATED_DEGREE:
            raise DataError(f"Correlated polynomials go up to degree {_HIGHEST_CORRELATED_DEGREE}.")

    def along(self, site: Site) -> Along:
        at, count = _varied(site, self, self.degree + 1), self.degree + 1
        spread = at.std() or 1.0
        triangle = np.linalg.qr(np.vander((at - at.mean()) / spread, count, increasing=True), "r")
        monic = np.linalg.inv(triangle) * np.diag(triangle) * spread ** np.arange(count)

        def basis(positions: Positions) -> Array:
            return np.vander((positions.at - at.mean()) / spread, count, increasing=True) @ monic

        sizes = np.sqrt((basis(site.positions) ** 2).mean(axis=0))
        linked = _correlated(count) if self.correlated else [((), ())] * count
        pieces = [
            Piece(
                np.eye(count)[[j]], str(j), "named", others=others, stretch=stretch, unit=1 / size
            )
            for j, (size, (others, stretch)) in enumerate(zip(sizes, linked, strict=True))
        ]
        hypers = {power.name: "correlation" for _, stretch in linked for power in stretch}
        words = (
            f"was a polynomial of degree {self.degree} in {site.axis.dim.removesuffix('_value')}"
        )
        words += ", with correlated coefficients" if self.correlated else ""
        return Along(pieces, words, basis, f"{site.name}_degree", np.arange(count), hypers=hypers)


def _varied(site: Site, process: Process, fewest: int) -> Array:
    at = site.ordered(process)
    if len(at) < fewest:
        raise DataError(
            f"{site.name} needs {fewest} different values of {site.axis.dim.removesuffix('_value')}"
            f", and the data have {len(at)}. Select more, or give it fewer coefficients."
        )
    return at


def _correlated(count: int) -> list[tuple[tuple[Part, ...], Powers]]:
    """For each of `count` series: less its regression on the earlier ones, and the sd left.

    With partial correlations ``c``, the standardised series are ``y = L z`` for independent ``z``,
    where ``L(j, i) = c(i, j) prod over k < i of sqrt(1 - c(k, j)^2)``.
    """
    result = []
    scores: list[list[Part]] = []  # Each z as a sum of parts.
    for j in range(count):
        others, left = [], tuple[Power, ...]()
        for i, score in enumerate(scores):
            loading = (Power(f"sd:{j}"), Power(f"corr_{i}_{j}"), *left)
            others += [Part(-part.rows, (*loading, *part.powers)) for part in score]
            left += (Power(f"corr_{i}_{j}", 0.5, rest=True),)
        result.append((tuple(others), left))
        over_sd = (Power(f"sd:{j}", -1), *(power._replace(exponent=-0.5) for power in left))
        whole = [Part(np.eye(count)[[j]]), *others]
        scores.append([part._replace(powers=(*part.powers, *over_sd)) for part in whole])
    return result

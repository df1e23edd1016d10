"""Processes that tie no position to its neighbours."""

from collections.abc import Callable, Mapping, Sequence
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
        name = site.axis.dim.removesuffix("_value")
        return on_basis(
            site,
            orthogonal_polynomials(_varied(site, self, self.degree + 1), self.degree),
            {f"{site.name}_degree": range(self.degree + 1)},
            f"was a polynomial of degree {self.degree} in {name}",
            correlated=self.correlated,
        )


def orthogonal_polynomials(at: Array, degree: int) -> Callable[[Positions], Array]:
    """Those with leading coefficient 1 that are orthogonal over these positions."""
    spread = at.std() or 1.0

    def powers(values: Array) -> Array:
        return np.vander((values - at.mean()) / spread, degree + 1, increasing=True)

    triangle = np.linalg.qr(powers(at), "r")
    monic = np.linalg.inv(triangle) * np.diag(triangle) * spread ** np.arange(degree + 1)
    return lambda positions: powers(np.asarray(positions.at)) @ monic


def on_basis(
    site: Site,
    basis: Callable[[Positions], Array],
    coord: Mapping[str, Sequence[int]],
    words: str,
    *,
    correlated: bool,
) -> Along:
    """A few free coefficients, each with a prior of its own, labelled along one dimension."""
    ((dim, labels),) = coord.items()
    sizes, each = np.sqrt((basis(site.positions) ** 2).mean(axis=0)), np.eye(len(labels))
    linked = _correlated(labels) if correlated else [((), ())] * len(labels)
    pieces = [
        Piece(each[[j]], str(labels[j]), "named", others=others, stretch=stretch, unit=1 / sizes[j])
        for j, (others, stretch) in enumerate(linked)
    ]
    hypers = {power.name: "correlation" for _, stretch in linked for power in stretch}
    words += ", with correlated coefficients" if correlated else ""
    return Along(pieces, words, basis, dim, np.array(labels), hypers=hypers)


def _varied(site: Site, process: Process, fewest: int) -> Array:
    at = site.ordered(process)
    if len(at) < fewest:
        raise DataError(
            f"{site.name} needs {fewest} different values of {site.axis.dim.removesuffix('_value')}"
            f", and the data have {len(at)}. Select more, or give it fewer coefficients."
        )
    return at


def _correlated(labels: Sequence[int]) -> list[tuple[tuple[Part, ...], Powers]]:
    """For each series: less its regression on the earlier ones, and the sd left.

    With partial correlations ``c``, the standardised series are ``y = L z`` for independent ``z``,
    where ``L(j, i) = c(i, j) prod over k < i of sqrt(1 - c(k, j)^2)``.
    """
    result = []
    scores: list[list[Part]] = []  # Each z as a sum of parts.
    for own, j in zip(np.eye(len(labels))[:, None], labels, strict=True):
        others, left = [], tuple[Power, ...]()
        for i, score in zip(labels, scores, strict=False):
            loading = (Power(f"sd:{j}"), Power(f"corr_{i}_{j}"), *left)
            others += [Part(-part.rows, (*loading, *part.powers)) for part in score]
            left += (Power(f"corr_{i}_{j}", 0.5, rest=True),)
        result.append((tuple(others), left))
        over_sd = (Power(f"sd:{j}", -1), *(power._replace(exponent=-0.5) for power in left))
        whole = [Part(own), *others]
        scores.append([part._replace(powers=(*part.powers, *over_sd)) for part in whole])
    return result

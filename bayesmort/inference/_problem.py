"""What a model hands to inference: counts, a predictor, and Gaussian or Student-t prior terms.

The unknowns are a latent vector ``x`` and a few positive scales, which are handled as logarithms::

    eta    = offset + linear @ x + (left @ x)[left_index] * (right @ x)[right_index]
    m      = mixture @ link(eta)
    deaths ~ Poisson or NegativeBinomial, with mean exposure * m
    rows @ x ~ Normal(mean, sd * scale), for each term

Everything is data, so one compiled density serves every model, shape and prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy.sparse import csr_array

from bayesmort._types import Array


class HyperPrior(NamedTuple):
    """The log density of ``t = log(s)``, up to a constant.

    ``power t - precision (t - centre)^2 / 2 - linear s - square s^2 - inverse / s
    - tail log(1 + spread s^2)`` covers the usual families for a positive number.
    """

    power: float = 0.0
    precision: float = 0.0
    centre: float = 0.0
    linear: float = 0.0
    square: float = 0.0
    inverse: float = 0.0
    tail: float = 0.0
    spread: float = 0.0


@dataclass(frozen=True)
class Hyper:
    """A positive unknown, with a guess at which the search for its mode starts."""

    prior: HyperPrior
    start: float


@dataclass(frozen=True)
class Penalty:
    """The prior ``rows @ x ~ Normal(mean, sd * scale)``, independent between rows.

    With ``nu``, each run of ``together`` rows is instead one multivariate Student-t.
    """

    rows: csr_array
    mean: Array | float = 0.0
    sd: Array | float = 1.0
    scale: str | None = None
    nu: float | None = None
    together: int = 1


@dataclass(frozen=True)
class Product:
    """A bilinear part of the predictor."""

    left: csr_array
    left_index: Array
    right: csr_array
    right_index: Array


@dataclass(frozen=True)
class Predictor:
    """How ``x`` gives each cell's rate.

    The link is exp, or the logistic function where ``logistic`` is true. Without a ``mixture``
    (cells by elements of eta) there is one element of eta a cell.
    """

    linear: csr_array
    offset: Array | float = 0.0
    product: Product | None = None
    logistic: Array | None = None
    mixture: csr_array | None = None


@dataclass(frozen=True)
class Counts:
    """Flat cells. One with no deaths and no exposure adds nothing to the likelihood.

    The cells numbered in ``censored`` are known only to hold from ``low`` to ``high`` deaths.
    """

    deaths: Array
    exposure: Array
    censored: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Problem:
    """A posterior to sample.

    ``dispersion`` names the scale that is the negative binomial's coefficient of variation; without
    it deaths are Poisson. ``x`` may start with ``blocks`` runs of ``block_size`` unknowns (years,
    or areas) such that no cell and no row of a term joins two runs that are not neighbours. The
    work is then linear in the number of runs. Unknowns after them may be joined to anything.
    `ridge` says that the last unknown trades off against the others along a thin, curved ridge.
    """

    counts: Counts
    predictor: Predictor
    penalties: Sequence[Penalty]
    hypers: Mapping[str, Hyper]
    start: Array
    dispersion: str | None = None
    blocks: int = 0
    block_size: int = 0
    ridge: bool = False


@dataclass(frozen=True)
class Draws:
    """Draws with leading dimensions (chain, draw), and what the method reports about them."""

    latent: Array
    hypers: dict[str, Array]
    sample_stats: dict[str, Array]
    checks: dict[str, float]

    def every(self, step: int) -> "Draws":
        """Keep each `step`-th draw. The checks still speak of them all."""
        scales, stats = (
            {name: values[:, ::step] for name, values in part.items()}
            for part in (self.hypers, self.sample_stats)
        )
        return Draws(self.latent[:, ::step], scales, stats, self.checks)

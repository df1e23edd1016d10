"""What a model hands to inference: counts, a predictor, and Gaussian or Student-t prior terms.

The unknowns are a latent vector ``x`` and a few hyperparameters::

    eta    = offset + linear @ x + sum of (left @ x)[left_index] * (right @ x)[right_index]
    m      = mixture @ link(eta)
    deaths ~ Poisson or NegativeBinomial, with mean exposure * m
             or Binomial(exposure, logistic(eta))
    rows @ x ~ Normal(mean, sd * scale * stretch), for each penalty

Everything is data, so one compiled density serves every model, shape and prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from scipy.sparse import csr_array

from bayesmort._types import Array


class HyperPrior(NamedTuple):
    """The log density of ``t = log(s)``, up to a constant.

    ``power t - precision (t - centre)^2 / 2 - linear s - square s^2 - inverse / s
    - tail log(1 + spread s^2)`` covers the usual families for a positive number. With
    ``power=2a, tail=a+b, spread=1`` it is Beta(a, b) for a share, or for (1 + correlation) / 2.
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
    """An unknown, with a guess at its value from which the search for its mode starts.

    Inference moves a real number t, whose law is `prior`. The value is exp(t) if positive, tanh(t)
    for a correlation, and logistic(2t) for a share.
    """

    prior: HyperPrior
    start: float
    kind: Literal["positive", "correlation", "share"] = "positive"


class Power(NamedTuple):
    """A hyperparameter to a power or, with `rest`, ``1 - share`` or ``1 - correlation^2`` to it.

    A correlation itself takes only whole positive exponents.
    """

    name: str
    exponent: float = 1.0
    rest: bool = False


@dataclass(frozen=True)
class Penalty:
    """The prior ``rows @ x ~ Normal(mean, sd * scale * stretch)``, independent between rows.

    With ``nu``, each run of ``together`` rows is instead one multivariate Student-t.
    `stretch` is a product of powers. Each item of `varying` adds a product of powers times a matrix
    to `rows`, and must leave their determinant as it is. `rank` is the number of independent rows,
    if some depend on others.
    """

    rows: csr_array
    mean: Array | float = 0.0
    sd: Array | float = 1.0
    scale: str | None = None
    nu: float | None = None
    together: int = 1
    stretch: Sequence[Power] = ()
    varying: Sequence[tuple[Sequence[Power], csr_array]] = ()
    rank: int | None = None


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
    products: Sequence[Product] = ()
    logistic: Array | None = None
    mixture: csr_array | None = None


@dataclass(frozen=True)
class Counts:
    """Flat cells. One with no deaths and no exposure adds nothing to the likelihood.

    The cells numbered in ``censored`` are known only to hold from ``low`` to ``high`` deaths.
    If `binomial`, `exposure` is the number alive at the start, and logit q stands for the log rate.
    """

    deaths: Array
    exposure: Array
    censored: Array
    low: Array
    high: Array
    binomial: bool = False


@dataclass(frozen=True)
class Problem:
    """A posterior to sample.

    `dispersion` names the hyperparameter that is the negative binomial's coefficient of variation.
    `blocks` is a hint that ``x`` starts with so many runs of `block_size` unknowns (years, or
    areas), and that no cell or penalty joins two runs that are not neighbours. It changes only the
    speed, and may be wrong.
    `ridge` says that the last unknown trades off against the others along a thin, curved ridge.
    `watched` weighs the log rates of a run of cells, such as a year's ages. The quantiles of each
    run's weighted sum matter most, so a sampler may spread its draws evenly along them.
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
    watched: Array | None = None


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

"""Draws from a nested Laplace approximation, corrected by importance weights.

The hyperparameters' posterior is cut into strata. In each, candidates for ``x`` are drawn from a
Gaussian made afresh, and weighted by the exact density over the one that proposed them. The draws
are resampled from the candidates. docs/laplace.md has the derivation.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from bayesmort._threads import in_threads
from bayesmort._types import Array
from bayesmort.inference._density import Density
from bayesmort.inference._hypers import named_hypers
from bayesmort.inference._mode import Conditional, condition, find_mode
from bayesmort.inference._problem import Draws, Problem
from bayesmort.inference.laplace._skew import Skew, find_skew, watched_directions
from bayesmort.inference.laplace._strata import Strata, stratify
from bayesmort.inference.laplace._together import at_each
from bayesmort.inference.laplace._weights import effective_size, pareto_k, resample

# From candidates and their hyperparameters to other candidates, and the logs of further weights.
Carry = Callable[[Array, Array], tuple[Array, Array]]
# A stratum, its candidates, and the logs of their weights within it.
_Batch = tuple[int, Array, Array]

# Candidates for each draw: in a small problem; effectively, in a large one; and at most.
_PLENTY, _ENOUGH, _MOST = 3.0, 1.1, 5.0
_MOST_IN_A_SMALL_PROBLEM = 500
# The checks need this many candidates, however few the draws.
_FEWEST_CANDIDATES = 1000
_TRIAL_PAIRS = 64
_DOUBTFUL_K = 0.6
# At this efficiency, with no skewed direction, weights would change nothing.
_EVEN = 0.97
# With more unknowns, neither the strata's factors nor spare candidates fit in memory.
_MOST_UNKNOWNS_WEIGHTED = 5000


def sample_laplace(
    problem: Problem, chains: int, draws: int, rng: np.random.Generator, carry: Carry | None = None
) -> Draws:
    """Draws in random order, arranged as chains so that they look like any others."""
    density, total = Density(problem), chains * draws
    mode = find_mode(density)
    skew = find_skew(density, mode.centre, rng)
    small = len(problem.start) + len(problem.counts.deaths) <= _MOST_IN_A_SMALL_PROBLEM
    strata = stratify(density, mode, rng, fine=small)
    candidates = _Candidates(density, strata, skew, carry)
    weighted = len(problem.start) <= _MOST_UNKNOWNS_WEIGHTED
    # Here the strata's shares are known, and weights are sure to be used. So the candidates can be
    # drawn as each factor is made, which saves holding them all.
    if weighted and not (small or strata.all_traced or candidates.symmetric):
        wanted = total * min(_ENOUGH / candidates.efficiency(mode.centre, rng), _MOST)
        candidates.evenly = watched_directions(density, mode.centre)
        candidates.settle(max(_FEWEST_CANDIDATES, wanted), rng)
    else:
        candidates.settle(0, rng, hold=weighted)
    checks: dict[str, float] = {}
    if weighted:
        latent, stratum, checks = _weighted(candidates, total, rng, small)
    else:
        latent, stratum = candidates.unweighted(total, rng)
    theta = strata.theta_within(stratum, rng).reshape(chains, draws, -1)
    found = mode.converged and candidates.converged
    checks |= {"mode_found": float(found), "skew": skew.in_sds, "misfit": candidates.misfit}
    return Draws(latent.reshape(chains, draws, -1), named_hypers(problem.hypers, theta), {}, checks)


def _weighted(
    candidates: "_Candidates", total: int, rng: np.random.Generator, small: bool
) -> tuple[Array, Array, dict[str, float]]:
    """The draws, their strata and the checks, from candidates that are worth `total` draws."""
    first = max(_FEWEST_CANDIDATES, _PLENTY * total if small else 0)
    weights = candidates.add(first - len(candidates), rng)
    effective, most = effective_size(weights), _MOST * max(_FEWEST_CANDIDATES, total)
    even = effective > _EVEN * len(weights) and candidates.symmetric and not small
    if effective < total and not even:
        wanted = min(len(weights) * _ENOUGH * total / effective, most)
        weights = candidates.add(wanted - len(weights), rng)
    if pareto_k(weights) > _DOUBTFUL_K:
        # The estimate of k is rough, and much hangs on it.
        weights, even = candidates.add(most - len(weights), rng), False
    checks = {
        "candidates": float(len(weights)),
        "importance_ess": effective_size(weights),
        "pareto_k": pareto_k(weights),
    }
    if even and effective < total:
        return *candidates.unweighted(total, rng), checks
    # Such weights have failed their check. Flatten them, not to repeat a few draws many times.
    distinct = min(total, len(weights[weights > 0]))
    while effective_size(weights) < distinct / 2:
        weights = np.sqrt(weights)
    order = candidates.order()
    return *candidates.take(order[resample(weights[order], total, rng)]), checks


class _Candidates:
    """Weighted draws from the strata's Gaussians, in batches of one stratum."""

    def __init__(self, density: Density, strata: Strata, skew: Skew, carry: Carry | None) -> None:
        self._density, self._strata, self._skew, self._carry = density, strata, skew, carry
        self._starts, self._held = list(strata.start), dict[int, Conditional]()
        self._batches: list[_Batch] = []
        self.evenly: Array | None = None

    def __len__(self) -> int:
        return sum(len(x) for _, x, _ in self._batches)

    def settle(self, count: float, rng: np.random.Generator, *, hold: bool = False) -> None:
        """Find each stratum's Gaussian and share, drawing about `count` candidates on the way."""
        strata = self._strata
        pairs, streams = math.ceil(count / 2 / len(strata)), rng.spawn(len(strata))

        def in_stratum(index: int) -> tuple[float, bool, list[_Batch]]:
            given = self._gaussian(index)
            self._starts[index] = given.point.x
            if hold:
                self._held[index] = given
            batches = [(index, *self._draw(given, pairs, streams[index]))] if pairs else []
            return given.evidence, given.converged, batches

        found = at_each(self._density, in_stratum, range(len(strata)))
        evidence, converged = np.transpose([each[:2] for each in found])
        self._batches = [batch for each in found for batch in each[2]]
        self.converged = bool(converged.all())
        errors = evidence - strata.log_density
        if not np.isfinite(errors).all():
            raise np.linalg.LinAlgError("The posterior's density overflows in a stratum.")
        dimensions = strata.theta.shape[1] + strata.log_weights.shape[1]
        self.misfit = float(errors.std() / np.sqrt(max(dimensions, 1)))
        # Small errors in each of many Student-t weights add up to noise, which would leave a few
        # strata with everything. There the strata stay equally likely.
        self._log_density = strata.log_density if strata.all_traced else evidence
        self._shares = softmax(evidence - self._log_density)

    @property
    def symmetric(self) -> bool:
        """Whether the Gaussians serve as they are, in every direction."""
        return self._carry is None and not self._skew.gradients.size

    def efficiency(self, given: Conditional, rng: np.random.Generator) -> float:
        """A quick estimate of what a candidate is worth, in draws."""
        ratios = self._draw(given, _TRIAL_PAIRS, rng)[1]
        if not np.isfinite(ratios).all():
            return 1.0
        return effective_size(softmax(ratios)) / len(ratios)

    def unweighted(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws straight from the Gaussians, and their strata."""
        plain = self._skew._replace(gradients=self._skew.gradients[:, :0])
        latent, stratum = np.empty((count, len(plain.shift))), resample(self._shares, count, rng)
        for index in np.unique(stratum):
            members = np.flatnonzero(stratum == index)
            x = plain.draw(self._gaussian(index), (len(members) + 1) // 2, rng)[0]
            latent[members] = x[: len(members)]
        return latent, stratum

    def add(self, count: float, rng: np.random.Generator) -> Array:
        """Draw about `count` more. Gives the weights of all so far."""
        for index, pairs in enumerate(np.ceil(self._shares * count / 2).astype(int)):
            if pairs > 0:
                self._batches.append((index, *self._draw(self._gaussian(index), pairs, rng)))
        stratum = self._stratum()
        log_weights = np.concatenate([ratios for _, _, ratios in self._batches])
        log_weights -= self._log_density[stratum] + np.log(np.bincount(stratum)[stratum])
        finite = np.isfinite(log_weights)
        if not finite.any():
            raise np.linalg.LinAlgError("The posterior's density overflows at every candidate.")
        return softmax(np.where(finite, log_weights, -np.inf))

    def order(self) -> Array:
        """Resampling in order of the most skewed function adds the least noise to its tails."""
        gradient = self._skew.gradients[:, :1].sum(axis=1)
        return np.concatenate([x @ gradient for _, x, _ in self._batches]).argsort(kind="stable")

    def take(self, positions: Array) -> tuple[Array, Array]:
        """The candidates at these positions, and their strata."""
        latent = np.empty((len(positions), len(self._skew.shift)))
        starts = np.cumsum([0, *(len(x) for _, x, _ in self._batches)])

        def copy(batch: int) -> None:
            inside = np.flatnonzero((starts[batch] <= positions) & (positions < starts[batch + 1]))
            latent[inside] = self._batches[batch][1][positions[inside] - starts[batch]]

        in_threads(copy, range(len(self._batches)), latent.size)
        return latent, self._stratum()[positions]

    def _stratum(self) -> Array:
        return np.concatenate([np.full(len(x), index) for index, x, _ in self._batches])

    def _gaussian(self, index: int) -> Conditional:
        if index in self._held:
            return self._held[index]
        theta, log_weights = self._strata.theta[index], self._strata.log_weights[index]
        return condition(self._density, theta, log_weights, self._starts[index])

    def _draw(
        self, given: Conditional, pairs: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Candidates, and the logs of their weights within the stratum."""
        x, proposed = self._skew.draw(given, pairs, rng, self.evenly)
        ratios = self._density.log_joint(x, given.theta, given.log_weights) - proposed
        if self._carry is None:
            return x, ratios
        x, further = self._carry(x, given.theta)
        return x, ratios + further

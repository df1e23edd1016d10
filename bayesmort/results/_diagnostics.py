"""Whether a fit can be trusted, in numbers and in plain words."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

MOST_RHAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400
MOST_SKEW = 1.0
LEAST_EFFICIENCY = 0.2
MOST_PARETO_K = 0.7
MOST_MISFIT = 0.5
MOST_DISPERSION = 1.5
# What a stack adds to its members' checks.
STACKING = ("weight", "prior_weight", "crps", "origins", "origins_unfitted", "origins_failed")
# A member with less cannot make a stack's intervals too narrow.
_LEAST_WEIGHT_TO_ADVISE = 0.2
_MOST_NAMED = 5


def worst_of(main: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """One population's checks, from those of two parts. The dispersion is that of `main`."""
    worst = {str(name): each.item() for name, each in other.items()}
    for name, each in main.items():
        least = name in ("mode_found", "ess_bulk", "ess_tail")
        combine = np.add if name == "divergences" else np.minimum if least else np.maximum
        own = name not in other or name in ("dispersion", "cells")
        worst[str(name)] = each.item() if own else combine(each.item(), other[name].item())
    if weighted := [part for part in (main, other) if "importance_ess" in part]:
        uneven = min(
            weighted, key=lambda part: (part["importance_ess"] / part["candidates"]).item()
        )
        worst |= {name: uneven[name].item() for name in ("importance_ess", "candidates")}
    return xr.Dataset(worst)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The checks made on a fit. Print it to read them.

    The numbers are the worst over parameters and populations. Laplace draws form no chain, so
    R-hat and the bulk and tail effective sample sizes say nothing about them and are NaN; what is
    checked instead is the mode, the skew and the importance weights.

    Attributes
    ----------
    table : xarray.Dataset
        Each check, by population. ``fell_back`` is 1 where NUTS replaced a Laplace approximation,
        whose failed checks are kept beside NUTS's. A `Stack` has them by ``member`` too, with each
        one's ``weight``, ``prior_weight`` and ``crps``, and the counts ``origins``,
        ``origins_unfitted`` and ``origins_failed``.
    """

    table: xr.Dataset

    @property
    def ok(self) -> bool:
        """Whether the draws represent the posterior. Overdispersion is advice, not a failure."""
        return not self.problems

    @property
    def method(self) -> str:
        """What made the draws: ``"laplace"``, ``"nuts"``, or ``"laplace and nuts"``."""
        used = {"laplace": ~self._by_nuts, "nuts": self._by_nuts}
        return joined_methods(name for name, where in used.items() if self.table and where.any())

    @property
    def rhat(self) -> float:
        """The largest rank-normalised split R-hat. It must be under 1.01."""
        return self._worst(np.max, "rhat", self._by_nuts)

    @property
    def ess_bulk(self) -> float:
        """The smallest bulk effective sample size. It must be at least 400."""
        return self._worst(np.min, "ess_bulk", self._by_nuts)

    @property
    def ess_tail(self) -> float:
        """The smallest tail effective sample size. It must be at least 400."""
        return self._worst(np.min, "ess_tail", self._by_nuts)

    @property
    def divergences(self) -> int:
        """The number of divergent transitions. There must be none."""
        return int(np.nansum(self._values("divergences")))

    @property
    def importance_ess(self) -> float:
        """Laplace's smallest ``(sum w)^2 / sum w^2``. It must be a fifth of the candidates."""
        return self._worst(np.min, "importance_ess", ~self._by_nuts)

    @property
    def pareto_k(self) -> float:
        """The largest shape of the tail of Laplace's importance weights. It must be 0.7 or less."""
        return self._worst(np.max, "pareto_k", ~self._by_nuts)

    @property
    def dispersion(self) -> float:
        """The mean of ``(deaths - expected)^2 / variance`` over cells and draws; 1 is ideal."""
        return float(np.fmax.reduce(self._values("dispersion")))

    @property
    def problems(self) -> tuple[str, ...]:
        """Each failed check, with what to do next."""
        return tuple(self._problems())

    @property
    def advice(self) -> tuple[str, ...]:
        """Signs that the model, though correctly fitted, does not suit the data."""
        return (*self._overdispersion, *self._doubts_on_weights())

    @property
    def _overdispersion(self) -> tuple[str, ...]:
        # With few cells, chance alone takes the statistic far from 1.
        by_chance = 1 + 4 * np.sqrt(3 / np.maximum(self._values("cells"), 1))
        pearson = self._values("dispersion")
        high = pearson > np.fmax(MOST_DISPERSION, by_chance)
        high &= ~(self._values("weight") < _LEAST_WEIGHT_TO_ADVISE)
        if not high.any():
            return ()
        return (
            f"Overdispersion: deaths vary {pearson[high].max():.1f} times as much as the model "
            f"expects{self._where('dispersion', high)}, so its intervals are too narrow. If it is "
            "Poisson or binomial, use likelihood='negative-binomial', or DynamicLeeCarter for a "
            "forecast. Otherwise look for errors in the cells with the largest residuals.",
        )

    def __repr__(self) -> str:
        if not self.table:
            return "No diagnostics were recorded."
        figures = []
        if self._by_nuts.any():
            figures.append(
                f"R-hat {self.rhat:.3f}, bulk ESS {self.ess_bulk:.0f}, "
                f"tail ESS {self.ess_tail:.0f}, {self.divergences} divergences"
            )
            if (longer := self._values("thinning") > 1).any():
                figures.append(f"thinned from longer chains{self._where('thinning', longer)}")
        if not self._by_nuts.all():
            skew = f"skew {self._worst(np.max, 'skew', ~self._by_nuts):.2f} sd"
            if "importance_ess" in self.table:
                weights = f"importance ESS {self.importance_ess:.0f}, Pareto k {self.pareto_k:.2f}"
                figures += ["weighted Laplace draws", weights, skew]
            else:
                figures += ["independent Laplace draws", skew]
        if np.isfinite(self.dispersion):
            figures.append(f"dispersion {self.dispersion:.2f}")
        verdict = "Diagnostics passed" if self.ok else "DIAGNOSTICS FAILED"
        remarks = [*self._fallback, *self.problems, *self.advice, *self._weights]
        return "\n".join([f"{verdict}: {', '.join(figures)}.", *remarks])

    @property
    def _weights(self) -> list[str]:
        """A stack's weights: a line a group, unless all groups have the same."""
        if "weight" not in self.table.data_vars:
            return []
        members = self.table["member"].to_numpy()
        rows = self._values("weight").reshape(-1, len(members))
        groups = [""]
        if (rows != rows[0]).any():
            dims = self.table["weight"].dims[:-1]
            labels = itertools.product(*(self.table.indexes[dim] for dim in dims))
            groups = [f" ({' '.join(map(str, each))})" for each in labels]
        lines = [
            f"Weights{group}: {', '.join(map('{} {:.2f}'.format, members, row))}."
            for group, row in zip(groups[:_MOST_NAMED], rows, strict=False)
        ]
        if len(groups) > _MOST_NAMED:
            lines.append(f"The weights of {len(groups) - _MOST_NAMED} more are in fit.weights.")
        return lines

    def _doubts_on_weights(self) -> Iterator[str]:
        if (lost := self._values("origins_unfitted") > 0).any():
            yield (
                "A member could not be fitted at an earlier origin"
                f"{self._where('origins_unfitted', lost)}, so the weights rest on the others."
            )
        if (failed := self._values("origins_failed") > 0).any():
            yield (
                "A member's quick fit at an earlier origin failed its checks"
                f"{self._where('origins_failed', failed)}. Its forecast was scored as it stood, so "
                "the weights are less sure."
            )

    @property
    def _by_nuts(self) -> np.ndarray:
        names = ("rhat", "ess_bulk", "ess_tail", "divergences")
        measured = np.any([~np.isnan(self._values(name)) for name in names], axis=0)
        return measured | (("rhat" in self.table) & np.isnan(self._values("mode_found")))

    @property
    def _fallback(self) -> tuple[str, ...]:
        """Where and why NUTS replaced Laplace, if it did."""
        if not (replaced := self._values("fell_back") == 1).any():
            return ()
        where = self._where("fell_back", replaced)
        reasons = "".join(f" {fault}" for fault in self._laplace_faults(replaced))
        return (f"NUTS was run{where}, as the Laplace approximation failed its checks.{reasons}",)

    def _problems(self) -> Iterator[str]:
        yield from self._nuts_faults(self._by_nuts)
        for fault in self._laplace_faults(~self._by_nuts):
            yield f"{fault} Use method='nuts'."

    def _nuts_faults(self, among: np.ndarray) -> Iterator[str]:
        for where, _ in self._failing("rhat", among, lambda rhat: rhat < MOST_RHAT):
            yield (
                f"The chains disagree{where}: R-hat is {self.rhat:.3f}, and must be under "
                f"{MOST_RHAT}. Raise draws and tune."
            )
        for name, part in (("ess_bulk", "medians"), ("ess_tail", "interval ends")):
            for where, ess in self._failing(name, among, lambda n: n >= FEWEST_EFFECTIVE_DRAWS):
                yield (
                    f"The {part} rest on only {ess.min():.0f} effective draws{where}, and need "
                    f"{FEWEST_EFFECTIVE_DRAWS}. Raise draws."
                )
        for where, _ in self._failing("divergences", among, lambda count: count == 0):
            yield (
                f"The sampler diverged {self.divergences} times{where}, so it may have missed part "
                "of the posterior. Raise target_accept to 0.95, or merge sparse ages with regroup."
            )

    def _laplace_faults(self, among: np.ndarray) -> Iterator[str]:
        for where, _ in self._failing("mode_found", among, lambda found: found == 1):
            yield f"The search for the posterior's mode did not settle{where}."
        # An approximation that broke down has no other numbers.
        among = among & ~np.isnan(self._values("skew"))
        for where, skew in self._failing("skew", among, lambda skew: skew <= MOST_SKEW):
            distance = f"{skew.max():.1f} sd" if np.isfinite(skew).all() else "far"
            yield (
                f"The posterior is too skewed for the Laplace approximation{where}: a mean lies "
                f"{distance} from its mode."
            )
        needed = LEAST_EFFICIENCY * self._values("candidates")
        for where, ess in self._failing("importance_ess", among, lambda ess: ess >= needed):
            yield (
                f"The importance weights are too uneven{where}: their effective sample size is "
                f"{ess.min():.0f}, under {LEAST_EFFICIENCY:.0%} of the candidates."
            )
        for where, k in self._failing("pareto_k", among, lambda k: k <= MOST_PARETO_K):
            yield (
                f"The posterior has a longer tail than the Laplace approximation{where}: Pareto k "
                f"is {k.max():.2f}, and must be at most {MOST_PARETO_K}."
            )
        for where, misfit in self._failing("misfit", among, lambda sd: sd <= MOST_MISFIT):
            yield (
                f"The variance parameters are poorly approximated{where}: their misfit is "
                f"{misfit.max():.2f}, and must be at most {MOST_MISFIT}."
            )

    def _failing(
        self, name: str, among: np.ndarray, passes: Callable[[np.ndarray], np.ndarray]
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Where a check fails and its values there, if it was made and fails anywhere."""
        values = self._values(name)
        if name in self.table and (failed := among & ~passes(values)).any():
            yield self._where(name, failed), values[failed]

    def _worst(self, pick: Callable, name: str, among: np.ndarray) -> float:
        return float(pick(self._values(name)[among])) if among.any() else np.nan

    def _values(self, name: str) -> np.ndarray:
        if name in self.table:
            return self.table[name].to_numpy().ravel()
        return np.full(math.prod(self.table.sizes.values()), np.nan)

    def _where(self, name: str, failed: np.ndarray) -> str:
        if not self.table[name].ndim:
            return ""
        values = self.table[name]
        named = {dim: values.coords.get(f"{dim}_name", values[dim]).variable for dim in values.dims}
        index = pd.MultiIndex.from_product([each.to_numpy() for each in named.values()])[failed]
        names = [" ".join(map(str, key)) for key in index]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return f" ({'; '.join(names[:_MOST_NAMED])}{more})"


def joined_methods(methods: Iterable[str]) -> str:
    """Each method once, as in ``"laplace and nuts"``. Some of them may be joined already."""
    return " and ".join(sorted({name for each in methods for name in each.split(" and ") if name}))

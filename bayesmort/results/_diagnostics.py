"""Whether a fit can be trusted, in numbers and in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

MOST_RHAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400
MOST_SKEW = 1.0
MOST_DISPERSION = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The checks made on a fit. Print it to read them.

    The numbers are the worst over parameters and populations. Laplace draws are independent by
    construction, so R-hat and the effective sample sizes say nothing about them and are NaN; what
    is checked instead is that the mode was found and that the posterior is nearly symmetric.

    Attributes
    ----------
    table : xarray.Dataset
        Each check, by population.
    """

    table: xr.Dataset

    @property
    def ok(self) -> bool:
        """Whether the draws represent the posterior. Overdispersion is advice, not a failure."""
        return not self.problems

    @property
    def rhat(self) -> float:
        """The largest rank-normalised split R-hat. It must be under 1.01."""
        return float(self._values("rhat").max())

    @property
    def ess_bulk(self) -> float:
        """The smallest bulk effective sample size. It must be at least 400."""
        return float(self._values("ess_bulk").min())

    @property
    def ess_tail(self) -> float:
        """The smallest tail effective sample size. It must be at least 400."""
        return float(self._values("ess_tail").min())

    @property
    def divergences(self) -> int:
        """The number of divergent transitions. There must be none."""
        return int(np.nansum(self._values("divergences")))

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
        # With few cells, chance alone takes the statistic far from 1.
        by_chance = 1 + 4 * np.sqrt(3 / np.maximum(self._values("cells"), 1))
        dispersion = self._values("dispersion")
        high = dispersion > np.fmax(MOST_DISPERSION, by_chance)
        if not high.any():
            return ()
        return (
            f"Overdispersion: deaths vary {dispersion[high].max():.1f} times as much as the model "
            f"expects{self._where('dispersion', high)}, so its intervals are too narrow. Use "
            "likelihood='negative-binomial'; for a forecast, use DynamicLeeCarter.",
        )

    def __repr__(self) -> str:
        if "rhat" in self.table:
            figures = (
                f"R-hat {self.rhat:.3f}, bulk ESS {self.ess_bulk:.0f}, "
                f"tail ESS {self.ess_tail:.0f}, {self.divergences} divergences"
            )
            if (longer := self._values("thinning") > 1).any():
                figures += f", thinned from longer chains{self._where('thinning', longer)}"
        else:
            figures = f"independent Laplace draws, skew {self._values('skew').max():.2f} sd"
        if np.isfinite(self.dispersion):
            figures += f", dispersion {self.dispersion:.2f}"
        verdict = "Diagnostics passed" if self.ok else "DIAGNOSTICS FAILED"
        return "\n".join([f"{verdict}: {figures}.", *self.problems, *self.advice])

    def _problems(self) -> Iterator[str]:
        def failing(name: str, passed: np.ndarray) -> str | None:
            return self._where(name, ~passed) if name in self.table and not passed.all() else None

        if (where := failing("rhat", self._values("rhat") < MOST_RHAT)) is not None:
            yield (
                f"The chains disagree{where}: R-hat is {self.rhat:.3f}, and must be under "
                f"{MOST_RHAT}. Raise draws and tune."
            )
        for name, part in (("ess_bulk", "medians"), ("ess_tail", "interval ends")):
            values = self._values(name)
            if (where := failing(name, values >= FEWEST_EFFECTIVE_DRAWS)) is not None:
                yield (
                    f"The {part} rest on only {values.min():.0f} effective draws{where}, and need "
                    f"{FEWEST_EFFECTIVE_DRAWS}. Raise draws."
                )
        if (where := failing("divergences", self._values("divergences") == 0)) is not None:
            yield (
                f"The sampler diverged {self.divergences} times{where}, so it may have missed part "
                "of the posterior. Raise target_accept to 0.95, or merge sparse ages with regroup."
            )
        if (where := failing("mode_found", self._values("mode_found") == 1)) is not None:
            yield f"The search for the posterior's mode did not settle{where}. Use method='nuts'."
        if (where := failing("skew", self._values("skew") <= MOST_SKEW)) is not None:
            yield (
                f"The posterior is too skewed for the Laplace approximation{where}: a mean lies "
                f"{self._values('skew').max():.1f} sd from its mode. Use method='nuts'."
            )

    def _values(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy().ravel() if name in self.table else np.array([np.nan])

    def _where(self, name: str, failed: np.ndarray) -> str:
        if not self.table[name].ndim:
            return ""
        index = self.table[name].to_series().index[failed]
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        return f" ({'; '.join(names[:5])}{more})"

"""The age-period-cohort model, and Renshaw and Haberman's."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import check_choice
from bayesmort.models.cohort._family import DRIFT_PRIOR, CohortModel
from bayesmort.terms import Age, Cohort, Effect, Period, RandomWalk
from bayesmort.terms._along import Along, Piece, Process, Site
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import Prior

_A, _K = Effect("a", Age()), Effect("k", Period(), RandomWalk(drift=True))
_COHORT_SLOPE_SD = 1e-4


@dataclass(frozen=True, kw_only=True, repr=False)
class APC(CohortModel):
    """The age-period-cohort model: every age improves alike, and each cohort has its own level.

    ::

        log m(x, t) = a(x) + k(t) + g(t - x),      sum k = sum g = sum c g(c) = 0

    ``k`` is a random walk with drift. The default method is ``"laplace"``.

    Parameters
    ----------
    priors
        A `Prior` by name, such as ``k_drift``, ``k_sd``, ``g_sd`` or ``g_ar1``.
    likelihood
        ``"poisson"``, ``"negative-binomial"``, or ``"binomial"``, with which the terms give
        ``logit q``.
    cohort_process
        That of ``g``: ``"ar1"``, ``"ar2"``, or ``"arima"`` for ARIMA(1,1,0) with drift.
    drift_years
        The years from which a forecast takes its drift: a number of recent ones, or the first and
        the last. By default all.
    """

    _TREND_DEGREE: ClassVar[int] = 1

    def _terms(self, population: xr.Dataset) -> Terms:
        return _A + _K + self._cohort_effect

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {"k_drift": DRIFT_PRIOR}

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        return "This is the age-period-cohort model (Hobcraft, Menken and Preston 1982).", [
            "Hobcraft, J., Menken, J. and Preston, S. (1982). Age, period, and cohort effects in "
            "demography: a review. Population Index 48, 4-43."
        ]


@dataclass(frozen=True)
class _WithoutTrend(Process):
    """A process whose least-squares slope has a narrow prior about zero.

    Where b is nearly flat or k nearly straight, a slope in g trades off against b k along a curved
    ridge, which no fitting method follows well.
    """

    process: Process

    def along(self, site: Site) -> Along:
        along, at = self.process.along(site), site.ordered(self)
        slope = (at - at.mean()) / (len(at) * at.var())
        held = Piece(slope[None], "slope", "named", unit=_COHORT_SLOPE_SD)
        words = f"{along.words}, with its linear trend held near zero (Hunt and Villegas 2015)"
        return replace(along, pieces=[*along.pieces, held], words=words)


@dataclass(frozen=True, kw_only=True, repr=False)
class RenshawHaberman(CohortModel):
    """Lee-Carter with a cohort effect.

    ::

        log m(x, t) = a(x) + b(x) k(t) + [b0(x)] g(t - x),     mean b = 1,  sum k = sum g = 0

    The linear trend of ``g``, which the data can hardly tell from ``b k``, is held near zero by the
    prior ``g_slope``.

    Parameters
    ----------
    priors, likelihood, cohort_process, drift_years
        As in `APC`.
    cohort_loading
        ``"unit"``, or ``"free"`` for a loading ``b0`` that varies smoothly by age and averages 1.
    """

    cohort_loading: str = "unit"

    _TREND_DEGREE: ClassVar[int] = 0

    def __post_init__(self) -> None:
        check_choice("cohort_loading", self.cohort_loading, ("unit", "free"))
        super().__post_init__()

    def _terms(self, population: xr.Dataset) -> Terms:
        cohort: Terms = Effect("g", Cohort(), _WithoutTrend(*self._cohort_effect.processes))
        if self.cohort_loading == "free":
            cohort = Effect("b0", Age(), RandomWalk()) * cohort
        return _A + Effect("b", Age(), RandomWalk()) * _K + cohort

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        # Ages differ in pace, and cohorts persist. Vaguer priors let the two imitate each other.
        persistent = (
            {} if self.cohort_process == "arima" else {"g_ar1": Prior("Beta", alpha=12, beta=2)}
        )
        return persistent | {
            "k_drift": DRIFT_PRIOR,
            "b_sd": Prior("LogNormal", mu=np.log(0.03), sigma=0.4),
            "g_sd": Prior("LogNormal", mu=np.log(0.015), sigma=0.6),
        }

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        return "This is the model of Renshaw and Haberman (2006).", [
            "Renshaw, A. E. and Haberman, S. (2006). A cohort-based extension to the Lee-Carter "
            "model for mortality reduction factors. Insurance: Mathematics and Economics 38, "
            "556-570.",
            "Hunt, A. and Villegas, A. M. (2015). Robustness and convergence in the Lee-Carter "
            "model with cohort effects. Insurance: Mathematics and Economics 64, 186-202.",
        ]

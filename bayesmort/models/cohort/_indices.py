"""Models in which correlated indices move fixed shapes over age: CBD, M7 and Plat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.models.cohort._family import DRIFT_PRIOR, AgePeriodModel, CohortModel
from bayesmort.terms import Age, Effect, Period, RandomWalk
from bayesmort.terms._along import Along, Process, Site
from bayesmort.terms._axes import Positions
from bayesmort.terms._effects import Terms
from bayesmort.terms._priors import Prior
from bayesmort.terms.processes._plain import on_basis, orthogonal_polynomials

# Below this age, log rates are far from a line or a parabola.
_YOUNGEST_POLYNOMIAL_AGE = 40
# A drift in the shape is carried on for ever, so it is shrunk: by a prior under which ages 30 years
# apart differ in pace by about 1% a year.
_SLOPE_DRIFT, _CURVATURE_DRIFT = Prior("Normal", sigma=3e-4), Prior("Normal", sigma=1e-5)
_DRIFTS = {"k_drift_1": DRIFT_PRIOR, "k_drift_2": _SLOPE_DRIFT}


@dataclass(frozen=True)
class _Shapes(Process):
    """Polynomials in age. Plat's slope falls with age, and he adds one for the young."""

    degree: int
    plat: bool = False
    young: bool = False

    def along(self, site: Site) -> Along:
        polynomials = orthogonal_polynomials(site.ordered(self), self.degree)

        def basis(positions: Positions) -> Array:
            shapes = polynomials(positions) * ([1, -1] if self.plat else 1)
            return np.column_stack([shapes, shapes[:, 1].clip(0)]) if self.young else shapes

        words = "had indices for the level and the slope over age"
        if self.young or self.degree == 2:
            words += f" and for {'the younger ages' if self.young else 'the curvature'}"
        count = self.degree + 1 + self.young
        return on_basis(site, basis, {"index": range(1, count + 1)}, words, correlated=True)


def _indices(shapes: _Shapes) -> Effect:
    return Effect("k", Period(), RandomWalk(drift=True), Age(), shapes)


def _check_old(title: str, population: xr.Dataset) -> None:
    if (first := population["age"].item(0)) < _YOUNGEST_POLYNOMIAL_AGE:
        raise DataError(
            f"{title} suits only ages from {_YOUNGEST_POLYNOMIAL_AGE}, and these start at {first}. "
            "Select older ages, as with --ages 55:89, or use Plat or DynamicLeeCarter."
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class CBD(AgePeriodModel):
    """The Cairns-Blake-Dowd model of old ages: a straight line in age, whose ends wander.

    ::

        log m(x, t) = k1(t) + k2(t) u,       u = x - mean x

    The indices, ``k`` by ``index``, take correlated steps with drift. ``likelihood="binomial"``
    gives the original, for ``logit q``. It takes ages from 40.

    Parameters
    ----------
    priors, likelihood, drift_years
        As in `APC`. The priors are named by index: ``k_drift_1``, ``k_2_sd``, ``k_corr_1_2``.
    """

    def _terms(self, population: xr.Dataset) -> Terms:
        return _indices(_Shapes(1))

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return _DRIFTS

    def _check(self, population: xr.Dataset) -> None:
        _check_old(self._title, population)
        super()._check(population)

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        return "This is the model of Cairns, Blake and Dowd (2006).", [
            "Cairns, A. J. G., Blake, D. and Dowd, K. (2006). A two-factor model for stochastic "
            "mortality with parameter uncertainty: theory and calibration. Journal of Risk and "
            "Insurance 73, 687-718."
        ]


@dataclass(frozen=True, kw_only=True, repr=False)
class M7(CohortModel):
    """`CBD` with a curvature in age, and a cohort effect.

    ::

        log m(x, t) = k1(t) + k2(t) u + k3(t) (u^2 - mean u^2) + g(t - x)
        sum g = sum c g(c) = sum c^2 g(c) = 0

    Parameters
    ----------
    priors, likelihood, cohort_process, drift_years
        As in `APC` and `CBD`.
    """

    _TREND_DEGREE: ClassVar[int] = 2

    def _terms(self, population: xr.Dataset) -> Terms:
        return _indices(_Shapes(2)) + self._cohort_effect

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return _DRIFTS | {"k_drift_3": _CURVATURE_DRIFT}

    def _check(self, population: xr.Dataset) -> None:
        _check_old(self._title, population)
        super()._check(population)

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        return "This is the model M7 of Cairns and others (2009).", [
            "Cairns, A. J. G., Blake, D., Dowd, K., Coughlan, G. D., Epstein, D., Ong, A. and "
            "Balevich, I. (2009). A quantitative comparison of stochastic mortality models using "
            "data from England and Wales and the United States. North American Actuarial Journal "
            "13, 1-35."
        ]


@dataclass(frozen=True, kw_only=True, repr=False)
class Plat(CohortModel):
    """Plat's model: `APC` with a changing slope over age, and an index for the young.

    ::

        log m(x, t) = a(x) + k1(t) - k2(t) u + [k3(t) max(-u, 0)] + g(t - x),    u = x - mean x
        sum k = sum g = sum c g(c) = sum c^2 g(c) = 0

    ``k3`` is there when the data start below age 40.

    Parameters
    ----------
    priors, likelihood, cohort_process, drift_years
        As in `APC` and `CBD`.
    """

    _TREND_DEGREE: ClassVar[int] = 2

    def _terms(self, population: xr.Dataset) -> Terms:
        young = population["age"].item(0) < _YOUNGEST_POLYNOMIAL_AGE
        return Effect("a", Age()) + _indices(_Shapes(1, True, young)) + self._cohort_effect

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return _DRIFTS | {"k_drift_3": _SLOPE_DRIFT}

    def _remarks(self, data: xr.Dataset) -> tuple[str, list[str]]:
        return "This is the model of Plat (2009).", [
            "Plat, R. (2009). On stochastic mortality modeling. Insurance: Mathematics and "
            "Economics 45, 393-404."
        ]

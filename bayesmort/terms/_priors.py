"""Priors, named and parameterised as in PyMC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort._errors import DataError, check_choice
from bayesmort.inference._problem import Hyper, HyperPrior, Penalty

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The parameters of each distribution, with their defaults; None must be given.
_PARAMETERS: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": 1.0},
    "HalfNormal": {"sigma": 1.0},
    "HalfStudentT": {"nu": None, "sigma": 1.0},
    "HalfCauchy": {"beta": None},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
    "Exponential": {"lam": 1.0},
    "Gamma": {"alpha": None, "beta": None},
    "InverseGamma": {"alpha": None, "beta": None},
    "Beta": {"alpha": None, "beta": None},
}


def _half_student(nu: float, sigma: float) -> Hyper:
    return Hyper(HyperPrior(power=1, tail=(nu + 1) / 2, spread=1 / (nu * sigma**2)), sigma / 2)


_AS_SCALE: dict[str, Callable[..., Hyper]] = {
    "HalfNormal": lambda sigma: Hyper(HyperPrior(power=1, square=0.5 / sigma**2), sigma / 2),
    "HalfStudentT": _half_student,
    "HalfCauchy": lambda beta: _half_student(1, beta),
    "LogNormal": lambda mu, sigma: Hyper(HyperPrior(precision=sigma**-2, centre=mu), np.exp(mu)),
    "Exponential": lambda lam: Hyper(HyperPrior(power=1, linear=lam), 1 / lam),
    "Gamma": lambda alpha, beta: Hyper(HyperPrior(power=alpha, linear=beta), alpha / beta),
    "InverseGamma": lambda alpha, beta: Hyper(HyperPrior(power=-alpha, inverse=beta), beta / alpha),
}


_SUITABLE = {
    "signed": ["Normal", "StudentT"],
    "positive": list(_AS_SCALE),
    "correlation": ["Beta"],
    "share": ["Beta"],
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, with the name and parameters that it has in PyMC.

    Parameters
    ----------
    distribution
        For a parameter of either sign, ``"Normal"`` or ``"StudentT"``. For a positive one,
        ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``, ``"LogNormal"``, ``"Exponential"``,
        ``"Gamma"`` or ``"InverseGamma"``. For a share, ``"Beta"``; for a correlation or an
        autoregression's coefficient ``r``, ``"Beta"`` is the law of ``(1 + r) / 2``.
    **parameters
        Numbers. For a parameter that varies by age, ``mu`` and ``sigma`` may have one for each age.

    Examples
    --------
    >>> Prior("Normal", mu=-1.5, sigma=0.5)
    Prior('Normal', mu=-1.5, sigma=0.5)
    """

    distribution: str
    _values: tuple[tuple[str, Any], ...]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        check_choice("distribution", distribution, _PARAMETERS)
        for name in parameters:
            check_choice(f"parameter of {distribution}", name, _PARAMETERS[distribution])
        given = _PARAMETERS[distribution] | parameters
        values = tuple((name, _number(distribution, name, given[name])) for name in given)
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "_values", values)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Every parameter, defaults included."""
        return MappingProxyType(dict(self._values))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._values)
        return f"Prior({self.distribution!r}, {listed})"


def _number(distribution: str, name: str, value: Any) -> float | tuple[float, ...]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    may_vary = distribution in _SUITABLE["signed"] and name != "nu"
    if array.ndim > may_vary or not (np.isfinite(array) & ((array > 0) | (name == "mu"))).all():
        kind = "a number" if name == "mu" else "a positive number"
        raise DataError(f"{name} of a {distribution} prior must be {kind}; got {value!r}.")
    return tuple(array.tolist()) if array.ndim else float(array)


DISPERSION_PRIOR = Prior("LogNormal", mu=np.log(0.03), sigma=1)


def parse_prior(name: str, given: Any) -> Prior:
    """A `Prior` from itself, a mapping with a 'distribution' key, or pymc-extras' class."""
    if isinstance(given, Mapping) and "distribution" in given:
        prior = Prior(**given)
    elif hasattr(given, "distribution") and hasattr(given, "parameters"):
        prior = Prior(given.distribution, **given.parameters)
    else:
        raise DataError(
            f"The prior for {name!r} must be like Prior('Normal', mu=0, sigma=1) or "
            f"{{'distribution': 'Normal', 'mu': 0, 'sigma': 1}}; got {given!r}."
        )
    return prior


def check_suits(name: str, prior: Prior, kind: str) -> None:
    """Refuse a distribution whose range is not that of this kind of parameter."""
    check_choice(f"distribution for {name!r}:", prior.distribution, _SUITABLE[kind])


def as_hyper(prior: Prior, kind: Any = "positive") -> Hyper:
    """The prior of a hyperparameter, for inference."""
    if kind == "positive":
        return _AS_SCALE[prior.distribution](**prior.parameters)
    alpha, beta = prior.parameters.values()
    mean, law = alpha / (alpha + beta), HyperPrior(power=2 * alpha, tail=alpha + beta, spread=1)
    return Hyper(law, mean if kind == "share" else 2 * mean - 1, kind)


def as_penalty(prior: Prior, rows: "csr_array") -> Penalty:
    """The prior of ``rows @ x``, for inference."""
    mean, sd = (np.asarray(prior.parameters[name]) for name in ("mu", "sigma"))
    if {mean.size, sd.size} - {1, rows.shape[0]}:
        raise DataError(
            f"A {prior.distribution} prior has {max(mean.size, sd.size)} values where the "
            f"parameter has {rows.shape[0]}. Give one value, or one for each."
        )
    return Penalty(rows, mean=mean, sd=sd, nu=prior.parameters.get("nu"))

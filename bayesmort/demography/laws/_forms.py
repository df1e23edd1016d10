"""The laws of mortality as plain formulas.

Every function takes the parameters by name, ages ``x`` counted from the law's origin, and the
array module ``xp``: NumPy, or ``pytensor.tensor`` inside a PyMC model. All parameters are positive.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Form:
    """A law before its parameters are known.

    Attributes
    ----------
    parameters
        Their names.
    template
        The formula, with a field for each parameter and for ``x``.
    hazard
        ``hazard(p, x, xp)``, the force of mortality at exact age ``x``.
    cumulative_hazard
        ``cumulative_hazard(p, x, n, xp)``, its integral from ``x`` to ``x + n``.
    any_origin
        Whether ages may be counted from any origin, and not only from birth.
    """

    parameters: tuple[str, ...]
    template: str
    hazard: Callable[..., Any]
    cumulative_hazard: Callable[..., Any]
    any_origin: bool = True

    def qx(self, p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
        """The exact probability of dying between ``x`` and ``x + n``."""
        return -xp.expm1(-self.cumulative_hazard(p, x, n, xp))

    def formula(self, p: Mapping[str, float] | None = None, origin: float = 0) -> str:
        """The formula in true age ``x``, with numbers if `p` is given and symbols if not."""
        terms = {name: name if p is None else f"{p[name]:.10g}" for name in self.parameters}
        return self.template.format(x=f"(x - {origin:g})" if origin else "x", **terms)


def _constant(p: Parameters, x: Any, xp: Any = np) -> Any:
    return p["A"] + 0 * x


def _constant_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    return p["A"] * n + 0 * x


def _gompertz(p: Parameters, x: Any, xp: Any = np) -> Any:
    return p["B"] * xp.exp(p["b"] * x)


def _gompertz_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    return _gompertz(p, x, xp) * xp.expm1(p["b"] * n) / p["b"]


def _kannisto(p: Parameters, x: Any, xp: Any = np) -> Any:
    return 1 / (1 + xp.exp(-p["b"] * x) / p["B"])


def _kannisto_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    # ln((1 + u(x + n)) / (1 + u(x))) / b, in a form that keeps its digits as b tends to 0.
    return xp.log1p(_kannisto(p, x, xp) * xp.expm1(p["b"] * n)) / p["b"]


def _weibull(p: Parameters, x: Any, xp: Any = np) -> Any:
    return p["k"] / p["s"] * (x / p["s"]) ** (p["k"] - 1)


def _weibull_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    return ((x + n) / p["s"]) ** p["k"] - (x / p["s"]) ** p["k"]


def _siler(p: Parameters, x: Any, xp: Any = np) -> Any:
    return p["C"] * xp.exp(-p["c"] * x) + p["A"] + _gompertz(p, x, xp)


def _siler_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    childhood = -p["C"] * xp.exp(-p["c"] * x) * xp.expm1(-p["c"] * n) / p["c"]
    return childhood + p["A"] * n + _gompertz_integral(p, x, n, xp)


def _heligman_pollard(p: Parameters, x: Any, xp: Any = np) -> Any:
    """The law gives the odds of dying in each year of age; the hazard is level within the year."""
    age = np.floor(x)
    childhood = p["A"] ** ((age + p["B"]) ** p["C"])
    hump = (age > 0) * p["D"] * xp.exp(-p["E"] * xp.log(np.maximum(age, 1) / p["F"]) ** 2)
    return xp.log1p(childhood + hump + p["G"] * p["H"] ** age)


def _heligman_pollard_integral(p: Parameters, x: Any, n: Any, xp: Any = np) -> Any:
    end = x + n
    total = 0 * _heligman_pollard(p, end, xp)
    for passed in range(int(np.max(np.ceil(end) - np.floor(x)))):
        age = np.floor(x) + passed
        lived = np.maximum(np.minimum(end, age + 1) - np.maximum(x, age), 0)
        total = total + lived * _heligman_pollard(p, age, xp)
    return total


def _plus_constant(form: Form) -> Form:
    """Add Makeham's term, a hazard A that does not depend on age."""
    return Form(
        ("A", *form.parameters),
        form.template.replace("= ", "= {A} + "),
        lambda p, x, xp=np: p["A"] + form.hazard(p, x, xp),
        lambda p, x, n, xp=np: p["A"] * n + form.cumulative_hazard(p, x, n, xp),
    )


_GOMPERTZ = Form(("B", "b"), "mu(x) = {B} * exp({b} * {x})", _gompertz, _gompertz_integral)
_KANNISTO = Form(
    ("B", "b"),
    "mu(x) = {B} * exp({b} * {x}) / (1 + {B} * exp({b} * {x}))",
    _kannisto,
    _kannisto_integral,
)

FORMS = {
    "constant": Form(("A",), "mu(x) = {A}", _constant, _constant_integral),
    "gompertz": _GOMPERTZ,
    "makeham": _plus_constant(_GOMPERTZ),
    "weibull": Form(
        ("k", "s"),
        "mu(x) = {k} / {s} * ({x} / {s})**({k} - 1)",
        _weibull,
        _weibull_integral,
        any_origin=False,
    ),
    "kannisto": _KANNISTO,
    "kannisto-makeham": _plus_constant(_KANNISTO),
    "siler": Form(
        ("C", "c", "A", "B", "b"),
        "mu(x) = {C} * exp(-{c} * {x}) + {A} + {B} * exp({b} * {x})",
        _siler,
        _siler_integral,
        any_origin=False,
    ),
    "heligman-pollard": Form(
        ("A", "B", "C", "D", "E", "F", "G", "H"),
        "q(x) / (1 - q(x)) = {A}**(({x} + {B})**{C}) + {D} * exp(-{E} * log({x} / {F})**2)"
        " + {G} * {H}**{x}",
        _heligman_pollard,
        _heligman_pollard_integral,
        any_origin=False,
    ),
}

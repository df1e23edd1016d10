"""The settings that decide a fit's draws: their defaults, their limits, and how they resolve."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from bayesmort._errors import DataError, check_choice, whole_number
from bayesmort._random import seed_or_random

# "auto" is Laplace, and then NUTS for a population whose approximation fails its checks.
METHODS = ("nuts", "laplace", "auto")
_MOST = {"draws": 1_000_000, "chains": 1_000, "tune": 100_000}
# A thousand draws in all are enough for a backtest's scores, but NUTS needs more for its checks.
_LAPLACE_DRAWS_IN_A_BACKTEST = 250


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of ``fit`` that decide its draws. Make them with `resolve`."""

    method: str = "nuts"
    draws: int = 1000
    chains: int = 4
    seed: int
    tune: int = 300
    target_accept: float = 0.8

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        for name, most in _MOST.items():
            value = whole_number(name, getattr(self, name), 1)
            if value > most:
                raise DataError(
                    f"{name} is {value:,}; the limit is {most:,}, and the default "
                    f"{getattr(Settings, name):,}."
                )
            object.__setattr__(self, name, value)
        if not isinstance(self.target_accept, numbers.Real) or not 0 < self.target_accept < 1:
            raise DataError(f"target_accept lies between 0 and 1; got {self.target_accept!r}.")

    @classmethod
    def resolve(cls, model: Any = None, /, **given: Any) -> "Settings":
        """What was given; for what is None, the model's default, or else the general one."""
        for name in given:
            check_choice("option", name, [each.name for each in fields(cls)])
        chosen: dict[str, Any] = {"seed": seed_or_random(None)}
        if model is not None:
            method = "auto" if model._DEFAULT_METHOD == "laplace" else model._DEFAULT_METHOD
            chosen |= {"method": method, "target_accept": model._TARGET_ACCEPT}
        return cls(**chosen | {name: value for name, value in given.items() if value is not None})

    @classmethod
    def for_backtest(cls, **given: Any) -> "Settings":
        """As `resolve`, with the quicker defaults of a backtest, which are alike for all models."""
        given["method"] = "auto" if given.get("method") is None else given["method"]
        if given.get("draws") is None and given["method"] != "nuts":
            given["draws"] = _LAPLACE_DRAWS_IN_A_BACKTEST
        return cls.resolve(**given)

    @property
    def first_method(self) -> str:
        """The one that is tried first."""
        return "laplace" if self.method == "auto" else self.method

    def as_used(self, methods: Iterable[str]) -> "Settings":
        """With the plainest method that repeats draws which were made by `methods`."""
        return (
            self
            if any("nuts" in each for each in methods)
            else replace(self, method=self.first_method)
        )

    @property
    def total_draws(self) -> int:
        """Over all the chains."""
        return self.chains * self.draws

    @property
    def busy_cores(self) -> int:
        """The cores that one fit can use: nutpie runs each chain on a thread."""
        return self.chains if self.method == "nuts" else 1

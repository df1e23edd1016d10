"""The settings that decide a fit's draws."""

import secrets
from dataclasses import dataclass

from bayesmort._errors import DataError, check_choice, whole_number

METHODS = ("nuts", "laplace")


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit`` that decide its draws."""

    method: str
    draws: int
    chains: int
    seed: int
    tune: int
    target_accept: float

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        for name, least in (("draws", 1), ("chains", 1), ("seed", 0), ("tune", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not 0 < self.target_accept < 1:
            raise DataError(f"target_accept lies between 0 and 1; got {self.target_accept}.")


def seed_or_random(seed: int | None) -> int:
    """A run without a seed gets one, which is recorded so that the run can be repeated."""
    return secrets.randbits(31) if seed is None else seed

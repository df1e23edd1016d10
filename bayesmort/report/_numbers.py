"""Rounding for readers: numbers that stand together have the same decimals."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

Limits = Iterable[tuple[Any, Any]]

_MOST_PLACES = 10
# Limits that differ by less than this share of their size differ by rounding error alone.
_SAME = 1e-6


def significant(values: Any, digits: int = 3) -> int:
    """The decimals that show the smallest of these values to so many digits."""
    values = np.abs(np.asarray(values, float))
    return _places(values[np.isfinite(values) & (values > 0)], digits)


def _places(positive: Any, digits: int) -> int:
    if not positive.size:
        return 0
    return int(np.clip(digits - 1 - np.floor(np.log10(positive.min())), 0, _MOST_PLACES))


class Decimals(NamedTuple):
    """One way to print numbers. `separator` goes between thousands, and NaN prints as nothing."""

    places: int
    separator: str = ""

    @classmethod
    def apart(cls, least: int, limits: Limits, separator: str = "") -> "Decimals":
        """`least` decimals, or as many more as make each lower limit differ from its upper one."""
        for pair in limits:
            lower, upper = (np.asarray(end, float) for end in pair)
            with np.errstate(invalid="ignore"):
                gaps = upper - lower
            least = max(least, _places(gaps[gaps > _SAME * np.abs(upper)], 1))
        return cls(least, separator)

    def number(self, value: float) -> str:
        """Such as '83.40'."""
        text = "" if np.isnan(value) else f"{value:z{self.separator}.{self.places}f}"
        return text.replace("-", "\N{MINUS SIGN}")

    def interval(self, lower: float, upper: float) -> str:
        """Such as '83.4 to 86.9'; or one number, for a value that is known."""
        return " to ".join(dict.fromkeys([self.number(lower), self.number(upper)]))

    def rows(self, values: Iterable[float], limits: Limits) -> list[list[str]]:
        """Each value, and then its intervals."""
        spans = (map(self.interval, lower, upper) for lower, upper in limits)
        return [list(row) for row in zip(map(self.number, values), *spans, strict=True)]

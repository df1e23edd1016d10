"""A typical human schedule of mortality, and the one rule for where an age group stands."""

import numpy as np

from bayesmort._types import Array
from bayesmort.data._limits import MAX_AGE

# Every single age that data may hold, and enough beyond them for an open group to die out.
AGES = np.arange(MAX_AGE + 20)


def _typical_rates() -> Array:
    """Childhood decline, a step up in adolescence, and a logistic rise with age."""
    middle = AGES + 0.5
    childhood = np.where(AGES == 0, 0.008, 0.0011 * middle**-0.95)
    adolescence = 0.00035 / (1 + np.exp(-(middle - 16.5) / 2.2))
    ageing = 1 / (1 + np.exp(-0.105 * (middle - 102.5)))
    return childhood + adolescence + ageing


TYPICAL = _typical_rates()


def stationary_years(rates: Array) -> Array:
    """The years lived at each of a run of single ages, per person who reaches the first."""
    return np.exp(rates - rates.cumsum()) * -np.expm1(-rates) / rates


def group_rate(rates: Array, start: int, width: float) -> float:
    """The death rate of an age group in the stationary population of `rates`, given at `AGES`."""
    within = rates[int(start) : int(min(start + width, len(rates)))]
    return float(np.average(within, weights=stationary_years(within)))


def group_middles(ages: Array, widths: Array) -> Array:
    """The middle of each closed group, and the typical mean age at death in an open one."""
    middles = ages + np.asarray(widths) / 2
    if np.isinf(middles[-1]):
        middles[-1] = ages[-1] + 1 / group_rate(TYPICAL, ages[-1], np.inf)
    return middles

"""The tables that recipes share. Their docstrings are the help of the commands' flags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bayesmort._errors import checked_levels
from bayesmort.data.reading._selection import DataOptions

Column = Literal["mx", "qx", "px", "ax", "lx", "dx", "Lx", "Tx", "ex"]
# Years ahead, where neither a horizon nor a last year is given.
USUAL_HORIZON = 30


@dataclass(frozen=True, kw_only=True)
class Chains:
    """The sampler's settings. One left at None has the default that `Settings` gives it.

    Parameters
    ----------
    draws
        The number of draws in each chain; 1000 by default, or 250 in a backtest not by nuts.
    chains
        The number of chains; 4 by default.
    seed
        The same seed gives the same results. Without one, one is chosen and put in the recipe.
    tune
        NUTS's tuning steps in each chain.
    target_accept
        The acceptance rate that NUTS aims for. Raise it if there are divergences.
    """

    draws: int | None = None
    chains: int | None = None
    seed: int | None = None
    tune: int | None = None
    target_accept: float | None = None


@dataclass(frozen=True, kw_only=True)
class Sampling(Chains):
    """How the posterior is sampled.

    Parameters
    ----------
    method
        nuts is exact; laplace is a quicker approximation; auto is laplace, and then nuts for a
        population whose approximation fails its checks. By default auto, except for a forecast by
        lee-carter.
    """

    method: Literal["nuts", "laplace", "auto"] | None = None


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What the tables hold.

    Parameters
    ----------
    levels
        The probability of an interval. May be repeated.
    at_ages
        An age for life_expectancy.csv. May be repeated. By default 0 and 65, where the data have
        them, or else the first age.
    """

    levels: tuple[float, ...] = (0.5, 0.8, 0.95)
    at_ages: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        checked_levels(self.levels)


@dataclass(frozen=True, kw_only=True)
class DrawOptions:
    """How the draws of a saved fit or forecast are used.

    Parameters
    ----------
    levels
        The probability of an interval. May be repeated. By default 0.5, 0.8 and 0.95.
    seed
        The seed of the fit's forecast. By default the fit's own.
    scenario
        Forecast a fit with the shocks or jump-off of the command that saved it.
    """

    levels: tuple[float, ...] = ()
    seed: int | None = None
    scenario: bool = True


USUAL_DRAWS = DrawOptions()
NO_OPTIONS, DEFAULT_SAMPLING, DEFAULT_OUTPUTS = DataOptions(), Sampling(), Outputs()


@dataclass(frozen=True, kw_only=True)
class Areas:
    """What is known of the areas, and their sums.

    Parameters
    ----------
    area_tables
        A table by area, or by area and year, with covariates, names, regions or centroids (x and
        y, or lon and lat); or boundaries. Centroids or boundaries add maps.png. May be repeated.
    add_up_to
        A column of --areas that gives each area's larger region, or all. Adds regions.csv.
    """

    area_tables: tuple[Path, ...] = ()
    add_up_to: str | None = None


NO_AREAS = Areas()

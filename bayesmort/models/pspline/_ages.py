"""The single ages on which a P-spline lives, and how they add up to the data's groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._types import Array
from bayesmort.demography._typical import group_middles, group_rate, stationary_years
from bayesmort.terms._cells import rough_counts

# A group's own deaths outweigh the overall level, in a rough rate, from this many up.
_ROUGH_DEATHS = 10


@dataclass(frozen=True)
class SingleAges:
    """Every single age from the first group to the last. An open group stays whole."""

    starts: tuple[int, ...]
    widths: tuple[float, ...]

    @classmethod
    def of(cls, data: xr.Dataset) -> "SingleAges":
        ages = data["age"].to_numpy().astype(int)
        return cls(tuple(ages.tolist()), tuple(data["age_width"].to_numpy().tolist()))

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.widths[-1]))

    @cached_property
    def ages(self) -> Array:
        return np.arange(self.starts[0], self.starts[-1] + self._spans[-1])

    @property
    def has_infants(self) -> bool:
        return self.starts[0] == 0 and len(self.ages) > 1

    @property
    def is_grouped(self) -> bool:
        return len(self.ages) != len(self.starts)

    @cached_property
    def single_widths(self) -> Array:
        return np.append(np.ones(len(self.ages) - 1), np.inf if self.is_open else 1)

    @cached_property
    def positions(self) -> Array:
        """Where splines are read."""
        return group_middles(self.ages, self.single_widths)

    def log_rates(self, rates: Array) -> Array:
        """From rates at every age from 0."""
        own = rates[self.ages]
        if self.is_open:
            own[-1] = group_rate(rates, self.starts[-1], np.inf)
        return np.log(own)

    def shares(self, population: xr.Dataset, log_standard: Array) -> sparse.csr_array:
        """Each single age's share of its group's exposure, as (group, single age).

        The data do not give these. They are those of a stationary population, as in an abridged
        life table, under the standard scaled to the group's deaths.
        """
        standard = np.exp(log_standard)
        deaths, expected = self.against(population, log_standard)
        overall = (deaths.sum() + 0.5) / (expected.sum() + 0.5)
        ratios = (deaths + _ROUGH_DEATHS) / (expected + _ROUGH_DEATHS / overall)
        shares = np.zeros(self._members.shape)
        for row, members, ratio in zip(shares, self._members, ratios, strict=True):
            years = stationary_years(np.minimum(standard[members] * ratio, 1))
            row[members] = years / years.sum()
        return sparse.csr_array(shares)

    def against(self, population: xr.Dataset, log_standard: Array) -> tuple[Array, Array]:
        """Deaths in each age group, and roughly how many the standard expects."""
        deaths, exposure = (
            cells.reshape(-1, len(self.starts)).sum(axis=0) for cells in rough_counts(population)
        )
        return deaths, exposure * (self._members @ np.exp(log_standard)) / self._spans

    @cached_property
    def _spans(self) -> Array:
        return np.where(np.isinf(self.widths), 1, self.widths).astype(int)

    @cached_property
    def _members(self) -> Array:
        since_start = self.ages - np.array(self.starts)[:, None]
        return (since_start >= 0) & (since_start < self._spans[:, None])

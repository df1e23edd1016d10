"""What one file gives, before it is joined to the others."""

from dataclasses import dataclass, field

import xarray as xr

from bayesmort.data._meaning import Periods


@dataclass
class Part:
    """Variables that share their coordinates."""

    file: str
    data: xr.Dataset
    population_date: str | None = None
    periods: Periods = field(default_factory=dict)
    average: bool = False  # a yearly mean over each period, and not its sum

    @property
    def years_pooled(self) -> int:
        return max((last - first + 1 for first, last in self.periods.values()), default=1)

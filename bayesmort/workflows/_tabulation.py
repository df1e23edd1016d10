"""The tables that a fitting command makes of a fit."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._meaning import lone_cause
from bayesmort.report._summaries import LEVELS, rate_intervals
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import intervals
from bayesmort.results._ranks import ranks
from bayesmort.results._tables import flat_table, interval_table
from bayesmort.workflows._outputs import EXPECTANCY

RATES, RANKS, WEIGHTS = "rates.csv", "ranks.csv", "weights.csv"


@dataclass(frozen=True)
class Tabulation:
    """Makes the same rows from a fit of all the populations as from a fit of each.

    `labels` are the dimensions of the data besides age, in the order of their columns. `forecast`
    holds the arguments of `Fit.forecast`, or is None where the fitted rates are the result.
    """

    labels: tuple[str, ...]
    ages: tuple[int, ...]
    levels: tuple[float, ...]
    forecast: dict[str, Any] | None = None
    rank: str | None = None

    def __call__(self, fit: Fit) -> dict[str, pd.DataFrame]:
        return self.tables(self.result(fit))

    def result(self, fit: Fit) -> Fit | Forecast:
        """What the tables describe."""
        return fit if self.forecast is None else fit.forecast(**self.forecast)

    def tables(self, result: Fit | Forecast) -> dict[str, pd.DataFrame]:
        """Each table by the name of its file."""
        # At the usual levels, the figure and the report need the same summary, and share it.
        usual = self.levels == LEVELS
        rates = rate_intervals(result) if usual else intervals(result.mx, self.levels)
        tables = {RATES: self._ordered(interval_table(rates), rates)}
        if "weight" in (checks := result.diagnostics.table).data_vars:
            groups = [label for label in self.labels if label != "year"]
            tables[WEIGHTS] = flat_table(checks[["weight"]])[[*groups, "member", "weight"]]
        if "cause" in self.labels or lone_cause(result.mx):
            notice("The rates of one cause give no life expectancy. Sum the causes to have it.")
            return tables
        try:
            expectancy = result.life_expectancy(list(self.ages))
        except DataError as error:
            notice(f"These rates give no life expectancy. {error}")
            return tables
        summary = intervals(expectancy, self.levels)
        tables[EXPECTANCY] = self._ordered(interval_table(summary), summary)
        if self.rank is not None:
            ranked = ranks(expectancy, self.rank, level=max(self.levels))
            tables[RANKS] = self._ordered(flat_table(ranked.drop_dims("rank")), ranked)
        return tables

    def _ordered(self, table: pd.DataFrame, source: xr.Dataset) -> pd.DataFrame:
        values = [name for name in table if name not in source.coords]
        return table[[*self.labels, "age", *values]]

"""The tables that a fitting command makes of a fit."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice, quietly
from bayesmort.areas import aggregate
from bayesmort.data._meaning import lone_cause
from bayesmort.data._pieces import is_held
from bayesmort.demography import life_expectancy
from bayesmort.report._areas import area_summaries, tell_left_out
from bayesmort.report._summaries import (
    LEVELS,
    expectancy_at,
    expectancy_intervals,
    rate_intervals,
    usual_ages,
)
from bayesmort.results._digits import to_supported_digits
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import intervals
from bayesmort.results._ranks import ranks
from bayesmort.results._tables import SHORT, flat_table, interval_table, with_names
from bayesmort.workflows._outputs import EXPECTANCY

RATES, RANKS, WEIGHTS = "rates.csv", "ranks.csv", "weights.csv"
REGIONS, EVERY_AREA = "regions.csv", "all"
AREA_FILES = (REGIONS, "trends.csv", "effects.csv", "inequality.csv")
_SPAN = ("first_year", "last_year")


@dataclass(frozen=True)
class Tabulation:
    """Makes the same rows from a fit of all the populations as from a fit of each.

    `labels` are the dimensions of the data besides age, in the order of their columns. `forecast`
    holds the arguments of `Fit.forecast`, or is None where the fitted rates are the result. A
    `short` table of rates has only the digits that the draws support.
    """

    labels: tuple[str, ...]
    ages: tuple[int, ...]
    levels: tuple[float, ...]
    forecast: dict[str, Any] | None = None
    rank: str | None = None
    add_up_to: str | None = None
    short: bool = False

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
        if self.short:
            rates = to_supported_digits(rates, result.mx.sizes["chain"] * result.mx.sizes["draw"])
        tables = {RATES: self._ordered(interval_table(rates), rates)}
        tables[RATES].attrs[SHORT] = self.short
        if "weight" in (checks := result.diagnostics.table).data_vars:
            groups = [label for label in self.labels if label != "year"]
            tables[WEIGHTS] = flat_table(checks[["weight"]])[[*groups, "member", "weight"]]
        if "cause" in self.labels or lone_cause(result.mx):
            notice("The rates of one cause give no life expectancy. Sum the causes to have it.")
            return tables
        try:
            summary = self._expectancy(result)
        except DataError as error:
            notice(f"These rates give no life expectancy. {error}")
            return tables
        tables[EXPECTANCY] = self._ordered(interval_table(summary), summary)
        return tables | self._of_areas(result)

    def _expectancy(self, result: Fit | Forecast) -> xr.Dataset:
        usual = self.levels == LEVELS and set(self.ages) <= set(usual_ages(result))
        if not usual:
            return expectancy_at(result, list(self.ages), self.levels)
        # The report shares this pass over the rates. In pieces, each would repeat its notices.
        return expectancy_intervals(result, aloud=is_held(result.mx)).sel(age=list(self.ages))

    def _of_areas(self, result: Fit | Forecast) -> dict[str, pd.DataFrame]:
        tables, ages = {}, list(self.ages)
        if self.add_up_to is not None:
            regions = aggregate(result, None if self.add_up_to == EVERY_AREA else self.add_up_to)
            with quietly():
                tables[REGIONS] = interval_table(
                    intervals(life_expectancy(regions, ages), self.levels)
                )
        if self.rank is None:
            return tables
        rates = result.mx if self.forecast is None else result.mx.isel(year=[-1])
        with quietly():
            ranked = ranks(life_expectancy(rates, ages), self.rank, level=max(self.levels))
        table = self._ordered(flat_table(ranked.drop_dims("rank")), ranked)
        tables[RANKS] = table.assign(level=ranked.attrs["level"])
        summaries = area_summaries(result, self.levels, min(ages))
        tell_left_out(result, summaries)
        for name, summary in summaries.items():
            years = {key: summary.attrs[key] for key in _SPAN if key in summary.attrs}
            table = tables[f"{name}.csv"] = interval_table(summary.assign_coords(years))
            if "per" in summary.coords:
                per = table["covariate"].map(summary["per"].to_series())
                table.insert(table.columns.get_loc("covariate") + 1, "per", per)
        return tables

    def _ordered(self, table: pd.DataFrame, source: xr.Dataset) -> pd.DataFrame:
        values = [name for name in table if name not in source.coords]
        return table[[*with_names(self.labels, source), "age", *values]]

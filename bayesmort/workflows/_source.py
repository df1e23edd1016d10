"""What the deterministic commands share: mortality from data files or a saved fit, and CSV out."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.cli._inputs import NO_OPTIONS, DataOptions, load_data
from bayesmort.data._schema import check_year
from bayesmort.data.reading._selection import parse_range, select_data
from bayesmort.demography.tables._cohort import cohort_table, last_age
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import csv_text, flat_table, interval_table
from bayesmort.workflows._saved import (
    USUAL_DRAWS,
    DrawOptions,
    description,
    forecast_as_recorded,
    is_saved_fit,
)

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit

Column = Literal["mx", "qx", "px", "ax", "lx", "dx", "Lx", "Tx", "ex"]
_FURTHEST = 200


class Source:
    """Observed mortality, or the draws of a saved fit, forecast as far as they are asked for."""

    def __init__(
        self, files: Sequence[Path], options: DataOptions, draws: DrawOptions = USUAL_DRAWS
    ) -> None:
        self.fit: Fit | None = None
        self._options, self._draws = options, draws
        self._future: xr.DataArray | None = None
        if not any(map(is_saved_fit, files)):
            self.data = load_data(files, options)
            if draws != USUAL_DRAWS:
                flag = "--level" if draws.levels else "--seed"
                notice(f"{flag} has no effect here: it is for the intervals of a saved fit.")
            return
        if len(files) > 1 or options.example:
            raise DataError("Give a saved fit alone, without other data.")
        if options.reading() != NO_OPTIONS.reading():
            raise DataError("Options that say how to read files do not apply to a saved fit.")
        from bayesmort.models._loading import load

        self.fit, self._path = load(files[0]), files[0]
        if options.sex == "total" and "total" not in self.fit.data.indexes.get("sex", ["total"]):
            raise DataError("The fit has no total of the sexes. Fit the data with --sex total.")
        self._options = replace(options, years=None)
        self.data = select_data(self.fit.data, self._options)
        self._span = None if options.years is None else parse_range("--years", options.years)

    @property
    def years(self) -> list[int]:
        """The years of the data; for a fit, --years may reach into the future."""
        if "year" not in self.data.dims:
            return []
        held = self.data["year"].to_numpy().tolist()
        if self.fit is None or self._span is None:
            return held
        first, last = self._span[0] or held[0], self._span[1] or held[-1]
        if last - held[-1] > _FURTHEST:
            raise DataError(f"--years reaches more than {_FURTHEST} years past the fit.")
        years = [year for year in (*held, *range(held[-1] + 1, last + 1)) if first <= year <= last]
        if not years:
            raise DataError(f"--years keeps nothing: the fit has years {held[0]} to {held[-1]}.")
        return years

    def in_years(self, years: Sequence[int]) -> Iterable[xr.Dataset]:
        """The given years, or all: data at once, and draws a year at a time to spare memory."""
        if years and "year" not in self.data.dims:
            raise DataError("The data have no years to choose from.")
        years = sorted(set(years)) or self.years
        if not years:
            yield self.data if self.fit is None else self._selected(self.fit.mx)
        elif self.fit is None:
            for year in years:
                check_year(year, self.years)
            yield self.data.sel(year=years)
        else:
            self._forecast_to(years[-1])
            for year in years:
                yield self._selected(self._draws_of(year))

    def between(self, first: int, last: int) -> list[xr.Dataset]:
        """What there is for these years: the data, or fitted and then forecast draws."""
        if self.fit is None or not self.years:
            return list(self.in_years([]))
        self._forecast_to(last)
        end = self.data["year"].item(-1)
        parts = [self.fit.mx.sel(year=slice(first, last))] if first <= end else []
        if self._future is not None:
            parts.append(self._future.sel(year=slice(first, last)))
        if not any(part.sizes["year"] for part in parts):
            raise DataError(f"The fit has no years from {first} to {last}.")
        return [self._selected(part) for part in parts if part.sizes["year"]]

    def for_projection(self, first: int, last: int) -> list[xr.Dataset]:
        """As `between`; but a model that only smooths gives one year's draws, to be held."""
        if self.fit is not None and self.years:
            from bayesmort.evaluation._forecasters import can_forecast

            end = self.data["year"].item(-1)
            if first >= end and not can_forecast(self.fit.model):
                first = last = end
        return self.between(first, last)

    def cohort(self, age: int, year: int | None, **options: object) -> xr.Dataset:
        """The life table of those of this age in this year, by default the last observed one."""
        if not self.years:
            raise DataError("A cohort table needs data for a run of years.")
        year = self.data["year"].item(-1) if year is None else year
        last = year + max(last_age(self.data) - age, 0)
        return cohort_table(*self.between(year, last), age=age, year=year, **options)

    def write(self, results: Iterable[xr.Dataset], *, label: str = "quantity") -> int:
        """Print results as one CSV, with intervals for draws, and return the exit code."""
        failed = self.fit is not None and not self.fit.diagnostics.ok
        levels = sorted(set(self._draws.levels)) or (0.5, 0.8, 0.95)
        for at, result in enumerate(results):
            if "draw" not in result.dims:
                table = flat_table(result)
            elif len(result) == 1:
                table = interval_table(intervals(next(iter(result.values())), levels))
            else:
                parts = [
                    intervals(draws, levels).expand_dims({label: [name]})
                    for name, draws in result.items()
                ]
                table = interval_table(xr.concat(parts, label))
            if failed:
                table["diagnostics"] = "failed"
            sys.stdout.write(csv_text(table, header=at == 0))
        sys.stdout.flush()
        if self.fit is not None:
            say(f"The intervals are from {description(self.fit)}.")
        if self.fit is not None and failed:
            say("The fit failed its diagnostics, so these intervals may be wrong.")
            say(str(self.fit.diagnostics))
            return FAILED_DIAGNOSTICS
        return 0

    def _forecast_to(self, year: int) -> None:
        assert self.fit is not None
        horizon = year - self.data["year"].item(-1)
        if horizon > _FURTHEST:
            raise DataError(f"{year} lies more than {_FURTHEST} years past the fit.")
        if horizon > (0 if self._future is None else self._future.sizes["year"]):
            self._future = forecast_as_recorded(self._path, self.fit, horizon, self._draws.seed).mx
            notice(f"The fit was forecast to {year}.")

    def _draws_of(self, year: int) -> xr.DataArray:
        assert self.fit is not None
        if self._future is not None and year in self._future["year"]:
            return self._future.sel(year=[year])
        check_year(year, self.data["year"].to_numpy().tolist())
        return self.fit.mx.sel(year=[year])

    def _selected(self, mx: xr.DataArray) -> xr.Dataset:
        return select_data(mx.to_dataset(name="mx"), self._options)

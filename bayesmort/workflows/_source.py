"""Mortality in the years that a calculation needs: observed, fitted, or forecast on demand."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesmort._errors import DataError, notice, whole_number
from bayesmort.data._meaning import by_calendar_year, year_holding
from bayesmort.data._schema import check_year
from bayesmort.data.reading._selection import DataOptions, load_data, parse_range, select_data
from bayesmort.demography.tables import _cohort
from bayesmort.demography.tables._regrouping import regroup
from bayesmort.demography.tables._schedules import as_dataset
from bayesmort.workflows._saved import (
    continued_fit,
    description,
    forecast_as_recorded,
    is_saved,
    open_saved,
    with_horizon,
)
from bayesmort.workflows.recipes._options import NO_OPTIONS, USUAL_DRAWS, DrawOptions

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast

_FURTHEST = 200


def cohort_table(
    mortality: "Fit | Forecast | xr.Dataset", *, age: int, year: int | None = None, **options: Any
) -> xr.Dataset:
    """The life table of those aged `age` in `year`, forecasting as far as they can live.

    It is `bayesmort.demography.cohort_table` of the fitted rates and the forecast ones:
    ``m(age + k, year + k)`` in each draw.

    Parameters
    ----------
    mortality
        A fit; a forecast, which is lengthened with its own seed and scenario; or observed data,
        which must reach far enough themselves.
    age, year
        Where the cohort starts. By default, in the last observed year.
    **options
        Of `life_table`.
    """
    return Source(mortality).cohort(age, year, **options)


class Source:
    """Observed mortality, or draws that are forecast as far as they are asked for.

    Attributes
    ----------
    drawn
        The fit or forecast that was given; None for data.
    data
        The observations, where there are any that go with the rates; or else the rates.
    """

    def __init__(self, given: Any, options: DataOptions = NO_OPTIONS) -> None:
        self.drawn: Fit | Forecast | None = None
        self._fit: Fit | None = None
        self._forecast: Forecast | None = None
        self._options, self._span = replace(options, years=None), None
        if not hasattr(given, "diagnostics"):
            self.data = given if isinstance(given, xr.Dataset) else as_dataset(given)
            return
        self.drawn = self._fit = given
        if not hasattr(given, "posterior"):
            self._forecast, self._fit = given, continued_fit(given)
        data = given.mx.to_dataset(name="mx") if self._fit is None else self._fit.data
        if options.sex == "total" and "total" not in data.indexes.get("sex", ["total"]):
            raise DataError("The fit has no total of the sexes. Fit the data with --sex total.")
        self.data = select_data(data, self._options)
        if options.years is not None:
            self._span = parse_range("--years", options.years)

    @classmethod
    def read(cls, files: Sequence[Path], options: DataOptions, **drawing: Any) -> "Source":
        """From data files, or a saved fit or forecast. `drawing` is as for `open_saved`."""
        if not any(map(is_saved, files)):
            return cls(load_data(files, options, merge=regroup))
        if len(files) > 1 or options.example:
            raise DataError("Give a saved fit or forecast alone, without other data.")
        if options.reading() != NO_OPTIONS.reading():
            raise DataError("Options that say how to read files do not apply to a saved fit.")
        return cls(open_saved(files[0], **drawing), options)

    def verdict(self, what: str = "The intervals are") -> str:
        """Where intervals come from, and whether they can be trusted. Empty for data."""
        if self.drawn is None:
            return ""
        lines = [f"{what} from {description(self.drawn)}."]
        if self.failed:
            lines.append("The fit failed its diagnostics, so these intervals may be wrong.")
            lines.append(str(self.drawn.diagnostics))
        return "\n".join(lines)

    @property
    def future(self) -> "Forecast | None":
        """The forecast, as far as it has been drawn."""
        return self._forecast

    @property
    def years(self) -> list[int]:
        """Those of what was given. For draws, --years may reach into the past and the future."""
        if "year" not in self.data.dims:
            return []
        own = self.drawn.mx if self.drawn and self.drawn is not self._fit else self.data
        held = own["year"].to_numpy().tolist()
        if self._span is None:
            return held
        first, last = self._span[0] or self.data["year"].item(0), self._span[1] or held[-1]
        if last - held[-1] > _FURTHEST:
            raise DataError(f"--years reaches more than {_FURTHEST} years past the fit.")
        every = {*self.data["year"].to_numpy().tolist(), *held, *range(held[-1] + 1, last + 1)}
        if not (years := sorted(year for year in every if first <= year <= last)):
            raise DataError(f"--years keeps nothing: the fit has years {held[0]} to {held[-1]}.")
        return years

    @property
    def present(self) -> int | None:
        """The last observed year, or the first of a forecast that stands alone."""
        if "year" not in self.data.dims:
            return None
        return self.data["year"].item(0 if self.drawn and self._fit is None else -1)

    @property
    def failed(self) -> bool:
        """Whether these are draws that failed their diagnostics."""
        return self.drawn is not None and not self.drawn.diagnostics.ok

    def goes_beyond(self, year: int | None) -> bool:
        """Whether there are rates after this year, or a fit that can forecast them."""
        if year is None or not self.years:
            return False
        if self._fit is not None:
            from bayesmort.evaluation._forecasters import can_forecast

            if can_forecast(self._fit.model):
                return True
        return self.years[-1] > year

    def in_years(self, years: Sequence[int]) -> Iterable[xr.Dataset]:
        """The given years, or all: data at once, and draws a year at a time to spare memory."""
        if years and "year" not in self.data.dims:
            raise DataError("The data have no years to choose from.")
        years = sorted(set(years)) or self.years
        if not years:
            yield self.data if self.drawn is None else self._selected(self.drawn.mx)
        elif self.drawn is None:
            yield self.data.sel(year=sorted({year_holding(self.data, year) for year in years}))
        else:
            self._forecast_to(years[-1])
            for year in years:
                yield self._selected(self._draws_of(year))

    def between(self, first: int, last: int) -> list[xr.Dataset]:
        """What there is for these years: the data, or fitted and then forecast draws."""
        if self.drawn is None or not self.years:
            return list(self.in_years([]))
        self._forecast_to(last)
        parts, end = [], first - 1
        if self._fit is not None and first <= (end := self._last_fitted()):
            parts.append(by_calendar_year(self._fit.mx).sel(year=slice(first, last)))
        if self._forecast is not None:
            parts.append(self._forecast.mx.sel(year=slice(max(first, end + 1), last)))
        if not any(part.sizes["year"] for part in parts):
            raise DataError(f"The draws have no years from {first} to {last}.")
        return [self._selected(part) for part in parts if part.sizes["year"]]

    def for_projection(self, first: int, last: int) -> list[xr.Dataset]:
        """As `between`; but a model that only smooths gives one year's draws, to be held."""
        if self._fit is not None and self.years:
            from bayesmort.evaluation._forecasters import can_forecast

            end = self._last_fitted()
            if first >= self.data["year"].item(-1) and not can_forecast(self._fit.model):
                first = last = end
        return self.between(first, last)

    def cohort(self, age: int, year: int | None, **options: Any) -> xr.Dataset:
        """The life table of those of this age in this year, by default the `present`."""
        if not self.years:
            raise DataError("A cohort table needs data for a run of years.")
        year = whole_number("year", self.present if year is None else year, 0)
        last = year + max(_cohort.last_age(self.data) - whole_number("age", age, 0), 0)
        return _cohort.cohort_table(*self.between(year, last), age=age, year=year, **options)

    def _last_fitted(self) -> int:
        """The last calendar year, which a period's label may not be."""
        return by_calendar_year(self.data["year"])["year"].max().item()

    def _forecast_to(self, year: int) -> None:
        reached = self._last_fitted() if self._forecast is None else self._forecast.mx["year"].max()
        if year <= reached:
            return
        horizon = year - self.data["year"].max().item()
        if horizon > _FURTHEST:
            raise DataError(f"{year} lies more than {_FURTHEST} years past the fit.")
        if self._fit is not None and self.drawn is self._fit:
            self._forecast = forecast_as_recorded(self._fit, horizon)
        elif self._forecast is not None:
            self._forecast = with_horizon(self._forecast, horizon)
        notice(f"The fit was forecast to {year}.")

    def _draws_of(self, year: int) -> xr.DataArray:
        future = [] if self._forecast is None else self._forecast.mx["year"].to_numpy().tolist()
        if self._fit is not None and year not in future:
            return self._fit.mx.sel(year=[year_holding(self.data, year)])
        check_year(year, future)
        assert self._forecast is not None
        return self._forecast.mx.sel(year=[year])

    def _selected(self, mx: xr.DataArray) -> xr.Dataset:
        return select_data(mx.to_dataset(name="mx"), self._options, merge=regroup)


def open_source(files: Sequence[Path], data: DataOptions, draws: DrawOptions) -> Source:
    """The mortality that a command's arguments name."""
    source = Source.read(files, data, seed=draws.seed, scenario=draws.scenario)
    if source.drawn is None and draws != USUAL_DRAWS:
        flag = "--level" if draws.levels else "--seed" if draws.scenario else "--no-scenario"
        notice(f"{flag} has no effect here: it is for the intervals of a saved fit.")
    return source

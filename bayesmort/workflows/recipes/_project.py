"""Projecting a population."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import pandas as pd
import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError, notice
from bayesmort.data import read
from bayesmort.data._place import with_place_of
from bayesmort.data._schema import group_dims
from bayesmort.data._years import years_ahead
from bayesmort.data.reading._selection import DataOptions, load_data
from bayesmort.workflows._migration import read_migration
from bayesmort.workflows._outputs import results_folder
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows._rows import result_rows
from bayesmort.workflows._source import Source, open_source
from bayesmort.workflows.recipes._options import USUAL_DRAWS, USUAL_HORIZON, DrawOptions
from bayesmort.workflows.recipes._recipe import Recipe

POPULATION, TOTALS, DEATHS = "population.csv", "totals.csv", "deaths.csv"


@dataclass(frozen=True, kw_only=True)
class ProjectRecipe(Recipe):
    """The arguments of ``bayesmort project``."""

    command: ClassVar[str] = "project"

    horizon: int | None = None
    until: int | None = None
    population: Path | None = None
    fertility: Path | None = None
    tfr: float | None = None
    mean_age: float = 30.0
    migration: Path | None = None
    net_migration: float | None = None
    start: int | None = None
    step: int | None = None
    sex_ratio: float = 1.05
    totals: bool = False
    deaths: bool = False
    draws: DrawOptions = USUAL_DRAWS

    def run(self, place: Place) -> Results:
        if self.totals and self.deaths and place.out is None:
            raise DataError("Give --totals or --deaths, or --out for every table.")
        source = open_source(self.files, self.data, self.draws)
        with nullcontext() if place.out is None else results_folder(place.out, self) as folder:
            result = self._projected(source, self.deaths or folder is not None)
            notice(result.attrs["uncertainty"])
            results = {
                POPULATION: result[["population"]],
                TOTALS: _totals(result),
                DEATHS: result[["deaths"]].isel(year=slice(1, None)),
            }
            shown = TOTALS if self.totals else DEATHS if self.deaths else POPULATION
            tables = {
                name: result_rows(results[name], self.draws.levels, ok=not source.failed)
                for name in ([shown] if folder is None else results)
            }
            if folder is not None:
                folder.add_tables(tables)
                if source.verdict():
                    folder.add_verdict([source.verdict()], not source.failed)
                _illustrate(folder.new, result, tables[TOTALS], source)
        out = None if folder is None else folder.out
        return Results(folder=out, ok=not source.failed, verdict=source.verdict(), tables=tables)

    def _projected(self, source: Source, deaths_by_age: bool) -> xr.Dataset:
        people, start = source.data, self.start
        if self.population is not None:
            chosen = DataOptions(sex=self.data.sex, select=self.data.select)
            people = load_data([self.population], chosen)
        if "population" not in people:
            raise DataError(
                "There is no population to start from. Give its file with --population."
            )
        base = people["population"]
        if start is None and "year" in base.dims:
            start = base.dropna("year", how="all")["year"].item(-1)
        elif start is None and source.years:
            start = source.present if source.drawn and not self.data.years else source.years[-1]
            notice(f"The population has no year, and is taken as that of {start}; see --start.")
        if start is None and self.until is not None:
            raise DataError("--until needs the year of the population. Give it as --start.")
        horizon = USUAL_HORIZON if self.horizon is None and self.until is None else self.horizon
        horizon = years_ahead(start or 0, horizon, self.until)
        if self.migration is not None and self.net_migration is not None:
            raise DataError("Give either --migration or --net-migration, not both.")
        projected = demography.project(
            base,
            source.for_projection(start or 0, (start or 0) + horizon - 1),
            self._fertility(source.data),
            horizon,
            start=start,
            step=self.step,
            migration=read_migration(self.migration) if self.migration else self.net_migration,
            sex_ratio=self.sex_ratio,
            deaths_by_age=deaths_by_age,
        )
        return with_place_of(projected, people)

    def _fertility(self, data: xr.Dataset) -> xr.Dataset | xr.DataArray:
        if self.fertility is not None and self.tfr is not None:
            raise DataError("Give either --fertility or --tfr, not both.")
        if self.tfr is not None:
            return demography.fertility_schedule(self.tfr, self.mean_age)
        if self.fertility is None and "asfr" not in data:
            raise DataError("Give fertility: a file of rates with --fertility, or --tfr 1.7.")
        return data if self.fertility is None else read(self.fertility)


def _totals(result: xr.Dataset) -> xr.Dataset:
    ratios = demography.dependency_ratios(result)
    totals = result.sum([dim for dim in ("sex", "age") if dim in result.dims], skipna=False)
    return totals.assign({f"dependency_{name}": ratio for name, ratio in ratios.items()})


def _illustrate(folder: Path, result: xr.Dataset, rows: pd.DataFrame, source: Source) -> None:
    from bayesmort.report.figures._pyramids import pyramid
    from bayesmort.report.figures.drawing import _style
    from bayesmort.report.page._brief import write_brief

    first, last = result["year"].item(0), result["year"].item(-1)
    select = {dim: result[dim].item(0) for dim in group_dims(result) if dim != "sex"}
    figure = _style.blank_figure(_style.WIDTH, 4.8)
    with _style.styled():
        ax = pyramid(result, compare=first, select=select, ax=figure.add_subplot())
        if source.failed:
            _style.mark_failed(ax)
    method = (
        f"The population on 1 January was projected from {first} to {last} by the cohort-component "
        "method. Births and deaths are those of the step that ends in each year."
    )
    paragraphs = [method, result.attrs["uncertainty"], source.verdict()]
    rows = rows[rows["year"].isin(result["year"].to_numpy()[[0, result.sizes["year"] // 2, -1]])]
    figures = {"pyramid.png": figure}
    write_brief(folder, "Population projection", paragraphs, figures, rows, ok=not source.failed)

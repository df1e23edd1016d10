"""``bayesmort healthy``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from bayesmort import demography
from bayesmort._errors import notice
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data._place import with_place_of
from bayesmort.workflows._migration import read_prevalence
from bayesmort.workflows.recipes._options import NO_OPTIONS


def healthy(
    *files: Path,
    prevalence: Path,
    year: tuple[int, ...] = (),
    plot: Path | None = None,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """Healthy life expectancy by Sullivan's method, as CSV on standard output.

    Parameters
    ----------
    files
        Mortality: data files, a life table, or a saved fit or forecast.
    prevalence
        The share in ill health: a CSV file with the columns age, prevalence, and perhaps
        sample_size, sex and year.
    year
        Keep this year. May be repeated. By default the survey's years, or else all.
    plot
        Draw the last year's healthy years by age in this PNG, SVG or PDF file.
    """
    source = open_source(files, data, draws)
    survey = read_prevalence(prevalence, {"sex", "year", *map(str, source.data.coords)})
    sampled = survey.get("sample_size")
    if not year and source.years and "year" in survey.dims:
        year = tuple(survey["year"].to_numpy().tolist())

    def healthy_years(rates: xr.Dataset) -> xr.Dataset:
        if source.drawn is None:
            return demography.sullivan(rates, survey, sampled)
        if sampled is None:
            notice("Without a column sample_size, the prevalence is taken as exact.")
        seed = (source.drawn.seed or 0) if draws.seed is None else draws.seed
        years = demography.healthy_life_expectancy(rates, survey, sample_size=sampled, seed=seed)
        return years.to_dataset()

    results: Iterable[xr.Dataset] = map(healthy_years, source.in_years(year))
    if plot is not None:
        from bayesmort.report.figures._health import write_healthy

        results = list(results)
        write_healthy(with_place_of(results[-1], source.data), plot, ok=not source.failed)
    return print_results(results, source, draws)

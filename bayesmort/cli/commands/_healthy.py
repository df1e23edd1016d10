"""``bayesmort healthy``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

import xarray as xr

from bayesmort import demography
from bayesmort._errors import notice
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.workflows._migration import read_prevalence
from bayesmort.workflows.recipes._options import NO_OPTIONS


def healthy(
    *files: Path,
    prevalence: Path,
    year: tuple[int, ...] = (),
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
    """
    source = open_source(files, data, draws)
    survey = read_prevalence(prevalence, {"sex", "year", *map(str, source.data.coords)})
    size = survey.get("sample_size")
    if not year and source.years and "year" in survey.dims:
        year = tuple(survey["year"].to_numpy().tolist())

    def healthy_years(rates: xr.Dataset) -> xr.Dataset:
        if source.drawn is None:
            return demography.sullivan(rates, survey, size)
        if size is None:
            notice("Without a column sample_size, the prevalence is taken as exact.")
        seed = (source.drawn.seed or 0) if draws.seed is None else draws.seed
        years = demography.healthy_life_expectancy(rates, survey, sample_size=size, seed=seed)
        return years.to_dataset()

    return print_results(map(healthy_years, source.in_years(year)), source, draws)

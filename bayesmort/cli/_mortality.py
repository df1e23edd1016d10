"""What the deterministic commands share: opening their mortality, and printing CSV."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import xarray as xr
from cyclopts import Parameter

from bayesmort._errors import notice
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.data.reading._selection import DataOptions
from bayesmort.results._intervals import SUMMARY_NAMES, intervals
from bayesmort.results._tables import csv_text, flat_table, interval_table
from bayesmort.workflows._groups import with_free_names
from bayesmort.workflows._saved import description
from bayesmort.workflows._source import Source
from bayesmort.workflows.recipes._options import DEFAULT_OUTPUTS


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


DrawFlags = Annotated[DrawOptions, Parameter(name="*", group="Intervals")]
USUAL_DRAWS = DrawOptions()


def open_source(files: Sequence[Path], data: DataOptions, draws: DrawOptions) -> Source:
    """The mortality that a command's arguments name."""
    source = Source.read(files, data, seed=draws.seed, scenario=draws.scenario)
    if source.drawn is None and draws != USUAL_DRAWS:
        flag = "--level" if draws.levels else "--seed" if draws.scenario else "--no-scenario"
        notice(f"{flag} has no effect here: it is for the intervals of a saved fit.")
    return source


def print_results(
    results: Iterable[xr.Dataset], source: Source, draws: DrawOptions, *, label: str = "quantity"
) -> int:
    """Print results as one CSV, with intervals for draws, and return the exit code."""
    for at, result in enumerate(results):
        if "draw" not in result.dims:
            table = flat_table(result)
        else:
            table = interval_table(_summary(result, draws, label))
        if source.failed:
            table["diagnostics"] = "failed"
        sys.stdout.write(csv_text(table, header=at == 0))
    return conclude(source)


def conclude(source: Source, what: str = "The intervals are") -> int:
    """Say where any draws came from, and return the exit code."""
    sys.stdout.flush()
    if (drawn := source.drawn) is not None:
        say(f"{what} from {description(drawn)}.")
    if drawn is not None and source.failed:
        say("The fit failed its diagnostics, so these intervals may be wrong.")
        say(str(drawn.diagnostics))
        return FAILED_DIAGNOSTICS
    return 0


def _summary(result: xr.Dataset, draws: DrawOptions, label: str) -> xr.Dataset:
    """The intervals of one variable, or of several along the dimension `label`."""
    levels = sorted(set(draws.levels)) or DEFAULT_OUTPUTS.levels
    taken = [*SUMMARY_NAMES, "diagnostics"]
    if len(result) == 1:
        (values,) = with_free_names(result, taken).values()
        return intervals(values, levels)
    parts = [
        intervals(values, levels).expand_dims({label: [name]})
        for name, values in with_free_names(result, [*taken, label]).items()
    ]
    return xr.concat(parts, label)

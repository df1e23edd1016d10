"""What the deterministic commands share: opening their mortality, and printing CSV."""

import sys
from collections.abc import Iterable
from typing import Annotated

import xarray as xr
from cyclopts import Parameter

from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.results._tables import print_csv
from bayesmort.workflows._rows import result_rows
from bayesmort.workflows._source import Source, open_source
from bayesmort.workflows.recipes._options import USUAL_DRAWS, DrawOptions

__all__ = ["USUAL_DRAWS", "DrawFlags", "DrawOptions", "conclude", "open_source", "print_results"]


DrawFlags = Annotated[DrawOptions, Parameter(name="*", group="Intervals")]


def print_results(
    results: Iterable[xr.Dataset], source: Source, draws: DrawOptions, *, label: str = "quantity"
) -> int:
    """Print results as one CSV, with intervals for draws, and return the exit code."""
    for at, result in enumerate(results):
        table = result_rows(result, draws.levels, label=label, ok=not source.failed)
        print_csv(table, header=at == 0)
    return conclude(source)


def conclude(source: Source, what: str = "The intervals are") -> int:
    """Say where any draws came from, and return the exit code."""
    sys.stdout.flush()
    if verdict := source.verdict(what):
        say(verdict)
    return FAILED_DIAGNOSTICS if source.failed else 0

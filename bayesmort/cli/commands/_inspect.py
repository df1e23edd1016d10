"""bayesmort inspect"""

from pathlib import Path

from bayesmort.cli._flags import DataFlags
from bayesmort.data.reading._inspect import account
from bayesmort.data.reading._selection import read_data, select_data
from bayesmort.workflows.recipes._options import NO_OPTIONS


def inspect(files: list[Path] | None = None, /, *, data: DataFlags = NO_OPTIONS) -> None:
    """Show what is understood from data files: columns, ranges, totals, omissions and quality.

    Parameters
    ----------
    files
        Data files, read together as every other command reads them.
    """
    dataset, reading = read_data(files, data, show=True)
    print(account(select_data(dataset, data), reading))

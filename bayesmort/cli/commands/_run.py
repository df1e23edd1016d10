"""``bayesmort run``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

from bayesmort.cli._recipes import ALL_CORES, WorkerFlags, run_and_show
from bayesmort.workflows.recipes._reader import read_recipe


def run(recipe: Path, /, *, out: Path, workers: WorkerFlags = ALL_CORES) -> int:
    """Repeat the analysis in a TOML recipe.

    Parameters
    ----------
    recipe
        The recipe.toml that a command wrote, or your own. Paths in it are relative to it.
    out
        The folder for the results.
    """
    return run_and_show(read_recipe(recipe), out, workers)

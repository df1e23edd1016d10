"""``bayesmort run``."""

from pathlib import Path

from bayesmort.cli._workers import ALL_CORES, WorkerFlags
from bayesmort.workflows.recipes._recipe import RECIPE, read_recipe


def run(recipe: Path, /, *, out: Path, workers: WorkerFlags = ALL_CORES) -> int | None:
    """Repeat the analysis in a TOML recipe.

    Parameters
    ----------
    recipe
        The recipe.toml that a command wrote, or your own. Paths in it are relative to it.
    out
        The folder for the results.
    """
    recipe = recipe / RECIPE if recipe.is_dir() else recipe
    return read_recipe(recipe).run(out=out, workers=workers)

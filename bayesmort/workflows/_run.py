"""Running a recipe from Python."""

import os
import warnings
from concurrent.futures import Executor
from pathlib import Path

from bayesmort._errors import DataError, DiagnosticWarning
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows.recipes._reader import read_recipe


def run(
    recipe: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Results:
    """Do the analysis in a TOML recipe, and write the files that ``bayesmort run`` writes.

    Parameters
    ----------
    recipe
        A recipe of your own, the ``recipe.toml`` that a command wrote, or its folder.
    out
        The folder for the results.
    jobs, executor, progress
        As for `fit_many`.

    Returns
    -------
    Results
        The tables, the diagnostics, and the fit, forecast or backtest.

    Warns
    -----
    DiagnosticWarning
        If a fit failed its diagnostics, or a population could not be fitted.
    """
    for name, path in {"recipe": recipe, "out": out}.items():
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"{name} must be a path; got {path!r}.")
    place = Place(out=Path(out), jobs=jobs, executor=executor, progress=progress)
    results = read_recipe(Path(recipe)).run(place)
    if not results.ok:
        warnings.warn(results.verdict, DiagnosticWarning, stacklevel=2)
    return results

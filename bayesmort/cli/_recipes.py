"""What the commands that are recipes share: the flags for workers, and showing the results."""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Parameter
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.report._numbers import Decimals
from bayesmort.results._tables import print_csv
from bayesmort.workflows._outputs import EXPECTANCY, written_in
from bayesmort.workflows._results import Place
from bayesmort.workflows.recipes._recipe import RECIPE, Recipe

_MOST_ROWS_SHOWN = 12


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where fits run. No result depends on it.

    Parameters
    ----------
    jobs
        The number of local processes. By default all cores are used when the work is worth it.
    scheduler
        The address of a Dask scheduler, such as tcp://127.0.0.1:8786.
    """

    jobs: int | None = None
    scheduler: str | None = None


WorkerFlags = Annotated[Workers, Parameter(name="*", group="Workers")]
ALL_CORES = Workers()


def run_and_show(recipe: Recipe, out: Path | None, workers: Workers) -> int:
    """Run the recipe, print its results, and give the exit code."""
    results = recipe.run(Place(out=out, **asdict(workers)))
    if results.folder is not None:
        names = ", ".join(written_in(results.folder)[1])
        say(f"Wrote in {results.folder}: {names} and {RECIPE}.")
    if results.backtest is not None:
        print(results.backtest._title(), results.backtest._text_table(), sep="\n")
    elif results.fit is not None and EXPECTANCY in results.tables:
        _show_expectancy(results.tables[EXPECTANCY], results.fit.method)
    elif results.folder is None:
        print_csv(next(iter(results.tables.values())))
    sys.stdout.flush()
    if results.verdict:
        say(results.verdict)
    return 0 if results.ok else FAILED_DIAGNOSTICS


def _show_expectancy(rows: pd.DataFrame, method: str) -> None:
    """Print the first of the last year's rows."""
    if "year" in rows:
        rows = rows[rows["year"] == rows["year"].max()]
    for name in [each for each in rows if f"{each}_name" in rows]:
        named = rows[f"{name}_name"].astype(str) + " (" + rows[name].astype(str) + ")"
        rows = rows.assign(**{name: named}).drop(columns=f"{name}_name")
    labels = list(rows.columns[: rows.columns.get_loc("age") + 1])
    levels = [name.removeprefix("lower_") for name in rows.columns[len(labels) + 2 :: 2]][-2:]
    table = Table(
        title=f"Life expectancy (years), by {method}",
        title_justify="left",
        caption=f"More rows are in {EXPECTANCY}." if len(rows) > _MOST_ROWS_SHOWN else None,
        caption_justify="left",
        box=box.SIMPLE_HEAD,
    )
    for name in labels:
        table.add_column(_literal(name), justify="right" if name == "age" else "left")
    for name in ("median", *(f"{level}% interval" for level in levels)):
        table.add_column(name, justify="right", no_wrap=True)
    rows = rows.head(_MOST_ROWS_SHOWN)
    ends = [(rows[f"lower_{level}"], rows[f"upper_{level}"]) for level in levels]
    cells = Decimals.apart(1, ends).rows(rows["median"], ends)
    for row, figures in zip(rows.to_dict("records"), cells, strict=True):
        table.add_row(*(_literal(row[name]) for name in labels), *figures)
    Console().print(table)


def _literal(label: Any) -> Text:
    """A label is neither Rich's markup nor the terminal's."""
    return Text("".join(letter if letter.isprintable() else " " for letter in str(label)))

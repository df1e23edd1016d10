"""A command's results reach their folder all together, or not at all."""

import itertools
import os
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesmort._errors import NO_ROOM, DataError, notice
from bayesmort.results._tables import append_csv
from bayesmort.workflows._staging import staging, swap
from bayesmort.workflows.recipes._recipe import RECIPE, Recipe

EXPECTANCY, LIFE_TABLES = "life_expectancy.csv", "life_tables.csv"
BACKTEST = "backtest.csv"


@dataclass
class Folder:
    """Results on their way to `out`. Files are written in `new`, and `recipe` goes with them."""

    out: Path
    new: Path
    recipe: Recipe

    def add_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Add each table's rows to the CSV file of its name."""
        for name, table in tables.items():
            append_csv(table, self.new / name)

    def add_verdict(self, lines: list[str], ok: bool) -> None:
        """Record what was fitted and how, in a file whose name shows whether the checks passed."""
        name = "diagnostics.txt" if ok else "DIAGNOSTICS_FAILED.txt"
        (self.new / name).write_text("\n".join([*lines, ""]), encoding="utf-8")

    def check_room(self, names: list[str]) -> None:
        """Refuse to put a result where a folder is, or one of the analysis's own inputs."""
        inputs = self.recipe.inputs()
        for path in (self.out / name for name in (*names, RECIPE)):
            if path.is_dir() or path.resolve() in inputs:
                what = "a folder" if path.is_dir() else "an input"
                raise DataError(
                    f"A result would replace {path}, which is {what}. Give another --out."
                )

    def _publish(self) -> None:
        names = sorted(path.name for path in self.new.iterdir())
        (self.new / RECIPE).write_text(self.recipe.text(self.out, names), encoding="utf-8")
        self.check_room(names)
        (owner, earlier), inputs = written_in(self.out), self.recipe.inputs()
        if owner not in (None, self.recipe.command):
            raise DataError(f"`bayesmort {owner}` has just written in {self.out}. Run this again.")
        left = [name for name in earlier if name not in names]
        superseded = [name for name in left if (self.out / name).resolve() not in inputs]
        # The recipe lists the files, so it is the last to leave and the first to arrive.
        arriving = [RECIPE, *names, *_users_recipe_kept(self.out, self.new)]
        swap(self.out, self.new, arriving, superseded)


@contextmanager
def results_folder(out: Path, recipe: Recipe) -> Iterator[Folder]:
    """If the block succeeds, the files that it wrote move into `out`, with the recipe.

    Enter it before the work starts, since it refuses a folder that cannot be written. The files
    of the same command's earlier result are replaced or removed; anything else is left alone.
    """
    out = _own_folder(out, recipe.command)
    made = [path for path in (out, *out.parents) if not os.path.lexists(path)]
    try:
        with staging(out) as new:
            folder = Folder(out, new, recipe)
            yield folder
            folder._publish()
    except BaseException as error:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise OSError(
                error.errno,
                f"There is no room for the results in {out} ({os.strerror(error.errno)}). Any "
                "earlier result is as it was. Make room, or give another --out.",
            ) from error
        raise


def written_in(folder: Path) -> tuple[str | None, list[str]]:
    """The command whose result is in the folder, and those of its files that are still there."""
    try:
        recipe = tomllib.loads((folder / RECIPE).read_text(encoding="utf-8-sig"))
        listed = recipe["record"]["outputs"]
        names = sorted(p.name for p in folder.iterdir() if p.is_file() and p.name in listed)
        return (recipe["command"] if names else None), names
    except (OSError, ValueError, KeyError, TypeError):
        return None, []


def _own_folder(out: Path, command: str) -> Path:
    """`out` or, if that holds another command's result, a folder in it named after this one."""
    while (owner := written_in(out)[0]) not in (None, command):
        notice(
            f"{out} holds the result of `bayesmort {owner}`, which is kept. This one goes in "
            f"{out / command}."
        )
        out = out / command
    return out


def _users_recipe_kept(out: Path, new: Path) -> list[str]:
    """Stage a copy of a recipe.toml that no command wrote, and give its name."""
    if not (out / RECIPE).is_file() or b"[record]" in (out / RECIPE).read_bytes():
        return []
    names = (f"recipe-{number}.toml" for number in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(out / name))
    shutil.copy2(out / RECIPE, new / name)
    notice(f"Your own {out / RECIPE} is kept as {name}.")
    return [name]

"""A command's results reach their folder all together, or not at all."""

import itertools
import os
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from bayesmort._errors import NO_ROOM, DataError, notice
from bayesmort.cli._console import say
from bayesmort.results._tables import csv_text
from bayesmort.workflows._staging import staging, swap
from bayesmort.workflows.recipes._recipe import RECIPE, Recipe

EXPECTANCY = "life_expectancy.csv"


def own_folder(out: Path, command: str) -> Path:
    """`out` or, if that holds another command's result, a folder in it named after this one."""
    while (owner := written_in(out)[0]) not in (None, command):
        notice(
            f"{out} holds the result of `bayesmort {owner}`, which is kept. This one goes in "
            f"{out / command}."
        )
        out = out / command
    return out


def written_in(folder: Path) -> tuple[str | None, list[str]]:
    """The command whose result is in the folder, and those of its files that are still there."""
    try:
        recipe = tomllib.loads((folder / RECIPE).read_text(encoding="utf-8-sig"))
        listed = recipe["record"]["outputs"]
        names = sorted(p.name for p in folder.iterdir() if p.is_file() and p.name in listed)
        return (recipe["command"] if names else None), names
    except (OSError, ValueError, KeyError, TypeError):
        return None, []


@contextmanager
def results_folder(out: Path, recipe: Recipe) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files and the recipe move into `out`.

    Enter it before the work starts, since it refuses a folder that cannot be written. The files
    of the same command's earlier result are replaced or removed; anything else is left alone.
    """
    made = [path for path in (out, *out.parents) if not os.path.lexists(path)]
    try:
        with staging(out) as new:
            yield new
            names = sorted(path.name for path in new.iterdir())
            (new / RECIPE).write_text(recipe.text(out, names), encoding="utf-8")
            check_room(out, names, recipe)
            superseded = _superseded(out, names, recipe)
            # The recipe lists the files, so it is the last to leave and the first to arrive.
            swap(out, new, [RECIPE, *names, *_users_recipe_kept(out, new)], superseded)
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
    say(f"Wrote in {out}: {', '.join(names)} and {RECIPE}.")


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    """Add each table's rows to the CSV file of its name."""
    for name, table in tables.items():
        with (folder / name).open("a", encoding="utf-8", newline="") as file:
            file.write(csv_text(table, header=not file.tell()))


def write_verdict(lines: list[str], ok: bool, folder: Path) -> None:
    """Record what was fitted and how, in a file whose name shows whether the checks passed."""
    name = "diagnostics.txt" if ok else "DIAGNOSTICS_FAILED.txt"
    (folder / name).write_text("\n".join([*lines, ""]), encoding="utf-8")


def check_room(out: Path, names: list[str], recipe: Recipe) -> None:
    """Refuse to put a result where a folder is, or one of the analysis's own inputs."""
    inputs = recipe.inputs()
    for path in (out / name for name in (*names, RECIPE)):
        if path.is_dir() or path.resolve() in inputs:
            what = "a folder" if path.is_dir() else "an input"
            raise DataError(f"A result would replace {path}, which is {what}. Give another --out.")


def _superseded(out: Path, names: list[str], recipe: Recipe) -> list[str]:
    """The files of the earlier result that the new one has no counterpart for."""
    owner, earlier = written_in(out)
    if owner not in (None, recipe.command.__name__):
        raise DataError(f"`bayesmort {owner}` has just written in {out}. Give another --out.")
    inputs = recipe.inputs()
    return [name for name in earlier if name not in names and (out / name).resolve() not in inputs]


def _users_recipe_kept(out: Path, new: Path) -> list[str]:
    """Stage a copy of a recipe.toml that no command wrote, and give its name."""
    if not (out / RECIPE).is_file() or b"[record]" in (out / RECIPE).read_bytes():
        return []
    names = (f"recipe-{number}.toml" for number in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(out / name))
    shutil.copy2(out / RECIPE, new / name)
    notice(f"Your own {out / RECIPE} is kept as {name}.")
    return [name]

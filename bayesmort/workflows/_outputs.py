"""A command's results reach their folder all together, or not at all."""

import os
import shutil
import signal
import sys
import tempfile
import threading
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from bayesmort._errors import DataError, notice
from bayesmort.cli._console import say
from bayesmort.results._tables import csv_text
from bayesmort.workflows._recipe import RECIPE, Recipe

EXPECTANCY = "life_expectancy.csv"
_STAGE = ".partial-results-"


@contextmanager
def results_folder(out: Path, recipe: Recipe) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files and the recipe move into `out`.

    Enter it before the work starts, since it refuses a folder that cannot be written. The files
    of an earlier result are replaced or removed; anything else in `out` is left alone.
    """
    made = [path for path in (out, *out.parents) if not os.path.lexists(path)]
    try:
        with _only_writer(out), _stage(out) as stage:
            new, old = stage / "new", stage / "old"
            new.mkdir()
            old.mkdir()
            yield new
            names = [path.name for path in new.iterdir()]
            (new / RECIPE).write_text(recipe.text(out, names), encoding="utf-8")
            check_room(out, names, recipe)
            _swap(out, new, old, _superseded(out, names, recipe))
    except BaseException:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        raise
    say(f"Wrote in {out}: {', '.join(sorted(names))} and {RECIPE}.")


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


def _unwritable(out: Path, error: OSError) -> DataError:
    reason = "it is a file" if out.is_file() else error.strerror
    return DataError(f"Cannot write results in {out} ({reason}). Give another folder as --out.")


@contextmanager
def _only_writer(out: Path) -> Iterator[None]:
    try:
        out.mkdir(parents=True, exist_ok=True)
        handle = None if sys.platform == "win32" else os.open(out, os.O_RDONLY)
    except OSError as error:
        raise _unwritable(out, error) from error
    if handle is None:
        yield
        return
    import fcntl

    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DataError(f"Another run is writing in {out}. Give another --out.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)


@contextmanager
def _stage(out: Path) -> Iterator[Path]:
    """A hidden folder on the same disk, so that moving a file is one step."""
    for abandoned in out.glob(f"{_STAGE}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    try:
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=out))
    except OSError as error:
        raise _unwritable(out, error) from error
    try:
        yield stage
    finally:
        with _uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)


def _superseded(out: Path, names: list[str], recipe: Recipe) -> list[str]:
    """The files of the earlier result that the new one has no counterpart for."""
    try:
        earlier = tomllib.loads((out / RECIPE).read_text(encoding="utf-8"))
        command, listed = earlier["command"], list(earlier["record"]["outputs"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    inputs = recipe.inputs()
    present = [p.name for p in out.iterdir() if p.is_file() and p.resolve() not in inputs]
    left = sorted(name for name in present if name in listed and name not in names)
    if command == recipe.command.__name__ or ("fit.nc" in listed and "fit.nc" in names):
        return left
    if left:
        notice(f"{out} also holds files from an earlier `bayesmort {command}`: {', '.join(left)}.")
    return []


def _swap(out: Path, new: Path, old: Path, superseded: list[str]) -> None:
    """All old files leave before a new one arrives, so not even a crash can mix the two."""
    names = sorted((path.name for path in new.iterdir()), key=lambda name: name != RECIPE)
    # The recipe lists the files, so it is the last to leave and the first to arrive.
    leaving = [name for name in (*superseded, *reversed(names)) if os.path.lexists(out / name)]
    moves = [(out / name, old / name) for name in leaving]
    moves += [(new / name, out / name) for name in names]
    with _uninterrupted():
        for done, (source, target) in enumerate(moves):
            try:
                source.replace(target)
            except OSError:
                for origin, moved in reversed(moves[:done]):
                    moved.replace(origin)
                raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])

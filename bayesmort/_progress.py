"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

_SECONDS_BETWEEN_LINES = 15.0


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[], None]]:
    """Yield the function that counts one step. Nothing shows without a label, or for one step."""
    if label is None or total < 2:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)
    else:
        yield _occasional_lines(label, total)


def _occasional_lines(label: str, total: int) -> Callable[[], None]:
    """A log or a notebook cannot redraw a bar."""
    steps, start = count(1), time.monotonic()
    shown = start

    def advance() -> None:
        nonlocal shown
        done, now = next(steps), time.monotonic()
        if done == total or now - shown > _SECONDS_BETWEEN_LINES:
            print(f"{label}: {done}/{total} in {now - start:.0f} s", file=sys.stderr, flush=True)
            shown = now

    return advance

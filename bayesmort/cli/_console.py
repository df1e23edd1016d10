"""Messages, exit codes and the standard streams. Standard output is kept for results."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

NO_MEMORY = 1
BAD_INPUT = 2
FAILED_DIAGNOSTICS = 3
INTERRUPTED = 130


def say(message: str) -> None:
    """Print on standard error, as plain text."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def dependable_streams() -> Iterator[None]:
    """Streams that take any label, and that fail aloud, but only once, when they are full."""
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = map(_for_any_text, before)
    try:
        yield
    finally:
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:
                # Python flushes again at exit, and would report the same failure in its own way.
                with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), stream.fileno())
        sys.stdout, sys.stderr = before


def _for_any_text(stream: TextIO | None) -> TextIO:
    """A file or a pipe gets UTF-8, like the tables in a folder; a terminal keeps its encoding."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream or io.StringIO()
    stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    if isinstance(stream.buffer, io.FileIO) and stream is sys.__stdout__:
        # Unbuffered, as under PYTHONUNBUFFERED, Python drops without a word what does not fit.
        return open(stream.fileno(), "w", -1, stream.encoding, stream.errors, closefd=False)
    return stream

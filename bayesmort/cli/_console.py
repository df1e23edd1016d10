"""Messages and exit codes. Standard output is kept for results."""

import sys

BAD_INPUT = 2
FAILED_DIAGNOSTICS = 3
INTERRUPTED = 130


def say(message: str) -> None:
    """Print on standard error, as plain text."""
    print(message, file=sys.stderr, flush=True)

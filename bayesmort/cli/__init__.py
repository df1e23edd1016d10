"""The ``bayesmort`` command."""

from bayesmort.cli._main import main

__all__ = ["main"]

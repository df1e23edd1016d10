"""Life tables made along the way, whose notices are not for the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bayesmort._errors import Notice


@contextmanager
def quietly() -> Iterator[None]:
    """Silence notices that would repeat those of the real table, or are told in another way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        yield

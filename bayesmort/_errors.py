"""What the package raises and warns."""

import difflib
import errno
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesmort._types import Array

# The codes of an OSError for a full disk, a spent quota and a limit on the size of a file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DataError(ValueError):
    """Bad input. The message names what is wrong, where, and the way out."""


class Notice(UserWarning):
    """Something that was assumed about, or done to, the input."""


class DiagnosticWarning(UserWarning):
    """A fit failed its diagnostics, so its intervals may be wrong."""


def notice(message: str) -> None:
    """Tell the user what was assumed or done. Commands print it on standard error."""
    # The warning points at the user's own line, however deep in the package it arose.
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bayesmort."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence notices that would repeat those of the real table, or are told in another way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        yield


def whole_number(name: str, value: Any, least: int) -> int:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def as_array(value: Any) -> "Array":
    """An array of what was given. What makes none, such as a ragged list, has the dtype object."""
    import numpy as np

    try:
        return np.asarray(value)
    except (TypeError, ValueError):
        return np.array(None)


def one_number(name: str, value: Any) -> Any:
    """Refuse anything but a single number, and give it as a plain one."""
    number = as_array(value)
    if number.ndim or number.dtype.kind not in "iuf":
        raise DataError(f"{name} must be one number; got {value!r:.80}.")
    return number.item()


def yes_or_no(name: str, value: Any) -> bool:
    """Refuse anything but True or False."""
    if value is not None and (as_array(value).ndim or as_array(value).dtype.kind not in "biu"):
        raise DataError(f"{name} is True or False; got {value!r:.80}.")
    return bool(value)


def checked_levels(levels: Any) -> list[float]:
    """The probabilities of intervals, given as one number or several, as a list."""
    listed = levels.tolist() if hasattr(levels, "tolist") else levels
    listed = list(listed) if isinstance(listed, Iterable) else [listed]
    if not listed or not all(isinstance(p, numbers.Real) and 0 < float(p) < 1 for p in listed):
        raise DataError(f"A level lies between 0 and 1, such as 0.95; got {levels}.")
    return [float(level) for level in listed]


def checked_level(level: Any) -> float:
    """The probability of one interval."""
    first, *others = checked_levels(level)
    if others:
        raise DataError(f"Give one level, such as 0.95; got {level}.")
    return first


def check_choice(what: str, value: Any, valid: Iterable[Any]) -> None:
    """Refuse a value that is not among the valid ones, naming the nearest."""
    choices = list(valid)
    if not getattr(value, "ndim", 0) and value in choices:
        return
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(value), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    raise DataError(f"Unknown {what} {value!r}.{hint} Valid: {listed or 'none'}.")

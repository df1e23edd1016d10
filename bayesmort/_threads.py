"""Sharing the work on one large array between cores. NumPy lets go of the GIL while it computes."""

import os
import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# More would only wait for the GIL, or for memory.
_MOST_THREADS = 4
_FEWEST_NUMBERS = 2_000_000

# glibc hands freed memory back to the system, and faults it in again for the next piece of work,
# until it has seen one large block freed (mallopt(3), M_MMAP_THRESHOLD). That tripled some times.
np.empty(30_000_000, np.uint8)


def in_threads(
    function: Callable[[_Item], _Value], items: Sequence[_Item], numbers: float
) -> list[_Value]:
    """`function` of each item, in order; on several threads if they come to many `numbers`.

    The calls must not depend on each other, so that no result depends on the number of threads.
    """
    threads = min(len(items), _spare_cores()) if numbers >= _FEWEST_NUMBERS else 1
    if threads < 2:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    context = copy_context()  # It holds np.errstate.
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def stretches(count: int, step: int) -> list[slice]:
    """`count` positions, `step` at a time, or one at a time if that is 0."""
    step = max(step, 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def _spare_cores() -> int:
    """One in a worker, whether a thread or a process, since the other workers have the rest."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(usable or 1, _MOST_THREADS, int(limit) if limit.isdecimal() else _MOST_THREADS)

"""The one seam through which independent tasks run: here, in local processes, or on a cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from bayesmort._errors import DataError, notice
from bayesmort._progress import progress_bar

# Starting a worker costs a second or two of imports, which less work than this does not repay.
_SECONDS_WORTH_WORKERS = 8.0
_SECONDS_OF_WARMING_UP = 2.0
_SECONDS_TO_CONNECT = 10
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_Task = tuple[int, tuple]


class Outcome(NamedTuple):
    """What the task at `position` returned, or else what it raised."""

    position: int
    value: Any = None
    error: BaseException | None = None


class WorkersLost(OSError):
    """The executor can run nothing more."""


class LocalProcesses(Executor):
    """Worker processes that start when first needed, and again after one has died.

    They do not import ``__main__``, so a script needs no guard. Without `jobs` there is one for
    every `threads` cores, and `run_tasks` starts them only once the work left is worth it.
    """

    def __init__(self, jobs: int | None = None, *, threads: int = 1) -> None:
        import loky

        self.automatic = jobs is None
        self.jobs = jobs or max(1, loky.cpu_count() // threads)
        self._pool: Any = None

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        import loky

        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self.jobs, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        return self._pool.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(wait=wait, kill_workers=cancel_futures)


def _start_worker(driver: int) -> None:
    def leave_with_driver() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    # Ctrl-C reaches the whole process group, and the driver alone should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == driver:
        threading.Thread(target=leave_with_driver, daemon=True).start()


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None, *, threads: int = 1
) -> Iterator[Executor]:
    """Local processes, or the Dask cluster at `scheduler`.

    `threads` is the number of cores that one task keeps busy: under NUTS, its chains.
    """
    if jobs is not None and scheduler is not None:
        raise DataError("Give --jobs for local processes or --scheduler for a cluster, not both.")
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise DataError(f"jobs must be a whole number, 1 or more; got {jobs!r}.")
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            if not client.nthreads():
                notice(f"The cluster at {scheduler} has no workers yet. Waiting for one.")
            yield client.get_executor(pure=False)
        return
    processes = LocalProcesses(jobs, threads=threads)
    try:
        yield processes
    finally:
        processes.shutdown(cancel_futures=True)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError(
            "--scheduler needs Dask: install bayesmort's dask extra, or dask[distributed]."
        ) from error
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(
            f"No Dask scheduler answered at {address!r} ({error}). Give the address that "
            "`dask scheduler` printed, or leave --scheduler out to use this machine."
        ) from error


def map_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple],
    *,
    total: int,
    executor: Executor | None = None,
    progress: str | None = None,
) -> list[Any]:
    """``function(*task)`` for each task, in order. The first error stops the rest and is raised."""
    values: list[Any] = [None] * total
    outcomes = run_tasks(function, tasks, total=total, executor=executor, progress=progress)
    with closing(outcomes):
        for position, value, error in outcomes:
            if error is not None:
                raise error
            values[position] = value
    return values


def run_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple],
    *,
    total: int,
    executor: Executor | None = None,
    progress: str | None = None,
) -> Generator[Outcome, None, None]:
    """The outcome of ``function(*task)`` for each task, as it finishes.

    `tasks` is read only a little ahead of the workers, so memory does not grow with `total`.
    Without an executor the tasks run here. `progress` is the label of a progress bar.
    """
    numbered = enumerate(tasks)
    with progress_bar(progress, total) as advance, threadpool_limits(1, user_api="blas"):
        for stage in (_here, _on_workers):
            with closing(stage(function, numbered, total, executor)) as outcomes:
                for outcome in outcomes:
                    advance()
                    yield outcome


def runs_here(executor: Executor | None, total: int) -> bool:
    """Whether all of so many tasks are sure to run in this process."""
    if isinstance(executor, LocalProcesses):
        return executor.jobs == 1 or total <= (2 if executor.automatic else 1)
    return executor is None


def _here(
    function: Callable[..., Any], tasks: Iterator[_Task], total: int, executor: Executor | None
) -> Generator[Outcome, None, None]:
    """Run tasks in this process for as long as workers would be no quicker."""
    always = runs_here(executor, total)
    if not (always or (isinstance(executor, LocalProcesses) and executor.automatic)):
        return
    for position, arguments in tasks:
        start = time.perf_counter()
        try:
            outcome = Outcome(position, function(*arguments))
        except Exception as error:
            outcome = Outcome(position, error=error)
        seconds, left = time.perf_counter() - start, total - position - 1
        if position == 0:  # It also paid for imports and caches.
            seconds = max(0, seconds - _SECONDS_OF_WARMING_UP)
        yield outcome
        if not always and left > 1 and left * seconds > _SECONDS_WORTH_WORKERS:
            return


def _on_workers(
    function: Callable[..., Any], tasks: Iterator[_Task], total: int, executor: Executor | None
) -> Generator[Outcome, None, None]:
    if executor is None:
        return
    if hasattr(executor, "get_executor"):  # A Dask client, whose own futures are of another kind.
        executor = executor.get_executor(pure=False)
    assert executor is not None
    while suspects := (yield from _until_broken(function, tasks, executor, 2 * _slots(executor))):
        # One death fails the tasks beside it. Run alone, only a task that kills its worker fails.
        _revive(executor)
        for task in suspects:
            # Dask tries a task several times before it gives up.
            for _ in range(1 if _is_dask(executor) else 2):
                if not (yield from _until_broken(function, iter([task]), executor, 1)):
                    break
                _revive(executor)
            else:
                error = WorkersLost("Its worker process died twice, perhaps for lack of memory.")
                yield Outcome(task[0], error=error)


def _revive(executor: Executor) -> None:
    """Have workers again after one has died. Dask sees to that itself."""
    if isinstance(executor, LocalProcesses):
        executor.shutdown(cancel_futures=True)
    elif not _is_dask(executor):
        raise WorkersLost("A worker died, and its executor can run nothing more.")


def _is_dask(executor: Executor) -> bool:
    return "distributed" in sys.modules and hasattr(executor, "_client")


def _is_death(error: BaseException | None) -> bool:
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    return isinstance(error, BrokenExecutor | killed)


def _until_broken(
    function: Callable[..., Any], tasks: Iterator[_Task], executor: Executor, most: int
) -> Generator[Outcome, None, list[_Task]]:
    """Keep up to `most` tasks in flight. Returns those that were lost with a worker."""
    flying: dict[Future, _Task] = {}
    lost: list[_Task] = []
    try:
        while True:
            while not lost and len(flying) < most and (task := next(tasks, None)):
                try:
                    flying[executor.submit(_with_warnings, os.getpid(), function, task[1])] = task
                except BrokenExecutor:
                    lost.append(task)
            if not flying:
                return lost
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                task = flying.pop(future)
                if future.cancelled():
                    raise WorkersLost("The executor cancelled a task: has its cluster stopped?")
                if _is_death(error := future.exception()):
                    lost.append(task)
                elif error is not None:
                    yield Outcome(task[0], error=error)
                else:
                    value, caught = future.result()
                    for warning in caught:
                        warnings.warn(warning, stacklevel=2)
                    yield Outcome(task[0], value)
    finally:
        for future in flying:
            future.cancel()


def _with_warnings(
    driver: int, function: Callable[..., Any], arguments: tuple
) -> tuple[Any, list[Any]]:
    """Bring back what a worker process warned, which the user would otherwise not see."""
    if os.getpid() == driver:
        return function(*arguments), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        value = function(*arguments)
    return value, [each.message for each in caught if issubclass(each.category, UserWarning)]


def _slots(executor: Executor) -> int:
    """How many tasks it runs at once. The interface does not say, so ask the kinds we know."""
    if isinstance(executor, LocalProcesses):
        return executor.jobs
    if _is_dask(executor):
        return max(8, sum(executor._client.nthreads().values()))  # type: ignore[attr-defined]
    return getattr(executor, "_max_workers", 32)

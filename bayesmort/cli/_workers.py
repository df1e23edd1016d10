"""The flags that say where fits run."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from bayesmort._parallel import open_executor


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where fits run. No result depends on it.

    Parameters
    ----------
    jobs
        The number of local processes. By default all cores are used when the work is worth it.
    scheduler
        The address of a Dask scheduler, such as tcp://127.0.0.1:8786.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def executor(self, *, threads: int = 1) -> AbstractContextManager[Executor]:
        """Open it. `threads` is the number of cores that one fit keeps busy."""
        return open_executor(self.jobs, self.scheduler, threads=threads)


# A command takes `workers: WorkerFlags = ALL_CORES` among its keyword-only parameters.
WorkerFlags = Annotated[Workers, Parameter(name="*", group="Workers")]
ALL_CORES = Workers()

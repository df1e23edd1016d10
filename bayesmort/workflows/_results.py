"""Where an analysis runs, and what it gives back."""

import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesmort._errors import DataError
from bayesmort._parallel import open_executor

if TYPE_CHECKING:
    from bayesmort.evaluation._result import Backtest
    from bayesmort.fitting._many import Fits
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast


@dataclass(frozen=True, kw_only=True)
class Place:
    """Where the work is done and put. No result depends on it, so no recipe records it."""

    out: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    progress: bool = True

    def workers(self, threads: int) -> AbstractContextManager[Executor]:
        """Open the executor. `threads` is the number of cores that one fit keeps busy."""
        if self.executor is None:
            return open_executor(self.jobs, self.scheduler, threads=threads)
        if self.jobs is not None:
            raise DataError("Give jobs for local processes, or an executor, not both.")
        return nullcontext(self.executor)

    def announce(self, message: str) -> None:
        """Say on standard error what is about to take time."""
        if self.progress:
            print(message, file=sys.stderr, flush=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """What `bayesmort.run` gives.

    Attributes
    ----------
    folder : pathlib.Path or None
        Where the files are.
    ok : bool
        Whether everything was fitted and passed its diagnostics.
    verdict : str
        The diagnostics in words.
    tables : Mapping
        Each CSV file as a DataFrame, by its name, such as ``"life_expectancy.csv"``. Where the
        populations are too many to hold together, the rates are only in the folder.
    fit : Fit, Fits or None
        Of ``forecast`` and ``smooth``. It is `Fits` where the populations are too many to hold
        together, or some could not be fitted.
    forecast : Forecast or None
        Of ``forecast``, where `fit` is a `Fit`.
    backtest : Backtest or None
        Of ``backtest``.
    """

    folder: Path | None
    ok: bool
    verdict: str
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    fit: "Fit | Fits | None" = None
    forecast: "Forecast | None" = None
    backtest: "Backtest | None" = None

    def __repr__(self) -> str:
        where = "" if self.folder is None else f" in {self.folder}"
        return f"Results{where}: {', '.join(self.tables)}\n{self.verdict}".rstrip()

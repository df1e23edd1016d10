"""Fitting more populations than memory holds, in a run that can be resumed."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, check_choice, notice
from bayesmort._parallel import Outcome, open_executor, run_tasks
from bayesmort.data._limits import check_draws
from bayesmort.data._schema import check_counts
from bayesmort.data.areas._ids import by_name
from bayesmort.fitting._checkpoints import Checkpoints, read_checkpoint, seed_of, write_checkpoint
from bayesmort.fitting._fitting import assemble, library_versions
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations, population_name
from bayesmort.fitting._sampling import Sampled, sample_population
from bayesmort.inference._settings import Settings
from bayesmort.results._diagnostics import Diagnostics, joined_methods
from bayesmort.results._fit import Fit
from bayesmort.results._intervals import intervals
from bayesmort.results._tables import interval_table, with_names

OK, FAILED_DIAGNOSTICS, NOT_FITTED = "ok", "failed diagnostics", "not fitted"
_NAMED_IN_FULL = 5


def fit_many(
    model: Model,
    data: xr.Dataset,
    folder: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> "Fits":
    """Fit each population in the data, saving it in `folder` as it finishes.

    Called again, it fits only the populations that are missing, or whose data or settings have
    changed. One that cannot be fitted is reported, and does not stop the rest. The draws are those
    that ``model.fit`` gives, whatever the workers.

    Parameters
    ----------
    model, data
        As for ``model.fit(data)``.
    folder
        Where the draws are kept. Those made with other settings are removed when the run ends.
    jobs
        The number of local processes. By default all cores are used when the work is worth it.
    executor
        Somewhere else to run the fits, such as a Dask ``Client``.
    progress
        Whether to show progress on standard error.
    **options
        ``method``, ``draws``, ``chains``, ``seed``, ``tune`` and ``target_accept``, as for
        ``model.fit``. Without a seed, that of the folder's last run is used.

    Warns
    -----
    DiagnosticWarning
        If any population was not fitted, or failed its diagnostics.
    """
    if options.get("seed") is None:
        options["seed"] = seed_of(Path(folder))
    settings = Settings.resolve(model, **options)
    if jobs is not None and executor is not None:
        raise DataError("Give jobs for local processes, or an executor, not both.")
    data = model._as_fitted(data)
    populations = split(model, data)
    local = open_executor(jobs, threads=settings.busy_cores)
    with local if executor is None else nullcontext(executor) as workers:
        fits = fit_and_save(model, data, populations, settings, Path(folder), workers, progress)
    fits._prune()
    if not fits.ok:
        warnings.warn(str(fits), DiagnosticWarning, stacklevel=2)
    return fits


@dataclass
class _Entry:
    """What is known of one population, without its draws."""

    path: Path
    status: str = NOT_FITTED
    resumed: bool = False
    message: str = ""
    method: str = ""
    advice: str = ""

    def record(self, sampled: Sampled) -> None:
        diagnostics = Diagnostics(sampled.checks)
        self.status = OK if diagnostics.ok else FAILED_DIAGNOSTICS
        self.message = " ".join(
            (*diagnostics._fallback, *diagnostics.problems, *diagnostics.advice)
        )
        self.method, self.advice = diagnostics.method, " ".join(diagnostics.advice)


def split(model: Model, data: xr.Dataset) -> Populations:
    """The populations that the model fits apart. A fault of just some of them is not refused."""
    check_counts(data)
    for dim in ("age", *data["deaths"].dims):
        if dim not in data.indexes or not data.indexes[dim].is_unique or not data.sizes[dim]:
            raise DataError(f"The data need a dimension {dim!r} with distinct labels.")
    try:
        return model._checked_populations(data, draws=1)
    except DataError:
        populations = model._populations(data)
        faulty = [_is_faulty(model, population) for population in populations]
        if all(faulty) or not any(faulty):
            raise
        return populations


def _is_faulty(model: Model, population: xr.Dataset) -> bool:
    try:
        model._check(population)
    except DataError:
        return True
    return False


def fit_and_save(
    model: Model,
    data: xr.Dataset,
    populations: Populations,
    settings: Settings,
    folder: Path,
    executor: Executor | None,
    progress: bool,
) -> "Fits":
    """Sample what `folder` lacks. Only this process writes, so workers need share no disk."""
    check_draws(settings.total_draws, data["deaths"].size // len(populations))
    analysis = {"model": model._specification(), "versions": library_versions()}
    checkpoints = Checkpoints(folder, analysis | asdict(settings))
    entries, waiting = [], []
    for position, population in enumerate(populations):
        entries.append(entry := _Entry(checkpoints.path(population)))
        if (saved := read_checkpoint(entry.path)) is not None:
            entry.record(saved)
            entry.resumed = True
        else:
            waiting.append(position)

    fits = Fits(model, data, settings, populations, checkpoints, entries)
    tasks = ((model, fits._population(position), settings) for position in waiting)
    saved_before = len(entries) - len(waiting)
    label = f"Fitting ({saved_before} already saved)" if saved_before else "Fitting"
    outcomes = run_tasks(
        _check_and_sample,
        tasks,
        total=len(waiting),
        executor=executor,
        progress=label if progress else None,
    )
    checkpoints.open()
    with closing(outcomes):
        for number, sampled, error in outcomes:
            entry = entries[waiting[number]]
            if error is None:
                write_checkpoint(entry.path, sampled)
                entry.record(sampled)
            else:
                entry.message = describe(error)
    if not len(fits):
        raise DataError(f"No population could be fitted. {entries[0].message}")
    for message in fits._fallback():
        notice(message)
    return fits


def _check_and_sample(model: Model, population: xr.Dataset, settings: Settings) -> Sampled:
    model._check(population)
    return sample_population(model, population, settings)


def describe(error: BaseException) -> str:
    """An error in one line. Only those that the package did not word need their type."""
    ours = isinstance(error, DataError | OSError)
    return " ".join((str(error) if ours else f"{type(error).__name__}: {error}").split())


class Fits:
    """The fits that `fit_many` saved. Iterate over it to load one `Fit` at a time."""

    def __init__(
        self,
        model: Model,
        data: xr.Dataset,
        settings: Settings,
        populations: Populations,
        checkpoints: Checkpoints,
        entries: list[_Entry],
    ) -> None:
        self._model, self._settings, self._populations = model, settings, populations
        self._data, self._checkpoints, self._entries = data, checkpoints, entries

    @property
    def status(self) -> pd.DataFrame:
        """One row a population: its labels, ``status``, ``resumed`` and ``message``.

        The status is ``"ok"``, ``"failed diagnostics"`` or ``"not fitted"``.
        """
        data, dims = self._populations.data, self._populations.dims
        index = np.indices(self._populations.shape).reshape(len(dims), len(self._entries))
        labels = {
            name: data[name].to_numpy()[each]
            for dim, each in zip(dims, index, strict=True)
            for name in with_names([dim], data)
        }
        names = ("status", "resumed", "message")
        facts = {name: [getattr(entry, name) for entry in self._entries] for name in names}
        return pd.concat([pd.DataFrame(labels), pd.DataFrame(facts)], axis=1)

    @property
    def method(self) -> str:
        """What made the draws: ``"laplace"``, ``"nuts"``, or ``"laplace and nuts"``."""
        return joined_methods(self._entries[at].method for at in self._fitted())

    @property
    def ok(self) -> bool:
        """Whether every population was fitted and passed its diagnostics."""
        return all(entry.status == OK for entry in self._entries)

    def sel(self, **labels: Any) -> Fit:
        """One `Fit` of the populations with these labels, as in ``Dataset.sel``; or of them all."""
        data, dims = self._populations.data, self._populations.dims
        for dim in labels:
            check_choice("dimension of populations", dim, dims)
        labels = {dim: by_name(data, dim, wanted) for dim, wanted in labels.items()}
        numbers = np.arange(len(self._entries)).reshape(self._populations.shape)
        positions = xr.DataArray(numbers, {dim: data[dim].variable for dim in dims}, dims)
        try:
            positions, data = positions.sel(labels), self._data.sel(labels)
        except KeyError as error:
            raise DataError(f"No population has the labels {labels}.") from error
        if not positions.size:
            raise DataError(f"No population has the labels {labels}.")
        check_draws(self._settings.total_draws, data["deaths"].size)
        parts = [self._sampled(position) for position in positions.to_numpy().ravel()]
        chosen = Populations(self._populations.data.sel(labels), list(map(str, positions.dims)))
        return assemble(self._model, data, self._settings, chosen, parts)

    def intervals(
        self,
        quantity: Callable[[Fit], xr.DataArray],
        levels: float | Sequence[float] = (0.5, 0.8, 0.95),
    ) -> pd.DataFrame:
        """A table of intervals, made from one population's draws at a time.

        Parameters
        ----------
        quantity
            Gives the draws to summarise, as ``lambda fit: fit.life_expectancy()`` does.
        levels
            As for `bayesmort.intervals`.
        """
        tables = [interval_table(intervals(quantity(fit), levels)) for fit in self]
        return pd.concat(tables, ignore_index=True)

    def __len__(self) -> int:
        return len(self._fitted())

    def __iter__(self) -> Iterator[Fit]:
        return map(self._fit, self._fitted())

    def __repr__(self) -> str:
        lines = [
            f"{len(self)} of {len(self._entries)} populations fitted with {self._model!r} by "
            f"{self.method} (seed {self._settings.seed}).",
            *self._fallback(),
        ]
        for status in (NOT_FITTED, FAILED_DIAGNOSTICS):
            found = [pair for pair in enumerate(self._entries) if pair[1].status == status]
            for position, entry in found[:_NAMED_IN_FULL]:
                name = population_name(self._population(position))
                lines.append(f"{status.upper()} ({name}): {entry.message}")
            if len(found) > _NAMED_IN_FULL:
                lines.append(f"{status.upper()}: {len(found) - _NAMED_IN_FULL} more.")
        if self.ok:
            lines.append("Diagnostics passed.")
        advised = [at for at, each in enumerate(self._entries) if each.status == OK and each.advice]
        if advised:
            name = population_name(self._population(advised[0]))
            lines.append(
                f"There is advice for {len(advised)} of the populations, such as {name}: "
                f"{self._entries[advised[0]].advice}"
            )
        return "\n".join(lines)

    def _fallback(self) -> list[str]:
        """Where NUTS replaced Laplace, if it did."""
        replaced = [at for at in self._fitted() if "nuts" in self._entries[at].method]
        if self._settings.method != "auto" or not replaced:
            return []
        names = [population_name(self._population(at)) for at in replaced[:_NAMED_IN_FULL]]
        return [
            f"NUTS was run for {len(replaced)} of the populations, as the Laplace approximation "
            f"failed its checks. Among them: {'; '.join(names) or 'the only one'}."
        ]

    def _map(
        self, function: Callable[[Fit], Any], executor: Executor | None, progress: str | None
    ) -> Iterator[Any]:
        """`function` of each fit, in order. One for which it fails is marked and left out."""
        fitted = self._fitted()
        tasks = ((fit,) for fit in map(self._fit, fitted))
        early: dict[int, Outcome] = {}
        due = 0
        with closing(
            run_tasks(function, tasks, total=len(fitted), executor=executor, progress=progress)
        ) as outcomes:
            for outcome in outcomes:
                early[outcome.position] = outcome
                while due in early:
                    _, value, error = early.pop(due)
                    if error is None:
                        yield value
                    else:
                        entry = self._entries[fitted[due]]
                        entry.status, entry.message = NOT_FITTED, describe(error)
                    due += 1

    def _bytes(self) -> int:
        return sum(self._entries[position].path.stat().st_size for position in self._fitted())

    def _prune(self) -> None:
        self._checkpoints.prune(entry.path for entry in self._entries)

    def _fitted(self) -> list[int]:
        return [number for number, entry in enumerate(self._entries) if entry.status != NOT_FITTED]

    def _population(self, position: int) -> xr.Dataset:
        index = np.unravel_index(position, self._populations.shape)
        return self._populations.data.isel(dict(zip(self._populations.dims, index, strict=True)))

    def _fit(self, position: int) -> Fit:
        data, parts = self._population(position), [self._sampled(position)]
        return assemble(self._model, data, self._settings, Populations(data, []), parts)

    def _sampled(self, position: int) -> Sampled:
        entry = self._entries[position]
        if entry.status == NOT_FITTED:
            name = population_name(self._population(position))
            raise DataError(f"There is no fit for {name}: {entry.message} Select the others.")
        if (sampled := read_checkpoint(entry.path)) is None:
            raise DataError(f"{entry.path} is gone or damaged. Run again to refit it.")
        return sampled

"""Forecasting from past origins, and scoring against the years that followed."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, checked_levels, notice, whole_number
from bayesmort._parallel import map_tasks
from bayesmort._types import Array
from bayesmort.data._counts import as_counts, without_unknown_top_ages
from bayesmort.data._limits import check_draws
from bayesmort.data._meaning import lone_cause
from bayesmort.data._schema import group_dims
from bayesmort.data._years import checked_horizon, report_long_gaps
from bayesmort.demography import life_expectancy
from bayesmort.demography.tables._schedules import as_dataset
from bayesmort.evaluation._forecasters import (
    DEFAULT_MODELS,
    Forecaster,
    make_forecast,
    named_forecasters,
    pooled_for,
)
from bayesmort.evaluation._result import LABELS, Backtest
from bayesmort.evaluation._targets import score_forecast
from bayesmort.fitting._model import Model
from bayesmort.fitting._series import require_years
from bayesmort.inference._settings import Settings
from bayesmort.results._tables import named_rows

_FEWEST_YEARS = 3
_YOUNGEST_CLOSABLE = 50


def backtest(
    data: xr.Dataset,
    models: Forecaster | Sequence[Forecaster] | Mapping[str, Forecaster] = DEFAULT_MODELS,
    *,
    origins: int | Sequence[int] | None = None,
    horizon: int = 20,
    window: int | None = 40,
    at_ages: int | Sequence[int] | None = None,
    levels: float | Sequence[float] = (0.8, 0.95),
    method: str | None = None,
    draws: int | None = None,
    chains: int = Settings.chains,
    seed: int | None = None,
    tune: int = Settings.tune,
    target_accept: float | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Backtest:
    """Fit each model to the years up to each origin, and score its forecast of the years after.

    Observed values are held against predictive draws: deaths are drawn as
    ``Poisson(exposure * mx)`` with the real exposure, and each draw's life expectancy comes from
    those deaths just as the observed one does. With ``X`` a draw and ``y`` the observed value::

        crps           = E|X - y| - E|X - X'| / 2
        interval score = upper - lower + 2 / (1 - level) * (distance of y outside the interval)
        pit            = P(X < y), with ties broken at random
        covered        = |pit - 1/2| < level / 2

    Parameters
    ----------
    data
        Deaths and exposure by year and age, as `bayesmort.read` gives them.
    models
        One, a list, or a dictionary by name. Each is a model such as ``LeeCarter()``; a name:
        ``"dynamic-lee-carter"``, ``"lee-carter"``, ``"lee-miller"`` or ``"classical-lee-carter"``;
        or a function of ``(data, horizon, seed)`` that returns a `Forecast` or draws of rates.
    origins
        The last year of each fit. By default 10, 20 and 30 years before the data end, or closer
        together in a series of under 60 years.
    horizon
        The most years ahead to score.
    window
        The most calendar years in each fit, or None for all that precede the origin.
    at_ages
        The ages at which life expectancy is scored; by default the first in the data, and 65.
    levels
        The intervals to score.
    method, draws, chains, seed, tune, target_accept
        As in ``fit``, but the default method is ``"auto"`` for every model, and a chain has 250
        draws unless the method is ``"nuts"``.
    progress
        Whether to show progress on standard error.
    executor
        Where to run the fits, one task for each model and origin. The scores do not depend on it.

    Returns
    -------
    Backtest

    Warns
    -----
    DiagnosticWarning
        If any fit fails its diagnostics.
    """
    named = named_forecasters(models)
    read = [name for each in named.values() if isinstance(each, Model) for name in each._variables]
    data = _checked_data(data, read)
    years, levels = data["year"].to_numpy(), sorted(set(checked_levels(levels)))
    horizon = checked_horizon(horizon)
    window = None if window is None else whole_number("window", window, _FEWEST_YEARS)
    settings = Settings.for_backtest(
        method=method, draws=draws, chains=chains, seed=seed, tune=tune, target_accept=target_accept
    )
    sampling = asdict(settings) | {"target_accept": target_accept}
    origins = _default_origins(years) if origins is None else _numbers("origins", origins)
    spans = {origin: _span(years, origin, window, horizon) for origin in sorted(origins)}
    ahead = max(years[future][-1] - origin for origin, (_, future) in spans.items())
    check_draws(settings.total_draws, ahead * data["deaths"].size // len(years))

    # What one model cannot fit is left out for all, so that they are scored on like cells.
    for model in named.values():
        if isinstance(model, Model):
            data = model._without_totals(data)
    report_long_gaps(years)
    data = pooled_for(named.values(), data, (past for past, _ in spans.values()))
    held_out = data.isel(year=np.any([future for _, future in spans.values()], axis=0))
    _report_gaps(held_out)
    at_ages = _default_at_ages(data) if at_ages is None else _numbers("at_ages", at_ages)
    observed_ex = None
    if at_ages:
        observed_ex = life_expectancy(held_out[["deaths", "exposure"]], age=at_ages)

    def tasks() -> Iterator[tuple]:
        for name, model in named.items():
            for origin, (past, future) in spans.items():
                ex = None if observed_ex is None else observed_ex.sel(year=years[future])
                # Each origin has its own numbers, whatever the other origins and models.
                own = np.random.SeedSequence([settings.seed, origin]).generate_state(1)[0]
                parts = data.isel(year=past), data.isel(year=future), ex
                yield name, model, *parts, levels, sampling | {"seed": int(own)}

    with warnings.catch_warnings():
        # One warning that names the model and origin follows, in place of one for each fit.
        warnings.simplefilter("ignore", DiagnosticWarning)
        done = map_tasks(
            _run_origin,
            tasks(),
            total=len(named) * len(spans),
            executor=executor,
            progress="Backtesting" if progress else None,
        )
    chosen = {"origins": list(spans), "horizon": horizon, "window": window, "at_ages": at_ages}
    fits = pd.DataFrame([fit for _, fit in done])
    modelled = fits[[isinstance(named[name], Model) for name in fits["model"]]]
    sampling["method"] = settings.as_used(modelled["method"]).method
    if sampling["method"] == "auto":
        replaced = modelled[modelled["method"] != "laplace"]
        names = "; ".join(replaced["model"] + " from " + replaced["origin"].astype(str))
        notice(f"NUTS was run where the Laplace approximation failed its checks: {names}.")
    result = Backtest(
        scores=named_rows(pd.concat([scores for scores, _ in done], ignore_index=True), data),
        fits=fits,
        settings=chosen | {"levels": levels} | sampling,
    )
    if not result.ok:
        warnings.warn("\n".join(result._verdict()), DiagnosticWarning, stacklevel=2)
    return result


def _run_origin(
    name: str,
    model: Forecaster,
    past: xr.Dataset,
    future: xr.Dataset,
    observed_ex: xr.DataArray | None,
    levels: Sequence[float],
    sampling: Mapping[str, Any],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One task: the scores of one model from one origin, and a record of its fit."""
    first, origin = int(past["year"][0]), int(past["year"][-1])
    try:
        made = make_forecast(model, past, int(future["year"][-1]) - origin, sampling)
        scores = score_forecast(made.mx, future, observed_ex, levels, sampling["seed"])
    except DataError as error:
        way_out = " Or leave it out, by naming the other models." if isinstance(model, str) else ""
        raise DataError(f"{name}, fitted to {first}-{origin}: {error}{way_out}") from error
    scores.insert(0, "model", name)
    scores.insert(scores.columns.get_loc("year"), "origin", origin)
    scores.insert(scores.columns.get_loc("year"), "horizon", scores["year"] - origin)
    record = {"model": name, "origin": origin, "first_year": first, "method": made.method}
    return scores, record | {"ok": not made.problems, "problems": " ".join(made.problems)}


def _checked_data(data: xr.Dataset, variables: Sequence[str]) -> xr.Dataset:
    """The counts and these variables alone, as (groups, year, age) in order of year and age."""
    data = without_unknown_top_ages(as_counts(data))
    require_years(data)
    counts = [name for name in ("deaths", "exposure", "deaths_min", "deaths_max") if name in data]
    others = {name: data[name] for name in variables if name in data.data_vars}
    data = as_dataset(data[[*counts, *({"age_width"} & set(data))]]).assign(others).sortby("year")
    groups = group_dims(data["deaths"])
    if extra := set(data["exposure"].dims) - set(data["deaths"].dims):
        raise DataError(f"Exposure varies by {extra.pop()} and deaths do not. Select or sum it.")
    for dim in (*groups, "year"):
        if dim not in data.indexes or not data.indexes[dim].is_unique:
            raise DataError(f"The dimension {dim!r} needs a coordinate of distinct labels.")
    if taken := set(groups) & set(LABELS):
        name = taken.pop()
        raise DataError(
            f"A backtest's tables have their own column {name!r}. Give the group another name, "
            f"as with data.rename({name}='group')."
        )
    data = data.assign(exposure=data["exposure"].broadcast_like(data["deaths"]))
    return data.assign_coords(year=data["year"].astype(int)).transpose(*groups, "year", "age", ...)


def _numbers(name: str, given: Any) -> list[int]:
    values = np.atleast_1d(np.asarray(given)).tolist()
    if not values and name == "origins":
        raise DataError("Give at least one origin, or leave origins out for the default ones.")
    return sorted({whole_number(f"Each of {name}", value, 0) for value in values})


def _default_origins(years: Array) -> list[int]:
    if len(years) <= _FEWEST_YEARS:
        raise DataError(
            f"A backtest needs {_FEWEST_YEARS} years to fit and at least one more to score; the "
            f"data have {len(years)}."
        )
    step = np.clip((years[-1] - years[0] + 1) // 6, 1, 10)
    positions = np.searchsorted(years, years[-1] - step * np.arange(1, 4), side="right") - 1
    return years[np.unique(np.maximum(positions, _FEWEST_YEARS - 1))].tolist()


def _span(years: Array, origin: int, window: int | None, horizon: int) -> tuple[Array, Array]:
    """Which years are fitted, and which scored."""
    if origin not in years:
        raise DataError(
            f"The origin {origin} is not a year of the data, which has {len(years)} years from "
            f"{years[0]} to {years[-1]}. An origin is the last year of a fit."
        )
    past = (years <= origin) & (years > origin - (window or np.inf))
    future = (years > origin) & (years <= origin + horizon)
    if past.sum() < _FEWEST_YEARS:
        raise DataError(
            f"The origin {origin} leaves {past.sum()} of the {_FEWEST_YEARS} years that a fit "
            "needs. Choose a later origin, or a longer window."
        )
    if not future.any():
        raise DataError(
            f"The data have no year to score in the {horizon} after the origin {origin}; they end "
            f"in {years[-1]}. Choose an earlier origin, or a longer horizon."
        )
    return past, future


def _default_at_ages(data: xr.Dataset) -> list[int]:
    if cause := lone_cause(data):
        notice(f"One cause, {cause}, makes no life table, so only deaths are scored.")
        return []
    ages = data["age"].to_numpy()
    end = ages[-1] + data["age_width"].to_numpy()[-1]
    if end < _YOUNGEST_CLOSABLE or (np.isfinite(end) and len(ages) < 2):
        notice("These ages make no whole life table, so only deaths are scored.")
        return []
    return [int(age) for age in ages if age in (ages[0], 65)]


def _report_gaps(held_out: xr.Dataset) -> None:
    scorable = held_out["deaths"].notnull() & (held_out["exposure"] > 0)
    if not scorable.any():
        raise DataError("No year after the origins has deaths and exposure. Choose other origins.")
    if not scorable.all():
        notice(
            f"{int((~scorable).sum()):,} of the {scorable.size:,} cells after the origins have no "
            "count of deaths or no exposure, and are not scored."
        )

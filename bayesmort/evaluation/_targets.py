"""Holding one forecast against the deaths and life expectancies that were then observed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, quietly
from bayesmort._types import Array
from bayesmort.data._schema import cell_name, group_dims
from bayesmort.demography import life_expectancy
from bayesmort.evaluation._result import level_suffix
from bayesmort.evaluation._scores import Predictive, interval_score
from bayesmort.fitting._populations import Populations, stream

# NumPy cannot draw from a Poisson distribution whose mean is near 2**63.
_MOST_DEATHS = 1e18


def score_forecast(
    mx: xr.DataArray,
    future: xr.Dataset,
    observed_ex: xr.DataArray | None,
    levels: Sequence[float],
    seed: int,
) -> pd.DataFrame:
    """One row for each value of `future` that is known.

    `observed_ex` has the life expectancies of `future`, at the ages that are to be scored.
    """
    mx, groups, tables = _aligned(mx, future), group_dims(future), []
    for population in Populations(future, groups):
        labels = {dim: population[dim].item() for dim in groups}
        rates = mx.sel({dim: label for dim, label in labels.items() if dim in mx.dims})
        ex = None if observed_ex is None else observed_ex.sel(labels)
        for table in _score_population(rates, population, ex, levels, seed):
            tables.append(table.assign(**labels)[["target", *groups, *table.columns[1:]]])
    return pd.concat(tables, ignore_index=True)


def _aligned(mx: Any, future: xr.Dataset) -> xr.DataArray:
    """The forecast in the cells of `future`, with the draws last."""
    mx = mx if isinstance(mx, xr.DataArray) else getattr(mx, "mx", mx)
    if not isinstance(mx, xr.DataArray) or "draw" not in mx.dims:
        raise DataError("A forecast must be a DataArray of rates with a 'draw' dimension.")
    if extra := set(mx.dims) - {"chain", "draw", *future.dims}:
        raise DataError(f"The forecast has a dimension {extra.pop()!r}, which the data lack.")
    for dim, labels in future.indexes.items():
        absent = labels.difference(mx.indexes[dim]) if dim in mx.indexes else labels
        if len(absent):
            raise DataError(f"The forecast has no rates for {dim} {absent[0]}.")
        if not labels.equals(mx.indexes[dim]):
            mx = mx.sel({dim: labels})
    mx = mx.transpose(*future["deaths"].dims, ...)
    if not mx.to_numpy().min() >= 0:
        raise DataError(f"The forecast rate is negative or missing at {cell_name(~(mx >= 0))}.")
    return mx


def _score_population(
    mx: xr.DataArray,
    population: xr.Dataset,
    observed_ex: xr.DataArray | None,
    levels: Sequence[float],
    seed: int,
) -> list[pd.DataFrame]:
    deaths, exposure = population["deaths"], population["exposure"]
    known = (deaths.notnull() & (exposure > 0)).to_numpy()
    lived = np.where(known, exposure, 0)[..., None]
    expected = np.minimum(mx.to_numpy().reshape(*known.shape, -1), _MOST_DEATHS) * lived
    counts = stream(seed, "deaths", population).poisson(np.minimum(expected, _MOST_DEATHS))
    # Every model meets the same tie-breaking numbers, so that they add nothing to a comparison.
    rng = stream(seed, "ties", population)
    tables = [_rows(deaths.where(known), counts, levels, rng, of_counts=True)]
    if observed_ex is None or observed_ex.isnull().all():
        return tables

    # Simulated and observed deaths go through the same life table, gaps and close-out included.
    simulated = np.where(deaths.notnull().to_numpy()[..., None], counts, np.nan)
    tables_of = xr.Dataset({"deaths": (("year", "age", "draw"), simulated), "exposure": exposure})
    with quietly():
        ex = life_expectancy(tables_of, age=observed_ex["age"].to_numpy().tolist())
    draws = ex.transpose("year", "age", "draw").to_numpy()
    return [_rows(observed_ex, draws, levels, rng, of_counts=False), *tables]


def _rows(
    observed: xr.DataArray,
    draws: Array,
    levels: Sequence[float],
    rng: np.random.Generator,
    *,
    of_counts: bool,
) -> pd.DataFrame:
    """Score (year, age) values against (year, age, draw) draws."""

    def scaled(values: Array) -> Array:
        return np.log(values + 0.5) if of_counts else values

    scored = observed.notnull().to_numpy() & ~np.isnan(draws).all(axis=-1)
    year, age = np.nonzero(scored)
    ages, value = observed["age"].to_numpy()[age], observed.to_numpy()[scored]
    natural = Predictive(draws[scored])
    pit = natural.pit(value.round() if of_counts else value, rng.random(scored.shape)[scored])
    median = natural.quantile(0.5)
    columns = {
        "target": "deaths" if of_counts else [f"e{each:g}" for each in ages],
        "year": observed["year"].to_numpy()[year],
        "age": ages,
        "observed": value,
        "median": median,
        "pit": pit,
        "crps": Predictive(scaled(natural.ordered)).crps(scaled(value)),
        "error": scaled(median) - scaled(value),
    }
    for level in levels:
        lower, upper = natural.quantile((1 - level) / 2), natural.quantile((1 + level) / 2)
        suffix = level_suffix(level)
        columns |= {
            f"lower{suffix}": lower,
            f"upper{suffix}": upper,
            f"covered{suffix}": np.abs(pit - 0.5) < level / 2,
            f"interval_score{suffix}": interval_score(
                scaled(lower), scaled(upper), scaled(value), level
            ),
        }
    return pd.DataFrame(columns)

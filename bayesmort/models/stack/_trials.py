"""Forecasting some of the fitted years from those before them, to weigh a stack's members."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, quietly
from bayesmort._types import Array
from bayesmort.fitting._fitting import sample_all
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import population_name, stream
from bayesmort.inference._settings import Settings
from bayesmort.models.stack._weights import origins_among, score_matrix, stacking_weights
from bayesmort.terms._cells import MOST_DEATHS

DRAWS = 200


def weigh(
    members: Mapping[str, Model],
    prior: Array,
    population: xr.Dataset,
    unscored: Collection[int],
    seed: int,
) -> xr.Dataset:
    """Each member's ``weight`` and own ``crps``, and the counts of what went wrong on the way.

    An origin at which one member cannot be fitted is left out for all, so that they are scored on
    like cells.
    """
    years = population["year"].to_numpy()
    known = population["deaths"].notnull() & (population["exposure"] > 0)
    known &= ~population["year"].isin(list(unscored))
    scorable = years[known.any(set(known.dims) - {"year"}).to_numpy()]
    origins = origins_among(years[years <= scorable.max(initial=years[0])])
    matrix, cells, used = np.zeros((len(members), len(members))), 0, []
    unfitted, failed = np.zeros((2, len(members)))
    reason = "Too few years have deaths and exposure."
    for origin in origins:
        later = known.isel(year=years > origin)
        errors, passed = [], []
        for at, (name, member) in enumerate(members.items()):
            try:
                error, ok = _trial(member, population, origin, later, seed)
            except DataError as refusal:
                unfitted[at] += 1
                reason = f"{name}, fitted up to {origin}: {refusal}"
            else:
                errors.append(error)
                passed.append(ok)
        if len(errors) == len(members):
            matrix += score_matrix(errors)
            cells += len(errors[0])
            failed += np.logical_not(passed)
            used.append(origin)
    if not used:
        raise DataError(
            f"The stack has no forecast of known years by which to weigh its members for "
            f"{population_name(population) or 'these data'}. {reason} Give more years, or other "
            "members."
        )
    columns = {
        "weight": stacking_weights(matrix, float((scorable > min(used)).sum()), prior),
        "prior_weight": prior,
        "crps": np.diag(matrix) / cells,
        "origins": np.full(len(members), float(len(used))),
        "origins_unfitted": unfitted,
        "origins_failed": failed,
    }
    return xr.Dataset({key: ("member", values) for key, values in columns.items()})


def _trial(
    member: Model, population: xr.Dataset, origin: int, scored: xr.DataArray, seed: int
) -> tuple[Array, bool]:
    """Errors of ``log(deaths + 0.5)`` as (scored cell, draw), and whether the fit was sound."""
    past, later = population.sel(year=slice(None, origin)), population.sel(year=scored["year"])
    settings = Settings(method="laplace", draws=DRAWS, chains=1, seed=seed)
    member = _as_of(member, past, int(population["year"][-1]))
    with quietly():
        fit = sample_all(member, past, settings, False, None)
        mx = fit.forecast(until=int(later["year"][-1])).mx.sel(year=later["year"])
    where = scored.to_numpy()
    expected = (mx.isel(chain=0) * later["exposure"]).transpose(*scored.dims, "draw").to_numpy()
    if np.isnan(expected[where]).any():
        raise DataError("Its forecast has missing rates.")
    rng = stream(seed, "stack deaths", later)
    deaths = rng.poisson(np.minimum(expected[where], MOST_DEATHS))
    observed = later["deaths"].transpose(*scored.dims).to_numpy()[where]
    return np.log((deaths + 0.5) / (observed[:, None] + 0.5)), fit.diagnostics.ok


def _as_of(member: Model, past: xr.Dataset, last: int) -> Model:
    """The member with its years of drift moved back as far as the origin is, and cut to `past`."""
    if (chosen := getattr(member, "drift_years", None)) is None:
        return member
    years = past["year"].to_numpy().astype(int)
    first, end = (last - chosen + 1, last) if isinstance(chosen, int) else chosen
    moved = years + last - years[-1]
    inside = years[(moved >= first) & (moved <= end)].tolist()
    span = (inside[0], inside[-1]) if len(inside) > 1 else None
    return replace(member, drift_years=span)  # type: ignore[call-arg]

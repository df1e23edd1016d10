"""A stated model's effects as curves over age, years or cohorts, with their forecasts."""

import numpy as np
import xarray as xr

from bayesmort.fitting._stated import TrendModel
from bayesmort.results._fit import Fit
from bayesmort.terms._laid import Laid

ALONG = ("age", "year", "cohort")
# Identification adds to an effect a polynomial in time of at most this degree.
_HIGHEST_TREND = 2
_MOST_INDICES = 4


def effect_curves(fit: Fit, horizon: int = 0, seed: int = 0) -> xr.Dataset:
    """Draws of each effect that is a curve, or a few. They go on as in that forecast."""
    model = fit.model
    if not isinstance(model, TrendModel):
        return xr.Dataset()

    def curves(posterior: xr.Dataset, population: xr.Dataset) -> xr.Dataset:
        statement = model._statement(population)
        laid = [statement.effects[name] for name in statement.in_predictor]
        found = {each.name: posterior[each.name] for each in laid if _is_curve(each)}
        if horizon:
            rng = model._stream(seed, "forecast", population)
            future = model._future(posterior, population, horizon, rng)
            sampled = model._sampled(posterior, statement)
            for name in set(found) & set(future.times):
                own = statement.effects[name]
                found[name] = _continued(
                    own, found[name], sampled[name], future.draws[name], future.times[name]
                )
        for each in laid:
            if [axis.dim for axis in each.effect.axes] == ["age"] and each.name not in found:
                draws = statement.coefficients(posterior, [each.name])[each.name]
                values = each.evaluator(statement.grid)(draws)
                like = posterior["chain"] * posterior["draw"] * population["age"]
                found[each.name] = like.copy(data=values.reshape(like.shape))
        return xr.Dataset({each.name: found[each.name] for each in laid if each.name in found})

    populations = model._populations(fit.data)
    return populations.join(map(curves, populations.split(fit.posterior), populations))


def _is_curve(laid: Laid) -> bool:
    """Whether it lies along one of `ALONG`, with at most a few indices besides its groups."""
    pairs = zip(laid.effect.axes, laid.alongs, strict=True)
    few = all(along.basis is None or along.coefficients <= _MOST_INDICES for _, along in pairs)
    return few and len(set(laid.coords) & set(ALONG)) == 1


def _continued(
    laid: Laid, kept: xr.DataArray, sampled: xr.DataArray, draws: np.ndarray, times: np.ndarray
) -> xr.DataArray:
    (dim,) = set(laid.coords) & set(ALONG)
    kept = kept.transpose("chain", "draw", *laid.coords)
    known, axis = kept[dim].to_numpy(), kept.get_axis_num(dim)
    new = times > known[-1]
    powers = [np.vander(each - known.mean(), _HIGHEST_TREND + 1) for each in (known, times[new])]
    moved = (
        np.moveaxis((kept - sampled).to_numpy(), axis, -1)
        @ (powers[1] @ np.linalg.pinv(powers[0])).T
    )
    shape = [*kept.shape[:axis], len(times), *kept.shape[axis + 1 :]]
    ahead = draws.reshape(shape).compress(new, axis) + np.moveaxis(moved, -1, axis)
    coords = {name: c for name, c in kept.coords.items() if dim not in c.dims}
    values = np.concatenate([kept.to_numpy(), ahead], axis)
    return xr.DataArray(values, {**coords, dim: np.append(known, times[new])}, kept.dims)

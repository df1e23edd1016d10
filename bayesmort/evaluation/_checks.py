"""How well a fit describes the data that it was fitted to."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import xlog1py, xlogy

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data._names import check_names_free
from bayesmort.data._place import with_place_of
from bayesmort.fitting._model import Model
from bayesmort.results._fit import Fit
from bayesmort.results._tables import named_rows
from bayesmort.terms._cells import counts_of, moments

_MOST_DRAWS = 500
_VALUES_AT_ONCE = 1_000_000


def residuals(fit: Fit, *, kind: str = "deviance") -> xr.DataArray:
    """Observed against expected deaths, cell by cell. Cohort effects show as diagonal stripes.

    With ``mu`` the posterior mean of the expected deaths, the Poisson deviance residual is
    ``sign(D - mu) sqrt(2 (D log(D / mu) - D + mu))`` and the Pearson residual is
    ``(D - mu) / sqrt(mu)``. A binomial or negative binomial fit gets its own family's.

    Parameters
    ----------
    fit
        Any fitted model.
    kind
        ``"deviance"`` or ``"pearson"``.

    Returns
    -------
    xarray.DataArray
        Dimensions (groups, year, age); NaN where the count is missing or suppressed. Positive
        means more deaths than expected. If the model is right, about 95% lie within 2 of zero.
    """
    check_choice("kind of residual", kind, ("deviance", "pearson"))
    return residuals_from(fit, kind, _MOST_DRAWS)


def residuals_from(fit: Fit, kind: str, draws: int) -> xr.DataArray:
    """`residuals` from about so many draws, of which only a few are held at a time."""
    model, few = _thinned(fit, draws)

    def compute(posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        count, mean, excess = posterior.sizes["draw"], np.zeros(()), np.zeros(())
        step = max(1, _VALUES_AT_ONCE // (posterior.sizes["chain"] * population["deaths"].size))
        for start in range(0, count, step):
            part = posterior.isel(draw=slice(start, start + step))
            cells, share = _cells(model, part, population), part.sizes["draw"] / count
            mean = mean + share * cells.expected.mean(axis=0)
            if cells.excess.any():
                excess = excess + share * np.median(cells.excess, axis=0)
        if kind == "pearson":
            return population["deaths"].copy(data=_pearson(cells.deaths, mean, excess))
        return population["deaths"].copy(data=_deviance(cells.deaths, mean, excess))

    result = model._over_populations(few, compute).rename("residual")
    result = result.drop_attrs(deep=False).assign_attrs(kind=kind, model=model._title)
    return with_place_of(result, fit.data)


def predictive_check(fit: Fit, *, seed: int | None = None) -> pd.DataFrame:
    """Compare the data with data simulated from the fit, in the ways that mortality models fail.

    For each draw, the Pearson residuals ``r`` of the observed and of the simulated deaths give:

    - ``dispersion``: the mean of ``r^2``;
    - ``largest``: the largest ``|r|``;
    - ``zeros``: the number of cells without deaths;
    - ``age_correlation``, ``year_correlation``: the correlation of ``r`` with its neighbour;
    - ``cohort``: the mean over birth cohorts of ``(sum of r)^2 / cells``, over ``dispersion``.

    Parameters
    ----------
    fit
        Any fitted model.
    seed
        By default, the fit's.

    Returns
    -------
    pandas.DataFrame
        One row for each group and statistic that the data allow: its mean in the ``observed`` and
        in the ``replicated`` data, the replicates' ``lower_95`` and ``upper_95``, and ``p_value``,
        the share of draws in which the replicate's is the larger (ties count half). A p-value near
        0 or 1 marks something in the data that the model does not reproduce.
    """
    model, few = _thinned(fit)
    simulated = few.posterior_predictive(seed=seed)
    check_names_free(simulated, [*_Cells._fields, "simulated"], "the predictive check")

    def gather(name: str) -> xr.DataArray:
        def compute(posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
            cells = _cells(model, posterior, population)
            like = model._cell_rates(posterior, population)
            values = np.broadcast_to(getattr(cells, name), cells.expected.shape)
            return like.copy(data=values.reshape(like.shape))

        return model._over_populations(few, compute)

    whole = xr.Dataset({name: gather(name) for name in _Cells._fields} | {"simulated": simulated})
    if "year" not in whole.dims:
        whole = whole.drop_vars("year", errors="ignore").expand_dims(year=[0])
    groups = [str(dim) for dim in simulated.dims if dim not in ("chain", "draw", "year", "age")]
    rows = []
    for index in np.ndindex(*(whole.sizes[dim] for dim in groups)):
        part = whole.isel(dict(zip(groups, index, strict=True)))
        labels = {dim: part[dim].item() for dim in groups}
        for row in _compare(part.transpose("chain", "draw", "year", "age")):
            check_names_free(simulated, row.keys() & groups, "the predictive check")
            rows.append(labels | row)
    return named_rows(pd.DataFrame(rows), fit.data)


class _Cells(NamedTuple):
    """`deaths` is NaN where not known; the others are `moments`, with draws on a first axis."""

    deaths: Array
    expected: Array
    excess: Array


def _thinned(fit: Fit, draws: int = _MOST_DRAWS) -> tuple[Model, Fit]:
    if not isinstance(fit, Fit) or not isinstance(fit.model, Model):
        raise DataError(f"Expected a Fit, as model.fit(data) gives; got {type(fit).__name__}.")
    step = -(-fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] // draws)
    return fit.model, replace(fit, posterior=fit.posterior.isel(draw=slice(None, None, step)))


def _cells(model: Model, posterior: xr.Dataset, population: xr.Dataset) -> _Cells:
    counts, shape = counts_of(population), population["deaths"].shape
    known = counts.exposure > 0
    known[counts.censored] = False

    def both(data: xr.Dataset, rates: xr.DataArray, draws: xr.Dataset) -> xr.DataArray:
        values = np.stack(np.broadcast_arrays(*moments(data, rates, draws)), axis=-1)
        return rates.expand_dims(_moment=2, axis=-1).copy(data=values.reshape(*rates.shape, 2))

    stacked = model._by_likelihood(both, posterior, population).to_numpy()
    expected, excess = np.moveaxis(stacked.reshape(-1, known.size, 2), -1, 0)
    return _Cells(
        deaths=np.where(known, counts.deaths, np.nan).reshape(shape),
        expected=np.where(known, expected, np.nan).reshape(-1, *shape),
        excess=excess.reshape(-1, *shape),
    )


def _pearson(deaths: Array, mean: Array, excess: Array) -> Array:
    return (deaths - mean) / np.sqrt(mean + excess * mean**2)


def _deviance(deaths: Array, mean: Array, excess: Array) -> Array:
    """The negative binomial's, which is the binomial's when its shape is minus the number alive."""
    rest = deaths - mean
    if excess.any():
        shape = 1 / np.where(excess == 0, np.nan, excess)
        rest = xlog1py(deaths + shape, np.maximum(rest / (mean + shape), -1 + 1e-15))
    return np.sign(deaths - mean) * np.sqrt(2 * np.maximum(xlogy(deaths, deaths / mean) - rest, 0))


def _compare(part: xr.Dataset) -> list[dict[str, Any]]:
    """The rows of one group, whose variables are (chain, draw, year, age)."""
    deaths, expected, excess, simulated = (
        part[name].to_numpy().reshape(-1, part.sizes["year"], part.sizes["age"])
        for name in (*_Cells._fields, "simulated")
    )
    known = ~np.isnan(deaths[0])
    if not known.any():
        return []
    pair = [(d, np.where(known, _pearson(d, expected, excess), 0)) for d in (deaths, simulated)]
    rows = []
    for name, statistic in _statistics(part, known).items():
        observed, replicated = (statistic(*each) for each in pair)
        lower, upper = np.quantile(replicated, [0.025, 0.975])
        rows.append(
            {
                "statistic": name,
                "observed": observed.mean(),
                "replicated": replicated.mean(),
                "lower_95": lower,
                "upper_95": upper,
                "p_value": np.mean((replicated > observed) + (replicated == observed) / 2),
            }
        )
    return rows


def _statistics(part: xr.Dataset, known: Array) -> dict[str, Callable[[Array, Array], Array]]:
    """Functions of the deaths and the residuals, both (draw, year, age)."""

    def dispersion(deaths: Array, r: Array) -> Array:
        return np.mean(r[:, known] ** 2, axis=-1)

    statistics = {
        "dispersion": dispersion,
        "largest": lambda deaths, r: np.abs(r).max(axis=(1, 2)),
        "zeros": lambda deaths, r: np.count_nonzero(deaths[:, known] < 0.5, axis=-1),
    }
    if age_pairs := np.count_nonzero(known[:, 1:] & known[:, :-1]):
        statistics["age_correlation"] = lambda deaths, r: (
            (r[..., 1:] * r[..., :-1]).sum(axis=(1, 2)) / age_pairs / dispersion(deaths, r)
        )
    if year_pairs := np.count_nonzero(known[1:] & known[:-1]):
        statistics["year_correlation"] = lambda deaths, r: (
            (r[:, 1:] * r[:, :-1]).sum(axis=(1, 2)) / year_pairs / dispersion(deaths, r)
        )
    widths = part["age_width"].to_numpy()
    closed = known & np.isfinite(widths)
    if year_pairs and age_pairs and closed.any() and part["year"].dtype.kind in "iuf":
        born = part["year"].to_numpy()[:, None] - part["age"].to_numpy()
        cohorts = born[closed] // np.median(widths[np.isfinite(widths)])
        members = (cohorts[:, None] == np.unique(cohorts)).astype(float)
        statistics["cohort"] = lambda deaths, r: (
            np.mean((r[:, closed] @ members) ** 2 / members.sum(axis=0), axis=-1)
            / dispersion(deaths, r)
        )
    return statistics

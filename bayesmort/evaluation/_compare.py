"""One table that sets fits of the same cells side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._schema import cell_name
from bayesmort.evaluation._checks import _cells, _deviance, _thinned
from bayesmort.evaluation._result import Backtest, level_suffix
from bayesmort.fitting._model import Model
from bayesmort.models._catalogue import name_of
from bayesmort.results._arviz import pointwise_loo
from bayesmort.results._diagnostics import MOST_PARETO_K
from bayesmort.results._fit import Fit

_COUNTS = ("deaths", "exposure", "deaths_min", "deaths_max")
_SUMMED = ("deviance", "poisson_deviance", "effective_parameters")


def compare(
    fits: Sequence[Fit] | Mapping[str, Fit], backtest: Backtest | None = None
) -> pd.DataFrame:
    """How well each of several fits describes the same cells, and how well its model forecasts.

    With ``mu`` the expected deaths and ``dev`` the deviance of the fit's own likelihood::

        deviance             = dev(mean of mu)
        effective_parameters = mean of dev(mu) - dev(mean of mu)
        elpd_loo             = sum over cells of log p(deaths | all other cells), by PSIS

    Leaving out one cell tests interpolation. Only a backtest tests forecasts.

    Parameters
    ----------
    fits
        A list, or a dictionary by name. All must have the same deaths and exposures.
    backtest
        Its models are matched to the fits by name, or else by specification.

    Returns
    -------
    pandas.DataFrame
        One row a fit, in the order given: ``likelihood``, ``cells``, ``deviance``,
        ``poisson_deviance`` (which is on one scale whatever the likelihood),
        ``effective_parameters``; ``elpd_loo`` (higher is better) and ``elpd_se``;
        ``elpd_difference`` from the best and ``difference_se``; ``high_pareto_k``, the number of
        cells whose estimate is unreliable; ``method`` and ``diagnostics``. Binomial fits condition
        on other exposures, so their differences are from the best binomial fit. A backtest adds,
        for each target, columns such as ``deaths_mae``, ``e65_crps`` and ``e65_coverage_95``, and
        ``backtest_failed_fits``.
    """
    named = _named(fits)
    if not isinstance(backtest, Backtest | None):
        raise DataError(f"backtest is what backtest() gives; got {type(backtest).__name__}.")
    _check_same_cells(named)
    scores = None if backtest is None else _backtest_scores(named, backtest)
    rows, elpd = {}, {}
    for name, fit in named.items():
        cells = _by_cell(fit)
        elpd[name] = _ordered(cells["elpd"]).to_numpy()[_ordered(cells["observed"]).to_numpy()]
        rows[name] = {
            "likelihood": " and ".join(_likelihoods(fit)),
            "cells": len(elpd[name]),
            **{key: float(cells[key].sum()) for key in _SUMMED},
            "elpd_loo": elpd[name].sum(),
            "elpd_se": _error_of_sum(elpd[name]),
            "elpd_difference": np.nan,
            "difference_se": np.nan,
            "high_pareto_k": int(cells["unreliable"].sum()),
            "method": fit.method,
            "diagnostics": "passed" if fit.diagnostics.ok else "FAILED",
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    binomial = table["likelihood"].str.contains("(?<!negative-)binomial")
    for _, alike in table["elpd_loo"].dropna().groupby(binomial):
        for name in alike.index:
            gaps = elpd[name] - elpd[alike.idxmax()]
            table.loc[name, ["elpd_difference", "difference_se"]] = gaps.sum(), _error_of_sum(gaps)
    if 0 < binomial.sum() < len(table):
        notice(
            "Binomial deaths are given the number alive at the start of the year, which holds half "
            "of those deaths. So elpd_loo compares binomial fits only with each other, and each "
            "kind has its own best. poisson_deviance and a backtest compare them all."
        )
    return table if scores is None else table.join(scores)


def _named(fits: Any) -> dict[str, Fit]:
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(listed, list | tuple) or not listed:
        raise DataError("Give a list of fits to compare, or a dictionary of them by name.")
    for fit in listed:
        if not isinstance(fit, Fit):
            raise DataError(f"Expected a Fit, as model.fit(data) gives; got {type(fit).__name__}.")
    names = map(str, fits) if isinstance(fits, Mapping) else (repr(fit.model) for fit in listed)
    named = dict(zip(names, listed, strict=True))
    if len(named) < len(listed):
        raise DataError("Two of the fits have the same name. Give them as {name: fit}.")
    return named


def _ordered(values: xr.DataArray) -> xr.DataArray:
    """Whatever the order of the dimensions and of their labels."""
    dims = sorted(values.dims, key=str)
    return values.transpose(*dims).sortby(dims)


def _check_same_cells(fits: Mapping[str, Fit]) -> None:
    def counts(fit: Fit) -> list[xr.DataArray]:
        blank = xr.full_like(fit.data["deaths"], np.nan, float)
        deaths, exposure, low, high = (
            fit.data.get(n, blank).broadcast_like(blank) for n in _COUNTS
        )
        hidden = deaths.isnull() & (low + high).notnull()
        used = (deaths.notnull() | hidden) & (exposure > 0)
        parts = deaths, exposure, low.where(hidden), high.where(hidden)
        return [_ordered(each.where(used)) for each in parts]

    (first, ours), *others = ((name, counts(fit)) for name, fit in fits.items())
    for name, theirs in others:
        where = _difference(ours, theirs)
        if where is not None:
            raise DataError(
                f"{first} and {name} were fitted to different cells: {where}. Their likelihoods "
                "cannot be compared. Fit every model to the same data."
            )


def _difference(ours: Sequence[xr.DataArray], theirs: Sequence[xr.DataArray]) -> str | None:
    for dim in sorted({*ours[0].dims, *theirs[0].dims}, key=str):
        if dim not in ours[0].dims or dim not in theirs[0].dims:
            return f"only one is by {dim}"
        if len(extra := ours[0].indexes[dim].symmetric_difference(theirs[0].indexes[dim])):
            return f"only one has {dim} {extra[0]}"
    for one, other in zip(ours, theirs, strict=True):
        if not (same := np.isclose(one, other, rtol=1e-9, atol=0, equal_nan=True)).all():
            return f"the counts differ at {cell_name(one.copy(data=~same))}"
    return None


def _likelihoods(fit: Fit) -> list[str]:
    if fit.members:
        return sorted({name for each in fit.members.values() for name in _likelihoods(each)})
    plain = "negative-binomial" if "dispersion" in fit.posterior else "poisson"
    return [fit.posterior.attrs.get("likelihood", plain)]


def _by_cell(fit: Fit) -> xr.Dataset:
    """What the table adds up."""
    if fit.members:
        return _of_stack(fit)
    model, few = _thinned(fit)

    def deviances(posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        deaths, expected, excess = _cells(model, posterior, population)
        mean, typical = expected.mean(axis=0), np.median(excess, axis=0)
        own, poisson = (_deviance(deaths, mean, each) ** 2 for each in (typical, 0 * typical))
        values = [own, poisson, (_deviance(deaths, expected, typical) ** 2).mean(axis=0) - own]
        return population["deaths"].expand_dims(_part=list(_SUMMED)).copy(data=values)

    cells = model._over_populations(few, deviances).to_dataset("_part")
    log_likelihood = model._log_likelihood(fit)
    observed = log_likelihood.isel(chain=0, draw=0, drop=True).notnull()
    elpd, pareto_k = np.full((2, *observed.shape), np.nan)
    where = observed.to_numpy()
    with warnings.catch_warnings(action="ignore"):  # The table counts what ArviZ would warn of.
        elpd[where], pareto_k[where] = pointwise_loo(log_likelihood.to_numpy()[:, :, where])
    return cells.assign(
        observed=observed,
        elpd=observed.copy(data=elpd),
        unreliable=observed & ~(pareto_k <= MOST_PARETO_K),
    )


def _of_stack(fit: Fit) -> xr.Dataset:
    """Its draws are no posterior that PSIS could reweigh, so it is made up from its members."""
    weights = fit.weights.reset_coords(drop=True)
    parts = xr.concat([_by_cell(each) for each in fit.members.values()], weights["member"])
    elpd = (parts["elpd"] + np.log(weights)).reduce(logsumexp, "member")
    kinds = _likelihoods(fit)
    return (
        (parts[list(_SUMMED)] * weights)
        .sum("member")
        .assign(
            observed=parts["observed"].all("member"),
            elpd=elpd.where("binomial" not in kinds or len(kinds) == 1),
            unreliable=parts["unreliable"].any("member"),
        )
    )


def _error_of_sum(values: Array) -> float:
    return float(np.sqrt(len(values) * values.var()))


def _backtest_scores(fits: Mapping[str, Fit], backtest: Backtest) -> pd.DataFrame:
    table = backtest.table()
    shown = ["mae", "crps", *(f"coverage{level_suffix(level)}" for level in backtest.levels)]
    rows = {}
    for name, fit in fits.items():
        found = [each for each in (name, *_aliases(fit)) if (table["model"] == each).any()]
        if found:
            own = table[table["model"] == found[0]].set_index("target")
            rows[name] = {f"{t}_{key}": own.loc[t, key] for t in own.index for key in shown}
            rows[name]["backtest_failed_fits"] = own["failed_fits"].iloc[0]
    absent, held = [name for name in fits if name not in rows], ", ".join(table["model"].unique())
    message = f"The backtest has no scores for {', '.join(absent)}; its models are {held}."
    if not rows:
        raise DataError(f"{message} Give the fits as a dictionary, under those names.")
    if absent:
        notice(message)
    return pd.DataFrame.from_dict(rows, orient="index")


def _aliases(fit: Fit) -> list[str]:
    """What a backtest calls the fit's model when it is given in a list, or by its name."""
    model = fit.model
    assert isinstance(model, Model)
    kind = type(model)
    is_usual = repr(model) == f"{kind.__name__}()"
    if fit.members:
        is_usual = model == kind()._settled(fit.data)
    return [repr(model), *([name_of(kind), f"{kind.__name__}()"] if is_usual else [])]

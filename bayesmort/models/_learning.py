"""Priors for a new population, learned from the fits of similar ones."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.optimize import minimize

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.fitting._model import Model
from bayesmort.results._fit import Fit
from bayesmort.terms._priors import Prior

_FEWEST_POPULATIONS = 3
_SCALES: dict[str, Callable[[Array], Array]] = {"Normal": np.asarray, "LogNormal": np.log}
# A fit that seems to have taught less than this share of its prior's precision is mostly noise.
_LEAST_INFORMATION = 0.05
# How far the learned centre may be from the old, in its sds; and the log of the learned sd.
_CENTRE_SD, _LOG_SPREAD_SD = 5.0, 0.7


def learn_priors(fits: Fit | Iterable[Fit]) -> dict[str, Prior]:
    """Learn priors from your own populations, to use as ``priors=`` for others like them.

    This is empirical Bayes. Each population's prior is divided out of its posterior, which leaves
    an estimate ``y`` with variance ``v``. Then ``y ~ Normal(mu, tau^2 + v)`` is fitted across the
    populations, with weak priors about the old values. The new prior has centre ``mu`` and variance
    ``tau^2`` plus that of ``mu``. Scales are taken in logs.

    Parameters
    ----------
    fits
        A fit, several, or the result of `fit_many`: one kind of model, and at least three
        populations that were fitted apart.

    Returns
    -------
    dict
        A `Prior` for each single number that had a normal or log-normal one.
    """
    found, kinds = defaultdict(list), set()
    for fit in fits if isinstance(fits, Iterable) else [fits]:
        if not isinstance(fit, Fit):
            raise DataError(f"Priors are learned from fits; got {type(fit).__name__}.")
        if not fit.diagnostics.ok:
            raise DataError("A fit failed its diagnostics. Fit it again, or leave it out.")
        kinds.add(fit.model._title)
        for key, figures in _moments(fit):
            found[key].append(figures)
    if len(kinds) > 1:
        raise DataError(
            f"Priors are learned for one kind of model; got {', '.join(sorted(kinds))}."
        )
    learned = {
        name: Prior(distribution, **_pooled(*np.transpose(rows)))
        for (name, distribution), rows in found.items()
        if len(rows) >= _FEWEST_POPULATIONS
    }
    if not learned:
        raise DataError(
            f"Learning needs {_FEWEST_POPULATIONS} or more populations that were fitted apart, by "
            "a model with normal or log-normal priors, such as DynamicLeeCarter."
        )
    return learned


def _moments(fit: Fit) -> Iterator[tuple[tuple[str, str], tuple[float, ...]]]:
    """For each population and parameter: the prior's mean and variance, and the posterior's."""
    model = fit.model
    assert isinstance(model, Model)
    populations = model._populations(fit.data)
    for posterior, population in zip(populations.split(fit.posterior), populations, strict=True):
        for name, prior in model._priors_for(population).items():
            if prior.distribution in _SCALES and name in posterior and posterior[name].ndim == 2:
                draws = _SCALES[prior.distribution](posterior[name].to_numpy())
                mean, sd = prior.parameters.values()
                yield (name, prior.distribution), (mean, sd**2, draws.mean(), draws.var())


def _pooled(centres: Array, spreads: Array, means: Array, variances: Array) -> dict[str, float]:
    information = np.maximum(1 / variances - 1 / spreads, _LEAST_INFORMATION / spreads)
    estimates = means + (means - centres) / spreads / information
    centre, unit = centres.mean(), np.sqrt(spreads.mean() + centres.var())
    estimates = np.append(estimates, centre)

    def given(log_spread: Array) -> tuple[float, float, float]:
        """The cost of this spread, with the centre integrated out; and the new prior."""
        between = (unit * np.exp(log_spread[0])) ** 2
        weights = 1 / np.append(between + 1 / information, (_CENTRE_SD * unit) ** 2)
        mu = np.average(estimates, weights=weights)
        cost = weights @ (estimates - mu) ** 2 - np.log(weights).sum() + np.log(weights.sum())
        cost += (log_spread[0] / _LOG_SPREAD_SD) ** 2
        return cost, mu, np.sqrt(between + 1 / weights.sum())

    _, mu, sigma = given(minimize(lambda at: given(at)[0], [0.0]).x)
    return {"mu": mu, "sigma": sigma}

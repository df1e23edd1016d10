"""To PyMC and back: the model, draws from its priors, and a fit from a user's own draws."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, check_choice
from bayesmort.data._schema import cell_name
from bayesmort.fitting._extended import Extended
from bayesmort.fitting._fitting import assemble
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations
from bayesmort.fitting._sampling import Sampled
from bayesmort.inference._settings import Settings
from bayesmort.inference.nuts._convergence import convergence
from bayesmort.results._fit import Fit
from bayesmort.terms._cells import pearson_dispersion, replicate
from bayesmort.terms._design import Design
from bayesmort.terms._pymc import LOG_RATES, OBSERVED_YEAR, add_to_model


class _Submodel:
    """One population's part of the PyMC model, whose variables' names begin with its own."""

    def __init__(self, model: Model, population: xr.Dataset, among: Populations) -> None:
        self.population, self.labels = population, {d: population[d].item() for d in among.dims}
        name = "_".join(map(str, self.labels.values())).replace("/", "-").strip(":")
        self.name = name if len(among) > 1 else ""
        self.design: Design = model._design(population, model._priors_for(population))

    def own(self, draws: xr.Dataset) -> xr.Dataset:
        """Its variables under their plain names, and those that belong to no submodel."""
        prefix = f"{self.name}::"
        kept = {name: name for name in map(str, draws) if "::" not in name}
        kept |= {
            name.removeprefix(prefix): name for name in map(str, draws) if name.startswith(prefix)
        }
        own = xr.Dataset({plain: draws[name] for plain, name in kept.items()})
        return own.sel({dim: at for dim, at in self.labels.items() if dim in own.dims}, drop=True)

    def parameters(self, own: xr.Dataset) -> xr.Dataset:
        """Those that a fit of the model has, if the draws have them."""
        problem = self.design.problem
        starts = {name: np.float64(hyper.start) for name, hyper in problem.hypers.items()}
        with np.errstate(all="ignore"):
            names = [name for name in self.design.reported(problem.start, starts) if name in own]
        return self.design.labelled({name: own[name].to_numpy() for name in names or [LOG_RATES]})

    def rates(self, draws: xr.DataArray) -> xr.DataArray:
        """Draws on the design's grid, with all its labels."""
        grid, name = self.design.grid, draws.name
        draws = draws.rename({OBSERVED_YEAR: "year"}) if OBSERVED_YEAR in draws.dims else draws
        if set(draws.dims) != {"chain", "draw", *grid.dims} or not all(
            np.array_equal(draws[dim], grid[dim]) for dim in grid.dims
        ):
            wanted = ", ".join(f"{dim} ({size})" for dim, size in grid.sizes.items())
            raise DataError(
                f"{name} needs the dimensions and labels of these data's {LOG_RATES}: {wanted}. "
                "Give the data that the model was built with, and dims= to pm.Deterministic."
            )
        return grid.labelled(draws.transpose("chain", "draw", *grid.dims).to_numpy(), draws)


def _submodels(model: Model, populations: Populations) -> Iterator[_Submodel]:
    return (_Submodel(model, population, populations) for population in populations)


def build(model: Model, data: xr.Dataset) -> pm.Model:
    with pm.Model() as whole:
        for part in _submodels(model, model._checked_populations(data, draws=1)):
            with pm.Model(name=part.name):
                add_to_model(part.design)
    return whole


def prior_predictive(model: Model, data: xr.Dataset, settings: Settings) -> xr.Dataset:
    populations, results = model._checked_populations(data, settings.draws), []
    for part in _submodels(model, populations):
        rng = model._stream(settings.seed, "prior", part.population)
        with pm.Model() as built:
            add_to_model(part.design)
        variables = [*built.free_RVs, *built.deterministics]
        values = pm.draw(variables, settings.draws, random_seed=rng, mode="FAST_COMPILE")
        shape = (1, settings.draws)
        own = xr.Dataset(
            {
                each.name: (
                    ("chain", "draw", *dims),
                    np.reshape(value, shape + np.shape(value)[settings.draws > 1 :]),
                )
                for each, value in zip(variables, values, strict=True)
                if len(dims := built.named_vars_to_dims.get(each.name) or ()) == each.ndim
            }
        )
        parameters = part.parameters(own)
        mx = model._rates(parameters, part.population)
        deaths = replicate(
            part.population, model._cell_rates(parameters, part.population), parameters, rng
        )
        if not np.array_equal(deaths["age"], mx["age"]):
            deaths = deaths.rename(age="age_group", age_width="age_group_width")
        results.append(_beside(parameters, mx=mx, deaths=deaths))
    return populations.join(results)


def _beside(parameters: xr.Dataset, **cells: xr.DataArray) -> xr.Dataset:
    """An effect may run through years that have no data, and the cells are NaN in those."""
    return xr.merge([parameters, cells], join="outer", compat="override").assign_attrs(
        parameters.attrs
    )


def fit_from_trace(model: Model, data: xr.Dataset, trace: Any, rates: str | None) -> Fit:
    draws, stats = _group(trace, "posterior"), _group(trace, "sample_stats")
    if not {"chain", "draw"} <= set(draws.dims):
        raise DataError(
            f"trace must be what pymc.sample or nutpie.sample gave; got {type(trace).__name__}."
        )
    populations, known = (
        model._checked_populations(data, draws=1),
        set(build(model, data).named_vars),
    )
    # Samplers may also keep each variable on the scale that they moved it on.
    added = [name for name in map(str, draws) if name not in known and not name.endswith("__")]
    plain = list(dict.fromkeys(name.rpartition("::")[2] for name in added))
    if rates is None and plain and "mx" not in plain:
        raise DataError(
            f"The draws have variables that the model lacks ({', '.join(plain[:5])}), so its rates "
            "may not be yours. Record your rates with pm.Deterministic and name them with rates=; "
            f"or give rates={LOG_RATES!r} if you left them alone."
        )
    rates = rates or ("mx" if plain else LOG_RATES)
    parts = list(_submodels(model, populations))
    posteriors = [_posterior(part, part.own(draws), plain, rates) for part in parts]
    fitted = model if rates == LOG_RATES else Extended(base=model)

    stats = stats[
        [
            name
            for name, each in stats.items()
            if each.dims == ("chain", "draw") and each.dtype.kind in "fiub"
        ]
    ]
    sampled = []
    for part, posterior in zip(parts, posteriors, strict=True):
        checks = convergence(
            posterior.dropna("year", subset=["mx"])
            if "mx" in posterior and "year" in posterior.dims
            else posterior
        )
        checks |= {"divergences": float(stats["diverging"].sum())} if "diverging" in stats else {}
        checks |= pearson_dispersion(
            part.population, fitted._cell_rates(posterior, part.population), posterior
        )
        sampled.append(Sampled(posterior, stats.drop_attrs(), xr.Dataset(checks)))
    settings = Settings.resolve(draws=draws.sizes["draw"], chains=draws.sizes["chain"], seed=0)
    fit = assemble(fitted, data, settings, populations, sampled)
    fit = replace(
        fit, settings=asdict(settings) | {"method": "pymc", "tune": None, "target_accept": None}
    )
    if not fit.diagnostics.ok:
        warnings.warn(str(fit.diagnostics), DiagnosticWarning, stacklevel=3)
    return fit


def _group(trace: Any, name: str) -> xr.Dataset:
    """ArviZ 0.x holds Datasets, and ArviZ 1 a tree. Chains and draws are numbered afresh."""
    group = getattr(trace, name, None)
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    if not isinstance(group, xr.Dataset):
        return xr.Dataset()
    return group.assign_coords(
        {d: np.arange(group.sizes[d]) for d in ("chain", "draw") if d in group.dims}
    )


def _posterior(part: _Submodel, own: xr.Dataset, added: list[str], rates: str) -> xr.Dataset:
    check_choice("variable of rates", rates, map(str, own))
    mx, posterior = part.rates(own[rates]), part.parameters(own)
    extra = own[[name for name in added if name in own and name not in (rates, "mx")]]
    if rates != LOG_RATES:
        if (wrong := ~((mx > 0) & (mx < np.inf))).any():
            raise DataError(
                f"{rates} must hold positive rates, not logarithms; see {cell_name(wrong)}."
            )
        extra["mx"] = mx
    return _beside(posterior, **{str(name): each.drop_attrs() for name, each in extra.items()})

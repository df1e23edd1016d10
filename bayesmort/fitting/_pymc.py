"""A model's populations as one PyMC model, and draws from its priors."""

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations
from bayesmort.inference._settings import Settings
from bayesmort.terms._cells import replicate
from bayesmort.terms._pymc import add_to_model


class Submodel:
    """One population's part of the PyMC model, whose variables' names begin with its `name`."""

    def __init__(self, model: Model, population: xr.Dataset, among: Populations) -> None:
        self.population = population
        self.labels = {dim: population[dim].item() for dim in among.dims}
        name = "_".join(map(str, self.labels.values())).replace("/", "-").strip(":")
        self.name = name if len(among) > 1 else ""
        self.design = model._design(population, model._priors_for(population))
        self.parameters = list(self.design.kept(self.design.at_start()))


def submodels(model: Model, populations: Populations) -> list[Submodel]:
    return [Submodel(model, population, populations) for population in populations]


def build(parts: list[Submodel]) -> pm.Model:
    with pm.Model() as whole:
        for part in parts:
            with pm.Model(name=part.name):
                add_to_model(part.design)
    return whole


def prior_predictive(model: Model, data: xr.Dataset, settings: Settings) -> xr.Dataset:
    populations, results = model._checked_populations(data, settings.draws), []
    for part in submodels(model, populations):
        rng = model._stream(settings.seed, "prior", part.population)
        with pm.Model() as built:
            add_to_model(part.design)
        variables = [built[name] for name in part.parameters]
        values = pm.draw(variables, settings.draws, random_seed=rng, mode="FAST_COMPILE")
        # PyMC leaves out the axis of draws if there is only one.
        new_axes = (0, 1) if settings.draws == 1 else 0
        shaped = [np.expand_dims(each, new_axes) for each in values]
        prior = part.design.labelled(dict(zip(part.parameters, shaped, strict=True)))
        mx = model._rates(prior, part.population)
        deaths = replicate(part.population, model._cell_rates(prior, part.population), prior, rng)
        if not np.array_equal(deaths["age"], mx["age"]):
            deaths = deaths.rename(age="age_group", age_width="age_group_width")
        results.append(beside(prior, xr.Dataset({"mx": mx, "deaths": deaths})))
    return populations.join(results)


def beside(parameters: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    """An effect may run through years that have no data, and the cells are NaN in those."""
    return xr.merge([parameters, cells], join="outer", compat="override", combine_attrs="override")

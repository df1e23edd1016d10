import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.models._lee_carter import _first_guess
from tests.models.oracles.common import as_variable, curvature, observe, penalise


def lee_carter(model, population, priors):
    ages, gaps = population["age"].to_numpy(), np.diff(population["year"])
    bend = curvature(population)
    scales = {name: as_variable(priors[name], name) for name in model._prior_names()[1]}
    a, b = (as_variable(priors[name], name, shape=len(ages)) for name in "ab")
    drift = as_variable(priors["drift"], "drift")
    steps = pm.Normal("steps", drift * gaps, scales["sigma"] * np.sqrt(gaps))
    walk = pt.concatenate([[0.0], steps.cumsum()])
    values = {"a": a, "b": b, "drift": drift, "k": walk - walk.mean()}

    penalise("unit", _first_guess(population).unit @ b - 1, 1e-3)
    if model.smooth_a:
        penalise("a_smoothness", bend @ a, scales["a_roughness"])
    if model.smooth_b:
        penalise("b_smoothness", bend @ b, scales["b_roughness"])
    else:
        centre = values["b_centre"] = pm.Normal("b_centre", 0, np.array([10, 1, 0.5]) / len(ages))
        u = 2 * (ages - ages[0]) / np.ptp(ages) - 1
        parabola = centre[0] + centre[1] * u + centre[2] * (3 * u**2 - 1) / 2
        penalise("b_pooling", b - parabola, scales["b_spread"])
    observe(population, a + values["k"][:, None] * b, scales.get("dispersion"))
    return values

"""Holds the density that inference samples equal to the PyMC model's."""

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayesmort.inference._density import Density
from bayesmort.inference._mode import find_mode
from tests.inference.compiled import compiled_log_density


def assert_same_density(model, data):
    """For data of one population, compare values (up to one constant) and whole gradients."""
    (population,) = model._populations(data)
    design = model._design(population, model._priors_for(population))
    scales, pymc_model = list(design.problem.hypers), model.build(data)
    assert {rv.name for rv in pymc_model.free_RVs} == {*design.variables, *scales}

    # PyMC samples a positive variable as its logarithm, as we do.
    variables = [pymc_model[name] for name in (*design.variables, *scales)]
    inputs = [pymc_model.rvs_to_values[variable] for variable in variables]
    logp = pymc_model.logp()
    mode = pytensor.compile.Mode(linker="py", optimizer=None)
    with pytensor.config.change_flags(cxx=""):
        evaluate = pytensor.function(inputs, [logp, *pt.grad(logp, inputs)], mode=mode)
        shapes = pytensor.function([], [variable.shape for variable in variables], mode=mode)()

    density = Density(design.problem)
    centre, rng = find_mode(density).centre, np.random.default_rng(0)
    gaps = []
    for _ in range(3):
        x = centre.point.x + centre.factor.colour(rng.normal(size=len(centre.point.x)))
        theta = centre.theta + rng.normal(0, 0.3, len(scales))
        log_weights = density.likeliest_log_weights(x, theta)
        value, d_x, d_psi = compiled_log_density(density, x, np.append(theta, log_weights))
        d_scales, d_weights = np.split(d_psi, [len(scales)])
        np.testing.assert_allclose(d_weights, 0, atol=1e-8)

        flat = [rows @ x for rows in design.variables.values()] + list(theta)
        expected, *slopes = evaluate(*map(np.reshape, flat, map(tuple, shapes)))
        pairs = zip(design.variables.values(), slopes, strict=False)
        expected_d_x = sum(rows.T @ slope.ravel() for rows, slope in pairs)
        np.testing.assert_allclose(d_x, expected_d_x, rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(d_scales, slopes[len(design.variables) :], rtol=1e-5, atol=1e-4)
        gaps.append([value, density.log_joint(x[None], theta)[0]] - expected)

        # Laplace runs the NumPy version.
        point = density.at(x, theta, log_weights)
        np.testing.assert_allclose(point.gradient, d_x, rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(density.log_joint(x[None], theta, log_weights), point.value)
    assert np.ptp(gaps, axis=0).max() < 1e-5

"""Holds the density that inference samples equal to the built PyMC model's, and to an oracle's."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesmort.inference._density import Density
from bayesmort.inference._hypers import theta_of
from bayesmort.inference._mode import find_mode
from bayesmort.terms._pymc import owned_penalties, sampled_axes
from tests.inference.compiled import compiled_log_density


def compiled(inputs, outputs):
    with pytensor.config.change_flags(cxx=""):
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


def assert_same_density(model, data, oracle):
    """For data of one population. Values must agree up to one constant."""
    (population,) = model._populations(data)
    priors = model._priors_for(population)
    design = model._design(population, priors)
    density = Density(design.problem)
    assert_built_model_agrees(model.build(data), design, density)
    with pm.Model() as by_hand:
        values = oracle(model, population, priors)
    assert_oracle_agrees(by_hand, values, design, density)


def assert_built_model_agrees(built, design, density):
    """In value and gradient, with both the compiled density and the NumPy one."""
    hypers = design.problem.hypers
    assert len(built.free_RVs) == len(hypers) + len(design.unknowns)
    assert {each.name for each in built.potentials} <= {"suppressed_deaths"}
    inputs, logp = built.value_vars, built.logp()
    evaluate = compiled(inputs, [logp, *pt.grad(logp, inputs)])
    unknowns = list(design.unknowns.values())
    shapes = [tuple(v.sizes.values()) if v.matrix is None else (-1,) for v in unknowns]
    axes = map(sampled_axes, owned_penalties(design), unknowns)
    axes = [np.eye(len(v.places)) if a is None else a for a, v in zip(axes, unknowns, strict=True)]
    # PyMC samples a scale as its logarithm, as we do, and a share as its logit, which is 2 theta.
    stretch = np.array([1 if hyper.kind == "positive" else 2 for hyper in hypers.values()])

    centre, rng = find_mode(density).centre, np.random.default_rng(0)
    gaps = []
    for _ in range(3):
        x = centre.point.x + centre.factor.colour(rng.normal(size=len(centre.point.x)))
        theta = centre.theta + rng.normal(0, 0.3, len(hypers))
        log_weights = density.likeliest_log_weights(x, theta)
        value, d_x, d_rest = compiled_log_density(density, x, np.concatenate([theta, log_weights]))
        d_theta, d_weights = np.split(d_rest, [len(hypers)])
        np.testing.assert_allclose(d_weights, 0, atol=1e-8)

        own = [
            np.linalg.solve(a, x[v.places]).reshape(s)
            for v, s, a in zip(unknowns, shapes, axes, strict=True)
        ]
        expected, *slopes = evaluate(*(theta * stretch), *own)
        np.testing.assert_allclose(d_theta, stretch * slopes[: len(hypers)], rtol=1e-5, atol=1e-4)
        for variable, along, slope in zip(unknowns, axes, slopes[len(hypers) :], strict=True):
            np.testing.assert_allclose(
                d_x[variable.places] @ along, slope.ravel(), rtol=1e-6, atol=1e-5
            )
        gaps.append([value, density.log_joint(x[None], theta)[0]] - expected)

        point = density.at(x, theta, log_weights)
        np.testing.assert_allclose(point.gradient, d_x, rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(density.log_joint(x[None], theta, log_weights), point.value)
    assert np.ptp(gaps, axis=0).max() < 1e-5


def assert_oracle_agrees(by_hand, values, design, density):
    """Its free variables are a fixed linear map of ours, so the Jacobian is a constant."""
    hypers = design.problem.hypers
    assert set(values) == set(design.unknowns)
    outputs = by_hand.replace_rvs_by_values([*values.values(), *(by_hand[name] for name in hypers)])
    evaluate = compiled(by_hand.value_vars, [by_hand.logp(), *outputs])
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        start = by_hand.initial_point()
    rng, gaps = np.random.default_rng(0), []
    for _ in range(5):
        point = [start[each.name] for each in by_hand.value_vars]
        wobble = [0.3 if each.name.endswith("__") else 0.003 for each in by_hand.value_vars]
        expected, *found = evaluate(*map(rng.normal, point, wobble))
        x = np.empty(len(design.problem.start))
        for name, value in zip(values, found, strict=False):
            index, _, matrix, constant = design.unknowns[name]
            flat = np.ravel(value) - constant
            x[index] = flat if matrix is None else np.linalg.lstsq(matrix.toarray(), flat)[0]
        theta = np.array(theta_of(hypers, dict(zip(hypers, found[len(values) :], strict=True))))
        gaps.append(density.log_joint(x[None], theta)[0] - expected)
    assert np.ptp(gaps) < 1e-5

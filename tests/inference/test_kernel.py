"""The kernel's steps and programs, against NumPy and dense algebra."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bayesmort as bm
from bayesmort.inference._density import Density
from bayesmort.inference._mode import find_mode
from bayesmort.inference._problem import Penalty
from bayesmort.inference.nuts._whitened import compile_density
from bayesmort.inference.nuts._whitening import whiten
from bayesmort.inference.nuts.kernel import _priors
from bayesmort.inference.nuts.kernel._bridge import Compiled
from bayesmort.inference.nuts.kernel._cells import exp, log1p
from bayesmort.inference.nuts.kernel._program import Program
from tests.inference.compiled import compiled_log_density
from tests.inference.test_density import everything
from tests.inference.test_samplers import areas


def test_the_series_equal_numpys_functions():
    logs = np.append(np.linspace(-700, 700, 4001), np.linspace(-2, 2, 4001))
    ours = numba.njit(lambda at: (exp(at), log1p(abs(at))))
    np.testing.assert_allclose([ours(at)[0] for at in logs], np.exp(logs), rtol=1e-13)
    values = np.exp(logs)
    np.testing.assert_allclose([ours(at)[1] for at in values], np.log1p(values), rtol=2e-15)
    edges = [ours(at) for at in (0.0, np.inf, -np.inf, np.nan)]
    np.testing.assert_equal(edges, [(1, 0), (np.inf, np.inf), (0, np.inf), (np.nan, np.nan)])
    assert (ours(-800.0)[0], ours(800.0)[0]) == (0, np.inf)


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 40), st.integers(1, 40), st.floats(0, 1), st.booleans())
def test_a_product_and_its_gradient_equal_dense_algebra(height, width, fill, alike):
    """Through tiles, tiles that share their values, single entries, and ragged edges."""
    rng = np.random.default_rng(0)
    matrix = (rng.random((height, width)) < fill) * (1 if alike else rng.normal(size=width))
    back, constant, at = (rng.normal(size=size) for size in ((width, height), height, width))
    program = Program()
    z = program.vector(width)
    draw = program.affine(back, program.affine(sparse.csr_array(matrix), z, constant))
    total = program.affine(np.ones((1, width)), draw)
    program.backward(_priors.itself, total.value, total.slope)
    compiled = Compiled(program, z, draw, len(program.forward_rows))
    expected, (value, gradient) = back @ (matrix @ at + constant), compiled.log_density(at)
    np.testing.assert_allclose(
        [value, *compiled.expand(at)], [expected.sum(), *expected], atol=1e-9
    )
    np.testing.assert_allclose(gradient, (back @ matrix).sum(axis=0), atol=1e-9)


def test_what_would_reach_outside_a_vector_is_refused():
    program = Program()
    three = program.vector(3)
    with pytest.raises(ValueError, match="does not take 3"):
        program.affine(np.eye(4), three)
    with pytest.raises(IndexError):
        program.multiply(three, np.array([0, 1, 3]), three, np.arange(3), program.vector(3))


@pytest.mark.parametrize("dispersion", [1e-6, 0.02, 0.31, 0.32, 3.0])
def test_the_negative_binomial_equals_numpys_on_both_sides_of_stirlings_limit(dispersion):
    density = Density(replace(everything(binomial=False), dispersion="sigma"))
    x, psi = np.linspace(-0.5, 0.5, 26) * min(dispersion, 1), np.zeros(12)
    psi[density.dispersion] = np.log(dispersion)
    value, d_x, d_psi = compiled_log_density(density, x, psi)
    point, step = density.at(x, psi[:10], psi[10:]), 1e-5 * (np.arange(10) == density.dispersion)
    up, down = (density.at(x, psi[:10] + each, psi[10:]).value for each in (step, -step))
    assert value == pytest.approx(point.value, rel=1e-11)
    np.testing.assert_allclose(d_x, point.gradient, rtol=1e-9, atol=1e-8)
    assert d_psi[density.dispersion] == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_a_problem_needs_no_hyperparameter_and_an_overflow_is_no_number():
    density = Density(replace(areas(), hypers={}, penalties=[Penalty(sparse.eye_array(8).tocsr())]))
    x, none = np.linspace(-1, 1, 8), np.empty(0)
    assert compiled_log_density(density, x, none)[0] == pytest.approx(
        density.at(x, none, none).value
    )
    assert compiled_log_density(density, 800 * x, none)[0] == -np.inf


def test_trimmed_directions_and_a_low_rank_edge_keep_the_jacobian():
    data = bm.example("denmark").sel(sex="male", age=slice(30, 90), year=slice(1990, 2009))
    model = bm.DynamicLeeCarter()
    density = Density(model._design(data, model._priors_for(data)).problem)
    whitening = whiten(density, find_mode(density))
    size, count = len(whitening.mode), len(density.problem.hypers)
    assert 0 < len(whitening.border) < density.layout.border / 2
    assert np.diff(whitening.directions.indptr).max() < size
    compiled, gaps = compile_density(density, whitening), []
    for z in np.random.default_rng(0).normal(size=(3, compiled.size)):
        # Given psi the map is linear, so whole steps give its slopes exactly.
        draw = compiled.expand(z)
        slopes = [(compiled.expand(z + step) - draw)[:size] for step in np.eye(size, len(z))]
        plain = density.at(*np.split(draw, [size, size + count])).value
        gaps.append(compiled.log_density(z)[0] - np.linalg.slogdet(slopes)[1] - plain)
    assert np.ptp(gaps) < 1e-5

"""The whitened log density, stated as a program for the kernel."""

import numpy as np
from scipy import sparse

from bayesmort.inference._density import Density
from bayesmort.inference._likelihood import possible_counts
from bayesmort.inference._prior import PriorRows
from bayesmort.inference._problem import HyperPrior, Predictor
from bayesmort.inference.nuts._bend import Bend
from bayesmort.inference.nuts._patches import Patch
from bayesmort.inference.nuts._whitening import Whitening
from bayesmort.inference.nuts.kernel import _algebra, _cells, _priors
from bayesmort.inference.nuts.kernel._bridge import Compiled
from bayesmort.inference.nuts.kernel._machine import TILE_HEIGHT
from bayesmort.inference.nuts.kernel._matrices import tiles, whole_tiles
from bayesmort.inference.nuts.kernel._program import Program, Vector


def compile_density(density: Density, whitening: Whitening) -> Compiled:
    """The log density of z, with its Jacobian. A draw is ``x`` followed by ``psi``."""
    program, prior = Program(), density.prior
    size, count = len(whitening.mode), len(whitening.psi)
    first, last = (
        sparse.eye_array(size, size + count),
        sparse.eye_array(count, size + count, k=size),
    )
    z = program.vector(size + count)
    psi = program.affine(sparse.csr_array(whitening.axes) @ last, z, whitening.psi)
    logs, monomials = _monomials(program, prior, whitening.powers, psi)

    w = program.affine(first, z)
    _stretch(program, whitening, monomials, w)
    for patch in whitening.patches:
        _patch(program, patch, _monomials(program, prior, patch.powers, psi)[1], w)
    if len(whitening.bend.terms):
        _bend(program, whitening.bend, w)
    # The edge and the border share no unknown, so this is the inverse of I + edge @ border.
    program.add(-whitening.edge, program.affine(whitening.border, w), w)
    in_order = sparse.eye_array(size, format="csr")[whitening.order]
    x = program.affine(in_order.T, _solve(program, whitening.upper, w), whitening.mode)
    draw = program.affine(first.T, x)
    program.add(last.T, psi, draw)
    steps_to_draw = len(program.forward_rows)

    _likelihood(program, density, _log_rates(program, density.problem.predictor, x), psi)
    _penalties(program, prior, monomials, x)
    normaliser = program.affine(prior.normaliser[None], logs)
    program.backward(_priors.itself, normaliser.value, normaliser.slope)
    weight_priors = [HyperPrior(power=nu / 2, linear=nu / 2) for nu in prior.nu[prior.heavy]]
    fields = np.vstack([density.hyper_priors, *weight_priors])
    program.backward(_priors.hyper_priors, count, fields, psi.value, psi.slope)
    return Compiled(program, z, draw, steps_to_draw)


def _monomials(
    program: Program, prior: PriorRows, powers: sparse.csr_array, psi: Vector
) -> tuple[Vector, Vector]:
    """The logs of the bases, and the monomials that have these exponents."""
    twice = program.affine(sparse.kron(sparse.eye_array(psi.length), np.ones((2, 1))), psi)
    negative = program.vector(twice.length)
    logs = program.elementwise(_priors.log_bases, twice, prior.kinds, negative.value)
    flips = program.affine(powers, negative)
    return logs, program.elementwise(_priors.monomials, program.affine(powers, logs), flips.value)


def _stretch(program: Program, whitening: Whitening, monomials: Vector, w: Vector) -> None:
    precision = program.affine(whitening.share, monomials, whitening.other_precision)
    pull = program.affine(whitening.pull, monomials, whitening.other_pull)
    along, moves = program.slot(pull.length), program.slot(TILE_HEIGHT)
    # Single precision halves the memory traffic. Directions stay orthonormal to seven digits.
    given = *tiles(whitening.directions, np.float32), precision.value, pull.value, along, moves
    program.forward(_algebra.stretch, *given, w.value)
    program.backward(_algebra.stretch_back, *given, w.slope, precision.slope, pull.slope)


def _patch(program: Program, patch: Patch, monomials: Vector, w: Vector) -> None:
    lower = program.affine(patch.values.T, monomials, patch.constant)
    along, count = program.affine(patch.directions, w), len(patch.directions)
    found, moves = program.slot(count), program.vector(count)
    program.forward(_algebra.patch, count, lower.value, along.value, found, moves.value)
    slopes = moves.slope, lower.slope, along.slope
    program.backward(_algebra.patch_back, count, lower.value, found, *slopes)
    program.add(patch.directions.T, moves, w)


def _bend(program: Program, bend: Bend, w: Vector) -> None:
    along = np.vstack([bend.along, np.zeros(w.length)])
    distances = program.affine(along, w, np.arange(len(along)) == len(bend.along))
    count = len(bend.terms)
    terms = program.vector(count, 1.0)
    for factors in bend.terms.T:
        so_far, terms = terms, program.vector(count)
        program.multiply(so_far, np.arange(count), distances, factors, terms)
    program.add(bend.across.T, terms, w)


def _solve(program: Program, upper: sparse.csr_array, w: Vector) -> Vector:
    """``upper^-1 w``, a band of rows at a time.

    Rounding to single precision makes a slightly different change of variables, no less valid.
    """
    entries, size = sparse.triu(upper).tocoo(), w.length
    (band, row), (other, column) = (np.divmod(at, TILE_HEIGHT) for at in entries.coords)
    bands, own = whole_tiles(size, TILE_HEIGHT) // TILE_HEIGHT, band == other
    squares = np.tile(np.eye(TILE_HEIGHT), (bands, 1, 1))
    squares[band[own], row[own], column[own]] = entries.data[own]
    parts = np.linalg.inv(squares), np.arange(bands), np.arange(bands + 1)
    inverse = sparse.bsr_array(parts).tocsr()[:size, :size]
    inverse.eliminate_zeros()
    entries.data = np.where(own, 0, -entries.data)
    later, result = tiles(inverse @ entries, np.float32), program.affine(inverse, w)
    program.forward(_algebra.substitute, *later, result.value)
    program.backward(_algebra.substitute_back, *later, result.slope)
    return result


def _log_rates(program: Program, predictor: Predictor, x: Vector) -> Vector:
    eta = program.affine(predictor.linear, x, predictor.offset)
    for product in predictor.products:
        left, right = program.affine(product.left, x), program.affine(product.right, x)
        program.multiply(left, product.left_index, right, product.right_index, eta)
    if predictor.mixture is None and predictor.logistic is None:
        return eta
    logistic = np.zeros(eta.length) + (0 if predictor.logistic is None else predictor.logistic)
    rates = program.elementwise(_cells.link, eta, logistic)
    if predictor.mixture is not None:
        rates = program.affine(predictor.mixture, rates)
    return program.elementwise(_cells.logarithm, rates)


def _likelihood(program: Program, density: Density, log_rate: Vector, psi: Vector) -> None:
    counts, rates = density.problem.counts, (log_rate.value, log_rate.slope)
    pick = np.arange(psi.length) == density.dispersion
    log_dispersion = program.affine(1.0 * pick[None], psi)
    dispersion = log_dispersion.value, log_dispersion.slope
    exposure = np.array(counts.exposure, float)
    exposure[counts.censored] = 0
    known = log_rate.length, counts.deaths, exposure, *rates
    step: tuple
    if counts.binomial:
        family, step = _cells.BINOMIAL, (_cells.binomial, *known)
    elif density.dispersion < 0:
        family, step = _cells.POISSON, (_cells.poisson, *known)
    else:
        family, step = _cells.NEGATIVE_BINOMIAL, (_cells.negative_binomial, *known, *dispersion)
    if len(hidden := counts.censored):
        constants = possible_counts(counts)[1]
        cells = len(hidden), hidden, counts.low, counts.exposure[hidden], len(constants)
        program.backward(_cells.censored, *cells, constants.T, family, *rates, *dispersion)
    # This runs first, and sees no exposure in the censored cells.
    program.backward(*step)


def _penalties(program: Program, prior: PriorRows, monomials: Vector, x: Vector) -> None:
    residual, groups = program.affine(prior.fixed, x, -prior.mean), len(prior.size)
    if prior.varying:
        rows = sparse.vstack(prior.varying, format="csr")
        used = np.flatnonzero(np.diff(rows.indptr))
        which, row = np.divmod(used, residual.length)
        plain, scaled = program.affine(rows[used], x), program.vector(len(used))
        program.multiply(plain, np.arange(len(used)), monomials, groups + which, scaled)
        program.add(sparse.eye_array(residual.length, format="csr")[row].T, scaled, residual)
    given = groups, prior.first, residual.value, monomials.value
    program.backward(_priors.penalties, *given, residual.slope, monomials.slope)

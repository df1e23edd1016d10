"""Each effect is ``by_year @ coefficients @ by_age.T``, with independent pieces of prior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.models.pspline._ages import SingleAges
from bayesmort.terms.processes._series import b_splines
from tests.models.oracles.common import as_variable, observe


def pspline(model, population, priors):
    grid, scales, values = SingleAges.of(population), {}, {}
    log_rate = log_standard = model._log_standard(population)
    for name, copies, by_year, by_age, pieces in effects(model, population, grid):
        drawn = []
        for number, (rows, prior, sd) in enumerate(pieces):
            shape = copies, len(rows)
            if sd is None:
                drawn.append(as_variable(priors[prior], prior, shape=shape))
            else:
                scales[prior] = as_variable(priors[prior], prior)
                drawn.append(pm.Normal(f"{name}_{number}", 0, scales[prior] * sd, shape=shape))
        flat = pt.concatenate(drawn, axis=1) @ np.linalg.inv(np.vstack([p[0] for p in pieces])).T
        values[name] = flat.reshape((copies, by_year.shape[1], by_age.shape[1]))
        log_rate = log_rate + by_year @ values[name] @ by_age.T
    log_rate = log_rate.reshape((*population["deaths"].shape[:-1], len(grid.ages)))
    if grid.is_grouped:
        log_rate = pt.log(pt.exp(log_rate) @ grid.shares(population, log_standard).toarray().T)
    dispersion = as_variable(priors["dispersion"], "dispersion") if "dispersion" in priors else None
    observe(population, log_rate, dispersion)
    return values


def effects(model, population, grid):
    """Name, copies, the two bases, and pieces as (rows, name of the prior, sd or None)."""
    years = population["year"].to_numpy() if "year" in population.dims else np.zeros(1)
    constant, every_age = np.ones((len(years), 1)), np.ones((len(grid.ages), 1))
    yield "coefficients", 1, constant, *curve(model, grid)
    if len(years) > 1:
        by_age, level, steps = walk_over_age(grid, 2 * model.knot_spacing)
        by_year, peaks = b_splines(years, model.knot_spacing)
        kept = np.delete(np.eye(len(peaks)), len(peaks) // 2, axis=1)
        trend = (kept[[-1]] - kept[[0]]) / np.ptp(peaks)
        bends = np.diff(kept, 2, axis=0) / (peaks[1] - peaks[0]) ** 1.5
        pieces = [
            (np.kron(trend, level), "trend", None),
            (np.kron(trend, steps), "trend_spread", 1),
            (np.kron(bends, level), "year_roughness", 1),
            (np.kron(bends, steps), "surface_roughness", 1),
        ]
        yield "change_coefficients", 1, by_year @ kept, by_age, pieces
        yield "shock", 1, np.eye(len(years)), every_age, [(np.eye(len(years)), "shock_size", 1)]
    if model.pool:
        areas, (by_age, level, steps) = population.sizes[model.pool], walk_over_age(grid, 15)
        pieces = [(level, "area_level", 1), (steps, "area_shape", 1)]
        yield "area_coefficients", areas, constant, by_age, pieces
        if len(years) > 1:
            by_year = (years - years.mean())[:, None]
            yield "area_change", areas, by_year, every_age, [(np.eye(1), "area_trend", 1)]


def age_basis(grid, spacing):
    """Splines, their peaks, and the one nearest age 75. Age 0 has a last column of its own."""
    splines, peaks = b_splines(np.maximum(grid.positions, 1.5), spacing)
    basis = np.column_stack([splines, grid.ages == 0]) if grid.has_infants else splines
    return basis, peaks, np.abs(peaks[1:-1] - 75).argmin() + 1


def curve(model, grid):
    (basis, peaks, anchor), order = age_basis(grid, model.knot_spacing), model.order
    if grid.is_open:
        basis = np.column_stack([basis, grid.ages == grid.ages[-1]])
    splines, apart = np.split(np.eye(basis.shape[1]), [len(peaks)])
    gap, (before, at, after) = peaks[1] - peaks[0], splines[anchor - 1 : anchor + 2, None]
    pieces = [
        (at, "level", None),
        ((after - before) / (2 * gap), "slope", None),
        ((after - 2 * at + before) / gap**2, "bend", None),
    ][:order]
    if grid.has_infants:
        pieces.append((apart[:1], "infant", None))
    if grid.is_open:
        pieces.append((apart[-1:], "open_group", None))
    steps, ages = np.diff(splines, order, axis=0), (peaks[order:] + peaks[:-order]) / 2
    weights = np.interp(ages, [20, 35, 50], [7, 2, 1])
    sd = gap ** (order - 0.5) * (np.sqrt(weights) if order == 1 else weights)
    if not model.adaptive:
        return basis, [*pieces, (steps, "roughness", sd)]
    zones = np.array(["child", "young", "middle", "old"])[np.digitize(ages, [15, 40, 70])]
    return basis, pieces + [
        (steps[zones == z], f"roughness_{z}", sd[zones == z]) for z in set(zones)
    ]


def walk_over_age(grid, spacing):
    basis, peaks, anchor = age_basis(grid, spacing)
    splines, infant = np.split(np.eye(basis.shape[1]), [len(peaks)])
    steps = np.diff(splines, axis=0) / np.sqrt(peaks[1] - peaks[0])
    return basis, splines[[anchor]], np.vstack([steps, infant / np.sqrt(30)])

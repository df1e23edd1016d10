"""The effects that a P-spline adds to the standard's log rates."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bayesmort._types import Array
from bayesmort.models.pspline._ages import SingleAges
from bayesmort.terms import IID, Age, Effect, Group, Offset
from bayesmort.terms._along import Along, Piece, Process
from bayesmort.terms._axes import ObservedYears
from bayesmort.terms._effects import Terms
from bayesmort.terms.processes._plain import Linear
from bayesmort.terms.processes._series import b_splines

POLYNOMIAL = ("level", "slope", "bend")
ZONES = {"child": 0, "young": 15, "middle": 40, "old": 70}
# Random walks over age start here, where deaths are many, and run both ways.
_ANCHOR_AGE = 75
# How much national schedules bend at each age, relative to the old ages. Slopes differ less.
_ROUGHNESS = {20: 7.0, 35: 2.0, 50: 1.0}
_AREA_KNOT_SPACING = 15
# Across areas and years, age 0 differs from age 1 as much as ages this far apart do.
_INFANT_GAP = 30


@lru_cache(maxsize=16)
def pspline_terms(
    grid: SingleAges,
    years: tuple[float, ...],
    *,
    order: int,
    spacing: float,
    adaptive: bool,
    pool: str | None,
    process: Process,
) -> Terms:
    """The age curve; then its change over `years`, if there are several; then the areas' own."""
    terms = Offset("log_standard") + _curve(grid, order, spacing, adaptive)
    if len(years) > 1:
        terms += _change(grid, np.array(years), spacing)
        terms += Effect("shock", ObservedYears(), IID(), names={"sd": "shock_size"})
    if pool is not None:
        terms += _areas(grid, Group(pool), process)
    if pool is not None and len(years) > 1:
        over = Group(pool), process, ObservedYears(), Linear()
        terms += Effect(
            "area_change", *over, names={"sd": "area_trend", "share": "area_trend_share"}
        )
    return terms


def _areas(grid: SingleAges, areas: Group, process: Process) -> Terms:
    by_age = _walk_over_age(grid, _AREA_KNOT_SPACING, "area_basis")
    names = {"sd": "area_level", "steps_sd": "area_shape", "share": "area_share"}
    if isinstance(process, IID):
        return Effect("area_coefficients", areas, process, Age(), by_age, names=names)
    # Only the level is tied to the neighbours', so the shape is held at zero where that is read.
    level, steps = by_age.pieces
    free = np.eye(by_age.unknowns)[:, level.rows[0] == 0]
    shape = replace(by_age, pieces=[steps.through(free)], free=free)
    return Effect("area", areas, process, names=names) + Effect(
        "area_coefficients", areas, IID(), Age(), shape, names=names
    )


def _age_basis(grid: SingleAges, spacing: float) -> tuple[Array, Array]:
    """Splines and their peaks. Age 0 shares age 1's values, and has a last column of its own."""
    if not grid.has_infants:
        return b_splines(grid.positions, spacing)
    splines, peaks = b_splines(np.maximum(grid.positions, 1.5), spacing)
    return np.column_stack([splines, grid.ages == 0]), peaks


def _anchor(peaks: Array) -> int:
    return int(np.abs(peaks[1:-1] - _ANCHOR_AGE).argmin()) + 1


def _curve(grid: SingleAges, order: int, spacing: float, adaptive: bool) -> Effect:
    basis, peaks = _age_basis(grid, spacing)
    if grid.is_open:
        basis = np.column_stack([basis, grid.ages == grid.ages[-1]])
    splines, apart = np.split(np.eye(basis.shape[1]), [len(peaks)])
    gap, anchor = peaks[1] - peaks[0], _anchor(peaks)
    before, at, after = splines[anchor - 1 : anchor + 2, None]
    derivatives = at, (after - before) / (2 * gap), (after - 2 * at + before) / gap**2
    named = dict(zip(POLYNOMIAL[:order], derivatives, strict=False))
    alone = [
        name for name, has in (("infant", grid.has_infants), ("open_group", grid.is_open)) if has
    ]
    named |= {name: row[None] for name, row in zip(alone, apart, strict=True)}
    pieces = [Piece(rows, name, "named", kept=True) for name, rows in named.items()]
    names = {name: name for name in named}

    steps, ages = np.diff(splines, order, axis=0), (peaks[order:] + peaks[:-order]) / 2
    weights = np.interp(ages, list(_ROUGHNESS), list(_ROUGHNESS.values()))
    # With this power of the gap, roughness means the same whatever the knots.
    sd = gap ** (order - 0.5) * (np.sqrt(weights) if order == 1 else weights)
    zones = np.array([f"_{name}" for name in ZONES])[np.digitize(ages, list(ZONES.values())[1:])]
    for zone in dict.fromkeys(zones.tolist()) if adaptive else [""]:
        inside = zones == zone if adaptive else slice(None)
        pieces.append(Piece(steps[inside], f"steps{zone}", sd=sd[inside]))
        names[f"steps{zone}_sd"] = f"roughness{zone}"
    words = (
        f"was a sum of cubic B-splines over age, with knots at most {spacing:g} years apart "
        f"(Eilers and Marx 1996), whose coefficients followed a random walk of order {order} with "
        "larger steps at young ages"
    )
    by_age = Along(pieces, words, lambda _: basis, "basis")
    return Effect("coefficients", Age(), by_age, centred=False, names=names)


def _walk_over_age(grid: SingleAges, spacing: float, dim: str) -> Along:
    """A level, and first differences per root year of age."""
    basis, peaks = _age_basis(grid, spacing)
    splines, infant = np.split(np.eye(basis.shape[1]), [len(peaks)])
    steps = np.diff(splines, axis=0) / np.sqrt(peaks[1] - peaks[0])
    pieces = [
        Piece(splines[[_anchor(peaks)]], kind="known"),
        Piece(np.vstack([steps, infant / np.sqrt(_INFANT_GAP)]), "steps"),
    ]
    return Along(pieces, "was a penalised B-spline over age", lambda _: basis, dim)


def _change(grid: SingleAges, years: Array, spacing: float) -> Effect:
    splines, peaks = b_splines(years, spacing)
    # The age curve stands in for the middle spline over years, which is left out.
    kept = np.delete(np.eye(len(peaks)), len(peaks) // 2, axis=1)
    pieces = [
        Piece((kept[[-1]] - kept[[0]]) / np.ptp(peaks), "trend", "named", kept=True),
        Piece(np.diff(kept, 2, axis=0) / (peaks[1] - peaks[0]) ** 1.5, "bends"),
    ]
    words = "was a penalised B-spline over years"
    by_year = Along(pieces, words, lambda _: splines @ kept, "year_basis")
    by_age = _walk_over_age(grid, 2 * spacing, "change_basis")
    names = {
        "trend": "trend",
        "trend_steps_sd": "trend_spread",
        "bends_sd": "year_roughness",
        "bends_steps_sd": "surface_roughness",
    }
    return Effect("change_coefficients", ObservedYears(), by_year, Age(), by_age, names=names)

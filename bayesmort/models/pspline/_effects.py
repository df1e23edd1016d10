"""The parts that a P-spline adds to the standard's log rates, each with its prior.

Every part is ``by_year @ coefficients @ by_age.T``. Its prior is a set of independent pieces, such
as a level, a slope and second differences, that between them determine the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._types import Array
from bayesmort.models.pspline._ages import SingleAges, b_splines

POLYNOMIAL = ("level", "slope", "bend")
ZONES = {"child": 0, "young": 15, "middle": 40, "old": 70}
# Random walks over age start here, where deaths are many, and run both ways.
_ANCHOR_AGE = 75
# How much national schedules bend at each age, relative to the old ages. Slopes differ less.
_ROUGHNESS = {20: 7.0, 35: 2.0, 50: 1.0}
_AREA_KNOT_SPACING = 15
# Across areas and years, age 0 differs from age 1 as much as ages this far apart do.
_INFANT_GAP = 30


class Piece(NamedTuple):
    """``rows @ coefficients`` has the prior called `name`, or is Normal(0, `sd` times `scale`)."""

    name: str
    rows: Array
    scale: str | None = None
    sd: Array | float = 1.0


@dataclass(frozen=True, eq=False)
class Effect:
    """One part. `dims` name its coefficients' axes over years and ages; None marks a dummy axis."""

    name: str
    dims: tuple[str | None, str | None]
    by_year: Array
    by_age: Array
    pieces: Sequence[Piece]
    by_area: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_year.shape[1], self.by_age.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def from_pieces(self) -> Array:
        """Multiplies the pieces' values, laid end to end, to give the flat coefficients."""
        return np.linalg.inv(np.vstack([piece.rows for piece in self.pieces])).T

    @cached_property
    def design(self) -> sparse.csr_array:
        """From the flat coefficients to one area's flat (year, age) log rates."""
        return sparse.csr_array(sparse.kron(sparse.csr_array(self.by_year), self.by_age))

    def log_rates(self, coefficients: Any) -> Any:
        """For NumPy or PyTensor coefficients whose last two axes have the effect's shape."""
        return self.by_year @ coefficients @ self.by_age.T


@lru_cache(maxsize=16)
def effects(
    grid: SingleAges,
    years: tuple[float, ...],
    *,
    order: int,
    spacing: float,
    adaptive: bool,
    pooled: bool,
) -> tuple[Effect, ...]:
    """The age curve; then its change over `years`, if there are several; then the areas' own."""
    constant = np.ones((max(len(years), 1), 1))
    parts = [_curve(grid, constant, order, spacing, adaptive)]
    if len(years) > 1:
        parts += [_change(grid, np.array(years), spacing), _shocks(grid, len(years))]
    if pooled:
        parts.append(_area_curves(grid, constant))
    if pooled and len(years) > 1:
        parts.append(_area_trends(grid, np.array(years)))
    return tuple(parts)


def _age_basis(grid: SingleAges, spacing: float) -> tuple[Array, Array]:
    """Splines and their peaks. Age 0 shares age 1's values, and has a last column of its own."""
    if not grid.has_infants:
        return b_splines(grid.positions, spacing)
    splines, peaks = b_splines(np.maximum(grid.positions, 1.5), spacing)
    return np.column_stack([splines, grid.ages == 0]), peaks


def _anchor(peaks: Array) -> int:
    return int(np.abs(peaks[1:-1] - _ANCHOR_AGE).argmin()) + 1


def _curve(grid: SingleAges, constant: Array, order: int, spacing: float, adaptive: bool) -> Effect:
    basis, peaks = _age_basis(grid, spacing)
    if grid.is_open:
        basis = np.column_stack([basis, grid.ages == grid.ages[-1]])
    splines, apart = np.split(np.eye(basis.shape[1]), [len(peaks)])
    gap, anchor = peaks[1] - peaks[0], _anchor(peaks)
    before, at, after = splines[anchor - 1 : anchor + 2, None]
    derivatives = at, (after - before) / (2 * gap), (after - 2 * at + before) / gap**2
    pieces = [Piece(*each) for each in zip(POLYNOMIAL[:order], derivatives, strict=False)]
    names = ["infant"] * grid.has_infants + ["open_group"] * grid.is_open
    pieces += [Piece(name, row[None]) for name, row in zip(names, apart, strict=True)]

    steps, ages = np.diff(splines, order, axis=0), (peaks[order:] + peaks[:-order]) / 2
    weights = np.interp(ages, list(_ROUGHNESS), list(_ROUGHNESS.values()))
    # With this power of the gap, roughness means the same whatever the knots.
    sd = gap ** (order - 0.5) * (np.sqrt(weights) if order == 1 else weights)
    zones = np.array([f"_{name}" for name in ZONES])[np.digitize(ages, list(ZONES.values())[1:])]
    for zone in dict.fromkeys(zones.tolist()) if adaptive else [""]:
        inside = zones == zone if adaptive else slice(None)
        pieces.append(Piece(f"steps{zone}", steps[inside], f"roughness{zone}", sd[inside]))
    return Effect("coefficients", (None, "basis"), constant, basis, pieces)


def _walk_over_age(grid: SingleAges, spacing: float) -> tuple[Array, Array, Array]:
    """A basis, the row of its level, and rows of first differences per root year of age."""
    basis, peaks = _age_basis(grid, spacing)
    splines, infant = np.split(np.eye(basis.shape[1]), [len(peaks)])
    steps = np.diff(splines, axis=0) / np.sqrt(peaks[1] - peaks[0])
    return basis, splines[[_anchor(peaks)]], np.vstack([steps, infant / np.sqrt(_INFANT_GAP)])


def _change(grid: SingleAges, years: Array, spacing: float) -> Effect:
    by_age, level, steps = _walk_over_age(grid, 2 * spacing)
    by_year, peaks = b_splines(years, spacing)
    # The age curve stands in for the middle spline over years, which is left out.
    kept = np.delete(np.eye(len(peaks)), len(peaks) // 2, axis=1)
    trend = (kept[[-1]] - kept[[0]]) / np.ptp(peaks)
    bends = np.diff(kept, 2, axis=0) / (peaks[1] - peaks[0]) ** 1.5
    pieces = [
        Piece("trend", np.kron(trend, level)),
        Piece("trend_steps", np.kron(trend, steps), "trend_spread"),
        Piece("year_steps", np.kron(bends, level), "year_roughness"),
        Piece("surface_steps", np.kron(bends, steps), "surface_roughness"),
    ]
    dims = "year_basis", "change_basis"
    return Effect("change_coefficients", dims, by_year @ kept, by_age, pieces)


def _shocks(grid: SingleAges, years: int) -> Effect:
    pieces = [Piece("shock_steps", np.eye(years), "shock_size")]
    return Effect("shock", ("year", None), np.eye(years), np.ones((len(grid.ages), 1)), pieces)


def _area_curves(grid: SingleAges, constant: Array) -> Effect:
    basis, level, steps = _walk_over_age(grid, _AREA_KNOT_SPACING)
    pieces = [Piece("area_levels", level, "area_level"), Piece("area_steps", steps, "area_shape")]
    return Effect("area_coefficients", (None, "area_basis"), constant, basis, pieces, by_area=True)


def _area_trends(grid: SingleAges, years: Array) -> Effect:
    by_year, by_age = (years - years.mean())[:, None], np.ones((len(grid.ages), 1))
    pieces = [Piece("area_slopes", np.eye(1), "area_trend")]
    return Effect("area_change", (None, None), by_year, by_age, pieces, by_area=True)

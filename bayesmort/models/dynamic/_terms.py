"""The dynamic model, stated as a sum of terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.models.dynamic._record import Record
from bayesmort.models.dynamic._structure import Curves, Structure, at_ages
from bayesmort.terms import AR, Age, Cohort, Effect, Group
from bayesmort.terms._along import Along, Part, Piece, Process, Site, Step
from bayesmort.terms._axes import Axis, Grid, SpannedYears
from bayesmort.terms._cells import rough_counts
from bayesmort.terms._effects import Terms
from bayesmort.terms.processes._series import age_bends

# a is the schedule of the middle year, where the level is held at zero this closely.
_LEVEL_ANCHOR_SD = 0.01
# The gap to which populations return is about this close to their latest one.
_GAP_ANCHOR_SD = 0.1
_EXCEPTIONAL_SD = 0.3


@dataclass(frozen=True)
class State(Process):
    """``x(t) = persistence x(t - 1) + drivers(t - 1) + noise``, whose sd is `size` times a scale.

    One with drivers has an `anchor`, a year and an sd about zero; the others start from their
    stationary law. With `nu` the noise is Student-t, and simply wide in `exceptional` years.
    """

    persistence: float
    drivers: tuple[Effect, ...] = ()
    anchor: tuple[int, float] | None = None
    size: float = 1.0
    nu: float | None = None
    exceptional: Sequence[int] = ()

    def along(self, site: Site) -> Along:
        years = site.positions.labels
        parts = [Part(np.array([1, -self.persistence]))]
        parts += [Part(np.ones(1), of=driver) for driver in self.drivers]
        step = Step(parts, Piece(np.eye(1), sd=self.size, nu=self.nu))
        noise = step.piece(site.axis, len(years))
        if self.anchor:
            year, sd = self.anchor
            pieces = [noise, Piece(1.0 * (years == year)[None], kind="known", sd=sd)]
        else:
            rows = np.vstack([np.sqrt(1 - self.persistence**2) * np.eye(1, len(years)), noise.rows])
            wide = np.isin(years, self.exceptional)
            pieces = [
                replace(noise, rows=rows[~wide]),
                Piece(rows[wide], kind="known", sd=_EXCEPTIONAL_SD),
            ]
        return Along(pieces, self._words(), step=step)

    def _words(self) -> str:
        words = f"decayed by a factor of {self.persistence:g} a year"
        if self.persistence == 1:
            words = "followed a random walk around a long-run drift"
        if self.drivers:
            slope = next(each for each in self.drivers[0].processes if isinstance(each, State))
            words += f", with a slope that could change and that {slope._words()}"
        if self.nu:
            words += f", with Student-t innovations of {self.nu:g} degrees of freedom"
        return words


def dynamic_terms(
    structure: Structure,
    population: xr.Dataset,
    coherent: str | None,
    exceptional: Sequence[int],
    record: Record,
) -> Terms:
    """The states run through every calendar year, whether or not it has data."""
    coarse, fine = structure.curves(population)
    years = population["year"].to_numpy().astype(int)

    def over_age(curves: Curves, dim: str, kind: str) -> Along:
        piece = Piece(structure.root(curves.knots, kind), kind="known")
        words = f"was a {'local' if curves is fine else 'smooth'} B-spline curve over age"
        return Along([piece], words, lambda _: curves.values, dim, curves.knots)

    def state(name: str, scale: str, by_age: Along, *first: Axis | Process, **more: Any) -> Effect:
        process = State(structure.persistence[name], **more)
        return Effect(name, *first, SpannedYears(), process, Age(), by_age, names={"sd": scale})

    steps, slopes, shocks = (over_age(coarse, "knot", kind) for kind in ("level", "slope", "shock"))
    (root,), pace = slopes.pieces, structure.pace(record.level, coarse.knots)[1]
    usual = Part(-root.rows @ pace[:, None], of=Effect("drift"))
    about_usual = replace(
        slopes, pieces=[replace(root, sd=structure.drift_by_age_sd, others=[usual])]
    )
    drivers = state("slope", "trend", slopes), Effect("age_drift", Age(), about_usual)
    middle = years[0] + (years[-1] - years[0] + 1) // 2
    level = state("level", "volatility", steps, drivers=drivers, anchor=(middle, _LEVEL_ANCHOR_SD))
    size, nu = structure.shock_size, structure.shock_degrees_of_freedom
    shock = state("shock", "volatility", shocks, size=size, nu=nu, exceptional=exceptional)
    ripple = state("ripple", "ripple_size", over_age(fine, "ripple_knot", "ripple"))
    if coherent is None:
        return Effect("a", Age(), _schedule(population)) + level + shock + ripple

    members = population.sizes[coherent]
    each = Along([Piece(np.eye(members), kind="known")], "")
    a = Effect("a", Group(coherent), each, Age(), _schedule(population))
    contrasts = Along(
        [Piece(np.eye(members - 1), kind="known")],
        f"summed to zero over {coherent}",
        free=linalg.helmert(members).T,
    )
    over = over_age(coarse, "knot", "gap"), Group(coherent), contrasts
    latest = years[np.nonzero(rough_counts(population)[1])[-2].max()]
    slope = state("gap_slope", "gap_trend", *over)
    gap = state("gap", "gap_step", *over, drivers=(slope,), anchor=(latest, _GAP_ANCHOR_SD))
    return a + level + shock + ripple + gap


def cohort_term(structure: Structure) -> Effect:
    """It stays with a year of birth. Cohorts not yet seen carry the autoregression on."""
    share = Along(
        [Piece(np.eye(1), kind="known")],
        "applied at adult ages",
        lambda ages: at_ages(structure.cohort_share, np.asarray(ages.at))[:, None],
    )
    names = {"sd": "cohort_step", "ar1": "cohort_persistence"}
    return Effect("g", Cohort(), AR(1), Age(), share, names=names)


def _schedule(population: xr.Dataset) -> Along:
    """It is kept smooth where deaths are few; childhood and youth may bend more."""
    ages = Age().positions(Grid.of(population))
    bends = age_bends(ages)
    sd = np.where(ages.labels[-1 - len(bends) : -1] < 25, 0.15, 0.04)
    pieces = [Piece(np.eye(len(ages.labels)), kind="named"), Piece(bends, kind="known", sd=sd)]
    return Along(pieces, "was a fixed, weakly smoothed age schedule")

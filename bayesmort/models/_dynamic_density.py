"""The dynamic model's density, written twice: for PyMC, and for inference."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._problem import Predictor, Problem, Term
from bayesmort.models import _dynamic_structure as fixed
from bayesmort.models._cells import counts_of, observe, rough_log_rates
from bayesmort.models._design import Design, Unknowns, curvature, differences
from bayesmort.models._priors import Prior, as_scale, as_term, as_variable

# a is the schedule of the middle year, where the level is held at zero this closely.
_ANCHOR_SD = 0.01
_DRIFT_BY_AGE_SD = 0.005
SIGNED = ("a", "drift")
SCALES = ("step", "step_by_age", "trend", "trend_by_age", "shock_size", "dispersion")
GAP_SCALES = ("gap_step", "gap_trend")


@dataclass(frozen=True)
class Setting:
    """One population's data, or several coherent ones', on a grid of every calendar year."""

    data: xr.Dataset
    priors: Mapping[str, Prior]
    shock_years: tuple[int, ...]

    @property
    def years(self) -> Array:
        return np.arange(int(self.data["year"][0]), int(self.data["year"][-1]) + 1)

    @property
    def members(self) -> int:
        """The number of populations that are fitted together."""
        return self.data["deaths"].shape[0] if self.data["deaths"].ndim == 3 else 1

    @property
    def observed(self) -> Array:
        """Where the data's years are on the grid."""
        return self.data["year"].to_numpy().astype(int) - self.years[0]

    @property
    def named(self) -> Array:
        return np.isin(self.years, self.shock_years)

    @property
    def bends(self) -> Array:
        """Rows that keep a smooth where deaths are few; childhood and youth may bend more."""
        rows = curvature(self.data)
        ages = self.data["age"].to_numpy()[-1 - len(rows) : -1]
        return rows / np.where(ages < 25, 0.15, 0.04)[:, None]


def rough_schedules(data: xr.Dataset) -> Array:
    """A rough log rate for each member and age, flat."""
    deaths = data["deaths"]
    members = (
        [data] if deaths.ndim == 2 else [data.isel({deaths.dims[0]: i}) for i in range(len(deaths))]
    )
    return np.concatenate([rough_log_rates(member) for member in members])


def gap_basis(s: fixed.Structure, members: int) -> tuple[Array, Array]:
    """The basis and root of the gaps. Many members get the coarse one, to keep the fit quick."""
    return (np.eye(len(s.knots)), s.step_root) if members <= 2 else (s.coarse, s.slope_root)


def build(setting: Setting) -> None:
    """Add the model to the open PyMC model. Each free variable is a set of innovations."""
    import pymc as pm
    import pytensor.tensor as pt

    s, priors = fixed.structure(setting.data), setting.priors
    years, (ages, knots), named = len(setting.years), s.splines.shape, setting.named
    scale = {name: as_variable(priors[name], name) for name in priors if name not in SIGNED}

    def by_age(name: str, sd: Any, root: Array, *shape: int) -> Any:
        return pm.Normal(name, 0, sd, shape=(*shape, len(root))) @ np.linalg.inv(root).T

    def fading(persistence: float, noise: Any) -> Any:
        return pt.tensordot(
            np.linalg.inv(fixed.innovations(years, persistence).toarray()), noise, 1
        )

    a = as_variable(priors["a"], "a", shape=setting.members * ages).reshape((-1, ages))
    pm.Potential("a_smoothness", pm.logp(pm.Normal.dist(0, 1), a @ setting.bends.T))

    drift = as_variable(priors["drift"], "drift") * s.pace
    drift += by_age("drift_by_age", _DRIFT_BY_AGE_SD, s.step_root)
    turns = pm.Normal("turns", 0, scale["trend"], shape=(years, 1)) * s.coarse_pace
    turns += by_age("turns_by_age", scale["trend_by_age"], s.slope_root, years)
    slope = fading(fixed.SLOPE_PERSISTENCE, turns) @ s.coarse.T
    steps = pm.Normal("steps", 0, scale["step"], shape=(years, 1)) * s.pace
    steps = steps[1:] + by_age("steps_by_age", scale["step_by_age"], s.step_root, years - 1)
    walk = pt.concatenate([pt.zeros((1, knots)), (drift + slope[:-1] + steps).cumsum(axis=0)])
    level = walk - walk[years // 2] + pm.Normal("anchor", 0, _ANCHOR_SD, shape=knots)

    jolts = pt.zeros((years, knots))
    if not named.all():
        heavy = pm.MvStudentT(
            "jolts",
            nu=fixed.SHOCK_DEGREES_OF_FREEDOM,
            mu=np.zeros(knots),
            chol=scale["shock_size"] * np.eye(knots),
            shape=((~named).sum(), knots),
        )
        jolts = jolts[np.flatnonzero(~named)].set(heavy)
    if named.any():
        wide = pm.Normal("named_jolts", 0, fixed.NAMED_SHOCK_SD, shape=(named.sum(), knots))
        jolts = jolts[np.flatnonzero(named)].set(wide)
    shock = fading(fixed.SHOCK_PERSISTENCE, jolts @ np.linalg.inv(s.shock_root).T)

    change = (level + shock)[None]
    if (others := setting.members - 1) > 0:
        basis, root = gap_basis(s, setting.members)
        gap_turns = pm.Normal("gap_turns", 0, scale["gap_trend"], shape=(years, others, 1))
        push = fading(fixed.SLOPE_PERSISTENCE, gap_turns) * (np.linalg.pinv(basis) @ s.pace)
        gap_steps = by_age("gap_steps", scale["gap_step"], root, years, others)
        gap = fading(fixed.GAP_PERSISTENCE, push + gap_steps) @ basis.T
        change = change + pt.tensordot(fixed.contrasts(setting.members), gap, (1, 1))
    log_rate = a[:, None] + change[:, setting.observed] @ s.splines.T
    observe(setting.data, log_rate, scale["dispersion"])


def _kron(*factors: Any) -> sparse.csr_array:
    """The Kronecker product; an integer stands for the identity of that size."""
    product = sparse.eye_array(1, format="csr")
    for factor in factors:
        matrix = sparse.eye_array(factor) if isinstance(factor, int) else sparse.csr_array(factor)
        product = sparse.kron(product, matrix, format="csr")
    return product


def design(setting: Setting) -> Design:
    """The same model with the states as unknowns, which makes its curvature block tridiagonal."""
    s, priors, members = fixed.structure(setting.data), setting.priors, setting.members
    years, (ages, knots), others = len(setting.years), s.splines.shape, members - 1
    basis, gap_root = gap_basis(s, members)
    each = {"level": knots, "shock": knots, "slope": len(s.coarse_knots), "steps": 1, "turns": 1}
    each |= {"gap": others * len(gap_root), "gap_slope": others}
    x = Unknowns({"a": members * ages, "age_drift": knots, "drift": 1}, years, each)
    before, after = np.eye(years - 1, years), np.eye(years - 1, years, k=1)

    turns = _kron(fixed.innovations(years, fixed.SLOPE_PERSISTENCE), each["slope"]) @ x["slope"]
    turns -= _kron(years, s.coarse_pace[:, None]) @ x["turns"]
    steps = _kron(differences(years), knots) @ x["level"]
    steps -= _kron(np.ones((years - 1, 1)), knots) @ x["age_drift"]
    steps -= _kron(before, s.coarse) @ x["slope"] + _kron(after, s.pace[:, None]) @ x["steps"]
    fading = fixed.innovations(years, fixed.SHOCK_PERSISTENCE).toarray()
    drift_by_age = x["age_drift"] - _kron(s.pace[:, None]) @ x["drift"]
    terms = {
        "a": as_term(priors["a"], x["a"]),
        "drift": as_term(priors["drift"], x["drift"]),
        "drift_by_age": Term(_kron(s.step_root) @ drift_by_age, sd=_DRIFT_BY_AGE_SD),
        "turns": Term(x["turns"], scale="trend"),
        "turns_by_age": Term(_kron(years, s.slope_root) @ turns, scale="trend_by_age"),
        "steps": Term(x["steps"], scale="step"),
        "steps_by_age": Term(_kron(years - 1, s.step_root) @ steps, scale="step_by_age"),
        "anchor": Term(_kron(np.eye(years)[[years // 2]], knots) @ x["level"], sd=_ANCHOR_SD),
        "jolts": Term(
            _kron(fading[~setting.named], s.shock_root) @ x["shock"],
            scale="shock_size",
            nu=fixed.SHOCK_DEGREES_OF_FREEDOM,
            together=knots,
        ),
        "named_jolts": Term(
            _kron(fading[setting.named], s.shock_root) @ x["shock"], sd=fixed.NAMED_SHOCK_SD
        ),
    }
    seen, everyone = np.eye(years)[setting.observed], np.ones((members, 1))
    log_rate = _kron(members, np.ones((len(seen), 1)), ages) @ x["a"]
    log_rate += _kron(everyone, seen, s.splines) @ (x["level"] + x["shock"])
    states = {name: x[name] for name in ("level", "shock", "slope", "age_drift")}
    if others:
        gap_turns = (
            _kron(fixed.innovations(years, fixed.SLOPE_PERSISTENCE), others) @ x["gap_slope"]
        )
        gap_steps = _kron(fixed.innovations(years, fixed.GAP_PERSISTENCE), each["gap"]) @ x["gap"]
        gap_steps -= (
            _kron(years * others, (np.linalg.pinv(basis) @ s.pace)[:, None]) @ x["gap_slope"]
        )
        terms["gap_turns"] = Term(gap_turns, scale="gap_trend")
        terms["gap_steps"] = Term(_kron(years * others, gap_root) @ gap_steps, scale="gap_step")
        rows = fixed.contrasts(members)[:, None]
        states["gap"] = sparse.vstack([_kron(years, row, len(gap_root)) for row in rows]) @ x["gap"]
        states["gap_slope"] = sparse.vstack([_kron(years, row) for row in rows]) @ x["gap_slope"]
        log_rate += _kron(members, seen, s.splines @ basis) @ states["gap"]

    start = x.vector(a=rough_schedules(setting.data))
    problem = Problem(
        counts_of(setting.data),
        Predictor(log_rate),
        [*terms.values(), Term(_kron(members, setting.bends) @ x["a"])],
        {name: as_scale(prior) for name, prior in priors.items() if name not in SIGNED},
        start,
        dispersion="dispersion",
        blocks=years,
        block_size=x.block_size,
    )
    variables = {name: term.rows for name, term in terms.items() if term.rows.shape[0]}
    kept = states | {name: variables[name] for name in SIGNED}
    return Design(problem, variables, lambda draws: _posterior(draws, setting, s), kept)


def _posterior(draws: Mapping[str, Array], setting: Setting, s: fixed.Structure) -> xr.Dataset:
    deaths = setting.data["deaths"]
    group = deaths.dims[:-2]
    coords = {name: coord.variable for name, coord in deaths.coords.items() if coord.ndim}
    coords = {name: coord for name, coord in coords.items() if "year" not in coord.dims}
    coords |= {"year": setting.years, "knot": s.knots, "coarse_knot": s.coarse_knots}
    dims = {
        "a": (*group, "age"),
        "age_drift": ("knot",),
        "level": ("year", "knot"),
        "slope": ("year", "coarse_knot"),
        "shock": ("year", "knot"),
        "gap": (*group, "year", "knot" if setting.members <= 2 else "coarse_knot"),
        "gap_slope": (*group, "year"),
    }
    variables = {}
    for name, values in draws.items():
        shape = [len(coords[dim]) for dim in dims.get(name, ())]
        variables[name] = (
            ("chain", "draw", *dims.get(name, ())),
            values.reshape(*values.shape[:2], *shape),
        )
    return xr.Dataset(variables, coords)

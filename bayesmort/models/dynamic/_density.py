"""The dynamic model's density, written twice: for PyMC, and for inference."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._types import Array
from bayesmort.inference._problem import Penalty, Predictor, Problem
from bayesmort.models.dynamic._crises import crisis_years
from bayesmort.models.dynamic._structure import (
    GAP_STATES,
    SHARED_STATES,
    SHOCK_DEGREES_OF_FREEDOM,
    bases,
    contrasts,
    innovations,
)
from bayesmort.terms._cells import counts_of, observe, rough_counts, rough_log_rates
from bayesmort.terms._design import Design, Unknowns, curvature
from bayesmort.terms._priors import Prior, as_hyper, as_penalty, as_variable

SIGNED = ("a", "drift")
# a is the schedule of the middle year, where the level is held at zero this closely.
_LEVEL_ANCHOR_SD = 0.01
# The gap to which populations return is about this close to their latest one.
_GAP_ANCHOR_SD = 0.1
_DRIFT_BY_AGE_SD = 0.003
_NAMED_SHOCK_SD = 0.3


def members_of(data: xr.Dataset) -> list[xr.Dataset]:
    """The populations that are fitted together: one, unless the fit is coherent."""
    if data["deaths"].ndim == 2:
        return [data]
    dim = data["deaths"].dims[0]
    return [data.isel({dim: index}) for index in range(data.sizes[dim])]


def rough_schedules(data: xr.Dataset) -> Array:
    """A rough log rate for each member and age, flat."""
    return np.concatenate([rough_log_rates(member) for member in members_of(data)])


class DynamicDensity:
    """The states run through every calendar year, whether or not it has data."""

    def __init__(
        self, data: xr.Dataset, priors: Mapping[str, Prior], shock_years: tuple[int, ...]
    ) -> None:
        self.data, self.priors, self.bases = data, priors, bases(data)
        self.calendar = np.arange(int(data["year"][0]), int(data["year"][-1]) + 1)
        self.observed = np.isin(self.calendar, data["year"])
        self.named = np.isin(self.calendar, [*shock_years, *crisis_years(data)])
        self.members = len(members_of(data))
        self.states = SHARED_STATES | (GAP_STATES if self.members > 1 else {})
        # A gap has one path for each contrast between the members.
        self.paths = {name: self.members - 1 if name in GAP_STATES else 1 for name in self.states}
        latest = np.flatnonzero(self.observed)[np.nonzero(rough_counts(data)[1])[-2].max()]
        self.anchors = {
            "level": (len(self.calendar) // 2, _LEVEL_ANCHOR_SD),
            "gap": (latest, _GAP_ANCHOR_SD),
        }
        # These rows keep a smooth where deaths are few; childhood and youth may bend more.
        bends = curvature(data)
        young = data["age"].to_numpy()[-1 - len(bends) : -1] < 25
        self.bends = bends / np.where(young, 0.15, 0.04)[:, None]

    def build(self) -> None:
        """Add the model to the open PyMC model. The states' free variables are innovations."""
        import pymc as pm
        import pytensor.tensor as pt

        priors, smooth, years = self.priors, self.bases["level"], len(self.calendar)
        scales = {name: as_variable(priors[name], name) for name in priors if name not in SIGNED}
        a = as_variable(priors["a"], "a", shape=self.members * self.data.sizes["age"])
        a = a.reshape((self.members, -1))
        pm.Potential("a_smoothness", pm.logp(pm.Normal.dist(0, 1), a @ self.bends.T))
        by_age = pm.Normal("drift_by_age", 0, _DRIFT_BY_AGE_SD, shape=len(smooth.knots))
        drift = as_variable(priors["drift"], "drift") * smooth.pace
        drift += np.linalg.inv(smooth.root) @ by_age

        path: dict[str, Any] = {}
        for name, state in sorted(self.states.items(), key=lambda item: bool(item[1].driver)):
            root, steps = self.bases[name].root, innovations(years, state)
            shape = (len(steps), self.paths[name], len(root))
            sd = state.size * scales[state.scale]
            if name == "shock":
                noise = self._jolts(sd, shape)
            else:
                noise = pm.Normal(f"{name}_noise", 0, sd, shape=shape)
            change = noise @ np.linalg.inv(root).T
            if state.driver:
                change += path[state.driver][:-1] + (drift if name == "level" else 0)
                year, anchor_sd = self.anchors[name]
                anchor = pm.Normal(f"{name}_anchor", 0, anchor_sd, shape=(1, *shape[1:]))
                change = pt.concatenate([anchor @ np.linalg.inv(root).T, change])
                steps = np.vstack([np.eye(years)[year], steps])
            path[name] = pt.tensordot(np.linalg.inv(steps), change, 1)

        log_rate = a + (path["level"] + path["shock"]) @ smooth.curves.T
        log_rate += path["ripple"] @ self.bases["ripple"].curves.T
        if self.members > 1:
            log_rate += contrasts(self.members) @ path["gap"] @ smooth.curves.T
        by_member = log_rate[np.flatnonzero(self.observed)].transpose(1, 0, 2)
        observe(self.data, by_member, scales["dispersion"])

    def _jolts(self, scale: Any, shape: tuple[int, int, int]) -> Any:
        """The shock's innovations: heavy-tailed, or simply wide in a named year."""
        import pymc as pm
        import pytensor.tensor as pt

        knots, jolts = shape[-1], pt.zeros(shape)
        usual, named = np.flatnonzero(~self.named), np.flatnonzero(self.named)
        if usual.size:
            heavy = pm.MvStudentT(
                "shock_noise",
                nu=SHOCK_DEGREES_OF_FREEDOM,
                mu=np.zeros(knots),
                chol=scale * np.eye(knots),
                shape=(usual.size, knots),
            )
            jolts = jolts[usual, 0].set(heavy)
        if named.size:
            wide = pm.Normal("named_shocks", 0, _NAMED_SHOCK_SD, shape=(named.size, knots))
            jolts = jolts[named, 0].set(wide)
        return jolts

    def design(self) -> Design:
        """The same model with the states as unknowns, which makes it block tridiagonal in time."""
        smooth, years, ages = self.bases["level"], len(self.calendar), self.data.sizes["age"]
        each = {name: paths * len(self.bases[name].knots) for name, paths in self.paths.items()}
        shared = {"a": self.members * ages, "age_drift": len(smooth.knots), "drift": 1}
        x = Unknowns(shared, years, each)
        terms = self._terms(x)
        kept = {name: x[name] for name in (*shared, *self.states)}

        seen, everyone = np.eye(years)[self.observed], np.ones((self.members, 1))
        log_rate = _kron(self.members, np.ones((len(seen), 1)), ages) @ x["a"]
        log_rate += _kron(everyone, seen, smooth.curves) @ (x["level"] + x["shock"])
        log_rate += _kron(everyone, seen, self.bases["ripple"].curves) @ x["ripple"]
        if self.members > 1:
            rows = contrasts(self.members)[:, None]
            by_member = sparse.vstack([_kron(years, row, len(smooth.knots)) for row in rows])
            kept |= {name: by_member @ x[name] for name in GAP_STATES}
            log_rate += _kron(self.members, seen, smooth.curves) @ kept["gap"]

        problem = Problem(
            counts_of(self.data),
            Predictor(log_rate),
            [*terms.values(), Penalty(_kron(self.members, self.bends) @ x["a"])],
            {name: as_hyper(prior) for name, prior in self.priors.items() if name not in SIGNED},
            start=x.vector(a=rough_schedules(self.data)),
            dispersion="dispersion",
            blocks=years,
            block_size=x.block_size,
        )
        variables = {name: term.rows for name, term in terms.items() if term.rows.shape[0]}
        return Design(problem, variables, self._posterior, kept)

    def _terms(self, x: Unknowns) -> dict[str, Penalty]:
        """One prior term for each of the PyMC model's free variables, under its name."""
        smooth, years = self.bases["level"], len(self.calendar)
        knots = len(smooth.knots)
        by_age = x["age_drift"] - _kron(smooth.pace[:, None]) @ x["drift"]
        terms = {
            "a": as_penalty(self.priors["a"], x["a"]),
            "drift": as_penalty(self.priors["drift"], x["drift"]),
            "drift_by_age": Penalty(_kron(smooth.root) @ by_age, sd=_DRIFT_BY_AGE_SD),
        }
        for name, state in self.states.items():
            steps = innovations(years, state)
            root = _kron(self.paths[name], self.bases[name].root)
            noise = _kron(steps, root) @ x[name]
            if state.driver:
                noise -= _kron(np.eye(years - 1, years), root) @ x[state.driver]
                year, sd = self.anchors[name]
                terms[f"{name}_anchor"] = Penalty(
                    _kron(np.eye(years)[[year]], root) @ x[name], sd=sd
                )
            if name == "level":
                noise -= _kron(np.ones((years - 1, 1)), root) @ x["age_drift"]
            terms[f"{name}_noise"] = Penalty(noise, sd=state.size, scale=state.scale)
        jolts, named = terms["shock_noise"], np.repeat(self.named, knots)
        terms["named_shocks"] = Penalty(jolts.rows[np.flatnonzero(named)], sd=_NAMED_SHOCK_SD)
        usual = jolts.rows[np.flatnonzero(~named)]
        terms["shock_noise"] = replace(
            jolts, rows=usual, nu=SHOCK_DEGREES_OF_FREEDOM, together=knots
        )
        return terms

    def _posterior(self, draws: Mapping[str, Array]) -> xr.Dataset:
        deaths = self.data["deaths"]
        group = deaths.dims[:-2]
        coords: dict[Any, Any] = {
            name: coord.variable
            for name, coord in deaths.coords.items()
            if coord.ndim and "year" not in coord.dims
        }
        coords |= {"year": self.calendar} | {b.dim: b.knots for b in self.bases.values()}
        dims = {"a": (*group, "age"), "age_drift": ("knot",)}
        for name in self.states:
            dims[name] = (*(group if name in GAP_STATES else ()), "year", self.bases[name].dim)
        variables = {}
        for name, values in draws.items():
            own = dims.get(name, ())
            shape = *values.shape[:2], *(len(coords[dim]) for dim in own)
            variables[name] = ("chain", "draw", *own), values.reshape(shape)
        return xr.Dataset(variables, coords)


def _kron(*factors: Any) -> sparse.csr_array:
    """The Kronecker product; an integer stands for the identity of that size."""
    product = sparse.eye_array(1, format="csr")
    for factor in factors:
        matrix = sparse.eye_array(factor) if isinstance(factor, int) else sparse.csr_array(factor)
        product = sparse.kron(product, matrix, format="csr")
    return product

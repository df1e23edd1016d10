import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayesmort.data._meaning import periods
from bayesmort.models.dynamic._structure import Structure
from tests.models.oracles.common import as_variable, curvature, observe, penalise

NUMBERS = Structure.current()
# Scale, multiple of that scale, whose covariance over age, and driver.
STATES = {
    "slope": ("trend", 1, "slope", None),
    "level": ("volatility", 1, "level", "slope"),
    "shock": ("volatility", NUMBERS.shock_size, "shock", None),
    "ripple": ("ripple_size", 1, "ripple", None),
    "gap_slope": ("gap_trend", 1, "gap", None),
    "gap": ("gap_step", 1, "gap", "gap_slope"),
}


def colour(knots, kind):
    sd, reach = np.interp(knots, *NUMBERS.volatility[kind]), NUMBERS.correlation_range[kind]
    return np.linalg.cholesky(np.exp(-abs(knots - knots[:, None]) / reach) * np.outer(sd, sd))


def dynamic(model, population, priors):
    """The states' free variables are innovations."""
    coarse, fine = NUMBERS.curves(population)
    labels = population["year"].to_numpy().tolist()
    spans = [periods(population).get(year, (year, year)) for year in labels]
    calendar = np.arange(spans[0][0], spans[-1][1] + 1)
    years, members = len(calendar), population.sizes.get(model.coherent, 1)
    named = np.isin(calendar, [*model.shock_years, *model._crises(population)])
    anchors = {"level": (years // 2, 0.01), "gap": (years - 1, 0.1)}

    positive = [name for name in model._prior_names()[1] if name != "cohort_persistence"]
    scales = {name: as_variable(priors[name], name) for name in positive}
    a = as_variable(priors["a"], "a", shape=members * population.sizes["age"])
    a, bends = a.reshape((members, -1)), curvature(population)
    young = population["age"].to_numpy()[-1 - len(bends) : -1] < 25
    penalise("a_smoothness", a @ bends.T, np.where(young, 0.15, 0.04))
    drift = as_variable(priors["drift"], "drift")
    (ages, low), (_, high) = NUMBERS.paces
    pace = low + model._record(population).level * np.subtract(high, low)
    age_drift = drift * np.interp(coarse.knots, ages, pace) / np.interp(70, ages, pace)
    by_age = pm.Normal("drift_by_age", 0, NUMBERS.drift_by_age_sd, shape=len(coarse.knots))
    age_drift += colour(coarse.knots, "slope") @ by_age

    path = {}
    for name, (scale, size, kind, driver) in STATES.items():
        if "gap" in name and members == 1:
            continue
        root = colour((fine if name == "ripple" else coarse).knots, kind)
        persistence = NUMBERS.persistence[name]
        steps = np.eye(years) - persistence * np.eye(years, k=-1)
        steps[0] *= np.sqrt(1 - persistence**2)
        steps = steps[1:] if driver else steps
        shape, sd = (
            (len(steps), members - 1 if "gap" in name else 1, len(root)),
            size * scales[scale],
        )
        if name == "shock":
            noise = jolts(sd, shape, named)
        else:
            noise = pm.Normal(f"{name}_noise", 0, sd, shape=shape)
        change = noise @ root.T
        if driver:
            change += path[driver][:-1] + (age_drift if name == "level" else 0)
            year, anchor_sd = anchors[name]
            anchor = pm.Normal(f"{name}_anchor", 0, anchor_sd, shape=(1, *shape[1:]))
            change = pt.concatenate([anchor @ root.T, change])
            steps = np.vstack([np.eye(years)[year], steps])
        path[name] = pt.tensordot(np.linalg.inv(steps), change, 1)

    log_rate = (
        a + (path["level"] + path["shock"]) @ coarse.values.T + path["ripple"] @ fine.values.T
    )
    if members > 1:
        path |= {name: linalg.helmert(members).T @ path[name] for name in ("gap", "gap_slope")}
        log_rate += path["gap"] @ coarse.values.T
    means = [
        log_rate[first - calendar[0] : last + 1 - calendar[0]].mean(0) for first, last in spans
    ]
    log_rate = pt.stack(means, axis=1)
    states = {name: values.transpose(1, 0, 2) for name, values in path.items()}
    if model.cohort:
        states["g"], by_cell = cohorts(population, priors, scales["cohort_step"])
        log_rate += by_cell
    observe(population, log_rate, scales["dispersion"])
    return {"a": a, "drift": drift, "age_drift": age_drift, **states}


def cohorts(population, priors, step):
    """The effect of each year of birth, and what it adds to each cell. For single ages."""
    ages = population["age"].to_numpy()
    born = (population["year"].to_numpy()[:, None] - ages).astype(int)
    share = as_variable(priors["cohort_persistence"], "share")
    link = pm.Deterministic("cohort_persistence", 2 * share - 1)
    g = pm.Flat("g", shape=int(np.ptp(born)) + 1)
    penalise("first_cohort", g[0], step / pt.sqrt(1 - link**2))
    penalise("later_cohorts", g[1:] - link * g[:-1], step)
    return g, g[born - born.min()] * np.clip((ages + 0.5 - 20) / 25, 0, 1)


def jolts(scale, shape, named):
    """The shock's innovations: heavy-tailed, or simply wide in a named year."""
    knots, usual = shape[-1], np.flatnonzero(~named)
    chol, size = scale * np.eye(knots), (usual.size, knots)
    heavy = pm.MvStudentT("shock_noise", nu=5, mu=np.zeros(knots), chol=chol, shape=size)
    result = pt.zeros(shape)[usual, 0].set(heavy)
    if named.any():
        wide = pm.Normal("named_shocks", 0, 0.3, shape=(named.sum(), knots))
        result = result[np.flatnonzero(named), 0].set(wide)
    return result

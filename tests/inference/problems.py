"""Problems of the kinds that cohort and spatial models state, on simulated deaths."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_tree
from scipy.special import expit

from bayesmort.inference._problem import (
    Counts,
    Hyper,
    HyperPrior,
    Penalty,
    Power,
    Predictor,
    Problem,
    Product,
)

NONE = np.empty(0, int)


def half_normal(sd):
    return Hyper(HyperPrior(power=1, square=0.5 / sd**2), sd / 2)


def beta(a, b, kind):
    return Hyper(HyperPrior(power=2 * a, tail=a + b, spread=1), 0.5 * (kind == "share"), kind)


def picks(**sizes):
    """The matrix that picks each named stretch out of x."""
    identity, ends = (
        sparse.eye_array(sum(sizes.values()), format="csr"),
        np.cumsum([*sizes.values()]),
    )
    return {name: identity[end - sizes[name] : end] for name, end in zip(sizes, ends, strict=True)}


def ar1(x, scale="sigma", rho="rho"):
    return [
        Penalty(x[:1], scale=scale, stretch=[Power(rho, -0.5, rest=True)]),
        Penalty(x[1:], scale=scale, varying=[([Power(rho)], -x[:-1])]),
    ]


def ar2(x, scale):
    """Stationary, by its partial autocorrelations p1 and p2."""
    p1, p2 = Power("p1"), Power("p2")
    wide1, wide2 = (Power(name, -0.5, rest=True) for name in ("p1", "p2"))
    later = [([p1], -x[1:-1]), ([p1, p2], x[1:-1]), ([p2], -x[:-2])]
    return [
        Penalty(x[:1], scale=scale, stretch=[wide1, wide2]),
        Penalty(x[1:2], scale=scale, stretch=[wide2], varying=[([p1], -x[:1])]),
        Penalty(x[2:], scale=scale, varying=later),
    ]


def correlated(e1, e2, e3):
    """Three series with sds s1, s2, s3, correlations r12, r13, and partial correlation r23."""
    s1, s2, s3, r12, r13, r23 = map(Power, ("s1", "s2", "s3", "r12", "r13", "r23"))
    over1, over2 = Power("s1", -1), Power("s2", -1)
    root12, root13, root23 = (Power(name, 0.5, rest=True) for name in ("r12", "r13", "r23"))
    on_second = [s3, r23, root13, Power("r12", -0.5, rest=True)]
    third = [([s3, r13, over1], -e1), ([*on_second, over2], -e2), ([*on_second, r12, over1], e1)]
    penalties = [
        Penalty(e1, stretch=[s1]),
        Penalty(e2, stretch=[s2, root12], varying=[([r12, s2, over1], -e1)]),
        Penalty(e3, stretch=[s3, root13, root23], varying=third),
    ]
    hypers = {name: half_normal(0.05) for name in ("s1", "s2", "s3")}
    return penalties, hypers | {name: beta(2, 2, "correlation") for name in ("r12", "r13", "r23")}


def lattice(rows, columns):
    """The pairs of neighbours."""
    number = np.arange(rows * columns).reshape(rows, columns)
    across, down = (number[:, :-1], number[:, 1:]), (number[:-1], number[1:])
    return np.hstack([np.reshape(across, (2, -1)), np.reshape(down, (2, -1))]).T


def bym2(pairs, exposure=2000.0, share=0.6, fields=1, ages=1, seed=0):
    """Areas have a smooth and a rough part in each of `fields` age patterns, about shared rates."""
    rng, count = np.random.default_rng(seed), pairs.max() + 1
    areas = sparse.eye_array(count, format="csr")
    edges = areas[pairs[:, 0]] - areas[pairs[:, 1]]
    tree = breadth_first_tree(edges.T @ edges, 0, directed=False).tocoo()
    zero_sum = (areas[tree.row] - areas[tree.col]).T
    x = picks(smooth=fields * (count - 1), rough=fields * count, shared=ages)
    patterns = np.cos(np.pi * np.outer((np.arange(ages) + 0.5) / ages, np.arange(fields)))
    smooth = sparse.kron(zero_sum, sparse.eye_array(fields), "csr") @ x["smooth"]
    linear = sparse.kron(areas, patterns, "csr") @ (smooth + x["rough"])
    linear += x["shared"][np.tile(np.arange(ages), count)]
    steps = sparse.kron(edges, sparse.eye_array(fields), "csr") @ smooth

    laplacian = sparse.csc_array((edges.T @ edges)[1:, 1:])
    noise = (edges.T @ rng.normal(size=(len(pairs), fields)))[1:]
    field = np.vstack([np.zeros(fields), sparse.linalg.splu(laplacian).solve(noise)])
    field = np.sqrt(share) * (field - field.mean(axis=0))
    field = 0.2 * (field + np.sqrt(1 - share) * rng.normal(size=field.shape))
    deaths = rng.poisson(exposure * np.exp(field @ patterns.T - 4)).ravel().astype(float)
    return Problem(
        Counts(deaths, np.full(len(deaths), exposure), NONE, NONE, NONE),
        Predictor(sparse.csr_array(linear), offset=-4.0),
        [
            Penalty(steps, scale="sigma", stretch=[Power("share", 0.5)], rank=fields * (count - 1)),
            Penalty(x["rough"], scale="sigma", stretch=[Power("share", 0.5, rest=True)]),
            Penalty(x["shared"]),
        ],
        {"sigma": half_normal(0.5), "share": beta(1, 1, "share")},
        start=np.zeros(linear.shape[1]),
    )


def cohort_model(kind, deaths, exposure):
    """Renshaw-Haberman with one product or two, or M7; the tables are years by ages."""
    years, ages = deaths.shape
    year, age = np.divmod(np.arange(deaths.size), ages)
    cohorts, cohort = years + ages - 1, year - age + ages - 1
    crude, hypers = np.log((deaths + 0.5) / exposure), {"sigma_g": half_normal(0.05)}
    hypers |= {name: beta(2, 2, "correlation") for name in ("p1", "p2")}
    if kind == "m7":
        x = picks(k1=years, k2=years, k3=years, drift=3, g=cohorts)
        centred = np.linspace(-1, 1, ages)
        curves = np.column_stack([np.ones(ages), centred, centred**2 - np.mean(centred**2)])
        indices, drifts = [x["k1"], x["k2"], x["k3"]], x["drift"]
        linear = x["g"][cohort] + sum(
            sparse.diags_array(curves[age, i]) @ k[year] for i, k in enumerate(indices)
        )
        steps = [k[1:] - k[:-1] - drifts[[i] * (years - 1)] for i, k in enumerate(indices)]
        penalties, more = correlated(*steps)
        penalties += [Penalty(k[:1], sd=5.0) for k in indices]
        penalties += [Penalty(drifts, sd=0.05), *ar2(x["g"], "sigma_g")]
        start = np.append(np.linalg.lstsq(curves, crude.T)[0], np.zeros(3 + cohorts))
        counts = Counts(deaths.ravel(), (exposure + deaths / 2).ravel(), NONE, NONE, NONE, True)
        return Problem(counts, Predictor(sparse.csr_array(linear)), penalties, hypers | more, start)

    x = picks(a=ages, b=ages, k=years, drift=1, g=cohorts, c=ages if kind == "two products" else 0)
    a, b, k, g, c = (x[name] for name in "abkgc")
    penalties = [
        Penalty(a, mean=-4.0, sd=5.0),
        Penalty(k[1:] - k[:-1] - x["drift"][[0] * (years - 1)], scale="sigma_k"),
        Penalty(sparse.csr_array(np.full((1, years), 1 / years)) @ k, sd=0.001),
        Penalty(x["drift"], sd=0.05),
        *ar2(g, "sigma_g"),
    ]
    products, linear, hypers["sigma_k"] = [Product(b, age, k, year)], a[age], half_normal(0.05)
    if c.shape[0]:
        products.append(Product(c, age, g, cohort))
        penalties.append(
            Penalty(sparse.csr_array(np.full((1, cohorts), 1 / cohorts)) @ g, sd=0.001)
        )
    else:
        linear = linear + g[cohort]
    for index, product in enumerate(products):
        loading, hypers[f"rough{index}"] = product.left, half_normal(0.1)
        penalties.append(Penalty(loading[1:] - loading[:-1], scale=f"rough{index}"))
        penalties.append(
            Penalty(sparse.csr_array(np.full((1, ages), 1 / ages)) @ loading, 1.0, 0.001)
        )
    start = crude.mean(axis=0) @ a + (crude.mean(axis=1) - crude.mean()) @ k
    start += b.sum(axis=0) + c.sum(axis=0)
    counts = Counts(deaths.ravel(), exposure.ravel(), NONE, NONE, NONE)
    return Problem(counts, Predictor(linear, products=products), penalties, hypers, start)


def series(rho, exposure, length=60, seed=0):
    """Binomial deaths whose logits are a stationary AR(1) about an unknown mean."""
    rng, x = np.random.default_rng(seed), picks(path=length, mean=1)
    path = [rng.normal(0, 0.1 / np.sqrt(1 - rho**2))]
    for _ in range(length - 1):
        path.append(rho * path[-1] + rng.normal(0, 0.1))
    deaths = rng.binomial(exposure, expit(np.array(path) - 2)).astype(float)
    return Problem(
        Counts(deaths, np.full(length, float(exposure)), NONE, NONE, NONE, binomial=True),
        Predictor(x["path"] + x["mean"][[0] * length], offset=-2.0),
        [*ar1(x["path"]), Penalty(x["mean"])],
        {"sigma": half_normal(0.3), "rho": beta(1, 1, "correlation")},
        start=np.zeros(length + 1),
    )

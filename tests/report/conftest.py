from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

matplotlib.use("agg")

QUICK = {"method": "laplace", "draws": 40, "seed": 1, "progress": False}


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def labels():
    """Labels that a page, a figure, a spreadsheet or a typesetter could take for instructions."""
    return [
        '<img src=x onerror="document.title=1">',
        "=1+1",
        r"$a^{$ & \b_1 | 5%",
        '</script><b>Ø, "x"</b>',
        "_[a](b) *c*",
    ]


@pytest.fixture(scope="session")
def counts():
    data = bm.example("denmark").sel(year=slice(1995, 2012))
    return bm.regroup(data, ages=[0, 1, *range(5, 91, 5)])


@pytest.fixture(scope="session")
def fit(counts):
    return bm.LeeCarter().fit(counts, **QUICK)


@pytest.fixture(scope="session")
def forecast(fit):
    return fit.forecast(15)


@pytest.fixture(scope="session")
def failed_fit(fit):
    table = fit.diagnostics.table.assign(skew=fit.diagnostics.table["skew"] + 2)
    return replace(fit, diagnostics=type(fit.diagnostics)(table))


@pytest.fixture(scope="session")
def simulate_areas(counts):
    """Small areas without years, whose risk rises along the list; counts of 1-3 are suppressed."""

    def simulate(names):
        nation = counts[["deaths", "exposure"]].sel(year=2012, sex="male", drop=True) / 50
        risk = xr.DataArray(np.geomspace(0.6, 1.6, len(names)), coords={"region": names})
        mean = risk * nation["deaths"]
        deaths = mean.copy(data=np.random.default_rng(0).poisson(mean).astype(float))
        hidden = (deaths > 0) & (deaths < 4)
        deaths[0, 15] = np.nan
        data = xr.Dataset(
            {
                "deaths": deaths.where(~hidden),
                "deaths_min": xr.where(hidden, 1.0, np.nan),
                "deaths_max": xr.where(hidden, 3.0, np.nan),
                "exposure": nation["exposure"].broadcast_like(deaths),
            },
            attrs={"source": "Simulated <i>areas</i>, $1 & $2"},
        )
        return bm.PSpline(pool="region").fit(data, **QUICK)

    return simulate


@pytest.fixture(scope="session")
def areas(simulate_areas, labels):
    return simulate_areas(labels)


@pytest.fixture(scope="session")
def quick_fit():
    return lambda model, data, **options: model.fit(data, **QUICK | options)

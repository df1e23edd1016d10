"""A chessboard of areas whose mortality rises from west to east, and with deprivation."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

COLUMNS, ROWS, EFFECT = 6, 4, 0.1
CODES = [f"{number:03}" for number in range(1, COLUMNS * ROWS + 1)]
QUICK = {"draws": 100, "chains": 2, "seed": 1, "progress": False}


class Board:
    codes, effect, quick = CODES, EFFECT, QUICK
    x, y = np.divmod(np.arange(len(CODES)), ROWS)
    pairs = tuple(
        (CODES[i], CODES[j])
        for i in range(len(CODES))
        for j in range(i)
        if i - j == ROWS or (i - j == 1 and i % ROWS)
    )

    def __init__(self):
        rng, ages = np.random.default_rng(1), np.array([0, 1, 15, 30, 45, 55, 65, 75, 85])
        rates = np.array([4, 0.2, 0.6, 1.2, 4, 10, 25, 70, 200]) / 1000

        def by_area(values):
            return xr.DataArray(values, {"region": CODES})

        index, since = by_area(rng.normal(size=len(CODES))), np.arange(8) - 3.5
        level = by_area(0.08 * (self.x - 2.5)) + EFFECT * index
        level = level + xr.DataArray([-0.2, 0.2], {"sex": ["female", "male"]})
        pace = by_area(np.where(self.y == 0, -0.035, -0.015))
        level = level + pace * xr.DataArray(since, {"year": np.arange(2010, 2018)})
        self.rates = (np.exp(level) * xr.DataArray(rates, {"age": ages})).assign_coords(
            age_width=("age", [*np.diff(ages), np.inf])
        )
        exposure = by_area(rng.uniform(500, 4000, len(CODES))).broadcast_like(self.rates)
        exposure = exposure.transpose(*self.rates.dims).copy()
        deaths = self.rates.copy(data=rng.poisson(self.rates * exposure).astype(float))
        self.data = xr.Dataset(
            {"deaths": deaths, "exposure": exposure, "deprivation": index},
            {"region_name": ("region", [f"Town {code}" for code in CODES])},
        ).assign(x=by_area(1.0 * self.x), y=by_area(1.0 * self.y))

    def geojson(self):
        """Squares of a tenth of a degree."""

        def feature(code, x, y):
            corners = [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1), (x, y)]
            ring = [[10 + i / 10, 48 + j / 10] for i, j in corners]
            return {
                "type": "Feature",
                "properties": {"state": "BY", "name": f"Square {code}", "key": code},
                "geometry": {"type": "Polygon", "coordinates": [ring]},
            }

        features = list(map(feature, CODES, self.x.tolist(), self.y.tolist()))
        return {"type": "FeatureCollection", "features": features[::-1]}


@pytest.fixture(scope="session")
def board():
    return Board()


@pytest.fixture(scope="session")
def pooled(board):
    model = bm.DynamicLeeCarter(
        pool="region", neighbours=board.pairs, covariates=["deprivation"], coherent="sex"
    )
    return model.fit(board.data, **QUICK)


@pytest.fixture(scope="session")
def smoothed(board):
    model = bm.PSpline(pool="region", neighbours=board.pairs, covariates=["deprivation"])
    return model.fit(board.data.sel(year=2017), **QUICK)

import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def schedules():
    """Six populations for a P-spline: two sexes in three years."""
    return bm.example("denmark").sel(year=slice(2010, 2012), age=slice(60, 99))


@pytest.fixture(scope="module")
def expected(schedules):
    return bm.PSpline().fit(schedules, draws=20, chains=2, seed=3, progress=False)

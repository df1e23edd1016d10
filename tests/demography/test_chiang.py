import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from tests.demography.schedules import ABRIDGED, by_age, counts, published


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (bm.regroup(counts(3000), ages=ABRIDGED[ABRIDGED <= 80]), {}),
        (bm.regroup(counts(3000), ages=ABRIDGED[ABRIDGED <= 85]), {}),
        (counts(3000).sel(age=slice(55, 84)), {}),
        (counts(3000), {}),
        (counts(300), {"protocol": "hmd"}),
    ],
    ids=["80+", "85+", "extended", "thin tail", "hmd"],
)
def test_standard_errors_match_poisson_simulation(data, options):
    simulated = np.random.default_rng(1).poisson(data.deaths, (4000, data.sizes["age"]))
    ages = [data.age.item(0), 65, 80]
    ex = bm.life_expectancy(data.assign(deaths=(("draw", "age"), simulated)), ages, **options)
    assert_allclose(bm.chiang(data, **options).se.sel(age=ages), ex.std("draw"), rtol=0.05)


def test_the_formula_by_hand_with_an_empty_group():
    data = by_age([50, 60, 70], deaths=[0, 40, 100], exposure=[4000, 2000, 1000])
    result = bm.chiang(data, 0.9, ax="midpoint")
    q = 0.2 / 1.1
    variance = (5 + 10) ** 2 * q**2 * (1 - q) / 40 + (1 - q) ** 2 / (100 * 0.1**2)
    assert_allclose(result.se**2, [variance, variance, 1])
    assert_allclose(result.upper - result.ex, 1.6448536 * result.se)
    assert not result.unreliable.any()


@pytest.mark.parametrize("rule", ["auto", "midpoint"])
def test_a_tiny_population_is_flagged_and_its_variance_positive(rule):
    data = by_age([70, 75, 80], deaths=[2, 5, 3], exposure=[30, 10, 6])
    with pytest.warns(bm.Notice, match="too small"):
        result = bm.chiang(data, ax=rule)
    assert (result.se > 0).all()
    assert result.unreliable.all()


def test_groups_broadcast():
    data = counts() * xr.DataArray([1, 4], dims="area")
    se = bm.chiang(bm.regroup(data, open_age=90)).se
    assert_allclose(se.isel(area=0), 2 * se.isel(area=1))


def test_rates_alone_are_refused():
    with pytest.raises(bm.DataError, match="deaths and exposure"):
        bm.chiang(by_age([0, 1], mx=[0.1, 0.1]))


def test_public_health_england(reference):
    box, ages = published(reference, "phe_life_expectancy_chiang_silcocks")
    data = by_age(ages, deaths=box.deaths, exposure=box.population)
    result = bm.chiang(data, ax="midpoint", a0=0.1)
    # The published limits round the normal quantile to 1.96.
    for column, z in (("ex", 0), ("lower95", -1.96), ("upper95", 1.96)):
        assert_allclose(result.ex + z * result.se, box[f"expected_{column}"], atol=1e-8, rtol=0)

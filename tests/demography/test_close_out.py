import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayesmort as bm
from tests.demography.schedules import ABRIDGED, by_age, counts, draws, logistic, rates

TRUTH = bm.life_table(rates())


def observed(births, seed=1):
    data = counts(births)
    return data.assign(
        deaths=data.deaths.copy(data=np.random.default_rng(seed).poisson(data.deaths))
    )


@pytest.mark.parametrize("data", [rates(), counts()], ids=["rates", "counts"])
def test_a_slice_is_extended_along_the_true_curve(data):
    with pytest.warns(bm.Notice, match="89, is not open"):
        table = bm.life_table(data.sel(age=slice(55, 89)))
    assert "Kannisto" in table.attrs["closure"]
    assert_allclose(table.ex, TRUTH.ex.sel(age=slice(55, None)), rtol=1e-8)


def test_an_abridged_slice_is_extended_in_groups():
    table = bm.life_table(rates(ABRIDGED).sel(age=slice(50, 80)))
    assert list(table.age) == list(range(50, 111, 5))
    assert_allclose(table.ex, bm.life_table(rates(ABRIDGED)).ex.sel(age=table.age))


def test_the_curve_maximises_the_poisson_likelihood():
    data = observed(2000).sel(age=slice(80, 95))
    x, deaths, exposure = data.age.values + 0.5 - 80, data.deaths.values, data.exposure.values

    def loss(line):
        mu = 1 / (1 + np.exp(-line[0] - line[1] * x))
        return -(deaths * np.log(mu) - exposure * mu).sum()

    level, slope = minimize(loss, [-3, 0.1], method="Nelder-Mead", tol=1e-10).x
    expected = 1 / (1 + np.exp(-level - slope * 20.5))
    assert bm.life_table(data).mx.sel(age=100) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("ages", [slice(55, 89), slice(0, 110)])
def test_life_expectancy_is_continuous_in_the_rates(ages):
    mx = draws(rates().sel(age=ages), sd=0.8, size=(1, 300))
    ex = bm.life_expectancy(mx, 65)
    assert "draw" in ex.dims
    assert_allclose(bm.life_expectancy(mx * (1 + 1e-6), 65), ex, rtol=5e-6)


def test_a_thin_tail_of_counts_takes_the_curve_and_the_rest_stays():
    data = observed(3000)
    data["exposure"][104:], data["deaths"][104:] = [0.04, 0, 0, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0, 0]
    with pytest.warns(bm.Notice, match="too sparse"):
        table = bm.life_table(data)
    kept = data.exposure >= 20
    assert_allclose(table.mx[kept], (data.deaths / data.exposure)[kept])
    assert_allclose(table.mx[~kept], rates()[~kept], rtol=0.15)
    from_rates = bm.life_table(data.deaths / data.exposure)
    assert_allclose(from_rates.ex[:90], table.ex[:90], atol=0.02)
    with pytest.warns(bm.Notice, match="unknown at age 105"):
        assert bm.life_expectancy(data, close_out="never").isnull()


def test_exposures_in_thousands_are_not_a_thin_tail():
    data = xr.Dataset({"deaths": rates(), "exposure": xr.ones_like(rates())})
    assert bm.life_table(data).attrs["closure"].startswith("Open group")


def test_ages_without_a_population_take_the_curve():
    data = bm.regroup(counts(), open_age=85)
    data["exposure"][-1] = np.nan
    assert bm.life_expectancy(data, 85) == pytest.approx(TRUTH.ex.item(85), rel=1e-8)


def test_a_collapsed_top_rate_cannot_blow_up_a_draw():
    mx = rates().copy()
    mx[-1] = 1e-9
    with pytest.warns(bm.Notice, match="raised"):
        assert bm.life_expectancy(mx) == pytest.approx(TRUTH.ex.item(0), abs=0.01)


def test_closing_from_a_chosen_age_smooths_noisy_draws():
    noisy = rates().where(lambda mx: mx.age < 100, draws(rates(), sd=0.5))
    table = bm.life_table(noisy, close_out=95)
    assert_allclose(table.mx.sel(age=105), logistic(105.5), rtol=0.1)


def test_falling_rates_above_one_give_a_warning_and_no_nan():
    data = by_age([100, 101, 102], 1, deaths=[105, 85, 70], exposure=[100, 100, 100])
    with pytest.warns(bm.Notice, match="do not rise"):
        table = bm.life_table(data)
    assert_allclose(table.mx[3:], 2.6 / 3)


def test_hmd_protocol_smooths_both_sexes_from_one_age():
    data = xr.concat(
        [observed(20_000), observed(3500, 3)], pd.Index(["female", "male"], name="sex")
    )
    start = 80 + int(np.argmax(data.deaths.values[1, 80:] <= 100))
    assert 80 < start < 95
    table = bm.life_table(data, protocol="hmd")
    kept = table.mx == data.deaths / data.exposure
    assert (kept == (table.age < start)).all()
    assert_allclose(np.diff(np.log(1 / table.mx[:, start:] - 1), 2), 0, atol=1e-10)
    with pytest.warns(bm.Notice, match="both sexes"):
        bm.life_table(data.sel(sex="female"), protocol="hmd")


def test_hmd_total_mixes_the_sexes_by_exposure():
    women, men = counts(), counts(40_000).assign(deaths=lambda data: 1.3 * data.deaths)
    data = xr.concat([women, men, women + men], pd.Index(["female", "male", "total"], name="sex"))
    table = bm.life_table(data, protocol="hmd")
    assert_allclose(table.mx[2], 5 / 9 * table.mx[0] + 4 / 9 * table.mx[1])
    assert_allclose(table.ax[2, 0], np.average(table.ax[:2, 0], weights=data.deaths[:2, 0]))


@pytest.mark.parametrize("country", ["USA", "LTU"])
def test_hmd_protocol_matches_hmd_in_every_year(reference, country):
    folder = reference / "hmd/official" / country
    table = bm.life_table(
        bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt"), protocol="hmd"
    )
    for sex in ("female", "male"):
        for layout, ours in (("1x1", table), ("5x1", bm.demography.abridge(table))):
            path = folder / f"{sex[0]}ltper_{layout}.txt"
            official = pd.read_csv(path, sep=r"\s+", skiprows=2)["ex"].to_numpy()
            ex = ours.ex.sel(sex=sex).transpose("year", "age")
            assert abs(ex - official.reshape(ex.shape)).sel(age=slice(80)).values.max() < 0.01


def test_every_raw_hmd_table_is_finite_and_near_the_protocol(reference):
    for country in ("EST", "IRL"):
        folder = reference / "hmd/countries" / country
        data = bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt")
        table = bm.life_table(data)
        assert np.isfinite(table.ex).all()
        assert_allclose(table.ex.sel(age=0), bm.life_expectancy(data, protocol="hmd"), atol=0.1)

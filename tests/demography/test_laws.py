import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import bayesmort as bm
from bayesmort.demography import Law, fit_law

TRUTHS = {
    "constant": {"A": 0.02},
    "gompertz": {"B": 3e-5, "b": 0.1},
    "makeham": {"A": 5e-4, "B": 3e-5, "b": 0.1},
    "weibull": {"k": 6.0, "s": 82.0},
    "kannisto": {"B": 1e-5, "b": 0.11},
    "kannisto-makeham": {"A": 1e-3, "B": 1e-5, "b": 0.11},
    "siler": {"C": 0.05, "c": 1.5, "A": 5e-4, "B": 3e-5, "b": 0.1},
    "heligman-pollard": dict(
        zip("ABCDEFGH", (0.0016, 0.011, 0.11, 0.0016, 12.0, 21.0, 5e-5, 1.1), strict=True)
    ),
}


def expected_counts(law, ages):
    table = law.life_table(ages, radix=1e6)
    return xr.Dataset({"deaths": table.dx, "exposure": table.Lx})


@pytest.mark.parametrize("name", TRUTHS)
def test_q_and_survival_are_integrals_of_the_hazard(name):
    law = Law(name, TRUTHS[name])
    hazard = quad(lambda x: law.hazard(x).item(), 88.5, 91, points=[89, 90])[0]
    assert law.qx(88.5, width=2.5).item() == pytest.approx(1 - np.exp(-hazard))
    assert law.survival([88.5, 91], start=88.5).values == pytest.approx([1, np.exp(-hazard)])


@pytest.mark.parametrize("ages", [range(101), [0, 1, *range(5, 90, 5)]], ids=["single", "abridged"])
@pytest.mark.parametrize("name", TRUTHS)
def test_parameters_are_recovered_from_any_groups_with_an_open_one(name, ages):
    fitted = fit_law(expected_counts(Law(name, TRUTHS[name]), ages), name)
    assert {k: v.item() for k, v in fitted.parameters.items()} == pytest.approx(TRUTHS[name], 1e-3)
    assert fitted.statistics.converged


@pytest.mark.parametrize("name", TRUTHS)
def test_life_expectancy_is_the_area_under_survival(name):
    law, ages = Law(name, TRUTHS[name]), np.arange(0, 900 if name == "constant" else 135, 0.02)
    area = np.trapezoid(law.survival(ages), ages)
    assert law.life_table([0, 1, 5, 20, 40, 60]).ex[0].item() == pytest.approx(area, abs=2e-3)


@pytest.mark.parametrize("name", ["gompertz", "weibull", "kannisto", "kannisto-makeham"])
def test_the_printed_formula_reproduces_the_prediction(name):
    law = fit_law(bm.example("denmark").sel(sex="male", year=2012), name, ages=(80, 95))
    ages = np.array([80, 90.5, 110])
    printed = eval(repr(law).rstrip(">").split("=")[1], {"exp": np.exp, "x": ages})
    np.testing.assert_allclose(printed, law.hazard(ages), rtol=1e-7)


def test_heligman_pollard_gives_the_odds_of_its_formula():
    law, ages = Law("heligman-pollard", TRUTHS["heligman-pollard"]), np.array([1, 20, 80])
    odds = eval(law.formula.split("=")[1], {"exp": np.exp, "log": np.log, "x": ages})
    np.testing.assert_allclose(law.qx(ages), odds / (1 + odds))


def test_b_is_the_logarithm_of_c():
    law = Law("makeham", {"A": 0.0001, "B": 0.00035, "b": np.log(1.075)})
    assert law.life_table().ex[0].item() == pytest.approx(65.9, abs=0.05)
    with pytest.warns(bm.Notice, match="ln c"):
        Law("makeham", {"A": 0.0001, "B": 0.00035, "b": 1.075})


@given(st.floats(-14, 2), st.floats(-25, -1), st.floats(0, 150))
def test_kannisto_q_levels_off_below_one(log_level, log_slope, age):
    law = Law("kannisto", {"B": np.exp(log_level), "b": np.exp(log_slope)})
    lowest, highest = 1 - np.exp(-law.hazard([age, age + 1]).values)
    assert lowest * (1 - 1e-8) <= law.qx(age) <= highest * (1 + 1e-8) < 0.633


def test_tests_of_fit_and_standard_errors_hold_their_rate():
    data = expected_counts(Law("gompertz", TRUTHS["gompertz"]), range(60, 76)) / 300
    deaths = np.random.default_rng(0).poisson(data.deaths, (1000, 16))
    law = fit_law(data.assign(deaths=(("draw", "age"), deaths)), "gompertz")
    found = law.statistics
    assert found.chi_square.mean().item() == pytest.approx(14, abs=0.5)
    assert 0.03 < (found.p_value < 0.05).mean() < 0.07
    error = found.standard_error.sel(parameter="b")
    assert 0.93 < (abs(law.parameters.b - 0.1) < 1.96 * error).mean() < 0.97
    expected = (found.mx * data.exposure)[0]
    assert found.aic[0].item() == pytest.approx(
        4 - 2 * stats.poisson.logpmf(deaths[0], expected).sum()
    )
    np.testing.assert_allclose(found.residuals[0], (deaths[0] - expected) / expected**0.5)


def test_zeros_are_data_and_missing_cells_are_masked():
    data = xr.Dataset(
        {"deaths": ("age", [0, 6, np.nan, 3]), "exposure": ("age", [100.0, 100, 100, 100])},
        {"age": [30, 31, 32, 33], "age_width": ("age", np.ones(4))},
    )
    law = fit_law(data, "constant")
    assert law.parameters.A.item() == pytest.approx(0.03)
    assert np.isnan(law.statistics.p_value)  # Nine expected deaths make one pooled cell.
    with pytest.raises(bm.DataError, match="5 age groups"):
        fit_law(data, "siler")


@pytest.mark.parametrize("counted", [True, False])
def test_falling_rates_above_one_give_a_warning_and_no_nan(counted):
    coords = {"age": [100, 101, 102], "age_width": ("age", np.ones(3))}
    rates = xr.DataArray([1.05, 0.85, 0.7], coords, "age")
    data = xr.Dataset({"deaths": 20 * rates, "exposure": 0 * rates + 20}) if counted else rates
    with pytest.warns(bm.Notice, match="do not determine b"):
        assert np.isfinite(fit_law(data, "kannisto").qx([100, 110])).all()


def test_groups_are_fitted_apart_and_rates_alone_will_do():
    data = bm.example("denmark").sel(year=[1980, 2012], age=slice(40, 75))
    one = fit_law(data.sel(sex="male", year=1980), "gompertz")
    assert fit_law(data, "gompertz").sel(sex="male", year=1980).formula[:16] == one.formula[:16]
    from_q = fit_law(one.qx(range(40, 76)).assign_coords(age_width=data.age_width), "gompertz")
    assert from_q.parameters.b.item() == pytest.approx(one.parameters.b.item(), rel=1e-3)
    assert "aic" not in from_q.statistics


def test_standard_ultimate_table(reference):
    printed = pd.read_csv(reference / "published/sult_5pct_actuarialmath.csv")
    law = Law("makeham", {"A": 0.00022, "B": 2.7e-6, "b": np.log(1.124)})
    np.testing.assert_allclose(1e5 * law.survival(printed.age, start=20), printed.l_x, atol=0.051)
    np.testing.assert_allclose(law.qx(printed.age), printed.q_x, atol=5.1e-7)

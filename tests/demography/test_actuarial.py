import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.demography import abridge, annuity, commutation, insurance, premium, reserve
from tests.demography.schedules import by_age, draws, published, rates

AGES = np.arange(20, 131)
HAZARD = 0.00022 + 2.7e-6 * 1.124**AGES * 0.124 / np.log(1.124)
MAKEHAM = by_age(AGES, 1, qx=-np.expm1(-HAZARD))
TABLE = bm.life_table(rates())


@given(st.floats(-0.02, 0.2))
def test_insurance_and_annuity_keep_their_identity(interest):
    columns = commutation(draws(rates()), interest)
    assert_allclose(columns.Mx, columns.Dx - interest / (1 + interest) * columns.Nx, rtol=1e-8)
    assert_allclose(columns.Rx, columns.Nx - interest / (1 + interest) * columns.Sx, rtol=1e-8)


@pytest.mark.parametrize("arrears", [False, True])
@pytest.mark.parametrize("per_year", [1, 12])
def test_an_annuity_is_the_sum_of_its_payments(arrears, per_year):
    times = 5 + (np.arange(20 * per_year) + arrears) / per_year
    alive = np.interp(60 + times, TABLE.age, TABLE.lx) / TABLE.lx.values[60]
    value = annuity(TABLE, 0.03, 60, term=20, deferral=5, arrears=arrears, per_year=per_year)
    assert_allclose(value, (alive * 1.03**-times).sum() / per_year)


@pytest.mark.parametrize(
    ("benefit", "term"), [("death", None), ("death", 20), ("endowment", 20), ("pure-endowment", 20)]
)
def test_reserves_roll_forward(benefit, term):
    level = premium(TABLE, 0.04, 45, term=term, benefit=benefit).item()
    held = reserve(TABLE, 0.04, 45, term=term, benefit=benefit).values
    q = TABLE.qx.values[45 : 44 + len(held)]
    assert held[0] == pytest.approx(0, abs=1e-12)
    assert_allclose(
        (held[:-1] + level) * 1.04, q * (benefit != "pure-endowment") + (1 - q) * held[1:]
    )
    if term:
        assert held[term] == pytest.approx(float(benefit != "death"))


def test_open_and_wide_groups_are_spread_over_single_ages():
    exact = annuity(TABLE, 0.03, [65, 87])
    assert_allclose(annuity(abridge(TABLE, range(86)), 0.03, [65, 87]), exact, atol=0.005)
    assert_allclose(annuity(abridge(TABLE, open_age=90), 0.03, [65, 87]), exact, atol=0.02)


def test_interest_rates_and_draws_broadcast():
    interest = xr.DataArray([0.0, 0.05], coords={"interest": [0.0, 0.05]})
    value = annuity(draws(rates(), sd=0), interest, 65)
    assert set(value.dims) == {"chain", "draw", "interest"}
    assert_allclose(value.sel(interest=0), TABLE.ex.values[65] + 0.5, atol=1e-3)


def test_bad_contracts_are_named():
    with pytest.raises(bm.DataError, match=r"0\.03 for 3%"):
        annuity(TABLE, 3, 65)
    with pytest.raises(bm.DataError, match="needs a term"):
        insurance(TABLE, 0.03, 65, benefit="endowment")
    with pytest.raises(bm.DataError, match="term must be"):
        premium(TABLE, 0.03, 65, term=0)


@pytest.mark.parametrize("name", ["sult_5pct_actuarialmath", "sult_5pct_soa_quoted"])
def test_standard_ultimate_life_table(reference, name):
    box, ages = published(reference, name)
    ours = {
        "l_x": (bm.life_table(MAKEHAM, radix=100_000).lx.sel(age=ages), 1),
        "a_x": (annuity(MAKEHAM, 0.05, ages), 4),
        "A_x": (insurance(MAKEHAM, 0.05, ages), 5),
        "2A_x": (insurance(MAKEHAM, 1.05**2 - 1, ages), 5),
    }
    for term in (5, 10, 20):
        ours[f"a_x:{term}"] = annuity(MAKEHAM, 0.05, ages, term=term), 4
        ours[f"A_x:{term}"] = insurance(MAKEHAM, 0.05, ages, term=term, benefit="endowment"), 5
        ours[f"{term}_E_x"] = insurance(MAKEHAM, 0.05, ages, term=term, benefit="pure-endowment"), 5
    for column in box.columns.drop(["age", "q_x"], errors="ignore"):
        values, digits = ours[column]
        assert_allclose(values, box[column], atol=0.5 * 10**-digits, err_msg=column)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.demography import YieldCurve, annuity, commutation, insurance, premium, reserve
from tests.demography.schedules import draws, rates
from tests.demography.test_actuarial import MAKEHAM, TABLE

CURVE = YieldCurve({30: 0.04, 1: 0.02})
LIGHTER = bm.life_table(0.7 * rates())


def alive(table, age, times):
    lx = np.interp(age + np.append(0, times), [*table.age.values, 111], [*table.lx.values, 0])
    return lx[1:] / lx[0]


def spot(times):
    return 0.02 + 0.02 * (np.clip(times, 1, 30) - 1) / 29


@settings(max_examples=15)
@given(st.floats(20, 110.9), st.sampled_from([1, 4]), st.booleans(), st.sampled_from([0, 2.5]))
def test_an_indexed_annuity_on_a_curve_is_the_sum_of_its_payments(age, per_year, arrears, wait):
    starts = wait + np.arange(100 * per_year) / per_year
    times = starts + arrears / per_year
    paid = 1.02 ** np.floor(starts) * alive(TABLE, age, times) * (1 + spot(times)) ** -times
    terms = {"per_year": per_year, "arrears": arrears, "deferral": wait, "indexation": 0.02}
    assert_allclose(annuity(TABLE, CURVE, age, **terms), paid.sum() / per_year, atol=1e-9)


def test_a_curve_starts_now_at_every_age():
    together = annuity(TABLE, CURVE, [40, 65.5])
    assert_allclose(together, [annuity(TABLE, CURVE, age) for age in (40, 65.5)])
    assert_allclose(annuity(TABLE, CURVE).sel(age=40), together[0])


def test_a_flat_curve_gives_what_commutation_columns_give():
    columns, flat = commutation(TABLE, 0.03), YieldCurve({10: 0.03})
    assert_allclose(annuity(TABLE, flat), columns.Nx / columns.Dx)
    assert_allclose(insurance(TABLE, flat), columns.Mx / columns.Dx)
    assert_allclose(premium(TABLE, flat), columns.Mx / columns.Nx)


def test_indexation_offsets_interest():
    assert_allclose(annuity(TABLE, 0.05, 65, indexation=0.02), annuity(TABLE, 1.05 / 1.02 - 1, 65))
    assert_allclose(annuity(TABLE, CURVE, 65, indexation=CURVE), annuity(TABLE, 0, 65))


def test_reserves_roll_forward_at_forward_rates():
    terms = {"term": 20, "benefit": "endowment"}
    level, held = premium(TABLE, CURVE, 45.5, **terms).item(), reserve(TABLE, CURVE, 45.5, **terms)
    times = np.arange(21)
    growth, lx = (1 + spot(times)) ** times, alive(TABLE, 45.5, times)
    p = lx[1:] / lx[:-1]
    assert_allclose((held[:-1] + level) * growth[1:] / growth[:-1], 1 - p + p * held[1:].values)
    assert_allclose(held[[0, 20]], [0, 1], atol=1e-12)


def test_a_curve_is_read_from_a_series_or_a_file(tmp_path):
    (tmp_path / "curve.csv").write_text("Term;Rate\n0,5;-0,0025\n10;0,03\n")
    for given_as in (pd.Series({0.5: -0.0025, 10: 0.03}), tmp_path / "curve.csv"):
        assert_allclose(YieldCurve(given_as).discount([0.5, 20]), [0.9975**-0.5, 1.03**-20])


@pytest.mark.parametrize(
    "spot", [{}, [0.02], {1: 2.0}, {1: np.nan}, {-1: 0.02}, {2030: 0.02}, {"1Y": 0.02}, 0.03]
)
def test_bad_curves_are_refused(spot):
    with pytest.raises(bm.DataError):
        YieldCurve(spot)


def test_rates_by_age_or_in_a_list_point_to_the_curve():
    for interest in (xr.DataArray([0.02, 0.03], {"age": [65, 66]}), [0.02, 0.03], {1: 0.02}):
        with pytest.raises(bm.DataError, match="YieldCurve"):
            annuity(TABLE, interest, 65)
    with pytest.raises(bm.DataError, match="one rate"):
        commutation(TABLE, CURVE)


@pytest.mark.parametrize(("age", "partner_age"), [(65, 62), (90.25, 40.5), (40, 100)])
def test_two_lives_are_the_sum_of_their_payments(age, partner_age):
    times = np.arange(1200) / 12
    x, y = alive(TABLE, age, times), alive(LIGHTER, partner_age, times)
    chances = {"joint": x * y, "last-survivor": 1 - (1 - x) * (1 - y), "reversionary": y - x * y}
    couple = {"partner": LIGHTER, "partner_age": partner_age}
    for status, holds in chances.items():
        value = annuity(TABLE, 0.03, age, per_year=12, status=status, **couple)
        assert_allclose(value, holds @ 1.03**-times / 12)
    first, second = (insurance(TABLE, 0.03, age, status=s, **couple) for s in list(chances)[:2])
    apart = insurance(TABLE, 0.03, age).item() + insurance(LIGHTER, 0.03, partner_age).item()
    assert_allclose(first + second, apart)
    due = annuity(TABLE, 0.03, age, status="joint", **couple)
    assert_allclose(premium(TABLE, 0.03, age, status="joint", **couple), 1 / due - 0.03 / 1.03)


def test_draws_and_groups_of_a_couple_are_paired_by_label():
    his, hers = draws(rates()), draws(0.7 * rates(), seed=2)
    couple = {"partner_age": [62, 66], "status": "joint"}
    shuffled = hers.isel(draw=[4, 3, 2, 1, 0]).assign_coords(sex="female")
    value = annuity(his.assign_coords(sex="male"), 0.03, [65, 70], partner=shuffled, **couple)
    assert value.dims == ("chain", "draw", "age")
    one = annuity(his[1, 3], 0.03, [65, 70], partner=hers[1, 3], **couple)
    assert_allclose(value.sel(chain=1, draw=3), one)


def test_a_couple_must_be_whole():
    with pytest.raises(bm.DataError, match="status"):
        annuity(TABLE, 0.03, 65, partner=TABLE, partner_age=60)
    with pytest.raises(bm.DataError, match="one for each age"):
        annuity(TABLE, 0.03, 65, partner=TABLE, partner_age=[60, 61], status="joint")
    with pytest.raises(bm.DataError, match="Only an annuity"):
        insurance(TABLE, 0.03, 65, partner=TABLE, partner_age=60, status="reversionary")


def test_standard_ultimate_joint_and_monthly_values(reference):
    benefits = {"insurance_first_death": "death", "endowment_first_death": "endowment"}
    for row in pd.read_csv(reference / "actuarial/sult_5pct_joint_and_monthly.csv").itertuples():
        terms = {"term": None if np.isnan(row.term) else int(row.term)}
        if not np.isnan(row.age2):
            terms |= {"partner": MAKEHAM, "partner_age": row.age2, "status": "joint"}
        if row.quantity == "annuity_due":
            ours = annuity(MAKEHAM, 0.05, row.age, per_year=row.payments_per_year, **terms)
        else:
            benefit = benefits.get(row.quantity, "pure-endowment")
            ours = insurance(MAKEHAM, 0.05, row.age, benefit=benefit, **terms)
        # The published monthly values follow Makeham's law within the year.
        assert_allclose(ours, row.published, atol=1e-4 if row.payments_per_year == 1 else 0.002)
    assert_allclose(annuity(MAKEHAM, 0.05, 65, per_year=12), 13.0860, atol=1e-4)

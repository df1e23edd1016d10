import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from tests.demography.schedules import by_age, draws, rates
from tests.demography.test_actuarial import MAKEHAM

Q = MAKEHAM["qx"].to_series()
AGES = np.arange(30, 81)
LAYOUTS = {
    "issue": {"[x]": AGES, "q[x]": 0.5 * Q[AGES].values, "q[x]+1": 0.8 * Q[AGES + 1].values}
    | {"qx+2": Q[AGES + 2].values},
    "attained": {"Age": AGES, "q[x]": 0.5 * Q[AGES].values, "q[x-1]+1": 0.8 * Q[AGES].values}
    | {"qx": Q[AGES].values},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_select_rates_run_into_the_ultimate_ones(layout):
    with pytest.warns(bm.Notice, match="Each row"):
        table = dg.select_table(pd.DataFrame(LAYOUTS[layout]), 50)
    assert_allclose(table.qx[:4], Q[[50, 51, 52, 53]] * [0.5, 0.8, 1, 1])


def test_select_rates_go_before_any_draws():
    select = xr.DataArray([[0.001, 0.002]], {"age": [60], "duration": [0, 1]})
    ultimate = draws(rates())
    later = dg.annuity(ultimate, 0.04, 62)
    value = dg.annuity(dg.select_table(select, 60, ultimate=ultimate), 0.04, 60)
    assert_allclose(value, 1 + 0.999 / 1.04 * (1 + 0.998 / 1.04 * later))
    with pytest.raises(bm.DataError, match="ultimate="):
        dg.select_table(select, 60)
    with pytest.raises(bm.DataError, match=r"no rate at .*age 61"):
        dg.select_table(select, 60, ultimate=ultimate, rows="attained")


def test_published_select_tables(reference):
    # The Faculty and Institute of Actuaries' Formulae and Tables (2002), at 4%.
    for age, select, ultimate in ((40, 20.009, 20.005), (60, 14.167, 14.134), (65, 12.337, 12.276)):
        for selected, printed in ((age, select), (age - 2, ultimate)):
            table = dg.select_table(reference / "actuarial/xtbml/t2360.xml", selected)
            assert_allclose(dg.annuity(table, 0.04, age), printed, atol=5e-4)
    cso = dg.select_table(reference / "actuarial/xtbml/t3287.xml", 50)
    assert_allclose(cso.qx.sel(age=[50, 51, 74, 75, 120]), [0.00082, 0.0012, 0.02686, 0.03006, 1])


def test_a_published_scale_improves_a_cohort(reference):
    folder = reference / "actuarial/xtbml"
    scale = dg.read_improvement_scale(folder / "t3610.xml")
    assert scale.sel(age=70, year=1994) == 0.0141
    assert dg.read_improvement_scale(folder / "t2583.xml").sel(age=53) == 0.012
    q = Q.loc[50:120].where(Q.loc[50:120].index < 120, 1)
    future = dg.improve(by_age(q.index, 1, qx=q), scale, 70, on="qx", base_year=2012)
    cohort = dg.cohort_table(future, age=65, year=2020)
    for age in (65, 90, 115):
        years = np.minimum(np.arange(2013, 2020 + age - 65 + 1), 2036)
        assert_allclose(
            cohort.qx.sel(age=age), q[age] * (1 - scale.sel(age=age, year=years)).prod()
        )
    with pytest.raises(bm.DataError, match="not an improvement scale"):
        dg.read_improvement_scale(folder / "t3534.xml")


def test_a_scale_is_read_from_a_workbook_of_the_sexes(tmp_path):
    rows = [
        ["A scale", None, None],
        [None, 2020, "2021+"],
        ["≤ 20", 0.01, -0.002],
        [21, 0.02, 0.03],
    ]
    with pd.ExcelWriter(tmp_path / "scale.xlsx") as book:
        for sex in ("Male", "Female"):
            pd.DataFrame(rows).to_excel(book, sheet_name=sex, header=False, index=False)
    scale = dg.read_improvement_scale(tmp_path / "scale.xlsx")
    assert_allclose(scale.sel(sex="male", year=2021, age=[20, 21]), [-0.002, 0.03])
    long = pd.DataFrame({"year": [2020, 2021], "age": 60, "rate": [0.01, 0.02]})
    assert_allclose(dg.read_improvement_scale(long).sel(age=60), [0.01, 0.02])
    with pytest.raises(bm.DataError, match=r"0\.015 for 1\.5%"):
        dg.read_improvement_scale(long.assign(rate=1.5))
    with pytest.warns(bm.Notice, match="on='qx'"):
        dg.improve(rates()[20:], scale, 1, base_year=2019)


YEARS = xr.DataArray(np.arange(2000, 2021), {"year": np.arange(2000, 2021)})
PACE = 0.03 - 0.0002 * rates()["age"][50:101] - 0.0005 * (YEARS - 2000)
FALLING = (rates()[50:101] * np.exp(-PACE.cumsum("year"))).rename("mx")


@pytest.mark.parametrize("on", ["qx", "mx"])
def test_an_unsmoothed_scale_gives_the_rates_back(on):
    mx = draws(rates() * 0.98 ** (YEARS[:4] - 2000), sd=0.03)
    scale = dg.improvement_scale(mx, smoothing=0, on=on)
    again = dg.improve(mx, scale, 3, on=on, base_year=2000)
    assert_allclose(again, mx.transpose(*again.dims).sel(year=again.year))


def test_smoothing_keeps_a_plane_and_removes_noise():
    true = (1 - np.exp(-PACE)).T[1:]
    assert_allclose(dg.improvement_scale(FALLING, on="mx"), true, atol=1e-6)
    deaths = FALLING.copy(data=np.random.default_rng(1).poisson(50_000 * FALLING))
    data = xr.Dataset({"deaths": deaths.where(YEARS != 2010), "exposure": 50_000 + 0 * FALLING})
    rough, smooth = (dg.improvement_scale(data, on="mx", smoothing=s) - true for s in (0, 1))
    assert not smooth.isnull().any()
    assert np.sqrt((smooth**2).mean()) < 0.1 * np.sqrt((rough**2).mean())

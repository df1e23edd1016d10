import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit, logit

import bayesmort as bm
from bayesmort.demography import Law
from bayesmort.demography.calibration._shift import Shifter


@pytest.fixture(scope="module")
def counts():
    return bm.example("denmark").sel(year=2005)


@pytest.fixture(scope="module")
def women(counts):
    return bm.life_table(counts.sel(sex="female"))


def reached(result, **labels):
    return bm.life_expectancy(result.mx.sel(labels)).values


@given(st.floats(40, 100), st.floats(70, 95), st.sampled_from([1, 5]))
def test_every_target_is_met_by_a_logit_shift(counts, first, second, width):
    base = bm.life_table(bm.regroup(counts, ages=[0, *range(1, 5, width), *range(5, 90, width)]))
    result = bm.calibrate(base, {2010: first, 2020: second}, years=[2005, 2010, 2020])
    for table in (result, result.mx, result[["qx", "ex"]]):
        np.testing.assert_allclose(bm.life_expectancy(table)[:, 1:], [[first, second]] * 2, 0, 1e-6)
    shifted = expit(logit(base.qx) + result["shift"]).transpose(*result.qx.dims)
    np.testing.assert_allclose(result.qx, shifted, atol=1e-9)
    assert (result["shift"].sel(year=2005) == 0).all()


def test_agrees_with_brents_method_and_holds_e110():
    base = Law("kannisto", {"B": 1e-5, "b": 0.11}).life_table(range(50, 111))

    def e50(shift):
        lx = np.cumprod([1, *(1 - expit(logit(base.qx.values[:-1]) + shift))])
        return np.trapezoid(lx) + lx[-1] * base.ex[-1].item()

    result = bm.calibrate(base, {2045: 36}, age=50, base_year=2020)
    assert result["shift"][-1].item() == pytest.approx(brentq(lambda s: e50(s) - 36, -5, 5))
    np.testing.assert_allclose(result.ex.sel(age=110), base.ex[-1].item())


def test_the_shift_is_linear_between_targets_and_beyond(women):
    shift = bm.calibrate(women, {2015: 82, 2025: 86}, years=range(2005, 2036))["shift"].values
    np.testing.assert_allclose(np.diff(shift), [shift[10] / 10] * 10 + [shift[20] - shift[19]] * 20)


def test_a_low_open_age_gives_nearly_the_same_shift(counts):
    full, short = (bm.calibrate(bm.regroup(counts, open_age=w), {2050: 88}) for w in (99, 80))
    np.testing.assert_allclose(short["shift"][:, -1], full["shift"][:, -1], rtol=0.05)


def test_one_slope_minimises_and_reports_the_misses(women):
    targets = {2015: 83, 2025: 83.5, 2050: 88}
    with pytest.warns(bm.Notice, match="misses"):
        result = bm.calibrate(women, targets, method="least-squares")
    np.testing.assert_allclose(np.diff(result["shift"], 2), 0, atol=1e-12)
    misses = reached(result, year=list(targets)) - list(targets.values())
    np.testing.assert_allclose(result.miss.dropna("year"), misses, atol=1e-9)
    for nudge in (-0.01, 0.01):
        other = bm.calibrate(women, {2050: result.ex[-1, 0].item() + nudge})
        others = reached(other, year=list(targets)) - list(targets.values())
        assert others @ others > misses @ misses


def test_each_draw_meets_the_target(women):
    noise = xr.DataArray(np.random.default_rng(0).normal(0, 0.1, (2, 20)), dims=("chain", "draw"))
    result = bm.calibrate(np.exp(noise) * women.mx, {2030: 85}, years=[2030])
    assert result.mx.dims == ("chain", "draw", "year", "age")
    np.testing.assert_allclose(reached(result), 85, atol=1e-6)
    assert result["shift"].std().item() == pytest.approx(noise.std().item(), rel=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "year,sex,e0\n2030,male,81\n2030,female,85\n2040,F,86\n",
        "Targets\nYear;Women;Men\n2030/31;85,0;81\n2040/41;86;..\n",
        "sex,2000,2030,2040,note\nM,74,81,NA,a\nF,79,85,86,b\n",
    ],
)
def test_targets_in_any_layout(counts, tmp_path, text):
    (tmp_path / "targets.csv").write_text(text)
    result = bm.calibrate(counts, tmp_path / "targets.csv")
    assert result.mx.dims == ("sex", "year", "age")
    np.testing.assert_allclose(reached(result, year=2030), [85, 81], atol=1e-6)
    assert reached(result, year=2040, sex="female") == pytest.approx(86)


def test_targets_are_matched_by_label_not_position(counts):
    base = counts.expand_dims(region=["Canada", "Québec", "Ontario"])
    labels = {
        "scenario": ["b", "a"],
        "province": ["ON", "YT", "QC"],
        "sex": ["M", "F"],
        "year": [2030],
    }
    targets = xr.DataArray(80 + np.arange(12.0).reshape(2, 3, 2, 1), labels, list(labels))
    for given_as in (targets, targets.to_dataframe("e0")):
        with pytest.warns(bm.Notice, match="no region YT"):
            result = bm.calibrate(base, given_as, years=[2030])
        assert list(result.region) == ["Québec", "Ontario"]
        assert reached(result, scenario="a", region="Québec", sex="female") == pytest.approx(91)
    one = bm.calibrate(base.sel(region="Ontario", sex="male"), targets, years=[2030])
    np.testing.assert_allclose(reached(one)[:, 0], [80, 86])
    national = bm.calibrate(base, pd.DataFrame({"year": [2030], "ex": [85]}))
    assert list(national.region) == ["Canada"]


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({2030: 150}, r"cannot be reached.* \d+\.\d+ to 1\d\d\.\d+ years"),
        ({2030: -1}, "cannot be reached"),
        ({2000: 80}, "after the base year"),
        ({2030: "8o"}, "'8o' is not a number"),
        ({"soon": 85}, "'soon' is not a year"),
        ({}, "no life expectancy"),
        (pd.DataFrame({"year": [2030, 2030], "e0": [84, 85]}), "two different targets"),
        (pd.DataFrame({"year": [2030], "e65": [24]}), "--age"),
        (pd.DataFrame({"year": [2030], "sex": ["M"], "e0": [84]}), "base has female"),
        (85, "mapping"),
    ],
)
def test_bad_targets_are_named(women, targets, message):
    with pytest.raises(bm.DataError, match=message):
        bm.calibrate(women, targets)


def test_every_statistics_canada_target_is_met(reference):
    folder = reference / "agencies/statcan"
    base = bm.read(folder / "2016-2018_Tbl-eng.xlsx")
    national = folder / "mortality_projections_table_3-2.csv"
    result, rows = bm.calibrate(base, national).squeeze("region"), pd.read_csv(national)
    for table in (result, result.mx):
        e0 = bm.life_expectancy(table)
        for _, row in rows.iterrows():
            found = e0.sel(sex={"M": "male", "F": "female"}[row.sex], year=int(row.year[:4]))
            np.testing.assert_allclose(found, row[result.scenario.values].astype(float), 0, 1e-6)

    files = [folder / f"mortality_projections_table_{name}.csv" for name in ("3-1", "3-2", "5-2")]
    result = bm.calibrate(base, files, years=[2028, 2073])
    assert result.miss.notnull().all()
    assert abs(result.miss).max() < 1e-6
    assert reached(result, region="Quebec", scenario="HG", sex="male") == pytest.approx(
        [82.8, 88.9]
    )


@pytest.mark.parametrize("sex", ["female", "male", "total"])
@pytest.mark.parametrize("infant_q", [0.003, 0.04, 0.2])
def test_the_closed_form_rates_invert_the_default_ax_rule(sex, infant_q):
    qx = np.concatenate([[infant_q], np.linspace(0.001, 0.98, 109), [1]])
    base = xr.Dataset({"qx": ("age", qx), "ex": ("age", np.full(111, 1.4))}, {"sex": sex})
    base = base.assign_coords(age=range(111), age_width=("age", [1] * 110 + [np.inf]))
    shifter = Shifter(bm.life_table(base, close_out="never"), 0)
    mx = shifter.tables(xr.DataArray(0.3), ("mx",))["mx"]
    odds = np.exp(0.3) * qx[:-1] / (1 - qx[:-1])
    rebuilt = bm.life_table(mx, close_out="never")["qx"][:-1]
    np.testing.assert_allclose(rebuilt, odds / (1 + odds), rtol=1e-8)

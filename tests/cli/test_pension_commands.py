import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography as dg
from tests.data.test_individual_records import DATED
from tests.demography.test_portfolio import CURVE, MEMBERS, future
from tests.demography.test_select_and_scales import LAYOUTS

DENMARK = ("--example", "denmark")
DATA = bm.example("denmark").sel(year=2012)


@pytest.fixture
def printed(cli):
    def run(*arguments):
        result = cli(*arguments)
        assert result.code == 0, result.err
        return pd.read_csv(io.StringIO(result.out))

    return run


def test_a_couple_on_a_curve(printed):
    flags = "--sex male --age 65.5 --partner-sex female --partner-age 62 --status reversionary"
    table = printed(
        "value", *DENMARK, *flags.split(), "--curve", "1=0.02,30=0.04", "--indexation", 0.01
    )
    couple = {"partner": DATA.sel(sex="female"), "partner_age": 62, "status": "reversionary"}
    expected = dg.annuity(DATA.sel(sex="male"), CURVE, 65.5, indexation=0.01, **couple)
    assert_allclose(table["annuity"], expected)
    assert table[["sex", "year", "age", "partner_age"]].values.tolist() == [
        ["male", 2012, 65.5, 62]
    ]


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--interest 0.03 --curve 1=0.02",
        "--curve 1=2%",
        "--interest 0.03 --age 65 --status joint",
    ],
)
def test_a_basis_must_be_whole(cli, flags):
    result = cli("value", *DENMARK, *flags.split())
    assert (result.code, result.out) == (2, "")


def test_a_select_table(printed, tmp_path):
    frame = pd.DataFrame(LAYOUTS["issue"])
    frame.to_csv(tmp_path / "select.csv", index=False)
    table = printed("value", tmp_path / "select.csv", "--selected-at", 50, "--interest", 0.04)
    assert_allclose(table["annuity"], dg.annuity(dg.select_table(frame, 50), 0.04, 50))


def test_an_exported_scale_is_applied(printed, tmp_path):
    picture = tmp_path / "scale.png"
    table = printed("improvement", *DENMARK, "--years", "2000:", "--ages", "50:", "--plot", picture)
    assert list(table)[:3] == ["sex", "age", "2001"]
    assert picture.stat().st_size
    table.to_csv(tmp_path / "scale.csv", index=False)
    scale = dg.improvement_scale(
        bm.example("denmark").sel(year=slice(2000, None), age=slice(50, None))
    )
    improved = dg.improve(DATA.sel(age=slice(65, None)), scale, 60, on="qx")
    expected = dg.annuity(dg.cohort_table(improved, age=65, year=2015), 0.03, 65)
    flags = ("--scale", tmp_path / "scale.csv", "--year", 2015, "--age", 65, "--interest", 0.03)
    assert_allclose(printed("value", *DENMARK, *flags)["annuity"], expected)


def test_a_portfolio_on_a_saved_forecast(printed, tmp_path):
    forecast = bm.Forecast.from_rates(future(20))
    forecast.save(tmp_path / "forecast.nc")
    MEMBERS.rename(columns={"amount": "Pension"}).to_csv(tmp_path / "members.csv", index=False)
    command = ("portfolio", tmp_path / "forecast.nc", "--members", tmp_path / "members.csv")
    command += ("--member-column", "amount=Pension", "--interest", 0.03, "--seed", 4)
    expected = bm.portfolio(forecast, MEMBERS, 0.03, seed=4)
    summary = printed(*command, "--plot", tmp_path / "scheme.png")
    assert list(summary) == ["best_estimate", "sd", "sd_trend", "sd_luck", "value_995"]
    assert_allclose(summary.iloc[0], [expected[name] for name in summary])
    assert (tmp_path / "scheme.png").stat().st_size
    flows = printed(*command, "--cash-flows")
    assert_allclose(flows["mean"], expected.cash_flow.mean(("chain", "draw")))


def test_exposure_is_read_back(printed, tmp_path):
    dates = DATED.drop(columns="sex").apply(
        lambda column: pd.to_datetime(column).dt.strftime("%d/%m/%Y")
    )
    dates.rename(columns={"birth": "DOB"}).to_csv(tmp_path / "lives.csv", index=False)
    flags = ("--column", "birth=DOB", "--date-format", "%d/%m/%Y", "--end", 2021)
    data = bm.read(printed("exposure", tmp_path / "lives.csv", *flags))
    expected = bm.read_records(DATED, end=2021).sum("sex")
    assert_allclose(data.exposure, expected.exposure)
    assert np.isfinite(data.age_width).all()

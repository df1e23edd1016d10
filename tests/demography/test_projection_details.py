import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import demography

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.Notice")
FERTILITY = demography.fertility_schedule(1.8)


@pytest.fixture(scope="module")
def danes():
    return bm.regroup(bm.example("denmark").sel(year=2012), open_age=95)


@pytest.mark.parametrize("step", [1, 5])
def test_a_stationary_population_dies_as_its_life_table(danes, step):
    table = bm.life_table(danes)
    people = 1e5 * table["Lx"]
    result = bm.project(people, table, FERTILITY, step, step=step, deaths_by_age=True)
    deaths = result["deaths"].isel(year=1)
    right = 1e5 * step * bm.regroup(table, ages=list(range(0, 96, step)))["dx"]
    np.testing.assert_allclose(deaths[:, 1:-2], right[:, 1:-2], rtol=1e-6)
    np.testing.assert_allclose(deaths[:, -2:], right[:, -2:], rtol=1e-6)
    plain = bm.project(people, table, FERTILITY, until=2012 + step, step=step)
    np.testing.assert_allclose(deaths.sum("age"), plain["deaths"].isel(year=1))


@pytest.mark.parametrize(
    "total", [2e4, -2e4, {2012: 2e4}, xr.DataArray([5e3, 1.5e4], {"sex": ["male", "female"]})]
)
def test_a_total_of_migrants_arrives_whole_and_young(danes, total):
    without, with_them = (
        bm.project(danes["population"], danes, FERTILITY, 10, migration=m) for m in (None, total)
    )
    growth = with_them["population"].sum(["sex", "age"]).diff("year")
    natural = (with_them["births"] - with_them["deaths"]).sum("sex")
    np.testing.assert_allclose(abs(growth - natural), 2e4)
    added = abs(with_them - without)["population"].sel(year=2013).sum("sex")
    assert 20 <= added.idxmax() <= 26


def test_the_command_writes_tables_a_pyramid_and_a_report(cli, tmp_path):
    (tmp_path / "totals.csv").write_text("year,migration\n2010,1000\n")
    flags = ["project", "--example", "denmark", "--tfr", 1.7, "--horizon", 5]
    done = cli(*flags, "--migration", tmp_path / "totals.csv", "--out", tmp_path / "out")
    assert done.code == 0, done.err
    totals, deaths = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("totals", "deaths"))
    printed = cli(*flags, "--net-migration", 1000, "--totals").out
    pd.testing.assert_frame_equal(totals, pd.read_csv(io.StringIO(printed)))
    assert deaths["deaths"].sum() == pytest.approx(totals["deaths"].sum())
    assert "data:image/png" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("ages", [[0, 1, *range(5, 96, 5)], range(0, 96, 5)])
def test_single_ages_keep_the_survivors_of_an_abridged_table(danes, ages):
    whole = bm.life_table(danes)
    abridged = demography.abridge(whole, list(ages))
    single = demography.single_ages(abridged)
    np.testing.assert_allclose(single["lx"].sel(age=list(ages)), abridged["lx"], rtol=1e-9)
    np.testing.assert_allclose(single["ex"][:, 5:90], whole["ex"][:, 5:90], atol=0.1)

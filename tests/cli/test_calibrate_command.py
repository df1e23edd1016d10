import io

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.cli.fitting import contents

DENMARK = ("calibrate", "--example", "denmark")


def test_the_printed_tables_meet_the_target_when_read_back(cli):
    result = cli(*DENMARK, "--sex", "female", "--target", "2048=87.9", "--until", 2050)
    rows = pd.read_csv(io.StringIO(result.out))
    assert (result.code, rows.year.min(), rows.year.max()) == (0, 2012, 2050)
    table = bm.read(rows.loc[rows.year == 2048, ["sex", "year", "age", "mx"]])
    assert bm.life_expectancy(table).item() == pytest.approx(87.9, abs=1e-6)


def test_a_file_of_targets_and_the_misses_of_one_slope(cli, tmp_path):
    (tmp_path / "targets.csv").write_text("scenario,sex,year,e0\n=A,M,2020,81\n=A,M,2040,82\n")
    options = ("--targets", tmp_path / "targets.csv", "--method", "least-squares")
    assert cli(*DENMARK, *options, "--out", tmp_path).code == 0
    rows = pd.read_csv(tmp_path / "life_expectancy.csv").dropna()
    assert list(rows.scenario) == ["'=A"] * 2
    assert list(np.sign(rows.miss)) == [-1, 1]
    np.testing.assert_allclose(rows.ex - rows.miss, [81, 82])


def test_flags_for_intervals_say_when_there_are_none(cli):
    result = cli(*DENMARK, "--target", "2020=82", "--year", 2020, "--quantity", "ex")
    assert "are for intervals" in result.err


def test_a_saved_fit_gives_intervals(cli, tmp_path):
    data = bm.example("denmark").sel(sex=["male"], year=slice(2003, None))
    data = bm.regroup(data, ages=[0, 1, *range(10, 100, 10)])
    fit = bm.LeeCarter().fit(data, method="laplace", draws=50, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    options = ("--target", "2030=82", "--year", 2012, "--year", 2030, "--out", tmp_path)
    assert cli("calibrate", tmp_path / "fit.nc", *options).code == 0
    base, target = pd.read_csv(tmp_path / "life_expectancy.csv").itertuples()
    assert base.upper_95 - base.lower_95 > 0.05
    assert (target.lower_95, target.upper_95) == pytest.approx((82, 82))


def test_too_few_draws_are_written_and_marked(cli):
    options = ("--method", "bayesian", "--draws", 20, "--seed", 1, "--year", 2030)
    result = cli(*DENMARK, "--target", "2030=83,84,85", *options)
    assert result.code == 3
    assert set(pd.read_csv(io.StringIO(result.out)).diagnostics) == {"failed"}


def test_the_recipe_repeats_an_unseeded_run(cli, tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    options = ("--method", "bayesian", "--draws", 20, "--year", 2030, "--level", 0.9)
    cli(*DENMARK, "--sex", "male", "--target", "2030=80,81,82", *options, "--out", first)
    cli("run", first, "--out", again)
    assert "by nuts" in (again / "DIAGNOSTICS_FAILED.txt").read_text()
    assert "year,age,mean,median,lower_90" in (again / "life_tables.csv").read_text()
    assert contents(first) == contents(again)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "--targets"),
        (("--target", "2048"), "YEAR=VALUE"),
        (("--target", "2048=879"), "cannot be reached"),
        (("--target", "2048=87", "--target", "2048=88"), "twice"),
        (("--target", "2048=87", "--target", "2050=87,88,89"), "triple"),
        (("--target", "2048=87", "--sd", 1), "--method bayesian"),
        (("--target", "2048=87", "--until", 2000), "base year"),
        (("--targets", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_input_exits_2(cli, options, message):
    result = cli(*DENMARK, *options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_statistics_canadas_files_as_they_are(cli, reference, tmp_path):
    folder = reference / "agencies/statcan"
    files = (folder / "2016-2018_Tbl-eng.xlsx", "--targets")
    files += (folder / "mortality_projections_table_3-2.csv", "--out", tmp_path)
    years = ("--year", 2017, "--year", 2028, "--year", 2048, "--year", 2073)
    assert cli("calibrate", *files, *years).code == 0
    misses = pd.read_csv(tmp_path / "life_expectancy.csv").miss.dropna()
    assert len(misses) == 60
    assert misses.abs().max() < 1e-6

    result = cli("calibrate", *files, *years, "--method", "bayesian", "--seed", 1)
    assert result.code == 0
    assert "0 divergences" in result.err
    women = pd.read_csv(tmp_path / "life_expectancy.csv").query("sex == 'female'").set_index("year")
    interval = women.loc[2048, ["lower_80", "median", "upper_80"]].astype(float)
    np.testing.assert_allclose(interval, [87.2, 87.9, 88.5], atol=0.06)
    assert 0.04 < women.upper_95[2017] - women.lower_95[2017] < 0.15

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.reading._selection import DataOptions, load_data
from bayesmort.workflows._saved import is_saved

TABLE = """Year,Age,Male deaths,Female deaths,Total deaths,Remarks
2020,0,2,1,3,
2020,1+,20,10,30,late
2020,Unknown,1,0,1,
2020,Total,23,11,34,
"""


def test_inspect_gives_an_account(write):
    found = bm.inspect(write(TABLE))
    assert found.mapping["table.csv"]["Male deaths"] == "deaths, male"
    assert found.totals == {"deaths": 33}
    assert any("3 totals over age" in check for check in found.checks)
    assert any("1 deaths of unknown age" in line for line in found.left_out)
    assert any("lack exposure" in line for line in found.quality)
    xr.testing.assert_identical(found.data, bm.read(write(TABLE)))


def test_age_heaping_is_measured():
    ages = np.arange(100)
    frame = pd.DataFrame({"age": ages, "population": np.where(ages % 5, 1000, 2000)})
    assert "Whipple's index is 167" in str(bm.inspect(frame))  # 500 * 16 / 48
    assert "heaping" not in str(bm.inspect(frame.assign(population=1000)))


def test_a_region_that_sums_the_others_is_pointed_out(write):
    path = write("geo,age,deaths\nEast,0+,30\nLand,0+,70\nWest,0+,40\n")
    assert "Land is the sum of the others" in str(bm.inspect(path))


def test_the_command(cli, write):
    run = cli("inspect", write(TABLE), "--sex", "male", "--unknown-age", "spread")
    assert run.code == 0
    assert "deaths: 23\n" in run.out
    assert "age: 0, 1+" in run.out
    assert "year: 1974 to 2012" in cli("inspect", "--example", "denmark").out


def test_reading_flags(cli, write):
    path = write("g;k;n1;n2\n1;0;1,234;9\n1;1;5;9\n2;0;6;9\n2;1;7;9\n")
    flags = "--column sex=g --column age=k --column deaths=n1 --column ignore=n2 --decimal ."
    flags += " --sex-codes 1=male,2=female --label year=1999 --no-last-age-open --completeness 0.5"
    run = cli("inspect", path, *flags.split())
    assert all(line in run.out for line in ("deaths: 2,504", "year: 1999", "age: 0, 1 ("))
    refused = cli("inspect", path)
    assert (refused.code, refused.out) == (2, "")
    assert "--column age=NAME" in refused.err


def test_choosing_keeps_dimensions():
    options = DataOptions(example="denmark", sex="Female", years="2000:", ages="55:", open_age=90)
    data = load_data([], options)
    assert dict(data.sizes) == {"sex": 1, "year": 13, "age": 36}
    assert data["age_width"][-1] == np.inf
    assert load_data([], DataOptions(example="denmark", ages="55:89"))["age_width"][-1] == 1


def test_the_total_of_the_sexes(write):
    with pytest.warns(bm.Notice, match="without their total"):
        assert list(load_data([write(TABLE)], drop_total=True)["sex"]) == ["female", "male"]
    total = load_data([], DataOptions(example="denmark", sex="total"))
    assert total["deaths"].dims == ("sex", "year", "age")
    assert total["deaths"].sel(year=1974, age=0).item() == 459 + 303


def test_years_are_chosen_before_age_groups_are_reconciled(write):
    path = write("year,age,deaths\n2000,0+,6\n2001,0,2\n2001,1+,3\n")
    assert load_data([path], DataOptions(years="2001:2001")).sizes["age"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": "2020:2030"}, "1974 to 2012"),
        ({"years": "2000:1990"}, "backwards"),
        ({"ages": "old"}, "A:B"),
        ({"sex": "femal"}, "Did you mean 'female'"),
        ({"select": ["region=X"]}, "Unknown group"),
        ({"select": ["region"]}, "NAME=VALUE"),
        ({"decimal": ","}, "do not apply"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(bm.DataError, match=message):
        load_data([], DataOptions(example="denmark", **options))


def test_a_saved_fit_is_told_from_data(write, tmp_path):
    data = bm.example("denmark").isel(year=[0])
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    data.assign_attrs(format_version=1).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert is_saved(tmp_path / "fit.nc")
    assert not any(map(is_saved, (tmp_path / "data.nc", write(TABLE), tmp_path / "absent")))
    with pytest.raises(bm.DataError, match="saved fit"):
        bm.read(tmp_path / "fit.nc")

"""The files of R and the statistical packages, PC-Axis, JSON-stat, the SOA, the WHO and HMD."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import json
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm
from bayesmort.data import _limits

COUNTS = pd.DataFrame(
    {"sex": [1, 1, 2, 2], "age": [0, 1, 0, 1], "deaths": [5, 6, 7, 8], "n_people": 900}
)
SEXES = {1: "male", 2: "female"}


def test_stata(tmp_path):
    path = tmp_path / "a.dta"
    described = {"n_people": "Total population"}
    for version in (114, 118):
        labels = {"sex": SEXES, "age": {1: "1+"}}
        COUNTS.to_stata(
            path, write_index=False, version=version, value_labels=labels, variable_labels=described
        )
        data = bm.read(path, last_age_open=False)
        assert_array_equal(data["deaths"], [[7, 8], [5, 6]])
        assert data["exposure"].sum() == 3600
        assert data["age_width"][-1] == np.inf
    COUNTS.to_stata(path, write_index=False, variable_labels={"sex": "1 = female, 2 = male"})
    assert_array_equal(bm.read(path)["deaths"], [[5, 6], [7, 8]])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(bm.DataError, match="Stata"):
        bm.read(path)


def test_spss_and_sas(tmp_path):
    import pyreadstat

    pyreadstat.write_sav(COUNTS, tmp_path / "a.sav", variable_value_labels={"sex": SEXES})
    pyreadstat.write_xport(COUNTS, tmp_path / "a.xpt")
    assert_array_equal(bm.read(tmp_path / "a.sav")["deaths"], [[7, 8], [5, 6]])
    assert_array_equal(bm.read(tmp_path / "a.xpt", sex_codes=SEXES)["deaths"], [[7, 8], [5, 6]])


DEATHS = np.array([[1.0, 2, 3], [4, 5, 6]])
AXES = np.array([60, 61]), np.array([2000, 2001, 2002])


@pytest.fixture
def saved_in_r(tmp_path):
    import rdata

    def save(value, name="a.rds", **options):
        (rdata.write_rds if name.endswith("rds") else rdata.write_rda)(
            tmp_path / name, value, **options
        )
        return tmp_path / name

    return save


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r_data_frames(saved_in_r, compression):
    table = COUNTS.assign(sex=COUNTS["sex"].map(SEXES).astype("category")).astype({"age": "int32"})
    path = saved_in_r({"counts": table, "seed": np.array([1.0])}, "a.rda", compression=compression)
    assert_array_equal(bm.read(path)["deaths"], [[7, 8], [5, 6]])


@pytest.mark.parametrize(("kind", "lost"), [("central", 0), ("initial", 0.5)])
def test_stmomo(saved_in_r, kind, lost):
    held = {"Dxt": DEATHS, "Ext": 100 * DEATHS, "ages": AXES[0], "years": AXES[1]}
    data = bm.read(saved_in_r(held | {"type": kind, "series": "male", "label": "Utopia"}))
    assert_array_equal(data["deaths"].sel(sex="male"), DEATHS.T)
    assert_allclose(data["exposure"].sel(sex="male"), (100 - lost) * DEATHS.T)


def test_demogdata(saved_in_r):
    held = {"type": "mortality", "label": "Utopia", "age": AXES[0], "year": AXES[1]}
    held |= {
        "rate": {"female": DEATHS / 100, "male": DEATHS / 50},
        "pop": dict.fromkeys(["female", "male"], DEATHS * 1e3),
    }
    data = bm.read(saved_in_r(held))
    assert_allclose(data["mx"].sel(sex="male"), DEATHS.T / 50)
    assert_allclose(data["exposure"].sel(sex="female"), DEATHS.T * 1e3)
    with pytest.raises(bm.DataError, match="fertility"):
        bm.read(saved_in_r(held | {"type": "fertility"}))


def test_r_matrices_with_names(saved_in_r, monkeypatch):
    import rdata

    # The library reads such a matrix as a DataArray, and cannot write one.
    names = {"dim_0": ["60", "61"], "dim_1": ["2000", "2001", "2002"]}
    matrix = xr.DataArray(DEATHS, names, list(names))
    path = saved_in_r({"a": DEATHS})
    for held in (
        {"deaths": matrix, "exposure": matrix * 100},
        {"Dxt": matrix, "Ext": matrix * 100, "ages": AXES[0], "years": AXES[1]},
    ):
        monkeypatch.setattr(rdata.conversion, "convert", lambda _, held=held: held)
        data = bm.read(path)
        assert_array_equal(data["deaths"], DEATHS.T)
        assert_array_equal(data["exposure"], 100 * DEATHS.T)


def test_a_missing_library_is_named(saved_in_r, monkeypatch):
    path = saved_in_r({"a": DEATHS})
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(bm.DataError, match=r"pip install (rdata|pyreadstat)"):
        bm.read(path)


PX = """CHARSET="ANSI";
CODEPAGE="iso-8859-1";
TITLE="Folkmängd efter kön; ålder"
" och år";
CONTENTS="Folkmängd";
UNITS="1 000 personer";
STUB="kön","ålder";
HEADING="år";
VALUES("kön")="män","kvinnor";
VALUES("ålder")="0 år","1"
"+ år";
VALUES("år")="2020","2021";
DATA=
1 2
3 4.5
"-" 6
".." 8;
"""


def test_pc_axis(write):
    data = bm.read(write(PX, "a.px", "cp1252"))
    assert_array_equal(data["population"] / 1000, [[[0, np.nan], [6, 8]], [[1, 3], [2, 4.5]]])
    with pytest.raises(bm.DataError, match="7 figures for 8 cells"):
        bm.read(write(PX.replace(" 8;", ";"), "a.px"))


def json_stat(values):
    dimensions = {
        "ContentsCode": {"category": {"index": ["d", "p"], "label": {"d": "Deaths", "p": "Population"}, "unit": {"p": {"label": "thousands"}}}},
        "Alder": {"label": "age", "category": {"index": {"001": 1, "000": 0}, "label": {"001": "1 year or older", "000": "0 years"}}},
        "Tid": {"category": {"label": {"2020": "2020"}}},
    }  # fmt: skip
    about = {"id": list(dimensions), "size": [2, 2, 1], "role": {"metric": ["ContentsCode"]}}
    second = {"version": "2.0", "class": "dataset", "dimension": dimensions, "value": values}
    return second | about, {"dataset": {"dimension": dimensions | about, "value": values}}


@pytest.mark.parametrize("values", [[None, 6, 1, 2], {"3": 2, "1": 6, "2": 1}])
def test_json_stat(write, values):
    for version in json_stat(values):
        data = bm.read(write(json.dumps(version), "a.json"))
        assert_array_equal(data["deaths"], [[np.nan, 6]])
        assert_array_equal(data["population"], [[1000, 2000]])
    with pytest.raises(bm.DataError, match="do not match"):
        bm.read(write(json.dumps(json_stat([1, 2, 3])[0]), "a.json"))


SOA = """Table Name:,"Invented Table, Female"
Content Type:,{content}

Table # ,1
Scaling Factor:,0
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\\Column,1,2
0,0.05,0.15

Table # ,2
"Row, Column (if applicable)->AxisName:",Age

Row\\Column,1
0,0.1
1,0.2
2,1.0
"""


def test_the_soa_export(write, told):
    data, notes = told(write(SOA.format(content="Annuitant Mortality")))
    assert_array_equal(data["qx"].sel(sex="female"), [0.1, 0.2, 1])
    assert "only the ultimate rates" in notes
    with pytest.raises(bm.DataError, match="scale of improvement"):
        bm.read(write(SOA.format(content="Projection Scale")))


def who_row(frmat, filled, n):
    ages = [n if i in filled else "" for i in range(2, 26)]
    return ",".join(map(str, [frmat, n * len(filled) + 1, *ages, 1]))


def test_the_who_database(write):
    numbered = ",".join(f"Deaths{i}" for i in range(1, 27))
    five_years, ten_years = [2, 3, *range(7, 24)], [2, 3, *range(7, 20, 2)]
    rows = [f"Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,{numbered}"]
    for cause, n in (("AAA", 5), ("C349", 2), ("I219", 3)):
        rows += [f"4290,,,2010,104,{cause},1,{who_row('02', five_years, n)}"]
    rows += [f"1060,NA,NA,2010,104,AAA,1.0,{who_row('08', ten_years, 7)}"]
    path = write("\n".join(rows))
    one = bm.read(path, select={"region": "4290"})
    assert list(one["age"]) == [0, 1, *range(5, 90, 5)]
    assert (one["deaths"].sel(sex="male") == 5).all()
    assert_array_equal(bm.read(path)["deaths"].sum("age").squeeze(), [63, 95])
    assert list(bm.read(path)["region"]) == ["1060", "4290"]
    assert list(bm.read(path)["age"]) == [0, 1, *range(5, 70, 10)]
    causes = bm.read(path, select={"region": "4290"}, columns={"cause": "Cause"})
    assert_array_equal(causes["deaths"].sum("age").squeeze(), [38, 57])
    assert bm.read(path, select={"cause": "C349"})["deaths"].sum() == 38


@pytest.mark.parametrize(
    "ages",
    [
        "0-14,15-64,65-74,75-84,85+,Total," * 2,
        "D0_14,D15_64,D65_74,D75_84,D85p,DTotal,R0_14,R15_64,R65_74,R75_84,R85p,RTotal,",
    ],
)
def test_weeks_are_added_up(write, told, ages):
    weeks = [(2018, week) for week in range(1, 53)] + [(2019, 1)]
    rows = [
        f"AUS,{year},{week},m,1,2,3,4,5,15,{','.join(str(n * 52 / 1e4) for n in (1, 2, 3, 4, 5, 3))},0,0,0"
        for year, week in weeks
    ]
    path = write("\n".join([f"CountryCode,Year,Week,Sex,{ages}Split,SplitSex,Forecast", *rows]))
    data, notes = told(path)
    assert_array_equal(data["deaths"], [[[52, 104, 156, 208, 260]]])
    assert_allclose(data["exposure"], 1e4)
    assert "2019 (AUS) is a partial year and is left out" in notes
    assert bm.read(path, select={"year": 2019})["deaths"].sum() == 15


def test_hmdhfdplus():
    labels = {
        "Year": [2000, 2000, 2001, 2001],
        "Age": [109, 110] * 2,
        "OpenInterval": [False, True] * 2,
    }
    deaths = pd.DataFrame(labels | {"Female": 1.0, "Male": 2.0})
    people = pd.DataFrame(
        labels
        | {"Female1": [10, 20, 99, 40], "Male1": 50, "Female2": [30, 40, 51, 60], "Male2": 50}
    )
    data = bm.read(deaths, people, labels={"variable": "deaths,population"}, last_age_open=False)
    assert_array_equal(data["exposure"].sel(sex="female"), [[20, 30], [75, 50]])
    assert data["age_width"][-1] == np.inf


def test_new_formats_keep_to_the_limits(write, tmp_path, monkeypatch):
    COUNTS.to_stata(tmp_path / "a.dta")
    monkeypatch.setattr(_limits, "MAX_TABLE_CELLS", 10)
    monkeypatch.setattr(_limits, "MAX_UNPACKED_BYTES", 100)
    for path in (tmp_path / "a.dta", write(PX, "a.px"), write(lzma.compress(b"0" * 200), "a.xz")):
        with pytest.raises(bm.DataError, match="limit"):
            bm.read(path)


def test_a_stray_cell_far_from_the_table(workbook, tmp_path):
    import openpyxl

    path = workbook({"A": [["age", "deaths"], [0, 5], ["1+", 6]]})
    book = openpyxl.load_workbook(path)
    book["A"]["XFD9999"] = "x"
    book.save(path)
    with pytest.raises(bm.DataError, match=r"limit.*--cells"):
        bm.read(path)
    assert_array_equal(bm.read(path, cells="A1:Z2000")["deaths"], [5, 6])
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        far = '<table:table-row table:number-rows-repeated="9999"><table:table-cell table:number-columns-repeated="16384" office:value-type="float"/>'
        archive.writestr("content.xml", far)
    with pytest.raises(bm.DataError, match="limit"):
        bm.read(tmp_path / "a.ods")

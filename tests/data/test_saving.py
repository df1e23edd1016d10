"""Files as people, Windows and spreadsheets save them."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayesmort as bm
from bayesmort.data import _limits

TEXT = "Région;Âge;Décès;Exposition\nZürich;0;12;1500,5\nZürich;1+;1234;98765,25\n"


def assert_is_the_table(data):
    assert_array_equal(data["deaths"], [12, 1234])
    assert_array_equal(data["exposure"], [1500.5, 98765.25])
    assert data.attrs["region"] == "Zürich"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, line_end):
    assert_is_the_table(bm.read(write(TEXT.replace("\n", line_end), encoding=encoding)))


def test_a_code_page_is_told_and_can_be_named(write, told):
    assert "cp1252" in told(write(TEXT, encoding="cp1252"))[1]
    assert_is_the_table(bm.read(write(TEXT.encode().replace("ü".encode(), b"\xfc", 1))))
    assert_is_the_table(bm.read(write(TEXT, encoding="cp850"), encoding="cp850"))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "sep=;\n" + text,
        lambda text: text.replace("1234", "1.234").replace("98765", "98.765"),
        lambda text: text.replace("1234", "1\xa0234").replace("98765", "98\u202f765"),
        lambda text: text.replace("1234", "1'234").replace(",", "."),
        lambda text: text.replace(",", ".").replace(";", ",").replace("1234", '"1,234"'),
        lambda text: text.replace("\n", ";;\n;;;;;\n"),
        lambda text: text.replace(";", " ; "),
        lambda text: text.replace("ü", "u\u0308").replace("12;", "\uff11\uff12\x00;"),
        lambda text: "# exported for 3 people\n" + text + "Source : OFS, 2021, tableau 3\n",
        lambda text: text.replace("Décès", '"Nombre de\ndécès"').replace(";12;", ";12*;"),
    ],
)
def test_punctuation(write, change):
    assert_is_the_table(bm.read(write(change(TEXT))))


def test_containers_are_known_by_their_content(write, workbook, tmp_path):
    assert_is_the_table(bm.read(write(gzip.compress(TEXT.encode()), "table.csv")))
    archive = zipped(
        {"__MACOSX/._t": b"\0", "t_MetaData.csv": "a,1", "about.txt": "Hello", "t.csv": TEXT}
    )
    assert_is_the_table(bm.read(write(archive, "table.zip")))
    frame = pd.read_csv(io.StringIO(TEXT), sep=";", decimal=",")
    frame.to_parquet(tmp_path / "table.parquet")
    assert_is_the_table(bm.read(tmp_path / "table.parquet"))
    assert_is_the_table(bm.read(workbook({"Feuil1": [list(frame), *frame.to_numpy().tolist()]})))


def test_netcdf_round_trip(tmp_path):
    data = bm.example("denmark").sel(age=slice(55, 89))
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    xr.testing.assert_identical(bm.read(tmp_path / "data.nc"), data)


@pytest.mark.parametrize(
    "labels",
    [
        ("1-Apr", "5-Sep", "Oct-14"),
        ("4-Jan", "9-May", "14-Oct"),
        ("01. Apr", "05. Sep", "Okt 14"),
        ("1/4/2024", "5/9/2024", "10/14/2024"),
        ("2024-01-04 00:00:00", "2024-05-09 00:00:00", "2014-10-01 00:00:00"),
        (datetime.date(2024, 4, 1), datetime.date(2024, 9, 5), datetime.date(2014, 10, 1)),
    ],
)
def test_ages_that_became_dates_are_restored(workbook, told, labels):
    rows = [["age", "deaths"], [0, 1], *zip(labels, (2, 3, 4), strict=True), ["15+", 5]]
    data, notes = told(workbook({"Sheet1": rows}))
    assert list(data["age"]) == [0, 1, 5, 10, 15]
    assert list(data["deaths"]) == [1, 2, 3, 4, 5]
    assert "dates" in notes


@pytest.mark.parametrize("figure", ["1,234", "1.234"])
def test_an_ambiguous_figure_asks_for_the_decimal_mark(write, figure):
    path = write(f"age;deaths\n0;12\n1+;{figure}\n")
    with pytest.raises(bm.DataError, match=r"row 3.*--decimal"):
        bm.read(path)
    assert bm.read(path, decimal=figure[1])["deaths"][1] == 1.234
    assert bm.read(path, decimal="." if "," in figure else ",")["deaths"][1] == 1234


def test_a_trailing_zero_among_whole_numbers_shows_thousands(write):
    figures = ["987", "1.230", "2.345", "3.456", "14.567", "25.678"]
    rows = [f"{age};{figure}" for age, figure in enumerate(figures)]
    data = bm.read(write("\n".join(["Edad;Defunciones", *rows])))
    assert list(data["deaths"]) == [987, 1230, 2345, 3456, 14567, 25678]


@given(
    st.lists(st.integers(0, 10**9), min_size=3, max_size=8),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]),
    st.integers(0, 4),
)
def test_figures_are_read_right_or_refused(integers, marks, places):
    values = np.array(integers) / 10**places
    texts = [f"{v:,.{places}f}".translate({44: marks[0], 46: marks[1]}) for v in values]
    frame = pd.DataFrame({"age": range(len(texts)), "population": texts})
    assert_array_equal(bm.read(frame, decimal=marks[1])["population"], values)
    try:
        guessed = bm.read(frame)["population"]
    except bm.DataError:
        assert places in (0, 3)
    else:
        assert_array_equal(guessed, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"age,deaths\n", "no table"),
        (b"<!DOCTYPE html><html>Log in</html>", "HTML"),
        (bytes(range(256)) * 4, "not a kind of file"),
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (zipped({"t.csv": TEXT})[:-9], "cut short"),
        (zipped({"xl/workbook.xml": "no"}), "workbook"),
        (b"PAR1 broken", "Parquet"),
        (b"\x89HDF\r\n\x1a\n broken", "netCDF"),
        (b'age,deaths\n0,"1\n1,2\n', "quotation mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table_is_refused_by_name(write, content, message):
    with pytest.raises(bm.DataError, match=rf"table\.csv.*{message}"):
        bm.read(write(content))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(bm.DataError, match="no file"):
        bm.read(tmp_path / "absent.csv")
    with pytest.raises(bm.DataError, match="folder"):
        bm.read(tmp_path)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", TEXT),
        ("MAX_UNPACKED_BYTES", gzip.compress(TEXT.encode())),
        ("MAX_UNPACKED_BYTES", zipped({"t.csv": TEXT})),
        ("MAX_TABLE_CELLS", TEXT),
        ("MAX_GRID_CELLS", TEXT),
        ("MAX_COLUMNS", TEXT),
    ],
    ids=["file", "gzip", "zip", "table", "grid", "columns"],
)
def test_limits(write, monkeypatch, limit, content):
    monkeypatch.setattr(_limits, limit, 1)
    with pytest.raises(bm.DataError, match="limit"):
        bm.read(write(content))


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "age", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(bm.DataError, match="1,048,576 rows of 16,384 columns"):
        bm.read(tmp_path / "book.xlsx")


def test_the_limit_on_draws_is_well_above_real_use():
    _limits.check_draws(4 * 4000, 2 * 75 * 111)
    with pytest.raises(bm.DataError, match="fewer draws"):
        _limits.check_draws(10**6, 2 * 75 * 111)

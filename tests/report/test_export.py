import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import bayesmort as bm
from bayesmort.report import _export
from bayesmort.report._printed import printed


@pytest.fixture
def draws(labels):
    """Evenly spread over 70 to 90, so that each quantile is known."""
    values = np.linspace(70, 90, 201)[:, None] * np.ones(len(labels))
    return xr.DataArray(values, dims=("draw", "=area"), coords={"=area": labels})


def markdown_cells(text):
    cells = [
        t for t in MarkdownIt().enable(["table", "strikethrough"]).parse(text) if t.type == "inline"
    ]
    assert {child.type for cell in cells for child in cell.children} <= {"text"}
    return ["".join(child.content for child in cell.children) for cell in cells]


def test_csv_has_every_digit_and_guards_formulas(draws, labels, tmp_path):
    bm.write_table(draws / 3, tmp_path / "a.csv")
    heading, *rows = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert heading[:4] == ["'=area", "mean", "median", "lower_50"]
    assert [row[0] for row in rows] == [labels[0], "'=1+1", *labels[2:]]
    assert float(rows[0][2]) == pytest.approx(80 / 3, rel=1e-14)


def test_workbook_holds_labels_as_text_and_values_as_numbers(draws, labels, tmp_path):
    summary = bm.intervals(draws)
    summary["mean"][1] = np.nan
    bm.write_table(summary, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [
        (x, "s") for x in ["=area", *labels]
    ]
    assert [cell.value for cell in sheet[3]][1:] == pytest.approx(
        [None, 80, 75, 85, 72, 88, 70.5, 89.5]
    )


def test_latex_is_escaped_and_has_one_column_an_interval(draws, tmp_path):
    bm.write_table(bm.intervals(draws + 0.01, 0.8), tmp_path / "a.tex")
    lines = [
        re.sub(" +", " ", line) for line in (tmp_path / "a.tex").read_text("utf-8").splitlines()
    ]
    assert lines[:3] == [r"\begin{tabular}{lrr}", r"\toprule", r"=area & Median & 80\% interval \\"]
    assert lines[6] == (
        r"\$a\textasciicircum{}\{\$ \& \textbackslash{}b\_1 \textbar{} 5\% & 80.0 & 72.0 to 88.0 \\"
    )


def test_markdown_renders_as_the_labels_and_rounded_numbers(draws, labels, tmp_path):
    bm.write_table(bm.intervals(draws - 80, 0.8), tmp_path / "a.md", decimals=2)
    cells = markdown_cells((tmp_path / "a.md").read_text("utf-8"))
    assert cells[::3] == ["=area", *labels]
    assert cells[4:6] == ["0.00", "-8.00 to 8.00"]


@given(st.text(alphabet="\\`*_[]()|$~&<>!#;ab", min_size=1, max_size=10))
def test_any_label_survives_markdown(label):
    assert markdown_cells(_export._markdown(printed(pd.DataFrame({"name": [label]}))))[1] == label


def test_small_rates_keep_three_digits_and_an_index_is_kept(tmp_path):
    table = pd.DataFrame({"mx": [0.00012345, 0.5]}, index=pd.Index([10, 99], name="age"))
    bm.write_table(table, tmp_path / "a.md")
    assert markdown_cells((tmp_path / "a.md").read_text())[2:] == [
        "10",
        "0.000123",
        "99",
        "0.500000",
    ]


def test_a_life_table_is_written_whole(counts, tmp_path):
    table = bm.life_table(counts.sel(year=2012))
    bm.write_table(table, tmp_path / "a.xlsx")
    read = pd.read_excel(tmp_path / "a.xlsx")
    assert list(read.columns[:3]) == ["sex", "year", "age"]
    assert read["ex"].to_numpy() == pytest.approx(table["ex"].to_numpy().ravel())


def test_mistakes_leave_no_file(draws, fit, tmp_path):
    with pytest.raises(bm.DataError, match=r"Did you mean '\.xlsx'"):
        bm.write_table(draws, tmp_path / "a.xls")
    with pytest.raises(bm.DataError, match="life_expectancy"):
        bm.write_table(fit, tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())

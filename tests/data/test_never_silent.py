"""Faults are refused with the row and the remedy; assumptions are told."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm
from bayesmort.data._schema import check_counts

NAN = np.nan


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1,9|1,2,9|1,2,9|2+,3,9", r"row 4 is a duplicate of table.csv, row 3"),
        ("0,1,9|<1,2,9|1+,3,9", r"row 3 is a duplicate"),
        ("0-4,1,9|3-9,2,9|10+,3,9", r"row 3.*'3-9' overlaps '0-4'"),
        ("0,1,9|0-4,2,9|5+,3,9", r"row 3.*overlaps"),
        ("0-4,1,9|5+,2,9|10+,1,9", r"row 3.*overlaps"),
        ("0-4,1,9|10-14,2,9|15+,3,9", r"row 3.*gap.*5-9"),
        ("0,1,9|1,1,9|2,1,9|4,2,9|5,3,9", r"row 5.*gap.*age 3"),
        ("0,1,9|1,1,9|2,1,9|3,2,9|5,3,9", r"row 6.*gap.*age 4"),
        ("0,1,9|1,1,9|5,1,9|15,2,9|20,3,9|25,3,9", r"row 5.*gap.*10-14"),
        ("0,1,9|1,-2,9|2+,3,9", r"row 3, column 'deaths'.*negative"),
        ("0,1,9|1,2,1e999|2+,3,9", r"row 3.*infinite"),
        ("0,1,9|1,2,0|2+,3,9", r"row 3.*exposure is zero"),
        ("0,1,9|1,2O,9|2+,3,9", r"row 3.*'2O' is not a number"),
        ("0,one,nine|1,2,9|2+,3,9", r"row 2.*'one' is not a number"),
        ("0,1,9|1,2,9|2+,three,nine", r"row 4.*'three' is not a number"),
        ("0,1,9|1,2,9,5|2+,3,9", r"row 3 has more cells"),
        ("0,1,9|,2,9|2+,3,9", r"row 3.*age is blank"),
        ("0,1,9|45383,2,9|5+,3,9", r"row 3.*spreadsheet made it a date"),
        ("0,1,9|1,2,9|elderly,3,9", r"row 4.*'elderly' is not understood"),
        ("0,1,9|1,2,9|999,3,9", r"row 4.*'999' is not understood"),
        ("-1,1,9|0,2,9|1,3,9", r"row 2.*'-1' is not understood"),
        ("0.5,1,9|1.5,2,9|2.5,3,9", r"row 2.*whole years"),
        ('0,1,9.5|1,2,"9,5"|2+,3,9', r"row 3.*decimal mark"),
        ("Total,1,9", r"lacks ages"),
    ],
)
def test_faults_name_their_row(write, rows, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(write("age,deaths,exposure\n" + rows.replace("|", "\n")))


def test_a_row_number_does_not_hide_duplicates(write):
    with pytest.raises(bm.DataError, match="duplicate"):
        bm.read(write("id,age,deaths\n1,0,5\n2,1,6\n3,1,6\n4,2,7\n"))


def test_a_short_row_in_spaced_text_is_refused(write):
    with pytest.raises(bm.DataError, match="row 3 has 2 cells"):
        bm.read(write("age deaths exposure\n0 1 9\n1 9\n2 3 9\n3 4 9\n"))


def test_coded_sexes_are_asked_about(write):
    with pytest.raises(bm.DataError, match="--sex-codes"):
        bm.read(write("sex,age,deaths\n1,0+,5\n2,0+,6\n"))


def test_sex_codes_that_no_column_takes_are_mentioned(write):
    with pytest.warns(bm.Notice, match="sex_codes is not used"):
        bm.read(write("kod,age,deaths\n1,0+,5\n2,0+,6\n"), sex_codes={1: "male", 2: "female"})


def test_a_heading_centred_over_its_columns_is_refused(write):
    with pytest.raises(bm.DataError, match="spanning heading"):
        bm.read(write(",,Males,,,Females,\nx,qx,lx,ex,qx,lx,ex\n0,.1,9,7,.2,9,6\n1,1,8,7,1,7,6\n"))


def test_an_unmarked_last_age(write, told):
    path = write("age,deaths\n0,1\n1,2\n5,3\n10,4\n")
    data, notes = told(path)
    assert list(data["age_width"]) == [1, 4, 5, np.inf]
    assert "open group 10+" in notes
    data, notes = told(path, last_age_open=False)
    assert list(data["age_width"]) == [1, 4, 5, 5]
    assert not notes
    assert bm.read(write("age,qx\n98,0.3\n99,0.4\n"))["age_width"][-1] == 1
    assert bm.read(write("age,qx\n98,0.3\n99,1\n"))["age_width"][-1] == 1
    assert bm.read(write("age,qx,ex\n98,0.3,2.2\n99,1,2\n"))["age_width"][-1] == np.inf
    assert bm.read(write("age,qx\n75,0.2\n80,0.3\n85,1\n"))["age_width"][-1] == np.inf
    assert bm.read(write("age,deaths\n0-4,3\n5-9,1\n"))["age_width"][-1] == 5


@pytest.mark.parametrize("top", ["over 9", ">10", "10-", "10 y más", "10plus", "Y_GE10"])
def test_an_open_group_starts_where_the_last_ended(write, top):
    data = bm.read(write(f"age,deaths\n0-4,1\n5-9,2\n{top},3\n"))
    assert (data["age"][-1], data["age_width"][-1]) == (10, np.inf)


def test_totals_and_subtotals_are_not_counted_twice(write, told):
    rows = "Total,21\n0-2,6\n0,1\n1,2\n2,3\n2-4,12\n3,4\n4,5\n3+,15\n5+,6\nMedian age,3.5\n"
    data, notes = told(write("age,deaths\n" + rows))
    assert list(data["deaths"]) == [1, 2, 3, 4, 5, 6]
    assert not notes
    assert (
        "adds up to 21, but the file gives 25"
        in told(write("age,deaths\n" + rows.replace("21", "25")))[1]
    )
    assert "subtotal '0-2'" in told(write("age,deaths\n" + rows.replace("0-2,6", "0-2,7")))[1]
    regions = bm.read(write("area,age,deaths\nA,0+,1\nB,0+,2\nAll areas,0+,3\nTotal,,3\n"))
    assert list(regions["region"]) == ["A", "B"]


def test_unknown_ages_are_reported_or_spread(write, told):
    path = write("age,deaths\n0,10\n1+,30\nNot stated,4\nTotal,44\n")
    data, notes = told(path)
    assert list(data["deaths"]) == [10, 30]
    assert "4 deaths of unknown age" in notes
    assert_allclose(bm.read(path, unknown_age="spread")["deaths"], [11, 33])


def test_empty_is_not_zero_unless_shown_or_said(write, told):
    path = write("sex,age,deaths\nF,0,1\nF,1,\nF,2+,3\nM,0,4\nM,2+,6\n")
    data, notes = told(path)
    assert_array_equal(data["deaths"], [[1, NAN, 3], [4, NAN, 6]])
    assert "missing in 2 of 6 cells" in notes
    assert_array_equal(bm.read(path, empty_deaths="zero")["deaths"], [[1, 0, 3], [4, 0, 6]])
    shown = bm.read(write("Deaths\nage,F,M\n0,1,4\n1,-,\n2+,3,6\nTotal,4,12\n"))
    assert_array_equal(shown["deaths"], [[1, 0, 3], [4, NAN, 6]])


def test_suppressed_counts_keep_their_range(write):
    data = bm.read(write("age,deaths\n0,Suppressed\n1,<5\n2,x\n3,0\n4+,20\n"))
    assert_array_equal(data["deaths"], [NAN, NAN, NAN, 0, 20])
    assert_array_equal(data["deaths_min"], [1, 0, NAN, NAN, NAN])
    assert_array_equal(data["deaths_max"], [9, 4, NAN, NAN, NAN])
    merged = bm.regroup(data, ages=[0, 2, 3])
    assert_array_equal(merged["deaths_max"], [13, NAN, NAN])


WONDER = """"Notes"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\t"ICD Chapter"\tDeaths\tPopulation\tCrude Rate
\t"< 1 year"\t"1"\t"Injury"\t20\t1000\t2000.0
"Total"\t"< 1 year"\t"1"\t\t24\t1000\t2400.0
\t"1+ years"\t"1+"\t"Injury"\t30\t9000\tUnreliable
\t"1+ years"\t"1+"\t"Neoplasms"\t50\t9000\t555.6
"Total"\t"1+ years"\t"1+"\t\t80\t9000\t888.9
"Total"\t\t\t\t104\t10000\t1040.0
"---"
"Year/Month: 2020"
"Group By: Ten-Year Age Groups; ICD Chapter"
"Show Zero Values: False"
"Show Suppressed: False"
"""


def test_causes_with_hidden_rows(write):
    data = bm.read(write(WONDER)).sel(year=2020)
    assert_array_equal(data["exposure"], [1000, 9000])
    assert_array_equal(data["deaths"], [[20, 30], [NAN, 50]])
    assert_array_equal(data["deaths_all_causes"], [24, 80])
    assert data["deaths_max"].sel(cause="Neoplasms", age=0) == 4
    filled = bm.read(write(WONDER), empty_deaths="zero").sel(year=2020)
    assert_array_equal(filled["deaths"].sum("cause", skipna=False), [24, 80])


def test_causes_within_causes_are_counted_once(write):
    causes = {"Neoplasms (C00-D48)": 10, "Breast (C50)": 4, "Injury (V01-Y89)": 3, "All causes": 15}
    data = bm.read(
        write("cause,age,deaths\n" + "".join(f"{c},0+,{n}\n" for c, n in causes.items()))
    )
    assert data["deaths"].squeeze().to_series().to_dict() == {
        "Injury (V01-Y89)": 3,
        "Neoplasms (C00-D48)": 10,
        "All other causes": 2,
    }


def test_a_few_deaths_without_exposure_at_the_oldest_ages_are_kept(write, told):
    data, notes = told(write("age,deaths,exposure\n105,3,4\n106,1,0\n107+,0,0\n"))
    check_counts(data)
    assert "zero exposure" in notes
    assert bm.regroup(data, open_age=105)["deaths"].item() == 4


def test_rates_per_thousand(write):
    with pytest.raises(bm.DataError, match=r"row 2.*--rates-per"):
        bm.read(write("age,qx\n0,4.5\n1,0.3\n"))
    assert_allclose(
        bm.read(write("age,qx\n0,4.5\n1,0.3\n"), rates_per=1000)["qx"], [0.0045, 0.0003]
    )
    assert_allclose(
        bm.read(write('age,"Deaths per 100,000"\n0,450\n1+,30\n'))["mx"], [0.0045, 0.0003]
    )


def test_separate_files_meet_on_their_common_groups(write, told):
    deaths = write(
        "year,age,deaths\n2020,0,1\n2020,1-4,2\n2020,5-9,3\n2020,10+,4\n2021,0,9\n", "d.csv"
    )
    people = write(
        "year,age,population\n2020,0-4,50\n2020,5-9,60\n2020,10-14,70\n2020,15+,80\n", "p.csv"
    )
    data, notes = told(deaths, people)
    assert list(data["age"]) == [0, 5, 10]
    assert_array_equal(data["deaths"], [[3, 3, 4]])
    assert_array_equal(data["exposure"], [[50, 60, 150]])
    assert all(words in notes for words in ("0-4, 5-9, 10+", "mid-year", "year 2021 left out"))


def test_years_with_different_open_groups(write, told):
    rows = "2000,0,1\n2000,1+,5\n2001,0,2\n2001,1,3\n2001,2+,4\n"
    data, notes = told(write("year,age,deaths\n" + rows))
    assert_array_equal(data["deaths"], [[1, 5], [2, 7]])
    assert "differ between series" in notes
    assert bm.read(write("year,age,deaths\n" + rows), select={"year": 2001}).sizes["age"] == 3


def test_abridged_tables_do_not_spoil_complete_ones(write, told):
    path = write("geo,age,qx\nA,0,.1\nA,1,.2\nA,2,.3\nA,3+,1\nB,0,.1\nB,1-2,.5\nB,3+,1\n")
    data, notes = told(path)
    assert list(data["qx"]) == [0.1, 0.2, 0.3, 1]
    assert "region B" in notes
    assert_array_equal(bm.read(path, select={"region": "B"})["qx"], [[0.1, 0.5, 1]])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("age,2020,2021\n0+,100,120", {"population_date": "january"}),
        ("Population au 1er janvier\nage,2020,2021\n0+,100,120", {}),
        ("age,31.12.2019,31.12.2020\n0+,100,120", {}),
        ("date,age,population\n1 de enero de 2020,0+,100\n1 de enero de 2021,0+,120", {}),
        ("date,age,population\n2020-01-01,0+,1\n2020-07-01,0+,110\n2021-01-01,0+,2", {}),
        ("Population (thousands)\nage,2020\n0+,0.11", {}),
        (
            "X, Population size\tLast modified: 1\n\nYear Age Total\n2020 0+ 100\n2021- 0+ 120\n2021+ 0+ 999",
            {},
        ),
    ],
)
def test_population_becomes_exposure(write, content, options):
    deaths = write("year,age,deaths\n2020,0+,3\n", "d.csv")
    data = bm.read(deaths, write(content, "population.csv"), **options)
    assert data["exposure"].sel(year=2020).item() == pytest.approx(110)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("year,age,exposure\n1999,0,9\n1999,1+,9", "no year in common"),
        ("year,age,exposure\n2019-2021,0,9\n2019-2021,1+,9", "same periods"),
        ("country,year,age,exposure\nB,2020,0,9\nB,2020,1+,9", "no region is in both"),
        ("year,age,exposure\n2020,0-4,9\n2020,5-9,9", "no age groups in common"),
        ("year,age,population on 1 January\n2020,0,9\n2020,1+,9", "next year's count"),
        ("country,year,age,deaths\nA,2020,0,9\nA,2020,1+,9", "duplicate"),
    ],
)
def test_files_that_do_not_belong_together(write, other, message):
    deaths = write("country,year,age,deaths\nA,2020,0,1\nA,2020,1+,2\n", "d.csv")
    with pytest.raises(bm.DataError, match=message):
        bm.read(deaths, write(other))


def test_completeness(write):
    path = write("sex,age,deaths,exposure\nF,0+,90,1000\nM,0+,80,1000\n")
    assert_allclose(bm.read(path, completeness=0.5)["deaths"], [[180], [160]])
    assert_allclose(bm.read(path, completeness={"male": 0.8, "female": 0.9})["deaths"], 100)
    for wrong in (90, 0, {"male": 0.8}):
        with pytest.raises(bm.DataError, match="completeness"):
            bm.read(path, completeness=wrong)

"""Units, dates of populations and unfinished years, as statistical offices write them."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesmort.data.reading.tables._headings import sex_in


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("(thous.)", 1e3),
        ("[1000]", 1e3),
        ("(mil pessoas)", 1e3),
        ("(10 000 persons)", 1e4),
        ("(ten thousand persons)", 1e4),
        ("in hundreds of thousands", 1e5),
        ("(lakhs)", 1e5),
        ("(mln)", 1e6),
        ("of Duluth (MN)", 1),
    ],
)
def test_units_of_counts(write, told, unit, factor):
    data, _ = told(write(f"age;Population {unit}\n0-4;12\n5-64;150\n65+;31\n"))
    assert_allclose(data["population"], [12 * factor, 150 * factor, 31 * factor])


@pytest.mark.parametrize(("base", "per"), [("million", 1e6), ("lakh", 1e5), ("100k", 1e5)])
def test_deaths_per_a_base_in_words_are_rates(write, told, base, per):
    data, _ = told(write(f"age,Deaths per {base}\n0-4,120\n5-64,150\n65+,3100\n"))
    assert_allclose(data["mx"] * per, [120, 150, 3100])


def test_a_unit_multiplier_counts_without_the_other_sdmx_columns(write, told):
    data, _ = told(write("age,population,UNIT_MULT\n0-4,12,3\n5+,150,3\n"))
    assert_allclose(data["population"], [12_000, 150_000])


def test_a_unit_in_a_variable_label_is_of_that_variable_alone(tmp_path, told):
    table = pd.DataFrame({"age": ["0-4", "5+"], "deaths": [3, 9], "pop": [12, 150]})
    table.to_stata(tmp_path / "a.dta", write_index=False, variable_labels={"pop": "In thousands"})
    data, _ = told(tmp_path / "a.dta")
    assert_allclose(data["population"], [12_000, 150_000])
    assert_allclose(data["deaths"], [3, 9])


@pytest.mark.parametrize(
    ("title", "exposure"),
    [
        ("Year-end population", 1100),
        ("Population at the beginning of the year", 1500),
        ("Population by age at the end of the year", 1200),
    ],
)
def test_dates_of_populations_in_words(write, told, title, exposure):
    deaths = write("age,year,deaths\n0-4,2020,1\n5+,2020,9\n", "a.csv")
    people = write(f"{title}\nage,2019,2020,2021\n0-4,1000,1200,1800\n5+,900,900,900\n", "b.csv")
    assert_allclose(told(deaths, people)[0]["exposure"], [[exposure, 900]])


def test_the_reference_period_of_a_px_file_dates_its_population(write, told):
    content = (
        'CHARSET="ANSI";\nCONTENTS="Population";\nREFPERIOD="31 December";\nSTUB="age";\n'
        'HEADING="year";\nVALUES("age")="0-4","5+";\nVALUES("year")="2019","2020";\n'
        "DATA=\n10 11\n30 31;\n"
    )
    assert list(told(write(content, "a.px"))[0]["year"]) == [2020, 2021]


@pytest.mark.parametrize(
    ("last", "short"),
    [
        ("2021 (Jan-Jun)", True),
        ("2021 YTD", True),
        ("2021 Q1", True),
        ("2021 (Jan-Dec)", False),
        ("2021 Q1-Q4", False),
    ],
)
def test_a_part_of_a_year_is_not_taken_for_the_whole(write, told, last, short):
    data, said = told(write(f"Deaths\nage,2019,2020,{last}\n0-4,8,9,4\n5+,80,90,40\n"))
    assert (2021 not in data["year"]) == short == ("2021 is a partial year" in said)


def test_a_population_of_one_quarter_is_no_partial_year(write, told):
    data, said = told(write("Population\nage,2019,2020,2021 Q1\n0-4,8,9,4\n5+,80,90,40\n"))
    assert 2021 in data["year"]
    assert "partial" not in said


def test_a_title_tells_of_a_part_of_a_year(write, told):
    _, said = told(write("Deaths, January to June 2021\nage,deaths\n0-4,4\n5+,40\n"))
    assert "2021 is a partial year" in said


@pytest.mark.parametrize(("part", "whole"), [("week", 52), ("month", 12), ("quarter", 4)])
def test_sums_over_too_few_parts_of_a_year(write, told, part, whole):
    rows = [
        f"{year},{i + 1},{age},2"
        for year, count in ((2019, whole), (2020, whole - 1))
        for i in range(count)
        for age in ("0-4", "5+")
    ]
    path = write("\n".join([f"year,{part},age,deaths", *rows]))
    data, said = told(path, columns={"sum": part})
    assert_allclose(data["deaths"], [[2 * whole] * 2])
    assert "2020 is a partial year" in said
    data, _ = told(path, columns={"sum": part}, select={"year": [2020]})
    assert_allclose(data["deaths"].squeeze(), [2 * whole - 2] * 2)


def test_start_and_end_dates_under_a_year_apart(write, told):
    spans = ("01/01/2022,12/31/2022,2022", "01/01/2023,09/23/2023,2023")
    rows = [f"{span},{age},7" for span in spans for age in ("0-4", "5+")]
    data, said = told(write("\n".join(["Start Date,End Date,Year,age,deaths", *rows])))
    assert list(data["year"]) == [2022]
    assert "2023 is a partial year" in said


def test_polish_sexes(write, told):
    content = "Zgony według płci\nWiek;Ogółem;Mężczyźni;Kobiety\n0-4;5;3;2\n5+;70;40;30\n"
    data, _ = told(write(content, encoding="cp1250"))
    assert_allclose(data["deaths"].sel(sex="male"), [3, 40])


def test_px_in_capitals_beside_observed_and_life_table_deaths_is_the_population(write, told):
    content = "age,Dx,Px,lx,dx\n0,10,1000,100000,995\n1,20,1000,99005,1960\n2,30,1000,97045,2868\n"
    data, _ = told(write(content), last_age_open=False)
    assert_allclose(data["population"], [1000] * 3)


def test_a_heading_that_explains_both_codes_of_sex_names_neither():
    assert sex_in(["Płeć 1-mężcz. 2-kobiety"]) is None


@pytest.mark.parametrize(("scale", "variable"), [(1, "dx"), (3, "deaths")])
def test_deaths_that_are_the_falls_in_survivors_are_dx(write, told, scale, variable):
    rows = [f"{age};{100_000 - 500 * age};{500 * scale}" for age in range(8)]
    data, _ = told(write("\n".join(["Età;Sopravviventi;Decessi", *rows])), last_age_open=False)
    assert set(data) - {"ax"} == {"lx", variable}

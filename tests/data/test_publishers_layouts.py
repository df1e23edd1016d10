"""Layouts of real downloads, imitated with invented numbers."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm

SYMBOLS = ["qx", "lx", "dx", "Lx", "Tx", "ex"]
LIFE_TABLE = [
    [0.1, 100000, 10000, 95000, 248000, 2.48],
    [0.2, 90000, 18000, 81000, 153000, 1.7],
    [0.5, 72000, 36000, 54000, 72000, 1],
    [1, 36000, 36000, 18000, 18000, 0.5],
]


def assert_is_the_life_table(data):
    for name, column in zip(SYMBOLS, np.transpose(LIFE_TABLE), strict=True):
        assert_allclose(data[name], np.broadcast_to(column, data[name].shape))


def test_an_open_class_across_the_columns(workbook):
    heading = ["TIME", "GEO/AGE", "Less than 1 year", "1 year", "2 years", "3 years", "4 years"]
    rows = [
        ["Population on 1 January by age [demo_pjan]"],
        [*heading, "Open-ended age class", "Unknown"],
        [2019, "Belgium", 10, 11, 12, 13, 14, 500, 0],
        [2019, "Croatia", 5, 6, 7, ":", ":", 250, 0],
    ]
    path = workbook({"Data": rows})
    assert_array_equal(bm.read(path)["population"][:, 0], [[10, 11, 12, 527], [5, 6, 7, 250]])
    assert bm.read(path, select={"region": "Belgium"})["population"][0, 0, -1] == 500


@pytest.mark.parametrize(
    ("line", "factor"),
    [
        ("MALES, thousands", 1e3),
        ("Unit: 1 000 persons", 1e3),
        ("Numbers ('000)", 1e3),
        ("(millions)", 1e6),
        ("Figures in hundreds", 100),
        ("Rows: 1000", 1),
        ("Rounded to the nearest thousand", 1),
        ("With rates per 1,000 persons", 1),
    ],
)
def test_a_unit_in_the_title(workbook, line, factor):
    rows = [["Population"], [line], [], ["Ages", 2018], ["0-4", 180.5], ["5 & over", 2500.25]]
    assert_allclose(
        bm.read(workbook({"A": rows}))["population"].squeeze(), [180.5 * factor, 2500.25 * factor]
    )


def test_a_unit_holds_for_the_count_that_it_names(write):
    table = "\nage,deaths,population\n0,2,30000\n1+,4,50000\n"
    data = bm.read(write("Deaths in thousands" + table))
    assert_array_equal(data["deaths"] / data["exposure"], [2 / 30, 4 / 50])


def test_commutation_functions_are_not_counts(write):
    table = pd.DataFrame(LIFE_TABLE, columns=[f"{name[0]}(x)" for name in SYMBOLS])
    table["D(x)"] = (table["l(x)"] / 1.023**table.index).round()
    table["N(x)"] = table["D(x)"][::-1].cumsum()
    table["M(x)"] = table["D(x)"] - table["N(x)"] * 0.023 / 1.023
    table["A(x)"], table["a(x)"] = table["M(x)"] / table["D(x)"], table["N(x)"] / table["D(x)"]
    data = bm.read(write("Males\n,,,,,,o,,,,,..\n" + table.to_csv(index_label="x")))
    assert list(data) == SYMBOLS
    assert_is_the_life_table(data)
    assert "deaths" in bm.read(write("x,Nx,Dx\n0,900,9\n1,800,8\n2+,700,70\n"))


def test_lexis_triangles_are_added(write):
    rows = [
        f"{year},{age},{triangle},{year - age - triangle + 1},{people + year - 2005},{deaths}"
        for year in (2005, 2006)
        for age, triangle, people, deaths in [(80, 1, 1050, 50), (80, 2, 1000, 51), (81, 1, 950, 90), (81, 2, 860, 92)]
    ]  # fmt: skip
    data = bm.read(write("\n".join(["Year,Age,Triangle,Cohort,Population,Deaths", *rows])))
    assert_array_equal(data["deaths"], [[101, 182]])
    assert_array_equal(data["exposure"], [[1000.5, 860.5]])
    with pytest.raises(bm.DataError, match="1 January"):
        bm.read(write("Age,Triangle,Population,Deaths\n80,1,99,5\n80,2,90,5\n"))


def test_headings_broken_over_rows(workbook):
    rows = [
        ["Entidad", "Total", "Grupo de edad"],
        [None, None, "Menos", "1-4", "5-9", "10 y"],
        [None, None, " de 1 año", None, None, "más"],
        ["Amazonas", 110, 10, 4, 3, 93],
    ]
    data = bm.read(workbook({"Defunciones": rows}))
    assert_array_equal(data["deaths"], [10, 4, 3, 93])
    assert list(data["age_width"]) == [1, 4, 5, np.inf]


def test_flag_columns(write, told):
    heading = "Sterbewahrscheinlichkeit [q(x)];;Bis zum Alter x+1 durchlebte Jahre [L(x)];;Lebenserwartung [e(x)];"
    rows = [f"{age} Jahre" + f";{r[0]};e;{r[3]};e;{r[5]};p" * 2 for age, r in enumerate(LIFE_TABLE)]
    lines = [
        ";männlich;;;;;;weiblich;;;;;",
        f";{heading};{heading}",
        ";Ziffer;Ziffer;Jahre;Jahre;Jahre;Jahre" * 2,
    ]
    data, notes = told(write("\n".join(lines + rows).replace(".", ",")))
    assert_allclose(data["ex"], [[2.48, 1.7, 1, 0.5]] * 2)
    assert list(data) == ["qx", "Lx", "ex"]
    assert "provisional" in notes


def test_symbols_outrank_the_prose_above_them(workbook):
    prose = [
        "Sterbe- wahr- schein-lichkeit",
        "Über-lebende im Alter x",
        "Gestorbene",
        "Stationäre Bevölkerung",
        None,
        "Lebens-erwartung in Jahren",
    ]
    rows = [
        ["Genaues Alter", "Männer", *[None] * 5, "Männer und Frauen (Unisex-Tafel)"],
        [None, *prose, *prose],
        ["x", *SYMBOLS, *(f"{name[0]} x" for name in SYMBOLS)],
        *([age, *row, *row] for age, row in enumerate(LIFE_TABLE)),
    ]
    data = bm.read(workbook({"2022": rows}))
    assert dict(data.sizes) == {"sex": 2, "year": 1, "age": 4}
    assert_is_the_life_table(data)


def test_a_group_above_the_symbols_stays(write):
    data = bm.read(write(",North,,South,\nx,qx,ex,qx,ex\n0,.5,1,.2,1.3\n1,1,.5,1,.5\n"))
    assert data["qx"].sel(group="South", age=0) == 0.2


def test_a_row_that_numbers_the_columns(write):
    data = bm.read(write("age,year,deaths,exposure\n0,1,2,3\n0,2020,5,90\n1+,2020,6,80\n"))
    assert_array_equal(data["deaths"], [[5, 6]])


def test_a_block_of_totals(workbook):
    rows = []
    for name, people in (("HOMENS", 100), ("MULHERES", 200), ("TOTAL", 300)):
        rows += [[f"POPULAÇÃO {name} - GRUPOS ETÁRIOS"], ["GRUPO ETÁRIO", 2010]]
        rows += [["Total", 3 * people], ["0-4", people], ["5+", 2 * people], []]
    data = bm.read(workbook({"AC": rows, "AM": rows}))
    assert list(data["group"]) == ["AC", "AM"]
    assert_array_equal(data["population"].sel(group="AM", year=2010, age=0), [200, 100, 300])


def test_a_sheet_of_persons(workbook):
    sheets = {"PERSONS": 3, "MALES": 1, "FEMALES": 2}
    path = workbook(
        {name: [["Population"], ["Ages", 2018], ["0+", n]] for name, n in sheets.items()}
    )
    assert bm.read(path)["population"].squeeze().to_series().to_dict() == {
        "female": 2,
        "male": 1,
        "total": 3,
    }


def test_numbered_sheets_go_by_their_titles(workbook):
    states = {"1.1": "New South Wales", "1.2": "Victoria"}
    path = workbook(
        {
            f"Table_{n}": [[f"Table {n} Deaths, {state}, 2012"], ["Age", "Males"], ["0+", 5]]
            for n, state in states.items()
        }
    )
    assert list(bm.read(path)["group"]) == list(states.values())
    assert list(bm.read(path, select={"group": "Table_1.2"})["group"]) == ["Victoria"]


def test_a_folded_table(workbook):
    rows = [["x", *SYMBOLS, None, "x", *SYMBOLS]]
    rows += [[0, *LIFE_TABLE[0], None, 3, *LIFE_TABLE[3]], [1, *LIFE_TABLE[1]], [2, *LIFE_TABLE[2]]]
    assert_is_the_life_table(bm.read(workbook({"1876": rows})))


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("On 1st year", "2+ år"),
        ("0-11 months", "2 jaar of ouder"),
        ("0세", "2세 이상"),
        ("0歳", "2歳以上"),
        ("0 anni", "2 anni e più"),
    ],
)
def test_ages_in_other_words(write, first, last):
    data = bm.read(write(f"age,deaths\n{first},4\n1,2\n{last},9\n"), last_age_open=False)
    assert list(data["age_width"]) == [1, 1, np.inf]


@pytest.mark.parametrize(
    "infants",
    [
        {"Under 1 day": 5, "1-6 days": 3, "7-27 days": 2, "28-364 days": 4},
        {"Under 28 days": 10, "Under 7 days": 8, "28 days to under 1 year": 4},
        {"Menores de 1 mes": 10, "1 a 5 meses": 3, "6 a 11 meses": 1},
    ],
)
def test_infant_ages_are_added_up(infants):
    table = pd.DataFrame({"age": [*infants, "1-4", "5+"], "deaths": [*infants.values(), 2, 90]})
    assert_array_equal(bm.read(table)["deaths"], [14, 2, 90])
    with pytest.raises(bm.DataError, match="first year"):
        bm.read(table.drop(len(infants) - 1))


def test_a_month_above_the_ages_and_sexes_among_the_items(write):
    rows = [
        '"District","Item",2024.06,2024.06,2024.06,2024.06',
        '"District","Item",Total,0-4 Years old,5-9 Years old,10 Years old & over',
        '"Whole country","Population (Person)",1230,210,410,610',
        '"Whole country","Male (Person)",600,100,200,300',
        '"Whole country","Female (Person)",630,110,210,310',
    ]
    data = bm.read(write("\n".join(rows)))
    assert_array_equal(data["population"].sel(year=2024).sum("age"), [630, 600, 1230])


def test_publishers_signs(write):
    signs = ["1200A", "0s", "7E", "8t", "[x]", "[c]", "[low]", "[w]", "z", "9 [p, r]", "4 [note 2]"]
    data = bm.read(pd.DataFrame({"age": range(len(signs)), "deaths": signs}))
    assert_array_equal(data["deaths"], [1200, 0, 7, 8, *[np.nan] * 5, 9, 4])
    long = "REF_DATE,Age group,SCALAR_FACTOR,VALUE\n2020,0,hundreds,3\n2020,1+,units,40\n"
    assert_array_equal(bm.read(write(long, "population.csv"))["population"], [[300, 40]])


def test_one_odd_sheet_or_label_does_not_stop_a_file(workbook, told):
    rates = [["Mortality rates"], ["Age", 2019], [0, 4.3], ["1-4", 0.2], ["5+", 11]]
    deaths = [["Deaths"], ["Age", 2019], [0, 14], [1, 2], ["2+", 900], ["Working age", 300]]
    data, notes = told(workbook({"Table 3": rates, "Table 4": deaths}))
    assert_array_equal(data["deaths"], [[14, 2, 900]])
    assert "'Table 3' is left out" in notes
    assert "'Working age' are not age groups" in notes


def test_a_fault_in_one_of_a_series_of_sheets_stops_it(workbook):
    sheets = {
        sex: [["Age", "Deaths"], [0, n], ["1+", 5]] for sex, n in (("Males", 4), ("Females", "4O"))
    }
    with pytest.raises(bm.DataError, match=r"(?s)'4O' is not a number.*--sheet Males"):
        bm.read(workbook(sheets))


def test_partial_years_are_left_out(write, told):
    path = write(
        "year,age,deaths\n2023,0+,9\n2024 (provisional),0+,8\n2025 (provisional and partial),0+,2\n"
    )
    data, notes = told(path)
    assert list(data["year"]) == [2023, 2024]
    assert "2025 is a partial year and is left out" in notes
    assert "2024 (provisional)" in notes
    assert bm.read(path, select={"year": 2025})["deaths"].item() == 2

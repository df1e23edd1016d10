"""One real download from each of many publishers, against an independent reading of it."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import pytest

import bayesmort as bm


@pytest.fixture
def read(reference):
    return lambda name, **options: bm.read(reference / "agencies/others" / name, **options)


@pytest.mark.parametrize(
    ("name", "variable", "part", "total"),
    [
        ("eurostat_demo_pjan.xlsx", "population", {}, 3_261_796_013),
        ("ons_projpop.xls", "population", {"sex": "male", "year": 2019}, 29_410_234),
        ("ons_deaths2019.xlsx", "deaths", {"sex": "male", "year": 2019}, 265_300),
        ("AUSstmfout.csv", "deaths", {"sex": "total", "year": 2019}, 164_394),
        ("who_populations.csv", "population", {"region": "4290", "sex": "male", "year": 2010}, 4_669_629),
        ("isl_MAN05221.csv.zip", "deaths", {"year": 2019}, 2277),
        ("ine_example.px", "population", {"sex": "total"}, 95_258),
    ],
)  # fmt: skip
def test_counts(read, name, variable, part, total):
    assert float(read(name)[variable].sel(part).sum()) == pytest.approx(total, abs=0.5)


@pytest.mark.parametrize(
    ("name", "part", "e0"),
    [
        ("ssa_period_tables_male.csv", {"year": 2017}, 75.97),
        ("destatis_Sterbetafel2022-2024.csv", {"sex": "female"}, 83.19),
        ("at_geglaettet.ods", {"year": 2021, "sex": "male"}, 78.93),
        ("soa_t17.csv", {}, 79.29),
        ("abs_lifetables.xls", {"group": "New South Wales", "sex": "female"}, 84.3),
        ("gho_lifetables.rda", {"year": 2000, "sex": "male"}, 64.42),
    ],
)
def test_life_tables(read, name, part, e0):
    assert bm.life_expectancy(read(name).sel(part)).item() == pytest.approx(e0, abs=0.05)


def test_a_stata_file_that_describes_its_columns(read):
    cell = read("nra_mortality.dta").sel(edclass="1", race="1", sex="male", year=1992, age=25)
    assert cell["mx"].item() == pytest.approx(319.5747e-5)
    assert cell["population"].item() == pytest.approx(648_002.9)

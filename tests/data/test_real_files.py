"""Agencies' own files, against totals taken from them by other means."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.data._schema import check_counts

ABRIDGED = ["Nunavut", "Northwest Territories", "Prince Edward Island"]


def test_hmd_totals(reference):
    folder = reference / "hmd"
    paths = [p for p in folder.rglob("*.txt") if "countries" not in p.parts or "EST" in p.parts]
    assert len(paths) > 20
    for path in paths:
        data = bm.read(path)
        table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Year": str})
        table = table[~table["Year"].str.endswith("-")].drop(
            columns=["Year", "Age"], errors="ignore"
        )
        for column, total in table.sum().items():
            name = "asfr" if column == "ASFR" else column
            values = data[name] if name in data else data.sel(sex=column.lower()).to_dataarray()
            assert float(values.sum()) == pytest.approx(total), (path, column)


def test_hmd_population_gives_nearly_its_exposure(reference):
    folder = reference / "hmd/official/USA"
    ours = bm.read(folder / "Deaths_5x1.txt", folder / "Population.txt")
    theirs = bm.read(folder / "Deaths_5x1.txt", folder / "Exposures_5x1.txt")
    check_counts(ours)
    # Alaska and Hawaii, 0.5% of the people, join on 1 January 1959.
    years = {"year": [1958, 1959, 2019]}
    assert_allclose(*(d["exposure"].sel(years).sum("age") for d in (ours, theirs)), rtol=5e-4)


def test_bavaria(reference):
    path = reference / "agencies/bavaria/bavaria_districts_2013-2017.csv"
    data, table = bm.read(path), pd.read_csv(path, dtype={"RegionNumber": str})
    assert data["deaths"].dims == ("region", "sex", "year", "age")
    assert data["region_name"].sel(region="09161") == "Ingolstadt (Krfr.St)"
    for name in ("Deaths", "Exposure"):
        sums = table.groupby("RegionNumber")[name].sum()
        assert_allclose(
            data[name.lower()].sum(["sex", "year", "age"]).sel(region=sums.index.values), sums
        )


def test_cdc_wonder(reference):
    for path in (reference / "agencies/cdc_wonder").iterdir():
        table = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", dtype=str)
        table = table[table["Notes"].isna() & ~(table == "Not Stated").any(axis=1)]
        data = bm.read(path)
        assert data["deaths"].sum() == pd.to_numeric(table["Deaths"], errors="coerce").sum()
        if "suppressed" in path.name:
            assert (data["deaths_max"] == 9).sum() == (table["Deaths"] == "Suppressed").sum()
    causes = reference / "agencies/cdc_wonder/us_2020_age_by_icd_subchapter.txt"
    data = bm.read(causes, empty_deaths="zero", unknown_age="spread")
    assert data["deaths"].sum().item() == pytest.approx(3_383_729)
    assert data["exposure"].sum() == 329_484_123


def test_eurostat(reference):
    path = reference / "agencies/eurostat/estat_demo_pjan_filtered_en.csv"
    totals = pd.read_csv(path).query("age == 'Total'").set_index(["geo", "TIME_PERIOD"])
    read = bm.read(path)["population"].sum(["sex", "age"]).to_series()
    assert_allclose(read[totals.index], totals["OBS_VALUE"])
    with pytest.raises(bm.DataError, match="lacks ages"):
        bm.read(path.with_name("estat_demo_pjan_filtered.tsv"))


def test_inegi(reference):
    folder = reference / "agencies/inegi"
    data = bm.read(
        folder / "INEGI_deaths.xlsx", folder / "INEGI_censo2020.xlsx", unknown_age="spread"
    )
    table = pd.read_excel(folder / "INEGI_deaths.xlsx", header=5)
    totals = table.query("age == 'Total' and year == 2020 and reg == 'Total'")
    assert_allclose(data["deaths"].sum(["year", "age"]), totals[["Mujer", "Hombre", "Total"]].sum())
    assert_allclose(data["exposure"].sum(["year", "age"]), [1_180_619, 1_140_279, 2_320_898])


@pytest.mark.parametrize(
    ("name", "rates", "select"),
    [
        ("ons/nationallifetables3yearuk.xlsx", ["mx"], {}),
        ("wpp/wpp_life_table_complete_slice.csv", ["mx"], {}),
        ("wpp/wpp_life_table_abridged_slice.csv", ["mx"], {}),
        ("statcan/2016-2018_Tbl-eng.xlsx", ["qx"], {}),
        ("statcan/2016-2018_Tbl-eng.xlsx", ["qx", "ax"], {"region": ABRIDGED}),
    ],
)
def test_life_tables_rebuilt_from_published_rates(reference, name, rates, select):
    data = bm.read(reference / "agencies" / name, select=select)
    # Statistics Canada prints ex to one decimal, which alone can be 0.05 off; T/l has the digits.
    published = data["Tx"] / data["lx"] if "statcan" in name else data["ex"]
    gap = abs(bm.life_table(data[rates])["ex"] - published).sel(age=0)
    assert gap.max(skipna=False) <= 0.05


def test_statcan_as_displayed_agrees_with_the_workbook(reference):
    folder = reference / "agencies/statcan"
    displayed = bm.read(folder / "1310011401-eng.csv")
    book = bm.read(folder / "2016-2018_Tbl-eng.xlsx", select={"region": "Quebec"})
    assert_allclose(displayed["ex"], book["ex"].squeeze("region"))
    assert bm.read(folder / "2016-2018_Tbl-eng.xlsx", sheet="Nvt. - Males").sizes["age"] == 20

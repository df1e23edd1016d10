"""Inputs that could be read in two ways, and results that could be left out without a word."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.workflows._tabulation import Tabulation

NUMBERS = np.arange(1, 25)


@pytest.fixture
def numbered(board):
    return board.data.assign_coords(region=NUMBERS.astype(str))


def test_row_numbers_are_not_taken_for_codes(board, numbered):
    table = pd.DataFrame({"row": NUMBERS, "key": NUMBERS[::-1], "income": 100 * NUMBERS[::-1]})
    with pytest.raises(bm.DataError, match="disagree: 'row', 'key'"):
        bm.areas.attach(numbered, table)
    with pytest.raises(bm.DataError, match="disagree"):
        bm.areas.attach(numbered, table.replace({"key": {7: 77}}))
    for settled in (
        table.rename(columns={"key": "Region"}),
        table.assign(key=board.codes[::-1]),
        table.assign(town=[f"Town {code}" for code in board.codes[::-1]]),
        table[::-1].assign(row=NUMBERS),
    ):
        np.testing.assert_array_equal(bm.areas.attach(numbered, settled)["income"], 100 * NUMBERS)


def test_row_numbers_of_boundaries_are_not_taken_for_codes(board, numbered):
    pytest.importorskip("geopandas")

    def neighbours(heading):
        shapes = board.geojson()
        features = shapes["features"]
        for row, feature in enumerate(features[5:] + features[:5], 1):
            feature["properties"] = {"OBJECTID": row, heading: int(feature["properties"]["key"])}
        saved = json.dumps(bm.PSpline(pool="region", neighbours=shapes).neighbours)
        return bm.PSpline(pool="region", neighbours=json.loads(saved)).neighbours

    with pytest.raises(bm.DataError, match="disagree: 'OBJECTID', 'key'"):
        neighbours("key").among(numbered, "region")
    pairs = neighbours("region").among(numbered, "region")
    assert {other for one, other in pairs if one == "1"} == {"2", "5", "6"}


def test_a_list_of_all_pairs_is_told(board):
    table = pd.DataFrame(itertools.permutations(board.codes, 2)).assign(touching=0)
    with pytest.warns(bm.Notice, match="neighbour of every other"):
        bm.PSpline(pool="region", neighbours=table).neighbours.added_to(board.data, "region")


def test_a_shared_name_lists_its_areas(smoothed):
    ex = smoothed.life_expectancy()
    ex = ex.assign_coords(region_name=ex["region_name"].where(ex["region"] > "002", "Hof"))
    with pytest.raises(bm.DataError, match=r"'Hof \(001\)', 'Hof \(002\)'"):
        bm.plot.maps(ex, select={"region": "Hof"})


def test_numbered_regions_keep_whole_numbers(smoothed):
    assert bm.areas.aggregate(smoothed, "x")["region"].dtype.kind == "i"


def test_an_index_that_is_not_the_covariate_is_told(smoothed):
    with pytest.warns(bm.Notice, match="understates inequality"):
        bm.areas.inequality(smoothed, "x", groups=2)


def test_the_tables_are_at_the_age_asked_for(smoothed):
    tabulation = Tabulation(("region", "sex", "year"), (65,), (0.8,), rank="region")
    tables = tabulation(smoothed)
    assert set(tables["effects.csv"]["age"]) == {65}
    gap = bm.areas.inequality(smoothed, "deprivation", age=65)["gap"].mean(["chain", "draw"])
    np.testing.assert_allclose(tables["inequality.csv"].query("quantity == 'gap'")["mean"], gap)


def test_inequality_that_is_left_out_is_told(board):
    data = board.data.sel(year=2017, sex="male").assign(east=1.0 * (board.data["x"] > 2))
    fit = bm.PSpline(pool="region", covariates=["east"]).fit(data, **board.quick)
    with pytest.warns(bm.Notice, match="inequality by 'east' is left out"):
        tables = Tabulation(("region", "sex", "year"), (0,), (0.8,), rank="region")(fit)
    assert "inequality.csv" not in tables

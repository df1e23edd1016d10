import json
import sys

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


def pairs_of(given, data):
    return bm.PSpline(pool="region", neighbours=given).neighbours.among(data, "region")


def test_pairs_come_in_any_form(board, tmp_path):
    wanted, table = tuple(sorted((b, a) for a, b in board.pairs)), pd.DataFrame(board.pairs)
    table.set_axis(["from", "to"], axis=1).to_csv(tmp_path / "headed.csv", index=False)
    table.to_csv(tmp_path / "bare.csv", index=False, header=False, sep=";")
    table.to_excel(tmp_path / "book.xlsx", index=False)
    forms = [
        table.astype(int),
        pd.concat([table, table[[1, 0]].set_axis([0, 1], axis=1)]),
        "Town " + table,
        table.groupby(0)[1].agg(list).to_dict(),
        *tmp_path.iterdir(),
    ]
    for form in forms:
        assert pairs_of(form, board.data) == wanted


@pytest.mark.parametrize("kind", [bm.PSpline, bm.DynamicLeeCarter])
def test_an_id_that_does_not_match_is_named(board, kind):
    with pytest.raises(bm.DataError, match="'Atlantis'"):
        kind(pool="region", neighbours=[*board.pairs, ("001", "Atlantis")]).fit(board.data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"neighbours": [("a", "b")]}, "pool='region'"),
        ({"covariates": ["x"]}, "pool='region'"),
        ({"pool": "region", "covariates": pd.DataFrame({"x": [1]})}, "attach"),
        ({"pool": "region", "covariates": ["x", "x"]}, "twice"),
        ({"pool": "region", "covariates": ["income"]}, "no covariate 'income'"),
        ({"pool": "region", "covariates": ["exposure"]}, "not by age"),
        ({"pool": "region", "covariates": ["flat"]}, "same 'flat'"),
        ({"pool": "region", "covariates": ["holed"]}, "not known at region 001"),
        ({"pool": "region", "neighbours": "absent.csv"}, "no file"),
        ({"pool": "region", "neighbours": 3}, "pairs of labels"),
    ],
)
@pytest.mark.parametrize("kind", [bm.PSpline, bm.DynamicLeeCarter])
def test_bad_options_are_refused(board, kind, options, words):
    x = board.data["x"]
    with pytest.raises(bm.DataError, match=words):
        kind(**options).fit(board.data.assign(flat=0 * x, holed=x.where(x > 0)))


@pytest.mark.parametrize("suffix", [".geojson", ".shp"])
def test_boundaries_give_the_squares_that_touch(board, tmp_path, suffix):
    geopandas = pytest.importorskip("geopandas")
    path = tmp_path / f"squares{suffix}"
    geopandas.GeoDataFrame.from_features(board.geojson(), crs=4326).to_file(path)
    apart = np.maximum(*(abs(each[:, None] - each) for each in (board.x, board.y)))
    touching = [(board.codes[i], board.codes[j]) for i, j in np.argwhere(apart == 1) if i < j]
    assert pairs_of(path, board.data) == tuple(touching)
    with pytest.raises(bm.DataError, match="'024'"):
        pairs_of(path, board.data.isel(region=slice(-1)))
    joined = bm.areas.attach(board.data.drop_vars("region_name"), path)
    assert joined["region_name"].sel(region="002") == "Square 002"
    west, east = (np.array(json.loads(joined["outline"].item(at))) for at in (0, -1))
    assert (west.max(axis=1) < east.min(axis=1)).all()


def test_boundaries_without_the_extra_give_its_command(board, monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(bm.DataError, match="pip install geopandas libpysal"):
        bm.PSpline(pool="region", neighbours=board.geojson())


def test_a_table_is_joined_by_code_and_year(board, tmp_path):
    rows = [
        f"{year};{int(code)};Ort {code};-{int(code)},{year % 10};0{1 + int(code) % 2};7"
        for year in range(2011, 2020)
        for code in [*reversed(board.codes), "099"]
    ]
    path = tmp_path / "index.csv"
    path.write_text("\n".join(["Jahr;Kennziffer;Name;score;state;population", *rows]))
    with pytest.warns(bm.Notice) as told:
        data = bm.areas.attach(board.data.drop_vars("region_name"), path)
    assert "'99', which the data lack" in str(told[0].message)
    assert data["score"].sel(region="012", year=2013) == -12.3
    assert data["score"].sel(year=2010).isnull().all()
    assert data["state"].sel(region="001", year=2012) == "02"
    assert data["region_name"].sel(region="003") == "Ort 003"
    assert "population" not in data
    assert (data["area_population"].sel(year=2017) == 7).all()
    one_year = bm.areas.attach(board.data.sel(year=2015), path, "score")
    assert one_year["score"].sel(region="002") == -2.5


def test_a_table_must_have_each_area_once(board):
    table = pd.DataFrame({"code": board.codes, "income": range(24)})
    with pytest.raises(bm.DataError, match="nothing for region '024'"):
        bm.areas.attach(board.data, table[:-1])
    with pytest.raises(bm.DataError, match="several rows for region 001"):
        bm.areas.attach(board.data, pd.concat([table, table[:1]]))
    with pytest.raises(bm.DataError, match="for year '1990'"):
        bm.areas.attach(board.data, table.assign(year=1990))
    by_index = bm.areas.attach(board.data, table.set_index("code")["income"][::-1])
    assert by_index["income"].to_numpy().tolist() == list(range(24))

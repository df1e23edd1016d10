import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayesmort as bm
from bayesmort.cli import main


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def mapped(figure):
    """The collection of areas in each map."""
    return [ax.collections[0] for ax in figure.axes if not ax.axison]


def test_figures_and_tables_use_names(smoothed, tmp_path):
    assert bm.plot.ranking(smoothed).get_yticklabels()[0].get_text().startswith("Town 0")
    for select in ({"region": "Town 003"}, {"region": "003"}, {"region_name": "Town 003"}):
        assert bm.plot.schedule(smoothed, select=select).get_title("left") == "Town 003, 2017"
    with pytest.raises(bm.DataError, match="Did you mean 'Town 003'"):
        bm.plot.schedule(smoothed, select={"region": "Twn 003"})
    bm.write_table(smoothed.life_expectancy(), tmp_path / "e0.csv")
    table = pd.read_csv(tmp_path / "e0.csv", dtype=str)
    assert (table["region_name"] == "Town " + table["region"]).all()
    assert list(table).index("region_name") == list(table).index("region") + 1


def test_a_fan_names_the_area_that_its_groups_share(pooled):
    assert bm.plot.fan(pooled, select={"region": "003"}).get_title("left") == "Town 003"


def test_namesakes_are_told_apart(smoothed):
    e0 = smoothed.life_expectancy().isel(region=[0, 1, 2])
    ax = bm.plot.ranking(e0.assign_coords(region_name=("region", ["Hof", "Hof", "Roth"])))
    assert {each.get_text() for each in ax.get_yticklabels()} == {"Hof (001)", "Hof (002)", "Roth"}


def test_many_fits_go_by_name(board, tmp_path):
    data = board.data.sel(year=2017, sex="male").isel(region=[0, 1])
    fits = bm.fit_many(bm.PSpline(), data, tmp_path, **board.quick)
    assert fits.status["region_name"].tolist() == ["Town 001", "Town 002"]
    assert fits.sel(region="Town 002").data["region"] == "002"


def test_one_populations_report_and_figures_name_it(tmp_path):
    data = bm.regroup(bm.example("denmark"), ages=range(0, 95, 10)).sel(year=slice(2005, None))
    forecast = bm.LeeCarter().fit(data, method="laplace", draws=50, seed=1).forecast(2)
    bm.write_report(forecast, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Mortality forecast: Denmark</h1>" in page
    assert 'id="maps"' not in page
    for draw in (bm.plot.fan, bm.plot.schedule):
        assert draw(forecast).get_title("left").startswith("Denmark")


def test_maps_put_each_areas_numbers_on_its_own_shape(board, pooled):
    figure = bm.plot.maps(pooled, select={"sex": "male"})
    median, width, chance, gain, *_ = maps = mapped(figure)
    assert len(maps) == 6
    e0 = pooled.life_expectancy().sel(sex="male")
    low, middle, high = e0.sel(year=2017).quantile([0.1, 0.5, 0.9], ["chain", "draw"])
    np.testing.assert_allclose(median.get_array(), middle)
    np.testing.assert_allclose(width.get_array(), high - low)
    np.testing.assert_allclose(chance.get_array(), 100 * bm.ranks(e0.sel(year=2017))["above_mean"])
    change = e0.sel(year=2017) - e0.sel(year=2010)
    np.testing.assert_allclose(gain.get_array(), change.median(["chain", "draw"]))
    near = np.column_stack([board.x, board.y]) + 0.4
    held = [shape.contains_points(near) for shape in median.get_paths()]
    np.testing.assert_array_equal(held, np.eye(24, dtype=bool))


def test_maps_take_boundaries_or_say_what_they_need(board, smoothed):
    pytest.importorskip("geopandas")
    e0 = smoothed.life_expectancy().sel(sex="male")
    with pytest.raises(bm.DataError, match="boundaries="):
        bm.plot.maps(e0)
    shapes = mapped(bm.plot.maps(e0, board.geojson()))[0].get_paths()
    east = [shape.vertices[:, 0].mean() for shape in shapes]
    assert np.corrcoef(east, board.x)[0, 1] > 0.999


def test_names_stay_text_in_the_report(smoothed, tmp_path):
    names = {"region_name": ("region", [f"<b>={at}" for at in range(24)])}
    fit = dataclasses.replace(smoothed, data=smoothed.data.assign_coords(names))
    bm.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "lowest in &lt;b&gt;=" in page
    assert "<b>=" not in page


@pytest.mark.parametrize("command", [["forecast", "--horizon", "2"], ["smooth", "--years", "2017"]])
def test_the_commands_do_it_all(board, tmp_path, command):
    pytest.importorskip("geopandas")
    counts, table, shapes, out = (tmp_path / n for n in ("d.csv", "a.csv", "b.geojson", "out"))
    rows = board.data[["deaths", "exposure"]].sel(sex=["male"]).reset_coords(drop=True)
    rows.to_dataframe().to_csv(counts)
    areas = board.data["deprivation"].to_dataframe()
    areas.assign(side=np.where(board.x < 3, "West", "East")).to_csv(table)
    shapes.write_text(json.dumps(board.geojson()))
    flags = "--pool region --covariate deprivation --add-up-to side --draws 50 --seed 1 --jobs 1"
    files = [counts, "--neighbours", shapes, "--areas", table, "--out", out]
    assert main([*command, *flags.split(), *map(str, files)]) == 0

    def read(name):
        return pd.read_csv(out / f"{name}.csv", dtype={"region": str})

    assert read("life_expectancy")["region_name"][0] == "Town 001"
    sides = read("regions").query("age == 0").groupby("region")["median"].mean()
    assert sides["West"] > sides["East"] + 1
    assert read("effects").query("quantity == 'rate_ratio'")["lower_80"].min() > 1
    assert read("inequality")["lower_95"].min() > 0
    assert (out / "trends.csv").exists() == (command[0] == "forecast")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ('id="maps"', "lowest in Town", "Slope index"))
    assert (out / "maps.png").exists()
    assert "outline" in bm.load(out / "fit.nc").data
    if command[0] == "smooth":
        assert bm.run(out / "recipe.toml", out=tmp_path / "again").ok
        assert (tmp_path / "again/effects.csv").read_text() == (out / "effects.csv").read_text()

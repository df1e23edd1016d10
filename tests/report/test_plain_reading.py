"""Keys, panels and sentences that say what is there."""

import re

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.report.figures.drawing._style import LOOKS


def test_the_key_shows_a_gap_of_a_dashed_curve_beside_its_marker(forecast):
    ex = forecast.life_expectancy().expand_dims(country=["A", "B"])
    figure = bm.plot.fan(ex, observed=ex.mean(["chain", "draw"])).figure
    (female,) = (line for line in figure.legends[0].get_lines() if line.get_label() == "Female")
    dash, gap = np.multiply(LOOKS[1].dash[1], female.get_linewidth())
    assert female.is_dashed()
    assert (np.ptp(female.get_xdata()) - female.get_markersize()) / 2 > dash + gap


def test_the_key_of_one_curve_has_its_marker(forecast):
    ax = bm.plot.fan(forecast, select={"sex": "female"})
    (key,) = (line for line in ax.get_legend().get_lines() if line.get_label() == "Observed")
    assert key.get_marker() == ax.lines[1].get_marker() == "s"


@pytest.mark.parametrize("count", [2, 3, 5, 6])
def test_the_sexes_of_a_country_share_a_row_of_maps(count):
    coords = {"sex": ["female", "male"], "country": list("ABCDEF"[:count]), "year": [2000, 2001]}
    coords |= {"age": [0, 1]}
    values = xr.DataArray(np.zeros((2, count, 2, 2)), coords)
    values = values.assign_coords(age_width=("age", [1, 1]))
    axes = [ax for ax in bm.plot.residuals(values).axes if ax.get_title("left")]
    rows = {(ax.get_title("left")[0], ax.get_subplotspec().rowspan.start) for ax in axes}
    assert (len(axes), len(rows)) == (2 * count, count)


def test_a_report_of_rates_alone_speaks_of_no_counts(counts, quick_fit, tmp_path):
    rates = (counts["deaths"] / counts["exposure"]).sel(sex="male").to_dataset(name="mx")
    bm.write_report(quick_fit(bm.DynamicLeeCarter(), rates), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Of the 360 rates" in page
    assert "360 death rates, without counts" in page
    assert not re.findall(r"were counted|counted deaths|\d counts|deaths and person-years", page)


def test_the_methods_of_a_smoother_name_no_variables():
    model = bm.PSpline(pool="region", surface=True, covariates=["deprivation"])
    text = model._methods(model._prepared(bm.example("districts")))[0]
    assert "the departure of each region" in text
    assert "the effect of deprivation" in text
    assert not set("_+") & set(text)

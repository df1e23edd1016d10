"""A title names a place only while the figures are that place's."""

import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort._errors import Notice
from bayesmort.report._labels import with_place
from bayesmort.report.page._methods import record


def read(counts, place, factor=1):
    table = (
        counts[["deaths"]].assign(exposure=factor * counts["exposure"]).to_dataframe().reset_index()
    )
    return bm.read(table.drop(columns="age_width").assign(region=place), last_age_open=True)


def joined(parts, dim="land"):
    return xr.concat(parts, pd.Index(["Nord", "Syd"], name=dim))


@pytest.fixture(scope="module")
def north(counts):
    return read(counts, "North")


@pytest.fixture(scope="module")
def south(counts):
    return read(counts, "South", 2)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.sel(sex="male", year=2000, drop=True),
        lambda data: data.sel(year=slice(2000, None), age=slice(65, 85)),
        lambda data: data.sel(age=slice(50)).transpose("age", ...),
        lambda data: data.sum("sex", keep_attrs=True),
        lambda data: bm.regroup(data, ages=[0, 15, 65]),
        lambda data: bm.regroup(data, open_age=85).sel(age=slice(60, None)),
        lambda data: bm.chiang(data).sel(sex="female"),
    ],
)
def test_the_name_stays_with_its_own_figures_alone(north, south, change):
    both = joined([north, south])
    assert north.attrs["region"] == both.attrs["region"] == "North"
    assert with_place("", change(north)) == "North"
    assert with_place("", change(both.sel(land="Nord", drop=True))) == "North"
    assert with_place("", change(both.sel(land="Syd", drop=True))) == ""
    assert with_place("", change(both)) == ""


def test_results_that_are_joined_lose_the_name_too(north, south):
    assert with_place("", joined([bm.chiang(north), bm.chiang(south)]).sel(land="Syd")) == ""


def test_a_name_of_ones_own_is_used(north, south):
    other = joined([north, south]).sel(land="Syd", drop=True)
    assert with_place("", other.assign_attrs(region="Sydlandet")) == "Sydlandet"
    assert with_place("", other.drop_attrs().assign_attrs(region="North")) == "North"


def test_a_fit_is_not_titled_or_sourced_as_the_first_of_the_join(north, south, quick_fit, tmp_path):
    for label, title in (("Nord", "North, Male, Nord"), ("Syd", "Male, Syd")):
        data = joined([north, south]).sel(land=label, sex="male")
        quick_fit(bm.LeeCarter(), data).save(tmp_path / "fit.nc")
        fit = bm.load(tmp_path / "fit.nc")
        assert bm.plot.fan(fit).get_title("left") == title
        assert ("North" in with_place("", bm.evaluation.residuals(fit))) == (label == "Nord")
        assert record(fit)["Source"].startswith("Not certain") == (label == "Syd")


def test_rates_keep_their_name_when_they_are_given_nominal_counts(north):
    table = (north["deaths"] / north["exposure"]).to_series().rename("mx").reset_index()
    rates = bm.read(table.assign(region="North"), last_age_open=True)
    assert with_place("", bm.DynamicLeeCarter()._as_fitted(rates)) == "North"


def test_targets_are_not_chosen_silently_by_a_name_in_doubt(north, south):
    targets = pd.DataFrame({"region": ["North", "South"], "year": 2030, "e0": [82, 90]})

    def said(base):
        with pytest.warns(Notice) as notices:
            bm.calibrate(base.sel(sex="male"), targets)
        return " ".join(str(each.message) for each in notices)

    assert "taken to be of" not in said(north)
    assert "taken to be of North" in said(joined([north, south]).sel(land="Syd", drop=True))

"""Several places get panels, a sex keeps its colour, and figures say what and where they are of."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.report.figures._headline import headline_figure
from bayesmort.report.figures.drawing._style import BLUE, ORANGE

COUNTRIES = ["North", "South", "East"]
SURVEY = {0: 0.05, 65: 0.3}, {0: 900, 65: 400}


@pytest.fixture(scope="module")
def countries(forecast):
    risk = xr.DataArray([1.0, 1.1, 1.2], coords={"country": COUNTRIES})
    return bm.Forecast.from_rates(forecast.mx * risk)


@pytest.fixture(scope="module")
def projection(counts, fit, forecast):
    return bm.project(counts, [fit.mx, forecast.mx], bm.demography.fertility_schedule(1.8), 10)


def curves(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def words(drawn):
    return " ".join(text.get_text() for text in drawn.figure.findobj(Text))


@pytest.mark.parametrize("draw", [bm.plot.fan, bm.plot.schedule, bm.plot.survival, headline_figure])
def test_each_country_has_a_panel_and_each_sex_a_colour(countries, draw):
    axes = draw(countries).figure.axes
    assert [ax.get_title("left") for ax in axes] == COUNTRIES
    for ax in axes:
        colours = {name: line.get_color() for name, line in curves(ax).items()}
        assert colours == {"Female": ORANGE, "Male": BLUE}


def test_a_panel_holds_its_own_country(countries):
    first = bm.plot.fan(countries, select={"sex": "female", "country": ["North", "East"]})
    assert first is first.figure.axes[0]
    line = curves(first.figure.axes[1])["Female"]
    draws = countries.life_expectancy().sel(country="East", sex="female")
    assert line.get_ydata() == pytest.approx(draws.median(("chain", "draw")))
    assert line.get_color() == ORANGE


def test_in_ones_own_axes_countries_differ_by_dash(countries):
    ax = Figure().add_subplot()
    assert bm.plot.fan(countries, ax=ax) is ax
    assert len(curves(ax)) == 6
    for name, line in curves(ax).items():
        assert line.get_color() == (ORANGE if "Female" in name else BLUE)
        assert (line.get_linestyle() == "-") == ("North" in name)


def test_fan_takes_chiang(counts):
    result = bm.chiang(counts, 0.9)
    for age, options in ((0, {}), (65, {"age": 65}), (65, {"select": {"age": 65}})):
        ax, own = bm.plot.fan(result, **options), result.sel(sex="female", age=age)
        assert curves(ax)["Female"].get_ydata() == pytest.approx(own["ex"])
        corners = ax.collections[0].get_paths()[0].vertices
        limits = [own[end].sel(year=2000).item() for end in ("lower", "upper")]
        assert np.unique(corners[corners[:, 0] == 2000, 1]) == pytest.approx(limits)
    assert ax.get_ylabel() == "Life expectancy at age 65 (years)"
    assert "90% confidence interval" in words(ax)


def test_axes_name_their_quantity(projection, forecast):
    old = bm.demography.dependency_ratios(projection)["old"]
    for values in (old, bm.intervals(old)):
        assert bm.plot.fan(values).get_ylabel() == "Old-age dependency ratio"
    lx = bm.life_table(forecast.mx.sel(sex="male"))["lx"]
    assert bm.plot.fan(lx, age=65).get_ylabel() == "Survivors at age 65"


def test_figures_of_one_country_name_it(fit, counts, projection):
    drawn = [
        bm.plot.residuals(fit),
        bm.plot.improvement(fit),
        bm.plot.improvement(counts.sel(sex="male")),
        bm.plot.parameters(fit),
        bm.plot.pyramid(counts),
        bm.plot.pyramid(projection),
        bm.plot.ranking(fit),
        bm.plot.residuals(bm.evaluation.residuals(fit)),
        bm.plot.fan(bm.chiang(counts)),
        bm.plot.healthy(bm.demography.sullivan(counts, *SURVEY)),
    ]
    assert all("Denmark" in words(each) for each in drawn)


def test_a_chosen_country_is_named_above_its_sexes(countries):
    assert bm.plot.improvement(countries, select={"country": "East"}).get_suptitle() == "East"


def test_healthy_years_lie_under_all_years(counts):
    result = bm.demography.sullivan(counts.sel(sex="male"), *SURVEY)
    ax, last = bm.plot.healthy(result), result.sel(year=2012)
    assert ax.lines[0].get_ydata() == pytest.approx(last["healthy_ex"])
    assert ax.lines[1].get_ydata() == pytest.approx(last["ex"])
    with pytest.raises(bm.DataError, match="result of sullivan"):
        bm.plot.healthy(bm.chiang(counts))


def test_a_ranking_of_sullivan_has_the_estimate_that_its_limits_belong_to(counts):
    result = bm.demography.sullivan(counts.sel(year=2012), *SURVEY)
    ax = bm.plot.ranking(result)
    assert curves(ax)["Estimate"].get_xdata() == pytest.approx(result["healthy_ex"].sel(age=0))
    assert ax.get_xlabel() == "Healthy life expectancy at birth (years)"


def test_the_healthy_command_draws_a_fit(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.nc")
    survey = tmp_path / "survey.csv"
    pd.DataFrame({"age": [0, 65], "prevalence": [0.05, 0.3]}).to_csv(survey, index=False)
    flags = ["--prevalence", survey, "--year", 2012, "--plot", tmp_path / "healthy.png"]
    assert main(["healthy", *map(str, [tmp_path / "fit.nc", *flags])]) == 0
    assert (tmp_path / "healthy.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.startswith("sex,year,age,mean")

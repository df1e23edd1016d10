"""What each figure draws is read back from its artists, and checked against NumPy on the draws."""

import io
import os
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesmort as bm
from bayesmort.report.figures.drawing import _style

SAMPLE = ("chain", "draw")


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata()


def points(ax, marker):
    return next(each for each in ax.lines if each.get_marker() == marker).get_xydata()


def band_at(collection, x):
    corners = collection.get_paths()[0].vertices
    return np.unique(corners[corners[:, 0] == x, 1])


def words(drawn):
    return " ".join(text.get_text() for text in drawn.figure.findobj(Text))


def drawn_words(drawn):
    """The text as it is typeset; mathematics would be split into letters."""
    picture = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        drawn.figure.savefig(picture, format="svg")
    nodes = ElementTree.fromstring(picture.getvalue()).iterfind(".//{*}text")
    return [node.text for node in nodes]


@pytest.fixture(scope="module")
def backtest(counts):
    models = {"$x^{": "lee-miller", "_classic": "classical-lee-carter"}
    return bm.backtest(counts, models, origins=[2004, 2006], horizon=5, seed=1, progress=False)


@pytest.fixture(scope="module")
def by_cause(fit, labels):
    shares = np.random.default_rng(1).dirichlet(np.ones(9), (2, fit.mx.sizes["age"]))
    coords = {"age": fit.mx["age"], "cause": [*labels, "a", "b", "c", "d"]}
    causes = tuple(xr.DataArray(each, dims=("age", "cause"), coords=coords) for each in shares)
    male = fit.mx.sel(sex="male")
    return bm.arriaga(male.sel(year=1995), male.sel(year=2012), causes=causes)


def test_fan_shows_the_quantiles_of_the_draws_and_the_observed_values(forecast, counts):
    ax = bm.plot.fan(forecast, age=65, select={"sex": "male"})
    draws = forecast.life_expectancy(65).sel(sex="male", year=2027)
    assert line(ax, "Male")[[0, -1], 0].tolist() == [1995, 2027]
    assert line(ax, "Male")[-1, 1] == pytest.approx(np.median(draws))
    for band, tail in zip(ax.collections, (0.25, 0.1, 0.025), strict=True):
        assert band_at(band, 2027) == pytest.approx(np.quantile(draws, [tail, 1 - tail]))
    observed = bm.life_expectancy(counts.sel(sex="male"), 65)
    assert points(ax, "o")[:, 1] == pytest.approx(observed.to_numpy())
    assert ax.get_ylabel() == "Life expectancy at age 65 (years)"


def test_fan_of_rates_is_per_thousand_and_keeps_years_without_deaths(quick_fit, counts):
    data = counts.sel(sex="male").copy(deep=True)
    data["deaths"].loc[{"year": 2000, "age": 5}] = 0
    fit = quick_fit(bm.LeeCarter(), data)
    ax = bm.plot.fan(fit, "mx", age=5)
    assert line(ax, "Male")[:, 1] == pytest.approx(1000 * fit.mx.sel(age=5).median(SAMPLE))
    assert points(ax, "|")[:, 0].tolist() == [2000]
    assert ax.get_yscale() == "log"


def test_future_k_is_the_index_that_gives_the_forecast_rates(fit, forecast):
    a, b = (fit.posterior[name].sel(sex="female", age=60) for name in "ab")
    k = (np.log(forecast.mx.sel(sex="female", age=60)) - a) / b
    drawn = line(bm.plot.fan(forecast, "k"), "Female")[:, 1]
    fitted = fit.posterior["k"].sel(sex="female").median(SAMPLE)
    assert drawn == pytest.approx(np.append(fitted, k.median(SAMPLE)))


def test_fan_takes_any_draws_or_intervals_and_a_slice_of_years(forecast):
    annuity = bm.demography.annuity(forecast.mx.sel(sex="male"), 0.03, 65)
    ax = bm.plot.fan(bm.intervals(annuity, 0.9), select={"year": slice(2020, None)}, label="Price")
    assert line(ax, "Male")[0] == pytest.approx([2020, np.median(annuity.sel(year=2020))])
    assert "90% interval" in words(ax)
    assert ax.get_ylabel() == "Price"
    assert bm.plot.fan(annuity).get_ylabel() == "Annuity at age 65"


def test_schedule_puts_grouped_counts_at_their_middles_under_single_age_rates(areas, labels):
    ax = bm.plot.schedule(areas, select={"region": "=1+1"})
    data = areas.data.sel(region="=1+1")
    assert line(ax, "=1+1")[:, 0].tolist() == list(range(91))
    cell = data.sel(age=70)
    assert dict(points(ax, "o"))[72] == pytest.approx(1000 * cell["deaths"] / cell["exposure"])
    ranges = ax.collections[-1].get_segments()
    assert len(ranges) == data["deaths_max"].notnull().sum() > 0
    assert all(high / low == pytest.approx(3) for (_, low), (_, high) in ranges)


def test_survival_spans_fitted_and_forecast_years(fit, forecast):
    ax = bm.plot.survival(forecast, year=[2000, 2020], select={"sex": "female"})
    for year, result in ((2000, fit), (2020, forecast)):
        lx = bm.life_table(result.mx.sel(sex="female", year=year))["lx"]
        assert line(ax, str(year))[:, 1] == pytest.approx(100 * lx.median(SAMPLE))


def test_parameters_has_a_panel_each(fit):
    for ax, name in zip(bm.plot.parameters(fit).axes, "abk", strict=True):
        median = fit.posterior[name].sel(sex="male").median(SAMPLE)
        assert line(ax, "Male")[:, 1] == pytest.approx(median)


@pytest.mark.parametrize("years", [range(2000, 2012), range(1980, 2011, 5), [2000, 2001, 2004]])
def test_improvement_recovers_a_known_yearly_fall_whatever_the_spacing(years):
    year = xr.DataArray(list(years), coords={"year": list(years)})
    fall = xr.DataArray([0.04, 0.02, -0.01], coords={"age": [0, 40, 80]})
    figure = bm.plot.improvement(0.01 * (1 - fall) ** (year - 1980))
    cells = figure.axes[0].collections[0].get_array()
    assert cells.count() == 3 * (len(years) - 1)
    assert cells.min(axis=1).tolist() == pytest.approx([4, 2, -1])
    assert cells.max(axis=1).tolist() == pytest.approx([4, 2, -1])
    assert (figure.axes[0].lines[0].get_ydata() > 80).all(), "only worsening cells are dotted"


def test_residuals_have_a_panel_for_each_group(fit):
    expected = bm.evaluation.residuals(fit).sel(sex="male").T
    ax = bm.plot.residuals(fit).axes[1]
    assert ax.get_title("left") == "Male"
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_arriaga_sums_ages_within_draws(fit):
    parts = bm.arriaga(fit.mx.sel(sex="male", year=2012), fit.mx.sel(sex="female", year=2012))
    ax = bm.plot.arriaga(parts, ages=[0, 40, 80])
    ex = fit.life_expectancy().sel(year=2012).mean(SAMPLE)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(float(ex[0] - ex[1]))
    middle = parts["total"].sel(age=slice(40, 79)).sum("age")
    whisker = ax.collections[0].get_segments()[1][:, 1]
    assert whisker == pytest.approx(np.quantile(middle, [0.025, 0.975]))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0-39", "40-79", "80+"]


def test_causes_add_up_to_the_gap_in_both_views(by_cause, labels):
    gap = float(by_cause["total"].sum("age").mean())
    stacked, totals = bm.plot.arriaga(by_cause), bm.plot.arriaga(by_cause, by="cause")
    assert sum(bar.get_height() for bar in stacked.patches) == pytest.approx(gap)
    assert sum(bar.get_width() for bar in totals.patches) == pytest.approx(gap)
    assert "3 other causes" in drawn_words(stacked)
    assert set(labels) <= set(drawn_words(totals))


def test_pyramid_area_is_the_population_in_unequal_groups(counts):
    ax = bm.plot.pyramid(counts, compare=1995)
    for name, side in (("Male", -1), ("Female", 1)):
        x, y = line(ax, name).T
        people = counts["population"].sel(year=2012, sex=name.lower()).sum()
        assert np.trapezoid(x, y) == pytest.approx(side * float(people))


def test_pyramid_of_a_projection_has_bands(counts, fit, forecast):
    fertility = bm.demography.fertility_schedule(1.8)
    future = bm.project(counts["population"], [fit.mx, forecast.mx], fertility, 10)
    draws = future["population"].sel(year=2022, sex="female", age=80)
    corners = bm.plot.pyramid(future).collections[3].get_paths()[0].vertices
    for end in np.quantile(draws, [0.025, 0.975]):
        assert np.isclose(corners[corners[:, 1] == 80, 0], end).any()


def test_ranking_orders_by_median_and_keeps_labels_as_text(areas, labels):
    ax = bm.plot.ranking(areas)
    median = areas.life_expectancy().median(SAMPLE).to_series().sort_values(ascending=False)
    assert line(ax, "Median")[:, 0] == pytest.approx(median.to_numpy())
    shown = [text for text in drawn_words(ax) if any(text[:4] == name[:4] for name in labels)]
    assert all(
        name.startswith(text.rstrip("…")) for text, name in zip(shown, median.index, strict=True)
    )


def test_ranking_of_many_names_both_ends_and_a_group_without_a_value():
    values = np.random.default_rng(0).normal(np.arange(200.0), 0.01, (30, 200))
    values[:, 7] = np.nan
    ax = bm.plot.ranking(xr.DataArray(values, dims=("draw", "area"), coords={"area": range(200)}))
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert (names[0], names[-1]) == ("area 199 (1)", "area 7 (no value) (200)")


def test_ranking_takes_chiang(counts):
    result = bm.chiang(counts)
    whisker = bm.plot.ranking(result, age=65).collections[0].get_segments()[0][:, 0]
    cell = result.sel(year=2012, age=65, sex="female")
    assert whisker == pytest.approx([cell["lower"].item(), cell["upper"].item()])


def test_coverage_and_pit_agree_with_the_scores(backtest):
    table = backtest.table("horizon").query("target == 'deaths' and model == '_classic'")
    figure = bm.plot.coverage(backtest, target="deaths")
    assert figure.axes[1].lines[2].get_ydata() == pytest.approx(100 * table["coverage_95"])
    assert {"$x^{", "_classic"} <= set(drawn_words(figure))
    pit = backtest.scores.query("target == 'deaths' and model == '_classic'")["pit"]
    bars = bm.plot.pit(backtest, target="deaths").axes[1].patches
    assert bars[0].get_height() == pytest.approx(100 * (pit < 0.1).mean())
    assert sum(bar.get_height() for bar in bars) == pytest.approx(100)


@pytest.mark.parametrize(
    "name", ["fan", "schedule", "survival", "ranking", "parameters", "improvement", "residuals"]
)
def test_a_failed_fit_is_marked_and_settings_are_left_alone(name, fit, failed_fit):
    draw = getattr(bm.plot, name)
    with mpl.rc_context({"font.size": 17, "axes.grid": False}):
        before = dict(mpl.rcParams)
        assert "DIAGNOSTICS FAILED" in words(draw(failed_fit))
        assert dict(mpl.rcParams) == before
    assert "DIAGNOSTICS FAILED" not in words(draw(fit))


def test_figures_draw_into_what_they_are_given(fit):
    from matplotlib import pyplot

    left, right = Figure(layout="constrained").subfigures(1, 2)
    ax = left.add_subplot()
    assert bm.plot.schedule(fit, ax=ax) is ax
    assert bm.plot.residuals(fit, figure=right) is right
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_save_writes_each_format_the_same_every_time(fit, tmp_path, suffix, start):
    files = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for path in files:
        bm.plot.save(bm.plot.fan(fit), path, dpi=50)
    assert files[0].read_bytes().startswith(start)
    assert files[0].read_bytes() == files[1].read_bytes()
    assert b"/Type3" not in files[0].read_bytes()


@given(st.text(alphabet="$\\^_{}a ", min_size=1, max_size=8))
def test_no_label_is_read_as_mathematics(label):
    assert Text()._preprocess_math(_style.literal(label)) == (label, False)


def test_neighbouring_series_differ_without_colour():
    first, second = (
        np.dot(mpl.colors.to_rgb(look.colour), [0.3, 0.59, 0.11]) for look in _style.LOOKS[:2]
    )
    assert abs(first - second) > 0.2
    assert len({look.dash for look in _style.LOOKS}) == len(_style.LOOKS)


def test_mistakes_name_the_way_out(fit, areas, counts, tmp_path):
    for mistake, message in [
        (lambda: bm.plot.fan(areas), "schedule shows rates by age"),
        (lambda: bm.plot.fan(fit, select={"sex": "femal"}), "Did you mean 'female'"),
        (lambda: bm.plot.fan(fit, "mx", age=62), "Unknown age 62"),
        (lambda: bm.plot.fan(fit.mx), "Choose with select="),
        (lambda: bm.plot.fan(counts), "It holds: deaths"),
        (lambda: bm.plot.schedule(fit, year=2050), "Unknown year 2050"),
        (lambda: bm.plot.parameters(areas), "no single index"),
        (lambda: bm.plot.residuals(areas), "each year and age"),
        (lambda: bm.plot.pit(fit), "result of backtest"),
        (lambda: bm.plot.save(Figure(), tmp_path / "a.jpg"), "Valid: .png, .svg, .pdf"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            mistake()


def test_matplotlib_loads_late_and_the_report_needs_no_display(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = (
        "import sys, bayesmort as bm, bayesmort.report; bm.write_table\n"
        "assert 'matplotlib' not in sys.modules\n"
        "bm.write_report(bm.load('fit.nc'), 'report.html')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    environment = os.environ | {"MPLBACKEND": "TkAgg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "report.html").is_file()


def test_age_labels_slant_where_the_axes_are_narrow():
    from matplotlib.figure import Figure

    data = bm.regroup(bm.example("denmark").sel(sex="male"), ages=[0, 1, *range(10, 91, 10)])
    parts = bm.arriaga(data.sel(year=1980), data.sel(year=2010))
    axes = [bm.plot.arriaga(parts, ax=Figure((inches, 3)).add_subplot()) for inches in (6.5, 3)]
    assert [ax.get_xticklabels()[0].get_rotation() for ax in axes] == [0, 45]

"""The report in headless Chromium, with the network off."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.report.page import _payload
from bayesmort.results._tables import interval_table


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("There is no Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture(scope="module")
def denmark(forecast, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    bm.write_report(forecast, path)
    return path


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report. Any script error, or any request for another file, fails the test."""
    faults, contexts = [], []

    def open_page(source, width=1000, **options):
        path = source
        if isinstance(source, bm.Fit | bm.Forecast):
            bm.write_report(source, path := tmp_path / "report.html", title="<u>Title</u>")
        size = {"width": width, "height": 800}
        contexts.append(browser.new_context(offline=True, viewport=size, **options))
        page, own = contexts[-1].new_page(), (path.as_uri(), "data:", "blob:")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def download(page, words):
    with page.expect_download() as started:
        page.get_by_role("button", name=words).click()
    return pd.read_csv(io.BytesIO(started.value.path().read_bytes()))


def test_group_and_age_choose_what_the_pointer_and_the_keys_read(visit, denmark, forecast, counts):
    page = visit(denmark)
    page.select_option("select[name=sex]", label="Male")
    page.select_option("#expectancy select", label="65")
    chart, tip = page.locator("#expectancy .chart"), page.locator("#expectancy .tip")
    chart.hover(position={"x": chart.bounding_box()["width"] - 20, "y": 100})
    draws = forecast.life_expectancy(65).sel(sex="male", year=2027)
    low, middle, high = np.quantile(draws, [0.1, 0.5, 0.9])
    assert (
        tip.inner_text().split()[:7]
        == f"2027 Median: {middle:.1f} 80%: {low:.1f} to {high:.1f}".split()
    )
    chart.press("Home")
    chart.press("ArrowRight")
    observed = float(bm.life_expectancy(counts.sel(sex="male", year=1996), 65))
    assert tip.inner_text().endswith(f"Observed: {observed:.1f}")


def test_the_numbers_under_a_chart_follow_its_choices(visit, denmark, forecast):
    page = visit(denmark)
    page.click("#schedule summary")
    page.select_option("#schedule select", label="2020")
    cells = page.locator("#schedule tbody").last.locator("tr").first.locator("td").all_inner_texts()
    rate = 1000 * np.median(forecast.mx.sel(sex="female", year=2020, age=90))
    assert cells[:3] == ["90+", "Female", f"{rate:.4f}"]


def test_downloads_equal_the_package_s_intervals(visit, denmark, forecast):
    page = visit(denmark)
    for words, draws in (
        ("death rates", forecast.mx),
        ("life expectancy", forecast.life_expectancy([0, 20, 40, 60, 65, 80, 90])),
    ):
        table = download(page, words).query("year > 2012").reset_index(drop=True)
        pd.testing.assert_frame_equal(table, interval_table(bm.intervals(draws)), rtol=1e-5, atol=0)


def test_labels_stay_text_and_nothing_overflows_a_phone(visit, areas, labels):
    page = visit(areas, width=320, has_touch=True)
    assert page.locator("select[name=region] option").all_text_contents() == labels
    assert page.locator("#key-figures tbody th").all_text_contents() == labels
    assert areas.data.attrs["source"] in page.inner_text("#record")
    page.click("#ranking summary")
    for label in labels:
        page.select_option("select[name=region]", label=label)
        assert page.text_content("#schedule .note").startswith(label)
    page.locator("#ranking .chart").tap(position={"x": 62, "y": 80})
    highest = areas.life_expectancy().median(("chain", "draw")).idxmax().item()
    assert page.text_content("#schedule .note").startswith(highest)
    page.locator("#ranking .chart").press("Home")
    assert page.text_content("#ranking .tip").startswith(highest)
    assert page.locator("main :is(img, b, i, u)").count() == 0
    assert page.title() == "<u>Title</u>"
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    regions = download(page, "life expectancy")["region"].unique().tolist()
    assert regions == [labels[0], "'=1+1", *labels[2:]]


def test_a_failure_is_first_on_the_page_and_marks_charts_and_downloads(visit, failed_fit):
    page = visit(failed_fit)
    assert page.inner_text("main").startswith("Diagnostics failed.")
    assert page.locator(".failed-mark").count() == page.locator(".chart").count() == 3
    assert set(download(page, "death rates")["diagnostics"]) == {"failed"}


def test_a_thinned_page_says_so_and_keeps_its_numbers(visit, forecast, monkeypatch):
    monkeypatch.setattr(_payload, "_MOST_CELLS", 400)
    page = visit(forecast)
    table = download(page, "death rates")
    assert "only some of the ages or years" in page.inner_text("#tables")
    assert {2012, 2027} < set(table["year"]) < set(range(1995, 2028))
    median = np.median(forecast.mx.sel(sex="male", year=2027, age=90))
    assert table["median"].iloc[-1] == pytest.approx(median, rel=1e-5)


def test_one_schedule_without_groups_years_or_life_table(visit, quick_fit, counts):
    data = counts.sel(sex="male", year=2012, age=slice(15, 40), drop=True)
    page = visit(quick_fit(bm.PSpline(), data))
    assert page.locator("select").count() == 0
    assert download(page, "death rates")["age"].tolist() == list(range(15, 45))


def test_printing_from_a_phone_redraws_for_paper(visit, denmark):
    page = visit(denmark, width=360)
    record = "window.printed = document.querySelector('.chart svg').viewBox.baseVal.width"
    page.evaluate(f"addEventListener('beforeprint', () => {{ {record} }})")
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.printed") > 600
    page.emulate_media(media="print")
    assert not page.locator("select:visible, button:visible").count()


def test_without_scripts_there_is_still_a_chart_and_a_table(visit, denmark):
    page = visit(denmark, java_script_enabled=False)
    assert page.locator("noscript img").bounding_box()["height"] > 300
    assert page.locator("#key-figures").is_visible()


def test_a_forecast_without_a_fit_is_drawn_without_observations(visit, forecast):
    page = visit(bm.Forecast.from_rates(forecast.mx))
    assert page.locator("#charts svg[viewBox]").count() >= 3
    assert "Observed" not in page.locator("#charts").inner_text()


def test_many_rates_take_less_room_and_keep_four_digits(visit, forecast, monkeypatch):
    full, length = download(visit(forecast), "death rates"), _rates_length(forecast)
    monkeypatch.setattr(_payload, "MOST_CELLS_IN_FULL", 400)
    short = download(visit(forecast), "death rates")
    assert _rates_length(forecast) < 0.6 * length
    pd.testing.assert_frame_equal(short, full, rtol=6e-4, atol=0)


def _rates_length(forecast):
    return len(_payload.payload(forecast.fit, forecast)["rates"]["values"])


def test_the_residual_map_follows_the_choice_of_group(visit, denmark, fit):
    page = visit(denmark)
    assert page.locator("#residual-maps h3").all_text_contents() == ["Female", "Male"]
    page.select_option("#groups select", label="Male")
    drawn = [
        path.get_attribute("d").count("M") for path in page.locator("#residual-maps path").all()
    ]
    residuals = bm.evaluation.residuals(fit).sel(sex="male")
    assert sum(drawn[:-1]) == residuals.size
    assert drawn[-1] == pytest.approx(int((residuals > 1).sum()), abs=3), "warm cells are dotted"


def test_a_past_forecast_is_charted_with_what_happened(visit, forecast, counts, tmp_path):
    bm.write_report(forecast, path := tmp_path / "record.html", backtest=True)
    page = visit(path)
    page.select_option("#past-forecast select", label="2009")
    page.click("#past-forecast summary")
    observed = bm.life_expectancy(counts).sel(sex="male", year=2012).item()
    assert "with data to 2009" in page.text_content("#past-forecast h2")
    assert float(page.locator("#past-forecast td").last.text_content()) == round(observed, 1)

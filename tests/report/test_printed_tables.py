"""Printed tables: their decimals, headings and captions, and that LaTeX compiles them."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.report._numbers import Decimals


@pytest.fixture
def written(tmp_path):
    def write(table, ending="tex", **options):
        bm.write_table(table, path := tmp_path / f"table.{ending}", **options)
        return [re.sub(" +", " ", line).strip() for line in path.read_text("utf-8").splitlines()]

    return write


def spread(centres, half):
    """Draws whose 80% interval is each centre, give or take `half`."""
    values = np.add.outer(np.linspace(-1.25, 1.25, 101) * half, centres)
    return xr.DataArray(
        values, dims=("draw", "year"), coords={"year": 2000 + np.arange(len(centres))}
    )


@given(st.floats(1e-4, 1e6), st.floats(1e-5, 10), st.integers(0, 3))
def test_limits_differ_and_have_the_same_decimals(lower, share, least):
    upper = lower * (1 + share)
    low, high = Decimals.apart(least, [(lower, upper)]).interval(lower, upper).split(" to ")
    assert float(low) < float(high)
    assert len(low.partition(".")[2]) == len(high.partition(".")[2]) >= least


def test_a_narrow_interval_gives_the_whole_table_more_decimals(written):
    assert written(bm.intervals(spread([81.5, 19.0], 0.02), 0.8))[4:6] == [
        r"2000 & 81.50 & 81.48 to 81.52 \\",
        r"2001 & 19.00 & 18.98 to 19.02 \\",
    ]


def test_neither_rounding_error_nor_a_median_near_zero_adds_decimals(written):
    assert written(bm.intervals(spread([81.5, 82], 1e-12), 0.8))[4].endswith(r"81.5 & 81.5 \\")
    assert "0.00 & $-$2.00 to 2.00" in written(bm.intervals(spread([1e-5, 3], 2), 0.8))[4]


def test_the_value_is_headed_by_its_quantity_and_shared_labels_are_the_caption(forecast, written):
    ex = forecast.life_expectancy().sel(sex="female", year=[2015, 2020])
    assert written(bm.intervals(ex, 0.8))[:4] == [
        r"\begin{tabular}{rrr}",
        r"\multicolumn{3}{l}{Female} \\",
        r"\toprule",
        r"Year & Life expectancy at birth (years) & 80\% interval \\",
    ]
    lines = written(forecast.mx.sel(age=80, year=[2020]), "md")
    assert lines[0].startswith("| Sex | Death rate at age 80-84 | 50% interval |")
    assert lines[-1] == "Table: 2020"


def test_a_heading_of_ones_own_leaves_the_age_to_the_caption(forecast, written):
    ex = forecast.life_expectancy(65).sel(year=2020)
    lines = written(ex.sel(sex="female") - ex.sel(sex="male"), label="Sex gap")
    assert "{2020, age 65}" in lines[1]
    assert lines[3].startswith(r"Sex gap & 50\% interval")


def test_a_spreadsheet_keeps_its_constant_columns(forecast, written):
    assert written(forecast.life_expectancy(), "csv")[0].startswith("sex,year,age,mean,median,")


def test_confidence_limits_stand_beside_their_own_estimate(counts, written):
    one = counts.sel(year=2012, sex="male")
    assert written(bm.chiang(one, 0.9), "md")[0].startswith("| Age | ex | 90% interval |")
    healthy = bm.demography.sullivan(one, {0: 0.05, 65: 0.3}, {0: 900, 65: 400})
    assert written(healthy, "md")[0].startswith("| Age | ex | healthy\\_ex | 95% interval |")


def test_ranks_have_one_row_for_each_estimate(areas, written, tmp_path):
    ranked = bm.ranks(areas.life_expectancy(), "region")
    bm.write_table(ranked, tmp_path / "ranks.csv")
    table = pd.read_csv(tmp_path / "ranks.csv")
    assert table["rank_median"].tolist() == ranked["rank_median"].values.tolist()
    assert table.filter(like="probability_").to_numpy() == pytest.approx(ranked["probability"].data)
    assert set(table["level"]) == {0.95}
    lines = written(ranked, "md")
    assert lines[0] == "| Region | Chance above the mean | Rank | 95% interval |"
    assert re.search(r"\| [01]\.\d\d \| \d \| \d( to \d)? \|$", lines[2])
    assert len(written(ranked["probability"], "csv")) == 1 + 5 * 5


def test_variables_of_draws_stand_side_by_side(written, tmp_path):
    both = xr.Dataset({"e0": spread([81.5], 1), "e65": spread([19.0], 2), "known": ("year", [7])})
    heading, _, row, _, caption = written(both, "md", label="Years")
    assert heading.startswith("| e0 | 50% interval | 80% interval | 95% interval | e65 | 50%")
    cells = row.strip("| ").split(" | ")
    assert cells[::2] == ["81.5", "80.5 to 82.5", "19.0", "17.0 to 21.0", "7"]
    assert caption == "Table: Years: 2000"
    bm.write_table(both, tmp_path / "both.csv")
    assert pd.read_csv(tmp_path / "both.csv")["e65_upper_80"].item() == pytest.approx(21)
    with pytest.raises(bm.DataError, match="e0_mean"):
        written(both.rename(known="e0_mean"))


@pytest.mark.parametrize("order", list(itertools.permutations(["country", "sex", "year"])))
def test_labels_come_in_the_order_of_the_dimensions(written, order):
    draws = spread([80, 81], 1).expand_dims(sex=["female", "male"], country=["A", "B"])
    for table in (turned := draws.transpose("draw", *order), bm.intervals(turned)):
        assert written(table, "csv")[0].startswith(",".join(order))


def test_latex_compiles(forecast, areas, counts, labels, tmp_path):
    if not shutil.which("pdflatex") or subprocess.call(["kpsewhich", "booktabs.sty"]):
        pytest.skip("There is no pdflatex with booktabs")
    awkward = [*labels, "[1] ~ #", "* Fürth, Besançon, Łódź", "≥ 85"]
    tables = [
        forecast.life_expectancy().sel(year=[2015, 2020]),
        forecast.life_expectancy().sel(year=2020).diff("sex"),
        bm.life_table(counts.sel(year=2012, sex="male")),
        bm.ranks(areas.life_expectancy(), "region"),
        areas.life_expectancy().isel(region=2),
        pd.DataFrame({"a_name & 5%": awkward, "value": -np.arange(len(awkward)) / 3}),
    ]
    countries = pd.Index(["Österreich", "España"], name="country")
    at_65 = xr.concat([forecast.life_expectancy(65).sel(year=[2015, 2020])] * 2, countries)
    tables += [at_65.sel(year=2020), at_65.sel(country="España"), forecast.mx.sel(age=80)]
    tables.append(xr.Dataset({"e65": at_65, "twice": 2 * at_65}).sel(year=2020))
    # Labels as long as these are no ordinary table's.
    may_overrun = {3, 4}
    for at, table in enumerate(tables):
        bm.write_table(table, tmp_path / f"t{at}.tex")
    body = "\n\n".join(
        rf"{{\hfuzz={999 if at in may_overrun else 0}pt \input{{t{at}}}\par}}"
        for at in range(len(tables))
    )
    floated = r"\begin{table}\caption{Mine}\input{t0}\end{table}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}{floated}"
        r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout[-2000:]
    assert not re.findall(r"Overfull \\hbox.*", run.stdout)
    assert (tmp_path / "paper.pdf").stat().st_size

"""Every number is used or named, the file checks the reading, and advice works."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayesmort as bm
from bayesmort.data.reading._grid import column_number
from bayesmort.data.reading._selection import DataOptions, load_data


def with_flags(path, words):
    """Read with the flags of a command."""
    options = {}
    for name, value in zip(words[::2], words[1::2], strict=True):
        options.setdefault(name[2:].replace("-", "_"), []).append(value)
    repeated = {name for name in options if getattr(DataOptions, name) == ()}
    return load_data(
        [path], DataOptions(**{k: v if k in repeated else v[-1] for k, v in options.items()})
    )


def named(account, what):
    """The rows or columns that the account lists as left out."""
    number = int if what == "row" else column_number
    lists = re.findall(
        rf"the numbers in {what} (.*?)(?: are left out)?\.$", "\n".join(account.left_out), re.M
    )
    ends = [re.split("[-:]", run) for listed in lists for run in listed.split(", ")]
    return {n for run in ends for n in range(number(run[0]), number(run[-1]) + 1)}


ODD = ["Total", "Unknown", "Babies", "Open-ended age class", "Working age", "Note: revised", ""]


@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    odd=st.lists(
        st.tuples(st.integers(0, 7), st.sampled_from(ODD)), max_size=2, unique_by=lambda o: o[1]
    ),
    first=st.sampled_from([0, 1]),
    last=st.sampled_from(["6", "6+"]),
    across=st.booleans(),
    extra=st.sampled_from([None, "Weight", "Checked by", ""]),
    stray=st.sampled_from([None, 0, 99]),
)
def test_every_number_is_used_or_named(write, odd, first, last, across, extra, stray):
    ages = [*map(str, range(first, 6)), last]
    for position, label in odd:
        ages.insert(position, label)
    numbers = iter(range(10_007, 10**6, 1013))
    others = ["2019", "2020", *([] if extra is None or across else [extra])]
    cells = [[next(numbers) for _ in others] for _ in ages]
    if "Total" in ages:
        cells[ages.index("Total")] = list(np.delete(cells, ages.index("Total"), 0).sum(axis=0))
    rows = [["Age", *others], *([age, *row] for age, row in zip(ages, cells, strict=True))]
    if across:
        rows = [["Year", *ages], *map(list, list(zip(*rows, strict=True))[1:])]
    if stray is not None:
        rows.insert(stray, ["Source: register", next(numbers)])
    rows.insert(0, ["Deaths"])
    try:
        account = bm.inspect(write("\n".join(",".join(map(str, row)) for row in rows)))
    except bm.DataError:
        return
    result, told = account.data["deaths"].to_numpy(), " ".join(account.left_out)
    for r, row in enumerate(rows, 1):
        for c, cell in enumerate(row):
            if isinstance(cell, str) or cell in result:
                continue
            label = next(h for h in rows if h[0] == "Year")[c] if across else row[0]
            if label == "Total" and "totals over age" in told:
                continue
            if label == "Unknown" and "unknown age" in told:
                continue
            assert r in named(account, "row") or c in named(account, "column"), (r, c, rows)
    # Nothing that could be one of the ages is left out.
    for label in {"Babies", "Working age"} & set(ages):
        before, after = (set(part) - set(ODD) for part in np.split(ages, [ages.index(label)]))
        opened = last == "6+" or "Open-ended age class" in ages
        assert (not before and first == 0) or (not after and opened), rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx,ex\n0,.1,9.5\n1,.2,8.6\n2,.5,7.7\n3,1,6.8", r"qx gives a mortality of 0\.\d+, but its ex of"),
        ("age,deaths,population,mx\n0,50,100,.0005\n1,60,100,.0006\n2+,70,100,.0007", r"0\.\d+, but its mx of 0\.0005"),
        ("age,deaths,population,rate per 1000\n0,50,100,0.5\n1+,60,100,0.6", "rate 0.6, but .* give 600"),
        ("age,deaths\n0,100\n1+,200\nTotal,400", "adds up to 300, but the file gives 400"),
        ("Deaths\nage,males,females,total\n0+,100,200,400", "adds up to 300, but the file gives 400"),
        ("age,deaths,population\n0,500,100.5\n1+,9000,800.25", "9,500 deaths in 901 person-years"),
        ("age,qx,lx\n0,.5,100000\n1,.2,99950\n2,.3,99930\n3,.4,99900", "--rates-per 1000"),
        ("age,deaths (%)\n0,25\n1+,70", "percentages"),
        ("Population\nage,%\n0,25\n1+,75", "percentages"),
        ("age,population\n0,10.5\n1,20.5\n2,30\n3+,39", "percentages"),
        ("Percentage of the population\nage,2020\n60,1.5\n61,1.4", "percentages"),
    ],
)  # fmt: skip
def test_the_file_checks_the_reading(write, content, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(write(content))


def test_a_total_of_more_ages_than_the_file_has_is_no_fault(write, told):
    assert "gives 900" in told(write("age,deaths\n60,100\n61+,200\nTotal,900"))[1]


REFUSED = [
    "age,deaths\nBabies,5\n1,6\n2+,7",
    "year,Babies,1-4,5-9,10-14,15+\n2020,5,6,7,8,9",
    "age,deaths\n0,5\n1,n.v.\n2+,7",
    "age,deaths\n0,5\n1,-99\n2+,7",
    "age,deaths\n0,5\n1+,7\n,12",
    "age,deaths,deaths\n0,5,6\n1+,7,8",
    "age,deaths\n0,5\n1,6,3\n2+,7",
    "age,deaths\n0-4,5\n3-9,6\n5+,7",
    "age,deaths\n0,100\n1+,200\nAll ages,400",
    "year,Total,0-4,5-9,10+\n2020,900,100,100,100",
    "age,males,females,total\n0+,100,200,400",
    "age,deaths\nUnder 7 days,5\n1+,7",
    "age,deaths,population\n0,500,100.5\n1+,9000,800.25",
    "age,deaths,population,rate per 1000\n0,50,100,0.5\n1+,60,100,0.6",
    "age,qx,ex\n0,.1,9.5\n1,.2,8.6\n2,.5,7.7\n3,1,6.8",
    "age,population\n0,10.5\n1,20.5\n2,30\n3+,39",
    "region,age,deaths\nA,0,5\n,1+,7\nA,2+,7",
    "age,2024.06,2024.07\n0,5,6\n1+,7,8",
    "sex,age,deaths\n1,0+,5\n2,0+,6",
]


@pytest.mark.parametrize("content", REFUSED)
def test_advice_gets_further(write, content):
    path, words, seen = write(content, "deaths.csv"), [], set()
    for _ in range(3):
        try:
            with_flags(path, words)
        except bm.DataError as error:
            message = str(error)
        else:
            break
        assert message not in seen
        seen.add(message)
        advice = re.search(r"\((--[a-z-]+[ =][^)]*)\)", message)[1].replace("=AGE", "=0")
        words += shlex.split(re.sub(r"^(--[a-z-]+)=", r"\1 ", advice))
    else:
        pytest.fail(message)
    assert seen


def test_every_part_of_a_layout_can_be_given(workbook):
    rows = [
        [None, "Register of 2020, thousands"],
        [None, "Aldur?", "A", "B", None, "other", "table"],
        [None, "i", 1, 50, None, 7, 8],
        [None, "ii", 2, 60, None, 9, 10],
        [None, "iii", 3, 70],
        [None, "sum of a kind", 4, 80],
    ]
    path = workbook({"One": rows, "Two": [["age", "births"], ["0+", 1]]})
    options = {"age_labels": {"i": 0, "ii": "1-4", "iii": "5+"}, "sheet": "One"}
    options |= {"columns": {"age": "@B", "deaths": "C", "exposure": 4}}
    for layout in (
        {"header_row": 2, "cells": "One!B3:D5"},
        {"header_row": "none", "cells": "B3:D5"},
    ):
        data = bm.read(path, **options, **layout, multiplier={"exposure": 10})
        assert_array_equal(data["deaths"], [[1, 2, 3]])
        assert_array_equal(data["exposure"], [[500, 600, 700]])


def test_a_heading_comes_before_a_letter(write):
    path = write("age,C,other\n0,1,7\n1+,2,8\n")
    assert list(bm.read(path, columns={"deaths": "C"})["deaths"]) == [1, 2]
    assert list(bm.read(path, columns={"deaths": "@C"})["deaths"]) == [7, 8]


def test_a_range_takes_the_title_of_its_own_block(write):
    path = write("Deaths of males\nage,n\n0,1\n1+,2\n\nDeaths of females\nage,n\n0,3\n1+,4\n")
    assert_array_equal(bm.read(path, cells="7:9")["deaths"].sel(sex="female"), [3, 4])


@pytest.mark.parametrize(
    "options",
    [
        {"cells": "B5"},
        {"cells": "C1:A9"},
        {"cells": "Other!A:B"},
        {"header_row": 40},
        {"header_row": "top"},
        {"age_labels": {"Babies": 0}},
        {"age_labels": {"0": "young"}},
        {"multiplier": 0},
        {"multiplier": {"population": 1000}},
        {"columns": {"exposure": "@Z"}},
    ],
)
def test_options_that_cannot_apply_are_refused(write, options):
    with pytest.raises(bm.DataError):
        bm.read(write("age,deaths\n0,1\n1+,2\n"), **options)


def test_inspect_shows_the_grid_and_how_to_repeat_it(workbook):
    rows = [["Deaths, 2020"], [], ["Age", "Males", "Rank"], [0, 5, 1], ["1+", 6, 2], ["Total", 11]]
    path = workbook({"Notes": [["Nothing"]], "Data": rows})
    account = bm.inspect(path)
    assert re.search(r"age +deaths +left out\n +1 +title.*\n +3 +heading +Age", repr(account))
    assert re.search(r"6 +total +Total +11", repr(account))
    assert account.options == (
        "--sheet Data --header-row 3:3 --cells A4:C6 --column age=@A --column deaths=@B"
    )
    assert with_flags(path, shlex.split(account.options)).identical(account.data)
    with pytest.raises(bm.DataError, match=r"(?s)lacks ages.*A +B\n.*\n?1 +heading +who +what"):
        bm.inspect(workbook({"A": [["who", "what"], ["a", 1]]}))


def test_a_fault_in_one_series_of_many_is_told(told):
    table = pd.DataFrame({"age": range(4), "qx": [0.1, 0.2, 0.5, 1], "ex": [2.48, 1.7, 1, 0.5]})
    years = [table.assign(year=year) for year in range(2000, 2012)]
    years[3]["ex"] += 5
    assert "contradicts itself in 1 series. At year 2003" in told(pd.concat(years))[1]
    with pytest.raises(bm.DataError, match="year 2003"):
        bm.read(pd.concat(years[:4]))


def test_units_of_rates_and_of_the_population_beside_them(write):
    assert_array_equal(bm.read(write("age,1000qx\n0,5\n1,2\n"))["qx"], [0.005, 0.002])
    data = bm.read(write("year,age,mx,mean population\n2014-2016,0+,0.01,500\n"))
    assert data["exposure"].item() == 1500


def test_percentages_beside_counts_are_left_out(write):
    assert list(bm.read(write("age,deaths,deaths (%)\n0,1,25\n1+,3,75\n"))) == ["deaths"]


def test_a_row_of_units(write):
    data = bm.read(write("Bevölkerung\nAlter;männlich;weiblich\n;1 000;1 000\n0+;1,5;1,25\n"))
    assert_array_equal(data["population"], [[1250], [1500]])

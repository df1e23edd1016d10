"""Options of ``value`` and ``portfolio`` in combination, against sums on a table of constant q."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

AGES = np.arange(60, 111)


@pytest.fixture
def table(tmp_path):
    rates = pd.DataFrame({"year": 2020, "age": AGES, "qx": np.where(AGES < 110, 0.1, 1)})
    rates.to_csv(path := tmp_path / "table.csv", index=False)
    return path


@pytest.fixture
def value(cli, table):
    return lambda *flags: cli("value", table, "--interest", 0, "--age", 60, *flags)


def column(result, name):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out))[name]


def test_a_deferred_annuity_stops_in_the_year_given(value):
    result = value("--deferral", 3, "--until", 2025)
    assert_allclose(column(result, "annuity"), 0.9**3 + 0.9**4)
    assert_allclose(column(result, "insurance"), 1 - 0.9**5)
    assert "Only an annuity follows --deferral" in result.err


@pytest.mark.parametrize("deferral", [5, 1.5])
def test_a_deferral_must_leave_whole_years(value, deferral):
    result = value("--deferral", deferral, "--until", 2025)
    assert result.code == 2
    assert "fewer than 5" in result.err


@pytest.mark.parametrize("flag", ["--reserves", "--commutation"])
def test_options_that_play_no_part_are_named(value, flag):
    assert "follows --indexation" in value(flag, "--indexation", 0.02).err
    assert "Only an annuity" not in value(flag).err


@pytest.mark.parametrize(("flags", "second"), [((), 0.081), (("--no-cohort",), 0.09)])
def test_a_scale_gives_cohort_or_period_values(value, tmp_path, flags, second):
    pd.DataFrame({"age": AGES, "rate": 0.1}).to_csv(scale := tmp_path / "scale.csv", index=False)
    result = value("--scale", scale, "--year", 2021, "--term", 3, *flags)
    assert_allclose(column(result, "annuity"), 1 + 0.91 + 0.91 * (1 - second))


def test_members_may_be_born_day_first(cli, table, tmp_path):
    (members := tmp_path / "members.csv").write_text("birth,amount\n02/07/1910,1\n")
    command = ("portfolio", table, "--members", members, "--interest", 0, "--simulations", 10)
    assert "--date-format" in cli(*command).err
    result = cli(*command, "--date-format", "%d/%m/%Y")
    assert_allclose(column(result, "best_estimate"), 1 + 0.45 / 0.95)

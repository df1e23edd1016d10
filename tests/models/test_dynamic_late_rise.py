"""A rise at the end of data that the rule for crises cannot judge gets a notice."""

import warnings

import numpy as np
import pytest

import bayesmort as bm
from tests import simulated

AGES = np.arange(40, 95, 5)
SPACED, SHORT, LONG = np.arange(1982, 2023, 5), np.arange(2017, 2023), np.arange(1990, 2023)


def notices(years, factor, exposure=1e6, periods=False, **options):
    rates = np.exp(-9.8 + 0.09 * AGES) * np.where(years == years[-1], factor, 1)[:, None]
    data = simulated.counts(rates, years, AGES, exposure, np.random.default_rng(0))
    if periods:
        data["year"].attrs["periods"] = " ".join(f"{y}:{y - 2}-{y + 2}" for y in years)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bm.DynamicLeeCarter(**options)._check(data)
    return " ".join(text for each in caught if (text := str(each.message)).startswith("Mortality"))


@pytest.mark.parametrize("years", [SPACED, SHORT, np.append(LONG[:-8], 2022)])
def test_a_late_rise_is_named(years):
    assert "rose by 20%" in notices(years, 1.2)
    assert not notices(years, 1.02)


def test_the_rule_for_crises_speaks_alone_where_it_applies():
    said = notices(LONG, 1.2)
    assert "jumped in 2022" in said
    assert "rose by" not in said


def test_chance_is_no_rise():
    assert not notices(SPACED, 1.2, exposure=300)


def test_naming_a_year_of_the_period_settles_only_a_mild_rise():
    assert not notices(SPACED, 1.2, periods=True, shock_years=[2020])
    assert "from 2017 to 2022" in notices(SPACED, 1.2, periods=True, shock_years=[2019])
    assert "from 2017 to 2022" in notices(SPACED, 3, periods=True, shock_years=[2020])

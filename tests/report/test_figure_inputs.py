"""Figures take mortality in any form, and refuse the rest in words."""

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesmort as bm
from tests.demography.schedules import ABRIDGED, counts, draws, rates


@pytest.mark.parametrize("names", [["qx"], "qx", ["lx"], ["ex"], ["deaths", "exposure"]])
def test_a_schedule_shows_rates_whichever_column_is_given(names):
    data = bm.life_table(rates(ABRIDGED)).assign(counts(ages=ABRIDGED))
    ax = bm.plot.schedule(data[names], ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata()[2:15], 1000 * rates(ABRIDGED)[2:15], rtol=0.02)


def test_a_fan_is_of_one_age():
    forecast = bm.Forecast.from_rates(draws(rates().expand_dims(year=[2020, 2021])))
    with pytest.raises(bm.DataError, match="one number"):
        bm.plot.fan(forecast, age=[0, 65])

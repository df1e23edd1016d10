import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesmort as bm
from tests.demography.schedules import (
    ABRIDGED,
    by_age,
    counts,
    draws,
    published,
    published_value,
    rates,
)


def split(data, **shares):
    parts = xr.concat([data.deaths * share for share in shares.values()], "cause")
    return data.assign(deaths=parts.assign_coords(cause=list(shares)))


@given(st.integers(0, 1000), st.booleans())
def test_arriaga_sums_to_the_gap_on_every_draw(seed, symmetric):
    first = bm.life_table(draws(rates(ABRIDGED), seed, sd=0.5), radix=100_000)
    second = bm.life_table(draws(rates(ABRIDGED), seed + 1, sd=0.5))
    parts = bm.arriaga(first, second, symmetric=symmetric)
    assert_allclose(parts.total.sum("age"), (second.ex - first.ex).sel(age=0), atol=1e-9, rtol=0)
    assert_allclose(parts.direct + parts.indirect, parts.total, atol=1e-12)


def test_arriaga_follows_the_textbook_terms():
    one, two = bm.life_table(rates(ABRIDGED) * 1.4), bm.life_table(rates(ABRIDGED))
    parts = bm.arriaga(one, two)
    assert_allclose(parts.direct, one.lx * (two.Lx / two.lx - one.Lx / one.lx), atol=1e-12)
    indirect = two.Tx.shift(age=-1) * (one.lx / two.lx - (one.lx / two.lx).shift(age=-1))
    assert_allclose(parts.indirect, indirect.fillna(0), atol=1e-12)
    gap = (one.lx + two.lx) * (two.ex - one.ex) / 2
    expected = gap - gap.shift(age=-1, fill_value=0)
    assert_allclose(bm.arriaga(one, two, symmetric=True).total, expected, atol=1e-12)


def test_identical_tables_give_zeros():
    data = split(counts(), heart=0.4, other=0.6)
    assert not bm.arriaga(data, data).to_dataarray().any()


@pytest.mark.parametrize("leftover", [0, 1e-10])
def test_causes_that_cancel_get_their_separate_effects(leftover):
    data = bm.regroup(counts(), open_age=100)
    swap = 0.01 * (data.age == 60)
    first = split(data, heart=0.4, other=0.6)
    parts = bm.arriaga(first, split(data, heart=0.4 + swap, other=0.6 - swap + leftover))
    alone = bm.life_expectancy(split(data, heart=0.4 + swap, other=0.6)) - bm.life_expectancy(data)
    assert_allclose(parts.by_cause.sel(age=60), [alone, -alone], rtol=0.01)
    assert_allclose(parts.by_cause.sum("cause"), parts.total, atol=1e-12)


def test_chosen_years_and_sexes_pair_up():
    data = bm.example("denmark")
    parts = bm.arriaga(data.sel(year=[1980]), data.sel(year=[2010]))
    ex = bm.life_expectancy(data)
    assert_allclose(parts.total.sum("age"), ex.sel(year=2010) - ex.sel(year=1980))
    with pytest.raises(bm.DataError, match="same members of 'year'"):
        bm.arriaga(data.sel(year=[1980, 1981]), data.sel(year=[1981, 1982]))
    with pytest.raises(bm.DataError, match="age groups differ"):
        bm.arriaga(data, bm.regroup(data, open_age=85))


@given(st.integers(0, 1000))
def test_kitagawa_sums_to_the_gap_on_every_draw(seed):
    first = counts().assign(mx=draws(rates(), seed))
    second = first.assign(mx=draws(rates(), seed + 1), exposure=first.exposure * (1 + first.age))
    crude = [(one.mx * one.exposure).sum("age") / one.exposure.sum() for one in (first, second)]
    parts = bm.kitagawa(first, second).sum("age")
    assert_allclose(parts.rate + parts.composition, crude[1] - crude[0], atol=1e-12, rtol=0)


def test_kitagawa_with_ages_that_one_population_lacks():
    first = by_age([0, 50, 100, 105], deaths=[2, 30, 0, 1], exposure=[1000, 1000, 0, 0])
    second = by_age([0, 50, 100, 105], deaths=[1, 30, 5, 0], exposure=[500, 1000, 10, 0])
    parts = bm.kitagawa(first, second)
    assert_allclose(parts.rate[:3], 0)
    assert_allclose(parts.total.sum(skipna=False), 36 / 1510 - 33 / 2000)


def test_deleting_a_cause_raises_survival_to_the_share_left():
    data = split(bm.regroup(counts(), open_age=100), heart=0.25, other=0.75, none=0)
    table = bm.life_table(data)
    deleted = bm.demography.cause_deleted(data, "heart")
    assert_allclose(deleted.lx, table.lx**0.75)
    assert_allclose(deleted.ex[-1], table.ex[-1] / 0.75)
    xr.testing.assert_allclose(bm.demography.cause_deleted(data, "none"), table)
    many = bm.demography.cause_deleted(draws(table.mx, sd=0), "heart", deaths=data.deaths)
    assert_allclose(many.ex.isel(chain=1, draw=3), deleted.ex)
    with pytest.raises(bm.DataError, match="No deaths are left"):
        bm.demography.cause_deleted(data, ["heart", "other"])


def test_us_females_1935_and_1995(reference):
    box, ages = published(reference, "phg_box3_4_arriaga_us_females_1935_1995")
    tables = [by_age(ages, lx=box[f"lx_{year}"], ex=box[f"ex_{year}"]) for year in (1935, 1995)]
    total = bm.arriaga(*tables).total
    assert_allclose(total, box.expected_contribution, atol=0.015)
    assert_allclose(total.sum(), published_value(reference, "box3_4", "e0_difference"))


def test_india_and_china_by_cause(reference):
    box, ages = published(reference, "phg_box4_3_cause_decomposition_india_china_1990")
    names = ["CD", "NCD", "Injuries"]
    tables, shares = [], []
    for country in ("India", "China"):
        tables.append(bm.life_table(by_age(ages, mx=box[f"{country}_nmx"]), ax="constant"))
        columns = {name: box[f"{country}_{name}"] for name in names}
        shares.append(by_age(ages, **columns).to_dataarray("cause"))
    parts = bm.arriaga(*tables, causes=tuple(shares))
    # At 15-29 the rates, 0.0021 and 0.0015, leave their gap and so its effect uncertain by 1/6.
    assert (abs(parts.total - box.expected_all.to_numpy()) < np.where(ages == 15, 0.11, 0.05)).all()
    assert_allclose(parts.by_cause.T, box[[f"expected_{name}" for name in names]], atol=0.05)


def test_us_females_without_neoplasms(reference):
    box, ages = published(reference, "phg_ch4_cause_deleted_us_females_1991")
    deaths = by_age(
        ages, neoplasms=box.deaths_neoplasms, other=box.deaths_all - box.deaths_neoplasms
    ).to_dataarray("cause")
    table = bm.life_table(by_age(ages, lx=box.lx, ax=box.nax), radix=100_000)
    deleted = bm.demography.cause_deleted(table, "neoplasms", deaths=deaths, graduate_ax=True)
    assert_allclose(deleted.lx, box.expected_lx_deleted, atol=0.5)
    assert_allclose(deleted.ax, box.expected_nax_deleted, atol=5e-4)
    assert_allclose(deleted.ex, box.expected_ex_deleted, atol=5e-3)


def test_sweden_and_kazakhstan(reference):
    box, ages = published(reference, "kitagawa_sweden_kazakhstan")
    countries = [
        by_age(ages, deaths=box[f"deaths_{name}"], exposure=box[f"pop_{name}"])
        for name in ("kazakhstan", "sweden")
    ]
    parts = 1000 * bm.kitagawa(*countries).sum("age")
    printed = {"total": "cdr_sweden_minus_kazakhstan", "rate": "rate_component"}
    for name, quantity in (printed | {"composition": "composition_component"}).items():
        expected = published_value(reference, "kitagawa", f"{quantity}_per_1000")
        assert parts[name] == pytest.approx(expected, abs=5e-7)


def test_suppressed_causes_still_add_up_to_all_deaths():
    data = bm.regroup(counts(), open_age=90)
    parts = split(data, heart=0.4, other=0.6).assign(deaths_all_causes=data.deaths)
    parts["deaths"][1, :20] = np.nan
    assert_allclose(bm.life_expectancy(parts), bm.life_expectancy(data))
    with pytest.warns(bm.Notice, match="suppressed"):
        deleted = bm.demography.cause_deleted(parts, "heart")
    assert_allclose(deleted.lx, bm.life_table(data).lx ** 0.6)

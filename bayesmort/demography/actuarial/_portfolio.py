"""The distribution of the value of many pensions, from each draw of mortality and from luck."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice, whole_number
from bayesmort._random import generator, seed_or_random
from bayesmort._types import Array
from bayesmort.demography.actuarial._interest import Interest, discount
from bayesmort.demography.actuarial._lives import living
from bayesmort.demography.actuarial._members import Members
from bayesmort.demography.actuarial._values import instalments

SOLVENCY = 0.995
_USUAL_SIMULATIONS, _FEW_SIMULATIONS = 4000, 1000
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class _Cohort:
    """Lives of one group and age last birthday: the share `alive` by (draw, birthday), and the
    `part` of the current year of age that each has lived."""

    alive: Array
    part: Array

    @property
    def now(self) -> Array:
        """The share alive at each life's exact age, by (draw, life)."""
        return 1 - (1 - self.alive[:, 1:2]) * self.part

    def shares(self, times: Array) -> list[tuple[Array, Array]]:
        """The birthdays before and after each (life, time), with their weights in survival."""
        ages = self.part[:, None] + times
        before, last = ages.astype(int), self.alive.shape[1] - 1
        past = ages - before
        return [(np.minimum(before, last), 1 - past), (np.minimum(before + 1, last), past)]

    def lifetimes(self, random: np.random.Generator, simulations: int) -> Array:
        """Years to death by (simulation, life), from inverting the survivors."""
        left = self.now * (1 - random.random((simulations, len(self.part))))
        # A binary search of every draw at once, for the last birthday that as many reach.
        steps = self.alive.shape[1].bit_length()
        alive = np.pad(self.alive, ((0, 0), (0, 2**steps - self.alive.shape[1]))).ravel()
        first = np.arange(0, len(alive), 2**steps)[:, None]
        at = np.broadcast_to(first, left.shape).copy()
        for step in 2 ** np.arange(steps)[::-1]:
            at += step * (alive[step:].take(at) >= left)
        before, after = alive.take(at), alive[1:].take(at)
        return at - first + (before - left) / (before - after) - self.part


def value_members(
    members: Members,
    survival: Callable[[int], xr.DataArray],
    interest: Interest,
    *,
    year: int | None,
    per_year: int,
    arrears: bool,
    indexation: Interest,
    simulations: int | None,
    seed: int | None,
) -> xr.Dataset:
    """What `bayesmort.portfolio` gives. `survival` is ``px`` from an age, for those of that age."""
    tables, sample = _survivors(members, survival)
    drawn = "draw" in sample.dims
    if drawn and simulations is not None:
        raise DataError("Each draw of mortality is simulated once: leave out simulations.")
    if not drawn:
        count = _USUAL_SIMULATIONS if simulations is None else simulations
        sample = xr.DataArray(
            np.zeros((1, whole_number("simulations", count, 2))), dims=("chain", "draw")
        )
    if sample.size < _FEW_SIMULATIONS:
        notice(f"{sample.size} simulations are too few for the 99.5% point to be more than rough.")
    years = max(alive.shape[-1] for alive in tables.values()) - 1
    times, amounts = instalments(years, per_year, arrears, indexation)
    present = amounts * discount(interest, times)
    if present.ndim > 1:
        raise DataError("A portfolio takes one rate or YieldCurve of interest, and of indexation.")

    seed = seed_or_random(seed)
    keys = (members.age, members.amount, members.group)
    random = generator(seed, "portfolio", *(xr.DataArray(key, dims="member") for key in keys))

    def received(lives: _Cohort) -> Array:
        """How many instalments each life survives to, in each simulation."""
        return (
            np.ceil((lives.lifetimes(random, sample.size) - times[0]) * per_year)
            .astype(int)
            .clip(min=0)
        )

    expected, each = np.zeros(sample.size), np.zeros(len(members.age))
    changes = np.zeros((sample.size, len(times) + 1))
    for rows, own, partner in _blocks(members, tables, max(sample.size, len(times))):
        first = members.wait[rows] * per_year
        values = members.amount[rows] * _annuities(own, first, times, present.to_numpy())
        stop = received(own)
        # The period in which a pension starts pays its share.
        for start, share in ((np.floor(first), 1 - first % 1), (np.ceil(first), first % 1)):
            if share.any():
                _pay(changes, start.astype(int), stop, share * members.amount[rows])
        if partner is not None:
            passed = members.partner_amount[rows]
            values += passed * _reversions(own, partner, times, present.to_numpy())
            later = received(partner)
            _pay(changes, stop, later, passed)
        expected += values.sum(axis=1)
        np.add.at(each, rows, values.mean(axis=0))

    # Summed from the end, so that years in which nobody is alive hold exactly nothing.
    paid = -changes[:, :0:-1].cumsum(axis=1)[:, ::-1].clip(max=0) + 0.0
    value = paid @ present.to_numpy()
    flows = (paid * amounts.to_numpy()).reshape(*sample.shape, years, per_year).sum(axis=-1)
    trend = float(expected.std(ddof=1)) if drawn and sample.size > 1 else 0.0
    luck = np.sqrt(np.mean((value - expected) ** 2))
    along = "duration" if year is None else "year"
    return xr.Dataset(
        {
            "best_estimate": expected.mean(),
            "sd": np.hypot(trend, luck),
            "sd_trend": trend,
            "sd_luck": luck,
            "value_995": np.quantile(value, SOLVENCY),
            "value": (sample.dims, value.reshape(sample.shape)),
            "expected": (sample.dims, expected.reshape(sample.shape)),
            "cash_flow": ((*sample.dims, along), flows),
            "member_value": ("member", each),
        },
        {dim: sample[dim].to_numpy() for dim in sample.dims}
        | {along: (year or 0) + np.arange(years)},
        {"seed": seed},
    )


def _survivors(
    members: Members, survival: Callable[[int], xr.DataArray]
) -> tuple[dict[int, Array], xr.DataArray]:
    """For each whole age, the share alive by (group, draw, birthday); and the draws' labels."""
    ages = np.append(members.age, members.partner_age[members.partner_amount > 0])
    tables = {}
    # The youngest comes first, so that a fit is forecast once.
    for age in np.unique(ages.astype(int)).tolist():
        px = survival(age).sel(members.groups).transpose(*members.groups, ..., "age")
        sample = px.isel(dict.fromkeys([*members.groups, "age"], 0), drop=True)
        tables[age] = living(px.to_numpy().reshape(-1, sample.size, px.sizes["age"]))
    return tables, sample


def _blocks(
    members: Members, tables: dict[int, Array], per_life: int
) -> Iterator[tuple[Array, _Cohort, _Cohort | None]]:
    """Rows, one for each life, whose members share a table and whose partners do."""

    def cohort(ages: Array, groups: Array) -> _Cohort:
        age = int(ages[0])
        if np.isnan(alive := tables[age][groups[0]]).any():
            raise DataError(
                f"A life aged {age} meets a missing death rate. Smooth the rates, or merge the "
                "oldest ages (--open-age)."
            )
        return _Cohort(alive, ages - age)

    lives = np.repeat(np.arange(len(members.age)), members.count)
    partnered = members.partner_amount > 0
    keys = [members.group, members.age.astype(int), members.partner_group]
    keys.append(np.where(partnered, members.partner_age, -1).astype(int))
    step = max(1, _CELLS_AT_ONCE // per_life)
    for alike in pd.Series(lives).groupby([key[lives] for key in keys]).indices.values():
        for start in range(0, len(alike), step):
            rows = lives[alike[start : start + step]]
            partner = None
            if partnered[rows[0]]:
                partner = cohort(members.partner_age[rows], members.partner_group[rows])
            yield rows, cohort(members.age[rows], members.group[rows]), partner


def _annuities(lives: _Cohort, first: Array, times: Array, present: Array) -> Array:
    """Expected values by (draw, life), of instalments from the `first`, which may be a fraction."""
    birthdays = lives.alive.shape[1]
    times = times[times < birthdays - 1]
    due = present[: len(times)] * (np.arange(1, len(times) + 1) - first[:, None]).clip(0, 1)
    weights = sum(_by_row(at, due * share, birthdays) for at, share in lives.shares(times))
    return lives.alive @ np.transpose(weights) / lives.now


def _reversions(own: _Cohort, partner: _Cohort, times: Array, present: Array) -> Array:
    """The partner's annuity less the joint one, which is linear in products of their survivors."""
    alone = _annuities(partner, np.zeros(len(partner.part)), times, present)
    times = times[times < min(own.alive.shape[1], partner.alive.shape[1]) - 1]
    # At any time, the birthdays around the two lives are at most two apart.
    birthdays, gaps = own.alive.shape[1], np.arange(-2, 3)
    weights = sum(
        _by_row(
            x * len(gaps) + y - x - gaps[0], present[: len(times)] * a * b, birthdays * len(gaps)
        )
        for (x, a), (y, b) in product(own.shares(times), partner.shares(times))
    )
    beside = partner.alive.take(np.arange(birthdays)[:, None] + gaps, axis=1, mode="clip")
    both = (own.alive[:, :, None] * beside).reshape(len(own.alive), -1)
    return alone - both @ np.transpose(weights) / (own.now * partner.now)


def _pay(changes: Array, start: Array, stop: Array, amounts: Array) -> None:
    """Record, for each simulation, that `amounts` are paid from one instalment up to another."""
    rows = changes.shape[1] * np.arange(len(changes))[:, None]
    paid = (amounts * (start < stop)).ravel()
    np.add.at(changes.ravel(), (rows + np.minimum(start, stop)).ravel(), paid)
    np.add.at(changes.ravel(), (rows + stop).ravel(), -paid)


def _by_row(places: Array, amounts: Array, length: int) -> Array:
    """Each row's amounts, added up in their places."""
    flat = places + length * np.arange(len(places))[:, None]
    return np.bincount(flat.ravel(), amounts.ravel(), len(places) * length).reshape(-1, length)

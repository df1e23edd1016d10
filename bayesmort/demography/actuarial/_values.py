"""Commutation columns, and present values on one life or two."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, one_number, whole_number, yes_or_no
from bayesmort._types import Array
from bayesmort.demography._ages import matched, sum_upward, survivors
from bayesmort.demography.actuarial._interest import Interest, YieldCurve, discount, flat_rate
from bayesmort.demography.actuarial._lives import Lives, Status, chance, living, positive
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._single_ages import yearly_survival

Ages = float | Sequence[float] | None
Benefit = Literal["death", "endowment", "pure-endowment"]


def commutation(
    table: Mortality, interest: float | xr.DataArray, *, radix: float = 100_000
) -> xr.Dataset:
    """Commutation columns by single age, to 110 or beyond.

    With ``v = 1 / (1 + interest)``: ``D = v^x l`` and ``C = v^(x+1) d``. ``N``, ``S``, ``M`` and
    ``R`` sum ``D``, ``N``, ``C`` and ``M`` from each age upward.

    Parameters
    ----------
    table
        A period or cohort life table, or anything that `life_table` takes. Age groups, the open
        one included, are split into single years.
    interest
        The effective annual rate, such as 0.03. A DataArray of rates broadcasts: each holds for
        the whole term, so it cannot run along ``age``.
    radix
        Survivors at the first age.

    Returns
    -------
    xarray.Dataset
        ``Dx, Nx, Sx, Cx, Mx, Rx``.
    """
    if isinstance(interest, YieldCurve):
        raise DataError(
            "Commutation columns need one rate of interest. annuity, insurance, premium and "
            "reserve take a YieldCurve."
        )
    v = 1 / (1 + flat_rate(interest))
    px, v = matched(yearly_survival(table), v)
    alive = survivors(px) * v ** px["age"] * one_number("radix", radix)
    dying = alive * v * (1 - px)
    nx, mx = sum_upward(alive), sum_upward(dying)
    columns = {"Dx": alive, "Nx": nx, "Sx": sum_upward(nx)}
    columns |= {"Cx": dying, "Mx": mx, "Rx": sum_upward(mx)}
    return xr.Dataset(columns, attrs=px.attrs).transpose(..., "age")


def annuity(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    deferral: float = 0,
    arrears: bool = False,
    per_year: int = 1,
    indexation: Interest = 0.0,
    partner: Mortality | None = None,
    partner_age: Ages = None,
    status: Status | None = None,
) -> xr.DataArray:
    """The expected present value of 1 a year while alive: the sum of ``v(t) l(x+t) / l(x)``.

    Deaths are spread evenly over each year of age.

    Parameters
    ----------
    table
        As in `commutation`.
    interest
        The effective annual rate, such as 0.03; a `YieldCurve`; or a DataArray of flat rates,
        which gives a value for each.
    age
        One exact age or several, such as 65 or 63.5. By default every whole age.
    term
        The most years that it is paid for. By default for life.
    deferral
        The years before it starts.
    arrears
        Pay at the end of each period instead of the start.
    per_year
        Instalments a year.
    indexation
        The yearly rise ``g``, given as `interest` is. Periods that start ``k`` whole years from now
        pay ``(1 + g)^k`` a year, so the amount also rises while it is deferred.
    partner, partner_age
        The table and the age of a second, independent life. Draws and groups that both tables
        have are paired, so select each life's sex.
    status
        For two lives: pay while both live (``"joint"``), while either does (``"last-survivor"``),
        or to the partner after the first life's death (``"reversionary"``).

    Returns
    -------
    xarray.DataArray
    """
    if not 0 <= one_number("deferral", deferral) < np.inf:
        raise DataError(f"deferral must be a number of years, 0 or more; got {deferral!r}.")
    lives = Lives(table, age, partner, partner_age, status)
    years = _years(term, lives)
    times, amounts = instalments(years, per_year, arrears, indexation, deferral)
    amounts, v = matched(amounts, discount(interest, times))
    return lives.expect(times, amounts * v, "annuity").transpose(*v.dims[:-1], ...)


def insurance(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
    partner: Mortality | None = None,
    partner_age: Ages = None,
    status: Status | None = None,
) -> xr.DataArray:
    """The expected present value of a sum insured of 1.

    On death, at the end of that year of the policy: the sum of ``v(k+1) d(x+k) / l(x)``. On
    survival to the end of the term: ``v(n) l(x+n) / l(x)``.

    Parameters
    ----------
    table, interest, age, partner, partner_age
        As in `annuity`.
    term
        The years ``n`` of cover. By default whole life.
    benefit
        Paid on ``"death"``, on survival (``"pure-endowment"``), or on either (``"endowment"``).
    status
        For two lives: the death is the first (``"joint"``) or the second (``"last-survivor"``).

    Returns
    -------
    xarray.DataArray
    """
    return _insurance(Lives(table, age, partner, partner_age, status), interest, term, benefit)


def premium(
    table: Mortality,
    interest: Interest,
    age: Ages = None,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
    partner: Mortality | None = None,
    partner_age: Ages = None,
    status: Status | None = None,
) -> xr.DataArray:
    """The level net premium, paid yearly in advance over the term: insurance over annuity-due.

    Parameters
    ----------
    table, interest, age, term, benefit, partner, partner_age, status
        As in `insurance`.

    Returns
    -------
    xarray.DataArray
    """
    return _premium(Lives(table, age, partner, partner_age, status), interest, term, benefit)


def reserve(
    table: Mortality,
    interest: Interest,
    age: float,
    *,
    term: int | None = None,
    benefit: Benefit = "death",
) -> xr.DataArray:
    """The net premium reserve of a policy in force, just before each premium.

    After ``t`` years it is the benefits still to come less the premiums:
    ``(M(x+t) - P N(x+t)) / D(x+t)`` for whole life. A `YieldCurve` is that of the day of issue, so
    later reserves rest on its forward rates.

    Parameters
    ----------
    table, interest, term, benefit
        As in `insurance`.
    age
        The age at issue.

    Returns
    -------
    xarray.DataArray
        By ``duration`` ``t``.
    """
    lives = Lives(table, one_number("age", age))
    level, life = _premium(lives, interest, term, benefit), lives.first
    times = np.arange(_years(term, lives) + 1)

    def kernel(px: Array, v: Array, level: Array) -> Array:
        alive = chance(living(px), life.offsets[0], times)
        due = -level[..., None] * v * alive
        if benefit != "pure-endowment":
            due[..., :-1] -= v[..., 1:] * np.diff(alive)
        due[..., -1] = v[..., -1] * alive[..., -1] * float(benefit != "death")
        return (due[..., ::-1].cumsum(axis=-1)[..., ::-1] / positive(v * alive))[
            ..., : px.shape[-1]
        ]

    px, v = matched(life.px.drop_vars(["age", "age_width"]), discount(interest, times))
    value = xr.apply_ufunc(
        kernel,
        px,
        v,
        level.drop_vars("age"),
        input_core_dims=[["age"], ["_time"], []],
        output_core_dims=[["duration"]],
        join="inner",
    )
    value = value.assign_coords(duration=times[: value.sizes["duration"]], age=life.ages)
    return value.rename("reserve").assign_attrs(life.px.attrs)


def instalments(
    years: int, per_year: int, arrears: bool, indexation: Interest, deferral: float = 0
) -> tuple[Array, xr.DataArray]:
    """When the instalments of 1 a year fall due, and their amounts."""
    if whole_number("per_year", per_year, 1) > 366:
        raise DataError(f"per_year is at most 366, for daily instalments; got {per_year}.")
    starts = deferral + np.arange(years * per_year) / per_year
    amounts = 1 / (per_year * discount(indexation, np.floor(starts + 1e-9), "indexation"))
    return starts + yes_or_no("arrears", arrears) / per_year, amounts


def _insurance(lives: Lives, interest: Interest, term: int | None, benefit: str) -> xr.DataArray:
    check_choice("benefit", benefit, ("death", "endowment", "pure-endowment"))
    if term is None and benefit != "death":
        raise DataError(f"The benefit {benefit!r} needs a term.")
    if lives.status == "reversionary":
        raise DataError(
            "Only an annuity is reversionary. Insure the first death ('joint') or the second "
            "('last-survivor')."
        )
    times = np.arange(_years(term, lives) + 1)
    v = discount(interest, times)
    # The chance of death in a year is that of being alive at its start less that at its end.
    on_death = v.shift(_time=-1, fill_value=0.0) - v.where(times > 0, 0.0)
    on_survival = v.where(times == times[-1], 0.0)
    amounts = {"death": on_death, "pure-endowment": on_survival}
    return lives.expect(times, amounts.get(benefit, on_death + on_survival), "insurance")


def _premium(lives: Lives, interest: Interest, term: int | None, benefit: str) -> xr.DataArray:
    cover = _insurance(lives, interest, term, benefit)
    times = np.arange(_years(term, lives))
    paying = lives.expect(times, discount(interest, times), "annuity")
    return cover.copy(data=cover.to_numpy() / paying.to_numpy()).rename("premium")


def _years(term: int | None, lives: Lives) -> int:
    return lives.horizon if term is None else min(whole_number("term", term, 1), lives.horizon)

"""Which ages a law is fitted to, and the rate that it gives each age group."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.demography._ages import age_positions
from bayesmort.demography.laws._forms import FORMS, Form
from bayesmort.demography.laws._likelihood import years_in_group
from bayesmort.demography.tables._kannisto import ORIGIN, TOP_AGE, middle_ages

# Data that start at this age or later have been cut on purpose.
_END_OF_CHILDHOOD = 15
_YOUNGEST_DEFAULT = 30
_FEWEST_GROUPS, _FEWEST_YEARS = 3, 10
_NUDGE = 1e-5


def first_fitted(known: xr.DataArray, start_age: int | None) -> int:
    """The position of the first age to fit, given which cells hold data."""
    ages, widths = known["age"].to_numpy(), known["age_width"].to_numpy()
    if start_age is not None:
        return 0 if start_age <= ages[0] else int(age_positions(ages, start_age)[0])
    usable = np.flatnonzero(known.any([dim for dim in known.dims if dim != "age"]))
    if ages[0] >= _END_OF_CHILDHOOD or not usable.size:
        return 0
    end = ages[usable[-1]] + np.nan_to_num(widths[usable[-1]], posinf=0)
    latest = min(ORIGIN, end - _FEWEST_YEARS, ages[usable[-_FEWEST_GROUPS:][0]])
    if latest < _YOUNGEST_DEFAULT:
        raise DataError(
            f"A law of old age needs {_FEWEST_GROUPS} groups with data from age "
            f"{_YOUNGEST_DEFAULT} up. Include older ages, or name the first with start_age."
        )
    return int(np.searchsorted(ages, latest, side="right")) - 1


def single_age_rates(form: Form, parameters: xr.Dataset, first: int, top: int) -> xr.DataArray:
    """The hazard in the middle of each year of age, the last being an open group."""
    ages = np.arange(first, top + 1)
    (parameters,) = xr.broadcast(parameters[list(form.parameters)])
    frame = parameters["B"]
    columns = {name: parameters[name].to_numpy()[..., None] for name in form.parameters}
    widths = np.append(np.ones(len(ages) - 1), np.inf)
    return xr.DataArray(
        form.hazard(columns, ages + 0.5 - ORIGIN),
        dims=(*frame.dims, "age"),
        coords={**frame.coords, "age": ages, "age_width": ("age", widths)},
    )


class GroupRates(NamedTuple):
    """``m = constant A + link(offset + level log B + slope b)``; each field is (member, age).

    For a single year of age this is the hazard at its middle. For a wider or open group it is the
    tangent, on the scale of the link, to the group's rate ``d / L`` in the law's own life table.
    That rate is so nearly linear there that the tangent at the posterior's mode stands in for it.
    """

    constant: Array
    offset: Array
    level: Array
    slope: Array

    def rates(self, logistic: bool, log_b: Any, b: Any, a: Any, xp: Any = np) -> Any:
        """`log_b` is log B, and `a` is Makeham's A."""
        odds = xp.exp(self.offset + self.level * log_b + self.slope * b)
        return self.constant * a + (odds / (1 + odds) if logistic else odds)


def wide_groups(population: xr.Dataset) -> Array:
    """The groups whose rate is not the hazard at one age. At 110+ it is, as in HMD's tables."""
    widths = population["age_width"].to_numpy()
    return (widths > 1) & ~(np.isinf(widths) & (population["age"].to_numpy() >= TOP_AGE))


def group_rates(logistic: bool, population: xr.Dataset, near: Mapping[str, Array]) -> GroupRates:
    """The rates of the population's groups, for parameters near ``log_B``, ``b`` and ``log_A``."""
    ages, widths = population["age"].to_numpy(), population["age_width"].to_numpy()
    ones, wide = np.ones((len(near["log_B"]), len(ages))), wide_groups(population)
    result = GroupRates(ones, 0 * ones, 1 * ones, ones * (middle_ages(ages, widths) - ORIGIN))
    if not wide.any():
        return result

    def central_rates(log_b: Array, b: Array, a: Array) -> Array:
        columns = dict(zip("BbA", np.broadcast_arrays(np.exp(log_b), b, a), strict=True))
        form = FORMS["kannisto-makeham" if logistic else "makeham"]
        return np.divide(*years_in_group(form, columns, ages[wide] - float(ORIGIN), widths[wide]))

    def linked(log_b: Array, b: Array) -> Array:
        senescent = central_rates(log_b, b, a) - constant * a
        return logit(np.minimum(senescent, 1 - 1e-9)) if logistic else np.log(senescent)

    # A law whose hazard does not rise has no life table, so the tangent is taken short of that.
    log_b, b = np.clip(near["log_B"], -12, 2)[:, None], np.clip(near["b"], 0.02, 0.3)
    a = np.exp(near.get("log_A", -np.inf))
    constant = (central_rates(log_b, b, a + _NUDGE) - central_rates(log_b, b, a)) / _NUDGE
    value = linked(log_b, b)
    level = (linked(log_b + _NUDGE, b) - linked(log_b - _NUDGE, b)) / (2 * _NUDGE)
    slope = (linked(log_b, b + _NUDGE) - linked(log_b, b - _NUDGE)) / (2 * _NUDGE)
    tangent = GroupRates(constant, value - level * log_b - slope * b, level, slope)
    for field, values in zip(result, tangent, strict=True):
        field[:, wide] = values
    return result

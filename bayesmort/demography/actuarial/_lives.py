"""One life or two, and the expected value of payments that depend on their survival."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice
from bayesmort._types import Array
from bayesmort.demography._ages import age_positions, matched
from bayesmort.demography.tables._inputs import Mortality
from bayesmort.demography.tables._single_ages import yearly_survival

Status = Literal["joint", "last-survivor", "reversionary"]


@dataclass(frozen=True)
class Life:
    """Lives of several exact `ages` on one table, whose `px` starts at the youngest of them."""

    px: xr.DataArray
    ages: Array

    @classmethod
    def of(cls, table: Mortality, age: Any) -> "Life":
        px = yearly_survival(table)
        held = px["age"].to_numpy()
        ages = held if age is None else as_array(age)
        whole = np.floor(ages) if ages.dtype.kind == "f" else age
        if age is not None:
            px = px.isel(age=slice(age_positions(held, whole).min(), None))
        return cls(px, ages.astype(held.dtype) if (ages % 1 == 0).all() else ages)

    @property
    def offsets(self) -> Array:
        """Each age in years since the first of `px`."""
        return np.atleast_1d(self.ages) - self.px["age"].item(0)


class Lives:
    """A life, or a couple whose lives are independent, and the `status` that is paid on."""

    def __init__(
        self,
        table: Mortality,
        age: Any,
        partner: Mortality | None = None,
        partner_age: Any = None,
        status: Status | None = None,
    ) -> None:
        self.first, self.second, self.status = Life.of(table, age), None, status
        if partner is None and partner_age is None and status is None:
            return
        if partner is None or partner_age is None or status is None or age is None:
            raise DataError(
                "A value on two lives needs age, the partner's table and partner_age, and a "
                "status: 'joint', 'last-survivor' or 'reversionary'."
            )
        check_choice("status", status, ("joint", "last-survivor", "reversionary"))
        self.second = Life.of(partner, partner_age)
        if self.second.ages.shape not in ((), self.first.ages.shape):
            raise DataError("Give one partner_age, or one for each age.")

    @property
    def horizon(self) -> int:
        """The years after which nobody is alive."""
        return max(life.px.sizes["age"] for life in (self.first, self.second) if life)

    def expect(self, times: Array, amounts: xr.DataArray, name: str) -> xr.DataArray:
        """The sum of `amounts`, each times the chance that the status holds at its time."""
        first, second = self.first, self.second

        def kernel(amounts: Array, px: Array, partner_px: Array | None = None) -> Array:
            alive, values = living(px), []
            if second is None or partner_px is None:
                for offset in first.offsets:
                    shares = _shares(offset + np.append(0, times), alive.shape[-1])
                    paid = np.einsum("...k,...k->...", alive, amounts @ shares[1:])
                    values.append(paid / positive(alive @ shares[0]))
                return np.stack(values, axis=-1)
            partner_alive = living(partner_px)
            for offset, partner_offset in np.broadcast(first.offsets, second.offsets):
                x, y = chance(alive, offset, times), chance(partner_alive, partner_offset, times)
                holds = x * y if self.status == "joint" else y * (1 - x)
                holds += x if self.status == "last-survivor" else 0
                values.append(np.einsum("...t,...t->...", holds, amounts))
            return np.stack(values, axis=-1)

        tables = [life.px.drop_vars(["age", "age_width"]) for life in (first, second) if life]
        value = xr.apply_ufunc(
            lambda *arrays: kernel(arrays[-1], *arrays[:-1]),
            *matched(*tables, amounts),
            input_core_dims=[*[["age"]] * len(tables), ["_time"]],
            output_core_dims=[["age"]],
            exclude_dims={"age"},
            join="inner",
            keep_attrs=False,
        )
        value = value.assign_coords(age=np.atleast_1d(first.ages))
        if second is not None:
            ages = np.broadcast_to(second.ages, value["age"].shape)
            value = value.assign_coords(partner_age=("age", ages))
        value = value if first.ages.ndim else value.isel(age=0)
        return value.rename(name).assign_attrs(first.px.attrs)


def living(px: Array) -> Array:
    """The share alive at each birthday, from 1 at the first to 0 after the last."""
    return np.insert(px.cumprod(axis=-1), 0, 1.0, axis=-1)


def chance(alive: Array, offset: float, times: Array) -> Array:
    """The chance that a life, `offset` years past the first birthday, lives to these times."""
    found = alive @ _shares(offset + np.append(0, times), alive.shape[-1]).T
    return found[..., 1:] / positive(found[..., :1])


def positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _shares(times: Array, birthdays: int) -> Array:
    """Deaths are even over each year of age, so survivors lie on a line between two birthdays."""
    return (1 - np.abs(times[:, None] - np.arange(birthdays))).clip(min=0)

"""From any mortality to the rates and a(x) of many life tables, a block at a time."""

from collections.abc import Callable, Mapping, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, as_array, check_choice, notice, one_number
from bayesmort._threads import in_threads, stretches
from bayesmort._types import Array
from bayesmort.data._limits import MAX_AGE
from bayesmort.data._meaning import causes_together, lone_cause, with_meaning
from bayesmort.data._names import check_names_free
from bayesmort.data._regroup import both_sexes
from bayesmort.data._schema import age_label, cell_name, check_range, has_counts
from bayesmort.demography.tables._ax import A0_RULES, AX_RULES, starts_wide, years_lived
from bayesmort.demography.tables._closing import Closer
from bayesmort.demography.tables._inputs import (
    Mortality,
    as_dataset,
    as_source,
    in_years,
    observed_rates,
)

COLUMNS = ("mx", "qx", "px", "ax", "lx", "dx", "Lx", "Tx", "ex")
AxOption = str | float | Sequence[float] | Array | xr.DataArray

# Small enough for the processor's cache, large enough to hide the cost of each NumPy call.
_CELLS_AT_ONCE = 200_000
_LAST_SURVIVORS = 90
_ONE_CAUSE = (
    "Give every cause. cause_deleted (--without) then shows what one costs in years; "
    "standardised_rate compares its rates."
)
_MALE = {"female": 0.0, "f": 0.0, "women": 0.0, "male": 1.0, "m": 1.0, "men": 1.0}


class Block(NamedTuple):
    """Some tables, one a column. The open group's a(x) is its life expectancy.

    `ax` has only the `rows`, which end with that group. The others are single ages with a = 1/2.
    """

    tables: slice
    mx: Array
    rows: Array
    ax: Array


class Schedules:
    """The input of a life table, flattened to one table a row.

    Where results stop short of the open group, `whole` is false, and that group may be anything.
    """

    def __init__(
        self,
        data: Mortality,
        *,
        sex: str | None = None,
        ax: AxOption = "auto",
        a0: str | float | None = None,
        close_out: str | int = "auto",
        whole: bool = True,
    ) -> None:
        data = as_dataset(data)
        # Finished tables by cause, such as those without each of several, are of all other causes.
        of_causes = whole and ("lx" not in data or "cause" in data["age"].attrs)
        data = _of_all_causes(data) if of_causes else data
        check_names_free(data, COLUMNS, "a life table")
        if isinstance(sex, str) and sex == "total" and "sex" in data.dims:
            data = both_sexes(data) or data
        self.whole, self.cause = whole, lone_cause(data) if of_causes else None
        self._data = data = as_source(data)
        if isinstance(close_out, str):
            check_choice("close_out", close_out, ("auto", "never"))
        else:
            close_out = one_number("close_out", close_out)
        self.source = "counts" if has_counts(data) else "mx" if "mx" in data else "qx"
        values = observed_rates(data) if has_counts(data) else data[self.source]
        given = _given_ax(data, ax, a0)
        if given is not None:
            values = values.broadcast_like(given).transpose(*values.dims, ...)
        self.values = values.transpose(..., "age")
        self.frame = self.values.isel(age=0, drop=True)
        self.count = self.frame.size
        if not self.count:
            raise DataError(f"The data hold no table: their sizes are {dict(self.values.sizes)}.")
        self.source_attrs = {key: data.attrs[key] for key in ("source",) if key in data.attrs}
        self.closer = Closer(data["age"].to_numpy(), data["age_width"].to_numpy(), close_out)
        self.ages, self.widths = self.closer.ages, self.closer.widths
        self.rule = ax if isinstance(ax, str) else "auto"
        self.infant_rule = a0 if isinstance(a0, str) else A0_RULES[0]
        self._values = self.flat(self.values)
        self._exposure = self.flat(data["exposure"]) if self.source == "counts" else None
        self._given = None if given is None else self.flat(given)
        self._male = self._by_table(_maleness(data, sex))
        self._open_rate = self._by_table(1 / data.get("ex", xr.DataArray(np.nan)))
        self._undefined = np.zeros(self.count, bool)
        self._deathless = np.zeros(self.count, bool)
        self._ageless = np.zeros(self.count, bool)
        self._overruled, self._counting = 0, Lock()

    def flat(self, array: xr.DataArray) -> Array:
        """A variable as (table, age)."""
        spread = array.variable.set_dims(dict(self.values.sizes))
        return spread.to_numpy().reshape(self.count, self.values.sizes["age"])

    def _by_table(self, array: xr.DataArray) -> Array:
        return array.variable.set_dims(dict(self.frame.sizes)).to_numpy().reshape(-1)

    def for_blocks(self, use: Callable[[Block], None]) -> None:
        """Pass on each block of closed tables, perhaps on threads. Call `report` afterwards."""
        parts = stretches(self.count, _CELLS_AT_ONCE // len(self.ages))
        in_threads(lambda tables: use(self._block(tables)), parts, self._values.size)

    def _block(self, tables: slice) -> Block:
        def columns(array: Array) -> Array:
            # Copied first, they are in the cache when they are turned.
            return np.array(array[tables].copy("K").T, dtype=float, order="C")

        mx = columns(self._values)
        given = None if self._given is None else columns(self._given)
        if not (mx.min() >= 0 and mx.max() < np.inf):
            # Among the last survivors, a death over zero exposure is a rate that is not known.
            mx[(mx == np.inf) & (self.ages[: len(mx), None] >= _LAST_SURVIVORS)] = np.nan
            if ((mx < 0) | np.isinf(mx)).any():
                known = (self.values != np.inf) | (self.values["age"] < _LAST_SURVIVORS)
                check_range(self.values.where(known), "The death rate")
        if self.source == "qx":
            mx, given = self._from_probabilities(mx, given, tables)
        exposure = None if self._exposure is None else columns(self._exposure)
        with self._counting:
            mx, modelled = self.closer.close(mx, exposure)

        closed = len(mx) - 1
        if given is not None:
            if modelled is not None:
                given[modelled] = np.nan
            given = np.concatenate([given, np.full_like(mx[len(given) :], np.nan)])[:closed]
            with self._counting:
                self._overruled += int((given * mx[:closed] > 1 + 1e-12).sum())
        peaks, rows = mx.max(axis=1), np.arange(len(mx))
        if given is None and self.rule == "auto" and (self.widths[:closed] == 1).all():
            rows = rows[(rows == 0) | (rows == closed) | ~(peaks <= 1)]
        ax = mx[rows]
        ax[:-1] = self._years_lived(ax[:-1], given, tables, rows[:-1])
        ax[-1] = 1 / np.where(mx[-1] > 0, mx[-1], np.nan)
        self._deathless[tables] = mx[-1] == 0
        self._undefined[tables] = np.isnan(mx[np.isnan(peaks)]).any(axis=0)
        self._ageless[tables] = ax[-1] > max(MAX_AGE - self.ages[-1], 20)
        if self.cause:
            mx[-1] = ax[-1] = np.nan
        return Block(tables, mx, rows, ax)

    def _years_lived(
        self, mx: Array, given: Array | None, tables: slice, rows: Array | slice
    ) -> Array:
        return years_lived(
            mx,
            self.ages[rows],
            self.widths[rows],
            self._male[tables],
            rule=self.rule,
            infant_rule=self.infant_rule,
            given=given,
        )

    def _from_probabilities(
        self, qx: Array, given: Array | None, tables: slice
    ) -> tuple[Array, Array]:
        """The m and a that give these q under the rules, so a table's own q rebuilds it."""
        closed = len(qx) - self.closer.is_open
        q, n = qx[:closed], self.widths[:closed, None]
        known = np.where(q == 1, n / 2, np.nan)
        if given is not None:
            known = np.where(np.isnan(given[:closed]), known, given[:closed])
        with np.errstate(all="ignore"):
            hazard = -np.log1p(-q)
            m = np.where(q == 1, 2 / n, hazard / n)
            for _ in range(100):
                a = self._years_lived(m, known, tables, slice(closed))
                ratio = hazard / np.log1p(n * m / (1 - a * m))
                ratio[~(np.isfinite(ratio) & (ratio > 0))] = 1
                m *= ratio
                if not (np.abs(ratio - 1) > 1e-13).any():
                    break
            a = np.where(np.isnan(known), a, known)
            mx, ax = np.empty_like(qx), np.full_like(qx, np.nan)
            mx[:closed], ax[:closed] = q / (n - (n - a) * q), a
        if self.closer.is_open:
            mx[-1] = self._open_rate[tables]
        return mx, ax

    def report(self) -> dict[str, Any]:
        """Tell the user what was assumed and what is undefined, and return it as attrs."""
        attrs = {**self.source_attrs, "closure": self.closer.report(self.count)}
        if self._overruled:
            notice(
                f"In {self._overruled:,} cells the given ax would put q above 1; a constant "
                "hazard was used there."
            )
        ruled = self._given is None or np.isnan(self._given[:, 0]).any()
        if ruled and self.rule in ("auto", "greville") and self.infant_rule != "none":
            self._report_first_group()
        problems = []
        if self.cause:
            problems.append(
                f"These are the deaths of one cause, {self.cause}, so life expectancy is undefined."
                f" {_ONE_CAUSE}"
            )
        elif self.whole and self._ageless.mean() > (0.25 if "draw" in self.frame.dims else 0):
            notice(
                f"The rate at {age_label(self.ages[-1], np.inf)} is so low that people would live "
                f"past {MAX_AGE} on average{self._which(self._ageless)}. Check that the deaths are "
                "of all causes, and of the same years and people as the exposure."
            )
        if self.whole and not self.cause and self._deathless.any():
            message = (
                f"There are no deaths in the open age group {self.closer.last_group}"
                f"{self._which(self._deathless)}, so life expectancy is undefined. Lower the open "
                "age (regroup, --open-age), pool years, or use modelled rates (close_out, a fit)."
            )
            if self._deathless.all():
                raise DataError(message)
            problems.append(message)
        if self._undefined.any():
            row = self._values[self._undefined.argmax()]
            at = int(np.isnan(row).argmax()) if np.isnan(row).any() else len(row) - 1
            problems.append(
                f"The death rate is unknown at age {age_label(self.ages[at], self.widths[at])}"
                f"{self._which(self._undefined)}, so life expectancy up to that age is NaN. "
                "Merge age groups (regroup), or use the rates of a fitted model."
            )
        for message in problems:
            notice(message)
        return {**attrs, "undefined": " ".join(problems)} if problems else attrs

    def _report_first_group(self) -> None:
        if starts_wide(self.ages, self.widths):
            notice(
                f"The first group is {age_label(0, self.widths[0])}, so its ax assumes that most "
                "who die in it are infants. Give age 0 apart, or ax, for a closer result."
            )

    def _which(self, tables: Array) -> str:
        if not self.frame.coords and not self.frame.dims:
            return ""
        first = cell_name(self.frame.copy(data=tables.reshape(self.frame.shape)))
        others = f"; {tables.sum():,} of {self.count:,} tables" if self.count > 1 else ""
        return f" ({first}{others})"

    def labelled(self, values: Array, positions: Array | slice = slice(None)) -> xr.DataArray:
        """A (table, age) array with the labels of the input."""
        labelled = xr.DataArray(
            values.reshape(*self.frame.shape, values.shape[-1]),
            dims=(*self.frame.dims, "age"),
            coords={
                **self.frame.coords,
                "age": self.ages[positions],
                "age_width": ("age", self.widths[positions]),
            },
        )
        return with_meaning(labelled, self._data)


def _of_all_causes(data: xr.Dataset) -> xr.Dataset:
    """Add up rates by cause, and refuse a single cause: its survivors would live for ever.

    Draws of one cause are let through, since a fit's other results stand without life expectancy.
    """
    if "mx" in data and "cause" in data["mx"].dims and data.sizes["cause"] > 1:
        data = causes_together(data, "mx")
    if (cause := lone_cause(data)) and "draw" not in data.dims:
        raise DataError(
            f"A life table needs the deaths of all causes, and these are of {cause} alone. "
            f"{_ONE_CAUSE}"
        )
    return data


def _maleness(data: xr.Dataset, sex: str | None) -> xr.DataArray:
    if sex is not None:
        check_choice("sex", sex, ("female", "male", "total"))
        if "sex" in data.coords and (data["sex"] != sex).any():
            raise DataError(
                f"sex={sex!r} names the sex of unlabelled data, and these have a sex of their "
                f"own. To choose one, use data.sel(sex={sex!r})."
            )
        return xr.DataArray(_MALE.get(sex, np.nan))
    if "sex" not in data.coords:
        return xr.DataArray(np.nan)
    labels = data["sex"]
    codes, distinct = pd.factorize(labels.to_numpy().ravel(), use_na_sentinel=False)
    shares = np.array([_MALE.get(str(label).lower(), np.nan) for label in distinct])
    return xr.DataArray(shares[codes].reshape(labels.shape), dims=labels.dims)


def _is_by_age(values: object, ages: Array) -> bool:
    """Whether it is a Series labelled by these ages, and not by the rows of some table."""
    if not isinstance(values, pd.Series) or not values.index.is_unique:
        return False
    named = str(values.index.name).lower() == "age"
    return bool(values.index.isin(ages).all()) and (named or len(values) == len(ages))


def _given_ax(data: xr.Dataset, ax: AxOption, a0: str | float | None) -> xr.DataArray | None:
    """Values of a(x) that override the rules, with NaN where the rules apply."""
    unset = xr.full_like(data["age_width"], np.nan, dtype=float)
    if isinstance(ax, str):
        check_choice("ax rule", ax, AX_RULES)
        given = data["ax"] if ax == "auto" and "ax" in data else None
    elif isinstance(ax, xr.DataArray):
        given = ax.reindex_like(data) if "age" in ax.dims else unset.fillna(ax)
        given = in_years(given, data["age_width"])
    else:
        if isinstance(ax, Mapping) or _is_by_age(ax, data["age"].to_numpy()):
            ax = pd.Series(ax, dtype=object).infer_objects().reindex(data["age"].to_numpy())
        values = as_array(ax)
        if isinstance(ax, list | tuple) and values.dtype == object:
            values = as_array([np.nan if one is None else one for one in ax])
        if values.dtype.kind not in "iuf":
            raise DataError(f"ax is the name of a rule, or numbers by age; got {ax!r:.80}.")
        if values.shape not in ((), unset.shape):
            raise DataError(f"ax has {values.size} values for {unset.size} age groups.")
        given = unset.copy(data=np.broadcast_to(values * 1.0, unset.shape))
        given = in_years(given, data["age_width"])
    if isinstance(a0, str):
        check_choice("a0 rule", a0, A0_RULES)
    elif a0 is not None and not isinstance(a0, xr.DataArray):
        a0 = one_number("a0", a0)
    if a0 is not None and (given is not None or not isinstance(a0, str)):
        infant = (data["age"] == 0) & (data["age_width"] == 1)
        given = (unset if given is None else given).where(
            ~infant, np.nan if isinstance(a0, str) else a0
        )
    if given is not None:
        wrong = (given < 0) | (given > data["age_width"])
        if wrong.any():
            raise DataError(
                f"ax lies outside its age group at {cell_name(wrong)}. It is the mean number of "
                "years lived in the group by those who die in it."
            )
    return given

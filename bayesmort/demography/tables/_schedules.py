"""From counts, mx, qx or lx to the rates and a(x) of many life tables, a block at a time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort._types import Array
from bayesmort.data._schema import age_label, cell_name, check_range, has_counts
from bayesmort.demography._ages import by_age
from bayesmort.demography.tables._ax import A0_RULES, AX_RULES, years_lived
from bayesmort.demography.tables._closing import Closer

Mortality = xr.Dataset | xr.DataArray
AxOption = str | float | Sequence[float] | Array | xr.DataArray

# Small enough for the processor's cache, large enough to hide the cost of each NumPy call.
_CELLS_AT_ONCE = 110_000
_LAST_SURVIVORS = 90
_MALE = {"female": 0.0, "f": 0.0, "women": 0.0, "male": 1.0, "m": 1.0, "men": 1.0}


class Block(NamedTuple):
    """Some tables, one a column. The open group's a(x) is its life expectancy."""

    tables: slice
    mx: Array
    ax: Array


def as_dataset(data: Mortality) -> xr.Dataset:
    """A Dataset in order of age, with deaths of all causes together."""
    if not isinstance(data, xr.Dataset) and isinstance(getattr(data, "mx", None), xr.DataArray):
        data = data.mx  # A fit or a forecast.
    if isinstance(data, xr.DataArray):
        if data.name in ("qx", "lx"):
            notice(f"The array is named {data.name} and was read as such; name rates 'mx'.")
        return by_age(data).to_dataset(name=data.name if data.name in ("qx", "lx") else "mx")
    data = by_age(data)
    if "cause" in data.dims and has_counts(data) and "cause" not in data["exposure"].dims:
        summed = data["deaths"].sum("cause", skipna=False)
        data = data.drop_dims("cause").assign(deaths=data.get("deaths_all_causes", summed))
        notice("Deaths of all causes were taken together.")
    return data


def observed_rates(data: xr.Dataset) -> xr.DataArray:
    """Deaths over exposure, and NaN where nobody was exposed."""
    for name in ("deaths", "exposure"):
        check_range(data[name], name)
    return data["deaths"] / data["exposure"].where(data["exposure"] > 0)


class Schedules:
    """The input of a life table, flattened to one table a row."""

    def __init__(
        self,
        data: Mortality,
        *,
        sex: str | None = None,
        ax: AxOption = "auto",
        a0: str | float | None = None,
        close_out: str | int = "auto",
    ) -> None:
        data = as_dataset(data)
        if isinstance(close_out, str):
            check_choice("close_out", close_out, ("auto", "never"))
        self.source, values = _source(data)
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
        self._open_rate = self._by_table(_published_open_rate(data))
        self._undefined = np.zeros(self.count, bool)
        self._deathless = np.zeros(self.count, bool)
        self._overruled = 0

    def flat(self, array: xr.DataArray) -> Array:
        """A variable as (table, age)."""
        spread = array.variable.set_dims(dict(self.values.sizes))
        return spread.to_numpy().reshape(self.count, self.values.sizes["age"])

    def _by_table(self, array: xr.DataArray) -> Array:
        return array.variable.set_dims(dict(self.frame.sizes)).to_numpy().reshape(-1)

    def blocks(self) -> Iterator[Block]:
        """Closed tables. Call `report` after the last."""
        step = max(1, _CELLS_AT_ONCE // len(self.ages))
        for start in range(0, self.count, step):
            yield self._block(slice(start, start + step))

    def _block(self, tables: slice) -> Block:
        def columns(array: Array) -> Array:
            return np.array(array[tables].T, dtype=float, order="C")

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
        mx, modelled = self.closer.close(mx, exposure)

        closed = len(mx) - 1
        if given is not None:
            if modelled is not None:
                given[modelled] = np.nan
            given = np.concatenate([given, np.full_like(mx[len(given) :], np.nan)])[:closed]
            self._overruled += int((given * mx[:closed] > 1 + 1e-12).sum())
        ax = np.empty_like(mx)
        ax[:closed] = self._years_lived(mx[:closed], given, tables)
        ax[-1] = 1 / np.where(mx[-1] > 0, mx[-1], np.nan)
        self._deathless[tables] = mx[-1] == 0
        self._undefined[tables] = np.isnan(mx.max(axis=0))
        return Block(tables, mx, ax)

    def _years_lived(self, mx: Array, given: Array | None, tables: slice) -> Array:
        return years_lived(
            mx,
            self.ages[: len(mx)],
            self.widths[: len(mx)],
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
                a = self._years_lived(m, known, tables)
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
        problems = []
        if self._deathless.any():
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

    def _which(self, tables: Array) -> str:
        if not self.frame.coords and not self.frame.dims:
            return ""
        first = cell_name(self.frame.copy(data=tables.reshape(self.frame.shape)))
        others = f"; {tables.sum():,} of {self.count:,} tables" if self.count > 1 else ""
        return f" ({first}{others})"

    def labelled(self, values: Array, positions: Array | slice = slice(None)) -> xr.DataArray:
        """A (table, age) array with the labels of the input."""
        return xr.DataArray(
            values.reshape(*self.frame.shape, values.shape[-1]),
            dims=(*self.frame.dims, "age"),
            coords={
                **self.frame.coords,
                "age": self.ages[positions],
                "age_width": ("age", self.widths[positions]),
            },
        )


def _source(data: xr.Dataset) -> tuple[str, xr.DataArray]:
    if has_counts(data):
        return "counts", observed_rates(data)
    if "mx" in data:
        return "mx", data["mx"]
    if "qx" in data:
        check_range(data["qx"], "qx", 1)
        return "qx", data["qx"]
    if "lx" in data:
        lx = data["lx"]
        check_range(lx, "lx")
        qx = 1 - lx.shift(age=-1) / lx.where(lx > 0)
        if (qx < 0).any():
            raise DataError(f"Survivors lx rise after {cell_name(qx < 0)}; they can only fall.")
        return "qx", qx
    raise DataError(
        "A life table needs deaths and exposure, or mx, qx or lx. The data hold: "
        f"{', '.join(map(str, data.data_vars)) or 'nothing'}. Give the file that has the rest "
        "too, or name its column with columns= (--column)."
    )


def _published_open_rate(data: xr.Dataset) -> xr.DataArray:
    """The open group's rate, which q = 1 does not tell, from the table's other columns."""
    last = data.isel(age=-1, drop=True)
    remaining = [last[name] for name in ("ex", "ax") if name in last]
    if "lx" in last:
        survivors = last["lx"].where(last["lx"] > 0)
        remaining += [last[name] / survivors for name in ("Lx", "Tx") if name in last]
    rate = xr.DataArray(np.nan)
    for years in remaining:
        rate = rate.where(rate.notnull(), 1 / years.where(years > 0))
    return rate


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


def _given_ax(data: xr.Dataset, ax: AxOption, a0: str | float | None) -> xr.DataArray | None:
    """Values of a(x) that override the rules, with NaN where the rules apply."""
    unset = xr.full_like(data["age_width"], np.nan, dtype=float)
    if isinstance(ax, str):
        check_choice("ax rule", ax, AX_RULES)
        given = data["ax"] if ax == "auto" and "ax" in data else None
    elif isinstance(ax, xr.DataArray):
        given = ax.reindex_like(data) if "age" in ax.dims else unset.fillna(ax)
    else:
        values = np.asarray(ax, dtype=float)
        if values.shape not in ((), unset.shape):
            raise DataError(f"ax has {values.size} values for {unset.size} age groups.")
        given = unset.copy(data=np.broadcast_to(values, unset.shape))
    if isinstance(a0, str):
        check_choice("a0 rule", a0, A0_RULES)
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

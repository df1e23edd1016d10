"""A classical Lee-Carter fit, and its forecasts."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesmort._errors import checked_level, whole_number
from bayesmort._random import generator, seed_or_random
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.data._schema import group_dims
from bayesmort.data._years import checked_horizon, years_ahead


def future_years(last: int, horizon: int) -> xr.DataArray:
    """The `horizon` calendar years after `last`."""
    years = last + np.arange(1, checked_horizon(horizon) + 1)
    return xr.DataArray(years, {"year": years}, "year")


def in_order(rates: xr.DataArray) -> xr.DataArray:
    return rates.transpose("chain", "draw", ..., "year", "age", missing_dims="ignore").rename("mx")


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalLeeCarter:
    """The estimates of ``ln m = a + b k``, where ``k`` is a random walk with drift.

    Attributes
    ----------
    a, b, k : xarray.DataArray
        ``b`` sums to 1 and ``k`` to 0. ``k`` is NaN in a year without data.
    drift, sigma : xarray.DataArray
        The mean and standard deviation of the step in ``k`` over one calendar year.
    variance_explained : xarray.DataArray
        The share of the variance of ``ln m - a`` (of the deviance, in a Poisson fit) that ``b k``
        explains before ``k`` is adjusted.
    jump_off : xarray.DataArray
        The rates from which forecasts start.
    settings : dict
        How the fit was made.
    """

    a: xr.DataArray
    b: xr.DataArray
    k: xr.DataArray
    drift: xr.DataArray
    sigma: xr.DataArray
    variance_explained: xr.DataArray
    jump_off: xr.DataArray
    settings: dict[str, str]

    @property
    def mx(self) -> xr.DataArray:
        """The fitted rates."""
        return in_order(xr.apply_ufunc(np.exp, self.a + self.b * self.k))

    def __repr__(self) -> str:
        def span(values: xr.DataArray, form: str) -> str:
            return " to ".join(
                dict.fromkeys(format(v.item(), form) for v in (values.min(), values.max()))
            )

        years, settings = self.k["year"], ", ".join(f"{k} {v}" for k, v in self.settings.items())
        return (
            f"Classical Lee-Carter, {years.item(0)}-{years.item(-1)} ({settings})\n"
            f"Explains {span(self.variance_explained, '.1%')}; drift {span(self.drift, '.3f')}, "
            f"sigma {span(self.sigma, '.3f')} a year"
        )

    def _ahead(self, horizon: int | None, until: int | None) -> tuple[xr.DataArray, xr.DataArray]:
        """Years since k was last known, and the number of years that the drift rests on."""
        known = self.k["year"].where(self.k.notnull())
        last = self.k["year"].item(-1)
        ahead = future_years(last, years_ahead(last, horizon, until)) - known.max("year")
        return ahead, known.max("year") - known.min("year")

    def forecast_k(
        self, horizon: int | None = None, *, until: int | None = None, level: float = 0.95
    ) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` of future ``k``, without simulation.

        After ``h`` years the mean is ``k + h drift`` and the variance ``sigma^2 (h + h^2 / T)``,
        where ``T`` is the span of the fit. The second term is the error of the drift.
        """
        level = checked_level(level)
        ahead, span = self._ahead(horizon, until)
        last = self.k.where(self.k["year"] == self.k["year"].where(self.k.notnull()).max("year"))
        mean = last.sum("year") + self.drift * ahead
        sd = self.sigma * (ahead + ahead**2 / span) ** 0.5
        reach = ndtri((1 + level) / 2) * sd
        ends = {"lower": mean - reach, "upper": mean + reach}
        return xr.Dataset({"mean": mean, "sd": sd, **ends}, attrs={"level": level})

    def central_forecast(
        self, horizon: int | None = None, *, until: int | None = None
    ) -> xr.DataArray:
        """The rates of the next `horizon` years, or up to `until`, if ``k`` follows its drift."""
        return self._rates(self.drift * self._ahead(horizon, until)[0])

    def forecast(
        self,
        horizon: int | None = None,
        *,
        until: int | None = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of the rates of the next `horizon` years, as (chain, draw, groups, year, age).

        They carry the steps of ``k`` and the error of its drift, but not the errors of ``a`` and
        ``b``. A fit to posterior draws continues each of them once, whatever `draws` is.
        In place of `horizon`, `until` names the last year.
        """
        ahead, span = self._ahead(horizon, until)
        wanted = {"chain": 1, "draw": whole_number("draws", draws, 1)}
        added = {dim: size for dim, size in wanted.items() if dim not in span.dims}
        check_draws(added.get("draw", 1), self.b.size * ahead.sizes["year"])
        frame = span.expand_dims({dim: np.arange(size) for dim, size in added.items()})
        frame = frame.transpose(..., "chain", "draw")
        normal = self._standard_normal(frame, 1 + ahead.sizes["year"], seed_or_random(seed))
        drift_error = frame.copy(data=normal[0]) / span**0.5
        steps = frame.expand_dims(year=ahead["year"].to_numpy()).copy(data=normal[1:])
        lengths = ahead - ahead.shift(year=1, fill_value=0)
        noise = (steps * lengths**0.5).cumsum("year") + drift_error * ahead
        return self._rates(self.drift * ahead + self.sigma * noise)

    def _standard_normal(self, frame: xr.DataArray, count: int, seed: int) -> Array:
        """`count` arrays like `frame`, in which each population has a stream of its own."""
        groups, values = group_dims(frame), np.empty((count, *frame.shape))
        for index in np.ndindex(frame.shape[:-2]):
            own = dict(zip(groups, index, strict=True))
            # The estimates stand for the data. Few digits, so that rounding errors do not matter.
            key = [
                f"{each.isel(own).mean().item():.4g}" for each in (self.drift, self.sigma, self.a)
            ]
            labels = xr.zeros_like(frame.isel(own | {"chain": 0, "draw": 0}))
            rng = generator(seed, f"classical {key}", labels)
            values[:, *index] = rng.standard_normal((count, *frame.shape[-2:]))
        return values

    def _rates(self, change: xr.DataArray) -> xr.DataArray:
        rates = change.transpose("chain", "draw", ..., "year", missing_dims="ignore") * self.b
        np.exp(rates.data, out=rates.data)
        rates *= self.jump_off
        return in_order(rates).assign_attrs(model=self.settings["variant"])

"""A fitted model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr

from bayesmort import demography
from bayesmort.data._meaning import with_meaning
from bayesmort.data._names import check_names_free
from bayesmort.data._pieces import held_if_small, is_held, on_demand
from bayesmort.data._years import years_ahead
from bayesmort.results._arviz import to_arviz
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._display import summary_html
from bayesmort.results._forecast import Forecast
from bayesmort.results._migrations import Contents
from bayesmort.results._rates import RateDraws, extent
from bayesmort.results._storage import packed, write_contents


class FittedModel(Protocol):
    """What a fit asks of its model."""

    @property
    def _title(self) -> str: ...
    def _specification(self) -> dict[str, Any]: ...
    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]: ...
    def _member_fits(self, fit: "Fit") -> dict[str, "Fit"]: ...
    def _fitted_rates(self, fit: "Fit", then: Callable = ...) -> xr.DataArray: ...
    def _log_likelihood(self, fit: "Fit") -> xr.DataArray: ...
    def _replicated_deaths(self, fit: "Fit", seed: int) -> xr.DataArray: ...
    def _forecast(self, fit: "Fit", horizon: int, seed: int, **options: Any) -> xr.DataArray: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit(RateDraws):
    """Posterior draws, with everything needed to use and to repeat them.

    Attributes
    ----------
    model
        The specification that was fitted.
    data : xarray.Dataset
        The data, as given.
    posterior : xarray.Dataset
        Parameter draws, with dimensions (chain, draw, groups, ...).
    sample_stats : xarray.Dataset
        The sampler's statistics for each draw; empty for Laplace.
    diagnostics : Diagnostics
        Whether the fit can be trusted.
    settings : Mapping
        The arguments of ``fit``: method, draws, chains, seed, tune and target_accept.
    versions : Mapping
        The libraries that made the fit.
    forecast_arguments : Mapping
        For a fit that the ``forecast`` command saved, the horizon, seed and scenario that it used:
        ``fit.forecast(**fit.forecast_arguments)`` repeats that forecast. Otherwise empty.
    """

    model: FittedModel
    data: xr.Dataset
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    forecast_arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> str:
        """What made the draws, such as ``"nuts"``, ``"laplace"`` or ``"laplace and nuts"``."""
        asked = self.settings["method"]
        return self.diagnostics.method if asked == "auto" else asked

    @property
    def seed(self) -> int:
        """The seed that repeats the fit, whether or not one was given."""
        return self.settings["seed"]

    @property
    def weights(self) -> xr.DataArray:
        """For a `Stack`, the weight of each member: (groups, member)."""
        if "weight" not in self.diagnostics.table.data_vars:
            raise AttributeError("Only the fit of a Stack has weights.")
        return self.diagnostics.table["weight"].copy()

    @cached_property
    def members(self) -> dict[str, "Fit"]:
        """For a `Stack`, each member's own fit by name, with all its draws. Otherwise empty."""
        return self.model._member_fits(self)

    @cached_property
    def mx(self) -> xr.DataArray:  # type: ignore[override]
        """Draws of the fitted rates: (chain, draw, groups, year, age). Computed on first use."""
        return self._labelled(self.model._fitted_rates(self))

    def life_expectancy(self, age: int | Sequence[int] = 0, **options: Any) -> xr.DataArray:
        """Draws of ``e_x = T_x / l_x``. The options are those of `bayesmort.life_expectancy`."""
        if "mx" in vars(self):
            return super().life_expectancy(age, **options)
        # One population at a time, so that all the rates are never in memory together.
        return self.model._fitted_rates(
            self, lambda mx: demography.life_expectancy(self._labelled(mx), age=age, **options)
        )

    def forecast(
        self,
        horizon: int | None = None,
        *,
        until: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> Forecast:
        """Continue each draw through the `horizon` calendar years after the last fitted one.

        Parameters
        ----------
        horizon, until
            The number of years; or else the last calendar year.
        seed
            By default, the fit's. With the same seed, a longer forecast extends a shorter one.
        **options
            The model's own: ``jump_off`` for `LeeCarter`, ``shocks`` for `DynamicLeeCarter`.
        """
        seed = self.seed if seed is None else seed
        # Without years, the model says why it cannot forecast.
        last = int(self.data["year"].max()) if "year" in self.data.dims else None
        ahead = 1 if last is None else years_ahead(last, horizon, until)
        mx = self._labelled(self.model._forecast(self, ahead, seed, **options))
        return Forecast(mx, self.diagnostics, seed, self, options)

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """Deaths simulated from each draw, in the cells of the data; NaN without exposure."""
        return self.model._replicated_deaths(self, self.seed if seed is None else seed)

    def to_arviz(self, *, posterior_predictive: bool = True) -> Any:
        """The fit as the installed ArviZ takes it, with the log-likelihood of each observed cell.

        If some cells were not observed, the others are laid along one dimension, ``cell``.

        Parameters
        ----------
        posterior_predictive
            Whether to include simulated deaths, which take as much memory as the log-likelihood.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first for ArviZ 0.x, the second from ArviZ 1.
        """
        log_likelihood = self.model._log_likelihood(self)
        replicated = self.posterior_predictive() if posterior_predictive else None
        return to_arviz(self.posterior, self.sample_stats, log_likelihood, replicated, self.data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `bayesmort.load` reads back exactly."""
        write_contents(path, self._contents())

    def _free_rates(self) -> None:
        """Keep only the labels of `mx`. Its values are computed again if they are asked for."""
        if is_held(mx := self.mx):
            again = cache(lambda: self.model._fitted_rates(self).to_numpy())
            sizes = {str(dim): size for dim, size in mx.sizes.items()}
            values = on_demand(sizes, lambda picks: again()[np.ix_(*picks)], "draw")
            vars(self)["mx"] = (
                xr.DataArray(values, mx.coords).rename(mx.name).assign_attrs(mx.attrs)
            )

    def _contents(self) -> Contents:
        return Contents(
            records={
                "model": self.model._specification(),
                "settings": dict(self.settings),
                "versions": dict(self.versions),
                "forecast_arguments": packed(self.forecast_arguments),
            },
            groups={
                "data": self.data,
                "posterior": self.posterior,
                "sample_stats": self.sample_stats,
                "diagnostics": self.diagnostics.table,
            },
        )

    def __repr__(self) -> str:
        draws = f"{self.posterior.sizes['chain']} x {self.posterior.sizes['draw']} draws"
        return (
            f"{self.model!r} fitted by {self.method} ({draws}, seed {self.seed})\n"
            f"Data: {extent(self.data['deaths'])}\n{self.diagnostics}"
        )

    def _repr_html_(self) -> str:
        rows = {
            "Data": extent(self.data["deaths"]),
            "Method": f"{self.method}, seed {self.seed}",
            "Draws": f"{self.posterior.sizes['chain']} chains of {self.posterior.sizes['draw']}",
            "Parameters": ", ".join(map(str, self.posterior.data_vars)),
        }
        return summary_html(f"Fit of {self.model!r}", rows, self.diagnostics)

    def _labelled(self, mx: xr.DataArray) -> xr.DataArray:
        check_names_free(mx, ["mx"], "the rates")
        mx = with_meaning(held_if_small(mx).rename("mx"), self.data)
        return mx.assign_attrs(model=self.model._title, method=self.method)

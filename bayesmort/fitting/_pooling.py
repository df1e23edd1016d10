"""What the models of small areas share: neighbours, covariates, and rates worked out on demand."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data._pieces import on_demand
from bayesmort.data._schema import group_dims
from bayesmort.data.areas._neighbours import parse_neighbours
from bayesmort.terms._along import Process
from bayesmort.terms._axes import Covariate, Grid
from bayesmort.terms._effects import Effect
from bayesmort.terms._priors import Prior
from bayesmort.terms.processes._plain import IID
from bayesmort.terms.processes._spatial import BYM2

CHANGE = " change"
SHARE_PRIOR = Prior("Beta", alpha=2, beta=2)
RIEBLER_2016 = (
    "Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial "
    "model for disease mapping that accounts for scaling. Statistical Methods in Medical Research "
    "25, 1145-1165."
)
# One sd of a covariate seldom moves mortality by more than half.
_EFFECT_PER_SD = 0.25

# From the flat positions of some draws, and positions along some dimensions, to their rates.
PartRates = Callable[[Array, Mapping[str, Array]], Array]


@dataclass(frozen=True, kw_only=True, repr=False)
class Pooling:
    """The options of a model whose areas borrow from each other."""

    pool: str | None = None
    neighbours: Any = None
    covariates: Sequence[str] = ()

    def _parse_pooling(self) -> None:
        if not isinstance(self.pool, str | None) or self.pool in ("age", "year"):
            raise DataError(
                f"pool names a dimension of groups, such as 'region'; got {self.pool!r}. "
                "To share information between years, use PSpline(surface=True)."
            )
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        names = () if names is None else names
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise DataError(
                "covariates names variables of the data, as in ['deprivation']. Add them from "
                "their own table with data = bayesmort.areas.attach(data, table)."
            )
        if len({effect_name(n + part) for n in names for part in ("", CHANGE)}) < 2 * len(names):
            raise DataError(f"A covariate is given twice, or two are spelt alike: {list(names)}.")
        if self.pool is None and (names or self.neighbours is not None):
            raise DataError(
                "Neighbours and covariates describe areas that are fitted together. Say which "
                "dimension those are, as in pool='region' (--pool region)."
            )
        object.__setattr__(self, "covariates", tuple(names))
        if self.neighbours is not None:
            object.__setattr__(self, "neighbours", parse_neighbours(self.neighbours))

    @property
    def _variables(self) -> list[str]:
        return list(self.covariates)

    def _pooled_dims(self, data: xr.Dataset) -> list[str]:
        if self.pool is None:
            return []
        check_choice("dimension to pool over:", self.pool, group_dims(data["deaths"]))
        return [self.pool]

    def _with_areas(self, data: xr.Dataset) -> xr.Dataset:
        """The data, checked against the neighbours and covariates, and with any outlines."""
        for name in self.covariates:
            if name not in data.variables:
                others = ", ".join(map(str, data.data_vars))
                raise DataError(
                    f"The data have no covariate {name!r}, only {others}. Add it with "
                    "bayesmort.areas.attach(data, table), or --areas FILE."
                )
            if self.pool not in data[name].dims or "age" in data[name].dims:
                raise DataError(f"The covariate {name!r} must vary by {self.pool}, and not by age.")
        data = data.reset_coords([name for name in self.covariates if name in data.coords])
        return data if self.neighbours is None else self.neighbours.added_to(data, self.pool)

    def _check_covariates(self, population: xr.Dataset) -> None:
        for name in self.covariates:
            values = Grid.of(population).numbers(name)
            if not (values.max(self.pool) > values.min(self.pool)).any():
                raise DataError(
                    f"Every {self.pool} has the same {name!r}. Leave that covariate out."
                )

    def _area_process(self, population: xr.Dataset) -> Process:
        if self.neighbours is None:
            return IID()
        return BYM2(self.neighbours.among(population, self.pool))

    def _covariate_values(self, population: xr.Dataset) -> dict[str, xr.Variable]:
        return covariate_parts(population, self.covariates)

    def _covariate_effects(self, population: xr.Dataset) -> list[Effect]:
        names = self._covariate_values(population)
        return [Effect(effect_name(name), Covariate(name)) for name in names]

    @property
    def _effect_names(self) -> list[str]:
        return [effect_name(name + part) for name in self.covariates for part in ("", CHANGE)]

    def _covariate_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        sds = {name: _EFFECT_PER_SD / population[name].std().item() for name in self.covariates}
        return {
            effect_name(name + part): Prior("Normal", sigma=sd)
            for name, sd in sds.items()
            for part in ("", CHANGE)
        }

    def _pooling_remarks(self) -> tuple[list[str], list[str]]:
        """Sentences for the methods, and their references."""
        if self.neighbours is None:
            return [], []
        text = (
            f"The scaled BYM2 prior (Riebler et al. 2016) used {len(self.neighbours.pairs)} pairs "
            "of neighbours."
        )
        return [text], [RIEBLER_2016]


def covariate_parts(data: xr.Dataset, names: Iterable[str]) -> dict[str, xr.Variable]:
    """Each covariate; or, if it varies by year, each area's mean and its change about that.

    Under one coefficient, the noise in a yearly index would hide the differences between areas:
    deaths do not follow that noise, and the areas' own levels would take up the rest.
    """
    parts = {}
    for name in names:
        values = data[name].variable.astype(float)
        mean = values.mean("year") if "year" in values.dims else values
        for label, part in ((name, mean), (name + CHANGE, values - mean)):
            if part.std() > 1e-9 * values.std():
                parts[label] = part
    return parts


def effect_name(covariate: str) -> str:
    """The parameter that is the change in the log rate for one unit of a covariate."""
    return re.sub(r"\W|^(?=\d)", "_", covariate) + "_effect"


def rates_on_demand(
    grid: Grid, posterior: xr.Dataset, dims: Sequence[str], compute: PartRates
) -> xr.DataArray:
    """Rates on the grid, which `compute` gives for some draws and some positions along `dims`.

    The first of `dims` is the areas'.
    """
    sample = {name: posterior[name].variable for name in ("chain", "draw")}
    sizes = {name: each.size for name, each in sample.items()} | grid.sizes
    variable = on_demand(sizes, partial(_part, sizes, dims, compute), dims[0])
    return xr.DataArray(variable, {**grid.coords, **sample})


def _part(
    sizes: dict[str, int], dims: Iterable[str], compute: PartRates, picks: Sequence[Array]
) -> Array:
    wanted = dict(zip(sizes, picks, strict=True))
    chains, draws = wanted.pop("chain"), wanted.pop("draw")
    flat = np.add.outer(chains * sizes["draw"], draws).ravel()
    rates = compute(flat, {dim: wanted[dim] for dim in dims})
    for axis, (dim, positions) in enumerate(wanted.items(), 1):
        if dim not in dims and not np.array_equal(positions, np.arange(sizes[dim])):
            rates = rates.take(positions, axis)
    return rates.reshape(len(chains), len(draws), *rates.shape[1:])


def some_draws(values: Array, draws: Array) -> Array:
    """Those rows, without a copy if they are all."""
    return values if np.array_equal(draws, np.arange(len(values))) else values[draws]

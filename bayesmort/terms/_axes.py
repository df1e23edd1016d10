"""What an effect can vary over, and how the cells of the data lie along it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data._meaning import periods, refuse_cohorts
from bayesmort.data._schema import cell_name, group_dims
from bayesmort.demography._typical import group_middles


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells that get a rate: one population's, or those at other ages or in other years."""

    dims: tuple[str, ...]
    coords: Mapping[str, xr.Variable]
    variables: Mapping[str, xr.Variable]

    @classmethod
    def of(cls, population: xr.Dataset) -> "Grid":
        dims = tuple(map(str, population["deaths"].dims))
        coords = {str(name): c.variable for name, c in population["deaths"].coords.items()}
        return cls(dims, coords, {str(k): v for k, v in population.variables.items()})

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: self.coords[dim].size for dim in self.dims}

    def __getitem__(self, name: str) -> Array:
        return self.coords[name].to_numpy()

    def along(self, dim: str, **coords: Array) -> "Grid":
        """With other labels along `dim`. Whatever else varied along it is no longer known."""

        def kept(variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
            others = {name: v for name, v in variables.items() if dim not in v.dims}
            return others | {name: xr.Variable(dim, values) for name, values in coords.items()}

        return replace(self, coords=kept(self.coords), variables=kept(self.variables))

    def part(self, positions: Mapping[str, Array]) -> "Grid":
        """The cells at these positions along some dimensions."""

        def cut(variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
            return {name: v.isel(positions, missing_dims="ignore") for name, v in variables.items()}

        return replace(self, coords=cut(self.coords), variables=cut(self.variables))

    def numbers(self, name: str) -> xr.Variable:
        """A variable of the data that has a number in every cell, in the grid's order."""
        if name not in self.variables:
            raise DataError(
                f"The model needs {name!r} in every cell that gets a rate. Add it to the data, as "
                f"in data.assign({name}=...)."
            )
        values = self.variables[name]
        if values.dtype.kind not in "iufb" or not set(values.dims) <= set(self.dims):
            raise DataError(f"{name!r} must be numbers, by some of {', '.join(self.dims)}.")
        if (unknown := ~np.isfinite(values)).any():
            labels = {dim: self.coords[str(dim)] for dim in values.dims}
            raise DataError(
                f"{name!r} is not known at {cell_name(xr.DataArray(unknown, labels))}. Give a "
                "value there, or leave that part of the data out."
            )
        return values.transpose(*(dim for dim in self.dims if dim in values.dims)).astype(float)

    def labelled(self, rates: Array, posterior: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """Flat draws of a value in each cell, with the posterior's chains and draws."""
        sample = {name: posterior[name].variable for name in ("chain", "draw")}
        shape = [*(each.size for each in sample.values()), *self.sizes.values()]
        return xr.DataArray(rates.reshape(shape), {**self.coords, **sample}, (*sample, *self.dims))


class Positions(NamedTuple):
    """The places along an axis. `at` gives them as numbers, unless they have no order."""

    labels: Array
    at: Array | None
    has_infants: bool = False


class Axis(ABC):
    """Subclasses are frozen dataclasses with fields that JSON can hold."""

    is_time: ClassVar[bool] = False

    @property
    @abstractmethod
    def dim(self) -> str:
        """The dimension of an effect that has one value at each position."""

    @abstractmethod
    def positions(self, grid: Grid) -> Positions:
        """Those that the grid's cells need."""

    def spans(self, data: xr.Dataset) -> list[str]:
        """The data's dimensions along which the position changes."""
        return [self.dim]

    def weights(self, grid: Grid, labels: Array) -> tuple[tuple[str, ...], sparse.csr_array]:
        """The dimensions that the axis runs along, and each of their cells' weight on `labels`."""
        return (self.dim,), _picks(labels, grid[self.dim])


def _picks(labels: Array, wanted: Array) -> sparse.csr_array:
    columns, count = pd.Index(labels).get_indexer(wanted), len(wanted)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(labels)))


def _span(years: Array) -> Positions:
    every = np.arange(int(years.min()), int(years.max()) + 1)
    return Positions(every, every.astype(float))


@dataclass(frozen=True)
class Age(Axis):
    """The age groups. Each stands at its middle, and an open one at its typical age at death.

    Under a process that ties neighbouring ages together, age 0 gets a value of its own.
    """

    @property
    def dim(self) -> str:
        return "age"

    def positions(self, grid: Grid) -> Positions:
        ages, widths = grid["age"], grid["age_width"]
        return Positions(ages, group_middles(ages, widths), ages[0] == 0 and len(ages) > 1)


@dataclass(frozen=True)
class Period(Axis):
    """Every calendar year from the first to the last, whether or not it has data."""

    is_time: ClassVar[bool] = True

    @property
    def dim(self) -> str:
        return "year"

    def positions(self, grid: Grid) -> Positions:
        return _span(grid["year"])


@dataclass(frozen=True)
class ObservedYears(Period):
    """Only the years that the data have, however far apart."""

    def positions(self, grid: Grid) -> Positions:
        return Positions(grid["year"], grid["year"].astype(float))


@dataclass(frozen=True)
class SpannedYears(Period):
    """Every calendar year. A period of several has the mean of an effect over those it spans."""

    def positions(self, grid: Grid) -> Positions:
        return _span(self.ends(grid))

    def weights(self, grid: Grid, labels: Array) -> tuple[tuple[str, ...], Any]:
        first, last = self.ends(grid).T[..., None]
        if (first == last).all():
            return super().weights(grid, labels)
        return (self.dim,), ((first <= labels) & (labels <= last)) / (last - first + 1)

    @staticmethod
    def ends(grid: Grid) -> Array:
        """The first and last calendar year of each of the grid's years."""
        spans = periods(xr.Dataset(coords={"year": grid.coords["year"]}))
        return np.array([spans.get(year, (year, year)) for year in grid["year"].tolist()], int)


@dataclass(frozen=True)
class Cohort(Axis):
    """The year of birth, ``year - age``. An age group has the mean of the cohorts in it."""

    is_time: ClassVar[bool] = True

    @property
    def dim(self) -> str:
        return "cohort"

    def spans(self, data: xr.Dataset) -> list[str]:
        refuse_cohorts(
            data, "A cohort effect", "An effect over Period() is one over their cohorts."
        )
        return ["year", "age"]

    def positions(self, grid: Grid) -> Positions:
        return _span(grid["year"][:, None] - self._single_ages(grid)[0])

    def weights(self, grid: Grid, labels: Array) -> tuple[tuple[str, ...], sparse.csr_array]:
        ages, group = self._single_ages(grid)
        years = np.arange(len(grid["year"]))[:, None]
        cell = (years * len(grid["age"]) + group).ravel()
        born = (grid["year"][:, None] - ages - labels[0]).ravel().astype(int)
        share = np.tile(1 / np.bincount(group)[group], len(years))
        return ("year", "age"), sparse.csr_array((share, (cell, born)), (cell[-1] + 1, len(labels)))

    @staticmethod
    def _single_ages(grid: Grid) -> tuple[Array, Array]:
        """Each single age, and its group. An open group reaches as far past its middle."""
        starts = grid["age"]
        spans = np.round(2 * (group_middles(starts, grid["age_width"]) - starts)).astype(int)
        group = np.repeat(np.arange(len(starts)), spans)
        return starts[group] + np.arange(len(group)) - (np.cumsum(spans) - spans)[group], group


@dataclass(frozen=True)
class Group(Axis):
    """The members of a dimension of the data, which are then fitted together.

    Parameters
    ----------
    name
        The dimension, such as ``"sex"`` or ``"region"``.
    """

    name: str

    @property
    def dim(self) -> str:
        return self.name

    def spans(self, data: xr.Dataset) -> list[str]:
        check_choice("dimension of groups", self.name, group_dims(data["deaths"]))
        return [self.name]

    def positions(self, grid: Grid) -> Positions:
        return Positions(grid[self.name], None)


@dataclass(frozen=True)
class Covariate(Axis):
    """The values of a numeric variable of the data.

    Without a process, the effect is ``coefficient * (value - the mean value)``. `Polynomial` and
    `Spline` give a curve.

    Parameters
    ----------
    name
        The variable or coordinate. It may vary by any of the dimensions that deaths have.
    """

    name: str

    @property
    def dim(self) -> str:
        return f"{self.name}_value"

    def spans(self, data: xr.Dataset) -> list[str]:
        return list(map(str, Grid.of(data).numbers(self.name).dims))

    def positions(self, grid: Grid) -> Positions:
        values = np.unique(grid.numbers(self.name))
        return Positions(values, values)

    def weights(self, grid: Grid, labels: Array) -> tuple[tuple[str, ...], sparse.csr_array]:
        values = grid.numbers(self.name)
        wanted = values.to_numpy().ravel()
        if (unseen := np.setdiff1d(wanted, labels)).size:
            raise DataError(
                f"An effect has its own value at each {self.name} that was fitted, and none at "
                f"{unseen[0]:g}. To forecast, put it over Period(), or make it a Polynomial."
            )
        return tuple(map(str, values.dims)), _picks(labels, wanted)

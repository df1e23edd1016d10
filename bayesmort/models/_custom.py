"""A user's own model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice
from bayesmort.fitting._series import require_years
from bayesmort.fitting._stated import TrendModel
from bayesmort.terms import AR, RandomWalk
from bayesmort.terms._axes import Axis, Covariate, Grid, Group, Period
from bayesmort.terms._cells import FAMILIES
from bayesmort.terms._effects import Effect, Offset, Sum, Terms
from bayesmort.terms._records import from_record, to_record


@dataclass(frozen=True, kw_only=True, repr=False)
class CustomModel(TrendModel):
    """A model of your own, stated with `bayesmort.terms`.

    ::

        deaths ~ Poisson(exposure m),                    log m = terms
        deaths ~ Binomial(exposure + deaths / 2, q),     logit q = terms,   m = q / (1 - q / 2)

    The dimensions that the terms vary over are fitted together, and any others apart. The default
    method is ``"laplace"``. It forecasts if its effects over time have a next step.

    Parameters
    ----------
    terms
        A sum of effects and of products of two, such as ``a + b * k + g``.
    likelihood
        ``"poisson"``, ``"negative-binomial"`` or ``"binomial"``.
    priors
        A `Prior` by name, such as ``k_sd`` or ``k_drift``. An unknown name gets a list of them.
    title
        What reports and backtests call it.
    drift_years
        The years from which a forecast takes its drift: a number of recent ones, or the first and
        the last. By default all.
    """

    terms: Any = field(kw_only=False)
    likelihood: str = "poisson"
    title: str = "CustomModel"

    _TARGET_ACCEPT: ClassVar[float] = 0.9

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, FAMILIES)
        if not isinstance(self.title, str) or not self.title.strip():
            raise DataError(f"title is a few words of text; got {self.title!r}.")
        record = to_record(self.terms) if isinstance(self.terms, Terms) else self.terms
        if not isinstance(record, list) or not all(isinstance(term, list) for term in record):
            raise DataError(f"terms is a sum of effects, such as a + k + g; got {self.terms!r}.")
        object.__setattr__(self, "terms", from_record(record))
        if not self._factors(Effect):
            raise DataError("A model needs an effect, such as Effect('a', Age()).")
        super().__post_init__()

    def _factors(self, kind: type) -> list[Any]:
        return [each for term in self.terms.summands for each in term if isinstance(each, kind)]

    @property
    def _axes(self) -> list[Axis]:
        return [axis for effect in self._factors(Effect) for axis in effect.axes]

    @property
    def _title(self) -> str:
        return self.title

    @property
    def _forecasts(self) -> bool:  # type: ignore[override]
        return any(axis.is_time or axis == Covariate("year") for axis in self._axes)

    @property
    def _variables(self) -> list[str]:
        covariates = [axis for axis in self._axes if isinstance(axis, Covariate)]
        return [each.name for each in (*covariates, *self._factors(Offset))]

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        if rivals := _rivals_for_the_trend(self.terms):
            effect, index = rivals
            notice(
                f"{effect.name} has no drift, and can take the common trend from {index.name}, "
                f"which forecasts would then lose. Check {index.name_of('drift')}; or, to make "
                f"{effect.name} the groups' departures, give it its Group first and centred=True."
            )
        return super()._usable(data)

    def _check_forecast(
        self, data: xr.Dataset, draws: int, horizon: int, options: Mapping[str, Any]
    ) -> None:
        super()._check_forecast(data, draws, horizon, options)
        for name in self._variables:
            if name != "year" and name in data and "year" in data[name].dims:
                raise DataError(
                    f"{name!r} varies by year and has no future values, so {self.title} cannot "
                    f"forecast. Fit it with one year's, such as data[{name!r}].isel(year=-1, "
                    "drop=True)."
                )

    def _terms(self, population: xr.Dataset) -> Sum:
        return self.terms

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        dims = {dim for axis in self._axes for dim in axis.spans(data)}
        if "year" in dims:
            require_years(data)
        return sorted(dims - {"age"})

    def _check(self, population: xr.Dataset) -> None:
        super()._check(population)
        statement = self._statement(population)
        statement.offset(Grid.of(population))
        if statement.carrier is None and not self._factors(Offset):
            raise DataError(
                f"No term of {self.terms} can set the level of the rates. Add one, such as "
                "Effect('a', Age()), or an Offset."
            )
        self._design(population, self.priors)

    def _stream(self, seed: int, purpose: str, population: xr.Dataset) -> np.random.Generator:
        return super()._stream(seed, f"{purpose} {to_record(self.terms)}", population)

    def _specification(self) -> dict[str, Any]:
        return super()._specification() | {"terms": to_record(self.terms)}

    def __repr__(self) -> str:
        return super().__repr__().replace("terms=", "", 1)


def _rivals_for_the_trend(terms: Sum) -> tuple[Effect, Effect] | None:
    """Groups' own series without a drift, and the drifting index of a product beside them.

    ``b * k + u`` has the same rates when ``u`` takes part of ``k`` and ``b`` spreads to make up for
    it. The priors favour that, however plain the trend.
    """

    def over_years(effect: Effect) -> Any:
        return dict(zip(effect.axes, effect.processes, strict=True)).get(Period())

    indices, rivals = [], []
    for term in terms.summands:
        for effect in (each for each in term if isinstance(each, Effect)):
            if not isinstance(process := over_years(effect), AR | RandomWalk):
                continue
            if process.drift:
                indices += [effect] if len(term) == 2 else []
            elif any(isinstance(axis, Group) for axis in effect.axes) and not (
                effect.centred and isinstance(effect.axes[0], Group)
            ):
                rivals.append(effect)
    return (rivals[0], indices[0]) if rivals and indices else None

"""Fitting a model and forecasting with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._years import years_ahead
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows.recipes._models import (
    ModelOptions,
    joint_group,
    option_types,
    parse_options,
)
from bayesmort.workflows.recipes._options import USUAL_HORIZON
from bayesmort.workflows.recipes._recipe import FittingRecipe

if TYPE_CHECKING:
    from bayesmort.fitting._model import Model

JumpOff = Literal["fitted", "observed"]


@dataclass(frozen=True, kw_only=True)
class ForecastModel(ModelOptions):
    """Which model forecasts.

    Parameters
    ----------
    name
        Any model that forecasts, such as lee-carter, the classic one, whose intervals are too
        narrow. An unknown name lists them.
    members
        A model for stack to combine. May be repeated. By default, all that take the data's ages.
    coherent
        The group whose members are forecast jointly and kept from drifting apart, or none. By
        default sex, where there are females and males.
    pool
        The group, such as region, whose members share a trend. Adds ranks.csv and trends.csv.
    neighbours
        With --pool: a file whose first two columns are pairs of neighbours, or boundaries.
    covariates
        With --pool: a column of --areas. Adds effects.csv and inequality.csv. May be repeated.
    shock_years
        A year, such as 2020, whose deaths say nothing of level or trend. May be repeated.
    cohort
        Add an effect that stays with a year of birth.
    likelihood
        The distribution of deaths, such as negative-binomial; poisson by default.
    smooth_a
        Smooth Lee-Carter's level a over age.
    smooth_b
        Smooth Lee-Carter's pattern of change b over age.
    priors
        Replace a prior, as in 'drift=Normal(mu=-1, sigma=0.5)'. May be repeated.
    options
        Any other option of the model or of its forecast, as NAME=VALUE. May be repeated.
    """

    _FORECASTS: ClassVar[bool] = True

    name: str = "dynamic-lee-carter"
    members: tuple[str, ...] = ()
    coherent: str | None = None
    pool: str | None = None
    neighbours: Path | None = None
    covariates: tuple[str, ...] = ()
    shock_years: tuple[int, ...] = ()
    cohort: bool | None = None
    likelihood: str | None = None
    smooth_a: bool | None = None
    smooth_b: bool | None = None

    def for_counts(self, counts: xr.Dataset) -> tuple["Model", "ForecastModel"]:
        """The model for these data, and the options with its defaults spelt out."""
        from bayesmort.fitting._series import require_years

        options = self
        if (
            "coherent"
            in option_types(options.kind()).keys() - parse_options(options.options).keys()
        ):
            options = replace(options, coherent=joint_group(options.coherent, counts))
        model = options.build(coherent=None if options.coherent == "none" else options.coherent)
        require_years(counts)
        if "members" in option_types(model) and not options.members:
            model = model._settled(model._usable(counts))
            options = replace(options, members=tuple(model._named))  # type: ignore[attr-defined]
        return model, options.spelt_out(model)


DEFAULT_MODEL = ForecastModel()


@dataclass(frozen=True, kw_only=True)
class ForecastRecipe(FittingRecipe):
    """The arguments of ``bayesmort forecast``."""

    command: ClassVar[str] = "forecast"

    horizon: int | None = None
    until: int | None = None
    shocks: tuple[str, ...] = ()
    jump_off: JumpOff | None = None
    backtest: bool = False
    model: ForecastModel = DEFAULT_MODEL

    def run(self, place: Place) -> Results:
        from bayesmort.report.page._track_record import backtest_or_notice
        from bayesmort.workflows._analysis import Analysis

        counts = self.counts(self.model.kind()._as_counts)
        model, options = self.model.for_counts(counts)
        horizon = USUAL_HORIZON if self.horizon is None and self.until is None else self.horizon
        ahead = years_ahead(counts["year"].max().item(), horizon, self.until)
        recipe = replace(self, horizon=horizon, model=options)
        arguments = {"horizon": ahead} | self.scenario(model)
        backtest = partial(backtest_or_notice, progress=place.progress) if self.backtest else None
        return Analysis(recipe, model, counts, "fan.png", arguments, backtest).run(place)

    def scenario(self, model: "Model") -> dict[str, Any]:
        """The model's own arguments of `Fit.forecast`."""
        return self.model.for_forecast(model, shocks=_shocks(self.shocks), jump_off=self.jump_off)


def _shocks(texts: Sequence[str]) -> dict[int, float]:
    shocks = {}
    for text in texts:
        year, _, share = text.partition("=")
        try:
            when, rise = int(year), float(share)
        except ValueError:
            when, rise = 0, math.nan
        if not -1 < rise < math.inf or when in shocks:
            raise DataError(
                f"--shock takes YEAR=SHARE, such as 2035=0.15, with each year once and a share "
                f"above -1; got {text!r}."
            )
        shocks[when] = rise
    return shocks

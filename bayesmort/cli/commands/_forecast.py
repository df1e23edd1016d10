"""``bayesmort forecast``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from bayesmort._errors import DataError
from bayesmort.cli._inputs import NO_OPTIONS, DataFlags, load_data
from bayesmort.cli._workers import ALL_CORES, WorkerFlags
from bayesmort.data._schema import without_unknown_top_ages
from bayesmort.workflows.recipes._options import (
    DEFAULT_OUTPUTS,
    DEFAULT_SAMPLING,
    Likelihood,
    ModelName,
    OutputFlags,
    Priors,
    SamplingFlags,
    build_model,
    joint_group,
    model_name,
)
from bayesmort.workflows.recipes._recipe import Recipe

_DYNAMIC = "dynamic-lee-carter"
_MODELS = {_DYNAMIC: "DynamicLeeCarter", "lee-carter": "LeeCarter"}


@dataclass(frozen=True, kw_only=True)
class ForecastModel:
    """Which model forecasts.

    Parameters
    ----------
    name
        dynamic-lee-carter, or lee-carter for the classic model, whose intervals are too narrow.
    coherent
        The group whose members are forecast jointly and kept from drifting apart, or none. By
        default sex, where there are females and males. For dynamic-lee-carter.
    shock_years
        A year, such as 2020, whose deaths say nothing of level or trend. May be repeated. For
        dynamic-lee-carter.
    likelihood
        The distribution of deaths; poisson by default. For lee-carter.
    smooth_a
        Smooth the level a over age. For lee-carter.
    smooth_b
        Smooth the pattern of change b over age. For lee-carter.
    priors
        Replace a prior, as in 'drift=Normal(mu=-1, sigma=0.5)'. May be repeated.
    """

    name: ModelName = "dynamic-lee-carter"
    coherent: str | None = None
    shock_years: Annotated[tuple[int, ...], Parameter(name="--shock-year")] = ()
    likelihood: Likelihood | None = None
    smooth_a: bool | None = None
    smooth_b: bool | None = None
    priors: Priors = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", model_name(self.name, _MODELS))


_DEFAULT_MODEL = ForecastModel()


def forecast(
    *files: Path,
    out: Path,
    horizon: int = 30,
    shocks: Annotated[tuple[str, ...], Parameter(name="--shock")] = (),
    jump_off: Literal["fitted", "observed"] | None = None,
    data: DataFlags = NO_OPTIONS,
    model: Annotated[ForecastModel, Parameter(name="*", group="Model")] = _DEFAULT_MODEL,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    outputs: OutputFlags = DEFAULT_OUTPUTS,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Fit a model, forecast, and write tables, a fan chart and a report.

    Parameters
    ----------
    files
        Deaths and exposures by age and year.
    out
        The folder for fit.nc, life_expectancy.csv, rates.csv, fan.png, report.html and recipe.toml.
    horizon
        The number of years to forecast.
    shocks
        A scenario, as YEAR=SHARE: 2035=0.15 raises that year's rates by 15%. May be repeated. For
        dynamic-lee-carter.
    jump_off
        The rates that the forecast starts from; fitted by default. For lee-carter.
    """
    from bayesmort.workflows._analysis import Analysis

    counts = without_unknown_top_ages(load_data(files, data, drop_total=True))
    if model.name == _DYNAMIC:
        model = replace(model, coherent=joint_group(model.coherent, counts))
    chosen = build_model(
        model, _MODELS, coherent=None if model.coherent == "none" else model.coherent
    )
    recipe = Recipe(forecast, dict(locals()))
    options = {"horizon": horizon} | forecast_options(model, shocks, jump_off)
    return Analysis(recipe, chosen, counts, "fan.png", options).run(out, workers)


def forecast_options(
    model: ForecastModel, shocks: Sequence[str], jump_off: str | None
) -> dict[str, Any]:
    """The model's own arguments of `Fit.forecast`, from the flags."""
    is_dynamic = model.name == _DYNAMIC
    options: dict[str, Any] = {}
    if shocks:
        if not is_dynamic:
            raise DataError(f"--shock does not apply to the model {model.name}.")
        options["shocks"] = _scenario(shocks)
    if jump_off is not None:
        if is_dynamic:
            raise DataError("--jump-off applies to --model lee-carter; this model needs none.")
        options["jump_off"] = jump_off
    return options


def _scenario(texts: Sequence[str]) -> dict[int, float]:
    shocks = {}
    for text in texts:
        year, _, share = text.partition("=")
        try:
            when, size = int(year), float(share)
        except ValueError:
            when, size = 0, math.nan
        if not -1 < size < math.inf or when in shocks:
            raise DataError(
                f"--shock takes YEAR=SHARE, such as 2035=0.15, with each year once and a share "
                f"above -1; got {text!r}."
            )
        shocks[when] = size
    return shocks

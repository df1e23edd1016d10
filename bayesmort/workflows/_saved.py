"""Saved fits and forecasts as the input of an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort._errors import DataError, notice, quietly
from bayesmort.data._years import years_ahead
from bayesmort.workflows.recipes._options import USUAL_HORIZON

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast

FIT = "fit.nc"


def is_saved(path: Path) -> bool:
    """Whether the file is a fit or a forecast that this package saved, rather than data."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return False
    import h5py

    try:
        with h5py.File(path, "r") as saved:
            return "format_version" in saved.attrs
    except OSError:
        return False


def open_saved(path: Path, *, seed: int | None = None, scenario: bool = True) -> "Fit | Forecast":
    """A saved forecast; or a saved fit, whose `forecast_arguments` say how it is to be forecast."""
    from bayesmort.models._loading import load
    from bayesmort.results._fit import Fit

    saved = load(path)
    if not isinstance(saved, Fit):
        if seed is not None or not scenario:
            raise DataError(
                f"{path} is a forecast, which is drawn already. --seed and --no-scenario are for "
                "a saved fit."
            )
        return saved
    arguments = dict(saved.forecast_arguments) or _in_recipe_beside(path, saved)
    if not scenario:
        arguments = {key: arguments[key] for key in ("horizon", "seed") if key in arguments}
    if seed is not None:
        arguments["seed"] = seed
    return replace(saved, forecast_arguments=arguments)


def _in_recipe_beside(path: Path, fit: "Fit") -> dict[str, Any]:
    """A fit in format 1 does not hold the horizon and scenario of the command that saved it."""
    from bayesmort.workflows.recipes._forecast import ForecastRecipe
    from bayesmort.workflows.recipes._reader import read_recipe

    try:
        with quietly():
            recipe = read_recipe(path.parent)
        if isinstance(recipe, ForecastRecipe) and (path.name, fit.seed) == (
            FIT,
            recipe.sampling.seed,
        ):
            return {"horizon": recipe.horizon} | recipe.scenario(fit.model)  # type: ignore[arg-type]
    except DataError:
        pass  # There is no recipe, or none that made this fit.
    return {}


def description(drawn: "Fit | Forecast") -> str:
    """The model, the method and the draws, in a few words."""
    fit: Any = getattr(drawn, "fit", drawn)
    sizes = drawn.mx.sizes if fit is None else fit.posterior.sizes
    draws = f"{sizes['chain']} x {sizes['draw']} draws"
    if fit is None:
        return f"a saved forecast of {draws}"
    return f"{fit.model!r} by {fit.method}, {draws}, seed {fit.seed}"


def forecast_as_recorded(fit: "Fit", horizon: int) -> "Forecast":
    """A forecast with the seed and scenario of the tables that were written with the fit."""
    options = dict(fit.forecast_arguments)
    options.pop("horizon", None)
    seed = options.pop("seed", None)
    if options and (options := _within(options, fit, horizon)):
        notice(
            f"The forecast has {', '.join(f'{key} {value}' for key, value in options.items())}, as "
            "in the recipe of the fit. For one without, give --no-scenario."
        )
    return fit.forecast(horizon, seed=seed, **options)


def to_report(saved: "Fit | Forecast", horizon: int | None, until: int | None) -> "Fit | Forecast":
    """The forecast, by default as it was saved; or, for a horizon of 0, the fit."""
    from bayesmort.evaluation._forecasters import can_forecast
    from bayesmort.results._fit import Fit

    if horizon is None and until is None:
        if not isinstance(saved, Fit) or not can_forecast(saved.model):
            return saved
        horizon = saved.forecast_arguments.get("horizon") or USUAL_HORIZON
    fit = saved if isinstance(saved, Fit) else saved.fit
    if fit is None:
        raise DataError(
            "This forecast has no fit, so its years are fixed. Leave out --horizon and --until."
        )
    if horizon is not None and horizon < 0:
        raise DataError(f"--horizon is a number of years, or 0 for no forecast; got {horizon}.")
    if (horizon, until) == (0, None):
        return fit
    last = fit.data["year"].max().item() if "year" in fit.data.coords else 0
    ahead = years_ahead(last, horizon, until)
    return (
        forecast_as_recorded(fit, ahead) if isinstance(saved, Fit) else with_horizon(saved, ahead)
    )


def continued_fit(forecast: "Forecast") -> "Fit | None":
    """The fit whose rates can go before the forecast's: none, if those were changed afterwards."""
    return None if forecast.adjusted else forecast.fit


def with_horizon(forecast: "Forecast", horizon: int) -> "Forecast":
    """The same forecast, longer or shorter. Its fit must draw the years that they share alike."""
    if (fit := continued_fit(forecast)) is not None:
        other = fit.forecast(horizon, seed=forecast.seed, **_within(forecast.options, fit, horizon))
        shared = other.mx.indexes["year"].intersection(forecast.mx.indexes["year"])
        if len(shared) and all(
            np.allclose(other.mx.sel(year=year), forecast.mx.sel(year=year), rtol=1e-9, atol=0)
            for year in shared
        ):
            return other
    raise DataError(
        f"The forecast ends in {forecast.mx['year'].item(-1)}, and its rates are not simply its "
        "fit's, so it cannot be drawn again for other years. Save one with the years that you need."
    )


def _within(options: Mapping[str, Any], fit: "Fit", horizon: int) -> dict[str, Any]:
    """Options by year, such as shocks, lose the years that lie beyond the horizon."""
    last, kept = fit.data["year"].max().item() + horizon, {}
    for name, option in options.items():
        if isinstance(option, Mapping) and all(isinstance(key, int | np.integer) for key in option):
            option = {year: value for year, value in option.items() if year <= last} or None
        if option is not None:
            kept[name] = option
    return kept

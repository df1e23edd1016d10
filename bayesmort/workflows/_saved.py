"""Saved fits as the input of a command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from bayesmort._errors import DataError, notice

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast


@dataclass(frozen=True, kw_only=True)
class DrawOptions:
    """How the draws of a saved fit are used.

    Parameters
    ----------
    levels
        The probability of an interval. May be repeated. By default 0.5, 0.8 and 0.95.
    seed
        The seed of the fit's forecast. By default the fit's own.
    """

    levels: Annotated[tuple[float, ...], Parameter(name="--level")] = ()
    seed: int | None = None


DrawFlags = Annotated[DrawOptions, Parameter(name="*", group="Intervals")]
USUAL_DRAWS = DrawOptions()


def is_saved_fit(path: Path) -> bool:
    """Whether the file is a fit that this package saved, rather than data."""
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


def description(fit: "Fit") -> str:
    """The model, the method and the draws, in a few words."""
    draws = f"{fit.settings['chains']} x {fit.settings['draws']} draws"
    return f"{fit.model!r} by {fit.method}, {draws}, seed {fit.seed}"


def recorded_forecast(path: Path, fit: "Fit") -> tuple[int | None, dict[str, Any]]:
    """The horizon and options of the ``bayesmort forecast`` whose results lie beside its fit."""
    from bayesmort._errors import quietly
    from bayesmort.cli.commands._forecast import forecast, forecast_options
    from bayesmort.workflows.recipes._recipe import RECIPE, read_recipe

    try:
        with quietly():
            recipe = read_recipe(path.with_name(RECIPE))
        given = recipe.arguments
        if recipe.command is forecast and (path.name, given["sampling"].seed) == (
            "fit.nc",
            fit.seed,
        ):
            options = forecast_options(
                given["model"], given.get("shocks", ()), given.get("jump_off")
            )
            return given["horizon"], options
    except (DataError, KeyError):
        pass  # There is no recipe, or none that a command wrote.
    return None, {}


def forecast_as_recorded(path: Path, fit: "Fit", horizon: int, seed: int | None) -> "Forecast":
    """A forecast with the scenario or jump-off of the tables beside the fit, so that they agree."""
    options = recorded_forecast(path, fit)[1]
    if "shocks" in options:
        last = fit.data["year"].max().item() + horizon
        within = {year: rise for year, rise in options.pop("shocks").items() if year <= last}
        options |= {"shocks": within} if within else {}
    if options:
        notice(
            f"The forecast has {', '.join(f'{key} {value}' for key, value in options.items())}, as "
            f"in the recipe beside {path}. For one without, copy the fit to another folder."
        )
    return fit.forecast(horizon, seed=seed, **options)

"""Bayesian models, classical methods and users' functions, as one kind of thing."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from bayesmort import demography
from bayesmort._errors import DataError, check_choice
from bayesmort.models._catalogue import MODELS
from bayesmort.models._model import Model

Forecaster = Model | str | Callable[..., Any]

DEFAULT_MODELS = ("dynamic-lee-carter", "lee-carter", "lee-miller")
_BAYESIAN = {"dynamic-lee-carter": "DynamicLeeCarter", "lee-carter": "LeeCarter"}
_CLASSICAL: dict[str, Any] = {"lee-miller": "lee-miller", "classical-lee-carter": "lee-carter"}


class Made(NamedTuple):
    """A forecast, the method that made it, and the diagnostics that it failed."""

    mx: Any
    method: str
    problems: tuple[str, ...] = ()


def named_forecasters(
    models: Forecaster | Sequence[Forecaster] | Mapping[str, Forecaster],
) -> dict[str, Forecaster]:
    """Each forecaster under the name that it has in tables."""
    if isinstance(models, Mapping):
        pairs = [(str(name), model) for name, model in models.items()]
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        pairs = [(_name(model), model) for model in listed]
    named = {name: _checked(model) for name, model in pairs}
    if not named:
        raise DataError("Give at least one model to backtest.")
    if len(named) < len(pairs):
        raise DataError("Two of the models have the same name. Give each once, or {name: model}.")
    return named


def _name(model: Any) -> str:
    return model if isinstance(model, str) else getattr(model, "__name__", repr(model))


def _checked(model: Any) -> Forecaster:
    if isinstance(model, str):
        check_choice("model", model, [*_BAYESIAN, *_CLASSICAL])
        return MODELS[_BAYESIAN[model]]() if model in _BAYESIAN else model
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if isinstance(model, Model) and type(model)._extend is Model._extend:
        raise DataError(
            f"{type(model).__name__} does not forecast, so it cannot be backtested. "
            "Check its fit with evaluation.predictive_check."
        )
    if not isinstance(model, Model) and not callable(model):
        raise DataError(
            "A backtest takes models such as LeeCarter(), names such as 'lee-miller', or "
            f"functions of (data, horizon, seed); got {type(model).__name__}."
        )
    return model


def make_forecast(
    model: Forecaster, past: xr.Dataset, horizon: int, sampling: Mapping[str, Any]
) -> Made:
    """Fit to `past` and forecast. `sampling` holds the arguments of ``Model.fit``."""
    if isinstance(model, Model):
        fit = model.fit(past, **sampling, progress=False)
        return Made(fit.forecast(horizon).mx, fit.method, fit.diagnostics.problems)
    if isinstance(model, str):
        fitted = demography.classical_lee_carter(past, _CLASSICAL[model])
        draws = sampling["chains"] * sampling["draws"]
        return Made(fitted.forecast(horizon, draws=draws, seed=sampling["seed"]), "classical")
    result = model(past, horizon, sampling["seed"])
    if diagnostics := getattr(result, "diagnostics", None):
        return Made(result.mx, result.mx.attrs.get("method", "custom"), diagnostics.problems)
    return Made(result, "custom")

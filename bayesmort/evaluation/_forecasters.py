"""Bayesian models, classical methods and users' functions, as one kind of thing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from bayesmort._errors import DataError, notice, quietly
from bayesmort._types import Array
from bayesmort.data._regroup import regroup
from bayesmort.demography.classical._classical import classical_lee_carter, pool_sparse_ages
from bayesmort.fitting._model import Model

Forecaster = Model | str | Callable[..., Any]

DEFAULT_MODELS = ("dynamic-lee-carter", "lee-carter", "lee-miller")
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
        listed: Any = models if isinstance(models, list | tuple) else [models]
        pairs = [(_name(model), model) for model in listed]
    named = {name: _checked(model) for name, model in pairs}
    if not named:
        raise DataError("Give at least one model to backtest.")
    if len(named) < len(pairs):
        raise DataError("Two of the models have the same name. Give each once, or {name: model}.")
    return named


def can_forecast(model: Any) -> bool:
    """Whether a model, or its class, extends into the future."""
    return bool(model._forecasts)


def models_by_name(*, forecasting: bool) -> dict[str, type[Model]]:
    """The built-in models that forecast, or those that do not."""
    # The catalogue imports every model, and a model may use backtests.
    from bayesmort.models._catalogue import MODELS, name_of

    return {name_of(kind): kind for kind in MODELS.values() if can_forecast(kind) == forecasting}


def forecaster_name(given: str) -> str:
    """The name of a built-in model that forecasts, or of a classical method, as tables have it."""
    from bayesmort.models._catalogue import known_name

    return known_name(given, [*models_by_name(forecasting=True), *_CLASSICAL])


def _name(model: Any) -> str:
    return model if isinstance(model, str) else getattr(model, "__name__", repr(model))


def _checked(model: Any) -> Forecaster:
    if isinstance(model, str):
        from bayesmort.models._catalogue import made

        name = forecaster_name(model)
        return name if name in _CLASSICAL else made(models_by_name(forecasting=True)[name], {})
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if isinstance(model, Model) and not can_forecast(model):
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


def pooled_for(
    models: Iterable[Forecaster], data: xr.Dataset, windows: Iterable[Array]
) -> xr.Dataset:
    """Classical methods pool the sparse oldest ages. Then all must, to be scored on like cells."""
    if not any(isinstance(model, str) for model in models):
        return data
    with quietly():
        last = min(int(pool_sparse_ages(data.isel(year=each))["age"][-1]) for each in windows)
    if last == data["age"][-1]:
        return data
    notice(
        "The oldest ages have too few deaths for the classical methods, so every model is fitted "
        f"and scored with the open group {last}+."
    )
    return regroup(data, open_age=last)


def make_forecast(
    model: Forecaster, past: xr.Dataset, horizon: int, sampling: Mapping[str, Any]
) -> Made:
    """Fit to `past` and forecast. `sampling` holds the arguments of ``Model.fit``."""
    if isinstance(model, Model):
        fit = model.fit(past, **sampling, progress=False)
        return Made(fit.forecast(horizon).mx, fit.method, fit.diagnostics.problems)
    if isinstance(model, str):
        fitted = classical_lee_carter(past, _CLASSICAL[model])
        draws = sampling["chains"] * sampling["draws"]
        return Made(fitted.forecast(horizon, draws=draws, seed=sampling["seed"]), "classical")
    result = model(past, horizon, sampling["seed"])
    if diagnostics := getattr(result, "diagnostics", None):
        return Made(result.mx, result.mx.attrs.get("method", "custom"), diagnostics.problems)
    return Made(result, "custom")

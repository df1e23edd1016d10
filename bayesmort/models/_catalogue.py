"""The one registry of models: the `Model` classes that ``bayesmort/__init__.pyi`` exports."""

import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from typing import Any

import bayesmort
from bayesmort._errors import DataError, check_choice
from bayesmort.fitting._extended import Extended
from bayesmort.fitting._model import Model
from bayesmort.models._custom import CustomModel

# These need more than a name to be made.
_UNNAMED = {model.__name__: model for model in (CustomModel, Extended)}
MODELS: dict[str, type[Model]] = {
    name: exported
    for name in bayesmort.__all__  # type: ignore[attr-defined]
    if name[0].isupper()
    and name not in _UNNAMED
    and issubclass(exported := getattr(bayesmort, name), Model)
}


def name_of(model: type[Model]) -> str:
    """The name in commands, recipes and backtests: lee-carter, p-spline, apc."""
    return re.sub(r"(?<=.)(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "-", model.__name__).lower()


def known_name(given: str, names: Collection[str]) -> str:
    """The one of `names` that is meant, whatever its capitals and hyphens."""
    name = next((name for name in names if plain_name(name) == plain_name(given)), given)
    check_choice("model", name, names)
    return name


def plain_name(name: str) -> str:
    """What lee-carter, lee_carter and LeeCarter have in common."""
    return re.sub("[-_]", "", name.lower())


def made(model: type[Model], options: Mapping[str, Any]) -> Model:
    """The model with these options, which must include any that have no default."""
    for each in fields(model):
        if (
            each.init
            and each.default is each.default_factory is MISSING
            and each.name not in options
        ):
            raise DataError(f"The model {name_of(model)} needs its option {each.name}.")
    return model(**options)


def from_specification(specification: Mapping[str, Any]) -> Model:
    """The inverse of ``Model._specification``."""
    options, kinds = dict(specification), MODELS | _UNNAMED
    name, constants = options.pop("name"), options.pop("constants", None)
    check_choice("model", name, kinds)
    for option in options:
        check_choice(f"option of {name}", option, [each.name for each in fields(kinds[name])])
    if "base" in options:
        options["base"] = from_specification(options["base"])
    model = kinds[name](**options)
    object.__setattr__(model, "_saved_constants", constants)
    return model

"""The one registry of models: the `Model` classes that ``bayesmort/__init__.pyi`` exports."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import bayesmort
from bayesmort._errors import check_choice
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

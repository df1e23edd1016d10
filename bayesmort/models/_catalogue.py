"""The one registry of models: the `Model` classes that ``bayesmort/__init__.pyi`` exports."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import bayesmort
from bayesmort._errors import check_choice
from bayesmort.fitting._model import Model

MODELS: dict[str, type[Model]] = {
    name: exported
    for name in bayesmort.__all__  # type: ignore[attr-defined]
    if name[0].isupper() and issubclass(exported := getattr(bayesmort, name), Model)
}


def from_specification(specification: Mapping[str, Any]) -> Model:
    """The inverse of ``Model._specification``."""
    options = dict(specification)
    name = options.pop("name")
    check_choice("model", name, MODELS)
    for option in options:
        check_choice(f"option of {name}", option, [each.name for each in fields(MODELS[name])])
    return MODELS[name](**options)

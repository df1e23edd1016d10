"""From a recipe's ``[model]`` table to a model. Nothing here knows one model from another."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort.workflows._flags import flag_name
from bayesmort.workflows.recipes._values import typed

if TYPE_CHECKING:
    from bayesmort.fitting._model import Model


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """A model's name and options. A subclass adds a field for each option that has its own flag.

    One that is left at None or () is not passed on.
    """

    _FORECASTS: ClassVar[bool]

    name: str = ""
    priors: tuple[str, ...] = ()
    options: tuple[str, ...] = ()

    @classmethod
    def gathered(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """A recipe's table, with the model's options that have no field here put in `options`."""
        if not (others := table.keys() - {each.name for each in fields(cls)}):
            return dict(table)
        kind = cls(name=str(table.get("name", cls.name))).kind()
        moved = sorted(others & option_types(kind).keys())
        options = typed("model.options", table.get("options", []), tuple[str, ...])
        rest = {key: value for key, value in table.items() if key not in moved}
        return rest | {"options": [*options, *(f"{key}={table[key]!r}" for key in moved)]}

    def kind(self) -> type["Model"]:
        """The model's class."""
        from bayesmort.evaluation._forecasters import models_by_name
        from bayesmort.models._catalogue import known_name, plain_name

        for name in models_by_name(forecasting=not self._FORECASTS):
            if plain_name(name) == plain_name(self.name):
                command = "smooth" if self._FORECASTS else "forecast"
                raise DataError(f"{name} is a model for the command {command}.")
        suitable = models_by_name(forecasting=self._FORECASTS)
        return suitable[known_name(self.name, suitable)]

    def build(self, **instead: Any) -> "Model":
        """The model. `instead` holds the values of fields that are not passed as they stand."""
        from bayesmort.models._catalogue import made

        kind = self.kind()
        hints = option_types(kind)
        given = vars(self) | instead | {"priors": parse_priors(self.priors)}
        given = {
            key: value
            for key, value in given.items()
            if key not in ("name", "options") and value is not None and not _is_empty(value)
        }
        model = made(kind, self._arguments(given, hints))
        for key in parse_options(self.options):
            check_choice(f"option of {self.name}", key, [*hints, *model._forecast_options()])
        return model

    def for_forecast(self, model: "Model", **flags: Any) -> dict[str, Any]:
        """The model's own arguments of `Fit.forecast`: these, and any among `options`."""

        given = {key: value for key, value in flags.items() if value}
        return self._arguments(given, model._forecast_options())

    def _arguments(self, given: dict[str, Any], hints: Mapping[str, Any]) -> dict[str, Any]:
        """What was given by flags of its own, and those of `options` that `hints` describes."""
        for key in given:
            if key not in hints:
                raise DataError(f"--{flag_name(key)} does not apply to the model {self.name}.")
        named = parse_options(self.options)
        own = {key: typed(key, named[key], hints[key]) for key in named if key in hints}
        return with_options(given, own)

    def spelt_out(self, model: "Model") -> Self:
        """With the model's defaults, so that a recipe does not depend on them."""
        from bayesmort.models._catalogue import name_of

        named = parse_options(self.options)
        defaults = {
            each.name: value
            for each in fields(model)
            if isinstance(value := getattr(model, each.name), bool | int | float | str)
            and getattr(self, each.name, None) is None
            and each.name not in named
        }
        flagged: dict[str, Any] = {key: defaults.pop(key) for key in vars(self) if key in defaults}
        options = (*self.options, *(f"{key}={value!r}" for key, value in defaults.items()))
        return replace(self, name=name_of(type(model)), options=options, **flagged)


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple) and not value


def option_types(model: "Model | type[Model]") -> dict[str, Any]:
    """The annotation of each of the model's options."""
    return {each.name: each.type for each in fields(model)}


def with_options(flags: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Both together. What has a flag of its own may be given by --option instead, but not twice."""
    if twice := sorted(flags.keys() & options.keys()):
        raise DataError(f"{twice[0]} is given twice. Leave out --option {twice[0]}.")
    return {**flags, **options}


def joint_group(given: str | None, counts: xr.Dataset) -> str:
    """The value of --coherent: unless given, sex where there are females and males, or none."""
    if given is not None:
        return given
    return "sex" if {"female", "male"} <= set(counts.indexes.get("sex", ())) else "none"


def parse_options(texts: Sequence[str]) -> dict[str, Any]:
    """Values by name, from texts such as ``order=3`` or ``pool=region``. Nothing is run."""
    options: dict[str, Any] = {}
    for text in texts:
        name, equals, written = (part.strip() for part in text.partition("="))
        name = name.replace("-", "_")
        if not equals or name in options:
            raise DataError(f"--option takes NAME=VALUE, with each name once; got {text!r}.")
        try:
            options[name] = ast.literal_eval(written)
        except (SyntaxError, TypeError, ValueError):
            options[name] = {"true": True, "false": False}.get(written, written)
    return options


def parse_priors(texts: Sequence[str]) -> dict[str, Any]:
    """Priors by name, from texts such as ``drift=Normal(mu=-1, sigma=0.5)``. Nothing is run."""
    priors = {}
    for text in texts:
        name, _, written = text.partition("=")
        try:
            match ast.parse(written.strip(), mode="eval").body:
                case ast.Call(func=ast.Name(id=distribution), args=[], keywords=keywords):
                    prior = {str(each.arg): ast.literal_eval(each.value) for each in keywords}
                    priors[name.strip()] = prior | {"distribution": distribution}
                case ast.Dict() as table:  # A recipe's inline table.
                    priors[name.strip()] = {str(k): v for k, v in ast.literal_eval(table).items()}
                case _:
                    raise ValueError(written)
        except (SyntaxError, TypeError, ValueError):
            raise DataError(
                f"A prior is written as in 'drift=Normal(mu=-1, sigma=0.5)', not {text!r}."
            ) from None
    return priors

"""The flags with which the fitting commands choose a model and sample it."""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from cyclopts import Parameter

from bayesmort._errors import DataError, check_choice, checked_levels

if TYPE_CHECKING:
    import xarray as xr

    from bayesmort.fitting._model import Model

Options = TypeVar("Options")
Likelihood = Literal["poisson", "negative-binomial"]
ModelName = Annotated[str, Parameter(name="--model")]
Priors = Annotated[tuple[str, ...], Parameter(name="--prior")]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How the posterior is sampled.

    Parameters
    ----------
    method
        nuts is exact; laplace is a quicker approximation, and the default except for a
        forecast by lee-carter.
    draws
        The number of draws in each chain; 1000 by default, or 250 in a backtest by laplace.
    chains
        The number of chains; 4 by default.
    seed
        The same seed gives the same results. Without one, one is chosen and put in the recipe.
    tune
        NUTS's tuning steps in each chain.
    target_accept
        The acceptance rate that NUTS aims for. Raise it if there are divergences.
    """

    method: Literal["nuts", "laplace"] | None = None
    draws: int | None = None
    chains: int | None = None
    seed: int | None = None
    tune: int | None = None
    target_accept: float | None = None


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What the tables hold.

    Parameters
    ----------
    levels
        The probability of an interval. May be repeated.
    at_ages
        An age for life_expectancy.csv. May be repeated. By default 0 and 65, where the data have
        them, or else the first age.
    """

    levels: Annotated[tuple[float, ...], Parameter(name="--level")] = (0.5, 0.8, 0.95)
    at_ages: Annotated[tuple[int, ...], Parameter(name="--at-age")] = ()

    def __post_init__(self) -> None:
        checked_levels(self.levels)


SamplingFlags = Annotated[Sampling, Parameter(name="*", group="Sampling")]
OutputFlags = Annotated[Outputs, Parameter(name="*", group="Tables")]
DEFAULT_SAMPLING, DEFAULT_OUTPUTS = Sampling(), Outputs()


def model_name(given: str, names: Collection[str]) -> str:
    """The name on the command line, from itself or the class's: lee-carter from LeeCarter."""
    plain = given.lower().replace("-", "").replace("_", "")
    name = next((name for name in names if name.replace("-", "") == plain), given)
    check_choice("model", name, names)
    return name


def joint_group(given: str | None, counts: "xr.Dataset") -> str:
    """The value of --coherent: unless given, sex where there are females and males, or none."""
    if given is not None:
        return given
    return "sex" if {"female", "male"} <= set(counts.indexes.get("sex", ())) else "none"


def build_model(options: Any, names: Mapping[str, str], **instead: Any) -> "Model":
    """The model that a dataclass of flags describes.

    `names` maps a model's name on the command line to its class's. A flag left at None or () is not
    passed on; `instead` holds the values of flags that are not passed as they stand.
    """
    from bayesmort.models._catalogue import MODELS

    given = {key: value for key, value in asdict(options).items() if value not in (None, ())}
    name = given.pop("name")
    model = MODELS[names[name]]
    taken = [each.name for each in fields(model)]
    given |= instead | {"priors": parse_priors(options.priors)}
    given = {key: value for key, value in given.items() if value is not None}
    for key in given:
        if key not in taken:
            raise DataError(f"--{key.replace('_', '-')} does not apply to the model {name}.")
    return model(**given)


def with_defaults(options: Options, model: "Model") -> Options:
    """The flags with the model's defaults spelt out, so that a recipe does not depend on them."""
    unset = [key for key, value in vars(options).items() if value is None]
    values = {key: getattr(model, key, None) for key in unset}
    plain = {key: v for key, v in values.items() if isinstance(v, bool | int | float | str)}
    return replace(options, **plain)  # type: ignore[type-var]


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

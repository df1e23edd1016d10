"""Terms as plain values, so that a fit of a user's own model can be saved without a pickle."""

from typing import Any

from bayesmort import terms
from bayesmort._errors import DataError, check_choice
from bayesmort.terms._effects import Effect, Sum, Terms
from bayesmort.terms.processes._plain import Linear


def _classes() -> dict[str, type]:
    public = {name: getattr(terms, name) for name in terms.__all__}  # type: ignore[attr-defined]
    return public | {"Linear": Linear}


def to_record(stated: Terms) -> list[list[dict[str, Any]]]:
    """Every argument is written out, so that no later default can change the model."""
    return [[_record(factor) for factor in term] for term in stated.summands]


def from_record(record: list[list[dict[str, Any]]]) -> Sum:
    return Sum(tuple(tuple(map(_item, term)) for term in record))


def _record(item: Any) -> dict[str, Any]:
    kind = type(item).__name__
    if _classes().get(kind) is not type(item):
        raise DataError(f"A model is made from the parts in bayesmort.terms; got {kind}.")
    if isinstance(item, Effect):
        own = {"name": item.name, "centred": item.centred, "names": dict(item.names)}
        return {"kind": kind, **own, "over": list(map(_record, item.over))}
    return {"kind": kind} | vars(item)


def _item(record: dict[str, Any]) -> Any:
    arguments = dict(record)
    check_choice("part of a model", kind := arguments.pop("kind"), _classes())
    if kind == "Effect":
        return Effect(arguments.pop("name"), *map(_item, arguments.pop("over")), **arguments)
    return _classes()[kind](**arguments)

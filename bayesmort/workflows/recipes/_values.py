"""Values from TOML or from text, checked against the annotation of what they are for."""

import types
import typing
from collections.abc import Callable, Sequence
from typing import Any, Literal

from bayesmort._errors import DataError, check_choice

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}

# Takes the key, the value and the annotation, for annotations that are not known here.
Otherwise = Callable[[str, Any, Any], Any]


def typed(key: str, value: Any, hint: Any, otherwise: Otherwise | None = None) -> Any:
    """The value as `hint` describes it. One item stands for a list of one."""
    origin, members = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        *firsts, last = (each for each in members if each is not type(None))
        if type(value) in members:
            return value
        for each in firsts:
            try:
                return typed(key, value, each, otherwise)
            except DataError:
                continue
        return typed(key, value, last, otherwise)
    if origin is Literal:
        check_choice(key, value, members)
        return value
    if origin in (tuple, list, Sequence):
        if isinstance(value, dict) and members[0] is str:  # A repeated NAME=VALUE flag.
            value = [f"{name}={item}" for name, item in value.items()]
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(typed(key, item, members[0], otherwise) for item in items)
    if (hint, type(value)) in ((float, int), (str, int)):
        return hint(value)
    if hint not in _KINDS:
        return value if otherwise is None else otherwise(key, value, hint)
    if type(value) is not hint:
        raise DataError(f"{key} must be {_KINDS[hint]}; got {value!r}.")
    return value

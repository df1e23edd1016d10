"""Recipes: the arguments of a command, as TOML.

The keys come from the command's signature, so a new flag is a new key. A parameter that is a
dataclass of flags is a table, the data files go in ``[data]``, and the rest is at the top.
"""

import difflib
import hashlib
import inspect
import os
import tomllib
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import tomli_w

from bayesmort import __version__
from bayesmort._errors import DataError, check_choice, notice

RECIPE = "recipe.toml"
_COMMANDS = ("forecast", "smooth", "backtest", "calibrate")
# Where the work is done and put changes no result.
_NOT_RECORDED = ("out", "workers")
_RECORD_KEYS = ("version", "folder", "outputs", "sha256")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}

Command = Callable[..., int | None]


@dataclass(frozen=True)
class Recipe:
    """A command and its arguments by name. Names that it does not take are ignored."""

    command: Command
    arguments: Mapping[str, Any]

    def inputs(self) -> list[Path]:
        """The files that the arguments name."""
        return [path.resolve() for path in _paths(self._recorded().values())]

    def text(self, folder: Path, outputs: Iterable[str]) -> str:
        """The TOML to keep in `folder`, beside `outputs`."""
        folder = folder.resolve()
        document = {"command": self.command.__name__} | _plain(self._recorded(), folder)
        if files := document.pop(_files_name(self.command), None):
            document["data"] = {"files": files} | document.get("data", {})
        document = {key: value for key, value in document.items() if value not in ({}, [])}
        document["record"] = {"version": __version__, "outputs": sorted(outputs)}
        if digests := {_plain(p, folder): _digest(p) for p in self.inputs() if p.is_file()}:
            document["record"] |= {"folder": folder.as_posix(), "sha256": digests}
        heading = f"# Repeat this analysis with: bayesmort run {RECIPE} --out DIR\n"
        return heading + tomli_w.dumps(document)

    def run(self, **placement: Any) -> int | None:
        """Call the command, with those of `placement` (out, workers) that it takes."""
        taken = inspect.signature(self.command).parameters
        arguments = self._recorded() | {k: v for k, v in placement.items() if k in taken}
        files = arguments.pop(_files_name(self.command), ())
        return self.command(*files, **arguments)

    def _recorded(self) -> dict[str, Any]:
        return {k: self.arguments[k] for k in _parameters(self.command) if k in self.arguments}


def _parameters(command: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    every = inspect.signature(command).parameters
    return {name: each for name, each in every.items() if name not in _NOT_RECORDED}


def _files_name(command: Command) -> str:
    starred = [name for name, p in _parameters(command).items() if p.kind is p.VAR_POSITIONAL]
    return starred[0] if starred else ""


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, tuple | list):
            yield from _paths(value)
        elif is_dataclass(value):
            yield from _paths(vars(value).values())


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any, folder: Path) -> Any:
    """What TOML can hold. It has no None, so a flag that was not given is left out."""
    if isinstance(value, Path):
        try:
            return Path(os.path.relpath(value.resolve(), folder)).as_posix()
        except ValueError:  # Another drive.
            return value.resolve().as_posix()
    if is_dataclass(value):
        unset = [each.name for each in fields(value) if each.default == ()]
        return _plain({k: v for k, v in vars(value).items() if v or k not in unset}, folder)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, folder) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_plain(item, folder) for item in value]
    return value


def read_recipe(path: Path) -> Recipe:
    """The recipe in a TOML file, with every key and type checked."""
    if not path.is_file():
        raise DataError(f"{path}: no such file. Give a recipe, such as out/{RECIPE}.")
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise DataError(f"{path} is not a TOML recipe: {error}.") from error
    try:
        return _Reader(path.resolve().parent, document.pop("record", {})).recipe(document)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error


class _Reader:
    def __init__(self, folder: Path, record: Any) -> None:
        if not isinstance(record, dict) or not isinstance(record.get("sha256", {}), dict):
            raise DataError("[record] is not as a command wrote it. Delete that table.")
        for key in record:
            check_choice("key in [record]", key, _RECORD_KEYS)
        if record.get("version", __version__) != __version__:
            notice(
                f"The recipe was written by bayesmort {record['version']} and this is "
                f"{__version__}, so the numbers may differ."
            )
        self._folder, self._record = folder, record
        self._homes: dict[str, str] = {}

    def recipe(self, document: dict[str, Any]) -> Recipe:
        if "command" not in document:
            for key in difflib.get_close_matches("command", document):
                check_choice("key", key, ["command"])
            raise DataError(f'The first key must be command = "NAME": {", ".join(_COMMANDS)}.')
        name = document.pop("command")
        check_choice("command", name, _COMMANDS)
        command = getattr(import_module(f"bayesmort.cli.commands._{name}"), name)
        parameters, every = _parameters(command), typing.get_type_hints(command)
        hints = {key: every[key] for key in parameters if key != _files_name(command)}
        self._homes = dict.fromkeys(hints, "at the top, before any table") | {"files": "in [data]"}
        for table, hint in hints.items():
            if is_dataclass(hint):
                self._homes = {each.name: f"in [{table}]" for each in fields(hint)} | self._homes

        arguments = {}
        if isinstance(data := document.get("data"), dict) and "files" in data:
            files = self._value("data.files", data.pop("files"), tuple[Path, ...])
            arguments[_files_name(command)] = files
            if "data" not in hints and not data:
                del document["data"]
        required = [key for key in hints if parameters[key].default is inspect.Parameter.empty]
        return Recipe(command, arguments | self._table("", document, hints, required))

    def _table(
        self, name: str, given: dict[str, Any], hints: Mapping[str, Any], required: Iterable[str]
    ) -> dict[str, Any]:
        where = f" in [{name}]" if name else ""
        for key in given:
            if key in _NOT_RECORDED or key in ("jobs", "scheduler"):
                raise DataError(f"Unknown key {key!r}{where}. Give it to the command as a flag.")
            if key not in hints and key in self._homes:
                raise DataError(f"Unknown key {key!r}{where}. It belongs {self._homes[key]}.")
            check_choice(f"key{where}", key, [*hints, *["files"] * (name == "data")])
        for key in required:
            if key not in given:
                raise DataError(f"The key {key!r} is needed{where}.")
        return {k: self._value(f"{name}.{k}".lstrip("."), given[k], hints[k]) for k in given}

    def _value(self, key: str, value: Any, hint: Any) -> Any:
        origin, options = typing.get_origin(hint), typing.get_args(hint)
        if origin in (typing.Union, types.UnionType):
            return self._any_of(key, value, [each for each in options if each is not type(None)])
        if origin is Literal:
            check_choice(key, value, options)
            return value
        if origin in (tuple, list):
            if isinstance(value, dict) and options[0] is str:  # A repeated NAME=VALUE flag.
                value = [f"{name}={item}" for name, item in value.items()]
            items = value if isinstance(value, list) else [value]
            return origin(self._value(key, item, options[0]) for item in items)
        if isinstance(hint, type) and is_dataclass(hint):
            if not isinstance(value, dict):
                raise DataError(f"{key} must be a table, written [{key}]; got {value!r}.")
            required = [f.name for f in fields(hint) if f.default is f.default_factory is MISSING]
            return hint(**self._table(key, value, typing.get_type_hints(hint), required))
        if hint is Path:
            return self._path(self._value(key, value, str))
        if (hint, type(value)) in ((float, int), (str, int)):
            return hint(value)
        if hint in _KINDS and type(value) is not hint:
            raise DataError(f"{key} must be {_KINDS[hint]}; got {value!r}.")
        return value

    def _any_of(self, key: str, value: Any, hints: list[Any]) -> Any:
        for hint in hints[:-1]:
            try:
                return self._value(key, value, hint)
            except DataError:
                continue
        return self._value(key, value, hints[-1])

    def _path(self, name: str) -> Path:
        """Relative to the recipe or, if it was moved without its data, to where it was written."""
        places = [self._folder, Path(str(self._record.get("folder", self._folder)))]
        paths = [Path(os.path.normpath(place / Path(name).expanduser())) for place in places]
        path = next((each for each in paths if each.exists()), paths[0])
        recorded = self._record.get("sha256", {}).get(name)
        if recorded and path.is_file() and recorded != _digest(path):
            notice(f"{path} has changed since the recipe was written.")
        return path

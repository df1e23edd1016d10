"""Reading a recipe, with every key and type checked."""

import difflib
import os
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from bayesmort import __version__
from bayesmort._errors import DataError, check_choice, notice
from bayesmort.workflows.recipes._backtest import BacktestRecipe
from bayesmort.workflows.recipes._calibrate import CalibrateRecipe
from bayesmort.workflows.recipes._excess import ExcessRecipe
from bayesmort.workflows.recipes._forecast import ForecastRecipe
from bayesmort.workflows.recipes._models import ModelOptions
from bayesmort.workflows.recipes._project import ProjectRecipe
from bayesmort.workflows.recipes._recipe import RECIPE, Recipe, digest
from bayesmort.workflows.recipes._smooth import SmoothRecipe
from bayesmort.workflows.recipes._values import typed

KINDS: dict[str, type[Recipe]] = {
    kind.command: kind
    for kind in (
        ForecastRecipe,
        SmoothRecipe,
        BacktestRecipe,
        CalibrateRecipe,
        ExcessRecipe,
        ProjectRecipe,
    )
}
_NOT_RECORDED = ("out", "workers", "jobs", "scheduler")
_RECORD_KEYS = ("version", "folder", "outputs", "sha256")


def read_recipe(path: Path) -> Recipe:
    """The recipe in a TOML file, or in a folder of results."""
    path = path / RECIPE if path.is_dir() else path
    if not path.is_file():
        raise DataError(f"{path}: no such file. Give a recipe, such as out/{RECIPE}.")
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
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
            raise DataError(f'The first key must be command = "NAME": {", ".join(KINDS)}.')
        name = document.pop("command")
        check_choice("command", name, KINDS)
        hints = _hints(KINDS[name])
        of_files = hints.pop("files")
        self._homes = dict.fromkeys(hints, "at the top, before any table") | {"files": "in [data]"}
        for table, hint in hints.items():
            if is_dataclass(hint):
                self._homes = {each.name: f"in [{table}]" for each in fields(hint)} | self._homes

        data = document.get("data")
        files = data.pop("files", []) if isinstance(data, dict) else []
        files = typed("data.files", files, of_files, self._value)
        return KINDS[name](files=files, **self._table("", document, hints))

    def _table(self, name: str, given: dict[str, Any], hints: Mapping[str, Any]) -> dict[str, Any]:
        where = f" in [{name}]" if name else ""
        for key in given:
            if key in _NOT_RECORDED:
                raise DataError(f"Unknown key {key!r}{where}. Give it to the command as a flag.")
            if key not in hints and key in self._homes:
                raise DataError(f"Unknown key {key!r}{where}. It belongs {self._homes[key]}.")
            check_choice(f"key{where}", key, [*hints, "files"] if name == "data" else hints)
        return {k: typed(f"{name}.{k}".lstrip("."), given[k], hints[k], self._value) for k in given}

    def _value(self, key: str, value: Any, hint: Any) -> Any:
        if hint is Path:
            return self._path(typed(key, value, str))
        if not isinstance(value, dict):
            raise DataError(f"{key} must be a table, written [{key}]; got {value!r}.")
        if issubclass(hint, ModelOptions):
            value = hint.gathered(value)
        return hint(**self._table(key, value, _hints(hint)))

    def _path(self, name: str) -> Path:
        """Relative to the recipe or, if it was moved without its data, to where it was written."""
        places = [self._folder, Path(str(self._record.get("folder", self._folder)))]
        paths = [Path(os.path.normpath(place / Path(name).expanduser())) for place in places]
        path = next((each for each in paths if each.exists()), paths[0])
        recorded = self._record.get("sha256", {}).get(name)
        if recorded and path.is_file() and recorded != digest(path):
            notice(f"{path} has changed since the recipe was written.")
        return path


def _hints(table: Any) -> dict[str, Any]:
    every = typing.get_type_hints(table)
    return {each.name: every[each.name] for each in fields(table)}

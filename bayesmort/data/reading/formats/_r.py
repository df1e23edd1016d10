"""R's .rds and .rda: data frames, matrices, and the objects of demography and StMoMo."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._labels import parse_sex
from bayesmort.data._limits import check_table
from bayesmort.data.reading._reading import NoTableError, Reading, listed
from bayesmort.data.reading.formats._frame import Frame, library

R_DATA = re.compile(rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")


def r_objects(name: str, content: bytes, reading: Reading) -> list[Frame]:
    """A table for each object that holds one. No R code is run."""
    rdata = library("rdata", name, "an R file")

    def limited(expand: Any) -> Any:
        def checked(state: Any) -> Any:  # a sequence is stored as its length, start and step
            check_table(name, int(state.value[0]), 1)
            return expand(state)

        return checked

    usual = rdata.parser.DEFAULT_ALTREP_MAP
    compact = {kind: limited(usual[kind]) for kind in (b"compact_intseq", b"compact_realseq")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes, such as tibbles, read as what they extend
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict={**usual, **compact})
        objects = rdata.conversion.convert(parsed)
    others: list[str] = []
    frames = list(_frames(name, "", objects, others))
    if not frames:
        raise NoTableError(
            f"{name} holds no data frame, matrix with names, demogdata or StMoMoData. In R, save "
            "one with saveRDS()."
        )
    if others:
        reading.omit(f"{name}: {listed(others)} is no table, and is left out.", tell=True)
    return frames


def _frames(file: str, name: str, found: Any, others: list[str]) -> Iterator[Frame]:
    if isinstance(found, pd.DataFrame):
        yield Frame(
            found.reset_index(drop=True)
            if found.index.equals(pd.RangeIndex(1, len(found) + 1))
            else found,
            name,
        )
    elif isinstance(found, xr.DataArray) and found.ndim == 2 and len(found.indexes) == 2:
        yield Frame(found.to_pandas().rename_axis(index=None, columns=None), name)  # type: ignore[arg-type]
    elif isinstance(found, dict) and {"Dxt", "Ext", "ages", "years"} <= found.keys():
        yield _stmomo(name, found)
    elif (
        isinstance(found, dict)
        and {"type", "age", "year"} <= found.keys()
        and found.keys() & {"rate", "pop"}
    ):
        yield _demogdata(file, name, found)
    elif isinstance(found, dict):
        for key, inner in found.items():
            yield from _frames(file, f"{name} {key}".strip(), inner, others)
    else:
        others.append(name)


def _word(found: dict[str, Any], key: str) -> str:
    return "".join(map(str, np.ravel(found[key])[:1])) if found.get(key) is not None else ""


def _cells(ages: Any, years: Any, matrices: dict[str, Any]) -> pd.DataFrame:
    """Matrices of ages by years, as columns."""
    ages, years = np.ravel(ages), np.ravel(years)
    columns = {"year": np.tile(years, len(ages)), "age": np.repeat(ages, len(years))}
    for name, matrix in matrices.items():
        values = np.ma.filled(
            np.ma.asarray(
                getattr(matrix, "data", matrix) if isinstance(matrix, xr.DataArray) else matrix
            ).astype(float),
            np.nan,
        )
        if values.squeeze().shape != tuple(n for n in (len(ages), len(years)) if n != 1):
            raise ValueError(f"its {name} is not a matrix of its ages by its years")
        columns[name] = values.ravel()
    return pd.DataFrame(columns)


def _stmomo(name: str, found: dict[str, Any]) -> Frame:
    about = found["data"] if isinstance(found.get("data"), dict) else found  # a fit holds its data
    exposure = "initial exposure" if _word(about, "type") == "initial" else "exposure"
    table = _cells(found["ages"], found["years"], {"deaths": found["Dxt"], exposure: found["Ext"]})
    labels = {"sex": parse_sex(_word(about, "series")), "region": _word(about, "label")}
    return Frame(table, name, labels={dim: label for dim, label in labels.items() if label})


def _demogdata(file: str, name: str, found: dict[str, Any]) -> Frame:
    kind = _word(found, "type")
    meanings = {"mortality": {"rate": "mx", "pop": "exposure"}, "population": {"pop": "population"}}
    if kind not in meanings:
        raise DataError(
            f"{file} holds demogdata of {kind}; those of mortality and population are read."
        )
    held = {meaning: found[key] for key, meaning in meanings[kind].items() if found.get(key)}
    series = [s for s in next(iter(held.values())) if all(s in other for other in held.values())]
    dim = "sex" if all(map(parse_sex, series)) else "group"
    table = pd.concat(
        (
            _cells(found["age"], found["year"], {k: v[s] for k, v in held.items()}).assign(
                **{dim: str(s)}
            )
            for s in series
        ),
        ignore_index=True,
    )
    if {"mx", "exposure"} <= set(table):  # R's x / 0
        table.loc[np.isinf(table["mx"]) & (table["exposure"] == 0), "mx"] = np.nan
    label = _word(found, "label")
    return Frame(table, name, labels={"region": label} if label else {})

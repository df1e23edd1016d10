"""The Society of Actuaries' tables, as XTbML and as the CSV or workbook that its site exports."""

import re

import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._labels import text
from bayesmort.data._words import SEX_WORDS, fold
from bayesmort.data.reading._reading import Reading
from bayesmort.data.reading.formats._frame import Frame

_CORNER = "Row\\Column"


def xtbml(file: str, content: bytes, reading: Reading) -> list[Frame]:
    """The tables by age alone."""
    from bayesmort.data.reading.formats._xtbml import parse_xtbml

    tables = parse_xtbml(file, content)
    found: list[pd.Series | None] = []
    for table in tables:
        values = table.values.squeeze(
            [d for d in table.values.dims if d != "age" and table.values.sizes[d] == 1]
        )
        plain = values.dims == ("age",) and table.steps["age"] == 1
        found.append(values.to_series() if plain else None)
    return _frames(file, tables[0].name, tables[0].content, found, reading)


def is_export(cells: Array) -> bool:
    """Whether a sheet is one of the site's exports."""
    return cells.shape[1] > 1 and "Table Name:" in cells[:3, 0] and _CORNER in cells[:, 0]


def export(file: str, cells: Array, reading: Reading) -> list[Frame]:
    """The tables by age alone. Lines of 'name:, value' describe each."""
    about: dict[str, str] = {}
    found: list[pd.Series | None] = []
    for i, (key, value, *rest) in enumerate(cells):
        if text(key).endswith(":"):
            about[key.split("->")[-1]] = text(value)
        elif key == _CORNER:
            if about.get("Scaling Factor:", "0") not in ("0", ""):
                raise DataError(
                    f"{file} has the scaling factor {about['Scaling Factor:']}, and only 0 is "
                    "read. Give its rows with cells= (--cells), and its unit with rates_per=."
                )
            ends = (
                n for n in range(i + 1, len(cells)) if not re.fullmatch(r"\d+", text(cells[n, 0]))
            )
            rows = cells[i + 1 : next(ends, len(cells))]
            by_age = "Age" in about.get("AxisName:", about.get("ScaleType:", "Age"))
            plain = by_age and not any(rest) and about.get("Increment:", "1") == "1"
            found.append(pd.Series(rows[:, 1], rows[:, 0]) if plain else None)
    return _frames(file, about["Table Name:"], about.get("Content Type:", ""), found, reading)


def _frames(
    file: str, name: str, content: str, found: list[pd.Series | None], reading: Reading
) -> list[Frame]:
    if "scale" in content.lower():
        raise DataError(
            f"{file} is a scale of improvement, not of mortality. It goes to "
            "demography.read_improvement_scale, and to `bayesmort value TABLE --scale FILE`."
        )
    select = (
        "demography.select_table, or `bayesmort value FILE --selected-at AGE`, reads select rates"
    )
    plain = {number: rates for number, rates in enumerate(found, 1) if rates is not None}
    if not plain:
        raise DataError(f"{file} has no table by single ages alone; {select}.")
    if len(plain) < len(found):
        reading.omit(
            f"{file}: only the ultimate rates are read, without the tables by duration; {select}.",
            tell=True,
        )
    sexes = [sex for sex, pattern in SEX_WORDS.items() if pattern.search(fold(name))]
    labels = {"table": name} | ({"sex": sexes[0]} if len(sexes) == 1 else {})
    return [
        Frame(
            pd.DataFrame({"age": rates.index, "value": rates.to_numpy()}),
            f"Table {number}" if len(plain) > 1 else "",
            variable="qx",
            labels=labels,
        )
        for number, rates in plain.items()
    ]

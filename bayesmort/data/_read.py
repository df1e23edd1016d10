"""Reading tidy tables and HMD text files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import notice
from bayesmort.data._schema import open_ended_widths


def _long(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.rename(columns=str.lower)
    with Path(source).open() as file:
        title = file.readline()
    if "Last modified" not in title:
        return pd.read_csv(source).rename(columns=str.lower)
    skip = 2
    table = pd.read_csv(source, sep=r"\s+", skiprows=skip, na_values=".")
    table = table[~table["Year"].astype(str).str.endswith("-")]
    table["Year"] = table["Year"].astype(str).str[:4].astype(int)
    table = table.rename(columns={n: n.lower() for n in ("Year", "Age", "Female", "Male", "Total")})
    if "female" not in table:
        sex = "female" if "Females" in title else "male" if "Males" in title else "total"
        return table.rename(columns={"ASFR": "asfr"}).assign(sex=sex)
    names = {"Deaths": "deaths", "Exposure": "exposure", "Population": "population", "rates": "mx"}
    name = next(names[word] for word in names if word in title)
    return table.melt(["year", "age"], var_name="sex", value_name=name)


def read(*sources: Any, last_age_open: bool | None = None, **options: Any) -> xr.Dataset:
    """Read tidy CSV files, DataFrames and HMD text files."""
    parts, marked = [], False
    for source in sources:
        table = _long(source)
        labels = table["age"].astype(str)
        marked |= labels.str.endswith("+").any()
        table["age"] = labels.str.extract(r"(\d+)")[0].astype(int)
        groups = [name for name in table if table[name].dtype == object]
        dims = groups + [name for name in ("year", "age") if name in table]
        parts.append(table.set_index(dims).astype(float).to_xarray())
    data = xr.merge(parts, join="outer", compat="no_conflicts")
    widths = open_ended_widths(data["age"].to_numpy())
    if not marked and last_age_open is None:
        notice("The last age is read as open; last_age_open=False overrides.")
    if last_age_open is False:
        widths[-1] = widths[-2]
    names = [Path(s).name if not isinstance(s, pd.DataFrame) else "DataFrame" for s in sources]
    return data.assign_coords(age_width=("age", np.asarray(widths))).assign_attrs(
        source=", ".join(names)
    )

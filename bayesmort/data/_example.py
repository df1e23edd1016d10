"""The bundled data."""

from importlib import resources

import pandas as pd
import xarray as xr

from bayesmort._errors import check_choice
from bayesmort.data._schema import open_ended_widths

SOURCES = {"denmark": "Statistics Denmark, as shipped in the R package Epi"}


def example(name: str = "denmark") -> xr.Dataset:
    """Real data to try the package on.

    Parameters
    ----------
    name
        ``"denmark"``: both sexes, ages 0 to 99+, 1974 to 2012, from Statistics Denmark as
        shipped in the R package Epi.

    Returns
    -------
    xarray.Dataset
        `deaths`, `exposure` (person-years) and `population` (1 January) by sex, year and age.
    """
    check_choice("example", name, SOURCES)
    with (resources.files(__package__) / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file, comment="#", dtype={"age": str})
    table["age"] = table["age"].str.rstrip("+").astype("int64")
    data = table.set_index(["sex", "year", "age"]).astype(float).to_xarray()
    return data.assign_coords(
        sex=data["sex"].to_numpy().astype(str),
        age_width=("age", open_ended_widths(data["age"].to_numpy())),
    ).assign_attrs(source=SOURCES[name])

"""The bundled data."""

from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import check_choice
from bayesmort.data._place import with_fingerprint
from bayesmort.data._regroup import regroup
from bayesmort.data._schema import open_ended_widths

SOURCES = {
    "denmark": "Statistics Denmark, as shipped in the R package Epi",
    "districts": "Simulated districts, with Denmark's rates and age structure",
}
_COLUMNS, _ROWS = 6, 5


def example(name: str = "denmark") -> xr.Dataset:
    """Data to try the package on.

    Parameters
    ----------
    name
        ``"denmark"``: both sexes, ages 0 to 99+, 1974 to 2012, from Statistics Denmark as
        shipped in the R package Epi. ``"districts"``: 30 simulated areas on a grid, 2003 to 2012,
        with names, centroids ``x`` and ``y``, a ``province`` and an index of ``deprivation``.

    Returns
    -------
    xarray.Dataset
        `deaths`, `exposure` (person-years) and, for Denmark, `population` (1 January).
    """
    check_choice("example", name, SOURCES)
    if name == "districts":
        return _districts(example())
    with (resources.files(__package__) / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file, comment="#", dtype={"age": str})
    table["age"] = table["age"].str.rstrip("+").astype("int64")
    data = table.set_index(["sex", "year", "age"]).astype(float).to_xarray()
    data = data.assign_coords(
        sex=data["sex"].to_numpy().astype(str),
        age_width=("age", open_ended_widths(data["age"].to_numpy())),
    )
    return with_fingerprint(data.assign_attrs(source=SOURCES[name], region_name=name.title()))


def _districts(country: xr.Dataset) -> xr.Dataset:
    """Mortality rises 8% with each unit of deprivation, and is higher and slower in the east."""
    rng, count = np.random.default_rng(1), _COLUMNS * _ROWS
    recent = country[["deaths", "exposure"]].sel(year=slice(2003, None))
    country = regroup(recent, ages=[0, 1, *range(5, 95, 5)])
    x, y = np.divmod(np.arange(count), _ROWS)
    places = list(zip(x, y, strict=True))
    areas = xr.Dataset(
        {
            "deprivation": ("region", rng.normal(size=count).round(2)),
            "province": ("region", np.where(x < _COLUMNS / 2, "West", "East")),
            "x": ("region", 20.0 * x),
            "y": ("region", 20.0 * y),
        },
        {
            "region": [f"{i + 1:02}{j + 1}" for i, j in places],
            "region_name": ("region", [f"District {'ABCDEF'[i]}{j + 1}" for i, j in places]),
        },
    )
    east = (areas["x"] - areas["x"].mean()) / areas["x"].std()
    risk = np.exp(0.08 * areas["deprivation"] + east * (0.06 + 0.005 * (country["year"] - 2003)))
    share = xr.DataArray(rng.lognormal(np.log(0.012), 0.6, count), dims="region")
    expected = (share * risk * country["deaths"]).transpose("region", "sex", "year", "age")
    return areas.assign(
        deaths=expected.copy(data=rng.poisson(expected).astype(float)),
        exposure=share * country["exposure"],
    ).assign_attrs(source=SOURCES["districts"])

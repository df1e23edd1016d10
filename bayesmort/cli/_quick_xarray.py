"""Importing this module loads xarray without Dask, unless one of them is loaded already.

Where Dask is installed, xarray imports it and SciPy to check the type of its first array. That
takes longer than a whole life table, and no command holds a Dask array. xarray remembers that it
found none; Dask itself can still be imported afterwards.
"""

import sys

if not {"dask", "xarray"} & sys.modules.keys():
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import pandas as pd
        import xarray as xr

        xr.DataArray(pd.Series([0.0])).sum().to_numpy()
    finally:
        del sys.modules["dask"]

"""Importing this module loads xarray as quickly as it can be, unless it is loaded already.

Where Dask is installed, older versions of xarray import it and SciPy to check the type of their
first array. That takes longer than a whole life table, and no command holds a Dask array. xarray
remembers that it found none; Dask itself can still be imported afterwards.
"""

import atexit
import gc
import sys
from contextlib import suppress

if not {"dask", "xarray"} & sys.modules.keys():
    sys.modules["dask"] = None  # type: ignore[assignment]
    # What imports create lives until exit, so searching it for garbage only takes time.
    gc.disable()
    try:
        import pandas as pd
        import xarray as xr

        # Newer versions never import Dask unasked, and take the placeholder for the real one.
        with suppress(ImportError):
            xr.DataArray(pd.Series([0.0])).sum().to_numpy()
    finally:
        del sys.modules["dask"]
        gc.freeze()
        # Splitting a file makes a list of each line, and none of them is garbage yet.
        gc.set_threshold(50_000)
        gc.enable()
        atexit.register(gc.freeze)

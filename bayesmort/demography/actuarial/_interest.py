"""Interest: one rate, or a curve of spot rates."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, as_array
from bayesmort._types import Array


class YieldCurve:
    """Spot rates by term: 1 due in ``t`` years is worth ``(1 + s(t))^-t`` now.

    The rate ``s`` is linear between the given terms, and constant before the first and after the
    last. Terms count from the day of the valuation, whatever the age.

    Parameters
    ----------
    spot
        Effective annual rates by term in years, such as ``{1: 0.02, 30: 0.04}``: a mapping, a
        Series, or a file or DataFrame with the columns ``term`` and ``rate``.
    """

    def __init__(
        self, spot: "Mapping[Any, float] | pd.Series | pd.DataFrame | str | os.PathLike[str]"
    ) -> None:
        terms = rates = np.array(None)
        if isinstance(spot, pd.DataFrame | str | os.PathLike):
            from bayesmort.data.individuals._rows import Rows

            rows = Rows(spot, ())
            if "term" not in rows or "rate" not in rows:
                raise DataError(f"{rows.name} needs the columns term (in years) and rate.")
            terms, rates = rows.numbers("term"), rows.numbers("rate", signed=True)
        elif isinstance(spot, Mapping | pd.Series):
            terms = as_array([term for term, _ in spot.items()])
            rates = as_array([rate for _, rate in spot.items()])
        if any(a.ndim != 1 or not a.size or a.dtype.kind not in "iuf" for a in (terms, rates)):
            raise DataError(
                "A YieldCurve takes spot rates by term in years, such as {1: 0.02, 30: 0.04}."
            )
        if not ((terms >= 0) & (terms < 1000)).all() or len(set(terms)) < len(terms):
            raise DataError(
                "The terms of a YieldCurve are years from now, each given once, such as 1 and 30: "
                "not dates or calendar years."
            )
        _check_fraction(rates, "Each spot rate")
        order = terms.argsort()
        self._terms, self._rates = terms[order], rates[order]

    def __repr__(self) -> str:
        return f"YieldCurve({dict(zip(self._terms.tolist(), self._rates.tolist(), strict=True))})"

    def discount(self, years: float | Array) -> Array:
        """The present value of 1 that is due after so many years."""
        years = np.asarray(years, dtype=float)
        return (1 + np.interp(years, self._terms, self._rates)) ** -years


Interest: TypeAlias = float | xr.DataArray | YieldCurve


def discount(interest: Interest, times: Array, what: str = "interest") -> xr.DataArray:
    """The present value of 1 at each of these times, along the dimension ``_time``."""
    if isinstance(interest, YieldCurve):
        return xr.DataArray(interest.discount(times), dims="_time")
    return (1 + flat_rate(interest, what)) ** -xr.DataArray(times.astype(float), dims="_time")


def flat_rate(interest: Any, what: str = "interest") -> xr.DataArray:
    """One rate for the whole term, or several to compare."""
    rate = interest if isinstance(interest, xr.DataArray) else as_array(interest)
    is_curve = "age" in rate.dims if isinstance(rate, xr.DataArray) else rate.ndim > 0
    if is_curve or rate.dtype.kind not in "iuf":
        raise DataError(
            f"The {what} is one rate for the whole term, such as 0.03, or spot rates by term as "
            "bayesmort.demography.YieldCurve({1: 0.02, 30: 0.04}). To compare several flat rates, "
            "give a DataArray along a dimension of its own."
        )
    _check_fraction(rate, f"The {what} rate")
    return xr.DataArray(rate)


def _check_fraction(rates: Array | xr.DataArray, what: str) -> None:
    if not ((rates > -0.5) & (rates < 1)).all():
        raise DataError(f"{what} is a fraction between -0.5 and 1: 0.03 for 3%.")

"""The Human Mortality Database's rules for period life tables (Methods Protocol, version 6)."""

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._meaning import with_meaning
from bayesmort.data._schema import has_counts
from bayesmort.demography.tables._ax import andreev_kingkade
from bayesmort.demography.tables._inputs import Mortality, as_dataset, observed_rates
from bayesmort.demography.tables._kannisto import ORIGIN, TOP_AGE, fit_curve

CLOSURE = (
    "HMD protocol: a Kannisto curve, fitted by Poisson likelihood from age 80, gives the rates "
    "from the first age with 100 deaths or fewer in either sex, and from 95 at the latest."
)
_FEW_DEATHS = 100
_SMOOTH_BY = 95


def hmd_rates(data: Mortality) -> xr.Dataset:
    """``mx`` by single age to 110+, and ``ax`` where the protocol departs from the defaults."""
    counts = _single_ages(data)
    labels = [str(label) for label in np.atleast_1d(counts.coords.get("sex", "total"))]
    both = "female" in labels and "male" in labels
    if not both:
        notice(
            "The HMD protocol chooses where to start smoothing from the deaths of both sexes. "
            "With one, results can differ slightly from HMD's: pass both, and select afterwards."
        )
    deciding = counts["deaths"].sel(sex=["female", "male"]).min("sex") if both else counts["deaths"]
    age = counts["age"]
    sparse = ((age >= ORIGIN) & ~(deciding > _FEW_DEATHS)) | (age >= _SMOOTH_BY)
    smoothed = sparse.cumsum("age") > 0
    curve = xr.apply_ufunc(
        _curve_rates,
        counts["deaths"],
        counts["exposure"],
        kwargs={"ages": age.to_numpy()},
        input_core_dims=[["age"], ["age"]],
        output_core_dims=[["age"]],
    )
    mx = observed_rates(counts).where(~smoothed, curve)
    rates = with_meaning(xr.Dataset({"mx": mx}, attrs=counts.attrs), counts)
    if both and "total" in labels:
        rates = _with_both_sexes(rates, counts, smoothed)
    return rates


def _single_ages(data: Mortality) -> xr.Dataset:
    """Counts to 110+. Ages that the data lack, or pool in a lower open group, are NaN."""
    data = with_counts(as_dataset(data))
    if not has_counts(data):
        raise DataError(
            "protocol='hmd' needs deaths and exposure; leave it out for rates or draws."
        )
    counts = data[["deaths", "exposure"]]
    ages, widths = counts["age"].to_numpy(), counts["age_width"].to_numpy()
    if (np.isfinite(widths) & (widths != 1)).any() or ages[0] > ORIGIN or ages[-1] < ORIGIN + 5:
        raise DataError(
            "protocol='hmd' needs single years of age that include 80 to 85. HMD's own abridged "
            "tables are its 1x1 tables, abridged afterwards (demography.abridge, --abridge)."
        )
    if np.isinf(widths[-1]) and ages[-1] < TOP_AGE:
        counts = counts.isel(age=slice(-1))
    every_age = np.arange(ages[0], max(TOP_AGE, ages[-1]) + 1)
    counts = counts.drop_vars("age_width").reindex(age=every_age)
    return counts.assign_coords(age_width=("age", np.append(np.diff(every_age), np.inf)))


def _curve_rates(deaths: Array, exposure: Array, ages: Array) -> Array:
    deaths, exposure = np.broadcast_arrays(deaths, exposure)
    used = (ages >= ORIGIN) & (exposure > 0) & ~np.isnan(deaths)
    columns = [np.where(used, cells, 0).reshape(-1, len(ages)).T for cells in (deaths, exposure)]
    return fit_curve(columns[0], columns[1], ages + 0.5).hazard(ages + 0.5).T.reshape(deaths.shape)


def _with_both_sexes(rates: xr.Dataset, counts: xr.Dataset, smoothed: xr.DataArray) -> xr.Dataset:
    """Replace the total by a mixture of the two sexes, with a smooth share at old ages."""
    women, men = (
        counts.assign(mx=rates["mx"]).sel(sex=sex, drop=True) for sex in ("female", "male")
    )
    fitted = xr.apply_ufunc(
        _smooth_share,
        women["exposure"],
        men["exposure"],
        kwargs={"ages": counts["age"].to_numpy()},
        input_core_dims=[["age"], ["age"]],
        output_core_dims=[["age"]],
        vectorize=True,
    )
    share = (women["exposure"] / (women["exposure"] + men["exposure"])).where(~smoothed, fitted)
    is_total = rates["sex"] == "total"
    mx = rates["mx"].where(~is_total, share * women["mx"] + (1 - share) * men["mx"])
    a0 = sum(
        one["deaths"] * xr.apply_ufunc(andreev_kingkade, one["mx"], male)
        for one, male in ((women, 0.0), (men, 1.0))
    ) / (women["deaths"] + men["deaths"])
    return rates.assign(mx=mx, ax=a0.where(is_total & (rates["age"] == 0)))


def _smooth_share(women: Array, men: Array, ages: Array) -> Array:
    """The female share of exposure, with its logit quadratic in age."""
    used = (ages >= ORIGIN) & (women > 0) & (men > 0)
    if used.sum() < 3:
        return np.full(len(ages), np.nan)
    weights = np.sqrt(women[used] + men[used])
    fit = np.polynomial.Polynomial.fit(ages[used], np.log(women[used] / men[used]), 2, w=weights)
    return (1 + np.tanh(fit(ages) / 2)) / 2

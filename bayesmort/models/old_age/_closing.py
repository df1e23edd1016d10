"""Closing a table, or another model's draws, with a law of old age."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.data._meaning import with_meaning
from bayesmort.data._schema import age_bounds, cell_name
from bayesmort.demography._ages import age_positions
from bayesmort.demography.laws._laws import fit_law
from bayesmort.demography.tables._kannisto import ORIGIN, fit_curve, middle_ages
from bayesmort.demography.tables._life_table import death_rates
from bayesmort.demography.tables._schedules import (
    as_dataset,
    has_counts,
)
from bayesmort.models.old_age._cells import first_fitted, single_age_rates
from bayesmort.models.old_age._laws import Kannisto, OldAgeModel
from bayesmort.results._fit import Fit
from bayesmort.results._intervals import SAMPLE_DIMS

# As in the Human Mortality Database's tables.
_LATEST_SWITCH, _FEW_DEATHS = 95, 100
_TABLES_AT_ONCE = 4000


def close_out(
    mortality: Any,
    law: OldAgeModel | Fit | None = None,
    *,
    from_age: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Keep the rates below an age, and take the rest, by single ages to 110+ or 120+, from a law.

    ``m(x) = mu(x + 1/2)`` from `from_age` up. It is done draw by draw, so that the uncertainty of
    the curve reaches life expectancy.

    Parameters
    ----------
    mortality
        Deaths and exposure, a table of ``mx``, ``qx`` or ``lx``, draws of rates, a `Fit` or a
        `Forecast`.
    law
        A fit of `Kannisto`, `Gompertz` or `Makeham` to the same groups and years, whose draws are
        paired with those of `mortality`. Or one of those models, by default ``Kannisto()``. A
        model is fitted to the counts if `mortality` has them, which gives draws; otherwise it is
        fitted to each table or draw of rates by maximum likelihood, with no use of its priors.
    from_age
        The first age to take from the law. By default 95, or the end of the closed groups if that
        is sooner; for counts, sooner still if a fitted age has 100 deaths or fewer.
    seed
        For the fit to counts.

    Returns
    -------
    xarray.DataArray
        Death rates, for `life_table` and the rest. ``attrs["closure"]`` says what was done.
    """
    law = Kannisto() if law is None else law
    model = law.model if isinstance(law, Fit) else law
    if not isinstance(model, OldAgeModel):
        raise DataError(
            f"law must be Kannisto(), Gompertz(), Makeham() or their fit; got {model!r}."
        )
    data = as_dataset(mortality)
    if law is model and has_counts(data):
        law = model.fit(data, seed=seed, progress=False)
        data = law.data
    mx = _rates_of(data)
    from_age = _default_switch(data, model) if from_age is None else _checked_switch(mx, from_age)
    if from_age > model.top_age:
        raise DataError(f"from_age, {from_age}, is beyond the law's top_age of {model.top_age}.")

    if isinstance(law, Fit):
        parameters, how = _paired(law, mx), f"fitted to counts by {law.method}"
    else:
        parameters, how = _fitted_to_rates(model, mx), "fitted to each table's rates"
    young = mx.isel(age=mx["age"] < from_age)
    tables = dict(mx.isel(age=0).sizes) | dict(parameters.sizes)
    check_draws(math.prod(tables.values()), young.sizes["age"] + model.top_age + 1 - from_age)
    old = single_age_rates(model._form, parameters, from_age, model.top_age)

    dims = [dim for dim in SAMPLE_DIMS if dim in tables]
    dims += [str(dim) for dim in tables if dim not in dims]
    sizes = {dim: tables[dim] for dim in dims}
    parts = [part.variable.set_dims(sizes | {"age": part.sizes["age"]}) for part in (young, old)]
    coords = {
        name: c.variable for name, c in {**old.coords, **mx.coords}.items() if "age" not in c.dims
    }
    coords |= {
        name: xr.Variable("age", np.append(young[name], old[name])) for name in ("age", "age_width")
    }
    closure = f"Rates from age {from_age} to {model.top_age}+ are those of {model!r}, {how}."
    closed = xr.DataArray(xr.Variable.concat(parts, "age"), coords=coords, name="mx")
    return with_meaning(closed, data).assign_attrs(mx.attrs, closure=closure)


def _rates_of(data: xr.Dataset) -> xr.DataArray:
    mx = death_rates(data)
    if has_counts(data):
        return mx.drop_attrs(deep=False)
    if "mx" in data:
        return mx
    # Probabilities give no rate for the open group, nor for a gap that the life table filled.
    given = next(data[name] for name in ("qx", "px", "lx", "dx", "ex") if name in data)
    return mx.where(given.notnull() & np.isfinite(data["age_width"]))


def _switches(mx: xr.DataArray | xr.Dataset) -> Array:
    """The ages at which the law can take over: the start of any group, or the end of the last."""
    edges = age_bounds(mx)
    return edges[np.isfinite(edges)].astype(int)


def _checked_switch(mx: xr.DataArray, from_age: int) -> int:
    if np.ndim(from_age):
        raise DataError(f"from_age is one age, such as 95; got {from_age!r}.")
    return int(_switches(mx)[age_positions(_switches(mx), from_age)[0]])


def _default_switch(data: xr.Dataset, model: OldAgeModel) -> int:
    ages, latest = data["age"].to_numpy(), _LATEST_SWITCH
    if has_counts(data):
        plenty = (data["deaths"] > _FEW_DEATHS) & (data["exposure"] > 0)
        few = ~plenty.all([dim for dim in plenty.dims if dim != "age"]).to_numpy()
        first = max(
            ages[first_fitted(data["exposure"] > 0, model.start_age)], min(ORIGIN, ages[-1])
        )
        latest = min([latest, *ages[few & (ages >= first)]])
    switches = _switches(data)
    return int(switches[switches <= latest].max(initial=switches[0]))


def _paired(fit: Fit, mx: xr.DataArray) -> xr.Dataset:
    """The law's parameters for each of the tables, and for each of their draws."""
    parameters = fit.posterior
    for name in [str(name) for name in parameters.coords if name not in SAMPLE_DIMS]:
        if name not in mx.coords or name not in parameters.coords:
            continue
        absent = np.setdiff1d(mx[name], parameters[name])
        if absent.size:
            raise DataError(
                f"The law was not fitted to {name} {absent[0]}. Fit it to the same groups and "
                "years, or give the model itself, such as Kannisto(), to fit a curve to the rates."
            )
        if name in parameters.dims:
            parameters = parameters.sel({name: mx[name].to_numpy()})
    if "draw" not in mx.dims:
        return parameters
    frame = mx.isel({dim: 0 for dim in mx.dims if dim not in SAMPLE_DIMS}, drop=True).variable
    shape = [parameters.sizes[dim] for dim in SAMPLE_DIMS]
    chosen = np.unravel_index(np.arange(frame.size) * int(np.prod(shape)) // frame.size, shape)
    picks = (xr.Variable(frame.dims, index.reshape(frame.shape)) for index in chosen)
    return parameters.drop_vars(SAMPLE_DIMS).isel(dict(zip(SAMPLE_DIMS, picks, strict=True)))


def _fitted_to_rates(model: OldAgeModel, mx: xr.DataArray) -> xr.Dataset:
    """The law's parameters in each table, by maximum likelihood in its stationary population."""
    old = mx.isel(age=slice(first_fitted(mx.notnull(), model.start_age), None)).transpose(
        ..., "age"
    )
    ages, widths = old["age"].to_numpy(), old["age_width"].to_numpy()
    if (unusable := ((old > 0).sum("age") < len(model._form.parameters))).any():
        raise DataError(
            f"Too few rates from age {ages[0]} are known and positive to fit the law at "
            f"{cell_name(unusable)}. Choose a younger start_age, or close the counts."
        )
    if model._law_name == "kannisto":
        frame, rates = old.isel(age=0, drop=True), old.to_numpy().reshape(-1, len(ages))
        blocks = np.split(rates, range(_TABLES_AT_ONCE, len(rates), _TABLES_AT_ONCE))
        level, slope = np.hstack([_kannisto(block.T, ages, widths) for block in blocks])
        columns = {"B": np.exp(level), "b": slope}
        parameters = xr.Dataset(
            {k: frame.copy(data=v.reshape(frame.shape)) for k, v in columns.items()}
        )
    else:
        parameters = fit_law(old.rename("mx"), model._law_name, origin=ORIGIN).parameters
    if model.coherent is None:
        return parameters

    # The members take their mean slope, turning about the middle of the first ten years fitted.
    (dim,) = model._joint_dims(old.to_dataset(name="deaths"))
    pivot, shared = ages[0] + 5 - ORIGIN, parameters.mean(dim).drop_vars("B")
    senescent = model._form.hazard(parameters, pivot)
    if "A" in parameters:
        shared["A"] = parameters["A"].min(dim)
        senescent = senescent - shared["A"]
    level = logit(senescent.clip(max=1 - 1e-9)) if model._logistic else np.log(senescent)
    return shared.assign(B=np.exp(level - shared["b"] * pivot))


def _kannisto(rates: Array, ages: Array, widths: Array) -> Array:
    """Rows of levels and slopes for (age, table) rates. Far quicker than the general `fit_law`."""
    known, rates = ~np.isnan(rates), np.nan_to_num(rates)
    spans = np.where(np.isinf(widths)[:, None], 1 / np.maximum(rates, 0.1), widths[:, None])
    hazard = np.minimum(rates, 1) * spans
    lived = known * spans * np.exp(hazard / 2 - hazard.cumsum(axis=0))
    middles = middle_ages(ages, widths)
    if np.isfinite(widths[-1]):
        return np.array(fit_curve(rates * lived, lived, middles))
    # The open group stands at one age, and its rate is carried there along the last curve.
    middles[-1] += max(0, 105 - ages[-1]) / 5
    carried = rates.copy()
    for _ in range(6):
        curve = fit_curve(carried * lived, lived, middles)
        ratio = curve.hazard(middles[-1:]) / curve.rates(ages[-1:], widths[-1:])
        carried[-1] = rates[-1] * ratio[0]
    return np.array(curve)

"""Laws of mortality, with given or fitted parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, gammaln, xlogy

from bayesmort._errors import DataError, as_array, check_choice, notice, one_number
from bayesmort._types import Array
from bayesmort.demography._ages import by_age
from bayesmort.demography.graduation._cells import Cells, in_batches
from bayesmort.demography.laws._forms import FORMS, Form, Parameters
from bayesmort.demography.laws._likelihood import estimate, pooled_chi_square, years_in_group
from bayesmort.demography.tables._inputs import Mortality, as_dataset, as_trial
from bayesmort.demography.tables._life_table import life_table

Ages = float | Sequence[float] | Array | xr.DataArray

# A standard error this large, on the log scale, means that the likelihood is flat.
_UNDETERMINED = 30
_COHORT = 1e6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Law:
    """A law of mortality, for one population or many.

    With ``t = x - origin`` and ``u = B exp(b t)``, the hazard is ``A`` (constant), ``u``
    (gompertz), ``A + u`` (makeham), ``u / (1 + u)`` (kannisto), ``A + u / (1 + u)``
    (kannisto-makeham), ``(k / s) (x / s)^(k - 1)`` (weibull) or ``C exp(-c x) + A + u`` (siler).
    Heligman-pollard gives ``q / (1 - q) = A^((x + B)^C) + D exp(-E ln(x / F)^2) + G H^x``.

    Parameters
    ----------
    name
        One of the names above.
    parameters
        Numbers or DataArrays by name. For a law written ``B c^x``, ``b`` is ``ln c``.
    origin
        The age at which ``u = B``.

    Attributes
    ----------
    statistics
        From `fit_law`: ``mx``, the fitted rates, and ``converged``. For counts also ``residuals``
        (standardised), ``standard_error`` by parameter, ``log_likelihood``, ``deviance``, ``aic``,
        and ``chi_square`` with its ``df`` and ``p_value``.
    """

    name: str
    parameters: xr.Dataset
    origin: float
    statistics: xr.Dataset

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, float | xr.DataArray] | xr.Dataset,
        *,
        origin: float = 0,
        statistics: xr.Dataset | None = None,
    ) -> None:
        form = _form(name, origin)
        if isinstance(parameters, pd.Series):
            parameters = parameters.to_dict()
        if not isinstance(parameters, Mapping):
            raise DataError(f"Give the parameters by name: {', '.join(form.parameters)}.")
        if set(parameters) != set(form.parameters):
            raise DataError(
                f"The {name} law, {form.formula()}, takes {', '.join(form.parameters)}; got "
                f"{', '.join(map(str, parameters)) or 'nothing'}."
            )
        given = {
            key: value
            if isinstance(value := parameters[key], xr.DataArray)
            else one_number(key, value)
            for key in form.parameters
        }
        values = xr.broadcast(xr.Dataset(given))[0]
        for key in form.parameters:
            if ((values[key] <= 0) | np.isinf(values[key])).any():
                raise DataError(f"The parameter {key} of {form.formula()} must be positive.")
        if statistics is None and "b" in values and (values["b"] > 1).any():
            notice("b is above 1, where about 0.1 is usual. For a law written B c^x, b is ln c.")
        fields = {"name": name, "parameters": values.astype(float), "origin": origin}
        vars(self).update(fields, statistics=xr.Dataset() if statistics is None else statistics)

    @property
    def _form(self) -> Form:
        return FORMS[self.name]

    @property
    def formula(self) -> str:
        """The formula in true age ``x``; with its numbers, if there is one population."""
        if any(value.size > 1 for value in self.parameters.values()):
            return self._form.formula(origin=self.origin)
        numbers = {str(key): value.item() for key, value in self.parameters.items()}
        return self._form.formula(numbers, self.origin)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.parameters.sizes.items())
        return f"<Law {self.name}{f' ({sizes})' if sizes else ''}: {self.formula}>"

    def sel(self, **labels: object) -> "Law":
        """The law of some of the populations, as in ``law.sel(sex="female", year=2012)``."""
        statistics = self.statistics.sel(labels) if self.statistics else self.statistics
        return Law(
            self.name, self.parameters.sel(labels), origin=self.origin, statistics=statistics
        )

    def hazard(self, age: Ages) -> xr.DataArray:
        """The force of mortality at exact ages."""
        return self._at(age, self._form.hazard).rename("hazard")

    def survival(self, age: Ages, *, start: float = 0) -> xr.DataArray:
        """The probability of living from `start` to each age, ``exp(-integral of the hazard)``."""
        if one_number("start", start) < 0 or _checked_ages(age).min() < start:
            raise DataError(f"Survival runs from start={start:g}, at 0 or above, to later ages.")
        begin = start - self.origin
        hazard = self._at(age, lambda p, x: self._form.cumulative_hazard(p, begin, x - begin))
        return hazard.copy(data=np.exp(-hazard.to_numpy())).rename("survival")

    def qx(self, age: Ages, *, width: float = 1) -> xr.DataArray:
        """The exact probability of dying within `width` years of each age."""
        if not 0 < one_number("width", width) < np.inf:
            raise DataError(f"width is a positive number of years, not {width}.")
        return self._at(age, lambda p, x: self._form.qx(p, x, width)).rename("qx")

    def life_table(
        self, ages: Sequence[int] | Array = range(131), *, radix: float = 1
    ) -> xr.Dataset:
        """The law's life table, with exact q, m and a. The last of the `ages` is open."""
        starts = _checked_ages(ages)
        if len(starts) < 2 or (np.diff(starts) <= 0).any():
            raise DataError("ages are the rising starts of two or more age groups.")
        widths = np.append(np.diff(starts), np.inf)
        qx, lived = years_in_group(self._form, self._columns(), starts - self.origin, widths)
        with np.errstate(all="ignore"):
            ax = np.clip(widths - (widths - lived) / qx, 0, lived / qx)
            # Where q is tiny, a is lost to rounding and is of no consequence.
            columns = {"mx": qx / lived, "ax": np.where(qx > 1e-9, ax, np.nan)}
        rates = xr.Dataset({key: self._labelled(value, starts) for key, value in columns.items()})
        rates = rates.assign(mx=as_trial(rates["mx"])).assign_coords(age_width=("age", widths))
        return life_table(rates, close_out="never", radix=radix).assign_attrs(source=self.formula)

    def _columns(self) -> Parameters:
        return {str(key): value.to_numpy().reshape(-1, 1) for key, value in self.parameters.items()}

    def _labelled(self, values: Array, ages: Array) -> xr.DataArray:
        frame = self.parameters[self._form.parameters[0]]
        coords = {**frame.coords, "age": ages}
        return xr.DataArray(values.reshape(*frame.shape, len(ages)), coords, (*frame.dims, "age"))

    def _at(self, age: Ages, function: Callable[..., Array]) -> xr.DataArray:
        ages = _checked_ages(age)
        with np.errstate(over="ignore", divide="ignore"):
            values = function(self._columns(), ages.astype(float) - self.origin)
        result = self._labelled(values, ages)
        return result if np.ndim(age) else result.isel(age=0)


def fit_law(
    data: Mortality, law: str, *, ages: tuple[int, int] | None = None, origin: float | None = None
) -> Law:
    """Fit a law of mortality by maximum likelihood, for every year, group and draw.

    It maximises ``sum(D ln m - E m)``, where ``m`` is the law's own central rate ``d / L`` in each
    age group, of any width or open. Rates without counts are weighted by the person-years of their
    life table, and get no tests of fit.

    Parameters
    ----------
    data
        Deaths and exposure, or rates in any form that `life_table` takes.
    law
        ``"constant"``, ``"gompertz"``, ``"makeham"``, ``"weibull"``, ``"kannisto"``,
        ``"kannisto-makeham"``, ``"siler"`` or ``"heligman-pollard"``; see `Law`.
    ages
        The first and last age group to fit, both included; all by default.
    origin
        The age from which Gompertz, Makeham and Kannisto laws count; by default the first fitted.

    Returns
    -------
    Law
        Its ``statistics`` hold standardised residuals ``(D - E m) / sqrt(E m)``, the AIC, and
        Pearson's test, with ages pooled to five expected deaths and the parameters off its df.
    """
    form = _form(law, 0 if origin is None else origin)
    data = as_dataset(data)
    cells = Cells.of(data if ages is None else _within(data, ages))
    first = float(cells.ages[0]) if form.any_origin else 0.0
    deaths, exposure = (cells.deaths, cells.exposure) if cells.counted else _stationary(cells)
    count = len(form.parameters)
    usable = ((exposure > 0).sum(-1) >= count) & (deaths.sum(-1) > 0)
    if not usable.all():
        message = (
            f"The {law} law needs some deaths, and data for {count} age groups or more"
            f"{cells.which(~usable)}."
        )
        if not usable.any():
            raise DataError(f"{message} Give more ages, or choose a law with fewer parameters.")
        notice(f"{message} The others are fitted, and these are NaN.")

    theta, errors = np.full((2, len(deaths), count), np.nan)
    mx, deviance = np.full(deaths.shape, np.nan), np.full(len(deaths), np.nan)
    settled = np.zeros(len(deaths), bool)
    at_limit = np.zeros(theta.shape, bool)
    origin = first if origin is None else origin
    for rows in in_batches(usable, 200):
        fit = estimate(law, cells.ages - float(origin), cells.widths, deaths[rows], exposure[rows])
        theta[rows], errors[rows], at_limit[rows], mx[rows], deviance[rows], settled[rows] = fit
    _warn(cells, law, at_limit | (errors > _UNDETERMINED), usable & ~settled)

    statistics = xr.Dataset({"mx": cells.by_age(mx), "converged": cells.by_schedule(settled)})
    if cells.counted:
        spread = [cells.by_schedule(column) for column in (np.exp(theta) * errors).T]
        statistics["standard_error"] = xr.concat(spread, "parameter").transpose(..., "parameter")
        statistics = statistics.assign_coords(parameter=list(form.parameters))
        statistics = statistics.assign(_goodness(cells, mx, deviance, count))
    values = dict(zip(form.parameters, map(cells.by_schedule, np.exp(theta).T), strict=True))
    return Law(law, values, origin=origin, statistics=statistics)


def _checked_ages(age: Ages) -> Array:
    ages = np.atleast_1d(as_array(age))
    listed = ages.ndim == 1 and ages.size and ages.dtype.kind in "iuf"
    if not listed or not (np.isfinite(ages) & (ages >= 0)).all():
        raise DataError(f"Ages are a number from 0, or a list of them; got {age!r:.80}.")
    return ages


def _form(name: str, origin: float) -> Form:
    check_choice("law", name, FORMS)
    if one_number("origin", origin) and not FORMS[name].any_origin:
        raise DataError(f"The {name} law counts age from birth, so it takes no origin.")
    return FORMS[name]


def _within(data: xr.Dataset, ages: tuple[int, int]) -> xr.Dataset:
    if as_array(ages).shape != (2,) or as_array(ages).dtype.kind not in "iuf":
        raise DataError(f"ages takes the first and last age, as in (80, 95); got {ages!r}.")
    part = data.sel(age=slice(*ages))
    if not part.sizes["age"]:
        raise DataError(
            f"No age group starts from {ages[0]} to {ages[1]}: the data have ages "
            f"{data['age'].item(0)} to {data['age'].item(-1)}."
        )
    return by_age(part)


def _stationary(cells: Cells) -> tuple[Array, Array]:
    """The deaths and person-years of a cohort that lives through the rates."""
    rates = cells.deaths
    spans = np.where(np.isinf(cells.widths), 1 / np.maximum(rates, 0.01), cells.widths)
    hazard = np.minimum(rates * spans, 3)
    exposure = _COHORT * cells.exposure * spans * np.exp(hazard / 2 - hazard.cumsum(-1))
    return rates * exposure, exposure


def _warn(cells: Cells, law: str, undetermined: Array, unsettled: Array) -> None:
    if undetermined.any():
        where = cells.which(undetermined.sum(1) > 0)
        names = np.array(FORMS[law].parameters)[undetermined.any(0)]
        notice(
            f"The data do not determine {', '.join(names)} of the {law} law"
            f"{where}: the best fit is at the edge of the law, as when "
            "rates do not rise with age or a term is not needed. Try other ages or a simpler law."
        )
    if unsettled.any():
        notice(
            f"The {law} fit did not converge{cells.which(unsettled)}; statistics['converged'] says "
            "where. Try other ages or a simpler law."
        )


def _goodness(cells: Cells, mx: Array, deviance: Array, count: int) -> dict[str, xr.DataArray]:
    deaths, known = cells.deaths, cells.exposure > 0
    expected = np.where(known, mx, 0) * cells.exposure
    log_likelihood = (xlogy(deaths, expected) - expected - gammaln(deaths + 1)).sum(-1)
    chi_square, pools = pooled_chi_square(deaths, expected)
    df = np.maximum(pools - count, 0)
    totals = {
        "log_likelihood": log_likelihood,
        "deviance": deviance,
        "aic": 2 * count - 2 * log_likelihood,
        "chi_square": chi_square,
        "df": df,
        "p_value": chdtrc(np.where(df > 0, df, np.nan), chi_square),
    }
    residuals = (deaths - expected) / np.sqrt(np.where(known, expected, np.nan))
    fitted = np.isfinite(deviance)
    return {"residuals": cells.by_age(residuals)} | {
        name: cells.by_schedule(np.where(fitted, value, np.nan)) for name, value in totals.items()
    }

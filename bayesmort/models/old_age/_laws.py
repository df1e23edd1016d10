"""The Kannisto, Gompertz and Makeham laws as Bayesian models of old-age counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort._errors import DataError, check_choice, notice, whole_number
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.data._schema import age_label, group_dims, with_age_width
from bayesmort.demography.laws._forms import FORMS, Form
from bayesmort.demography.laws._laws import Law
from bayesmort.demography.tables._kannisto import ORIGIN, TOP_AGE, fit_curve, middle_ages
from bayesmort.fitting._model import Model
from bayesmort.fitting._populations import Populations, population_name
from bayesmort.inference._density import Density
from bayesmort.inference._mode import find_mode
from bayesmort.inference._problem import Predictor, Problem
from bayesmort.models.old_age._cells import (
    GroupRates,
    first_fitted,
    group_rates,
    single_age_rates,
    wide_groups,
)
from bayesmort.results._fit import Fit
from bayesmort.results._intervals import SAMPLE_DIMS
from bayesmort.terms._axes import Grid
from bayesmort.terms._cells import FAMILIES, LIKELIHOODS, counts_of, rough_counts, rough_log_rates
from bayesmort.terms._design import Design, Variable
from bayesmort.terms._priors import DISPERSION_PRIOR, Prior, as_hyper, as_penalty

_HIGHEST_TOP_AGE = 130
_USUAL_SLOPE = 0.11
_TANGENT_ROUNDS = 4


@dataclass(frozen=True, kw_only=True, repr=False)
class OldAgeModel(Model):
    """What the laws share. Each year and group is fitted apart, except along `coherent`."""

    likelihood: str = "poisson"
    start_age: int | None = None
    top_age: int = TOP_AGE
    coherent: str | None = None

    _LAW: ClassVar[str]
    _DEFAULT_METHOD: ClassVar[str] = "laplace"
    _TARGET_ACCEPT: ClassVar[float] = 0.85

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        if self.start_age is not None:
            object.__setattr__(self, "start_age", whole_number("start_age", self.start_age, 0))
        object.__setattr__(self, "top_age", whole_number("top_age", self.top_age, TOP_AGE))
        if self.top_age > _HIGHEST_TOP_AGE:
            raise DataError(f"top_age is at most {_HIGHEST_TOP_AGE}; got {self.top_age}.")
        if isinstance(self.coherent, bool):
            object.__setattr__(self, "coherent", "sex" if self.coherent else None)
        if not isinstance(self.coherent, str | None) or self.coherent in ("age", "year"):
            raise DataError(
                f"coherent names a dimension of groups, such as 'sex'; got {self.coherent!r}."
            )
        super().__post_init__()

    @staticmethod
    def law(fit: Fit) -> Law:
        """The fitted law, draw by draw: its hazard, exact ``qx``, survival and exact life table.

        With ``u = B exp(b (x - 80))``, ``q = 1 - exp(-A n - H)`` over ``n`` years, where ``H`` is
        ``ln((1 + u(x + n)) / (1 + u(x))) / b`` for Kannisto and ``(u(x + n) - u(x)) / b`` if not.
        """
        if not isinstance(fit, Fit) or not isinstance(fit.model, OldAgeModel):
            raise DataError("law takes a fit of Kannisto, Gompertz or Makeham.")
        if falling := int((fit.posterior["b"] <= 0).sum()):
            raise DataError(
                f"Mortality does not rise with age in {falling:,} draws, and the law needs b > 0. "
                "Check the data, or fit from a younger start_age; fit.mx has every draw's rates."
            )
        parameters = fit.posterior[list(fit.model._form.parameters)]
        return Law(fit.model._law_name, parameters, origin=ORIGIN)

    @property
    def _law_name(self) -> str:
        return self._LAW

    @property
    def _form(self) -> Form:
        return FORMS[self._law_name]

    @property
    def _logistic(self) -> bool:
        return self._LAW == "kannisto"

    def _prior_names(self) -> tuple[list[str], list[str]]:
        signed = ["log_B", "b", "log_A"] if "A" in self._form.parameters else ["log_B", "b"]
        return signed, [] if self.likelihood == "poisson" else ["dispersion"]

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {
            "log_B": Prior("Normal", mu=np.log(0.08), sigma=1.5),
            "b": Prior("Normal", mu=_USUAL_SLOPE, sigma=0.025),
            # A can only be a part of the lowest rate, so that rate gives its order of magnitude.
            "log_A": Prior("Normal", mu=rough_log_rates(population).min() + np.log(0.1), sigma=1),
            "dispersion": DISPERSION_PRIOR,
        }

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        if self.coherent is None:
            return []
        if self.coherent not in group_dims(data["deaths"]):
            raise DataError(
                f"coherent={self.coherent!r} needs a dimension of that name; the data's groups "
                f"are: {', '.join(group_dims(data['deaths'])) or 'none'}. Keep its members "
                "together, or leave coherent out."
            )
        return [self.coherent]

    def _populations(self, data: xr.Dataset) -> Populations:
        data = with_age_width(data)
        first = first_fitted(data["exposure"].broadcast_like(data["age"]) > 0, self.start_age)
        return super()._populations(data.isel(age=slice(first, None)))

    def _checked_populations(self, data: xr.Dataset, draws: int) -> Populations:
        populations = super()._checked_populations(data, draws=1)
        used = populations.data
        first, count = int(used["age"][0]), used.sizes["age"]
        if first >= self.top_age:
            raise DataError(f"The ages start at {first}, which is not below top_age.")
        check_draws(draws, used["deaths"].size // count * (self.top_age + 1 - first))
        if count < data.sizes["age"] and self.start_age is None:
            notice(
                f"{type(self).__name__} is a law of old age, and is fitted to the ages from "
                f"{first}. start_age (--start-age) chooses another."
            )
        self._notice_falling_rates(used)
        return populations

    def _notice_falling_rates(self, used: xr.Dataset) -> None:
        deaths, exposure = (each.reshape(-1, used.sizes["age"]).T for each in rough_counts(used))
        middles = middle_ages(used["age"].to_numpy(), used["age_width"].to_numpy())
        with np.errstate(all="ignore"):
            flat = fit_curve(deaths, exposure, middles).slope == 0
        beyond = self._logistic & (deaths.sum(axis=0) > exposure.sum(axis=0))
        for odd, fault in ((flat, "do not rise with age"), (beyond, "exceed 1, the law's limit,")):
            if odd.any():
                notice(
                    f"The observed rates {fault} in {odd.sum():,} of {odd.size:,} schedules, so "
                    "the fitted curve may be far from the truth there. Check the data, or fit from "
                    "a younger start_age."
                )

    def _check(self, population: xr.Dataset) -> None:
        exposed = rough_counts(population)[1].reshape(-1, population.sizes["age"]) > 0
        if (few := exposed.sum(axis=1) < 2).any():
            member = population.isel({self.coherent: few.argmax()}) if self.coherent else population
            raise DataError(
                f"A law needs two age groups with deaths and exposure, and "
                f"{population_name(member) or 'these data'} from age {int(population['age'][0])} "
                "have fewer. Select the groups and years that have data, or a younger start_age."
            )

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        return self._design_with(self._group_rates(population, priors), population, priors)

    def _group_rates(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> GroupRates:
        """Where there are wide groups, move their tangents to the posterior's mode."""
        groups = group_rates(self._logistic, population, _first_guess(population, priors))
        for _ in range(_TANGENT_ROUNDS if wide_groups(population).any() else 0):
            design = self._design_with(groups, population, priors)
            x = find_mode(Density(design.problem)).centre.point.x
            mode = {name: x[each.places] for name, each in design.unknowns.items()}
            groups = group_rates(self._logistic, population, mode)
        return groups

    def _design_with(
        self, groups: GroupRates, population: xr.Dataset, priors: Mapping[str, Prior]
    ) -> Design:
        guess, cells = _first_guess(population, priors), groups.offset.size
        start = np.concatenate(list(guess.values()))
        index = dict(
            zip(
                guess,
                np.split(np.arange(len(start)), [len(guess["log_B"]), len(guess["log_B"]) + 1]),
                strict=False,
            )
        )
        x = {name: sparse.eye_array(len(start), format="csr")[at] for name, at in index.items()}
        hypers = {name: priors[name] for name in self._prior_names()[1]}
        member = np.arange(cells) // population.sizes["age"]
        linear = sparse.diags_array(groups.level.ravel()) @ x["log_B"][member]
        linear += sparse.csr_array(groups.slope.reshape(-1, 1)) @ x["b"]
        offset, logistic, mixture = groups.offset.ravel(), np.full(cells, self._logistic), None
        if "log_A" in priors:
            # log A is one more element of the predictor, which every cell adds to its own.
            linear = sparse.vstack([linear, x["log_A"]])
            offset, logistic = np.append(offset, 0), np.append(logistic, False)
            shared = sparse.csr_array(groups.constant.reshape(-1, 1))
            mixture = sparse.hstack([sparse.eye_array(cells), shared], format="csr")
        problem = Problem(
            counts_of(population),
            Predictor(sparse.csr_array(linear), offset, logistic=logistic, mixture=mixture),
            [as_penalty(priors[name], x[name]) for name in guess],
            {name: as_hyper(prior) for name, prior in hypers.items()},
            start=start,
            dispersion="dispersion" if "dispersion" in priors else None,
            ridge="log_A" in priors,
        )
        joint = [self.coherent] if self.coherent else []
        sizes = {"log_B": {dim: population.sizes[dim] for dim in joint}}
        return Design(
            problem,
            {name: Variable(at, sizes.get(name, {})) for name, at in index.items()},
            hypers,
            {dim: population[dim].variable for dim in joint},
            Grid.of(population),
            report=_exponentiated,
            new_dims={"B": tuple(joint)},
            attrs={"formula": self._form.formula(origin=ORIGIN)},
        )

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        return single_age_rates(self._form, posterior, int(population["age"][0]), self.top_age)

    def _cell_rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        sample = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
        big_b, b, a = (
            posterior[name].to_numpy().reshape(*sample, -1, 1) if name in posterior else 0.0
            for name in "BbA"
        )
        groups = self._group_rates(population, self._priors_for(population))
        rates = groups.rates(self._logistic, np.log(big_b), b, a)
        return Grid.of(population).labelled(rates, posterior)

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        used = self._populations(data).data
        last = age_label(used["age"].item(-1), used["age_width"].item(-1))
        family = FAMILIES[self.likelihood]
        text = (
            f"Deaths from age {int(used['age'][0])} to the group {last} were modelled as {family} "
            f"with the {self._law_name.title()} hazard {self._form.formula(origin=ORIGIN)} "
            "(Thatcher, Kannisto and Vaupel 1998), taken at the middle of each year of age and "
            f"extended to {self.top_age}+."
        )
        if wide_groups(used).any():
            text += " Wider and open age groups had their rates in the law's own life table."
        if self.coherent:
            text += f" Only the level B differed by {self.coherent}, so the curves do not cross."
        return text, [
            "Thatcher, A. R., Kannisto, V. and Vaupel, J. W. (1998). The Force of Mortality at "
            "Ages 80 to 120. Odense University Press."
        ]


def _exponentiated(values: Mapping[str, Any]) -> dict[str, Any]:
    logs = [name for name in ("log_A", "log_B") if name in values]
    return dict.fromkeys(logs) | {name[-1]: np.exp(values[name]) for name in logs}


def _first_guess(population: xr.Dataset, priors: Mapping[str, Prior]) -> dict[str, Array]:
    """Values of the signed parameters, each as a vector."""
    deaths, exposure = (a.reshape(-1, population.sizes["age"]) for a in rough_counts(population))
    middles = middle_ages(population["age"].to_numpy(), population["age_width"].to_numpy())
    expected = exposure @ np.exp(_USUAL_SLOPE * (middles - ORIGIN))
    guess = {"log_B": np.log((deaths.sum(axis=1) + 0.5) / expected), "b": np.array([_USUAL_SLOPE])}
    if "log_A" in priors:
        guess["log_A"] = rough_log_rates(population).min(keepdims=True) - 1
    return guess


@dataclass(frozen=True, kw_only=True, repr=False)
class Kannisto(OldAgeModel):
    """The Kannisto-Thatcher law of old age: a logistic hazard, which levels off at 1.

    ::

        deaths(x) ~ Poisson(exposure(x) mu(x + 1/2))
        mu(x) = A + u / (1 + u),       u = B exp(b (x - 80))

    A wider or open age group has the rate that it has in the law's own life table. Each year and
    group is fitted apart, by default with ``"laplace"``. ``fit.mx`` runs by single ages from the
    first fitted age to `top_age`; `law` gives exact probabilities, and `close_out` joins the curve
    to other rates.

    Parameters
    ----------
    priors
        A `Prior` for ``log_B`` or ``b``; and, with the options that bring them, for ``log_A`` and
        ``dispersion``.
    likelihood
        ``"poisson"`` or ``"negative-binomial"``.
    start_age
        The first age to fit. By default 80, or lower if that leaves under ten years or three
        groups; data that start after childhood are used whole.
    top_age
        The start of the open group in the fitted rates, from 110 to 130.
    coherent
        A dimension, such as ``"sex"``, whose members differ only in ``B``, so that their curves
        do not cross in any draw.
    makeham
        Whether to add the constant ``A``.
    """

    makeham: bool = False

    _LAW: ClassVar[str] = "kannisto"

    def __post_init__(self) -> None:
        check_choice("makeham", self.makeham, (False, True))
        object.__setattr__(self, "makeham", bool(self.makeham))
        super().__post_init__()

    @property
    def _law_name(self) -> str:
        return "kannisto-makeham" if self.makeham else "kannisto"


@dataclass(frozen=True, kw_only=True, repr=False)
class Gompertz(OldAgeModel):
    """Gompertz's law: a hazard that rises exponentially, ``mu(x) = B exp(b (x - 80))``.

    Parameters
    ----------
    priors, likelihood, start_age, top_age, coherent
        As in `Kannisto`, which by default fits the same cells, so that ``arviz.compare`` applies.
    """

    _LAW: ClassVar[str] = "gompertz"


@dataclass(frozen=True, kw_only=True, repr=False)
class Makeham(OldAgeModel):
    """Makeham's law: Gompertz's plus a constant, ``mu(x) = A + B exp(b (x - 80))``.

    Old ages say little about ``A``; to estimate it, fit from a `start_age` of 30 or 40.

    Parameters
    ----------
    priors, likelihood, start_age, top_age, coherent
        As in `Kannisto`, which by default fits the same cells, so that ``arviz.compare`` applies.
    """

    _LAW: ClassVar[str] = "makeham"

"""The stack: a mixture of forecasting models that acts as one."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, whole_number
from bayesmort._types import Array
from bayesmort.data._counts import without_unknown_top_ages
from bayesmort.data._names import check_names_free
from bayesmort.data._schema import group_dims
from bayesmort.fitting._model import Model
from bayesmort.fitting._names import check_group_names
from bayesmort.fitting._populations import Populations, canonical_order
from bayesmort.fitting._sampling import Sampled, sample_population
from bayesmort.fitting._series import parse_drift_years, require_years
from bayesmort.inference._settings import Settings
from bayesmort.models.dynamic._dynamic import _scenario
from bayesmort.models.stack import _members, _posterior, _trials, _weights
from bayesmort.results._diagnostics import STACKING, Diagnostics
from bayesmort.results._fit import Fit
from bayesmort.terms._design import Design
from bayesmort.terms._priors import Prior

_PASSED_ON = ("coherent", "shock_years", "likelihood", "drift_years")
_REFERENCES = [
    "Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and "
    "estimation. Journal of the American Statistical Association 102, 359-378.",
    "Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian "
    "predictive distributions. Bayesian Analysis 13, 917-1007.",
]


@dataclass(frozen=True, kw_only=True, repr=False)
class Stack(Model):
    """Several forecasting models as one, each weighted by how it forecast the fitted years.

    ::

        forecast = w(1) forecast(1) + ... + w(K) forecast(K),      a mixture of whole paths
        w minimises   n / 5 CRPS(w) / (the best member's CRPS) + sum w log(w / prior_weights)

    Each member is fitted up to three earlier years, and forecasts the ``n`` fitted years that
    follow the first of them. ``CRPS(w)`` is the mixture's mean score for ``log(deaths + 0.5)``.
    Each population has its own weights: ``fit.weights``. The default method is ``"laplace"``.
    ``Fit.forecast`` takes ``shocks``, as for `DynamicLeeCarter`, and any option that all the
    members have.

    Parameters
    ----------
    members
        Two or more models, or names such as ``"apc"``; or a dictionary of them by name. By default,
        every built-in forecasting model that takes the data's ages.
    names
        What the members are called. By default as in commands.
    prior_weights
        One positive number a member, in any unit. By default `DynamicLeeCarter` has 16 parts,
        `RenshawHaberman` has 3, and all other models share 1.
    coherent
        A group dimension, such as ``"sex"``, whose populations have the same weights, and in each
        draw the same member. Members that can fit them jointly do so.
    shock_years
        Exceptional years. They are not scored, and the members that have this option get it.
    likelihood, drift_years
        For the members that have these options, in place of their own.
    """

    members: Any = field(default=(), kw_only=False)
    names: Sequence[str] = ()
    prior_weights: Sequence[float] = ()
    coherent: str | None = None
    shock_years: Sequence[int] = ()
    likelihood: str | None = None
    drift_years: int | Sequence[int] | None = None

    _DEFAULT_METHOD: ClassVar[str] = "laplace"
    _TARGET_ACCEPT: ClassVar[float] = 0.92
    _forecasts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.priors:
            raise DataError("A stack has no priors of its own. Give each to its member.")
        super().__post_init__()
        keep = partial(object.__setattr__, self)
        if not isinstance(self.coherent, str | None):
            raise DataError(f"coherent names a dimension, such as 'sex'; got {self.coherent!r}.")
        years: Any = self.shock_years
        years = [years] if isinstance(years, numbers.Number) else years
        keep("shock_years", tuple(sorted({whole_number("A shock year", y, 0) for y in years})))
        keep("drift_years", parse_drift_years(self.drift_years))
        given = self.members
        if isinstance(given, Mapping):
            keep("names", list(map(str, given)))
            given = list(given.values())
        if not isinstance(given, list | tuple) or len(given) == 1:
            raise DataError(
                "A stack needs a list of two or more models, as in "
                "Stack([DynamicLeeCarter(), APC()])."
            )
        options = {key: getattr(self, key) for key in _PASSED_ON if getattr(self, key)}
        members = [_members.with_options(_members.as_member(each), options) for each in given]
        for at, member in enumerate(members):
            if member in members[:at]:
                raise DataError(f"{member!r} is in the stack twice. Give each member once.")
        if (
            members
            and self.likelihood
            and not any(_members.takes(m, "likelihood") for m in members)
        ):
            raise DataError("No member has a choice of likelihood. Leave it out.")
        keep("members", tuple(members))
        keep("names", tuple(self.names))
        if self.names and not (
            len(self.names) == len(set(self.names)) == len(members)
            and all(isinstance(name, str) for name in self.names)
        ):
            raise DataError(f"names needs a distinct text for each member; got {self.names!r}.")
        parts = np.ravel(np.array(self.prior_weights, object)).tolist()
        positive = all(
            isinstance(part, numbers.Real) and 0 < float(part) < np.inf for part in parts
        )
        if parts and not (positive and len(parts) == len(members)):
            raise DataError(
                f"prior_weights needs a positive number for each of the {len(members)} members "
                f"that were given; got {self.prior_weights!r}."
            )
        keep("prior_weights", tuple(map(float, parts)))

    @property
    def _prior(self) -> Array:
        parts = np.array(self.prior_weights or self._constants["prior_weights"])
        return parts / parts.sum()

    def _default_constants(self) -> dict[str, Any]:
        return {"prior_weights": _members.usual_prior(self.members)}

    def _settled(self, data: xr.Dataset) -> "Stack":
        if self.members:
            return self
        suited = _members.suited_to(self._populations(data).data)
        return replace(self, members=suited)

    @property
    def _named(self) -> dict[str, Model]:
        return dict(zip(self.names or _members.names_of(self.members), self.members, strict=True))

    def _parts(self, posterior: xr.Dataset) -> Iterator[tuple[Model, xr.Dataset]]:
        for member, prefix in zip(self.members, _members.prefixes(list(self._named)), strict=True):
            yield member, _posterior.part_of(posterior, prefix)

    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        require_years(data)
        dims = {dim for member in self.members for dim in member._joint_dims(data)}
        if self.coherent is not None:
            check_choice("dimension for coherent", self.coherent, group_dims(data["deaths"]))
            dims.add(self.coherent)
        return sorted(dims | {"year"})

    @property
    def _variables(self) -> list[str]:
        return [name for member in self.members for name in member._variables]

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        return without_unknown_top_ages(data)

    def _check(self, population: xr.Dataset) -> None:
        if (years := population.sizes["year"]) <= _weights.FEWEST_YEARS:
            raise DataError(
                f"A stack needs {_weights.FEWEST_YEARS} years to fit and at least one more to "
                f"score; the data have {years}. Select more years, or fit one model."
            )
        for member in self._settled(population).members:
            for part in member._populations(population):
                member._check(part)

    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        raise DataError("A stack has no density of its own. Use one of its members for this.")

    def _mixed(
        self, compute: Callable[..., xr.DataArray], posterior: xr.Dataset, population: xr.Dataset
    ) -> xr.DataArray:
        """For each draw, ``compute(member, its posterior, its population)`` of that draw's own."""
        which, whole = posterior["member"].to_numpy(), None
        for at, (member, own) in enumerate(self._parts(posterior)):
            if not (chosen := which == at).any():
                continue
            parts = member._populations(population)
            pairs = zip(parts.split(_posterior.only(own, chosen)), parts, strict=True)
            values = parts.join_arrays(compute(member, *pair) for pair in pairs)
            if whole is None:
                whole = np.empty((*which.shape, *values.shape[2:]))
            whole[chosen] = values.to_numpy()[0]
        labels = values.isel(chain=0, draw=0, drop=True).coords
        return xr.DataArray(whole, {**labels, **posterior["member"].coords}, values.dims)

    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        return self._mixed(lambda member, *pair: member._cell_rates(*pair), posterior, population)

    def _by_likelihood(
        self, compute: Callable[..., xr.DataArray], posterior: xr.Dataset, population: xr.Dataset
    ) -> xr.DataArray:
        return self._mixed(
            lambda member, *pair: member._by_likelihood(compute, *pair), posterior, population
        )

    def _forecast_options(self) -> dict[str, Any]:
        first, *others = [member._forecast_options() for member in self.members] or [{}]
        shared = {key: kind for key, kind in first.items() if all(key in each for each in others)}
        return shared | super()._forecast_options()

    def _check_forecast(
        self, data: xr.Dataset, draws: int, horizon: int, options: Mapping[str, Any]
    ) -> None:
        super()._check_forecast(data, draws, horizon, options)
        _scenario(options.get("shocks"), data.sortby("year"), horizon)

    def _extend(
        self,
        posterior: xr.Dataset,
        population: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        *,
        shocks: Mapping[int, Any] | None = None,
        **options: Any,
    ) -> xr.DataArray:
        seed = int(rng.integers(2**31))

        def extend(member: Model, draws: xr.Dataset, part: xr.Dataset) -> xr.DataArray:
            own = member._stream(seed, f"forecast {self.members.index(member)}", part)
            return member._in_cells(member._extend(draws, part, horizon, own, **options), part)

        rates = self._mixed(extend, posterior, population)
        if shocks:
            rates *= _scenario(shocks, population, horizon)
        return rates

    def _member_fits(self, fit: Fit) -> dict[str, Fit]:
        fits = {}
        statistics = (part for _, part in self._parts(fit.sample_stats))
        for name, (member, posterior) in zip(self._named, self._parts(fit.posterior), strict=True):
            table = fit.diagnostics.table.drop_vars(STACKING).sel(member=name, drop=True)
            joint = set(member._joint_dims(fit.data)) & set(table.dims)
            diagnostics = Diagnostics(table.isel(dict.fromkeys(joint, 0), drop=True))
            fits[name] = replace(
                fit,
                model=member,
                posterior=posterior,
                sample_stats=next(statistics),
                diagnostics=diagnostics,
                forecast_arguments={},
            )
        return fits

    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        sentences = [
            f"Forecasts were a mixture of {len(self.members)} models, in which each draw was the "
            "whole path of one model (stacking; Yao et al. 2018). Each model was fitted up to "
            f"as many as {_weights.ORIGINS} earlier years, by a Laplace approximation with "
            f"{_trials.DRAWS} draws, and forecast the rest of the data's years. The weights "
            "minimised the mixture's continuous ranked probability score (Gneiting and Raftery "
            "2007) for log(deaths + 0.5) in those years, with a penalty toward the prior weights "
            f"{', '.join(f'{weight:.2f}' for weight in self._prior)}."
        ]
        if self._unscored:
            sentences.append(f"Left out of the score: {', '.join(map(str, self._unscored))}.")
        references = list(_REFERENCES)
        for name, member in self._named.items():
            text, cited = member._methods(data)
            sentences.append(f"Model {name}: {text}")
            if member.priors:
                changed = ", ".join(f"{key} ~ {prior!r}" for key, prior in member.priors.items())
                sentences.append(f"Its priors were changed to {changed}.")
            references += cited
        return " ".join(sentences), list(dict.fromkeys(references))

    @property
    def _unscored(self) -> list[int]:
        models = (self, *self.members)
        return sorted({year for each in models for year in getattr(each, "shock_years", ())})

    def _specification(self) -> dict[str, Any]:
        members = [member._specification() for member in self.members]
        return super()._specification() | {"members": members}

    def __repr__(self) -> str:
        shown = super().__repr__()
        return shown.replace(f"members={self.members!r}", repr(list(self.members)), 1)


@check_group_names.register
def _check_names(stack: Stack, populations: Populations) -> None:
    check_names_free(populations.data, ["member", *STACKING], "a stack's weights")
    first = next(iter(populations))
    for member in stack._settled(first).members:
        check_group_names(member, member._populations(populations.data))


@sample_population.register
def _sample(
    stack: Stack, population: xr.Dataset, settings: Settings, progress: bool = False
) -> Sampled:
    """Every member gets all the draws that it would have alone, and each draw picks one member."""
    stack, groups = stack._settled(population), group_dims(population["deaths"])
    named = stack._named
    weighed = _trials.weigh(named, stack._prior, population, stack._unscored, settings.seed)
    posterior, statistics, checks = xr.Dataset(), xr.Dataset(), []
    for member, prefix in zip(stack.members, _members.prefixes(list(named)), strict=True):
        parts = member._populations(population)
        sampled = [sample_population(member, part, settings, progress) for part in parts]
        draws, stats, table = (parts.join(each) for each in zip(*sampled, strict=True))
        posterior = _beside(posterior, _posterior.prefixed(draws, prefix, groups))
        statistics = _beside(statistics, _posterior.prefixed(stats, prefix, groups))
        checks.append(table)
    rng = stack._stream(settings.seed, "members", population)
    which = _weights.allotted(weighed["weight"].to_numpy(), settings.total_draws, rng)
    posterior["member"] = ("chain", "draw"), which.reshape(settings.chains, settings.draws)
    return Sampled(posterior, statistics, _table(checks, weighed, list(named), population))


def _beside(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    return first.assign(second.data_vars).assign_attrs(second.attrs)


def _table(
    checks: Sequence[xr.Dataset], weighed: xr.Dataset, names: list[str], population: xr.Dataset
) -> xr.Dataset:
    """Every check by group and member. One that a member did not need is NaN."""
    groups = canonical_order(group_dims(population["deaths"]), population)
    sizes = {dim: population.sizes[dim] for dim in groups}

    def by_member(name: Any) -> Array:
        found = (each.variables.get(name, xr.Variable((), np.nan)) for each in checks)
        return np.stack([each.set_dims(sizes).to_numpy() for each in found], -1).astype(float)

    columns = {name: by_member(name) for table in checks for name in table.data_vars}
    shape = (*sizes.values(), len(names))
    columns |= {name: np.broadcast_to(each, shape).copy() for name, each in weighed.items()}
    labels = {dim: population[dim].variable for dim in groups} | {"member": names}
    return xr.Dataset({key: ([*groups, "member"], each) for key, each in columns.items()}, labels)

"""What all models share. A model describes one population; everything else happens here."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort.data._counts import as_counts
from bayesmort.data._limits import check_draws
from bayesmort.data._place import is_altered, with_place_of
from bayesmort.data._schema import check_counts, group_dims, with_age_width
from bayesmort.data._years import checked_horizon, report_long_gaps
from bayesmort.fitting._fitting import fit_populations
from bayesmort.fitting._names import check_group_names
from bayesmort.fitting._populations import Populations, canonical_order, population_name, stream
from bayesmort.fitting._sampling import one_blas_thread
from bayesmort.fitting._totals import without_totals
from bayesmort.inference._settings import Settings
from bayesmort.results._display import model_html
from bayesmort.results._fit import Fit
from bayesmort.terms._cells import counts_of, pointwise_log_likelihood, replicate
from bayesmort.terms._design import Design
from bayesmort.terms._priors import Prior, check_suits, parse_prior

if TYPE_CHECKING:
    import pymc as pm


class _Overrides(Mapping[str, Prior]):
    """A mapping that cannot be changed, and can be hashed and pickled."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self._priors = dict(priors)

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self._priors)


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """An immutable specification. Subclasses are frozen dataclasses with fields that JSON can hold.

    The hooks take one population: the data at one label of each dimension that is not in
    `_joint_dims`, sorted by year, with its dimensions in the order (groups, year, age).
    """

    priors: Mapping[str, Any] = field(default_factory=dict)

    _DEFAULT_METHOD: ClassVar[str] = Settings.method
    _TARGET_ACCEPT: ClassVar[float] = Settings.target_accept
    _forecasts: ClassVar[bool] = False
    # Those among the second list of `_prior_names` that lie between -1 and 1.
    _CORRELATIONS: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Mapping | None):
            raise DataError(f"priors must be a dictionary by name; got {self.priors!r}.")
        parsed, names = {}, self._prior_names()
        for name, given in (self.priors or {}).items():
            if names is not None:
                check_choice(f"prior of {self._title}", name, [*names[0], *names[1]])
            parsed[name] = parse_prior(name, given)
            if names is not None:
                kind = "correlation" if name in self._CORRELATIONS else "positive"
                kind = "share" if name.endswith("_share") else kind
                check_suits(name, parsed[name], kind if name in names[1] else "signed")
        object.__setattr__(self, "priors", _Overrides(parsed))

    def fit(
        self,
        data: xr.Dataset,
        *,
        method: str | None = None,
        draws: int = Settings.draws,
        chains: int = Settings.chains,
        seed: int | None = None,
        tune: int = Settings.tune,
        target_accept: float | None = None,
        progress: bool = True,
        executor: Executor | None = None,
    ) -> Fit:
        """Draw from the posterior. Groups, such as the sexes, are all fitted in the one call.

        Parameters
        ----------
        data
            Deaths and exposure, as `bayesmort.read` gives them. Cells that are missing, or have no
            exposure, are left out of the likelihood and still get rates. Where groups are fitted
            jointly, a total of the others is left out, with a notice.
        method
            ``"nuts"`` is exact; ``"laplace"`` is a quicker approximation that also integrates over
            the variance parameters. ``"auto"`` is Laplace, and then NUTS for each population whose
            approximation fails its checks. It is the default of the models that default to Laplace.
        draws, chains
            The number of draws in each chain, and of chains.
        seed
            The same seed gives the same draws. Without one, one is chosen and kept in the fit.
            Other data, or another kind of model, get independent draws from the same seed.
        tune, target_accept
            NUTS's tuning steps in each chain, and the acceptance rate that it aims for.
        progress
            Whether to show progress on standard error.
        executor
            Where to run the groups' fits. The draws do not depend on it.

        Warns
        -----
        DiagnosticWarning
            If the fit fails its diagnostics.
        """
        settings = Settings.resolve(
            self,
            method=method,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
        )
        return fit_populations(self, self._as_fitted(data), settings, progress, executor)

    def build(self, data: xr.Dataset) -> "pm.Model":
        """The PyMC model, to inspect or extend. Its density is the one that `fit` samples.

        It has each parameter under its name, the log rates as ``log_mx``, and the observed cells
        as ``deaths``. Where the data hold several populations that are fitted apart, each is a
        submodel, and its variables have names such as ``female::a``.
        """
        from bayesmort.fitting._pymc import build, submodels

        return build(submodels(self, self._checked_populations(self._prepared(data), draws=1)))

    def from_pymc(self, trace: Any, data: xr.Dataset, *, rates: str | None = None) -> Fit:
        """A `Fit` from draws that you sampled from ``build(data)``, as it was or extended.

        Parameters
        ----------
        trace
            What ``pymc.sample`` or ``nutpie.sample`` gave.
        data
            The data that the model was built with.
        rates
            The variable that holds your model's death rates, with the dimensions of ``log_mx``; or
            ``"log_mx"`` if you left the rates alone. Needed if you added variables, unless one is
            ``mx``. With other rates than its own, the model cannot forecast.

        Warns
        -----
        DiagnosticWarning
            If the draws fail the checks of R-hat, effective sample size or divergences.
        """
        from bayesmort.fitting._traces import fit_from_trace

        return fit_from_trace(self, self._as_fitted(data), trace, rates)

    def prior_predictive(
        self, data: xr.Dataset, *, draws: int = 500, seed: int | None = None
    ) -> xr.Dataset:
        """Draws from the priors, to see what they take for plausible.

        Parameters
        ----------
        data
            They give the cells and the exposures. Default priors on the level of the rates are
            centred on a rough fit to them; the deaths are not otherwise used.
        draws, seed
            As in `fit`, with one chain.

        Returns
        -------
        xarray.Dataset
            The parameters, the rates ``mx`` and simulated ``deaths``, labelled as in a `Fit`.
        """
        from bayesmort.fitting._pymc import prior_predictive

        return prior_predictive(
            self, self._prepared(data), Settings.resolve(draws=draws, seed=seed)
        )

    # What a model defines.

    @abstractmethod
    def _joint_dims(self, data: xr.Dataset) -> list[str]:
        """The dimensions, besides age, that one population spans. Refuses unsuitable data."""

    @abstractmethod
    def _design(self, population: xr.Dataset, priors: Mapping[str, Prior]) -> Design:
        """The density, in the form that inference takes and that the PyMC model is made from."""

    @abstractmethod
    def _rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        """Draws of the rates, with dimensions (chain, draw, joint dimensions, age)."""

    @abstractmethod
    def _methods(self, data: xr.Dataset) -> tuple[str, list[str]]:
        """A plain-text paragraph on this specification, fit for a paper, and its references."""

    def _prior_names(self) -> tuple[list[str], list[str]] | None:
        """The priors of signed and of positive parameters, if they can be told without data."""
        return None

    def _default_priors(self, population: xr.Dataset) -> dict[str, Prior]:
        return {}

    def _default_constants(self) -> dict[str, Any]:
        """Whatever a forecast uses that is neither an option nor a draw, in plain values."""
        return {}

    @property
    def _title(self) -> str:
        """What the model is called in messages and reports."""
        return type(self).__name__

    @property
    def _variables(self) -> list[str]:
        """What it reads from the data besides the counts, such as covariates."""
        return []

    def _as_fitted(self, data: xr.Dataset) -> xr.Dataset:
        """The data that a fit keeps. They are of the same place, whatever was made of them."""
        prepared = self._prepared(data)
        return with_place_of(prepared, data) if is_altered(prepared) else prepared

    def _settled(self, data: xr.Dataset) -> "Model":
        """The model that a fit keeps: with whatever it left to the data to choose."""
        return self

    def _member_fits(self, fit: Fit) -> dict[str, Fit]:
        """The fits that this one combines, by name."""
        return {}

    @staticmethod
    def _as_counts(data: xr.Dataset) -> xr.Dataset:
        """Checked deaths and exposure, from whatever the model can get them from."""
        return as_counts(data)

    def _usable(self, data: xr.Dataset) -> xr.Dataset:
        """The part of the data that the model can fit. Anything left out gets a notice."""
        return data

    def _check(self, population: xr.Dataset) -> None:
        """Refuse a population that cannot be fitted. All are checked before any is sampled."""
        if not counts_of(population).exposure.any():
            raise DataError(
                f"No cell of {population_name(population) or 'the data'} has both a count of "
                "deaths and a positive exposure. Select the groups and years that have data."
            )

    def _cells_held(self, data: xr.Dataset, cells: int) -> int:
        """How many numbers a draw of so many rates keeps in memory."""
        return cells

    def _cell_rates(self, posterior: xr.Dataset, population: xr.Dataset) -> xr.DataArray:
        """Draws of the rates in the data's own cells."""
        return self._in_cells(self._rates(posterior, population), population)

    def _by_likelihood(
        self, compute: Callable[..., xr.DataArray], posterior: xr.Dataset, population: xr.Dataset
    ) -> xr.DataArray:
        """``compute(population, rates, posterior)`` by draw and cell, for what needs the family."""
        return compute(population, self._cell_rates(posterior, population), posterior)

    def _in_cells(self, rates: xr.DataArray, population: xr.Dataset) -> xr.DataArray:
        """From rates at the model's own ages, where those are not the data's."""
        return rates

    def _extend(
        self, posterior: xr.Dataset, population: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.DataArray:
        """Draws of future rates. Keyword-only parameters become options of ``Fit.forecast``."""
        raise self._no_forecast()

    def _no_forecast(self) -> DataError:
        return DataError(
            f"{self._title} does not forecast. Fit DynamicLeeCarter or LeeCarter, or take these "
            "rates to life-expectancy targets with calibrate."
        )

    # What is derived from that.

    @property
    def _constants(self) -> dict[str, Any]:
        """Those that a saved fit was made with, so that later defaults cannot change it."""
        return vars(self).get("_saved_constants") or self._default_constants()

    def _prepared(self, data: xr.Dataset) -> xr.Dataset:
        """The data that a fit uses and keeps. Every route to a fit starts here."""
        data = self._without_totals(self._usable(self._as_counts(data)))
        if "year" in self._joint_dims(data):
            exposed = (data["exposure"] > 0) & data["deaths"].notnull()
            report_long_gaps(data["year"][exposed.any(set(exposed.dims) - {"year"})].to_numpy())
        return data

    def _without_totals(self, data: xr.Dataset) -> xr.Dataset:
        for dim in self._joint_dims(data):
            if dim != "year" and dim in data.indexes:
                data = without_totals(data, dim)
        return data

    def _stream(self, seed: int, purpose: str, population: xr.Dataset) -> np.random.Generator:
        """Each kind of model has its own numbers, so `close_out` can pair two on the same data."""
        return stream(seed, f"{type(self).__name__} {purpose}", population)

    def _priors_for(self, population: xr.Dataset) -> dict[str, Prior]:
        priors = self._default_priors(population) | dict(self.priors)
        names = self._prior_names()
        return priors if names is None else {name: priors[name] for name in (*names[0], *names[1])}

    def _populations(self, data: xr.Dataset) -> Populations:
        data = with_age_width(data)
        data = data.transpose(*canonical_order(data["deaths"].dims, data), ...)
        if "year" in data.dims and not data.indexes["year"].is_monotonic_increasing:
            data = data.sortby("year")
        joint = {"age", *self._joint_dims(data)}
        return Populations(data, [str(dim) for dim in data["deaths"].dims if dim not in joint])

    def _checked_populations(self, data: xr.Dataset, draws: int) -> Populations:
        check_counts(data)
        deaths = data["deaths"]
        if "age" not in deaths.dims or not deaths.size:
            raise DataError(f"A model needs deaths by age; these have sizes {dict(deaths.sizes)}.")
        if extra := set(data["exposure"].dims) - set(deaths.dims):
            raise DataError(
                f"Exposure varies by {extra.pop()} and deaths do not. Select or sum it."
            )
        for dim in deaths.dims:
            if dim not in data.indexes or not data.indexes[dim].is_unique:
                raise DataError(f"The dimension {dim!r} needs a coordinate of distinct labels.")
        if not data.indexes["age"].is_monotonic_increasing:
            raise DataError("Ages must rise: use .sortby('age').")
        check_draws(draws, self._cells_held(data, deaths.size))
        populations = self._populations(data)
        for population in populations:
            self._check(population)
        check_group_names(self, populations)
        return populations

    def _over_populations(self, fit: Fit, compute: Callable) -> xr.DataArray:
        # A law saved in format 1 keeps in its data a total that was not fitted.
        groups = set(group_dims(fit.data["deaths"])) & set(fit.posterior.indexes)
        fitted = {dim: fit.data.indexes[dim].isin(fit.posterior.indexes[dim]) for dim in groups}
        populations = self._populations(fit.data.isel(fitted))
        pairs = zip(populations.split(fit.posterior), populations, strict=True)
        with one_blas_thread():
            return populations.join_arrays(compute(*pair) for pair in pairs)

    def _fitted_rates(self, fit: Fit, then: Callable = lambda rates: rates) -> xr.DataArray:
        return self._over_populations(fit, lambda *population: then(self._rates(*population)))

    def _log_likelihood(self, fit: Fit) -> xr.DataArray:
        return self._over_populations(fit, partial(self._by_likelihood, pointwise_log_likelihood))

    def _replicated_deaths(self, fit: Fit, seed: int) -> xr.DataArray:
        def compute(posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
            rng = self._stream(seed, "replicate", data)
            return self._by_likelihood(partial(replicate, rng=rng), posterior, data)

        return self._over_populations(fit, compute).rename("deaths")

    def _forecast_options(self) -> dict[str, Any]:
        """The type of each option of ``Fit.forecast``."""
        parameters = inspect.signature(self._extend).parameters.values()
        return {each.name: each.annotation for each in parameters if each.kind is each.KEYWORD_ONLY}

    def _check_forecast(
        self, data: xr.Dataset, draws: int, horizon: int, options: Mapping[str, Any]
    ) -> None:
        """Refuse a forecast that cannot be made. Needs no fit, so a command can ask first."""
        if not self._forecasts:
            raise self._no_forecast()
        for name in options:
            check_choice(f"forecast option of {self._title}", name, self._forecast_options())
        cells = data["deaths"].size // data.sizes.get("year", 1)
        check_draws(draws, self._cells_held(data, checked_horizon(horizon) * cells))

    def _forecast(self, fit: Fit, horizon: int, seed: int, **options: Any) -> xr.DataArray:
        def compute(posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
            rng = self._stream(seed, "forecast", data)
            return self._extend(posterior, data, horizon, rng, **options)

        draws = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
        self._check_forecast(fit.data, draws, horizon, options)
        return self._over_populations(fit, compute)

    def _specification(self) -> dict[str, Any]:
        """The class's name, every argument and the constants, in plain values."""
        options = {each.name: getattr(self, each.name) for each in fields(self)}
        options["priors"] = {
            name: {"distribution": prior.distribution, **prior.parameters}
            for name, prior in self.priors.items()
        }
        constants = {"constants": self._constants} if self._constants else {}
        return {"name": type(self).__name__, **options, **constants}

    def __repr__(self) -> str:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        changed = [
            f"{each.name}={given[each.name]!r}"
            for each in fields(self)
            if given[each.name] not in (each.default, {})
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _repr_html_(self) -> str:
        shown = {key: item for key, item in self._specification().items() if key != "constants"}
        return model_html(shown, inspect.getdoc(self) or "")

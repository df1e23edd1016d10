"""A `Fit` from draws that a user sampled in PyMC."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, DiagnosticWarning, check_choice, notice
from bayesmort.data._schema import cell_name
from bayesmort.fitting._extended import Extended
from bayesmort.fitting._fitting import assemble
from bayesmort.fitting._model import Model
from bayesmort.fitting._pymc import Submodel, beside, build, submodels
from bayesmort.fitting._sampling import Sampled
from bayesmort.fitting._stated import StatedModel
from bayesmort.inference._settings import Settings
from bayesmort.inference.nuts._convergence import convergence
from bayesmort.results._fit import Fit
from bayesmort.results._intervals import SAMPLE_DIMS
from bayesmort.terms._cells import pearson_dispersion
from bayesmort.terms._pymc import LOG_RATES, OBSERVED_YEAR


def fit_from_trace(model: Model, data: xr.Dataset, trace: Any, rates: str | None) -> Fit:
    draws, stats = _group(trace, "posterior"), _group(trace, "sample_stats")
    if not set(SAMPLE_DIMS) <= set(draws.dims):
        raise DataError(
            f"trace must be what pymc.sample or nutpie.sample gave; got {type(trace).__name__}."
        )
    populations = model._checked_populations(data, draws=1)
    parts = submodels(model, populations)
    known = set(build(parts).named_vars)
    added = _added(draws, known)
    rates = rates or _name_of_rates([*added, *_added(_group(trace, "observed_data"), known)])
    fitted = model if rates == LOG_RATES else Extended(base=model)

    numeric = [k for k, v in stats.items() if v.dims == SAMPLE_DIMS and v.dtype.kind in "fiub"]
    stats, sampled = stats[numeric].drop_attrs(), []
    for part in parts:
        parameters, more = _posterior(part, _own(part, draws), added, rates)
        posterior = beside(parameters, more)
        _note_other_deaths(part, _own(part, _group(trace, "observed_data")))
        if rates == LOG_RATES and isinstance(model, StatedModel):
            _check_same_rates(model, part, parameters, _own(part, draws)[LOG_RATES])
        apart = more.rename(year="own_year") if "year" in more.dims else more
        checks = convergence(parameters.assign(apart.data_vars))
        checks |= {"divergences": float(stats["diverging"].sum())} if "diverging" in stats else {}
        in_cells = fitted._cell_rates(posterior, part.population)
        checks |= pearson_dispersion(part.population, in_cells, posterior)
        sampled.append(Sampled(posterior, stats, xr.Dataset(checks)))
    settings = {"draws": draws.sizes["draw"], "chains": draws.sizes["chain"], "seed": 0}
    fit = assemble(fitted, data, Settings.resolve(**settings), populations, sampled)
    if not fit.diagnostics.ok:
        warnings.warn(str(fit.diagnostics), DiagnosticWarning, stacklevel=3)
    return replace(fit, settings={"method": "pymc", **settings})


def _group(trace: Any, name: str) -> xr.Dataset:
    """ArviZ 0.x holds Datasets, and ArviZ 1 a tree. Chains and draws are numbered afresh."""
    group = getattr(trace, name, None)
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    if not isinstance(group, xr.Dataset):
        return xr.Dataset()
    return group.assign_coords({d: range(group.sizes[d]) for d in SAMPLE_DIMS if d in group.dims})


def _added(group: xr.Dataset, known: set[str]) -> list[str]:
    """The user's variables. Those that end in __ are others on the scale that a sampler moved."""
    names = [name for name in map(str, group) if name not in known and not name.endswith("__")]
    return list(dict.fromkeys(name.rpartition("::")[2] for name in names))


def _name_of_rates(added: list[str]) -> str:
    if added and "mx" not in added:
        raise DataError(
            f"The draws have variables that the model lacks ({', '.join(added[:5])}), so its rates "
            "may not be yours. Record your rates with pm.Deterministic and name them with rates=; "
            f"or give rates={LOG_RATES!r} if you left them alone."
        )
    return "mx" if added else LOG_RATES


def _own(part: Submodel, draws: xr.Dataset) -> xr.Dataset:
    """A submodel's variables under their plain names, and its share of those outside any."""
    names, prefix = list(map(str, draws)), f"{part.name}::"
    kept = {name: name for name in names if "::" not in name}
    kept |= {name.removeprefix(prefix): name for name in names if name.startswith(prefix)}
    own = xr.Dataset({plain: draws[name] for plain, name in kept.items()}).drop_attrs()
    return own.sel({dim: at for dim, at in part.labels.items() if dim in own.dims}, drop=True)


def _posterior(
    part: Submodel, own: xr.Dataset, added: list[str], rates: str
) -> tuple[xr.Dataset, xr.Dataset]:
    """The model's parameters; and the user's variables, with the rates if those are the user's."""
    check_choice("variable of rates", rates, map(str, own))
    mx, more = _on_grid(part, own[rates]), own[[k for k in added if k in own and k != rates]]
    kept = {name: own[name].to_numpy() for name in part.parameters if name in own}
    if rates == LOG_RATES:
        if lacking := [name for name in part.parameters if name not in kept]:
            raise DataError(
                f"The draws lack {', '.join(lacking)}. Keep every variable when you sample, or "
                "record your rates with pm.Deterministic and name them with rates=."
            )
        return part.design.labelled(kept), more
    if (wrong := ~((mx > 0) & (mx < np.inf))).any():
        raise DataError(
            f"{rates} must hold positive rates, not logarithms; see {cell_name(wrong)}."
        )
    return part.design.labelled(kept) if kept else xr.Dataset(), more.assign(mx=mx)


def _note_other_deaths(part: Submodel, observed: xr.Dataset) -> None:
    """The sexes, or two countries, have the same ages and years, so labels cannot tell."""
    if "deaths" not in observed:
        return
    counts, sampled = part.design.problem.counts, observed["deaths"].to_numpy()
    given = counts.deaths[np.setdiff1d(np.flatnonzero(counts.exposure), counts.censored)]
    if sampled.shape != given.shape or not np.allclose(sampled, given):
        notice(
            f"The draws were sampled for other deaths than those of {part.name or 'these data'} "
            f"({sampled.sum():,.0f} against {given.sum():,.0f}). Unless you meant that, give the "
            "data that the model was built with."
        )


def _check_same_rates(
    model: Model, part: Submodel, parameters: xr.Dataset, log_rates: xr.DataArray
) -> None:
    """A fit works its rates out from the parameters, so they must be those that were sampled."""
    first = {dim: [0] for dim in SAMPLE_DIMS}
    own = np.log(model._rates(parameters.isel(first), part.population).to_numpy())
    if not np.allclose(own, _on_grid(part, log_rates.isel(first)), rtol=0, atol=1e-4):
        raise DataError(
            f"The draws' parameters do not give their {LOG_RATES} under {model!r}. Call from_pymc "
            "on the model that you built, with its data; or, if you changed the rates, record "
            "them with pm.Deterministic and name them with rates=."
        )


def _on_grid(part: Submodel, draws: xr.DataArray) -> xr.DataArray:
    grid = part.design.grid
    draws = draws.rename({OBSERVED_YEAR: "year"}) if OBSERVED_YEAR in draws.dims else draws
    same = set(draws.dims) == {*SAMPLE_DIMS, *grid.dims}
    if not (same and all(np.array_equal(draws[dim], grid[dim]) for dim in grid.dims)):
        wanted = ", ".join(f"{dim} ({size})" for dim, size in grid.sizes.items())
        raise DataError(
            f"{draws.name} needs the dimensions and labels of these data's {LOG_RATES}: {wanted}. "
            "Give the data that the model was built with, and dims= to pm.Deterministic."
        )
    return grid.labelled(draws.transpose(*SAMPLE_DIMS, *grid.dims).to_numpy(), draws)

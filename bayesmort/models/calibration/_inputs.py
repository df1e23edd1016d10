"""The uncertainty of a calibration's inputs: the base table's, and the targets'."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesmort._errors import DataError, check_choice, checked_level, notice, quietly
from bayesmort.data._schema import cell_name, check_counts
from bayesmort.demography import life_table
from bayesmort.demography.tables._schedules import has_counts

# Targets are published to one decimal, so none is known better than this.
_ROUNDING = 0.05


def base_draws(base: xr.Dataset, chains: int, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws of the base's ``qx``, with its open group's ``ex``. An exact base has no draws."""
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    if "draw" in base.dims:
        stacked = base.stack(sample=[d for d in sample if d in base.dims], create_index=False)
        picks = np.arange(chains * draws) * stacked.sizes["sample"] // (chains * draws)
        chosen = xr.DataArray(picks.reshape(chains, draws), dims=list(sample))
        stacked = stacked.drop_vars(list(sample), errors="ignore")
        return life_table(stacked.isel(sample=chosen).assign_coords(sample))[["qx", "ex"]]
    table = life_table(base)
    if has_counts(base):
        check_counts(base)
        if ((base["deaths"] == 0) & (base["age"] < 80)).any():
            notice("Ages without deaths keep a rate of zero. A PSpline fit is a better base.")
        deaths = base["deaths"].expand_dims(sample)
        drawn = rng.standard_gamma(deaths.fillna(0).to_numpy())
        kept = base[[name for name in ("exposure", "ax") if name in base]]
        varied = kept.assign(deaths=deaths.copy(data=drawn).where(deaths >= 0))
        with quietly():
            return life_table(varied)[["qx", "ex"]]
    if "qx_margin" not in base:
        notice("The base has no counts, draws or margins of error, so it is taken as exact.")
        return table[["qx", "ex"]]
    notice("The base's uncertainty is taken from its margins of error.")
    qx = table["qx"].expand_dims(sample)
    sd = base["qx_margin"].reindex(age=table["age"]).drop_vars("age_width") / ndtri(0.975)
    # The beta distribution with the published mean and standard error.
    size = (qx * (1 - qx) / sd.where(sd > 0) ** 2 - 1).clip(min=1).transpose(*qx.dims)
    varies = (size.notnull() & (qx > 0) & (qx < 1)).to_numpy()
    q, n, values = qx.to_numpy()[varies], size.to_numpy()[varies], qx.to_numpy().copy()
    values[varies] = np.minimum(rng.beta(q * n, (1 - q) * n), 1 - 1e-9)
    return xr.Dataset({"qx": qx.copy(data=values), "ex": table["ex"]})


def target_errors(
    targets: xr.Dataset, sd: float | None, scenarios: Sequence[str] | None, level: float
) -> tuple[xr.Dataset, float]:
    """Each target's ``value``, with the distances ``below`` and ``above`` it, and their z score."""
    level = checked_level(level)
    if sd is not None and scenarios is not None:
        raise DataError("Give either sd or scenarios, not both.")
    value = targets["ex"]
    if scenarios is None and (sd is not None or "sd" in targets):
        spread = xr.full_like(value, sd) if sd is not None else targets["sd"]
        if (wrong := value.notnull() & ~((spread > 0) & np.isfinite(spread))).any():
            raise DataError(f"The sd of the target for {cell_name(wrong)} must be positive.")
        return xr.Dataset({"value": value, "below": spread, "above": spread}), 1.0

    names = _three_scenarios(value, scenarios)
    three = value.sel(scenario=names).transpose("scenario", ...)
    if (partial := three.count("scenario") % 3 != 0).any():
        raise DataError(f"One of {', '.join(names)} is missing for {cell_name(partial)}.")
    if (np.diff([one.mean() for one in three]) < 0).any():
        raise DataError(
            f"Life expectancy must rise from {names[0]} through {names[1]} to {names[2]}. Name the "
            "scenarios in that order, or give an sd."
        )
    three = three.drop_vars("scenario")
    if (crossed := (three.diff("scenario") < 0).any("scenario")).any():
        notice(
            f"The scenarios cross at {crossed.sum().item()} targets, such as {cell_name(crossed)}. "
            "There the lowest, middle and highest values are used."
        )
    low, medium, high = three.copy(data=np.sort(three, axis=0))
    notice(f"{names[0]} and {names[2]} are read as the {100 * level:g}% interval about {names[1]}.")
    sides = xr.Dataset({"below": medium - low, "above": high - medium})
    if (sides.to_dataarray() == 0).any():
        notice(f"Where scenarios agree, they are taken to differ by rounding: {_ROUNDING} years.")
    return sides.where(sides != 0, _ROUNDING).assign(value=medium), float(ndtri((1 + level) / 2))


def _three_scenarios(value: xr.DataArray, given: Sequence[str] | None) -> list[str]:
    """The names of the scenarios with low, medium and high life expectancy."""
    if "scenario" not in value.dims:
        raise DataError(
            "The targets need an uncertainty: sd (--sd) in years, a column sd, or low, medium and "
            "high scenarios, as in {2048: (87.2, 87.9, 88.5)}."
        )
    names = value["scenario"].to_numpy().tolist()
    if given is not None:
        if isinstance(given, str) or len(given) != 3:
            raise DataError("scenarios names three: low, medium and high life expectancy.")
        for name in given:
            check_choice("scenario", name, names)
        return list(given)
    if sorted(names) == ["high", "low", "medium"]:
        return ["low", "medium", "high"]
    rows = value.transpose("scenario", ...).to_numpy().reshape(len(names), -1)
    distinct = np.unique(np.nan_to_num(rows), axis=0, return_index=True)[1]
    if len(distinct) != 3:
        raise DataError(
            f"The targets have {len(distinct)} different scenarios, among {', '.join(names)}. Name "
            "the low, medium and high with scenarios (--scenarios), or give an sd (--sd)."
        )
    return [names[at] for at in sorted(distinct, key=lambda at: np.nanmean(rows[at]))]

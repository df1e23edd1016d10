"""The report's account of how a fit was made and checked, from the fit's own record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort import __version__
from bayesmort.data._place import is_altered
from bayesmort.data._schema import group_dims, with_age_width
from bayesmort.models.dynamic._estimates import is_nominal
from bayesmort.report import _labels, _summaries
from bayesmort.report._summaries import Result
from bayesmort.report.page._findings import listed
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._rates import extent

_NUTS = (
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn Sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623."
)
_CONVERGENCE = (
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16, 667-718."
)
_LAPLACE = (
    "Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent "
    "Gaussian models by using integrated nested Laplace approximations. Journal of the Royal "
    "Statistical Society B 71, 319-392."
)
_IMPORTANCE = (
    "Vehtari, A., Simpson, D., Gelman, A., Yao, Y. and Gabry, J. (2024). Pareto smoothed "
    "importance sampling. Journal of Machine Learning Research 25(72), 1-58."
)
_LIFE_TABLES = (
    "Preston, S. H., Heuveline, P. and Guillot, M. (2001). Demography: Measuring and Modeling "
    "Population Processes. Blackwell."
)
_INFANTS = (
    "Andreev, E. M. and Kingkade, W. W. (2015). Average age at death in infancy and infant "
    "mortality level: reconsidering the Coale-Demeny formulas at current levels of low mortality. "
    "Demographic Research 33, 363-390."
)

Cited = tuple[str, list[str]]


def methods(result: Result) -> tuple[list[str], list[str]]:
    """Paragraphs that could stand in a paper, and their references."""
    fit, (shown, forecast) = _summaries.fit_behind(result), _summaries.parts(result)
    tables = _life_tables(shown or result)
    closing = [_forecasting(forecast), tables[0]]
    if fit is None:
        paragraphs = [[*closing, "Results are medians with equal-tailed intervals."]]
        references = set(tables[1])
    else:
        model, inference = fit.model._methods(fit.data), _inference(fit)
        closing.append("Results are posterior medians with equal-tailed credible intervals.")
        paragraphs = [[_data(fit), _gaps(fit), model[0], _priors(fit)], [inference[0], *closing]]
        references = {*model[1], *inference[1], *tables[1]}
    return [" ".join(filter(None, sentences)) for sentences in paragraphs], sorted(references)


def _data(fit: Fit) -> str:
    cells = with_age_width(fit.data)["deaths"]
    ages = _labels.age_labels(cells)
    given = "death rates" if is_nominal(fit.data) else "deaths and person-years"
    text = f"The data are {given} at ages {ages[0]} to {ages[-1]}"
    if "year" in cells.coords:
        text += f" in {_labels.span(cells['year'])}"
    sizes = {dim: cells.sizes[dim] for dim in group_dims(cells) if cells.sizes[dim] > 1}
    by = [dim if dim == "sex" else f"{dim} ({size:,} groups)" for dim, size in sizes.items()]
    return f"{text}, by {listed(by)}." if by else f"{text}."


def _gaps(fit: Fit) -> str:
    rates = _summaries.observed_rates(fit)
    suppressed = int(rates["high"].notnull().sum())
    missing, sentences = int(rates["rate"].isnull().sum()) - suppressed, []
    if missing:
        lacking = "rate" if is_nominal(fit.data) else "count or no exposure"
        sentences.append(
            f"Cells with no {lacking} ({missing:,} of {rates['rate'].size:,}) were left "
            "out of the likelihood."
        )
    if suppressed:
        sentences.append(f"Suppressed counts ({suppressed:,}) were known only as a range.")
    return " ".join(sentences)


def _priors(fit: Fit) -> str:
    def shown(value: Any) -> str:
        return "one for each age" if np.ndim(value) else f"{value:g}"

    if fit.method == "pymc":
        return "The author's own PyMC model may have extended this one, or changed its priors."
    changed = []
    for name, prior in fit.model._specification().get("priors", {}).items():
        values = [f"{key} = {shown(prior[key])}" for key in prior if key != "distribution"]
        changed.append(f"{name} ~ {prior['distribution']}({', '.join(values)})")
    text = f"Priors were the defaults of bayesmort {fit.versions['bayesmort']}"
    return f"{text}, except {listed(changed)}." if changed else f"{text}."


def _inference(fit: Fit) -> Cited:
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    runs = f"{chains} {'chain' if chains == 1 else 'chains'} of {draws:,} draws"
    table, used = fit.diagnostics.table, fit.method.split(" and ")
    parts: list[Cited] = []
    if "laplace" in used:
        parts.append(_laplace(chains * draws, "pareto_k" in table))
    if "nuts" in used:
        text = (
            f"{_why_nuts(table)} sampled with the No-U-Turn Sampler (NUTS; Hoffman and Gelman "
            f"2014): {runs} after {fit.settings['tune']:,} tuning steps, at a target acceptance "
            f"rate of {fit.settings['target_accept']:g}."
        )
        parts.append((text, [_NUTS]))
    if not parts:
        parts.append((f"The posterior came from {_labels.method_name(fit.method)}: {runs}.", []))
    if "rhat" in table:
        text = (
            "Convergence was assessed by rank-normalised R-hat and effective sample sizes "
            "(Vehtari et al. 2021)."
        )
        parts.append((text, [_CONVERGENCE]))
    return " ".join(text for text, _ in parts), [each for _, cited in parts for each in cited]


def _laplace(draws: int, is_weighted: bool) -> Cited:
    """Fits of format version 1 had no importance weights."""
    approximation = (
        "a nested Laplace approximation (after Rue, Martino and Chopin 2009), which integrates "
        "over any variance parameters"
    )
    if not is_weighted:
        text = f"The posterior was represented by {draws:,} independent draws from {approximation}."
        return text, [_LAPLACE]
    return (
        f"The posterior was represented by {draws:,} draws. They were resampled, with importance "
        f"weights toward the exact posterior, from {approximation}. The weights were checked by "
        "their effective sample size and Pareto k (Vehtari et al. 2024)."
    ), [_LAPLACE, _IMPORTANCE]


def _why_nuts(table: xr.Dataset) -> str:
    """The start of the sentence on NUTS."""
    fell_back = table["fell_back"].to_numpy() == 1 if "fell_back" in table else np.array(False)
    if not fell_back.any():
        return "The posterior was"
    if fell_back.all():
        return "A Laplace approximation failed its checks, so the posterior was"
    return (
        f"For {fell_back.sum():,} of the {fell_back.size:,} populations the approximation failed "
        "its checks, and the posterior was instead"
    )


def _forecasting(forecast: Forecast | None) -> str:
    if forecast is None:
        return ""
    years, made = forecast.mx["year"].to_numpy(), forecast.mx.attrs
    if forecast.fit is None or forecast.adjusted:
        draws = forecast.mx.sizes["chain"] * forecast.mx.sizes["draw"]
        text = f"The forecast is {draws:,} draws of the death rates of {_labels.span(years)}"
        text += f", whose model is {made['model']}" if "model" in made else ""
    else:
        text = f"Each draw was continued from {forecast.fit.mx['year'].item(-1)} to {years[-1]}"
    options = dict(forecast.options)
    if jump_off := options.pop("jump_off", None):
        text += f", starting from the {jump_off} rates"
    options.pop("shocks", None)
    text += "".join(f", with {name} = {value!r}" for name, value in options.items())
    changed = "They were adjusted after the fit." if forecast.adjusted else ""
    return " ".join(
        filter(
            None,
            [f"{text}.", made.get("closure", changed), made.get("calibration"), scenario(forecast)],
        )
    )


def scenario(forecast: Forecast | None) -> str:
    """The shocks that the user put into a forecast, which no reader should take for a finding."""
    shocks = None if forecast is None else forecast.options.get("shocks")
    if not isinstance(shocks, Mapping) or not shocks:
        return ""
    changes = []
    for year, share in shocks.items():
        low, high = (f"{100 * float(end):+.3g}%" for end in (np.min(share), np.max(share)))
        changes.append(f"{low if low == high else f'{low} to {high}'} in {year}")
    return f"This is a scenario: death rates were changed by {listed(changes)}."


def _life_tables(result: Result) -> Cited:
    if reason := _summaries.why_no_expectancy(result):
        return f"No life expectancy is given. {reason}", []
    text = "A period life table was built from each draw (Preston, Heuveline and Guillot 2001)"
    references = [_LIFE_TABLES]
    if result.mx["age"][0] == 0 and result.mx["age_width"][0] == 1:
        text += ", with the rule of Andreev and Kingkade (2015) for age 0"
        references.append(_INFANTS)
    closure = _summaries.expectancy_intervals(result).attrs["closure"]
    return f"{text}. {closure.replace('Open group', 'It ended in the open group')}", references


def record(result: Result) -> dict[str, str]:
    """What is needed to cite and to repeat the analysis."""
    fit = _summaries.fit_behind(result)
    if fit is None:
        facts = {"Coverage": extent(result.mx), "Seed": _seeds(result)}
    else:
        model = repr(fit.model)
        facts = {
            "Source": _source(fit.data),
            "Coverage": extent(fit.data["deaths"]),
            "Size": _size(fit.data),
            "Model": model if len(model) <= 400 else f"{model[:400]}...",
            "Method": _labels.method_name(fit.method),
            "Seed": _seeds(result),
            "Versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        }
    return facts | {"Report": f"Written by bayesmort {__version__}"}


def _source(data: xr.Dataset) -> str:
    source = str(data.attrs.get("source") or "")
    if source and is_altered(data):
        return f"Not certain: the data were changed or joined to others after {source} was read"
    return source or "Not recorded"


def _seeds(result: Result) -> str:
    fit = _summaries.fit_behind(result)
    own = "Not recorded" if result.seed is None else str(result.seed)
    if fit is None or fit.seed == result.seed:
        return own
    return f"{fit.seed} for the fit, {own.lower()} for the forecast"


def _size(data: xr.Dataset) -> str:
    known = data["deaths"].notnull() & (data["exposure"] > 0)
    if is_nominal(data):
        return f"{int(known.sum()):,} death rates, without counts"
    if "sex" in known.dims and {"female", "male"} <= set(data["sex"].to_numpy()):
        known = known & (data["sex"] != "total")
    deaths, exposure = (float(data[name].where(known).sum()) for name in ("deaths", "exposure"))
    return f"{deaths:,.0f} counted deaths in {exposure:,.0f} person-years"
